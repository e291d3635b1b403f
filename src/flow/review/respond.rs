//! `respond`: deal with what reviewers said, in a new commit or just in words.

use crate::error::Result;
use crate::flow::assignment::{Assignment, Ending};
use crate::flow::push;
use crate::flow::work::{Brief, pass_the_gate};
use crate::story::{Actor, HoldKind};
use crate::ui::words::count;

pub fn respond(assignment: &mut Assignment<'_>) -> Result<Ending> {
    let brief = Brief::for_step(assignment);
    if brief.feedback.is_empty() {
        let summary = "found no comment to answer";
        assignment.conclude(summary, &[], |story, _| story.last_activity_by = Some(Actor::Bot))?;
        return Ok(Ending::Advanced(summary.to_owned()));
    }
    let rounds = assignment.record.rounds;
    if rounds >= assignment.context.config.review.rounds {
        let reason = format!("reviewers still have comments after {}", count(rounds as usize, "round"));
        return assignment.hold(HoldKind::Attempts, &reason, |_| {});
    }
    let passed = match pass_the_gate(assignment, &brief, |_, record| record.rounds += 1)? {
        Ok(passed) => passed,
        Err(ending) => return Ok(ending),
    };
    push::publish(assignment, &passed.head)?;
    Ok(Ending::Advanced(format!("answered {}; {}", count(brief.feedback.len(), "comment"), passed.summary)))
}

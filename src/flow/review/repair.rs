//! `repair`: make a pushed story fit to merge again. Git goes first; the agent is for what is left.

use crate::error::Result;
use crate::flow::assignment::{Assignment, Ending};
use crate::flow::gate::{self, CatchUp};
use crate::flow::push;
use crate::flow::work::{Brief, pass_the_gate};
use crate::story::{Fit, HoldKind};
use crate::ui::words::count;

pub fn repair(assignment: &mut Assignment<'_>) -> Result<Ending> {
    let conflicts = assignment.pull.as_ref().is_some_and(|pull| pull.fit == Fit::Conflict);
    if !conflicts && assignment.record.rework.is_none() {
        return match gate::certify(assignment, CatchUp::Always)? {
            Ok(head) => Ok(Ending::Advanced(format!(
                "caught up with {}; {}",
                assignment.base.clone(),
                push::publish(assignment, &head)?
            ))),
            Err(ending) => Ok(ending),
        };
    }
    let (brief, repairs) = (Brief::for_step(assignment), assignment.record.repairs);
    if repairs >= assignment.context.config.review.repairs {
        let reason = format!("after {}, {}", count(repairs as usize, "repair"), brief.trouble);
        return assignment.hold(HoldKind::Attempts, &reason, |_| {});
    }
    let passed = match pass_the_gate(assignment, &brief, |_, record| record.repairs += 1)? {
        Ok(passed) => passed,
        Err(ending) => return Ok(ending),
    };
    push::publish(assignment, &passed.head)?;
    Ok(Ending::Advanced(passed.summary))
}

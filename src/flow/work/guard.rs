//! The outbound guard's model pass, over what an editing agent wrote for people to read.

use super::answer::Report;
use super::attempt::Setback;
use super::consult::consult;
use super::prompt;
use crate::agent::Stop;
use crate::flow::assignment::Assignment;
use crate::flow::gate::Bench;
use crate::policy::screening::Screening;
use crate::story::Role;

/// Redacts `report`, or says why it may not be posted at all.
pub(super) fn screen(
    assignment: &mut Assignment<'_>,
    bench: &mut Bench<'_>,
    report: &mut Report,
) -> Result<Option<String>, Setback> {
    let replies = report.replies.iter_mut().map(|reply| &mut reply.body);
    let mut texts: Vec<_> = replies.chain(&mut report.criteria).chain([&mut report.summary]).collect();
    let Some(prompt) = prompt::for_guarding(assignment.context, &texts)? else { return Ok(None) };
    let answer = consult::<Screening>(assignment, bench, Role::Guard, &prompt)?;
    bench.distrust_files();
    match answer {
        Ok(Some(screening)) => Ok(screening.apply(&mut texts).err()),
        Ok(None) | Err(Stop::Failed(_)) => Ok(Some("the outbound guard gave no valid answer".to_owned())),
        Err(Stop::TimedOut(how)) => Err(Setback::TimedOut(how)),
        Err(Stop::OverBudget(exhausted)) => Err(Setback::OverBudget(exhausted)),
        Err(Stop::Outside(error)) => Err(error.into()),
    }
}

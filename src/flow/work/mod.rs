//! `plan` and `implement`, and the loop of agent and gate that `review` shares with it.

mod answer;
mod attempt;
mod consult;
mod guard;
mod meter;
mod plan;
pub mod prompt;
mod verify;

pub use self::attempt::{Brief, pass_the_gate};
pub use self::consult::consult_aside;
pub use self::meter::is_out_of_budget;
pub use self::plan::plan;
use super::assignment::{Assignment, Ending};
use crate::error::Result;
use crate::story::Status;

pub fn implement(assignment: &mut Assignment<'_>) -> Result<Ending> {
    let brief = Brief::for_step(assignment);
    let passed = pass_the_gate(assignment, &brief, |story, _| story.status = Status::Committed)?;
    Ok(passed.map_or_else(|ending| ending, |passed| Ending::Advanced(passed.summary)))
}

//! The loop: steps, until nothing is due.

use serde::Serialize;

use super::Context;
use super::step::{self, Request, Taken};
use crate::error::{Error, Kind, Result};
use crate::{process, store};

#[derive(Default, Serialize)]
pub struct Run {
    pub steps: Vec<Taken>,
    /// The steps that did not advance their story.
    pub failures: Vec<Error>,
    /// Why the loop ended.
    pub reason: String,
    pub hint: String,
    /// What the run as a whole failed with.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<Error>,
}

/// Takes up to `limit` steps. One story's failure does not stop the others; a limit does.
pub fn run(context: &Context, limit: Option<usize>, mut on_step: impl FnMut(&Result<Taken>)) -> Result<Run> {
    process::watch_signals();
    context.store.read()?;
    context.store.change_run_state(|state| state.reset(Some(store::now())))?;
    // A dry run changes nothing, so its second step would be its first again.
    let limit = if context.ui.dry_run { Some(limit.unwrap_or(1).min(1)) } else { limit };
    let mut run = Run::default();
    let mut failed_in_a_row: Vec<String> = Vec::new();
    let stop = loop {
        if process::interrupted() {
            break Error::interrupted();
        }
        if limit.is_some_and(|limit| run.steps.len() + run.failures.len() >= limit) {
            break Error::new(Kind::Waiting, "took as many steps as asked for")
                .hint("carry on with `crewbit run`");
        }
        let outcome = match step::take_first(context, Request::default()) {
            Ok(Err(error)) if error.kind.is_limit() || error.kind == Kind::Interrupted => break error,
            // The same failure twice means that not even its retry time could be saved.
            Ok(Err(error)) if error.retry_at.is_none() && failed_in_a_row.contains(&error.message) => {
                break error;
            }
            Ok(outcome) => outcome,
            Err(refusal) if refusal.kind == Kind::Waiting => break refusal,
            Err(error) => return Err(error),
        };
        on_step(&outcome);
        match outcome {
            Ok(taken) => {
                failed_in_a_row.clear();
                context.store.change_run_state(|state| state.checked(&taken.story))?;
                run.steps.push(taken);
            }
            Err(error) => {
                failed_in_a_row.push(error.message.clone());
                run.failures.push(error);
            }
        }
    };
    (run.reason, run.hint) = (stop.message.clone(), stop.hint.clone());
    let first_failure = run.failures.iter().find(|error| error.kind != Kind::Waiting).cloned();
    run.error = Some(stop).filter(|stop| stop.kind != Kind::Waiting).or(first_failure);
    Ok(run)
}

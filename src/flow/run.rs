//! The loop: steps, until nothing is due.

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::step::{self, Request, Taken};
use super::{Context, survey, work};
use crate::error::{Error, Kind, Result};
use crate::ui::words::relative;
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

#[derive(Clone, Copy)]
pub struct Options {
    /// The most steps to take.
    pub limit: Option<usize>,
    /// Whether to sleep through a usage limit or the day's budget.
    pub wait: bool,
}

/// One story's failure does not stop the others; a limit does.
pub fn run(
    context: &Context,
    Options { limit, wait }: Options,
    mut on_step: impl FnMut(&Result<Taken>),
) -> Result<Run> {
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
        let outcome = step::take_first(context, Request::default());
        if let (true, Err(error) | Ok(Err(error))) = (wait && !context.ui.dry_run, &outcome)
            && let Some(at) = limit_lifts_at(context, error)?
        {
            match sleep_until(context, at, error) {
                Ok(()) => continue,
                Err(interrupted) => break interrupted,
            }
        }
        let outcome = match outcome {
            Ok(Err(error)) if ends_the_run(context, &error)? => break error,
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

fn ends_the_run(context: &Context, error: &Error) -> Result<bool> {
    match error.kind {
        Kind::Budget => work::is_out_of_budget(context),
        kind => Ok(kind.is_limit() || kind == Kind::Interrupted),
    }
}

/// When the limit ends that is behind `error`, if one is. It may date from an earlier run.
fn limit_lifts_at(context: &Context, error: &Error) -> Result<Option<Timestamp>> {
    let pause = context.store.ledger()?.pause()?;
    let pause = pause.filter(|pause| pause.lifts_by_itself && pause.settings == survey::settings(context));
    let paused_until = pause.map(|pause| pause.retry.at);
    Ok(match error.kind {
        Kind::RateLimit | Kind::UsageLimit => error.retry_at,
        Kind::Budget => error.retry_at.filter(|at| paused_until == Some(*at)),
        Kind::Waiting => error.retry_at.and(paused_until).filter(|at| *at > store::now()),
        _ => None,
    })
}

fn sleep_until(context: &Context, at: Timestamp, why: &Error) -> Result<()> {
    let now = store::now();
    context.ui.note(&format!("{}\nwaiting; the run goes on {}", why.message, relative(at, now)));
    process::sleep(now.duration_until(at).max(SignedDuration::from_secs(1)).unsigned_abs())
}

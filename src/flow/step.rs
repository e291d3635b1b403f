//! Selecting a step, and taking it. Every step that does not advance leaves a hold or a retry time
//! behind, so that no loop can spin.

use serde::Serialize;

use super::assignment::{Assignment, Ending};
use super::survey::{self, Scope, Survey};
use super::{Context, merge, push, review, status, watch, work};
use crate::error::{Error, Kind, Result, suggest};
use crate::forge::Freshness;
use crate::policy::select::{Decision, Due};
use crate::policy::{secrets, timing};
use crate::process;
use crate::store::{self, Event, Pause};
use crate::story::{Spend, Status, Step};
use crate::ui::words::line;

/// What a command asks for.
#[derive(Clone, Copy, Default)]
pub struct Request<'a> {
    /// Absent: the story that `next` selected, or else the one that it would.
    pub id: Option<&'a str>,
    /// The steps that the command may take. Empty: any.
    pub only: &'a [Step],
    /// Whether the editing agent gets the terminal.
    pub interactive: bool,
}

#[derive(Serialize)]
pub struct Taken {
    pub story: String,
    pub step: Step,
    /// The story's status afterwards.
    pub status: Status,
    pub summary: String,
}

/// Selects the first due step and remembers it for `work`. The inner error says why there is none.
pub fn select(context: &Context, freshness: Freshness) -> Result<Result<Due>> {
    let survey = Survey::reconciled(context, Scope::All, freshness)?;
    let first = first_due(&survey, &[])?;
    context.store.change_run_state(|run| run.selected = first.as_ref().ok().map(|due| due.story.clone()))?;
    Ok(first)
}

pub fn take(context: &Context, request: Request<'_>) -> Result<Taken> {
    process::watch_signals();
    if let Some(id) = request.id {
        return take_on(context, id, request)?;
    }
    if let Some(selected) = context.store.run_state()?.selected {
        context.store.change_run_state(|run| run.selected = None)?;
        if let Ok(outcome) = take_on(context, &selected, request) {
            return outcome;
        }
    }
    take_first(context, request)?
}

/// Takes the first due step. The outer error is a refusal: no step began.
pub(super) fn take_first(context: &Context, request: Request<'_>) -> Result<Result<Taken>> {
    let survey = Survey::reconciled(context, Scope::All, Freshness::Refreshed)?;
    let due = first_due(&survey, request.only)??;
    take_on(context, &due.story, request)
}

fn first_due(survey: &Survey<'_>, only: &[Step]) -> Result<Result<Due>> {
    let wanted =
        |due: &Result<Due>| due.as_ref().map_or(true, |due| only.is_empty() || only.contains(&due.step));
    let first = survey.queue()?.filter(wanted).take(1).collect::<Result<_>>()?;
    match survey.allowing_for_trouble(first)?.pop() {
        Some(due) => Ok(Ok(due)),
        None => status::nothing_due(survey, only).map(Err),
    }
}

/// The outer error is a refusal: no step began.
fn take_on(context: &Context, id: &str, request: Request<'_>) -> Result<Result<Taken>> {
    let _claim = match context.ui.dry_run {
        true => None,
        false => Some(context.store.claims().take(id)?.ok_or_else(|| {
            Error::new(Kind::Waiting, format!("{id} waits: another process is working on it"))
                .hint("follow it with `crewbit status`")
        })?),
    };
    let survey = Survey::reconciled(context, Scope::Claimed(id), Freshness::Refreshed)?;
    let (story, named) = (survey.state.story(id)?, request.id.is_some());
    let due = match survey.decide(story, named)? {
        Decision::Due(due) if request.only.is_empty() || request.only.contains(&due.step) => due,
        Decision::Due(due) => {
            return Err(Error::new(
                Kind::Waiting,
                format!("{id} is {}, and its due step is {}: {}", story.status, due.step, due.reason),
            )
            .hint(format!("take that step with {}", suggest("work", &[id]))));
        }
        Decision::Waits(wait) => return Err(survey.trouble.clone().unwrap_or_else(|| wait.refusal(id))),
        Decision::Finished => {
            return Err(Error::new(
                Kind::Waiting,
                format!("{id} is {}, and nothing is due for it", story.status),
            )
            .hint("`crewbit next` finds a story that has a step due"));
        }
    };
    let taken = |status, summary| Taken { story: id.to_owned(), step: due.step, status, summary };
    if context.ui.dry_run {
        return Ok(Ok(taken(story.status, format!("would {}, since {}", due.step, due.reason))));
    }
    let mut assignment = match Assignment::new(context, &survey, story, due.step, request) {
        Ok(assignment) => assignment,
        Err(error) => return Ok(Err(put_off(context, &due, Spend::default(), error))),
    };
    Ok(match perform(&mut assignment) {
        Ok(Ending::Advanced(summary)) => Ok(taken(assignment.story.status, summary)),
        Ok(Ending::Stopped(error)) => Err(error),
        Err(_) if process::interrupted() => Err(Error::interrupted()),
        Err(error) => Err(put_off(context, &due, assignment.spent, error)),
    })
}

fn perform(assignment: &mut Assignment<'_>) -> Result<Ending> {
    assignment.context.pool().recover()?;
    match assignment.step {
        Step::Implement => work::implement(assignment),
        Step::Push => push::push(assignment),
        Step::Respond => review::respond(assignment),
        Step::Repair => review::repair(assignment),
        Step::Merge => merge::merge(assignment),
        Step::Watch => watch::watch(assignment),
    }
}

/// Sets the retry time of a step that failed for an outside reason. When the reason would fail every
/// story's agent, the time is set once for all of them.
fn put_off(context: &Context, due: &Due, spent: Spend, error: Error) -> Error {
    let reason = line(&secrets::redact(&error.message), 500);
    let lifts_by_itself = matches!(error.kind, Kind::UsageLimit | Kind::Budget) && error.retry_at.is_some();
    let stops_every_agent = lifts_by_itself || error.kind == Kind::AgentUnavailable;
    let retry_at = context.store.change(|state| {
        let now = store::now();
        state.tell(Event::new(&due.story, due.step.as_str(), format!("put off: {reason}")).costing(spent));
        if stops_every_agent && due.step.may_run_a_model() {
            let retry = timing::retry(
                state.ledger.pause()?.map(|pause| pause.retry).as_ref(),
                reason,
                error.retry_at,
                now,
            );
            let pause = Pause { retry: retry.clone(), settings: survey::settings(context), lifts_by_itself };
            state.ledger_mut().set_pause(Some(&pause))?;
            return Ok(retry.at);
        }
        state.edit(&due.story, |_, record| {
            let retry = timing::retry(record.retry.as_ref(), reason, error.retry_at, now);
            record.retry.insert(retry).at
        })
    });
    // If even that cannot be saved, the first error is still the one to show.
    retry_at.map_or(error.clone(), |at| error.retry_at(at))
}

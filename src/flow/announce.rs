//! What people are told about a step or a run of reviews. It goes by what changed, so it is told once.

use http::Method;
use serde_json::{Value, json};

use super::Context;
use super::assignment::Assignment;
use crate::config::Occasion;
use crate::error::{Error, Result};
use crate::forge::github::Github;
use crate::notify::{Notice, Notifier, Recurrence};
use crate::policy::wait::Wait;
use crate::policy::{outbound, secrets};
use crate::story::{Actor, Record, Status, Step, Story};
use crate::ui::words::{count, line};

pub fn notifier(context: &Context) -> Notifier<'_> {
    Notifier { config: &context.config, folder: &context.state_dir, ui: context.ui }
}

/// `was` and `had` are the story and its record from before the step.
pub fn step(assignment: &Assignment<'_>, was: &Story, had: &Record, error: Option<&Error>) {
    let Assignment { context, story, step, .. } = assignment;
    let news = news(assignment, was, had);
    let is_explained = matches!(news, Some((Occasion::NeedsPerson, _)));
    match news {
        Some((event, what)) => tell(context, story, event, &what),
        None => notifier(context).catch_up(),
    }
    if let Some(error) = error.filter(|_| !is_explained) {
        failure(context, story, *step, error);
    }
}

pub fn merged(context: &Context, story: &Story) {
    tell(context, story, Occasion::Merged, "is merged");
}

/// What an unattended run of reviews posted, a line for each, and what it failed with.
pub fn reviews(context: &Context, posted: &[String], error: Option<&Error>) {
    let (notifier, repo) = (notifier(context), repo_name(context));
    if !posted.is_empty() {
        let text = format!("posted {}: {}", count(posted.len(), "review"), posted.join("; "));
        notifier.send(Notice::new(Occasion::ReviewSummary, &repo, text));
    }
    if let Some(error) = error {
        notifier.report(error, Notice::new(Occasion::Error, &repo, "cannot review"));
    }
}

/// The name by which people know the repository.
pub fn repo_name(context: &Context) -> String {
    let folder = || context.repo.root().file_name().unwrap_or_default().to_string_lossy().into_owned();
    context.forge.github().map_or_else(folder, |github| github.place.repo.to_string())
}

fn news(assignment: &Assignment<'_>, was: &Story, had: &Record) -> Option<(Occasion, String)> {
    let Assignment { story, record, step, .. } = assignment;
    if let Some(hold) = story.hold.as_ref().filter(|_| story.hold != was.hold) {
        let wait = Wait::for_hold(&story.id, hold);
        return Some((
            Occasion::NeedsPerson,
            format!("needs you: {}; {}", line(&wait.reason, 500), wait.hint),
        ));
    }
    let became = |status| story.status == status && was.status != status;
    let has_answered = story.last_activity_by == Some(Actor::Bot)
        && (was.last_activity_by != story.last_activity_by || record.published != had.published);
    let (event, what) = match step {
        _ if became(Status::Merged) => (Occasion::Merged, "is merged"),
        _ if became(Status::Pushed) => (Occasion::PrOpened, "is up for review"),
        Step::Respond if has_answered => (Occasion::FeedbackAddressed, "has had its feedback addressed"),
        Step::Repair if record.rerun.is_some() && record.rerun != had.rerun => {
            (Occasion::CiRetriggered, "runs its failed checks again")
        }
        Step::Remind if record.reminders != had.reminders => (Occasion::NeedsPerson, "is overdue for review"),
        _ => return None,
    };
    Some((event, what.to_owned()))
}

fn tell(context: &Context, story: &Story, event: Occasion, what: &str) {
    let notifier = notifier(context);
    if notifier.is_wanted() {
        notifier.send(notice(context, story, event, what));
    }
}

fn notice(context: &Context, story: &Story, event: Occasion, what: &str) -> Notice {
    let title = secrets::redact_known(&story.title, &context.config.secrets());
    let text = format!("{} \"{}\" {what}", line(&story.id, 40), line(&title, 100));
    Notice {
        story: Some(story.id.clone()),
        url: story.pr_url.clone(),
        ..Notice::new(event, &repo_name(context), text)
    }
}

fn failure(context: &Context, story: &Story, step: Step, error: &Error) {
    let notifier = notifier(context);
    if !notifier.is_wanted() {
        return;
    }
    let about = notice(context, story, Occasion::Error, &format!("cannot {step}"));
    if let Some(recurrence) = notifier.report(error, about)
        && recurrence.times == Recurrence::LASTING
        && context.config.notify.file_issues
        && !error.kind.is_limit()
        && let Some(github) = context.forge.github()
        && let Err(error) = file_issue(context, github, &format!("error-{}", recurrence.key), error)
    {
        context.ui.warn(&format!("cannot file the error as an issue: {error}"));
    }
}

/// Looks first, since another clone may have met the same error.
fn file_issue(context: &Context, github: &Github, key: &str, error: &Error) -> Result<()> {
    if github.own_open_issue(&github.place.issue_repo, key)?.is_some() {
        return Ok(());
    }
    let mut private = context.config.secrets();
    let folders =
        [context.state_dir.clone(), context.repo.root().to_owned()].into_iter().chain(std::env::home_dir());
    private.extend(
        folders.filter(|folder| folder.parent().is_some()).map(|folder| folder.display().to_string()),
    );
    let public =
        |text: &str, width| outbound::guard(&line(&secrets::redact_known(text, &private), width), &[]);
    let body = format!(
        "This has stopped a step {} times:\n\n> {}",
        Recurrence::LASTING,
        public(&error.message, 1000)
    );
    let title = format!("crewbit keeps failing: {}", public(&error.message, 80));
    let issues = format!("/repos/{}/issues", github.place.issue_repo);
    let issue = json!({"title": title, "body": outbound::marked(&body, key)});
    Ok(github.client.write::<Value>(Method::POST, &issues, &issue).map(drop)?)
}

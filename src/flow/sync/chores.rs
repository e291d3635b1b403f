//! The `chore` source: a schedule, a cheap look for anything to do, and a skill that becomes a story.

use super::{Synced, add, look};
use crate::config::{self, ChoreWhen};
use crate::error::{Error, Kind, Result};
use crate::file::{self, MIB};
use crate::flow::base::{self, Bases};
use crate::flow::{Context, labels};
use crate::policy::issue::notices;
use crate::policy::{markdown, secrets};
use crate::store::{self, Chore, Event, State, Transaction};
use crate::story::{Hold, HoldKind, Sketch, Source, Story, fingerprint};
use crate::ui::words::{line, plain};

const FOLDER: &str = ".crewbit/skills/chores";
const SHIPPED: [(&str, &str); 3] = [
    ("docs", include_str!("../../../skills/chores/docs.md")),
    ("improvements", include_str!("../../../skills/chores/improvements.md")),
    (ERRORS, include_str!("../../../skills/chores/errors.md")),
];
/// It looks at the stories that failed, where other chores look at the base.
const ERRORS: &str = "errors";
/// It needs no model, and so no story.
const LABELS: &str = "labels";
const MOST_FAILURES: usize = 20;
const MOST_FINDINGS: usize = 5;

/// What a look found.
struct Sight {
    print: String,
    is_news: bool,
    /// What the agent is told of it.
    evidence: String,
}

pub(super) fn sync(context: &Context, source: &config::Source, synced: &mut Synced) -> Result<()> {
    let (name, now) = (source.name.as_deref().unwrap_or_default(), store::now());
    let skill = (name != LABELS).then(|| skill(context, name)).transpose()?;
    let (last, is_busy) = look(context, |state| {
        let is_open = |story: &Story| story.key_in(Source::CHORE) == Some(name) && story.status.is_open();
        Ok((state.chore(name)?, state.stories().iter().any(is_open)))
    })?;
    if is_busy || last.looked_at.is_some_and(|at| now.duration_since(at).unsigned_abs() < source.interval()) {
        return Ok(());
    }
    let mut next = Chore { looked_at: Some(now), ..last.clone() };
    let Some(skill) = skill else {
        labels::sync(context)?;
        return context.store.change(|state| audit_labels(context, state).and(state.set_chore(name, &next)));
    };
    let sight = match name {
        ERRORS => look(context, |state| failures(state, &last))?,
        _ => base(context, &last)?,
    };
    next.saw = sight.print;
    let added = context.store.change(|state| {
        // Another process has just looked.
        if state.chore(name)? != last {
            return Ok(None);
        }
        let mut added = None;
        if sight.is_news || source.when == Some(ChoreWhen::Always) {
            next.runs += 1;
            let id = add(state, story(name, next.runs, &format!("{}\n\n{}", skill.trim(), sight.evidence)))?;
            state.tell(Event::new(&id, "sync", format!("the chore {name} is due")));
            added = Some(state.story(&id)?.clone());
            next.story = Some(id);
        }
        state.set_chore(name, &next).map(|()| added)
    })?;
    added.iter().for_each(|story| synced.note_added(story));
    Ok(())
}

fn skill(context: &Context, name: &str) -> Result<String> {
    let own = file::read_text(&context.repo.root().join(FOLDER).join(format!("{name}.md")), MIB)?;
    let shipped = || SHIPPED.iter().find(|(known, _)| *known == name).map(|(_, text)| (*text).to_owned());
    own.or_else(shipped).ok_or_else(|| {
        let names = SHIPPED.map(|(name, _)| name).join(", ");
        Error::new(Kind::Config, format!("there is no chore `{name}`"))
            .hint(format!("write {FOLDER}/{name}.md, or name one of: {names}, {LABELS}"))
    })
}

/// A heading at the top of the skill is the story's title.
fn story(name: &str, run: u32, skill: &str) -> Story {
    let headed = skill.strip_prefix("# ").and_then(|rest| rest.split_once('\n'));
    let (title, description) = headed.unwrap_or((name, skill));
    Story {
        id: format!("chore-{name}-{run}"),
        title: line(title, 100),
        description: description.trim().to_owned(),
        source: Some(Source::new(Source::CHORE, name)),
        ..Story::default()
    }
}

/// The base is news if more has landed on it than the chore's own last change.
fn base(context: &Context, last: &Chore) -> Result<Sight> {
    let (name, own) = look(context, |state| {
        let record = last.story.as_ref().map(|id| state.ledger.record(id)).transpose()?.flatten();
        let name = Bases::of(context, state)?.for_story(&Default::default()).to_owned();
        Ok((name, record.and_then(|record| record.landed)))
    })?;
    let tip = context.forge.tip(&name)?.map_or_else(|| base::default_tip(context), Ok)?;
    let is_own = own.as_ref() == Some(&tip)
        && context.repo.parents_of(&tip)?.first().is_some_and(|parent| parent.as_str() == last.saw);
    let evidence = match last.saw.as_str() {
        "" => String::new(),
        commit => format!("This chore last saw the commit {commit}. Begin with what has changed since."),
    };
    Ok(Sight { is_news: tip.as_str() != last.saw && !is_own, print: tip.as_str().to_owned(), evidence })
}

/// The stories that used up their attempts. One that was there at the last look is no news.
fn failures(state: &State<'_>, last: &Chore) -> Result<Sight> {
    let (mut prints, mut reports) = (Vec::new(), Vec::new());
    for story in state.stories().iter().filter(|story| story.status.is_open()) {
        let Some(hold) = story.hold.as_ref().filter(|hold| hold.kind == HoldKind::Attempts) else { continue };
        let print = fingerprint([&story.id, &hold.reason])[..12].to_owned();
        if !last.saw.contains(&print) {
            if reports.len() == MOST_FAILURES {
                continue;
            }
            let detail = state.record(story)?.effort.failures.pop().map(|failure| failure.detail);
            let report = format!("{}: {}\n{}", story.id, hold.reason, detail.unwrap_or_default());
            reports.push(markdown::fenced(&report));
        }
        prints.push(print);
    }
    Ok(Sight { print: prints.join(" "), is_news: !reports.is_empty(), evidence: reports.join("\n\n") })
}

/// Forgetting which label a mislabelled issue was given has the next sync put it right.
fn audit_labels(context: &Context, state: &mut Transaction<'_>) -> Result<()> {
    let open = state.stories().iter().filter(|story| story.status.is_open() && story.source.is_some());
    for id in open.map(|story| story.id.clone()).collect::<Vec<_>>() {
        state.edit(&id, |_, record| {
            if notices::is_mislabelled(record, &context.config.issue_labels) {
                record.issue.get_or_insert_default().shown = None;
            }
        })?;
    }
    Ok(())
}

/// Files what a chore's agent proposes, each title once, and on hold: a person decides what is worth doing.
pub fn file_findings(state: &mut Transaction<'_>, chore: &Story, findings: &[Sketch]) -> Result<()> {
    let Some(name) = chore.key_in(Source::CHORE) else { return Ok(()) };
    for (finding, number) in findings.iter().take(MOST_FINDINGS).zip(1..) {
        let title = line(&secrets::redact(&finding.title), 100);
        let mut stories = state.stories().iter().chain(state.archive()?.stories());
        if title.is_empty() || stories.any(|story| story.title.eq_ignore_ascii_case(&title)) {
            continue;
        }
        let reason = format!("the chore {name} proposes it");
        let story = Story {
            id: format!("{}-{number}", chore.id),
            title,
            description: secrets::redact(plain(&finding.description).trim()),
            hold: Some(Hold { kind: HoldKind::Other, reason, since: Some(state.now) }),
            source: Some(Source::new(Source::FINDING, name)),
            ..Story::default()
        };
        add(state, story)?;
    }
    Ok(())
}

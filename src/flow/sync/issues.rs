//! The `issues` source. A story is withdrawn only on what its own issue says, never because a list lacks it.

use std::collections::{BTreeMap, BTreeSet};

use super::report::{Known, settle};
use super::{Synced, add, look};
use crate::config::SourceKind;
use crate::error::Result;
use crate::flow::Context;
use crate::forge::Freshness;
use crate::forge::github::Github;
use crate::policy::issue::approval::{self, Comment};
use crate::policy::issue::blockers::{self, Blockers};
use crate::policy::issue::{self, Sighting, notices};
use crate::policy::trust::Circle;
use crate::store::{self, Event, State, Transaction};
use crate::story::{Addressee, IssueFacts, Outbox, Record, Source, Status, Story, Ticket};
use crate::ui::words::{count, some_of};

/// One look at the forge.
struct Round<'a> {
    context: &'a Context,
    github: &'a Github,
    issues: BTreeMap<u64, IssueFacts>,
    circle: Circle,
    blockers: Blockers,
}

pub(super) fn sync(context: &Context, synced: &mut Synced) -> Result<()> {
    let github = context.forge.github_for_source("issues")?;
    // Read before the forge is, so that a step in between shows as a change.
    let (known, taken) = look(context, |state| {
        let stories = state.stories().iter().filter(|story| story.key_in(Source::ISSUES).is_some());
        let stories = stories.filter_map(|story| Some((story, Addressee::Github(ticket(github, story)?))));
        let known = stories.map(|(story, ticket)| Known::read(state, story, ticket));
        Ok((known.collect::<Result<Vec<_>>>()?, taken(github, state)?))
    })?;
    let round = Round::take(context, github, &known, &taken)?;
    let new = round.take_new(&taken, synced)?;
    for known in known.iter().chain(&new) {
        let outcome = settle(context, known, synced, |known| round.decide(known));
        synced.bear(outcome)?;
    }
    Ok(())
}

fn ticket(github: &Github, story: &Story) -> Option<Ticket> {
    let home = &github.place.issue_repo;
    let ticket = story.issue(home).filter(|ticket| ticket.repo.is(home))?;
    Some(Ticket { repo: home.clone(), ..ticket })
}

/// The status of the story of each issue that has one, in the PRD or its archive.
fn taken(github: &Github, state: &State<'_>) -> Result<BTreeMap<u64, Status>> {
    let mut taken = BTreeMap::new();
    for prd in [state.archive()?, &state.prd] {
        for (position, story) in prd.stories().iter().enumerate() {
            let by_hand = || story.source.is_none().then(|| issue::named_by(&prd.stored(position)))?;
            let number = ticket(github, story).map(|ticket| ticket.number).or_else(by_hand);
            taken.extend(number.map(|number| (number, story.status)));
        }
    }
    Ok(taken)
}

impl<'a> Round<'a> {
    fn take(
        context: &'a Context,
        github: &'a Github,
        known: &[Known],
        taken: &BTreeMap<u64, Status>,
    ) -> Result<Self> {
        let sources = || context.config.sources_of(SourceKind::Issues);
        let labels: Vec<String> = sources()
            .flat_map(|source| issue::keeping_labels(source, &context.config.issue_labels))
            .collect();
        let mut issues = github.selected_issues(&labels, sources().any(|source| source.takes_assigned()))?;
        let followed =
            known.iter().filter(|known| known.story.status.is_open() && known.record.issue.is_some());
        let unlisted: Vec<u64> = followed
            .filter_map(|known| Some(ticket(github, &known.story)?.number))
            .filter(|number| !issues.contains_key(number))
            .collect();
        issues.extend(github.issues_numbered(&unlisted)?);
        github.client.read_thumbs(issues.values_mut().flat_map(|issue| &mut issue.comments))?;
        let circle = github.circle(issues.values().flat_map(IssueFacts::people), Freshness::Refreshed)?;
        let mut round = Self { context, github, issues, circle, blockers: Blockers::default() };
        round.find_blockers(taken)?;
        Ok(round)
    }

    fn find_blockers(&mut self, taken: &BTreeMap<u64, Status>) -> Result<()> {
        let home = &self.github.place.issue_repo;
        let status = |ticket: &Ticket| taken.get(&ticket.number).copied().filter(|_| ticket.repo.is(home));
        let is_yet_to_start =
            |issue: &&IssueFacts| status(&issue.ticket).is_none_or(|it| it == Status::Pending);
        let mut unknown = BTreeSet::new();
        for issue in self.issues.values().filter(is_yet_to_start) {
            let Some(text) = issue::text(issue, &self.circle) else { continue };
            let said = issue::comments(issue, &self.circle).into_iter().map(|comment| comment.body);
            let named = said.chain([text.description]).flat_map(|text| blockers::named_in(&text, home));
            let mut waits: BTreeSet<Ticket> = named.collect();
            let is_listed = |ticket: &&Ticket| {
                ticket.repo.is(home) && self.issues.get(&ticket.number).is_some_and(|issue| issue.is_open)
            };
            // Landing on a branch other than the default one closes no issue.
            let is_undelivered = |ticket: &Ticket| !status(ticket).is_some_and(Status::is_delivered);
            waits.retain(is_undelivered);
            unknown.extend(waits.iter().filter(|ticket| !is_listed(ticket)).cloned());
            waits.extend(issue.blockers.iter().filter(|ticket| is_undelivered(ticket)).cloned());
            self.blockers.waits.insert(issue.ticket.clone(), waits);
        }
        let unknown = Vec::from_iter(unknown);
        for (ticket, is_closed) in unknown.iter().zip(self.github.are_closed(&unknown)?) {
            match is_closed {
                Some(true) => self.blockers.waits.values_mut().for_each(|waits| _ = waits.remove(ticket)),
                Some(false) => {}
                None => _ = self.blockers.missing.insert(ticket.clone()),
            }
        }
        Ok(())
    }

    /// `None` if no source selects the issue. Of several that keep a taken one, the one that plans it
    /// as before counts, so that a label of crewbit's cannot move it to a source that needs no approval.
    fn sighting<'b>(&'b self, issue: &'b IssueFacts, taken: Option<&Record>) -> Option<Sighting<'b>> {
        let (names, circle) = (&self.context.config.issue_labels, &self.circle);
        let selecting = self.context.config.sources_of(SourceKind::Issues).filter(|source| {
            let keeping = taken.map(|_| issue::keeping_labels(source, names));
            issue::selects(source, keeping.as_ref().unwrap_or(&source.labels), issue, circle)
        });
        let mode = taken.and_then(|record| record.issue.as_ref()).map(|link| link.plan);
        let source = selecting.min_by_key(|source| mode != Some(source.plan.unwrap_or_default()))?;
        Some(Sighting { issue, source, circle, names, blocked: self.blockers.reason(&issue.ticket) })
    }

    fn take_new(&self, taken_before: &BTreeMap<u64, Status>, synced: &mut Synced) -> Result<Vec<Known>> {
        let untaken = self.issues.values().filter(|issue| !taken_before.contains_key(&issue.ticket.number));
        let mut wanted = Vec::new();
        for seen in untaken.filter_map(|issue| self.sighting(issue, None)) {
            let why = match (issue::text(seen.issue, &self.circle), seen.issue.open_pulls.first()) {
                (None, _) => "it needs a trusted person's 👍 as it now reads".to_owned(),
                (_, Some(pull)) => format!("it has a pull request already: {pull}"),
                _ => {
                    wanted.push(seen);
                    continue;
                }
            };
            synced.notes.push(format!("{} is left alone: {why}", seen.issue.ticket));
        }
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let new = self.context.store.change(|state| {
            let taken = taken(self.github, state)?;
            wanted.retain(|seen| !taken.contains_key(&seen.issue.ticket.number));
            let new = wanted.iter().map(|seen| file(state, seen)).collect::<Result<Vec<_>>>()?;
            let ids: Vec<&str> = new.iter().map(|known| known.story.id.as_str()).collect();
            state.tell(Event::general(
                "sync",
                format!("took {}: {}", count(ids.len(), "issue"), some_of(&ids)),
            ));
            Ok(new)
        })?;
        new.iter().for_each(|known| synced.note_added(&known.story));
        Ok(new)
    }

    /// What the story and its record come to, and what is new.
    fn decide(&self, before: &Known) -> Result<(Known, Vec<String>)> {
        let (mut after, mut news) = (before.clone(), Vec::new());
        let Known { ticket: Addressee::Github(ticket), story, record, outbox, .. } = &mut after else {
            return Ok((after, news));
        };
        let ticket = &*ticket;
        let issue = self.issues.get(&ticket.number);
        match (issue, issue.and_then(|issue| self.sighting(issue, Some(record)))) {
            _ if !story.status.is_open() && !issue::is_withdrawn(story) => {}
            (_, Some(seen)) => {
                news.extend(issue::is_withdrawn(story).then(|| format!("{ticket} is back")));
                issue::set_withdrawn(story, record, None);
                news.extend(issue::follow(story, record, outbox, &seen));
                let posted =
                    record.plan.as_ref().and_then(|plan| notices::plan_comment(ticket, &plan.offer, outbox));
                if let Some(id) = posted.filter(|_| story.status == Status::Pending)
                    && let Some(comment) = self.comment(seen.issue, id)?
                {
                    news.extend(approval::follow(story, record, comment, &seen, store::now()));
                }
            }
            _ if !story.status.is_open() || record.issue.is_none() => {}
            (Some(issue), None) => {
                let reason = issue::withdrawal(story, issue);
                issue::set_withdrawn(story, record, reason.as_ref());
                news.extend(reason);
            }
            (None, None) => {
                let reason = format!("{ticket} cannot be found, so it was transferred or deleted");
                record.issue.get_or_insert_default().blocked = Some(reason);
            }
        }
        Ok((after, news))
    }

    fn comment<'b>(&self, issue: &'b IssueFacts, id: u64) -> Result<Option<Comment<'b>>> {
        Ok(match issue.comments.iter().find(|post| post.id == id) {
            Some(post) => Some(Comment::Standing(post)),
            None => self.github.comment_is_deleted(&issue.ticket, id)?.then_some(Comment::Deleted),
        })
    }
}

fn file(state: &mut Transaction<'_>, seen: &Sighting<'_>) -> Result<Known> {
    let ticket = &seen.issue.ticket;
    let mut story = Story {
        id: format!("issue-{}", ticket.number),
        source: Some(Source::new(Source::ISSUES, &ticket.to_string())),
        ..Story::default()
    };
    let mut fresh = Record::default();
    issue::follow(&mut story, &mut fresh, &Outbox::default(), seen);
    let id = add(state, story)?;
    state.edit(&id, |_, record| *record = fresh)?;
    Known::read(state, state.story(&id)?, ticket.into())
}

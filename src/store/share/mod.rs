//! Sharing the state through a git remote.
//!
//! Changes are made locally, as ever. `pull` replays them on top of the remote's, so the history
//! stays a line, and `share` moves the remote's ref by compare-and-swap. `docs/scaling.md` has the
//! whole picture.

mod branches;
mod combine;
mod stories;

use std::time::Duration;

use super::ledger::{Ledger, PRD};
use super::{Event, STATE_REF, Store};
use crate::error::{Error, Kind, Result};
use crate::git::{Hub, Pushed, Turn, Update};
use crate::story::{Oid, Record};

/// The last commit of the remote's that the local history builds on.
pub(super) const SYNCED_REF: &str = "refs/crewbit/synced";
/// Each failed try means that another clone got through, so only a very large crowd runs out.
const TRIES: u32 = 30;

/// Whether this command deals with the remote.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Link {
    Untried,
    Online,
    Offline,
}

impl Store {
    pub fn hub(&self) -> Option<&Hub> {
        self.hub.as_deref().filter(|_| !self.dry_run)
    }

    /// From here on, reading does not fetch first.
    pub fn stay_offline(&self) {
        if self.link.get() == Link::Untried {
            self.link.set(Link::Offline);
        }
    }

    /// The first read of a command fetches. If the remote is away, the command still works locally.
    pub fn pull_once(&self) {
        if self.link.get() == Link::Untried
            && let Err(error) = self.pull()
        {
            tracing::debug!("carrying on with the local state: {error}");
        }
    }

    /// Takes in what other clones did.
    pub fn pull(&self) -> Result<()> {
        self.link.set(Link::Online);
        let Some(hub) = self.hub() else { return Ok(()) };
        let turn = hub.turn()?;
        turn.fetch()?;
        self.integrate(&turn)
    }

    /// Gives the remote what this clone did, and gives up the lease of every story that no step here
    /// has claimed, together with that story's branch. Fails if the lease on `holding` is gone.
    pub fn share(&self, holding: Option<&str>) -> Result<()> {
        let Some(hub) = self.hub() else { return Ok(()) };
        let turn = hub.turn()?;
        for tries in 0..TRIES {
            holding.map(|story| turn.require_lease(story)).transpose()?;
            self.integrate(&turn)?;
            let head = self.repo.resolve(STATE_REF)?;
            let mut updates = self.settlements(hub)?;
            updates
                .extend(Some(hub.update(STATE_REF, head.clone())?).filter(|update| update.from != update.to));
            let pushed = match holding.filter(|story| self.claims().live().contains_key(*story)) {
                Some(story) => turn.push_holding(story, &updates)?,
                None if updates.is_empty() => Pushed::Done,
                None => turn.push(&updates)?,
            };
            if pushed == Pushed::Done {
                return self.repo.force_ref(SYNCED_REF, head.as_ref());
            }
            // Clones that lost together should not try again together.
            std::thread::sleep(Duration::from_millis(
                u64::from(uuid::Uuid::new_v4().as_bytes()[0]) * u64::from(tries) / 8,
            ));
            turn.fetch()?;
        }
        Err(Error::new(
            Kind::Git,
            format!("other clones changed the state on `{}` {TRIES} times in a row", hub.name()),
        )
        .hint("this clone's changes are kept, and the next command shares them"))
    }

    /// Shares what the remote lacks, unless the command has kept away from it.
    pub fn share_changes(&self) -> Result<()> {
        let Some(hub) = self.hub().filter(|_| self.link.get() == Link::Online) else { return Ok(()) };
        let is_ahead = self.repo.resolve(STATE_REF)? != hub.seen(STATE_REF)?;
        if is_ahead || !self.settlements(hub)?.is_empty() { self.share(None) } else { Ok(()) }
    }

    /// Takes back what a step did to its story after losing the lease. What it spent stays spent.
    pub fn disown(&self, id: &str) -> Result<()> {
        let shared = Ledger::open(&self.repo, self.repo.resolve(SYNCED_REF)?)?;
        let shared = self.state(shared.bytes(PRD)?, shared)?;
        let Ok(was) = shared.story(id) else { return Ok(()) };
        let had = shared.record(was)?;
        self.change(|state| {
            state.edit(id, |story, record| {
                (story.status, story.hold, story.branch_name) =
                    (was.status, was.hold.clone(), was.branch_name.clone());
                *record = Record { spend: std::mem::take(&mut record.spend), ..had };
            })
        })
    }

    fn settlements(&self, hub: &Hub) -> Result<Vec<Update>> {
        let (claimed, ledger) = (self.claims().live(), self.ledger()?);
        let mut updates = Vec::new();
        for story in hub.leased_here()?.iter().filter(|story| !claimed.contains_key(*story)) {
            updates.push(hub.release(story)?);
            if let Some(record) = ledger.record(story)? {
                updates.extend(branches::offer(&self.repo, hub, &record)?);
            }
        }
        for (branch, tip) in self.unshared.borrow().iter() {
            updates.extend(
                Some(hub.update(&hub.branch_ref(branch), None)?)
                    .filter(|update| update.from.as_ref() == Some(tip)),
            );
        }
        Ok(updates)
    }

    /// Brings the local state onto the remote's, as last seen.
    fn integrate(&self, turn: &Turn<'_>) -> Result<()> {
        let _lock = self.lock()?;
        let synced = self.repo.resolve(SYNCED_REF)?;
        let mut ours = self.ledger()?;
        self.take_in_files(&mut ours)?;
        if ours.has_changes() {
            // A PRD that cannot be read is neither shared nor overwritten.
            self.state(ours.bytes(PRD)?, Ledger::open(&self.repo, ours.head().cloned())?)?;
            self.record_edits(&mut ours)?;
        }
        let Some(theirs) = turn.hub.seen(STATE_REF)?.filter(|theirs| Some(theirs) != synced.as_ref()) else {
            return Ok(());
        };
        let replayed = self.replay(ours.head(), synced, &theirs)?;
        self.jump(&mut ours, &replayed)?;
        self.repo.force_ref(SYNCED_REF, Some(&theirs))
    }

    /// Our changes since the histories parted, as commits on top of `theirs`.
    fn replay(&self, ours: Option<&Oid>, synced: Option<Oid>, theirs: &Oid) -> Result<Oid> {
        let Some(ours) = ours.filter(|ours| Some(*ours) != synced.as_ref()) else {
            return Ok(theirs.clone());
        };
        // Compaction cuts the remote's history loose from ours.
        let parted = self.repo.merge_base(ours, theirs)?.or(synced);
        if parted.as_ref() == Some(theirs) {
            return Ok(ours.clone());
        }
        let mut changes = Vec::new();
        let mut next = Some(ours.clone());
        while let Some(commit) = next.filter(|commit| Some(commit) != parted.as_ref()) {
            let entry = self.entry(commit)?;
            next = entry.parent.clone();
            // Bookkeeping travels with the change that follows it.
            if changes.is_empty() || !entry.event.is_bookkeeping() {
                changes.push(entry);
            }
        }
        let mut result = Ledger::open(&self.repo, Some(theirs.clone()))?;
        let mut before = Ledger::open(&self.repo, parted)?;
        for change in changes.into_iter().rev() {
            let after = Ledger::open(&self.repo, Some(change.commit))?;
            let is_joining = before.head().is_none();
            self.combine(&before, &after, &mut result)?;
            if result.has_changes() {
                let event = if is_joining {
                    Event::general("edit", "took in a new clone's PRD")
                } else {
                    change.event
                };
                result.write_commit(&event.message())?;
            }
            before = after;
        }
        Ok(result.head().unwrap_or(theirs).clone())
    }
}

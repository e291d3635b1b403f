//! Putting this clone's changes on top of the remote's.

use super::SYNCED_REF;
use crate::error::Result;
use crate::git::Turn;
use crate::store::ledger::{Ledger, PRD};
use crate::store::{Event, STATE_REF, Store};
use crate::story::Oid;

impl Store {
    /// Brings the local state onto the remote's, as last seen. Returns whether that had news.
    pub(super) fn integrate(&self, turn: &Turn<'_>) -> Result<bool> {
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
            return Ok(false);
        };
        let replayed = self.replay(ours.head(), synced, &theirs)?;
        self.jump(&mut ours, &replayed)?;
        self.repo.force_ref(SYNCED_REF, Some(&theirs)).map(|()| true)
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

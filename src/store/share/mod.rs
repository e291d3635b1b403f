//! Sharing the state through a git remote.
//!
//! Changes are made locally, as ever. `pull` replays them on top of the remote's, so the history
//! stays a line, and `share` moves the remote's ref by compare-and-swap. `docs/scaling.md` has the
//! whole picture.

mod branches;
mod combine;
mod replay;
mod stories;

use std::time::{Duration, Instant};

use super::ledger::{Ledger, PRD};
use super::{STATE_REF, Store};
use crate::error::{Error, Kind, Result};
use crate::git::{Hub, Pushed, Turn, Update};
use crate::story::{Oid, Record};

/// The last commit of the remote's that the local history builds on.
pub(super) const SYNCED_REF: &str = "refs/crewbit/synced";
/// Each failed try means that another clone got through, so only a very large crowd runs out.
const TRIES: u32 = 30;
const LONGEST_PAUSE: Duration = Duration::from_secs(10);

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
        self.integrate(&turn).map(drop)
    }

    /// Gives the remote what this clone did, and gives up the lease of every story that no step here
    /// has claimed, together with that story's branch. Fails if the lease on `holding` is gone.
    pub fn share(&self, holding: Option<&str>) -> Result<()> {
        let Some(hub) = self.hub() else { return Ok(()) };
        let turn = hub.turn()?;
        for _ in 0..TRIES {
            holding.map(|story| hub.require_lease(story)).transpose()?;
            self.integrate(&turn)?;
            if self.swap(&turn, &self.outgoing(hub, holding, None)?)? == Pushed::Done {
                return Ok(());
            }
        }
        Err(Error::new(
            Kind::Git,
            format!("other clones changed the state on `{}` {TRIES} times in a row", hub.name()),
        )
        .hint("this clone's changes are kept, and the next command shares them"))
    }

    /// The last thing before a forge lands `head`. Where clones share branches, the base moves here, in
    /// one push with the state, and only if the base, the state and the story's lease are as last seen.
    pub fn share_landing(&self, story: &str, base: &str, head: &Oid) -> Result<Pushed> {
        let Some(hub) = self.hub().filter(|hub| hub.shares_branches()) else {
            return self.share(Some(story)).map(|()| Pushed::Done);
        };
        let turn = hub.turn()?;
        hub.require_lease(story)?;
        let base = hub.update(&hub.branch_ref(base), Some(head.clone()))?;
        let is_forward = base.from.as_ref().map_or(Ok(true), |tip| self.repo.contains(head, tip))?;
        if self.integrate(&turn)? || !is_forward {
            return Ok(Pushed::Overtaken);
        }
        let pushed = self.swap(&turn, &self.outgoing(hub, Some(story), Some(base))?)?;
        if pushed == Pushed::Overtaken {
            hub.require_lease(story)?;
            self.integrate(&turn)?;
        }
        Ok(pushed)
    }

    /// Shares what the remote lacks, unless the command has kept away from it.
    pub fn share_changes(&self) -> Result<()> {
        let Some(hub) = self.hub().filter(|_| self.link.get() == Link::Online) else { return Ok(()) };
        if self.outgoing(hub, None, None)?.is_empty() { Ok(()) } else { self.share(None) }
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

    /// Everything that one push carries. The local state must build on the remote's, as last seen.
    fn outgoing(&self, hub: &Hub, holding: Option<&str>, landing: Option<Update>) -> Result<Vec<Update>> {
        let (claimed, ledger) = (self.claims().live(), self.ledger()?);
        let state = hub.update(STATE_REF, ledger.head().cloned())?;
        let mut updates = Vec::new();
        for story in hub.leased_here()? {
            let (is_claimed, is_held) = (claimed.contains_key(&story), holding == Some(&story));
            // The state never speaks of a commit that the remote lacks. A landing brings its own.
            let needs_branch = !is_claimed || (state.is_a_change() && !(is_held && landing.is_some()));
            let record = ledger.record(&story)?.filter(|_| needs_branch);
            let branch = record.map_or(Ok(None), |record| branches::offer(&self.repo, hub, &record))?;
            if !is_claimed {
                updates.push(hub.release(&story)?);
            } else if is_held || branch.is_some() {
                updates.push(hub.renewal(&story)?);
            }
            updates.extend(branch);
        }
        for (branch, tip) in self.unshared.borrow().iter() {
            let deletion = hub.update(&hub.branch_ref(branch), None)?;
            updates.extend(Some(deletion).filter(|deletion| deletion.from.as_ref() == Some(tip)));
        }
        updates.extend(Some(state).filter(|state| state.is_a_change() || landing.is_some()));
        updates.extend(landing);
        Ok(updates)
    }

    /// Where another clone got there first, its changes are fetched, but not yet taken in.
    fn swap(&self, turn: &Turn<'_>, updates: &[Update]) -> Result<Pushed> {
        let started = Instant::now();
        let pushed = if updates.is_empty() { Pushed::Done } else { turn.push(updates)? };
        if pushed == Pushed::Done {
            self.races_lost.set(0);
            self.repo.force_ref(SYNCED_REF, turn.hub.seen(STATE_REF)?.as_ref())?;
        } else {
            std::thread::sleep(pause(started.elapsed(), self.races_lost.replace(self.races_lost.get() + 1)));
            turn.fetch()?;
        }
        Ok(pushed)
    }
}

/// Clones that lost together should not try again together, so each waits a random number of round
/// trips, and more as the crowd proves larger. A first loss shows only that the last fetch was long ago.
fn pause(round_trip: Duration, earlier_losses: u32) -> Duration {
    let chance = f64::from(uuid::Uuid::new_v4().as_bytes()[0]) / 255.0;
    (round_trip * earlier_losses.min(4).pow(2)).min(LONGEST_PAUSE).mul_f64(chance)
}

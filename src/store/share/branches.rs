//! Stories' branches, between this clone and the remote.

use crate::error::Result;
use crate::git::{Hub, Repo, Update, branch_ref};
use crate::policy::{diff, secrets};
use crate::store::Store;
use crate::story::{Oid, Record};

const SCANNED_BYTES: usize = 64 << 20;

/// The update that shares a story's branch, unfinished work included unless it may hold a secret.
pub(super) fn offer(repo: &Repo, hub: &Hub, record: &Record) -> Result<Option<Update>> {
    let Some(branch) = record.branch.as_deref().filter(|branch| branch_ref(branch).is_ok()) else {
        return Ok(None);
    };
    let Some(tip) = repo.branch_tip(branch)? else { return Ok(None) };
    let update = hub.update(&hub.branch_ref(branch), Some(tip.clone()))?;
    // What a person pushed to the branch meanwhile is taken in by the story's next step.
    let drops_a_commit = update
        .from
        .as_ref()
        .map_or(Ok(false), |theirs| repo.contains(&tip, &repo.settled(theirs)?).map(|has| !has))?;
    if drops_a_commit {
        return Ok(None);
    }
    // Every fetch of every clone lists the remote's branches, so one that the base took in whole goes.
    if record.landed.as_ref() == Some(&tip) {
        return Ok(Some(Update { to: None, ..update }).filter(Update::is_a_change));
    }
    if !update.is_a_change() {
        return Ok(None);
    }
    if repo.is_unfinished(&tip)? {
        let unjudged = repo.diff(&repo.settled(&tip)?, &tip, SCANNED_BYTES)?;
        let found = secrets::scan(&diff::parse(&unjudged.patch));
        if unjudged.truncated || found.iter().any(|secret| !record.harmless.contains(&secret.fingerprint)) {
            return Ok(None);
        }
    }
    Ok(Some(update))
}

impl Store {
    /// Has the next push delete a landed branch from the remote, if it is still at `tip`.
    pub fn drop_shared_branch(&self, branch: &str, tip: &Oid) {
        self.unshared.borrow_mut().push((branch.to_owned(), tip.clone()));
    }

    /// Brings a story's branch up to the remote's. Where both have work of their own, the local work
    /// moves to a branch beside it.
    pub fn adopt_branch(&self, branch: &str) -> Result<()> {
        let (Some(hub), repo) = (self.hub().filter(|_| branch_ref(branch).is_ok()), &self.repo) else {
            return Ok(());
        };
        let Some(theirs) = hub.seen(&hub.branch_ref(branch))? else { return Ok(()) };
        let ours = repo.branch_tip(branch)?;
        if let Some(ours) = &ours {
            if supersedes(repo, ours, &theirs)? || repo.checkout_on(branch).is_some() {
                return Ok(());
            }
            if !supersedes(repo, &theirs, ours)? {
                repo.keep_beside(branch, ours)?;
            }
        }
        match repo.move_branch(branch, ours.as_ref(), &theirs) {
            // Every worker of this clone does this as it looks for a step.
            Err(_) if repo.branch_tip(branch)? != ours => self.adopt_branch(branch),
            moved => moved,
        }
    }
}

/// Whether `one` has all of `other`'s real commits, and is later than any unfinished work of its.
fn supersedes(repo: &Repo, one: &Oid, other: &Oid) -> Result<bool> {
    if repo.contains(one, other)? {
        return Ok(true);
    }
    Ok(repo.is_unfinished(other)?
        && !repo.contains(other, one)?
        && repo.contains(one, &repo.settled(other)?)?
        && repo.time_of(one)? >= repo.time_of(other)?)
}

//! The remote that clones share state through. All coordination is git's own compare-and-swap.

use std::rc::Rc;
use std::sync::Arc;

use super::Login;
use std::time::Duration;

use super::command::Git;
use super::{GitContext, Repo, oid};
use crate::error::{Error, Kind, Result};
use crate::lock::Lock;
use crate::story::Oid;

/// Under this, `refs/X` of the remote is `X` as it was last seen.
const SEEN: &str = "refs/crewbit/seen/";
const TIMEOUT: Duration = Duration::from_secs(600);
/// How git says that a ref was not where the push expected it.
const OUTRUN: [&str; 6] = [
    "stale info",
    "fetch first",
    "cannot lock ref",
    "failed to update ref",
    "atomic transaction failed",
    "incorrect old value",
];

pub struct Hub {
    pub(super) repo: Rc<Repo>,
    pub(super) settings: HubSettings,
}

#[derive(Clone)]
pub struct HubSettings {
    /// A remote's name, or an address.
    pub name: String,
    /// Whether branches go to `refs/heads`. A hosted forge owns those, so kept work then goes beside them.
    pub shares_branches: bool,
    pub lease: Duration,
    /// Asked before each contact, since a token may expire. `None` leaves it to the user's set-up.
    pub login: Arc<dyn Fn() -> Option<Login> + Send + Sync>,
}

/// Sets a ref of the remote, provided that it is where it was last seen. `None` deletes it.
#[derive(Clone)]
pub struct Update {
    pub name: String,
    pub from: Option<Oid>,
    pub to: Option<Oid>,
}

#[must_use]
#[derive(Clone, Copy, PartialEq)]
pub enum Push {
    Accepted,
    /// Someone else got there first, and nothing changed.
    Outrun,
}

/// This clone's turn at the remote. Its processes take turns, since they share what was last seen.
pub struct Turn<'a> {
    pub hub: &'a Hub,
    _lock: Lock,
}

impl Hub {
    pub fn new(repo: Rc<Repo>, settings: HubSettings) -> Self {
        Self { repo, settings }
    }

    pub fn name(&self) -> &str {
        &self.settings.name
    }

    pub fn turn(&self) -> Result<Turn<'_>> {
        Ok(Turn { hub: self, _lock: Lock::wait(&self.repo.common_dir().join("crewbit/hub.lock"))? })
    }

    /// The ref that stands for `branch` on the remote.
    pub fn branch_ref(&self, branch: &str) -> String {
        format!(
            "{}{branch}",
            if self.settings.shares_branches { "refs/heads/" } else { "refs/crewbit/work/" }
        )
    }

    pub fn seen(&self, name: &str) -> Result<Option<Oid>> {
        self.repo.resolve(&seen_name(name))
    }

    pub(super) fn seen_under(&self, prefix: &str) -> Result<Vec<Oid>> {
        let references = self.repo.gix.references().in_git("list refs")?;
        let found = references.prefixed(seen_name(prefix).as_str()).in_git("list refs")?;
        // A ref that a fetch is deleting just now is as good as gone.
        found.flatten().filter_map(|reference| reference.try_id().map(oid)).collect()
    }

    pub fn update(&self, name: &str, to: Option<Oid>) -> Result<Update> {
        Ok(Update { name: name.to_owned(), from: self.seen(name)?, to })
    }

    fn git(&self, subcommand: &'static str) -> Git {
        self.repo.quiet_git(subcommand).with(|program| {
            program
                .envs((self.settings.login)().iter().flat_map(Login::env))
                .env("LC_ALL", "C")
                .timeout(TIMEOUT)
                .may_prompt()
        })
    }

    fn unreachable(&self, error: Error) -> Error {
        Error::new(Kind::Git, format!("cannot share state: {error}")).hint(
            "check `state.remote` and your access to it; `next` and `status` also work with `--offline`",
        )
    }
}

impl Turn<'_> {
    pub fn fetch(&self) -> Result<()> {
        let hub = self.hub;
        // Patterns, since a ref that does not exist yet is then no error.
        let patterns =
            ["refs/crewbit/state*".to_owned(), "refs/crewbit/leases/*".to_owned(), hub.branch_ref("*")];
        hub.git("fetch")
            .args([
                "--quiet",
                "--prune",
                "--no-tags",
                "--refmap=",
                "--no-write-fetch-head",
                "--no-auto-maintenance",
                "--no-recurse-submodules",
            ])
            .args(["--", hub.name()])
            .args(patterns.iter().map(|pattern| format!("+{pattern}:{}", seen_name(pattern))))
            .run()
            .map_err(|error| hub.unreachable(error))
    }

    /// All of the updates happen, or none.
    pub fn push(&self, updates: &[Update]) -> Result<Push> {
        let hub = self.hub;
        let hex = |id: &Option<Oid>| id.as_ref().map(Oid::to_string).unwrap_or_default();
        let pushed = hub
            .git("push")
            .args(["--quiet", "--atomic", "--porcelain", "--no-follow-tags", "--recurse-submodules=no"])
            .args(
                updates
                    .iter()
                    .map(|update| format!("--force-with-lease={}:{}", update.name, hex(&update.from))),
            )
            .args(["--", hub.name()])
            .args(updates.iter().map(|update| format!("{}:{}", hex(&update.to), update.name)))
            .accept(&[0, 1])
            .map_err(|error| hub.unreachable(error))?;
        if pushed.code != Some(0) {
            let said = format!("{}{}", String::from_utf8_lossy(&pushed.stdout), pushed.stderr);
            if OUTRUN.iter().any(|sign| said.contains(sign)) {
                return Ok(Push::Outrun);
            }
            return Err(
                hub.unreachable(Error::new(Kind::Git, format!("`git push` was refused: {}", said.trim())))
            );
        }
        for update in updates {
            hub.repo.force_ref(&seen_name(&update.name), update.to.as_ref())?;
        }
        Ok(Push::Accepted)
    }
}

fn seen_name(name: &str) -> String {
    format!("{SEEN}{}", name.trim_start_matches("refs/"))
}

//! Where changes are reviewed and land. Adapters report facts and carry out orders; what to do is
//! decided in `policy`.

mod local;

use std::path::Path;
use std::rc::Rc;

use self::local::Local;
use crate::config::Config;
use crate::error::Result;
use crate::git::{Hub, HubSettings, Repo};
use crate::story::{Oid, Pull, Record, Story};

pub trait Forge {
    /// What it is, for `doctor`.
    fn describe(&self) -> String;

    /// Whether it is a service with CI and reviewers of its own, which merges by itself and is worth
    /// watching afterwards. If not, what lands is the very commit that crewbit checked.
    fn is_hosted(&self) -> bool;

    /// The remote that clones share state through, if they do.
    fn hub(&self) -> Option<Rc<Hub>>;

    /// Never costs a request, so that `next --offline` can ask.
    fn default_branch(&self) -> Result<String>;

    /// Where the forge has `branch` now. That commit is in the local repository afterwards.
    fn tip(&self, branch: &str) -> Result<Option<Oid>>;

    fn create_branch(&self, branch: &str, at: &Oid) -> Result<()>;

    /// The facts about each subject, in order and in one batch. `None` where it has no review.
    fn pulls(&self, subjects: &[Subject<'_>], freshness: Freshness) -> Result<Vec<Option<Pull>>>;

    /// Puts `head` up for review, adopting the review that the story has if it has one.
    fn publish(&self, subject: &Subject<'_>, head: &Oid) -> Result<Option<Address>>;

    /// Lands exactly `head`, and returns the commit that brought it into the base.
    fn land(&self, subject: &Subject<'_>, head: &Oid) -> Result<Oid>;
}

/// A story, as a forge needs to know it.
pub struct Subject<'a> {
    pub story: &'a Story,
    pub record: &'a Record,
    pub base: &'a str,
}

/// Where people find a review.
pub struct Address {
    pub number: u64,
    pub url: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Refreshed,
    /// What was last seen, with no request.
    Offline,
}

pub fn open(repo: Rc<Repo>, config: &Config, state_dir: &Path) -> Result<Box<dyn Forge>> {
    let settings = |name: &String| HubSettings {
        name: name.clone(),
        shares_branches: true,
        lease: config.state.lease.0,
        env: Vec::new(),
    };
    let hub = config.state.remote.as_ref().map(|name| Rc::new(Hub::new(Rc::clone(&repo), settings(name))));
    Ok(Box::new(Local::new(repo, hub, state_dir)))
}

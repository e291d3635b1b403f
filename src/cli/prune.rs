use serde::Serialize;

use super::{Exit, Invocation};
use crate::error::Result;
use crate::flow::prune::{self, Pruned};
use crate::ui::Report;
use crate::ui::words::{count, line};

/// Remove the worktrees that no step is using
///
/// Their edits are saved to their stories' branches first. Worktrees that an earlier tool left in
/// .crewbit/worktrees go too, unless they hold changes that are not committed.
#[derive(clap::Args)]
pub struct Args {}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    pruned: Pruned,
    #[serde(skip)]
    verb: &'static str,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let verb = if invocation.ui.dry_run { "Would remove" } else { "Removed" };
        invocation.ui.report(&Shown { pruned: prune::prune(&invocation.open()?)?, verb });
        Ok(Exit::Success)
    }
}

impl Report for Shown {
    fn text(&self) -> String {
        let kept: String = self.pruned.kept.iter().map(|why| format!("Kept {}\n", line(why, 300))).collect();
        format!("{kept}{} {}", self.verb, count(self.pruned.removed_worktrees, "worktree"))
    }
}

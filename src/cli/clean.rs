use super::{Exit, Invocation};
use crate::error::Result;
use crate::flow::clean::{self, Cleaned};
use crate::ui::Report;
use crate::ui::words::{count, line, some_of};

/// Archive finished stories, and free their branches and worktrees
///
/// A branch with work that has not landed is kept. Worktrees go once no story is left to work on.
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        invocation.ui.report(&clean::clean(&invocation.open()?)?);
        Ok(Exit::Success)
    }
}

impl Report for Cleaned {
    fn text(&self) -> String {
        let lists = [
            ("Archived", &self.archived),
            ("Deleted the branches", &self.deleted_branches),
            ("Kept, as unlanded or checked out", &self.kept_branches),
            ("Still watched after the merge", &self.still_watched),
        ];
        let listed = lists
            .iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(what, names)| format!("{what}: {}", line(&some_of(names), 300)));
        let worktrees = (self.removed_worktrees > 0)
            .then(|| format!("Removed {}", count(self.removed_worktrees, "worktree")));
        let lines: Vec<String> = listed.chain(worktrees).collect();
        if lines.is_empty() { "Nothing to clean.".to_owned() } else { lines.join("\n") }
    }
}

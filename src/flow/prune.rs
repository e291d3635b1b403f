//! `prune`: remove the worktrees that no one is using. No work is lost.

use std::fs;
use std::path::Path;

use serde::Serialize;

use super::Context;
use crate::error::Result;
use crate::process::Program;

/// Where the tool that persona files come from left its own.
const INHERITED: &str = ".crewbit/worktrees";

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Pruned {
    pub removed_worktrees: usize,
    /// Each worktree that stays, and why.
    pub kept: Vec<String>,
}

pub fn prune(context: &Context) -> Result<Pruned> {
    let (mut pruned, pool) = (Pruned::default(), context.pool());
    if context.ui.dry_run {
        pruned.removed_worktrees = pool.idle();
    } else {
        pruned.kept.extend(pool.recover()?.into_iter().map(|unsaved| unsaved.error.message));
        pruned.removed_worktrees = pool.drain()?;
    }
    let entries = fs::read_dir(context.repo.root().join(INHERITED)).into_iter().flatten().flatten();
    for path in entries.map(|entry| entry.path()).filter(|path| path.join(".git").is_file()) {
        let git = |subcommand| context.repo.git(subcommand).with(|program: Program| program.dir(&path));
        let objection =
            match (git("status").args(["--porcelain"]).text(), git("branch").args(["--show-current"]).text())
            {
                (Err(error), _) | (_, Err(error)) => Some(error.message),
                (Ok(changes), _) if !changes.is_empty() => {
                    Some("it has changes that are not committed".to_owned())
                }
                (_, Ok(branch)) if branch.is_empty() => Some("its commits are on no branch".to_owned()),
                _ if context.ui.dry_run => None,
                (_, Ok(branch)) => remove(context, &path, &branch).err().map(|error| error.message),
            };
        match objection {
            Some(why) => pruned.kept.push(format!("{}: {why}", context.repo.relative(&path).display())),
            None => pruned.removed_worktrees += 1,
        }
    }
    Ok(pruned)
}

fn remove(context: &Context, worktree: &Path, branch: &str) -> Result<()> {
    context.repo.git("worktree").args(["remove".as_ref(), worktree.as_os_str()]).run()?;
    if branch.starts_with("worktree-") {
        // git refuses a branch that is not merged, which then stays.
        context.repo.git("branch").args(["--delete", branch]).accept(&[0, 1])?;
    }
    Ok(())
}

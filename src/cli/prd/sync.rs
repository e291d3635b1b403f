use serde::Serialize;

use super::import::list_added;
use crate::cli::{Exit, Invocation};
use crate::error::Result;
use crate::flow::sync::{self, Synced};
use crate::ui::Report;
use crate::ui::words::line;

/// Bring stories in from the configured sources
///
/// It takes new issues, tickets and due chores, and follows the issues that it has: comments, approvals,
/// blockers and withdrawals. `next` and `run` do the same before they select. No model runs.
#[derive(clap::Args)]
pub struct Args {}

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    synced: Synced,
    #[serde(skip)]
    verb: &'static str,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let (context, ui) = (invocation.open()?, invocation.ui);
        let shown =
            Shown { synced: sync::sync(&context)?, verb: if ui.dry_run { "Would add" } else { "Added" } };
        ui.report(&shown);
        Ok(shown.synced.error.as_ref().map_or(Exit::Success, |error| {
            ui.complain(error);
            Exit::As(error.kind)
        }))
    }
}

impl Report for Shown {
    fn text(&self) -> String {
        list_synced(&self.synced, self.verb)
    }
}

pub fn list_synced(synced: &Synced, verb: &str) -> String {
    let Synced { added, changed, notes, .. } = synced;
    let changes =
        changed.iter().map(|change| format!("{}: {}\n", line(&change.story, 40), line(&change.summary, 300)));
    changes.collect::<String>() + &list_added(added, notes, verb)
}

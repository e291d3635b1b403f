use super::{Exit, Invocation};
use crate::error::Result;
use crate::flow::merge_prs::{self, Decided, Round};
use crate::ui::Report;
use crate::ui::words::line;

/// Approve and merge other people's pull requests, by the rules under `[autoreview]`
///
/// Nothing is opted in by default. No model runs, and a pull request that only waits on CI costs no request.
#[derive(clap::Args)]
pub struct Args {}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let round = merge_prs::run(&invocation.open()?)?;
        invocation.ui.report(&round);
        round.error.iter().for_each(|error| invocation.ui.complain(error));
        Ok(round.error.map_or(Exit::Success, |error| Exit::As(error.kind)))
    }
}

impl Report for Round {
    fn text(&self) -> String {
        let row = |Decided { number, title, actions, reason }: &Decided| {
            let reason = reason.as_ref().map(|reason| format!("left, since {}", line(reason, 300)));
            let said: Vec<_> = actions.iter().copied().chain(reason.as_deref()).collect();
            format!("#{number} {}: {}\n", line(title, 60), said.join("; "))
        };
        if self.items.is_empty() {
            "Nothing to approve or merge.".to_owned()
        } else {
            self.items.iter().map(row).collect()
        }
    }
}

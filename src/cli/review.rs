use super::work::{self, AgentFlags};
use super::{Exit, Invocation};
use crate::error::Result;
use crate::story::Step;

/// Answer a story's review comments, or repair its conflicts and failed checks
#[derive(clap::Args)]
pub struct Args {
    /// The story [default: the first for which one of these steps is due]
    id: Option<String>,
    #[command(flatten)]
    agent: AgentFlags,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        work::take(&self.agent.open(invocation)?, self.id.as_deref(), &[Step::Respond, Step::Repair])
    }
}

use crate::cli::{Exit, Invocation, approve};
use crate::error::Result;
use crate::flow::person;

/// Set a story aside; its branch stays, and `prd retry` brings it back
#[derive(clap::Args)]
pub struct Args {
    /// The story
    id: String,
    /// Why, for the record
    #[arg(long, value_name = "TEXT")]
    reason: Option<String>,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        Ok(approve::report(
            invocation.ui,
            &person::skip(&invocation.open()?, &self.id, self.reason.as_deref())?,
        ))
    }
}

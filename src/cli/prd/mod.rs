mod add;
mod fields;
mod import;
mod list;
mod retry;
mod set;
mod show;
mod skip;
mod sync;
mod validate;

use super::{Exit, Invocation};
use crate::error::Result;

/// Look at and change stories
#[derive(clap::Subcommand)]
pub enum Command {
    Add(add::Args),
    Import(import::Args),
    Sync(sync::Args),
    List(list::Args),
    Show(show::Args),
    Set(set::Args),
    Skip(skip::Args),
    Retry(retry::Args),
    Validate(validate::Args),
}

impl Command {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        match self {
            Self::Add(args) => args.run(invocation),
            Self::Import(args) => args.run(invocation),
            Self::Sync(args) => args.run(invocation),
            Self::List(args) => args.run(invocation),
            Self::Show(args) => args.run(invocation),
            Self::Set(args) => args.run(invocation),
            Self::Skip(args) => args.run(invocation),
            Self::Retry(args) => args.run(invocation),
            Self::Validate(args) => args.run(invocation),
        }
    }
}

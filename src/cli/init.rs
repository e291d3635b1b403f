use dialoguer::{Input, Select};

use super::{Exit, Invocation};
use crate::config::Backend;
use crate::error::{Error, Kind, Result};
use crate::flow::init::{self, Choices, Initialised};
use crate::ui::Report;

/// Set this repository up: a config, and a PRD if there is none
///
/// What exists already is left as it is, so running it again is safe. crewbit also works with no config.
#[derive(clap::Args)]
pub struct Args {
    /// Take the defaults, and ask nothing
    #[arg(short, long)]
    yes: bool,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let asks = !self.yes && invocation.ui.can_prompt();
        let done =
            init::init(&invocation.open()?, |defaults| if asks { ask(defaults) } else { Ok(defaults) })?;
        invocation.ui.report(&done);
        invocation.ui.hint("check the set-up with `crewbit doctor`, add a story with `crewbit prd add TITLE`, then `crewbit run`");
        Ok(Exit::Success)
    }
}

fn ask(defaults: Choices) -> Result<Choices> {
    let text = |prompt: &str, default: String| {
        let answer = Input::<String>::new()
            .with_prompt(prompt)
            .with_initial_text(default)
            .allow_empty(true)
            .interact_text();
        answer.map_err(|_| Error::interrupted())
    };
    let check = text("Command that every change must pass", defaults.checks.join(" && "))?;
    let checks = if check == defaults.checks.join(" && ") {
        defaults.checks
    } else {
        Vec::from_iter(Some(check).filter(|check| !check.is_empty()))
    };
    let backends = Backend::ALL.map(Backend::as_str);
    let default = backends.iter().position(|backend| *backend == defaults.backend).unwrap_or(0);
    let chosen = Select::new().with_prompt("Agent").items(backends).default(default).interact();
    let backend = backends[chosen.map_err(|_| Error::interrupted())?].to_owned();
    let mut command = Vec::new();
    if backend == "command" {
        command = shlex::split(&text("Its command line", defaults.command.join(" "))?).ok_or_else(|| {
            Error::new(Kind::Input, "the command line has an unclosed quote").hint("run `crewbit init` again")
        })?;
    }
    Ok(Choices { checks, backend, command })
}

impl Report for Initialised {
    fn text(&self) -> String {
        let created = self.created.iter().map(|path| format!("Created {path}\n"));
        created.chain(self.kept.iter().map(|path| format!("Kept {path}\n"))).collect()
    }
}

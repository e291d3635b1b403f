use std::path::PathBuf;

use dialoguer::{Confirm, Input, Select};

use super::{Exit, Invocation};
use crate::config::Backend;
use crate::error::{Error, Kind, Result};
use crate::flow::init::{self, Choices, Converted, Initialised, Request};
use crate::ui::words::{line, table};
use crate::ui::{Report, Tense};

/// Set this repository up: a config, and a PRD if there is none
///
/// What exists already is left as it is, so running it again is safe. crewbit also works with no config.
#[derive(clap::Args)]
pub struct Args {
    /// Take the defaults, and ask nothing
    #[arg(short, long)]
    yes: bool,
    /// Convert the set-up of brave-dev-bot, ralph, Clayde, Review Mate or yeti, given its folder or main file, or a persona file
    #[arg(long, value_name = "PATH", value_hint = clap::ValueHint::AnyPath)]
    from: Option<PathBuf>,
    /// Install /prd, /prd-json, /prd-clean, /add-backlog-to-prd and /review-prs for Claude Code, in .claude/skills
    #[arg(long)]
    skills: bool,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let asks = !self.yes && invocation.ui.can_prompt();
        let request = Request { from: self.from.as_deref(), skills: self.skills };
        let context = invocation.open()?;
        if let Some(remote) = &context.config.state.remote {
            invocation.ui.warn(&format!("state is shared through `{remote}`: if that is public, so are the PRD, its comments and unfinished work"));
        }
        let done =
            init::init(&context, &request, |defaults| if asks { ask(defaults) } else { Ok(defaults) })?;
        invocation.ui.report(&done);
        if !invocation.ui.dry_run {
            invocation.ui.hint("check the set-up with `crewbit doctor`, add a story with `crewbit prd add TITLE`, then `crewbit run`");
        }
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
    let skills = defaults.skills || {
        let offer = Confirm::new().with_prompt("Install the /prd skills for Claude Code?").default(false);
        offer.interact().map_err(|_| Error::interrupted())?
    };
    let ci = defaults
        .ci
        .map(|ci| Confirm::new().with_prompt("Does CI check pull requests here?").default(ci).interact());
    Ok(Choices { checks, backend, command, skills, ci: ci.transpose().map_err(|_| Error::interrupted())? })
}

impl Report for Initialised {
    fn text(&self, tense: Tense) -> String {
        let files = [
            (tense.pick("Created", "Would create"), &self.created),
            (tense.pick("Updated", "Would update"), &self.updated),
            (tense.pick("Kept", "Would keep"), &self.kept),
        ];
        let files =
            files.iter().flat_map(|(verb, paths)| paths.iter().map(move |path| format!("{verb} {path}\n")));
        self.converted.iter().map(|converted| describe(converted, tense)).chain(files).collect()
    }
}

fn describe(Converted { tool, carried, not_carried, imported }: &Converted, tense: Tense) -> String {
    let section = |title: String, rows: Vec<[String; 2]>| {
        if rows.is_empty() { String::new() } else { format!("{title}\n{}\n", table("  ", &rows)) }
    };
    let carried =
        carried.iter().map(|new| [line(&new.from, 80), line(&format!("{} = {}", new.key, new.value), 200)]);
    let left = not_carried.iter().map(|left| [line(&left.key, 200), line(&left.reason, 200)]);
    let stories = imported.iter().map(|imported| format!("Stories:\n{}\n\n", imported.text(tense)));
    section(format!("{} over from {tool}:", tense.pick("Carried", "Would carry")), carried.collect())
        + &section(format!("Not carried over from {tool}:"), left.collect())
        + &stories.collect::<String>()
}

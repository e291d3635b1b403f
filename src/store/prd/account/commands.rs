//! The commands that a file mentions and nothing runs.

use std::collections::{BTreeMap, HashSet};

use crate::model::Story;
use crate::printable;
use crate::rules::change::criteria::as_command;
use crate::store::prd::command_text;
use crate::store::prd::left_out::{LeftOut, LeftOutKind, name};

/// Gathers them from the stories first, and then from the rest of the file.
#[derive(Default)]
pub struct UnrunCommands {
    /// The names of the open stories that mention each command and do not run it.
    in_stories: BTreeMap<String, Vec<String>>,
    elsewhere: Vec<(bool, LeftOut)>,
    /// The commands that are run, or named already.
    settled: HashSet<String>,
    /// Those of finished stories and of other people's text, which nobody expects to run.
    unwanted: HashSet<String>,
}

impl UnrunCommands {
    /// `shared` are the checks of every story.
    pub fn add_story(&mut self, story: &Story, texts: &[&str], shared: &[String]) {
        let criteria = story.acceptance_criteria.iter();
        let checks = shared.iter().chain(&story.checks).map(|it| it.trim());
        let runs: Vec<&str> = checks
            .chain(criteria.filter_map(|it| as_command(it)))
            .collect();
        let mentioned = texts.iter().flat_map(|text| command_text::find_all(text));
        if !story.status.is_open() || story.source.is_some() {
            self.unwanted
                .extend(mentioned.chain(runs).map(String::from));
            return;
        }
        for command in mentioned {
            self.settled.insert(command.to_owned());
            let checking = command_text::checking_part(command);
            let is_run = |check: &&str| is_part_of(checking.as_deref().unwrap_or(command), check);
            // crewbit makes the commits itself.
            let is_committing = command.starts_with("git add") || command.starts_with("git commit");
            if !is_committing && !runs.iter().any(is_run) {
                let names = self.in_stories.entry(command.to_owned()).or_default();
                let name = name(story);
                if names.last() != Some(&name) {
                    names.push(name);
                }
            }
        }
        for check in runs {
            let parts = check.split("&&").map(str::trim);
            let found = command_text::find_all(check).into_iter().chain(parts);
            self.settled.extend(found.chain([check]).map(String::from));
        }
    }

    /// Adds a command of the file. `is_kept` says that the text around it is in some story.
    pub fn add_mention(&mut self, command: &str, is_kept: bool, left_out: LeftOut) {
        let is_unwanted = is_kept && self.unwanted.contains(command);
        if !is_unwanted && self.settled.insert(command.to_owned()) {
            self.elsewhere
                .push((command_text::is_check(command), left_out));
        }
    }

    /// Those that could be checks come first.
    pub fn left_out(self) -> impl Iterator<Item = LeftOut> {
        let in_story = |(command, names): (String, Vec<String>)| {
            let text = format!(
                "`{}`, in the text of {}",
                printable::line(&command, 100),
                printable::some_of(&names)
            );
            let left_out = LeftOut::new(LeftOutKind::Command, &text);
            (command_text::is_check(&command), left_out)
        };
        let in_stories = self.in_stories.into_iter().map(in_story);
        let mut all: Vec<_> = in_stories.chain(self.elsewhere).collect();
        all.sort_by_key(|(is_check, _)| !is_check);
        all.into_iter().map(|(_, left_out)| left_out)
    }
}

fn is_part_of(command: &str, check: &str) -> bool {
    check.ends_with(command) || check.split("&&").any(|part| part.trim() == command)
}

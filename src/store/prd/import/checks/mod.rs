//! The checks that an imported story gets from its own words, where no key or label calls them checks.
//!
//! Only a command that unmistakably checks something is taken, and only if the words around it ask for
//! that. The account names all others.

mod document;
mod sentence;
#[cfg(test)]
mod tests;
mod wording;

use std::collections::BTreeSet;

use serde_json::Value;

pub use self::document::{StatedCheck, in_document};
use self::sentence::in_line;
use self::wording::is_doubtful;
pub use self::wording::names_verification;
use super::{ImportedFile, IncomingStory};
use crate::model::Story;
use crate::printable;
use crate::rules::change::criteria::as_command;
use crate::store::prd::left_out::whole_title;
use crate::store::prd::nested_checks;

/// How many checks a story may get from its words. The account names the rest.
const CHECK_LIMIT: usize = 100;

/// Adds the checks that the story's title, criteria and description ask for, and those under keys that
/// speak of verification.
pub fn add_stated(incoming: &mut IncomingStory) {
    let story = &incoming.story;
    if incoming.has_read_checks || !story.status.is_open() {
        return;
    }
    let criteria = story.acceptance_criteria.iter().map(String::as_str);
    let demands = criteria.chain([whole_title(story)]).flat_map(str::lines);
    let mut checks: Vec<String> = demands.flat_map(|it| in_line(it, false)).collect();
    let described = in_document(&story.description);
    checks.extend(described.into_iter().map(|it| it.command));
    for (key, value) in &incoming.unknown {
        checks.extend(in_value(value, names_verification(key)));
    }
    add(&mut incoming.story, checks);
}

/// Adds those of `checks` that the story does not run yet. Other people's text is never run, and a test
/// that the story is to see failing is no check.
pub fn add(story: &mut Story, checks: impl IntoIterator<Item = String>) {
    if story.source.is_some() || is_failing_test(&story.title) {
        return;
    }
    for check in checks {
        if story.checks.len() >= CHECK_LIMIT {
            return;
        }
        let criteria = story
            .acceptance_criteria
            .iter()
            .filter_map(|it| as_command(it));
        let mut runs = criteria.chain(story.checks.iter().map(String::as_str));
        if !runs.any(|it| {
            it == check
                || it
                    .strip_suffix(&check)
                    .is_some_and(|it| it.ends_with("&& "))
        }) {
            story.checks.push(check);
        }
    }
}

/// Gives each story the checks that the file has for all of them.
pub fn share(import: &mut ImportedFile) {
    let shared = import.header.checks.take().unwrap_or_default();
    for IncomingStory { story, .. } in &mut import.stories {
        let own = std::mem::replace(&mut story.checks, shared.clone());
        nested_checks::add_new(&mut story.checks, own);
    }
}

fn is_failing_test(title: &str) -> bool {
    let lower = title.to_lowercase();
    let is_red = title
        .split(|c: char| !c.is_alphabetic())
        .any(|word| word == "RED");
    is_red || (lower.contains("failing") && !lower.contains("fix"))
}

/// Tells all that the open stories will run, since some of it is crewbit's own reading of their words.
pub fn notes(stories: &[IncomingStory]) -> Vec<String> {
    const PER_NOTE: usize = 4;
    const LIMIT: usize = 40;
    let open = stories.iter().filter(|it| it.story.status.is_open());
    let checks: BTreeSet<&String> = open.flat_map(|it| &it.story.checks).collect();
    let quoted = |check: &&String| format!("`{}`", printable::line(check, 65));
    let mut shown: Vec<String> = checks.iter().take(LIMIT).map(quoted).collect();
    if checks.len() > LIMIT {
        shown.push(format!("{} more", checks.len() - LIMIT));
    }
    let lines = shown.chunks(PER_NOTE);
    lines
        .map(|some| format!("read as checks: {}", some.join(", ")))
        .collect()
}

fn in_value(value: &Value, is_verification: bool) -> Vec<String> {
    match value {
        Value::String(text) if is_verification => {
            let lines = text.lines();
            lines.flat_map(|line| in_line(line, true)).collect()
        }
        Value::Array(items) => items
            .iter()
            .flat_map(|item| in_value(item, is_verification))
            .collect(),
        Value::Object(members) => members
            .iter()
            .filter(|(key, _)| !is_doubtful(key))
            .flat_map(|(key, value)| in_value(value, is_verification || names_verification(key)))
            .collect(),
        _ => Vec::new(),
    }
}

//! A plan whose tasks stand in tags such as `<task>`, `<action>` and `<verify>`, as GSD writes it.

use std::sync::LazyLock;

use regex::{Captures, Regex};

use crate::store::prd::command_text::fence_language;
use crate::store::prd::spelling::pattern;

static OPENING: LazyLock<Regex> = LazyLock::new(|| pattern(r"^ *<([a-z_-]+)(?: [^<>]*)?>"));
static CLOSING: LazyLock<Regex> = LazyLock::new(|| pattern(r"</[a-z_-]+> *$"));

/// The same lines, with a heading or a label in place of each tag.
pub fn as_markdown(text: String) -> String {
    let opens_task = |line: &str| tag(line).is_some_and(|it| &it[1] == "task");
    let mut is_in_code = false;
    let mut outside_code = |line: &&str| {
        is_in_code ^= fence_language(line).is_some();
        !is_in_code
    };
    if !text.contains("</task>") || !text.lines().filter(&mut outside_code).any(opens_task) {
        return text;
    }
    let mut converter = TagConverter::default();
    let mut is_in_code = false;
    let convert = |line: &str| {
        is_in_code ^= fence_language(line).is_some();
        if is_in_code {
            line.to_owned()
        } else {
            converter.convert(line)
        }
    };
    text.lines().map(convert).collect::<Vec<_>>().join("\n")
}

fn tag(line: &str) -> Option<Captures<'_>> {
    OPENING.captures(line)
}

#[derive(Default)]
struct TagConverter {
    tasks: usize,
    is_in_task: bool,
}

impl TagConverter {
    fn convert(&mut self, line: &str) -> String {
        let Some(found) = tag(line) else {
            self.is_in_task &= !line.contains("</task>");
            let line = CLOSING.replace(line, "");
            // Text is indented under its tag, and a heading in a task is less than the task's own.
            return match line.strip_prefix("    ").filter(|_| self.is_in_task) {
                Some(text) => text.to_owned(),
                None if self.is_in_task && line.starts_with('#') => format!("##{line}"),
                None => line.into_owned(),
            };
        };
        let rest = CLOSING.replace(&line[found[0].len()..], "");
        match (&found[1], self.is_in_task) {
            ("task", _) => {
                self.tasks += 1;
                self.is_in_task = true;
                String::new()
            }
            ("name" | "title", true) if rest.starts_with("Task ") => format!("## {rest}"),
            ("name" | "title", true) => format!("## Task {}: {rest}", self.tasks),
            ("done", true) => format!("**Done when:** {rest}"),
            ("automated", true) if !rest.is_empty() && !rest.contains('`') => {
                format!("Run `{rest}`")
            }
            (name, true) => format!("**{}:** {rest}", name.replace('_', " ")),
            ("tasks", false) => String::new(),
            (name, false) if rest.is_empty() => format!("## {}", name.replace('_', " ")),
            (_, false) => rest.into_owned(),
        }
    }
}

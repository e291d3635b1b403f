//! What a backlog holds that went into no story. `prd import` and `prd validate` name all of it.

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;

use super::dialect::PrdDialect;
use super::read::StoryMembers;
use super::remarks::SUBTASKS;
use super::shape::{PrdShape, is_story_like};
use super::spelling::{StatusMeaning, StoryField, is_one_of};
use super::value;
use crate::json::{JsonError, JsonNode};
use crate::model::Story;
use crate::printable;

/// One thing in a backlog that no story carries.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct LeftOut {
    pub kind: LeftOutKind,
    pub text: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<usize>,
}

/// What sort of thing was left out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum LeftOutKind {
    Task,
    Command,
    Status,
    Dependency,
    Priority,
    File,
    Heading,
    Text,
    /// A key or a column.
    Field,
}

impl LeftOutKind {
    pub fn plural(self) -> &'static str {
        match self {
            Self::Task => "tasks",
            Self::Command => "commands",
            Self::Status => "statuses",
            Self::Dependency => "dependencies",
            Self::Priority => "priorities",
            Self::File => "files",
            Self::Heading => "headings",
            Self::Text => "passages",
            Self::Field => "fields",
        }
    }
}

impl LeftOut {
    pub fn new(kind: LeftOutKind, text: &str) -> Self {
        Self {
            kind,
            text: printable::line(text, 200),
            line: None,
        }
    }

    #[must_use]
    pub fn on_line(self, line: usize) -> Self {
        Self {
            line: Some(line),
            ..self
        }
    }
}

impl fmt::Display for LeftOut {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = format!("{:?}", self.kind).to_lowercase();
        match self.line {
            Some(line) => write!(f, "{kind} on line {line}: {}", self.text),
            None => write!(f, "{kind}: {}", self.text),
        }
    }
}

/// The other lists of a JSON file, and its unknown status words.
pub fn in_json(root: JsonNode, shape: &PrdShape) -> Result<Vec<LeftOut>, JsonError> {
    let mut found = outside_of(&[shape.list], root);
    for item in shape.list.items() {
        found.extend(in_story(item)?);
    }
    Ok(found)
}

/// The tasks of a file that lie in none of the lists that were `read`.
pub fn outside_of(read: &[JsonNode], root: JsonNode) -> Vec<LeftOut> {
    let mut found = Vec::new();
    let starts: BTreeSet<usize> = read.iter().map(|list| list.span().start).collect();
    walk(root, "", &mut |node, path| {
        if starts.contains(&node.span().start) {
            return false;
        }
        let is_group = starts.range(node.span()).next().is_some();
        if is_story_like(node) && !is_group && path.ends_with("[]") {
            found.push(unread_task(node, path.trim_end_matches("[]")));
            return false;
        }
        true
    });
    found
}

fn unread_task(node: JsonNode, place: &str) -> LeftOut {
    let title = value::item(node).unwrap_or_default();
    let title = value::member(node, &["title", "name"]).unwrap_or(title.into());
    let text = format!("\"{}\", under `{place}`", printable::line(&title, 100));
    LeftOut::new(LeftOutKind::Task, &text)
}

pub fn in_story(object: JsonNode) -> Result<Vec<LeftOut>, JsonError> {
    let dialect = &mut PrdDialect::default();
    let fields = StoryMembers::of(object, dialect)?;
    let story = fields.story(dialect)?;
    let mut found = Vec::new();
    if let Some(word) = fields.status_word()
        && StatusMeaning::of(&word).is_none()
    {
        let text = format!("\"{word}\" of {}, which is {}", name(&story), story.status);
        found.push(LeftOut::new(LeftOutKind::Status, &text));
    }
    if story.status.is_open() && story.source.is_none() {
        for member in fields.unknown() {
            let is_subtask = is_one_of(&member.name(), SUBTASKS);
            walk(member.value, "", &mut |node, _| {
                let has = |key| value::member(node, &[key]).is_some();
                if !is_subtask && has("title") && has("status") {
                    found.push(unread_task(node, &member.name()));
                }
                true
            });
        }
    }
    if story.status.is_delivered() {
        found.extend(open_subtasks(&fields, &story));
    }
    Ok(found)
}

/// No agent is given a finished story, so the sub-tasks in it that say they are open reach none.
fn open_subtasks(fields: &StoryMembers, story: &Story) -> Option<LeftOut> {
    let dialect = &mut PrdDialect::default();
    let open_title = |node: JsonNode| {
        let members = StoryMembers::of(node, dialect).ok()?;
        members
            .get(StoryField::Status)
            .or(members.get(StoryField::Passes))?;
        let subtask = members.story(dialect).ok()?;
        let title = format!("\"{}\"", printable::line(&subtask.title, 40));
        subtask.status.is_open().then_some(title)
    };
    let lists = fields
        .unknown()
        .filter(|it| is_one_of(&it.name(), SUBTASKS));
    let titles: Vec<String> = lists
        .flat_map(|it| it.value.items())
        .filter_map(open_title)
        .collect();
    let text = format!(
        "{} is {}, but has {}: {}",
        name(story),
        story.status,
        printable::count(titles.len(), "open sub-task"),
        printable::some_of(&titles)
    );
    (!titles.is_empty()).then(|| LeftOut::new(LeftOutKind::Task, &text))
}

/// How the id of a story ends that has none of its own, where a link needs one during an import.
pub const MADE_UP_ID: &str = " of the file";

pub fn name(story: &Story) -> String {
    if story.id.is_empty() || story.id.ends_with(MADE_UP_ID) {
        format!("\"{}\"", printable::line(&story.title, 40))
    } else {
        printable::line(&story.id, 40)
    }
}

/// A title that was cut stands whole in the first line of the description.
pub fn whole_title(story: &Story) -> &str {
    if story.title.ends_with('…') {
        story.description.lines().next().unwrap_or_default()
    } else {
        &story.title
    }
}

/// Visits `node`, and what is inside it if `visit` returns true.
fn walk(node: JsonNode, path: &str, visit: &mut dyn FnMut(JsonNode, &str) -> bool) {
    if !visit(node, path) {
        return;
    }
    for item in node.items() {
        walk(item, &format!("{path}[]"), visit);
    }
    for member in node.members() {
        let inner = format!("{path}.{}", member.name());
        walk(member.value, inner.trim_start_matches('.'), visit);
    }
}

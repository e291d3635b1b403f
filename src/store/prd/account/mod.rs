//! Compares a whole input with the stories that were read from it, whichever reader made them.
//!
//! Every line or value is in a story, in the PRD's header, or named as left out. So is every command
//! that nothing runs, every stated order that no dependency keeps, and every sign that an open story
//! is finished.

mod commands;
mod links;
mod statements;
mod statuses;
mod words;

use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::Value;

use self::commands::UnrunCommands;
use self::links::DependencyGraph;
pub use self::links::MissingLink;
use self::statements::OrderStatement;
use self::words::KeptWords;
use super::command_text::{self, CommandFinder};
use super::left_out::{LeftOut, LeftOutKind, whole_title};
use super::spelling::{IMPORT_MARK, KeyMeaning, StatusMeaning, StoryField, is_one_of};
use super::story_names::StoryNames;
use super::{PrdHeader, value};
use crate::json::JsonNode;
use crate::model::Story;
use crate::printable;

/// Keys that say how to read the rest, and hold nothing for an agent.
const MARKER_KEYS: &[&str] = &[
    "$schema",
    "id",
    "parentId",
    "type",
    "issueType",
    "dependencyType",
    IMPORT_MARK,
];

/// What was read from an input, to which that input is then shown piece by piece.
pub struct InputAccount<'a> {
    stories: Vec<&'a Story>,
    names: StoryNames,
    kept: KeptWords,
    /// The lines that the reader left out. What stands under such a heading goes with it.
    named_lines: HashMap<usize, LeftOutKind>,
    named_fields: HashSet<&'a str>,
    commands: UnrunCommands,
    statements: Vec<OrderStatement>,
    left_out: Vec<LeftOut>,
    /// For each key whose values are lost, the ids of the objects that had one.
    lost_fields: BTreeMap<String, Vec<String>>,
}

/// What an input holds beyond its stories and what its reader named.
pub struct AccountFindings {
    pub left_out: Vec<LeftOut>,
    pub links: Vec<MissingLink>,
}

/// A line of a document.
pub struct InputLine<'a> {
    pub number: usize,
    pub text: &'a str,
    /// The parts of the text that say something, which a label or a mark does not.
    pub content: Vec<&'a str>,
}

impl<'a> InputAccount<'a> {
    /// Each story comes with the remarks that its agent is shown. `named` is what the reader left out.
    pub fn new(
        stories: Vec<(&'a Story, Vec<String>)>,
        header: &PrdHeader,
        named: &'a [LeftOut],
    ) -> Self {
        let fields = named.iter().filter(|it| it.kind == LeftOutKind::Field);
        let ids = stories.iter().map(|(story, _)| story.id.clone());
        let mut account = Self {
            stories: stories.iter().map(|(story, _)| *story).collect(),
            names: StoryNames::new(ids.collect()),
            kept: KeptWords::default(),
            named_lines: named
                .iter()
                .filter_map(|it| Some((it.line?, it.kind)))
                .collect(),
            named_fields: fields.map(|it| &*it.text).collect(),
            commands: UnrunCommands::default(),
            statements: Vec::new(),
            left_out: Vec::new(),
            lost_fields: BTreeMap::new(),
        };
        let shared = header.checks.as_deref().unwrap_or_default();
        for (at, (story, remarks)) in stories.iter().enumerate() {
            account.add_story(at, story, remarks, shared);
        }
        let above = [
            &header.description,
            &header.base_branch,
            &header.integration_branch,
        ];
        let named = named.iter().map(|it| &it.text);
        for text in above.into_iter().flatten().chain(shared).chain(named) {
            account.kept.add(text);
        }
        account
    }

    fn add_story(&mut self, at: usize, story: &Story, remarks: &[String], shared: &[String]) {
        self.kept.add(&format!("{} {}", story.id, story.title));
        self.keep(&serde_json::to_value(story).unwrap_or_default());
        for remark in remarks {
            self.kept.add(remark);
        }
        let texts: Vec<&str> = [whole_title(story), &story.description]
            .into_iter()
            .chain(story.acceptance_criteria.iter().map(String::as_str))
            .chain(remarks.iter().map(String::as_str))
            .collect();
        self.left_out.extend(statuses::in_doubt(story, remarks));
        self.commands.add_story(story, &texts, shared);
        if story.status.is_open() {
            for text in texts {
                self.add_statements(text, Some(at), story.source.is_none());
            }
        }
    }

    /// A list is kept as one text, since a reader may have cut it out of one.
    fn keep(&mut self, value: &Value) {
        match value {
            Value::String(text) => self.kept.add(text),
            Value::Array(items) => {
                let texts: Vec<&str> = items.iter().filter_map(Value::as_str).collect();
                self.kept.add(&texts.join("\n"));
            }
            Value::Object(members) => members.values().for_each(|it| self.keep(it)),
            _ => {}
        }
    }

    fn add_statements(&mut self, text: &str, owner: Option<usize>, may_be_certain: bool) {
        if statements::has_wording(text) {
            for mut statement in statements::find(text, owner, &self.names) {
                statement.is_certain &= may_be_certain;
                statement.is_likely &= may_be_certain;
                self.statements.push(statement);
            }
        }
    }

    /// Lost lines that follow each other are named by the first. `file` is one of a folder's.
    pub fn read_lines<'t>(
        &mut self,
        file: Option<&str>,
        lines: impl Iterator<Item = InputLine<'t>>,
    ) {
        let on_line = |kind, text: &str, number| match file {
            Some(file) => LeftOut::new(kind, &format!("{file}: {text}")).on_line(number),
            None => LeftOut::new(kind, text).on_line(number),
        };
        let mut finder = CommandFinder::default();
        let mut is_under_named = false;
        let mut follows_lost = false;
        let mut fence_line = 0;
        for line in lines {
            if !finder.is_in_code() {
                fence_line = line.number;
            }
            let is_named = self.named_lines.get(&line.number) == Some(&LeftOutKind::Heading);
            if is_named || (line.text.starts_with('#') && !finder.is_in_code()) {
                is_under_named = is_named;
            }
            let is_lost = !line.content.iter().all(|text| self.kept.has(text));
            let is_stray_task = file.is_none()
                && !self.named_lines.contains_key(&line.number)
                && self.names.begins_with_stray_id(line.text);
            if is_stray_task {
                let task = on_line(LeftOutKind::Task, line.text, line.number);
                self.left_out.push(task);
            } else if is_lost && !is_under_named && !follows_lost {
                let lost = on_line(LeftOutKind::Text, line.text, line.number);
                self.left_out.push(lost);
            }
            if line.text.contains(char::is_alphabetic) {
                follows_lost = is_lost && !is_under_named;
            }
            let is_kept = !is_lost && !is_under_named;
            for command in finder.read(line.text) {
                let left_out = on_line(LeftOutKind::Command, command, line.number);
                self.commands.add_mention(command, is_kept, left_out);
            }
            self.add_statements(line.text, None, !finder.is_in_code());
        }
        if finder.is_in_code() {
            let text = "a block of code that is never closed, so that no task after it is read";
            self.left_out
                .push(on_line(LeftOutKind::Text, text, fence_line));
        }
    }

    /// Reads every value in `node`.
    pub fn read_tree(&mut self, node: JsonNode) {
        self.visit(node, "", "");
    }

    fn visit(&mut self, node: JsonNode, path: &str, owner: &str) {
        if let Some(text) = node.scalar() {
            return self.read_value(path, &text, owner);
        }
        for item in node.items() {
            self.visit(item, path, owner);
        }
        let own_id = value::member(node, &["id"]);
        for member in node.members() {
            let name = member.name();
            let field = KeyMeaning::of(&name).map(|it| it.field);
            let is_marker = is_one_of(name.trim_start_matches('_'), MARKER_KEYS)
                || field.is_some_and(StoryField::is_mark);
            if !is_marker || member.value.scalar().is_none() {
                let path = format!("{path}.{name}");
                let owner = own_id.as_deref().unwrap_or(owner);
                self.visit(member.value, path.trim_start_matches('.'), owner);
            }
        }
    }

    /// Reads a value, which stands under the keys of `path` in the object or row with the id `owner`.
    pub fn read_value(&mut self, path: &str, text: &str, owner: &str) {
        let is_kept = self.kept.has(text) || is_mark(text);
        let story = self.names.position(owner);
        let is_from_outside = story.is_some_and(|at| self.stories[at].source.is_some());
        let commands = command_text::find_all(text);
        if !is_from_outside {
            for command in &commands {
                let text = format!("`{}`, under {path}", printable::line(command, 100));
                let left_out = LeftOut::new(LeftOutKind::Command, &text);
                self.commands.add_mention(command, is_kept, left_out);
            }
        }
        let is_named = !is_from_outside && commands == [text];
        if !is_kept && !is_named && !self.named_fields.contains(path) {
            let owners = self.lost_fields.entry(path.to_owned()).or_default();
            if !owner.is_empty() && owners.last().is_none_or(|last| last != owner) {
                owners.push(owner.to_owned());
            }
        }
        let is_link = |key| KeyMeaning::of(key).is_some_and(|it| it.field == StoryField::DependsOn);
        let key = path.rsplit('.').next().unwrap_or_default();
        if (!is_kept || statements::has_wording(key)) && !path.split('.').any(is_link) {
            // Another list of the file may use the same ids, so none of this is certain.
            self.add_statements(&format!("{key}: {text}"), story, false);
        }
    }

    pub fn finish(self) -> AccountFindings {
        let field = |(path, owners): (String, Vec<String>)| match &owners[..] {
            [] => LeftOut::new(LeftOutKind::Field, &path),
            [only] => LeftOut::new(LeftOutKind::Field, &format!("{path} of {only}")),
            [first, others @ ..] => {
                let text = format!("{path} of {first} and {} more", others.len());
                LeftOut::new(LeftOutKind::Field, &text)
            }
        };
        let fields = self.lost_fields.into_iter().map(field);
        let commands = self.commands.left_out();
        AccountFindings {
            left_out: commands.chain(self.left_out).chain(fields).collect(),
            links: DependencyGraph::new(self.stories).missing_links(self.statements),
        }
    }
}

/// Whether a value is only a status, a flag or a date.
fn is_mark(text: &str) -> bool {
    let is_status = text.len() < 30 && StatusMeaning::of(text).is_some();
    is_status || value::flag(text).is_ok() || value::is_time(text)
}

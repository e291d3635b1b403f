//! Stories from a file that is not the PRD: JSON, JSON Lines, YAML, Markdown or CSV.
//!
//! Each format only finds objects with keys and values. What those mean is left to the PRD's reader.
//! A reader names the tasks and headings that it passes over. The account then compares the whole input
//! with the result, and adds all else that is missing to [`ImportedFile::left_out`].

mod checks;
mod hierarchy;
mod input;
mod labels;
mod lists;
mod markdown;
mod marks;
mod numbering;
mod objects;
mod order;
mod phases;
mod plan;
mod recognition;
mod tables;
#[cfg(test)]
mod tests;
mod title_ids;
mod topics;
mod tracker;
mod translations;

use std::collections::{BTreeSet, HashSet};
use std::path::Path;

use serde_json::{Map, Value};

use self::hierarchy::TicketPosition;
use self::input::InputText;
use self::order::TaskOrder;
pub use self::plan::ImportPlan;
use super::account::{AccountFindings, InputAccount};
use super::dialect::PrdDialect;
use super::left_out::{self, LeftOut, LeftOutKind, MADE_UP_ID};
use super::read::StoryMembers;
use super::spelling::pattern;
use super::{PrdHeader, STORY_LIMIT, remarks};
use crate::error::{Error, ErrorKind, Result};
use crate::file;
use crate::json::{JsonDocument, JsonError, JsonNode};
use crate::model::Story;
use crate::printable;

/// The key under which an imported story keeps the phase or epic that it stood in.
const PART_OF: &str = "partOf";

/// The stories that were read from a file to import.
#[derive(Clone, Default)]
pub struct ImportedFile {
    pub stories: Vec<IncomingStory>,
    /// The file's own description and branch. Its checks are in each story.
    pub header: PrdHeader,
    /// What a person should know about how it was read.
    pub notes: Vec<String>,
    pub left_out: Vec<LeftOut>,
    /// Where it is, in a form that every clone of the repository shares.
    pub path: Option<String>,
    /// Whether people edit it by hand, and so may delete a task and leave the links to it.
    pub may_lack_tasks: bool,
}

/// A story as an imported file has it, before it gets its id in the PRD.
#[derive(Clone, Default)]
pub struct IncomingStory {
    /// Its id is what the rest of the file calls it, if anything.
    pub story: Story,
    /// Whether that id is worth keeping.
    pub has_own_id: bool,
    pub unknown: Map<String, Value>,
    /// Its Markdown heading or item as written. Release 0.1.0 took all of that for the title.
    heading: Option<String>,
    /// Whether it is a step of a plan or a tracker's ticket. Its links may then name what the file lacks,
    /// and a step follows the phase before it even under no phase's heading.
    is_from_excerpt: bool,
    /// Whether it has a key or a label such as "Depends on", even with nothing after it.
    states_dependencies: bool,
    /// Whether its reader took its checks from the lines as they were typed, which say more than its fields.
    has_read_checks: bool,
    /// Tasks of one phase share a number, and follow all tasks of the phase before.
    phase: usize,
    order: TaskOrder,
    position: TicketPosition,
}

impl From<Story> for IncomingStory {
    fn from(story: Story) -> Self {
        Self {
            has_own_id: !story.id.is_empty(),
            story,
            ..Self::default()
        }
    }
}

impl ImportedFile {
    /// The extension says which format it is, or else the text does. `list` chooses a list, a tag or a heading.
    pub fn read(bytes: Vec<u8>, path: &Path, list: Option<&str>) -> Result<Self> {
        let input = InputText::new(decode(bytes, path)?, path)?;
        let import = input.read(path, list)?;
        Ok(import.finish(|account| input.show_to(account)))
    }

    /// The files of one folder as one backlog, such as Backlog.md's tasks or BMAD's stories.
    pub fn read_all(files: Vec<(&Path, Vec<u8>)>) -> Result<Self> {
        let mut all = Self::default();
        let mut texts = Vec::new();
        for (path, bytes) in files {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let text = decode(bytes, path)?;
            match markdown::read_single_story(&text, path)? {
                Some(one) => {
                    all.stories.extend(one.stories);
                    all.left_out.extend(one.left_out);
                    texts.push((name, text));
                }
                None => {
                    let text = format!("{name}, which is not one task; import it by itself");
                    all.left_out.push(LeftOut::new(LeftOutKind::File, &text));
                }
            }
        }
        all.drop_copies();
        all.free_reused_ids();
        Ok(all.finish(|account| {
            for (name, text) in &texts {
                account.read_lines(Some(name), input::markdown_lines(text));
            }
        }))
    }

    /// In another tool's file, `agent` is a role such as "backend". It is kept as a remark unless the
    /// config has an agent of that name.
    pub fn keep_agents(&mut self, is_configured: impl Fn(&str) -> bool) {
        let mut roles = BTreeSet::new();
        for IncomingStory { story, unknown, .. } in &mut self.stories {
            if let Some(role) = story.agent.take_if(|name| !is_configured(name)) {
                unknown.insert("agentRole".into(), role.as_str().into());
                roles.insert(role);
            }
        }
        if !roles.is_empty() {
            let names = printable::some_of(&Vec::from_iter(roles));
            let note =
                format!("`[agents]` in the config lacks these, so they are only remarks: {names}");
            self.notes.push(note);
        }
    }

    /// Whether it is a plan with more text than its stories and the description took.
    pub fn is_partly_read_plan(&self) -> bool {
        let is_text = |it: &LeftOut| matches!(it.kind, LeftOutKind::Heading | LeftOutKind::Text);
        self.stories.iter().any(|it| it.heading.is_some()) && self.left_out.iter().any(is_text)
    }

    /// Tells each story's agent where in the repository the whole plan is.
    pub fn refer_to_plan(&mut self, path: &str) {
        for incoming in self
            .stories
            .iter_mut()
            .filter(|it| it.story.source.is_none())
        {
            incoming.unknown.insert("wholePlan".into(), path.into());
        }
        self.notes.push(format!(
            "each story names {path}, so that its agent can read what is left out"
        ));
    }

    /// A task's file may have been copied when it was renamed. The last copy counts.
    fn drop_copies(&mut self) {
        let mut seen = HashSet::new();
        self.stories.reverse();
        let is_copy = |it: &mut IncomingStory| {
            !seen.insert((
                it.story.id.clone(),
                it.story.title.clone(),
                it.story.acceptance_criteria.clone(),
            ))
        };
        for copy in self.stories.extract_if(.., is_copy) {
            let text = format!("{}, in a second file", left_out::name(&copy.story));
            self.left_out.push(LeftOut::new(LeftOutKind::Task, &text));
        }
        self.stories.reverse();
    }

    /// Backlog.md hands an id out again once its task is moved away, and so do people in a long YAML
    /// file. The last story keeps it.
    fn free_reused_ids(&mut self) {
        let mut seen = HashSet::new();
        let mut reused = Vec::new();
        for incoming in self.stories.iter_mut().rev() {
            if !seen.insert(incoming.story.id.clone()) && incoming.has_own_id {
                reused.push(std::mem::take(&mut incoming.story.id));
                incoming.has_own_id = false;
            }
        }
        if !reused.is_empty() {
            let ids = printable::some_of(&reused);
            let note = format!("where stories share an id, all but the last get a new one: {ids}");
            self.notes.push(note);
        }
    }

    /// Settles what depends on the whole file: references, epics and sub-tasks, the order and the checks.
    /// The account comes last, and `show_input` shows it what was read.
    fn finish(mut self, show_input: impl FnOnce(&mut InputAccount)) -> Self {
        tracker::mark_tickets(&mut self);
        order::resolve_references(&mut self.stories);
        hierarchy::flatten(&mut self);
        self.notes
            .extend(phases::read_from_stories(&mut self.stories));
        self.notes.extend(order::imply(&mut self.stories));
        self.stories.iter_mut().for_each(checks::add_stated);
        let stories = self.stories.iter().map(|it| (&it.story, it.remarks()));
        let mut account = InputAccount::new(stories.collect(), &self.header, &self.left_out);
        show_input(&mut account);
        let findings = account.finish();
        self.settle(findings);
        self.notes.extend(checks::notes(&self.stories));
        self.notes.extend(tracker::note_holds(&self.stories));
        self
    }

    /// Adds the dependencies that the text states beyond doubt, and names all other findings.
    fn settle(&mut self, findings: AccountFindings) {
        self.left_out.extend(findings.left_out);
        let mut added = Vec::new();
        for link in findings.links {
            if link.can_be_added {
                let id = self.stories[link.earlier].story.id.clone();
                let story = &mut self.stories[link.later].story;
                added.push(format!("{} on {id}", left_out::name(story)));
                story.depends_on.push(id);
            } else {
                self.left_out.push(link.left_out);
            }
        }
        if !added.is_empty() {
            let links = printable::some_of(&added);
            let note = format!("these dependencies were read from sentences: {links}");
            self.notes.push(note);
        }
    }
}

fn decode(bytes: Vec<u8>, path: &Path) -> Result<String> {
    if bytes.starts_with(b"PK\x03\x04") || bytes.starts_with(b"\xD0\xCF\x11\xE0") {
        return Err(unreadable(path, "an office document, not text"));
    }
    if bytes.starts_with(b"%PDF-") {
        return Err(unreadable(path, "a PDF, not text"));
    }
    if bytes.starts_with(b"SQLite format 3") {
        let error = unreadable(path, "an SQLite database");
        return Err(error.hint("for beads, run `bd export -o issues.jsonl`, and import that"));
    }
    let has_zeros = bytes.contains(&0);
    let (mut text, _) = match file::decode(bytes, path) {
        Err(_) if has_zeros => return Err(unreadable(path, "a binary file, not text")),
        decoded => decoded?,
    };
    if text.contains('\r') {
        text = text.replace("\r\n", "\n");
        text = text.replace('\r', "\n");
    }
    Ok(text)
}

fn unreadable(path: &Path, format: &str) -> Error {
    Error::new(ErrorKind::Input, format!("{} is {format}", path.display()))
        .hint("export it as CSV (UTF-8), Markdown, JSON or YAML, and import that")
}

/// The refusal for the first story past the limit, which is on `line`.
fn too_many(path: &Path, line: usize) -> Error {
    let message = format!(
        "{}:{line}: row 100,001 is over the limit of 100,000 stories",
        path.display()
    );
    Error::new(ErrorKind::Input, message).hint("export only the open work, and import that")
}

const _: () = assert!(STORY_LIMIT == 100_000, "`too_many` names the limit");

impl IncomingStory {
    fn read(object: JsonNode) -> Result<Self, JsonError> {
        let dialect = &mut PrdDialect::default();
        let fields = StoryMembers::of(object, dialect)?;
        Ok(Self {
            unknown: fields.unknown_values().collect(),
            position: TicketPosition::of(object),
            states_dependencies: fields.names_dependencies(),
            ..fields.story(dialect)?.into()
        })
    }

    /// Reads the keys and values that another format found on a line.
    fn of(object: Map<String, Value>, path: &Path, line: usize) -> Result<Self> {
        let text = Value::from(object).to_string();
        let incoming = JsonDocument::parse(&text).and_then(|document| Self::read(document.root()));
        incoming.map_err(|error| error.on_line(line, path))
    }

    /// Its id, which is made from its `position` in the file if it has none.
    fn linkable_id(&mut self, position: usize) -> String {
        if self.story.id.is_empty() {
            self.story.id = format!("task {position}{MADE_UP_ID}");
        }
        self.story.id.clone()
    }

    fn remarks(&self) -> Vec<String> {
        let members = self.unknown.iter();
        members.flat_map(|(key, it)| remarks::of(key, it)).collect()
    }

    fn describe(&mut self, paragraph: &str) {
        let description = &mut self.story.description;
        if !description.is_empty() {
            description.push_str("\n\n");
        }
        description.push_str(paragraph.trim());
    }
}

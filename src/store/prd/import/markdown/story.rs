//! One story in Markdown: a heading or a list item, and the labelled blocks below it.

use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::blocks::{BlockKind, MarkdownBlock};
use super::heading::TaskHeading;
use super::items;
use super::labels::{commands_in, label, without_bold};
use crate::error::Result;
use crate::printable;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::table::{self, TableRow};
use crate::store::prd::import::{IncomingStory, marks, progress, tracker};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::spelling::{KeyMeaning, StoryField, pattern};
use crate::store::prd::{command_text, value};

/// A line that starts a criterion of several lines, such as "AC1: …" or "Scenario: …".
static SCENARIO: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(AC[ #-]*\d|Scenario\b|Given\b)"));
static SCENARIO_STEP: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(When|Then|And|But|Or)\b"));
/// An item that is a step to take or a reference, and so no criterion.
static NOT_A_CRITERION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"^(Step \d|_?(Requirements?|Validates|Leverage|Reuses|Boundary|Prompt|Contracts):|_[^_]*[:：].*_$)",
    )
});

/// Whether it is more than one span in backticks, as "`make lint` for the style" is.
fn has_words_beside_code(block: &MarkdownBlock) -> bool {
    let ticks = block.text.matches('`').count();
    ticks > 2 || (ticks == 2 && !block.text.ends_with('`'))
}

/// Backlog.md numbers its criteria `#1`, `#2` and so on.
fn without_number(criterion: &str) -> &str {
    let numbered = criterion
        .strip_prefix('#')
        .and_then(|rest| rest.split_once(' '));
    match numbered {
        Some((number, text)) if number.parse::<u32>().is_ok() => text,
        _ => criterion,
    }
}

/// The ids in a phrase such as "US-001 (the schema) and `US-002`."
fn dependencies(text: &str) -> Vec<String> {
    if text.starts_with("None") {
        return Vec::new();
    }
    let remarks_cut = text
        .split('(')
        .map(|piece| piece.split_once(')').map_or(piece, |(_, after)| after));
    let phrase = without_bold(&remarks_cut.collect::<String>())
        .replace('`', "")
        .replace(" and ", ",");
    value::split_ids(phrase.trim_end_matches(['.', '_']))
}

/// A story from its heading or list item and the blocks below it. `group_status` is that of its phase.
pub fn read(
    blocks: &[MarkdownBlock],
    group_status: Option<&str>,
    path: &Path,
    left_out: &mut Vec<LeftOut>,
) -> Result<IncomingStory> {
    let head = &blocks[0];
    let in_list = matches!(head.kind, BlockKind::Item(_));
    let body = StoryBody::read(&blocks[1..], in_list);
    let has_box = matches!(head.kind, BlockKind::Item(Some(_)));
    // Under a task's own box, only its numbered sub-tasks say that it is done.
    let is_counted = !has_box || body.has_numbered_subtasks;
    let all_ticked = is_counted && !body.boxes.is_empty() && !body.boxes.contains(&false);

    let text = without_bold(&head.text).replace('\n', " ");
    let (heading, mark) = if in_list {
        let (heading, is_ticked) = marks::split_tick(&text);
        (heading, is_ticked.then_some("done"))
    } else {
        marks::split(&text)
    };
    let mut task = TaskHeading::parse(heading, in_list);
    // "1. ✅ Title" has its mark after the number.
    let unmarked = marks::split_tick(&task.text);
    let mark = mark.or(unmarked.1.then_some("done"));
    task.text = unmarked.0.to_owned();
    let open_boxes = body.boxes.iter().filter(|is_ticked| !**is_ticked).count();
    let is_mostly_open = body.has_numbered_subtasks && open_boxes * 2 > body.boxes.len();
    let mut object = body.into_object();
    // "Dependencies: axios" names a library.
    let stated = object
        .get(StoryField::DependsOn.name())
        .and_then(Value::as_array);
    let is_id = |it: &Value| it.as_str().is_some_and(|it| it.contains(char::is_numeric));
    let states_dependencies = stated.is_some_and(|ids| ids.is_empty() || ids.iter().any(is_id));
    task.add_to(&mut object);
    let is_done = |word: &&str| tracker::meaning(word).is_some_and(|it| it.status().is_delivered());
    let status = match head.kind {
        BlockKind::Item(Some(true)) if is_mostly_open => {
            Some("ticked, unlike most of its sub-tasks")
        }
        BlockKind::Item(Some(true)) => Some("done"),
        _ if head.box_status.is_some() => head.box_status,
        _ if mark.is_none() && marks::is_dropped(&task.text) => Some("skipped"),
        _ if mark.is_none() && !all_ticked && marks::is_postponed(&task.text) => Some("later"),
        BlockKind::Item(Some(false)) if !all_ticked => {
            mark.or(group_status.filter(|word| !is_done(word)))
        }
        _ => mark.or(all_ticked.then_some("done")).or(group_status),
    };
    if let Some(word) = status {
        object
            .entry(StoryField::Status.name())
            .or_insert(word.into());
    }
    let unread = tracker::settle(&mut object, None).into_iter();
    left_out.extend(unread.map(|it| it.on_line(head.line)));
    let incoming = IncomingStory::of(object, path, head.line)?;
    Ok(IncomingStory {
        has_own_id: incoming.has_own_id
            && (task.has_own_id || task.id.as_ref() != Some(&incoming.story.id)),
        heading: Some(text),
        has_read_checks: true,
        is_from_excerpt: task.is_numbered,
        states_dependencies,
        order: if head.is_optional {
            TaskOrder::Optional
        } else {
            task.order()
        },
        ..incoming
    })
}

/// A story whose fields are in the file's front matter.
pub fn task_file(
    front_matter: Map<String, Value>,
    blocks: &[MarkdownBlock],
    path: &Path,
    left_out: &mut Vec<LeftOut>,
) -> Result<IncomingStory> {
    let mut object = front_matter;
    object.retain(|_, value| !value.is_null() && value.as_array().is_none_or(|it| !it.is_empty()));
    for (key, value) in StoryBody::read(blocks, false).into_object() {
        let field = KeyMeaning::of(&key).map(|meaning| meaning.field);
        let same_field = |other: &String| KeyMeaning::of(other).map(|it| it.field) == field;
        match object.keys().find(|other| same_field(other)).cloned() {
            None => {
                object.insert(key, value);
            }
            Some(other) if field == Some(StoryField::Description) => {
                let both = [&object[&other], &value].map(|it| it.as_str().unwrap_or_default());
                object[&other] = both.join("\n\n").trim().into();
            }
            Some(_) => {}
        }
    }
    left_out.extend(tracker::settle(&mut object, None));
    IncomingStory::of(object, path, 1)
}

/// A table that has no statuses takes the one of its phase.
pub fn with_status_column(rows: &[TableRow], status: Option<&str>) -> Vec<TableRow> {
    let mut rows = rows.to_vec();
    let is_status = |cell: &String| {
        table::column(cell)
            .is_some_and(|it| matches!(it.field, StoryField::Status | StoryField::Passes))
    };
    if let Some(status) = status
        && let [header, body @ ..] = &mut rows[..]
        && !header.cells.iter().any(is_status)
    {
        header.cells.push(StoryField::Status.name().into());
        body.iter_mut()
            .for_each(|row| row.cells.push(status.into()));
    }
    rows
}

/// The unticked boxes inside a task that is ticked. No agent will see them.
pub fn open_subtasks(blocks: &[MarkdownBlock], task: &IncomingStory) -> Option<LeftOut> {
    let inside = blocks.iter().skip(1);
    let mut open = inside.filter(|block| matches!(block.kind, BlockKind::Item(Some(false))));
    if task.story.status.is_open() {
        return None;
    }
    let first = open.next()?;
    let others = match open.count() {
        0 => String::new(),
        count => format!(" and {count} more"),
    };
    let text = format!(
        "{}{others} (inside {}, which is {})",
        printable::line(&first.text, 100),
        left_out::name(&task.story),
        task.story.status
    );
    Some(LeftOut::new(LeftOutKind::Task, &text).on_line(first.line))
}

#[derive(Default)]
struct StoryBody {
    /// Whether the story is a list item, whose own items are its criteria.
    in_list: bool,
    object: Map<String, Value>,
    description: String,
    last_line: usize,
    /// The field that the next list belongs to, and whether it has had an item.
    open: Option<(StoryField, bool)>,
    boxes: Vec<bool>,
    has_numbered_subtasks: bool,
    /// The criteria whose boxes are ticked.
    ticked_items: Vec<String>,
    /// Whether the story lists its criteria under a label. Its other boxes are then sub-tasks.
    has_criteria_label: bool,
    /// The depth of the sub-task whose own items are being read.
    subtask_depth: Option<usize>,
    /// The same for a box that is a criterion.
    criterion_depth: Option<usize>,
}

impl StoryBody {
    fn read(blocks: &[MarkdownBlock], in_list: bool) -> Self {
        let is_label = |block| matches!(label(block), Some((StoryField::Criteria, "")));
        let mut body = Self {
            in_list,
            has_criteria_label: blocks.iter().any(is_label),
            ..Self::default()
        };
        for block in blocks {
            if !body.take_scenario(block) && !body.take_detail(block) && !body.take_subtask(block) {
                body.take(block);
            }
        }
        body
    }

    /// Joins "Given", "When" and "Then" lines into one criterion. Returns whether the block was one.
    fn take_scenario(&mut self, block: &MarkdownBlock) -> bool {
        if self.open.is_none() && block.text.starts_with("**Given**") {
            self.open = Some((StoryField::Criteria, true));
        }
        if !matches!(self.open, Some((StoryField::Criteria, _)))
            || matches!(block.kind, BlockKind::Code | BlockKind::Item(Some(_)))
        {
            return false;
        }
        let text = without_bold(&block.text).replace('\n', " ");
        let list = self.object.get_mut(StoryField::Criteria.name());
        let last = list.and_then(|list| list.as_array_mut()?.last_mut());
        match last {
            Some(Value::String(last))
                if SCENARIO.is_match(last)
                    && (SCENARIO_STEP.is_match(&text)
                        || (text.starts_with("Given") && !last.contains("Given"))) =>
            {
                *last += &format!(" {text}");
            }
            _ if SCENARIO.is_match(&text) => self.add(StoryField::Criteria, &text),
            _ => return false,
        }
        true
    }

    /// Adds a plain item that is nested in a box to the criterion that the box became. Returns whether it was one.
    fn take_detail(&mut self, block: &MarkdownBlock) -> bool {
        let is_nested = self
            .criterion_depth
            .is_some_and(|depth| block.depth > depth);
        let criteria = self.object.get_mut(StoryField::Criteria.name());
        match (
            &block.kind,
            criteria.and_then(|list| list.as_array_mut()?.last_mut()),
        ) {
            (BlockKind::Item(None), Some(Value::String(last)))
                if is_nested && label(block).is_none() =>
            {
                last.push_str(if last.ends_with(':') { " " } else { "; " });
                last.push_str(&block.text.replace('\n', " "));
                true
            }
            _ => {
                self.criterion_depth = None;
                false
            }
        }
    }

    /// Puts a sub-task in the description with its box, so that the agent sees what is done already.
    /// Returns whether the block was one, or was part of one.
    fn take_subtask(&mut self, block: &MarkdownBlock) -> bool {
        let BlockKind::Item(ticked) = block.kind else {
            return false;
        };
        let text = without_bold(&block.text);
        let is_nested = self.subtask_depth.is_some_and(|depth| block.depth > depth);
        let is_numbered = self.in_list && items::is_numbered(block);
        let is_subtask =
            self.open.is_none() && ticked.is_some() && (is_numbered || self.has_criteria_label);
        if !is_nested {
            self.subtask_depth = None;
            if !is_subtask && (self.open.is_some() || !NOT_A_CRITERION.is_match(&text)) {
                return false;
            }
            self.subtask_depth = Some(block.depth);
        }
        self.boxes
            .extend(ticked.filter(|_| !block.is_optional && block.box_status != Some("skipped")));
        self.has_numbered_subtasks |= is_numbered && ticked.is_some();
        let indent = block.depth.saturating_sub(1 + usize::from(self.in_list));
        self.describe(block, &block.as_item(indent));
        true
    }

    fn take(&mut self, block: &MarkdownBlock) {
        let in_criteria = matches!(
            (&block.kind, self.open),
            (BlockKind::Item(_), Some((StoryField::Criteria, _)))
        );
        let may_be_label = !in_criteria || block.text.starts_with("**");
        let label = if may_be_label { label(block) } else { None };
        // A second "Status:" belongs to a log or a review inside the story.
        let label =
            label.filter(|(field, _)| !self.object.get(field.name()).is_some_and(Value::is_string));
        // In a task's list, "State: the lamps" is one of its details.
        let is_detail = |word| {
            self.in_list && tracker::meaning(marks::leading_status(&without_bold(word))).is_none()
        };
        let label = label.filter(|&(field, rest)| field != StoryField::Status || !is_detail(rest));
        match (label, &block.kind, self.open) {
            (Some((StoryField::Description, rest)), ..) => self.describe(block, rest),
            (Some((field, "")), ..) => self.open = Some((field, false)),
            (Some((StoryField::Checks, _)), ..)
            | (None, BlockKind::Item(_) | BlockKind::Line, Some((StoryField::Checks, _)))
                if has_words_beside_code(block) =>
            {
                match &commands_in(block)[..] {
                    [] => self.add(StoryField::Criteria, &block.text),
                    commands => commands
                        .iter()
                        .for_each(|command| self.add(StoryField::Checks, command)),
                }
            }
            (Some((StoryField::DependsOn, rest)), ..) if rest.contains('(') => {
                self.describe(block, &block.text);
                self.add(StoryField::DependsOn, rest);
            }
            (Some((field, rest)), ..) => {
                self.open = None;
                self.add(field, rest);
            }
            (None, BlockKind::Item(ticked), open)
                if open.is_some()
                    || ticked.is_some()
                    || (self.in_list && !self.has_criteria_label) =>
            {
                self.boxes.extend(ticked);
                self.criterion_depth = (open.is_none() && !self.in_list).then_some(block.depth);
                if *ticked == Some(true) {
                    self.ticked_items
                        .push(without_number(&block.text).to_owned());
                }
                self.open = open.map(|(field, _)| (field, true));
                self.add(
                    open.map_or(StoryField::Criteria, |(field, _)| field),
                    &block.text.replace('\n', " "),
                );
            }
            (None, BlockKind::Line, Some((field, false))) => self.add(field, &block.text),
            (None, BlockKind::Code, Some((field, false))) => {
                for line in command_text::script_lines(&block.text) {
                    if !line.starts_with('#') {
                        self.add(field, &line);
                    }
                }
            }
            (None, BlockKind::Item(_), _) => self.describe(block, &block.as_item(block.depth - 1)),
            (None, BlockKind::Heading(_), _) => {
                self.describe(block, &format!("**{}**", without_bold(&block.text)))
            }
            (None, ..) => self.describe(block, &block.text),
        }
    }

    fn describe(&mut self, block: &MarkdownBlock, text: &str) {
        self.open = None;
        self.description += if block.line > self.last_line + 1 {
            "\n\n"
        } else {
            "\n"
        };
        self.description += text;
        self.last_line = block.line + block.text.matches('\n').count();
    }

    fn add(&mut self, field: StoryField, text: &str) {
        let unquoted = text.trim_matches('`');
        let items = match field {
            StoryField::Criteria => vec![without_number(text).to_owned()],
            StoryField::Checks => vec![text.split('`').nth(1).unwrap_or(text).to_owned()],
            StoryField::DependsOn => dependencies(text),
            _ => {
                self.open = None;
                let text = without_bold(unquoted);
                let text = match field {
                    StoryField::Status => marks::leading_status(&text),
                    _ => &text,
                };
                self.object.insert(field.name().into(), text.into());
                return;
            }
        };
        if let Value::Array(list) = self
            .object
            .entry(field.name())
            .or_insert(Value::Array(Vec::new()))
        {
            list.extend(items.into_iter().map(Value::from));
        }
    }

    fn into_object(mut self) -> Map<String, Value> {
        if !self.ticked_items.is_empty() && self.boxes.contains(&false) {
            self.object
                .insert(progress::ALREADY_DONE.into(), self.ticked_items.into());
        }
        self.object.insert(
            StoryField::Description.name().into(),
            self.description.trim().into(),
        );
        self.object
    }
}

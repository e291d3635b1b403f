//! The blocks below a story's heading or list item, sorted into its fields by their labels.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::blocks::{BlockKind, MarkdownBlock};
use super::field_labels::{commands_in, label, without_bold};
use super::items;
use crate::store::prd::import::objects::progress;
use crate::store::prd::import::{marks, tracker};
use crate::store::prd::spelling::{StoryField, pattern};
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
    if ["None", "无", "無", "なし", "없음"]
        .iter()
        .any(|word| text.starts_with(word))
    {
        return Vec::new();
    }
    let remarks_cut = text.split(['(', '（']).map(|piece| {
        piece
            .split_once([')', '）'])
            .map_or(piece, |(_, after)| after)
    });
    let phrase = without_bold(&remarks_cut.collect::<String>())
        .replace('`', "")
        .replace(" and ", ",")
        .replace(['、', '，'], ",");
    value::split_ids(phrase.trim_end_matches(['.', '_']))
}

/// Whether the first status stands under a heading, and another one says something else.
fn has_parts_with_statuses(blocks: &[MarkdownBlock]) -> bool {
    let status = |block| label(block).filter(|(field, _)| *field == StoryField::Status);
    let is_heading = |it: &MarkdownBlock| matches!(it.kind, BlockKind::Heading(_));
    let Some(first) = blocks.iter().position(|it| status(it).is_some()) else {
        return false;
    };
    let words = blocks.iter().filter_map(status).map(|(_, word)| word);
    let mut meanings =
        words.map(|word| tracker::meaning(marks::leading_status(&without_bold(word))));
    let own = meanings.next();
    !is_heading(&blocks[first])
        && blocks[..first].iter().any(is_heading)
        && meanings.any(|other| Some(other) != own)
}

/// The fields that have been read so far.
#[derive(Default)]
pub struct StoryBody {
    /// Whether the story is a list item, whose own items are its criteria.
    in_list: bool,
    object: Map<String, Value>,
    description: String,
    last_line: usize,
    /// The field that the next list belongs to, and whether it has had an item.
    open: Option<(StoryField, bool)>,
    boxes: Vec<bool>,
    /// Those of them that are sub-tasks, and no criteria.
    subtask_boxes: Vec<bool>,
    pub has_numbered_subtasks: bool,
    /// The criteria whose boxes are ticked.
    ticked_items: Vec<String>,
    /// Whether the story lists its criteria under a label. Its other boxes are then sub-tasks.
    has_criteria_label: bool,
    /// Whether no "Status:" is its own, since each is that of a part under a heading.
    has_parts_with_statuses: bool,
    /// The depth of the sub-task whose own items are being read.
    subtask_depth: Option<usize>,
    /// The same for a box that is a criterion.
    criterion_depth: Option<usize>,
}

impl StoryBody {
    pub fn read(blocks: &[MarkdownBlock], in_list: bool) -> Self {
        let is_label = |block| matches!(label(block), Some((StoryField::Criteria, "")));
        let mut body = Self {
            in_list,
            has_criteria_label: blocks.iter().any(is_label),
            has_parts_with_statuses: has_parts_with_statuses(blocks),
            ..Self::default()
        };
        for block in blocks {
            if !body.take_scenario(block) && !body.take_detail(block) && !body.take_subtask(block) {
                body.take(block);
            }
        }
        body
    }

    /// How many of its boxes that are not optional are ticked, and how many there are.
    pub fn ticks(&self) -> (usize, usize) {
        (
            self.boxes.iter().filter(|is_ticked| **is_ticked).count(),
            self.boxes.len(),
        )
    }

    /// Whether all of its several sub-tasks are ticked, and some criterion is not.
    pub fn lacks_only_criteria(&self) -> bool {
        self.subtask_boxes.len() > 1
            && !self.subtask_boxes.contains(&false)
            && self.boxes.contains(&false)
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
        let required = ticked.filter(|_| !block.is_optional && block.box_status != Some("skipped"));
        self.boxes.extend(required);
        self.subtask_boxes.extend(required);
        self.has_numbered_subtasks |= is_numbered && ticked.is_some();
        let indent = block.depth.saturating_sub(1 + usize::from(self.in_list));
        self.describe(block, &block.as_item(indent));
        true
    }

    /// The label of `block`, unless its words are just text where they stand.
    fn own_label<'a>(&self, block: &'a MarkdownBlock) -> Option<(StoryField, &'a str)> {
        let is_item = matches!(block.kind, BlockKind::Item(_));
        let is_criterion = is_item && matches!(self.open, Some((StoryField::Criteria, _)));
        let (field, rest) = label(block)?;
        // A second "Status:" belongs to a log or a review inside the story.
        let is_repeated = self.object.get(field.name()).is_some_and(Value::is_string);
        // In a task's list, "State: the lamps" is one of its details.
        let is_detail =
            self.in_list && tracker::meaning(marks::leading_status(&without_bold(rest))).is_none();
        let is_other_status =
            field == StoryField::Status && (is_detail || self.has_parts_with_statuses);
        let is_text =
            (is_criterion && !block.text.starts_with("**")) || is_repeated || is_other_status;
        (!is_text).then_some((field, rest))
    }

    fn take(&mut self, block: &MarkdownBlock) {
        match (self.own_label(block), &block.kind, self.open) {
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
                    match field {
                        _ if line.starts_with('#') => {}
                        StoryField::Checks if !line.contains('`') => {
                            self.add(field, &format!("`{line}`"))
                        }
                        _ => self.add(field, &line),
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
        let command = text.split('`').nth(1).unwrap_or(text);
        let is_unfit = command_text::is_unfit_to_run(command)
            || (!text.contains('`') && value::is_sentence(text));
        if field == StoryField::Checks && is_unfit {
            return self.add(StoryField::Criteria, text);
        }
        let items = match field {
            StoryField::Criteria => vec![without_number(text).to_owned()],
            StoryField::Checks => vec![command.trim_start_matches("$ ").to_owned()],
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

    pub fn into_object(mut self) -> Map<String, Value> {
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

//! What a story's heading or list item says beside its title: an id, marks and dependencies.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use crate::printable;
use crate::store::prd::import::marks;
use crate::store::prd::import::numbering::{Numbering, PartKind};
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::spelling::{StoryField, pattern};

/// A task of a plan is often a whole paragraph. Its title, which becomes a commit's subject, is cut here.
const TITLE_LENGTH: usize = 100;

/// `[P]` and `(P)` mark a task that may run beside its neighbours, and `[US1]` its user story.
static MARK: LazyLock<Regex> = LazyLock::new(|| pattern(r"^\[(P|US\d[\d/,+US]*)\]\s*|\(P\)\s*"));
/// "Title (id: lamp-base)" and "Title <!-- id: 4 -->".
static STATED_ID: LazyLock<Regex> =
    LazyLock::new(|| pattern(r" +(?:\(|<!-- *)(?i:id): *`?([A-Za-z0-9._-]+)`? *(?:\)|-->)"));
static DEPENDS: LazyLock<Regex> = LazyLock::new(|| {
    let id = r"T?\d+(?:\.\d+)*[a-z]?";
    pattern(&format!(
        r"(?i:depends on|blocked by|\(after):? +(?:tasks? )?({id}(?:(?:,? and |, *| *[-–&+] *){id})*)\b"
    ))
});
static ID_RANGE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"T(\d{1,6}) *[-–] *T?(\d{1,6})\b|T?\d+(?:\.\d+)*[a-z]?\b"));

/// A heading or list item, taken apart.
#[derive(Default)]
pub struct TaskHeading {
    pub id: Option<String>,
    /// Whether the id is worth keeping, which "Task 1" is not.
    pub has_own_id: bool,
    pub text: String,
    /// The status that a mark such as "(done)" stands for.
    pub mark: Option<String>,
    /// Whether its id is a place in a plan, such as `T004` or "Step 2", and not only a name.
    pub is_numbered: bool,
    is_parallel: bool,
}

impl TaskHeading {
    pub fn parse(heading: &str, is_item: bool) -> Self {
        // In a list item, which is often a sentence, a word is a mark only beside a tick.
        let (text, mark) = match marks::split_tick(heading) {
            (text, is_ticked) if is_item && !heading.contains('✅') => {
                (text, is_ticked.then_some("done"))
            }
            _ => marks::split(heading),
        };
        let mut task = Self::split_at_number(&STATED_ID.replace(text, ""), is_item);
        if let Some(found) = STATED_ID.captures(text) {
            task.id = Some(found[1].to_owned());
            task.has_own_id = true;
        }
        // "1. ✅ Title" has its mark after the number.
        let (text, is_ticked) = marks::split_tick(&task.text);
        Self {
            mark: mark.or(is_ticked.then_some("done")).map(String::from),
            text: text.to_owned(),
            ..task
        }
    }

    fn split_at_number(heading: &str, is_item: bool) -> Self {
        let numbering = if is_item {
            Numbering::of(heading)
        } else {
            Numbering::of_heading(heading)
        };
        let Some(numbering) = numbering.filter(|it| it.kind != PartKind::Counted) else {
            return Self {
                text: heading.to_owned(),
                ..Self::default()
            };
        };
        // "Day 2 retention" is a title that only begins like a phase.
        let is_whole =
            numbering.rest.is_empty() || (!numbering.is_set_off && !numbering.has_own_id());
        let mut text = if is_whole { heading } else { &numbering.rest };
        let mut is_parallel = false;
        while let Some(mark) = MARK
            .find(text)
            .filter(|it| it.start() == 0 && it.end() < text.len())
        {
            is_parallel |= mark.as_str().contains('P');
            text = text[mark.end()..].trim_start_matches([':', ' ']);
        }
        let unmarked = text.strip_suffix(" (P)").or(text.strip_suffix(" [P]"));
        Self {
            id: Some(numbering.id().to_owned()),
            has_own_id: numbering.has_own_id(),
            text: unmarked.unwrap_or(text).to_owned(),
            is_numbered: numbering.is_place(),
            is_parallel: is_parallel || unmarked.is_some(),
            mark: None,
        }
    }

    pub fn order(&self) -> TaskOrder {
        if self.is_numbered && !self.is_parallel {
            TaskOrder::InTurn
        } else {
            TaskOrder::Free
        }
    }

    /// Adds the id, the title and the dependencies to the fields that the story's body gave.
    pub fn add_to(&self, object: &mut Map<String, Value>) {
        if let Some(id) = &self.id {
            object
                .entry(StoryField::Id.name())
                .or_insert(id.as_str().into());
        }
        let mut title = self.text.clone();
        if self.is_numbered {
            let dependencies = self.dependencies();
            if !dependencies.is_empty() {
                let list = object.entry(StoryField::DependsOn.name());
                if let Value::Array(list) = list.or_insert(Value::Array(Vec::new())) {
                    list.extend(dependencies.into_iter().map(Value::from));
                }
            }
            if let Some((start, last)) = title.rsplit_once(" (")
                && last.ends_with(')')
                && DEPENDS
                    .find(last)
                    .is_some_and(|it| it.len() + 1 == last.len())
            {
                title = start.to_owned();
            }
        }
        if title.chars().count() > TITLE_LENGTH {
            let description = &mut object[StoryField::Description.name()];
            let rest = description.as_str().unwrap_or_default();
            *description = format!("{title}\n\n{rest}").trim_end().into();
            title = printable::line(&title, TITLE_LENGTH);
        }
        object.insert(StoryField::Title.name().into(), title.into());
    }

    /// The ids in a phrase such as "depends on T002 and T004-T006".
    fn dependencies(&self) -> Vec<String> {
        let lists = DEPENDS.captures_iter(&self.text).filter_map(|it| it.get(1));
        let mut ids = Vec::new();
        for found in lists.flat_map(|list| ID_RANGE.captures_iter(list.as_str())) {
            let number = |group: usize| found.get(group)?.as_str().parse::<u32>().ok();
            match (number(1), number(2)) {
                (Some(first), Some(last)) => {
                    let width = found[1].len();
                    ids.extend((first..=last).take(200).map(|it| format!("T{it:0width$}")));
                }
                _ => ids.push(found[0].to_owned()),
            }
        }
        ids
    }
}

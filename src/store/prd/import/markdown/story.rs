//! One story in Markdown: a heading or a list item, and the labelled blocks below it.

use std::path::Path;

use serde_json::{Map, Value};

use super::blocks::{BlockKind, MarkdownBlock};
use super::body::StoryBody;
use super::field_labels::without_bold;
use super::heading::TaskHeading;
use crate::error::Result;
use crate::printable;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::tables::{self, TableRow};
use crate::store::prd::import::{IncomingStory, marks, tracker};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::spelling::{KeyMeaning, StoryField};

/// A story from its heading or list item and the blocks below it. `group_status` is that of its phase.
pub fn read(
    blocks: &[MarkdownBlock],
    group_status: Option<&str>,
    path: &Path,
    left_out: &mut Vec<LeftOut>,
) -> Result<IncomingStory> {
    let head = &blocks[0];
    let is_item = matches!(head.kind, BlockKind::Item(_));
    let text = without_bold(&head.text).replace('\n', " ");
    let task = TaskHeading::parse(&text, is_item);
    let body = StoryBody::read(&blocks[1..], is_item);
    let status = marked_status(head, &task, &body, group_status);

    let doubt = doubt_on_status(head, &body).filter(|_| status.is_none());
    let mut object = body.into_object();
    let states_dependencies = states_dependencies(&object);
    task.add_to(&mut object);
    let labelled = object
        .get(StoryField::Status.name())
        .and_then(Value::as_str);
    let has_status_label = labelled.is_some();
    // A label counts for more than a mark, unless its words are unknown.
    if let Some(word) = status.filter(|_| labelled.and_then(tracker::meaning).is_none()) {
        object.insert(StoryField::Status.name().into(), word.into());
    }
    let unread = tracker::settle(&mut object, None).into_iter();
    left_out.extend(unread.map(|it| it.on_line(head.line)));

    let mut incoming = IncomingStory::of(object, path, head.line)?;
    if let Some(reason) = doubt.filter(|_| !has_status_label) {
        tracker::hold(&mut incoming.story, reason.into());
    }
    let is_only_place = !task.has_own_id && task.id.as_ref() == Some(&incoming.story.id);
    Ok(IncomingStory {
        has_own_id: incoming.has_own_id && !is_only_place,
        is_from_excerpt: task.is_numbered,
        order: if head.is_optional {
            TaskOrder::Optional
        } else {
            task.order()
        },
        heading: Some(text),
        has_read_checks: true,
        states_dependencies,
        ..incoming
    })
}

/// The status that a story's box, the marks in its title, the boxes under it or its group give it.
fn marked_status(
    head: &MarkdownBlock,
    task: &TaskHeading,
    body: &StoryBody,
    group: Option<&str>,
) -> Option<String> {
    let own_box = match head.kind {
        BlockKind::Item(is_ticked) => is_ticked,
        _ => None,
    };
    // Under a task's own box, only its numbered sub-tasks say how far it is.
    let (ticked, boxes) = if own_box.is_none() || body.has_numbered_subtasks {
        body.ticks()
    } else {
        (0, 0)
    };
    let word = match (own_box, head.box_status.or(task.mark.as_deref())) {
        (Some(true), _) if is_ticked_too_soon(head, body) => return None,
        (Some(true), _) => "done",
        (_, Some(mark)) => mark,
        _ if marks::is_dropped(&task.text) => "skipped",
        _ if boxes > 0 && ticked == boxes => "done",
        _ if marks::is_postponed(&task.text) => "later",
        _ if marks::is_blocked(&task.text) => "blocked",
        (Some(false), _) => group.filter(|word| !tracker::says_done(word))?,
        (None, _) => group?,
    };
    Some(word.to_owned())
}

/// Why its boxes do not tell whether the story is finished, if they do not.
fn doubt_on_status(head: &MarkdownBlock, body: &StoryBody) -> Option<&'static str> {
    if is_ticked_too_soon(head, body) {
        Some("its box is ticked, and most of its sub-tasks are not")
    } else if body.lacks_only_criteria() {
        Some("its sub-tasks are ticked, and its criteria are not")
    } else {
        None
    }
}

fn is_ticked_too_soon(head: &MarkdownBlock, body: &StoryBody) -> bool {
    let (ticked, boxes) = body.ticks();
    matches!(head.kind, BlockKind::Item(Some(true)))
        && body.has_numbered_subtasks
        && ticked * 2 < boxes
}

/// "Dependencies: axios" names a library, and says nothing of the order.
fn states_dependencies(object: &Map<String, Value>) -> bool {
    let stated = object
        .get(StoryField::DependsOn.name())
        .and_then(Value::as_array);
    let is_id = |it: &Value| it.as_str().is_some_and(|it| it.contains(char::is_numeric));
    stated.is_some_and(|ids| ids.is_empty() || ids.iter().any(is_id))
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
        tables::column(cell)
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

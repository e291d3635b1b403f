//! The list items and tables of a document that may be its tasks.

use super::blocks::{BlockKind, MarkdownBlock};
use super::field_labels::{label, without_bold};
use super::outline::{Outline, Section};
use super::spans::{self, BlockSpan};
use crate::store::prd::import::numbering::{Numbering, PartKind};
use crate::store::prd::import::topics::Topic;
use crate::store::prd::import::{marks, tables, tracker};
use crate::store::prd::spelling::{LISTS, StatusMeaning, StoryField, is_one_of};

/// Whether a heading is no more than the name of a list of tasks.
pub fn is_list_heading(text: &str) -> bool {
    let name = text.trim_matches(|c: char| !c.is_alphabetic());
    is_one_of(name, LISTS) || is_one_of(name, &["backlog", "todo", "todos"])
}

/// The outermost items in `outer` that have a box.
pub fn boxes(outline: &Outline, outer: &BlockSpan) -> Vec<BlockSpan> {
    matching(outline.blocks, outer, has_box)
}

/// Those of them that no heading or label inside `outer` rules out.
pub fn work_boxes(outline: &Outline, outer: &Section) -> Vec<BlockSpan> {
    let mut boxes = boxes(outline, &outer.span);
    // A legend explains the marks with boxes such as "Done" and "To do".
    let is_legend = |it: &BlockSpan| {
        let meaning = tracker::meaning(&outline.blocks[it.start].text);
        meaning.is_some_and(|it| it != StatusMeaning::Waiting)
            && !outline.above(it.start).any(|it| it.numbering.is_some())
    };
    boxes.retain(|it| !outline.topic_at(it.start, outer).rules_out_work() && !is_legend(it));
    boxes
}

/// The boxes under headings such as "Deliverables", which are the work where nothing else is. Criteria and
/// questions never are.
pub fn last_boxes(outline: &Outline, outer: &Section) -> Vec<BlockSpan> {
    let is_never_work = |at: usize| {
        let block = &outline.blocks[at];
        let name = block.text.to_lowercase();
        matches!(label(block), Some((StoryField::Criteria, _)))
            || ["question", "metric", "decision"]
                .iter()
                .any(|word| name.contains(word))
    };
    let mut boxes = boxes(outline, &outer.span);
    boxes.retain(|it| {
        let headings = outline.above(it.start).filter(|it| it.index > outer.index);
        !headings
            .map(|it| it.span.start)
            .chain(outline.lead_ins(it.start))
            .any(is_never_work)
    });
    boxes
}

/// The boxes with a number such as `T004`, wherever they stand, and the work in the same lists.
pub fn lettered_boxes(outline: &Outline, outer: &Section) -> Vec<BlockSpan> {
    let is_lettered = |block: &MarkdownBlock| {
        has_box(block) && numbering(block).is_some_and(|it| it.is_lettered())
    };
    let lettered = matching(outline.blocks, &outer.span, is_lettered);
    let boxes = work_boxes(outline, outer);
    let has_lettered = |span: &BlockSpan| !spans::within(&lettered, span).is_empty();
    let lists = boxes.chunk_by(|one, next| one.end == next.start);
    let mixed = lists.filter(|list| list.iter().any(has_lettered)).flatten();
    let others: Vec<BlockSpan> = mixed.filter(|it| !has_lettered(it)).cloned().collect();
    spans::outermost([lettered, others].concat())
}

/// Whether a task begins with an id or a number of its own. "Step 2" is a step of some other task.
pub fn is_numbered(block: &MarkdownBlock) -> bool {
    numbering(block).is_some_and(|it| it.is_work_id() || it.kind == PartKind::Number)
}

/// The outermost items between a section's heading and the next one, apart from those under a label
/// that rules them out. Where some are numbered, the others are remarks.
pub fn listed(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    let blocks = outline.blocks;
    let first_heading = outline.inside(section).iter().find(|it| it.is_heading());
    let end = first_heading.map_or(section.span.end, |it| it.span.start);
    let is_item = |block: &MarkdownBlock| matches!(block.kind, BlockKind::Item(_));
    let mut items = matching(blocks, &(section.body_start()..end), is_item);
    items.retain(|it| outline.topic_at(it.start, section).may_hold_plan());
    if items.iter().any(|it| blocks[it.start].is_ordered) {
        items.retain(|it| blocks[it.start].is_ordered);
    }
    items
}

/// The `stories`, if there are any, with the plain items of lists such as "Known issues" beside them.
pub fn with_plain_lists(
    outline: &Outline,
    outer: &Section,
    stories: &[BlockSpan],
) -> Vec<BlockSpan> {
    let is_plain_list = |it: &&Section| {
        let names_open_work = is_one_of(
            it.title.trim_end_matches(marks::is_decoration),
            &[
                "known issues",
                "bugs",
                "backlog",
                "todo",
                "in progress",
                "doing",
                "up next",
                "planned",
                "remaining",
            ],
        );
        names_open_work && !stories.is_empty() && spans::within(stories, &it.span).is_empty()
    };
    let lists = outline.children(outer).filter(is_plain_list);
    // "None so far" is no task.
    let is_task = |it: &BlockSpan| outline.blocks[it.start].text.split(' ').count() > 3;
    let plain = lists.flat_map(|it| listed(outline, it)).filter(is_task);
    spans::outermost(stories.iter().cloned().chain(plain))
}

/// The tables in `outer` whose rows are tasks. Each is one block.
pub fn task_tables(outline: &Outline, outer: &Section) -> Vec<BlockSpan> {
    let holds_tasks = |&at: &usize| {
        let BlockKind::Table(rows) = &outline.blocks[at].kind else {
            return false;
        };
        let topic = outline.topic_at(at, outer);
        let is_task_table = rows.first().is_some_and(|header| header.heads_stories());
        is_task_table && !topic.rules_out_work() && topic != Topic::Design
    };
    let tables = outer.span.clone().filter(holds_tasks);
    tables.map(|at| at..at + 1).collect()
}

fn has_id_column(table: &MarkdownBlock) -> bool {
    has_column(table, |cell| {
        tables::column(cell).is_some_and(|it| it.field == StoryField::Id)
    })
}

/// Whether a table's header says that its rows are tasks, and not files or features.
pub fn names_tasks(table: &MarkdownBlock) -> bool {
    has_id_column(table) || has_column(table, |cell| is_one_of(cell, &["task", "story", "title"]))
}

fn has_column(table: &MarkdownBlock, wanted: impl Fn(&str) -> bool) -> bool {
    matches!(&table.kind, BlockKind::Table(rows) if rows.iter().take(1).flat_map(|header| &header.cells).any(|it| wanted(it)))
}

fn has_box(block: &MarkdownBlock) -> bool {
    matches!(block.kind, BlockKind::Item(Some(_)))
}

fn numbering(block: &MarkdownBlock) -> Option<Numbering> {
    Numbering::of(without_bold(&block.text).trim_start_matches('~'))
}

/// The outermost list items in `outer` that are `wanted`, each with what is nested in it.
fn matching(
    blocks: &[MarkdownBlock],
    outer: &BlockSpan,
    wanted: impl Fn(&MarkdownBlock) -> bool,
) -> Vec<BlockSpan> {
    let mut spans: Vec<BlockSpan> = Vec::new();
    for at in outer.clone() {
        let block = &blocks[at];
        let is_item = matches!(block.kind, BlockKind::Item(_));
        let is_nested_in = |span: &&mut BlockSpan| {
            span.end == at && block.depth >= blocks[span.start].depth + usize::from(is_item)
        };
        if let Some(open) = spans.last_mut().filter(is_nested_in) {
            open.end += 1;
        } else if wanted(block) {
            spans.push(at..at + 1);
        }
    }
    spans
}

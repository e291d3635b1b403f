//! The stories of one phase: its tasks, its steps or its boxes, or else the phase as a whole.
//!
//! A phase is divided only if its parts hold most of its text, or if the rest fits in the context that
//! each part is given. So whichever level is read, the agent is told all of it.

use super::numbering::PartKind;
use super::outline::{Outline, Section};
use super::spans::{self, BlockSpan};
use super::topics::Topic;
use super::{headed, items};

/// How much of a group's own text goes with each of its stories, in bytes.
pub const CONTEXT_SIZE: usize = 2000;

pub fn stories_of(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    if matches!(section.kind(), Some(PartKind::Task | PartKind::Step)) {
        return vec![section.span.clone()];
    }
    let ways = [marked_tasks, numbered_parts, unnumbered_tasks];
    let mut divisions = ways.iter().map(|divide| divide(outline, section));
    let found = divisions.find(|parts| !parts.is_empty());
    found.unwrap_or_else(|| vec![section.span.clone()])
}

/// The parts whose ids would be lost in a phase that stays whole.
fn marked_tasks(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    let has_phases = outline
        .inside(section)
        .iter()
        .any(|it| it.is_heading() && it.is_phase());
    if has_phases {
        return Vec::new();
    }
    let stories = headed::with_ids(outline, section);
    if !stories.is_empty() {
        return stories.iter().map(|it| it.span.clone()).collect();
    }
    let boxes = items::work_boxes(outline, section);
    let numbered = boxes
        .iter()
        .filter(|it| items::is_numbered(&outline.blocks[it.start]));
    if numbered.count() * 2 > boxes.len() {
        return boxes;
    }
    let has_parts = outline.inside(section).iter().any(|it| it.kind().is_some());
    if has_parts || !boxes.is_empty() {
        return Vec::new();
    }
    items::task_tables(outline, section)
}

/// The sections such as "2.1" or "Step 3", each divided in its turn, and the boxes between them.
fn numbered_parts(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    let is_part = |it: &Section| {
        let is_numbered = it.kind().is_some_and(|kind| kind != PartKind::Counted);
        is_numbered && !outline.topic_at(it.span.start, section).rules_out_work()
    };
    let parts = outline.outermost(section, is_part);
    let is_dotted = |it: &&Section| {
        it.numbering
            .as_ref()
            .is_some_and(|it| it.number.contains('.'))
    };
    let is_list = |it: &&Section| it.kind() == Some(PartKind::Number) && !is_dotted(it);
    let is_detail = |it: &&Section| is_list(it) || !it.is_heading();
    let has_own_criteria = |it: &&Section| headed::has_criteria(outline, it);
    // "1. `lamp.rs`" is one of the files that a phase with criteria changes.
    let are_details = parts.iter().all(is_detail) && !parts.iter().any(has_own_criteria);
    // "2.1 Files" and "2.2 Tasks" number the phase's text, and not its work.
    let is_contents = parts.iter().any(|it| {
        items::is_list_heading(&it.title) || it.topic == Topic::Work && has_parts(outline, it)
    });
    if (are_details && headed::has_criteria(outline, section)) || is_contents {
        return Vec::new();
    }
    let whole: Vec<BlockSpan> = parts.iter().map(|it| it.span.clone()).collect();
    let mut between = items::work_boxes(outline, section);
    between.retain(|it| !spans::contains(&whole, it.start) && is_new_work(outline, it, section));
    let has_phases = parts.iter().any(|it| it.is_phase() && it.is_heading());
    if parts.is_empty()
        || !(has_phases || covers(outline, section, &[&whole[..], &between].concat()))
    {
        return Vec::new();
    }
    let stories = parts.iter().flat_map(|part| stories_of(outline, part));
    spans::outermost(stories.chain(between))
}

fn has_parts(outline: &Outline, section: &Section) -> bool {
    outline.inside(section).iter().any(|it| it.kind().is_some())
}

/// Whether a box beside the parts of `outer` adds to them, and does not go through them again.
pub fn is_new_work(outline: &Outline, item: &BlockSpan, outer: &Section) -> bool {
    outline.topic_at(item.start, outer) != Topic::Summary
}

/// The sections with criteria, or the boxes. A phase that has criteria of its
/// own stays whole, since only all of it can meet them.
fn unnumbered_tasks(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    if headed::has_criteria(outline, section) {
        return Vec::new();
    }
    let stories = headed::with_criteria(outline, section);
    let readings = [
        stories.iter().map(|it| it.span.clone()).collect(),
        items::work_boxes(outline, section),
    ];
    let is_division = |parts: &Vec<BlockSpan>| match &parts[..] {
        [] => false,
        // A lone box below other text only says whether that is done.
        [only] => *only == (section.body_start()..section.span.end),
        _ => covers(outline, section, parts),
    };
    readings.into_iter().find(is_division).unwrap_or_default()
}

fn covers(outline: &Outline, section: &Section, parts: &[BlockSpan]) -> bool {
    let covered: usize = parts.iter().map(|it| outline.length(it)).sum();
    let rest = outline.length(&section.span) - covered;
    rest <= CONTEXT_SIZE.max(covered / 2)
}

//! The stories of one phase: its tasks, its steps or its boxes, or else the phase as a whole.
//!
//! A whole phase loses nothing, so one is divided only where its parts are surely all of its work, and
//! the rest of its text fits in the context that each part is given.

use super::blocks::BlockKind;
use super::outline::{Outline, Section};
use super::spans::{self, BlockSpan};
use super::{headed, items};
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;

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

/// Whether a box beside the parts of `outer` adds to them, and does not go through them again.
pub fn is_new_work(outline: &Outline, item: &BlockSpan, outer: &Section) -> bool {
    outline.topic_at(item.start, outer).may_hold_plan()
}

/// The parts whose ids would be lost in a phase that stays whole.
fn marked_tasks(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    let inside = outline.inside(section);
    if inside.iter().any(is_phase_heading) {
        return Vec::new();
    }
    let stories = headed::with_ids(outline, section);
    if !stories.is_empty() {
        return stories.iter().map(|it| it.span.clone()).collect();
    }
    let boxes = items::work_boxes(outline, section);
    let is_numbered = |it: &&BlockSpan| items::is_numbered(&outline.blocks[it.start]);
    if boxes.iter().filter(is_numbered).count() * 2 > boxes.len() {
        return boxes;
    }
    if has_parts(outline, section) || !boxes.is_empty() {
        return Vec::new();
    }
    let mut tables = items::task_tables(outline, section);
    tables.retain(|it| items::names_tasks(&outline.blocks[it.start]));
    tables
}

/// The sections such as "2.1" or "Step 3", each divided in its turn, and the boxes between them.
fn numbered_parts(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    let is_part = |it: &Section| {
        let is_numbered = it.kind().is_some_and(|kind| kind != PartKind::Counted);
        is_numbered && !outline.topic_at(it.span.start, section).rules_out_work()
    };
    let parts = outline.outermost(section, is_part);
    // "2.1 Files" and "2.2 Tasks" number the phase's text, and not its work.
    let is_contents = |it: &&Section| it.topic == Topic::Work && has_parts(outline, it);
    if parts.is_empty() || parts.iter().any(is_contents) {
        return Vec::new();
    }
    let whole: Vec<BlockSpan> = parts.iter().map(|it| it.span.clone()).collect();
    let mut between = items::work_boxes(outline, section);
    between.retain(|it| !spans::contains(&whole, it.start) && is_new_work(outline, it, section));
    let covered = spans::outermost([&whole[..], &between].concat());
    let is_division = if parts.iter().all(|it| is_detail(outline, it)) {
        is_all_the_work(outline, section, &covered)
    } else {
        parts.iter().any(|it| is_phase_heading(it)) || holds_most_text(outline, section, &covered)
    };
    if !is_division {
        return Vec::new();
    }
    let stories = parts.iter().flat_map(|part| stories_of(outline, part));
    spans::outermost(stories.chain(between))
}

/// The sections with criteria, or the boxes.
fn unnumbered_tasks(outline: &Outline, section: &Section) -> Vec<BlockSpan> {
    // The boxes under "2.1 Title" are the steps of that task.
    if section.kind() == Some(PartKind::Number) && outline.inside(section).is_empty() {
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
        _ => is_all_the_work(outline, section, parts),
    };
    readings.into_iter().find(is_division).unwrap_or_default()
}

fn is_phase_heading(section: &Section) -> bool {
    section.is_heading() && section.is_phase()
}

fn has_parts(outline: &Outline, section: &Section) -> bool {
    outline.inside(section).iter().any(|it| it.kind().is_some())
}

/// Whether a part may be just a point of its phase, as "1. `lamp.rs`" among the files to change is.
fn is_detail(outline: &Outline, part: &Section) -> bool {
    let is_dotted = part
        .numbering
        .as_ref()
        .is_some_and(|it| it.number.contains('.'));
    let is_point = !part.is_heading() || (part.kind() == Some(PartKind::Number) && !is_dotted);
    is_point && !headed::has_criteria(outline, part)
}

fn holds_most_text(outline: &Outline, section: &Section, parts: &[BlockSpan]) -> bool {
    let covered = length(outline, parts);
    outline.length(&section.span) - covered <= CONTEXT_SIZE.max(covered / 2)
}

/// Whether the section has no criteria, which only all of it could meet, and next to no other heading,
/// list or box that could be work.
fn is_all_the_work(outline: &Outline, section: &Section, parts: &[BlockSpan]) -> bool {
    let mut listed = 0;
    for at in (section.body_start()..section.span.end).filter(|&at| !spans::contains(parts, at)) {
        let topic = outline.topic_at(at, section);
        let may_be_work = matches!(topic, Topic::Work | Topic::Summary | Topic::Other);
        let holds_no_part = |it: &Section| spans::within(parts, &it.span).is_empty();
        let leads_in =
            spans::contains(parts, at + 1) && outline.lead_ins(at + 1).next() == Some(at);
        match outline.blocks[at].kind {
            BlockKind::Item(Some(_)) if topic != Topic::Discussion => return false,
            BlockKind::Heading(_)
                if may_be_work && outline.section_at(at).is_some_and(holds_no_part) =>
            {
                return false;
            }
            BlockKind::Item(_) if topic == Topic::Work && !leads_in => return false,
            BlockKind::Item(_) if may_be_work && !leads_in => {
                listed += outline.length(&(at..at + 1))
            }
            _ => {}
        }
    }
    listed * 4 <= length(outline, parts)
        && !headed::has_criteria(outline, section)
        && holds_most_text(outline, section, parts)
}

fn length(outline: &Outline, parts: &[BlockSpan]) -> usize {
    parts.iter().map(|it| outline.length(it)).sum()
}

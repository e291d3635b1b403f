//! The readings in which each story has a mark of its own: an id, criteria, a box or a row of a table.

use super::outline::{Outline, Section};
use super::reading::{Reading, StoryMark};
use super::series::{self, Series};
use super::spans::{self, BlockSpan};
use super::{division, headed, items};
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;

/// A document with more sections than this is a specification, even if it has criteria.
const STORY_SECTIONS: usize = 8;

/// Some of them may have no story.
pub fn find(outline: &Outline, root: &Section) -> Vec<Reading> {
    let boxes = items::work_boxes(outline, root);
    let lettered = items::lettered_boxes(outline, root);
    let mut headings = of_headings_with_ids(outline, root);
    let numbered = if !lettered.is_empty() && lettered.len() >= headings.parts.len() {
        // A story that holds tasks such as `T004` is only their group.
        if lettered
            .iter()
            .any(|it| spans::contains(&headings.parts, it.start))
        {
            headings.mark = StoryMark::LastResort;
        }
        lettered
    } else {
        numbered_boxes(outline, root, &boxes, &headings.parts)
    };
    let with_lists = items::with_plain_lists(outline, root, &boxes);
    let mut readings = vec![
        of_numbered_boxes(outline, root, numbered, &headings),
        headings,
        of_headings_with_criteria(outline, root),
        Reading::new(StoryMark::Box, boxes).with_stories(with_lists),
        of_tables(outline, root),
        Reading::new(StoryMark::LastResort, items::last_boxes(outline, root)),
    ];
    readings.extend(as_one_story(outline, root));
    readings
}

/// The `boxes`, if their numbers show them to be the document's tasks. They do not if few have one, or if
/// they count the steps of `stories`. A numbered box is a task even under "Verification".
fn numbered_boxes(
    outline: &Outline,
    root: &Section,
    boxes: &[BlockSpan],
    stories: &[BlockSpan],
) -> Vec<BlockSpan> {
    let mut numbered = items::boxes(outline, &root.span);
    numbered.retain(|it| items::is_numbered(&outline.blocks[it.start]));
    let count_in = |outer| {
        numbered
            .iter()
            .filter(|it| spans::contains(outer, it.start))
            .count()
    };
    let is_few = count_in(boxes) * 3 < boxes.len();
    let is_dotted = |it: &BlockSpan| {
        outline.blocks[it.start]
            .text
            .split(' ')
            .next()
            .is_some_and(|it| it.trim_end_matches('.').contains('.'))
    };
    // Criteria are numbered too, but not in several levels.
    let are_criteria = boxes.is_empty() && !numbered.iter().any(is_dotted);
    if is_few || are_criteria || count_in(stories) * 2 >= numbered.len() {
        return Vec::new();
    }
    spans::outermost([boxes, &numbered].concat())
}

/// Those under a heading such as "Next steps" only repeat a few tasks of the plan, and so do those that are
/// fewer than the `headings` with ids.
fn of_numbered_boxes(
    outline: &Outline,
    root: &Section,
    boxes: Vec<BlockSpan>,
    headings: &Reading,
) -> Reading {
    let is_repeated = |it: &BlockSpan| outline.topic_at(it.start, root) == Topic::Summary;
    let are_fewer =
        headings.mark == StoryMark::HeadingWithId && boxes.len() < headings.stories.len();
    if are_fewer || boxes.iter().all(is_repeated) {
        Reading::new(StoryMark::Box, boxes)
    } else {
        Reading::new(StoryMark::NumberedBox, boxes)
    }
}

/// A phase that has no such heading, among the phases that hold most of them, is read by itself.
fn of_headings_with_ids(outline: &Outline, root: &Section) -> Reading {
    let sections = headed::with_ids(outline, root);
    let mark = match &sections[..] {
        [only] if !only.is_heading() => StoryMark::LastResort,
        [only] if only.kind() == Some(PartKind::Named) => StoryMark::Step,
        [first, ..] if !first.is_heading() => StoryMark::HeadingWithCriteria,
        _ => StoryMark::HeadingWithId,
    };
    let own = Reading::of_sections(mark, &sections).stories;
    let is_empty = |phase: &&Section| spans::within(&own, &phase.span).is_empty();
    let mut phases = series::find(outline, root);
    let held = |series: &Series| {
        series
            .parts
            .iter()
            .map(|it| spans::within(&own, &it.span).len())
            .sum::<usize>()
    };
    phases.retain(|it| it.kind == PartKind::Phase && held(it) * 2 > own.len());
    let others = phases.into_iter().flat_map(|it| it.parts).filter(is_empty);
    let others = others.flat_map(|it| division::stories_of(outline, it));
    Reading::new(mark, spans::outermost(own.iter().cloned().chain(others)))
}

fn of_headings_with_criteria(outline: &Outline, root: &Section) -> Reading {
    match &headed::with_criteria(outline, root)[..] {
        one @ [_] => Reading::of_sections(StoryMark::Series, one),
        all => Reading::of_sections(StoryMark::HeadingWithCriteria, all),
    }
}

/// Where neither its header nor its heading speaks of tasks, a table more often tells what exists.
fn of_tables(outline: &Outline, root: &Section) -> Reading {
    let is_backlog = |it: &BlockSpan| {
        items::names_tasks(&outline.blocks[it.start])
            || outline.topic_at(it.start, root) == Topic::Work
    };
    let (backlogs, others): (Vec<_>, Vec<_>) = items::task_tables(outline, root)
        .into_iter()
        .partition(is_backlog);
    if backlogs.is_empty() {
        Reading::new(StoryMark::Series, others)
    } else {
        Reading::new(StoryMark::TableRow, backlogs)
    }
}

/// A document whose title has an id, or that has criteria of its own.
fn as_one_story(outline: &Outline, root: &Section) -> Option<Reading> {
    let start = match root.index {
        0 => outline.title?,
        _ => root.span.start,
    };

    let is_short = outline.children(root).count() <= STORY_SECTIONS;
    let mark = match (root.has_id(), headed::has_criteria(outline, root)) {
        (true, true) => StoryMark::TableRow,
        (true, false) => StoryMark::Series,
        (false, true) if is_short => StoryMark::LastResort,
        (false, _) => return None,
    };
    let whole = start..root.span.end;
    Some(Reading::new(mark, vec![whole]))
}

//! Which reading of a Markdown document wins, and what a person is told of the others.

use std::cmp::Reverse;

use super::blocks::BlockKind;
use super::outline::{Outline, Section};
use super::reading::{Reading, StoryMark};
use super::spans::{self, BlockSpan};
use super::{division, headed, items, marked_readings, step_readings};
use crate::printable;
use crate::store::prd::import::topics::Topic;

/// How many other readings a note mentions.
const RIVAL_LIMIT: usize = 2;
/// A reading is mentioned only if the best one has at most this many times its score.
const RIVAL_RATIO: usize = 50;
/// How many sections like the one with the stories are read too.
const LIKE_SECTION_LIMIT: usize = 20;

/// The best reading of `root`, and notes on how sure that is.
pub fn choose(outline: &Outline, root: &Section) -> Option<(Reading, Vec<String>)> {
    let mut readings = ranked(outline, root).into_iter();
    let mut best = readings.next()?;
    if best.has_boxes {
        add_other_boxes(outline, root, &mut best);
    }
    add_like_sections(outline, root, &mut best);
    let guess = (best.mark >= StoryMark::Step).then(|| {
        let parts = describe(outline, best.mark, &best.parts);
        format!("nothing here is marked as a task, so the stories are a guess: {parts}")
    });
    let rivals = mention_rivals(outline, &best, readings);
    Some((best, guess.into_iter().chain(rivals).collect()))
}

fn ranked(outline: &Outline, root: &Section) -> Vec<Reading> {
    let mut readings = marked_readings::find(outline, root);
    readings.extend(step_readings::find(outline, root));
    readings.retain(|it| !it.stories.is_empty() && !it.parts.is_empty());
    readings.sort_by_cached_key(|it| Reverse(it.score(outline)));
    readings
}

fn add_other_boxes(outline: &Outline, root: &Section, plan: &mut Reading) {
    let mut others = items::work_boxes(outline, root);
    others.retain(|it| {
        !spans::contains(&plan.parts, it.start) && division::is_new_work(outline, it, root)
    });
    let all = spans::outermost(plan.stories.iter().cloned().chain(others));
    plan.stories = items::with_plain_lists(outline, root, &all);
}

/// Where the stories are all under "Frontend changes", "Backend changes" has more of them.
fn add_like_sections(outline: &Outline, root: &Section, best: &mut Reading) {
    let last_word = |it: &Section| {
        let (_, word) = it.title.rsplit_once(' ')?;
        (it.topic == Topic::Work).then(|| word.to_lowercase())
    };
    let holds_all =
        |it: &&Section| spans::within(&best.stories, &it.span).len() == best.stories.len();
    let Some(own) = outline
        .children(root)
        .find(holds_all)
        .filter(|it| last_word(it).is_some())
    else {
        return;
    };
    let is_like = |it: &&Section| it.index != own.index && last_word(it) == last_word(own);
    for other in outline
        .children(root)
        .filter(is_like)
        .take(LIKE_SECTION_LIMIT)
    {
        match ranked(outline, other).into_iter().next() {
            Some(reading) => best.stories.extend(reading.stories),
            None => best.stories.push(other.span.clone()),
        }
    }
    best.stories.sort_by_key(|it| it.start);
}

/// Names the next best readings that lie outside the stories, and any headings that look like stories.
fn mention_rivals(
    outline: &Outline,
    best: &Reading,
    others: impl Iterator<Item = Reading>,
) -> Option<String> {
    let floor = best.score(outline) / RIVAL_RATIO;
    let is_serious =
        |it: &Reading| it.mark <= best.mark.max(StoryMark::Step) && it.score(outline) > floor;
    let mut mentioned = best.stories.clone();
    let mut rivals = Vec::new();
    for other in others {
        let is_story_like = other.parts.iter().all(|it| looks_like_a_story(outline, it));
        let is_apart = |it: &&BlockSpan| {
            let is_group = !spans::within(&mentioned, it).is_empty();
            !spans::contains(&mentioned, it.start) && (is_story_like || !is_group)
        };
        let apart: Vec<BlockSpan> = other.parts.iter().filter(is_apart).cloned().collect();
        if apart.len() * 2 > other.parts.len() && (is_story_like || is_serious(&other)) {
            rivals.push(describe(outline, other.mark, &apart));
            mentioned = spans::outermost([mentioned, apart].concat());
        }
        if rivals.len() == RIVAL_LIMIT {
            break;
        }
    }
    (!rivals.is_empty()).then(|| {
        format!(
            "the {}s were read as the stories, and not {}; `--list HEADING` reads only what is under one heading",
            noun(outline, best.mark, &best.stories),
            rivals.join(" or ")
        )
    })
}

fn looks_like_a_story(outline: &Outline, part: &BlockSpan) -> bool {
    let section = outline.section_at(part.start).filter(|it| it.is_heading());
    section.is_some_and(|it| it.has_id() || (!it.is_phase() && headed::has_criteria(outline, it)))
}

/// Such as `3 headings from "Phase 1: Base" (line 12)`.
fn describe(outline: &Outline, mark: StoryMark, parts: &[BlockSpan]) -> String {
    let first = &outline.blocks[parts[0].start];
    format!(
        "{} from \"{}\" (line {})",
        printable::count(parts.len(), noun(outline, mark, parts)),
        printable::line(&first.text, 30),
        first.line
    )
}

fn noun(outline: &Outline, mark: StoryMark, parts: &[BlockSpan]) -> &'static str {
    match outline.blocks[parts[0].start].kind {
        _ if mark == StoryMark::NumberedBox => "numbered task",
        BlockKind::Heading(_) | BlockKind::Line => "heading",
        BlockKind::Table(_) => "table",
        _ => "list item",
    }
}

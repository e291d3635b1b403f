//! A section that lists a plan's stories once more, in the order in which they are to be done.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use super::blocks::BlockKind;
use super::field_labels::without_bold;
use super::outline::{Outline, Section};
use super::spans::{self, BlockSpan};
use crate::printable;
use crate::store::prd::import::IncomingStory;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::spelling::{fold, pattern};
use crate::store::prd::story_names::StoryNames;

static ORDER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(implementation|execution|recommended|suggested|build|work) (order|sequence|phases)|order of (impl|exec|work)|\
         顺序|順序|순서|orden de|ordem de|ordre d|reihenfolge|порядок",
    )
});

/// Puts the stories into the phases or the numbered steps of such a section, if it names most of them.
/// Those that it lacks go last. `texts` are the blocks that are in stories. Returns a note.
pub fn follow(
    outline: &Outline,
    stories: &mut [IncomingStory],
    texts: &[BlockSpan],
) -> Option<String> {
    let is_unread =
        |it: &BlockSpan| spans::within(texts, it).is_empty() && !spans::contains(texts, it.start);
    let sections = outline.inside(outline.whole()).iter();
    let section = sections
        .filter(|it| it.is_heading())
        .find(|it| ORDER.is_match(&it.title) && is_unread(&it.span))?;
    let steps = steps(outline, section, stories);
    let has_no_order = stories
        .iter()
        .all(|it| it.order == TaskOrder::Free && it.phase == 0);
    let is_as_written = (1..stories.len())
        .all(|at| steps.get(&(at - 1)) <= steps.get(&at) || !steps.contains_key(&at));
    let is_stated = stories.iter().any(|it| it.states_dependencies);
    if steps.len() * 3 < stories.len() * 2 || is_stated || (is_as_written && !has_no_order) {
        return None;
    }
    for (at, incoming) in stories.iter_mut().enumerate() {
        incoming.phase = steps.get(&at).copied().unwrap_or(section.span.end);
    }
    Some(format!(
        "the order is that of \"{}\"",
        printable::line(&section.title, 40)
    ))
}

/// For each story that the section names, the block at which its step or its phase begins.
fn steps(outline: &Outline, section: &Section, stories: &[IncomingStory]) -> HashMap<usize, usize> {
    let names = StoryNames::new(stories.iter().map(|it| it.story.id.clone()).collect());
    let by_title: HashMap<String, usize> = stories
        .iter()
        .map(|it| title_key(&it.story.title))
        .zip(0..)
        .collect();
    let mut steps = HashMap::new();
    for at in section.body_start()..section.span.end {
        let block = &outline.blocks[at];
        let step = match outline.above(at).find(|it| it.is_phase()) {
            _ if !matches!(block.kind, BlockKind::Item(_)) => continue,
            _ if block.is_ordered || outline.section_at(at).is_some() => at,
            Some(phase) => phase.span.start,
            None => continue,
        };
        let text = without_bold(&block.text);
        let by_id = names.mentions(text.split(" (").next().unwrap_or(&text));
        let named = by_id
            .into_iter()
            .flat_map(|it| it.stories)
            .chain(by_title.get(&title_key(&text)).copied());
        for story in named {
            steps.entry(story).or_insert(step);
        }
    }
    steps
}

/// A title without a remark after it, which only one of two places may have.
pub fn title_key(title: &str) -> String {
    let end = [" (", " - ", " — "]
        .iter()
        .filter_map(|mark| title.find(mark))
        .min();
    fold(&title[..end.unwrap_or(title.len())])
}

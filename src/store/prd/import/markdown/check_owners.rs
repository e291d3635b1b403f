//! Which story runs each check that a Markdown plan states.
//!
//! A check in a story's text is that story's. Any other verifies the nearest section around it that
//! holds stories, and so belongs to the last of those.

use std::collections::HashSet;

use super::blocks::BlockKind;
use super::outline::Outline;
use super::spans::{self, BlockSpan};
use super::statuses;
use crate::printable;
use crate::store::prd::import::IncomingStory;
use crate::store::prd::import::checks::{self, StatedCheck};
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::topics::Topic;
use crate::store::prd::left_out;

/// How many checks may be given to each story of a section.
const SHARED_LIMIT: usize = 30;

/// Where a plan's stories stand.
pub struct StoryPlaces<'a> {
    /// The first block of each story.
    pub starts: &'a [usize],
    /// The blocks that went into stories, in order, and which story each run went into.
    pub texts: &'a [BlockSpan],
    pub owners: &'a [usize],
}

/// Returns a note if a story must now wait for others, so as to verify them all.
pub fn assign(
    outline: &Outline,
    checks: Vec<StatedCheck>,
    stories: &mut [IncomingStory],
    places: &StoryPlaces,
) -> Option<String> {
    let is_due = |it: &IncomingStory| {
        it.story.status.is_open() && it.story.hold.is_none() && it.order != TaskOrder::Optional
    };
    let due: Vec<usize> = (0..stories.len())
        .filter(|&at| is_due(&stories[at]))
        .collect();
    let mut shared = HashSet::new();
    let mut waiting = Vec::new();
    for check in checks {
        let blocks_before = outline.blocks.partition_point(|it| it.line <= check.line);
        let Some(at) = blocks_before.checked_sub(1) else {
            continue;
        };
        if let Some(text) = spans::position(places.texts, at) {
            if !matches!(
                outline.blocks[places.texts[text].start].kind,
                BlockKind::Table(_)
            ) {
                checks::add(&mut stories[places.owners[text]].story, [check.command]);
            }
            continue;
        }
        if outline.topic_at(at, outline.whole()) == Topic::Discussion
            || outline.above(at).any(statuses::is_postponed)
        {
            continue;
        }
        let scope = scope(outline, places.starts, at, check.is_for_each);
        let first_from = |block: usize| due.partition_point(|&story| places.starts[story] < block);
        let verified = &due[first_from(scope.start)..first_from(scope.end)];
        let last = verified.last().map(|&story| &stories[story]);
        // Tasks in no order have no last one, so each must pass what the file asks of all.
        let has_no_order = last
            .is_some_and(|it| it.order == TaskOrder::Free && it.phase == 0 && !it.is_from_excerpt);
        if has_no_order && !check.is_for_each && !is_about_all(outline, at) {
            continue;
        }
        if check.is_for_each || has_no_order {
            if shared.len() < SHARED_LIMIT && shared.insert((scope, check.command.clone())) {
                for &story in verified {
                    checks::add(&mut stories[story].story, [check.command.clone()]);
                }
            }
        } else if let [others @ .., last] = verified {
            let incoming = &mut stories[*last];
            checks::add(&mut incoming.story, [check.command]);
            if incoming.order == TaskOrder::Free && !others.is_empty() {
                incoming.order = TaskOrder::InTurn;
                waiting.push(left_out::name(&incoming.story));
            }
        }
    }
    (!waiting.is_empty()).then(|| {
        format!(
            "a task that runs the checks of its whole phase or plan waits for the tasks before it: {}",
            printable::some_of(&waiting)
        )
    })
}

/// Whether the block `at` is in the opening text, or in a section on how the work is to be done.
fn is_about_all(outline: &Outline, at: usize) -> bool {
    let is_guidance = matches!(
        outline.topic_at(at, outline.whole()),
        Topic::Confirmation | Topic::Design
    );
    is_guidance
        || outline
            .above(at)
            .next()
            .is_none_or(|it| checks::names_verification(&it.title))
}

/// The blocks whose stories a check in the block `at` verifies. One that follows some stories of its
/// section is not about the later ones.
fn scope(outline: &Outline, starts: &[usize], at: usize, is_for_each: bool) -> BlockSpan {
    let holds_story = |span: &BlockSpan| {
        let first = starts.partition_point(|&start| start < span.start);
        starts.get(first).is_some_and(|start| span.contains(start))
    };
    let section = outline.above(at).find(|it| holds_story(&it.span));
    let whole = section.unwrap_or(outline.whole()).span.clone();
    let before = whole.start..at;
    if holds_story(&before) && !is_for_each {
        before
    } else {
        whole
    }
}

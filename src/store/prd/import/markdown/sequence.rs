//! The order that a plan's layout gives its stories: by phases, by numbers and by numbered lists.

use std::collections::HashSet;

use super::blocks::BlockKind;
use super::outline::{Outline, Section};
use super::statuses;
use crate::printable;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::{IncomingStory, marks};
use crate::store::prd::left_out;

/// Gives each story its phase, and the order of its neighbours if it has none of its own. `starts` has
/// the first block of each story.
pub fn arrange(
    outline: &Outline,
    stories: &mut [IncomingStory],
    starts: &[usize],
    is_sequence: bool,
) {
    let mut last_phase = 0;
    let mut last_group: Option<&Section> = None;
    for (incoming, &start) in stories.iter_mut().zip(starts) {
        if lacks_order(outline, incoming, start) && (is_sequence || is_counted(outline, start)) {
            incoming.order = TaskOrder::InTurn;
            incoming.is_from_excerpt = true;
        }
        // Tests that are to be written first do not run beside the work that they are for.
        let leaves_tests = last_group.is_some_and(|it| is_tests(it) && !it.span.contains(&start));
        let phase = match outline.above(start).find(|it| it.is_phase()) {
            _ if leaves_tests && last_phase > 0 => start + 1,
            Some(phase) => phase.span.start + 1,
            None => 0,
        };
        if phase > 0 || incoming.is_from_excerpt {
            last_phase = last_phase.max(phase);
            incoming.phase = last_phase;
        }
        let has_place = incoming.order == TaskOrder::InTurn || incoming.phase > 0;
        if has_place && can_be_left(outline, incoming, start) {
            incoming.order = TaskOrder::Optional;
        }
        last_group = outline.above(start).next();
    }
    follow_stated_order(stories);
}

/// Rows, and headings with ids such as `US-001`, state their own order or have none.
fn lacks_order(outline: &Outline, incoming: &IncomingStory, start: usize) -> bool {
    let is_row = matches!(outline.blocks[start].kind, BlockKind::Table(_));
    let is_named = incoming.has_own_id && outline.section_at(start).is_some();
    incoming.order == TaskOrder::Free && !incoming.is_from_excerpt && !is_row && !is_named
}

/// Whether the story at `start` is in a numbered list, or in a numbered part of the plan.
fn is_counted(outline: &Outline, start: usize) -> bool {
    let is_place = |it: &Section| it.numbering.as_ref().is_some_and(|it| it.is_place());
    outline.blocks[start].is_ordered || outline.around(start).any(is_place)
}

fn can_be_left(outline: &Outline, incoming: &IncomingStory, start: usize) -> bool {
    let is_postponed =
        incoming.story.hold.is_some() && outline.around(start).any(statuses::is_postponed);
    is_postponed || marks::is_optional(&incoming.story.title)
}

fn is_tests(section: &Section) -> bool {
    section.kind().is_none() && section.title.starts_with("Tests")
}

/// Where most tasks state their dependencies under a label, those are the order. A label that names no
/// task, such as "all earlier phases", leaves its task in turn.
fn follow_stated_order(stories: &mut [IncomingStory]) {
    let stating = stories.iter().filter(|it| it.states_dependencies).count();
    let states_its_order = stating > 0 && stating * 2 + 1 >= stories.len();
    for incoming in stories
        .iter_mut()
        .filter(|it| it.order == TaskOrder::InTurn)
    {
        let is_vague = !incoming.states_dependencies && !incoming.story.depends_on.is_empty();
        if states_its_order && !is_vague {
            incoming.order = TaskOrder::Free;
        }
    }
}

/// A plan may count from 1 again in each section, and its numbers are then no ids. Returns a note if a
/// story loses an id that is a name.
pub fn free_repeated_ids(stories: &mut [IncomingStory]) -> Option<String> {
    let is_first = |it: &&IncomingStory| ["Step 1", "Task 1"].contains(&&*it.story.id);
    let starts_again = stories.iter().filter(is_first).count() > 1;
    let mut seen = HashSet::new();
    let mut repeated = Vec::new();
    for incoming in stories {
        if !seen.insert(incoming.story.id.clone()) {
            let id = std::mem::take(&mut incoming.story.id);
            if std::mem::take(&mut incoming.has_own_id) {
                repeated.push(id);
            }
        }
        incoming.has_own_id &= !(starts_again && incoming.is_from_excerpt);
    }
    (!repeated.is_empty()).then(|| {
        format!(
            "where stories share an id, all but the first get a new one: {}",
            printable::some_of(&repeated)
        )
    })
}

pub fn note_on_optional(stories: &[IncomingStory]) -> Option<String> {
    let is_optional = |it: &&IncomingStory| {
        it.order == TaskOrder::Optional && it.story.status.is_open() && it.story.hold.is_none()
    };
    let optional = stories.iter().filter(is_optional);
    let names: Vec<String> = optional.map(|it| left_out::name(&it.story)).collect();
    (!names.is_empty()).then(|| {
        format!(
            "nothing waits for the optional tasks, and `crewbit prd skip ID` leaves one out: {}",
            printable::some_of(&names)
        )
    })
}

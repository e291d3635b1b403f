//! The order of a plan's tasks, as dependencies: numbering, phases and marks for parallel work.

use std::collections::{HashMap, HashSet};

use super::IncomingStory;
use crate::store::prd::story_names::{StoryNames, first_list};

/// A phase of n tasks after one of m takes n × m dependencies, so each task gets at most this many.
const IMPLIED_LIMIT: usize = 100;

/// How a task stands to the ones before it in its phase.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum TaskOrder {
    /// It may run beside the other free tasks next to it.
    #[default]
    Free,
    /// It follows everything before it.
    InTurn,
    /// It follows everything before it, and nothing waits for it.
    Optional,
}

/// Rewrites each dependency as the id that its story has in this file. One that only begins with ids,
/// as "US-1 must be live" does, stands for those.
pub fn resolve_references(stories: &mut [IncomingStory]) {
    resolve_titles(stories);
    let names = StoryNames::new(stories.iter().map(|it| it.story.id.clone()).collect());
    let ids: HashSet<&String> = names.ids.iter().collect();
    for incoming in stories {
        // A tracker or a folder lists each sub-task itself, so one that it lacks is not in its parent.
        let lists_parts = incoming.is_from_excerpt && incoming.heading.is_none();
        let is_step =
            incoming.is_from_excerpt && incoming.heading.is_some() && incoming.states_dependencies;
        let IncomingStory { story, order, .. } = incoming;
        for name in std::mem::take(&mut story.depends_on) {
            if ids.contains(&name) || (lists_parts && names.is_only_part(&name)) {
                story.depends_on.push(name);
                continue;
            }
            let mentions = names.mentions(&name);
            let listed = first_list(&name, &mentions).iter();
            let positions: Vec<usize> = match names.resolve(&name) {
                Some(range) => range.collect(),
                None => listed.flat_map(|it| it.stories.clone()).collect(),
            };
            if positions.is_empty() {
                // A step whose stated order is not understood keeps its place in the plan.
                if is_step && *order == TaskOrder::Free {
                    *order = TaskOrder::InTurn;
                }
                story.depends_on.push(name);
            }
            let found = positions.into_iter().map(|at| &names.ids[at]);
            story
                .depends_on
                .extend(found.filter(|id| !id.is_empty()).cloned());
        }
        let mut seen = HashSet::new();
        story.depends_on.retain(|id| seen.insert(id.clone()));
        // In a numbered plan, a sub-task may name another one of the same task.
        if *order != TaskOrder::Free {
            story.depends_on.retain(|id| *id != story.id);
        }
    }
}

/// A spreadsheet with no ids names a parent or a dependency by its title.
fn resolve_titles(stories: &mut [IncomingStory]) {
    let titles = stories.iter().map(|it| it.story.title.replace('`', ""));
    let mut by_title: HashMap<String, usize> = titles.zip(0..).collect();
    for incoming in stories.iter() {
        by_title.remove(&incoming.story.id);
    }
    for at in 0..stories.len() {
        let mut names = std::mem::take(&mut stories[at].story.depends_on);
        let mut parent = stories[at].position.parent.take();
        for name in names.iter_mut().chain(&mut parent) {
            if let Some(&other) = by_title.get(name).filter(|&&other| other != at) {
                *name = stories[other].linkable_id(other);
            }
        }
        stories[at].story.depends_on = names;
        stories[at].position.parent = parent;
    }
}

/// Adds the dependencies that the order implies. Returns a note if not all of them could be added.
pub fn imply(stories: &mut [IncomingStory]) -> Option<String> {
    let predecessors = predecessors(stories);
    if predecessors.is_empty() {
        return None;
    }
    if let Some(id) = depends_on_a_later_task(stories, &predecessors) {
        return Some(format!(
            "{id} depends on a later task, so only the stated dependencies give the order"
        ));
    }
    let mut is_cut = false;
    for (at, before) in predecessors {
        is_cut |= before.len() >= IMPLIED_LIMIT;
        for earlier in before {
            let id = stories[earlier].linkable_id(earlier);
            if !stories[at].story.depends_on.contains(&id) {
                stories[at].story.depends_on.push(id);
            }
        }
    }
    is_cut.then(|| format!("a task waits only for the last {IMPLIED_LIMIT} of the phase before it"))
}

/// The open tasks that each open task follows, in order. Finished ones are stepped over, since they
/// would hold nothing back.
fn predecessors(stories: &[IncomingStory]) -> Vec<(usize, Vec<usize>)> {
    let mut open: Vec<usize> = (0..stories.len())
        .filter(|&at| stories[at].story.status.is_open())
        .collect();
    open.sort_by_key(|&at| stories[at].phase);
    let mut found = Vec::new();
    let mut phase = 0;
    // What every task from here on follows, and the free tasks since then.
    let mut barrier = Vec::new();
    let mut free = Vec::new();
    for at in open {
        let task = &stories[at];
        let is_next_phase = task.phase != phase;
        if (is_next_phase || task.order != TaskOrder::Free) && !free.is_empty() {
            let is_unphased = phase == 0 && is_next_phase && barrier.is_empty();
            let finished = std::mem::take(&mut free);
            if !is_unphased {
                barrier = finished[finished.len().saturating_sub(IMPLIED_LIMIT)..].to_vec();
            }
        }
        phase = task.phase;
        if !barrier.is_empty() {
            found.push((at, barrier.clone()));
        }
        match task.order {
            TaskOrder::Free => free.push(at),
            TaskOrder::InTurn => barrier = vec![at],
            TaskOrder::Optional => {}
        }
    }
    found
}

/// The first task whose stated dependency would form a cycle with the implied ones.
fn depends_on_a_later_task(
    stories: &[IncomingStory],
    predecessors: &[(usize, Vec<usize>)],
) -> Option<String> {
    let by_id: HashMap<&str, usize> = stories.iter().map(|it| &*it.story.id).zip(0..).collect();
    let mut follows: Vec<Vec<usize>> = stories
        .iter()
        .map(|it| {
            let stated = it.story.depends_on.iter();
            stated.filter_map(|id| by_id.get(&**id).copied()).collect()
        })
        .collect();
    let is_forward = |at: &usize| follows[*at].iter().any(|other| other > at);
    let first = (0..stories.len()).find(is_forward)?;
    for (at, before) in predecessors {
        follows[*at].extend(before);
    }
    has_cycle(&follows).then(|| stories[first].story.id.clone())
}

/// Removes tasks that nothing follows until none is left, which a cycle prevents.
fn has_cycle(follows: &[Vec<usize>]) -> bool {
    let mut followers = vec![0_usize; follows.len()];
    for &earlier in follows.iter().flatten() {
        followers[earlier] += 1;
    }
    let mut last: Vec<usize> = (0..follows.len())
        .filter(|&at| followers[at] == 0)
        .collect();
    while let Some(at) = last.pop() {
        for &earlier in &follows[at] {
            followers[earlier] -= 1;
            if followers[earlier] == 0 {
                last.push(earlier);
            }
        }
    }
    followers.iter().any(|&count| count > 0)
}

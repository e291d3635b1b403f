//! Epics and sub-tasks in a flat list. An epic is context for its children, and a sub-task is part
//! of its parent.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::lists::EPIC_KEYS;
use super::{ImportedFile, IncomingStory, lists, phases, tracker};
use crate::json::JsonNode;
use crate::model::Story;
use crate::printable::{self, count};
use crate::store::prd::left_out::{LeftOut, LeftOutKind, name};
use crate::store::prd::spelling::is_one_of;
use crate::store::prd::value;

/// How much of a parent's description each child is given, in characters.
const CONTEXT_LENGTH: usize = 1000;

/// How many stories are visited to tell whether a parent can wait for its children.
const SEARCH_LIMIT: usize = 200;

const PARENT_KEYS: &[&str] = &[
    "parent",
    "parentId",
    "parentKey",
    "parentTaskId",
    "parentIssue",
    "parentEpic",
];

/// Where an item stands among a tracker's phases, epics, tasks and sub-tasks.
#[derive(Clone, Default)]
pub struct TicketPosition {
    pub kind: String,
    pub parent: Option<String>,
    /// Unlike a parent, this can only be an epic, so `epic: 1` is no link to story 1.
    pub epic: Option<String>,
    /// The ids that an epic lists as its stories.
    pub members: Vec<String>,
    /// Another id by which its children may name it, as Jira's numeric one.
    pub alias: Option<String>,
    /// The number or the name of the phase that it states.
    pub phase: Option<String>,
}

impl TicketPosition {
    pub fn of(object: JsonNode) -> Self {
        let text = |keys: &[&str]| value::member(object, keys).map(String::from);
        let is_list =
            |key: &str| lists::is_named(key) || is_one_of(key, &["children", "subIssues"]);
        let lists = object.members().filter(|it| is_list(&it.name()));
        let members = lists.flat_map(|list| list.value.items());
        Self {
            kind: text(&["issueType", "type", "kind"]).unwrap_or_default(),
            parent: text(PARENT_KEYS),
            epic: text(EPIC_KEYS),
            members: members.filter_map(|id| Some(id.scalar()?.into())).collect(),
            alias: None,
            phase: phases::stated(text, &text(&["title", "name"]).unwrap_or_default()),
        }
    }

    pub fn is_epic(&self) -> bool {
        is_one_of(&self.kind, &["epic", "initiative", "milestone"])
    }

    fn is_subtask(&self) -> bool {
        is_one_of(&self.kind, &["subtask"])
    }
}

pub fn flatten(import: &mut ImportedFile) {
    let stories = &mut import.stories;
    for divider in stories.extract_if(.., |it| {
        is_one_of(&it.position.kind, &["divider", "separator"])
    }) {
        let text = format!("{}, which is a divider", name(&divider.story));
        import.left_out.push(LeftOut::new(LeftOutKind::Task, &text));
    }
    mark_titled_epics(stories);
    let children = children_by_parent(stories);
    let has_links = children.iter().any(|it| !it.is_empty());
    if !has_links && stories.iter().all(|it| it.position.is_epic()) {
        // With nothing under them, the epics are the work.
        return stories.iter_mut().for_each(|it| it.position.kind.clear());
    }
    let by_id: HashMap<String, usize> = stories
        .iter()
        .map(|it| it.story.id.clone())
        .zip(0..)
        .collect();
    let mut undivided = Vec::new();
    // The stories that stand for an item that is no story itself.
    let mut replacements: HashMap<String, Vec<String>> = HashMap::new();
    let mut empty_epics = HashSet::new();
    let mut is_absorbed = vec![false; stories.len()];
    for (parent, children) in children.iter().enumerate() {
        if !children.is_empty() && is_called_epic(&stories[parent].story) {
            stories[parent].position.kind = "epic".into();
        }
        for &child in children {
            if is_part_of(&stories[child], &stories[parent]) && !is_absorbed[parent] {
                add_subtask(stories, parent, child);
                is_absorbed[child] = true;
                let id = stories[child].story.id.clone();
                replacements.insert(id, vec![stories[parent].story.id.clone()]);
            } else {
                add_context(stories, parent, child);
            }
        }
        let separate = children.iter().filter(|&&child| !is_absorbed[child]);
        let ids: Vec<String> = separate.map(|&it| stories[it].story.id.clone()).collect();
        if children.is_empty() && is_undivided(&stories[parent], has_links) {
            let reason = "it is an epic, and the imported file has no story for it";
            tracker::hold(&mut stories[parent].story, reason.to_owned());
            undivided.push(name(&stories[parent].story));
        } else if stories[parent].position.is_epic() {
            is_absorbed[parent] = true;
            import
                .left_out
                .push(left_out_epic(&stories[parent], ids.len()));
            if ids.is_empty() && stories[parent].story.status.is_open() {
                empty_epics.insert(stories[parent].story.id.clone());
            }
            replacements.insert(stories[parent].story.id.clone(), ids);
        } else {
            wait_for_children(stories, parent, children, &is_absorbed, &by_id);
        }
    }
    if !undivided.is_empty() {
        let names = printable::some_of(&undivided);
        let note = format!("an open epic with no story is a story itself, on hold: {names}");
        import.notes.push(note);
    }
    let mut is_absorbed = is_absorbed.into_iter();
    stories.retain(|_| is_absorbed.next() == Some(false));
    if !replacements.is_empty() {
        for incoming in stories {
            let links = incoming.story.depends_on.iter();
            for epic in links.filter(|id| empty_epics.contains(*id)) {
                let name = name(&incoming.story);
                let text = format!("{name} depends on the epic {epic}, which has no story");
                import
                    .left_out
                    .push(LeftOut::new(LeftOutKind::Dependency, &text));
            }
            replace_dependencies(incoming, &replacements);
        }
    }
}

/// An export with no links at all does not show which epics have stories, and most do.
fn is_undivided(item: &IncomingStory, has_links: bool) -> bool {
    let is_open_epic = item.position.is_epic() && item.story.status.is_open();
    is_open_epic && (has_links || item.story.source.is_none())
}

/// An item whose title calls it an epic is one, unless it has a type. Each epic gets an id to link to.
fn mark_titled_epics(stories: &mut [IncomingStory]) {
    for (at, item) in stories.iter_mut().enumerate() {
        if item.heading.is_none() && item.position.kind.is_empty() && says_epic(&item.story.title) {
            item.position.kind = "epic".into();
        }
        if item.position.is_epic() {
            item.linkable_id(at);
        }
    }
}

fn is_called_epic(story: &Story) -> bool {
    says_epic(&story.title) || says_epic(&story.description)
}

/// "EPIC: Title", "Epic 2: Title" and "[Epic] Title", where a tool has no field for it.
fn says_epic(text: &str) -> bool {
    let (label, _) = text.split_once([':', ']']).unwrap_or_default();
    let word = label.trim_matches(|c: char| !c.is_alphabetic());
    is_one_of(word, &["epic", "masterIssue", "trackingIssue", "umbrella"])
}

fn children_by_parent(stories: &[IncomingStory]) -> Vec<Vec<usize>> {
    let mut by_id = HashMap::new();
    let mut epics = HashMap::new();
    let mut listed_by = HashMap::new();
    for (
        at,
        IncomingStory {
            story, position, ..
        },
    ) in stories.iter().enumerate()
    {
        let keyed = |name: &String| (name.to_lowercase(), at);
        let ids = position.alias.iter().chain([&story.id]);
        by_id.extend(ids.clone().filter(|_| !story.id.is_empty()).map(keyed));
        if position.is_epic() {
            epics.extend(ids.chain(&position.epic).chain([&story.title]).map(keyed));
            listed_by.extend(position.members.iter().map(keyed));
        }
    }
    let mut children = vec![Vec::new(); stories.len()];
    for (
        at,
        IncomingStory {
            story, position, ..
        },
    ) in stories.iter().enumerate()
    {
        let epic = position.epic.as_ref().filter(|_| !position.is_epic());
        let links = [
            (position.parent.as_ref(), &by_id),
            (position.parent.as_ref(), &epics),
            (epic, &epics),
            (Some(&story.id), &listed_by),
        ];
        let mut parents = links.iter().filter_map(|(name, among)| {
            let name = (*name)?.to_lowercase();
            among
                .get(&name)
                .or_else(|| among.get(name.strip_prefix("epic:")?.trim()))
        });
        if let Some(&parent) = parents.find(|&&parent| parent != at) {
            children[parent].push(at);
        }
    }
    children
}

/// An open sub-task of a finished task would be lost in it, so it stays a story.
fn is_part_of(child: &IncomingStory, parent: &IncomingStory) -> bool {
    let would_be_lost = child.story.status.is_open() && !parent.story.status.is_open();
    let is_task = !parent.position.is_epic() && !parent.position.is_subtask();
    child.position.is_subtask() && is_task && !would_be_lost
}

fn add_subtask(stories: &mut [IncomingStory], parent: usize, child: usize) {
    let child = stories[child].story.clone();
    let parent = &mut stories[parent];
    if child.source.is_some() && parent.story.source.is_none() {
        tracker::mark_as_outside_text(parent);
    }
    parent.describe(&format!(
        "Sub-task {} ({}): {}\n{}",
        child.id, child.status, child.title, child.description
    ));
    if child.status.is_open() {
        let story = &mut parent.story;
        story.acceptance_criteria.extend(child.acceptance_criteria);
        match story.source {
            Some(_) => story.acceptance_criteria.extend(child.checks),
            None => story.checks.extend(child.checks),
        }
        story.depends_on.extend(child.depends_on);
    }
}

fn add_context(stories: &mut [IncomingStory], parent: usize, child: usize) {
    let IncomingStory {
        story, position, ..
    } = &stories[parent];
    let description = printable::line(&story.description, CONTEXT_LENGTH);
    let context = if stories[parent].has_own_id {
        format!("Part of {}: {}\n{description}", story.id, story.title)
    } else {
        format!("Part of: {}\n{description}", story.title)
    };
    let phase = position.phase.clone();
    let inherited = if position.is_epic() {
        story.depends_on.clone()
    } else {
        Vec::new()
    };
    if story.source.is_some() && stories[child].story.source.is_none() {
        tracker::mark_as_outside_text(&mut stories[child]);
    }
    stories[child].describe(&context);
    stories[child].position.phase = stories[child].position.phase.take().or(phase);
    stories[child].story.depends_on.extend(inherited);
}

/// A task with children of its own comes after them, unless that could close a cycle.
fn wait_for_children(
    stories: &mut [IncomingStory],
    parent: usize,
    children: &[usize],
    is_absorbed: &[bool],
    by_id: &HashMap<String, usize>,
) {
    let open = children
        .iter()
        .filter(|&&child| !is_absorbed[child])
        .map(|&child| &stories[child].story)
        .filter(|child| child.status.is_open() && !child.id.is_empty());
    let ids: BTreeSet<String> = open.map(|it| it.id.clone()).collect();
    if !ids.is_empty() && !may_wait_for(stories, by_id, &ids, &stories[parent].story.id) {
        stories[parent].story.depends_on.extend(ids);
    }
}

/// Whether one of the stories `ids` waits for `other`, or a search of [`SEARCH_LIMIT`] links cannot tell.
fn may_wait_for(
    stories: &[IncomingStory],
    by_id: &HashMap<String, usize>,
    ids: &BTreeSet<String>,
    other: &str,
) -> bool {
    let mut seen: HashSet<&String> = ids.iter().collect();
    let mut pending = Vec::from_iter(ids);
    while let Some(id) = pending.pop() {
        let Some(&at) = by_id.get(id) else { continue };
        // An epic stands for stories that this search does not see.
        if id == other || stories[at].position.is_epic() || seen.len() > ids.len() + SEARCH_LIMIT {
            return true;
        }
        pending.extend(
            stories[at]
                .story
                .depends_on
                .iter()
                .filter(|id| seen.insert(id)),
        );
    }
    false
}

fn left_out_epic(epic: &IncomingStory, children: usize) -> LeftOut {
    let id = if epic.has_own_id { &epic.story.id } else { "" };
    let text = format!(
        "{id} \"{}\" is an epic, and only context for its {}",
        printable::line(&epic.story.title, 80),
        count(children, "story")
    );
    LeftOut::new(LeftOutKind::Task, &text)
}

fn replace_dependencies(incoming: &mut IncomingStory, replacements: &HashMap<String, Vec<String>>) {
    let mut pending = std::mem::take(&mut incoming.story.depends_on);
    // A child that names its own epic as a dependency does not mean its siblings.
    let own = [&incoming.position.parent, &incoming.position.epic].map(Option::as_ref);
    pending.retain(|id| !own.contains(&Some(id)) || !replacements.contains_key(id));
    pending.reverse();
    let mut seen = HashSet::from([incoming.story.id.clone()]);
    while let Some(id) = pending.pop() {
        if !seen.insert(id.clone()) {
            continue;
        }
        match replacements.get(&id) {
            Some(others) => pending.extend(others.iter().rev().cloned()),
            None => incoming.story.depends_on.push(id),
        }
    }
}

//! What JSON and YAML say of a story's progress beside its status: flags, finished steps, its id in a list.

use std::collections::{HashMap, HashSet};

use crate::json::JsonNode;
use crate::model::{Story, StoryStatus};
use crate::printable;
use crate::store::prd::import::tracker::{self, says_done};
use crate::store::prd::import::{IncomingStory, labels, lists};
use crate::store::prd::shape::has_status;
use crate::store::prd::spelling::{KeyMeaning, StoryField, is_one_of};
use crate::store::prd::value;

/// The key under which an open story keeps the criteria that the file marks as met.
pub const ALREADY_DONE: &str = "alreadyDone";

/// Flags with the value that keeps an agent from starting.
const HOLDING: [(&[&str], bool); 2] = [
    (&["blocked", "isBlocked", "onHold", "paused"], true),
    (&["autoExecute", "autoRun", "automatable", "enabled"], false),
];
const DROPPING: &[&str] = &["archived", "cancelled", "canceled", "deferred", "obsolete"];
const FINISH_TIMES: &[&str] = &[
    "completedAt",
    "completedOn",
    "completionDate",
    "completedDate",
    "doneAt",
    "closedAt",
];

/// Reads what an object says beside the fields of a PRD.
pub fn read_conventions(object: JsonNode, incoming: &mut IncomingStory) {
    labels::apply(&labels::of(object), has_status(object), incoming);
    keep_done_steps(object, incoming);
    read_flags(object, &mut incoming.story);
}

/// Reads the flags of an open story that a PRD has no field for. A status of its own counts for more
/// than a sign that it is finished.
fn read_flags(object: JsonNode, story: &mut Story) {
    if !story.status.is_open() {
        return;
    }
    let flag = |key: &str| value::flag(&value::member(object, &[key])?).ok();
    let is_implemented = flag("implemented") == Some(true) && flag("tested") != Some(false);
    let has_end = value::member(object, FINISH_TIMES).is_some_and(|it| value::is_time(&it));
    if (is_implemented || has_end) && !has_status(object) {
        tracker::read_as(story, StoryStatus::Done);
    } else if DROPPING.iter().any(|key| flag(key) == Some(true)) {
        tracker::read_as(story, StoryStatus::Skipped);
    } else {
        for (keys, holds) in HOLDING {
            if let Some(key) = keys.iter().find(|key| flag(key) == Some(holds)) {
                tracker::hold(story, format!("`{key}` is {holds} in the imported file"));
            }
        }
    }
}

/// A story's criteria have no marks, so those that the file marks as met are listed for its agent.
fn keep_done_steps(object: JsonNode, incoming: &mut IncomingStory) {
    let is_criteria =
        |key: &str| KeyMeaning::of(key).is_some_and(|it| it.field == StoryField::Criteria);
    let lists = object.members().filter(|it| is_criteria(&it.name()));
    let steps = lists.flat_map(|list| list.value.items());
    let done: Vec<String> = steps
        .filter(|it| is_done(*it))
        .filter_map(value::item)
        .collect();
    if !done.is_empty() && incoming.story.status.is_open() {
        incoming.unknown.insert(ALREADY_DONE.into(), done.into());
    }
}

fn is_done(step: JsonNode) -> bool {
    step.members().any(|member| {
        let (key, word) = (member.name(), member.value.scalar().unwrap_or_default());
        if is_one_of(&key, &["status", "state"]) {
            return says_done(&word);
        }
        value::flag(&word) == Ok(true) && (says_done(&key) || is_one_of(&key, &["met", "checked"]))
    })
}

/// Finishes the stories whose ids stand under a key such as `released`, and returns a note of them.
pub fn finish_listed(root: JsonNode, stories: &mut [IncomingStory]) -> Option<String> {
    let named = stories.iter().filter(|it| it.has_own_id);
    let ids = named.map(|it| it.story.id.as_str()).collect();
    let mut keys = HashMap::new();
    find_listed(root, &ids, &mut keys);
    let mut finished = Vec::new();
    for IncomingStory { story, .. } in stories {
        if let Some(key) = keys.get(&story.id).filter(|_| story.status.is_open()) {
            tracker::read_as(story, StoryStatus::Done);
            story.hold = None;
            finished.push(format!("{} (`{key}`)", story.id));
        }
    }
    let names = printable::some_of(&finished);
    (!finished.is_empty()).then(|| format!("done, since a list of ids says so: {names}"))
}

/// Adds each listed id with its list's key. A list in a story is about that story, and does not count.
fn find_listed(node: JsonNode, ids: &HashSet<&str>, keys: &mut HashMap<String, String>) {
    if value::member(node, &["id"]).is_some_and(|id| ids.contains(&*id)) {
        return;
    }
    for item in node.items() {
        find_listed(item, ids, keys);
    }
    for member in node.members() {
        let key = member.name();
        let items = member.value.items();
        let listed = items.map(|it| it.scalar().filter(|id| ids.contains(&**id)));
        match listed.collect::<Option<Vec<_>>>() {
            Some(listed) if !listed.is_empty() && lists::status_of(&key).is_some_and(says_done) => {
                keys.extend(listed.into_iter().map(|id| (id.into(), key.to_string())));
            }
            _ => find_listed(member.value, ids, keys),
        }
    }
}

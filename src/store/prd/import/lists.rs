//! Work that is kept in several lists side by side, such as `epics`, `issues` and `bugs`.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::topics::Topic;
use super::{pattern, phases, tracker};
use crate::printable;
use crate::store::prd::spelling::{LISTS, StoryField, has_field, is_one_of};

/// Keys that name an item's epic. In an epic they are another name of its own.
pub const EPIC_KEYS: &[&str] = &["epic", "epicId", "epicKey", "epicName", "epicRef"];
const OTHER_LISTS: &[&str] = &[
    "issues",
    "tickets",
    "workItems",
    "backlog",
    "productBacklog",
];

/// A key such as `bugs` or `completed_tasks`. The word before the noun says which ones.
static KIND_OF_WORK: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)^(.*?)[_ -]?(tasks|stories|tickets|bugs|todos|backlog|debt|chores|spikes|(issues|items|features|ids|work))$",
    )
});

/// Whether a key is one of the usual names of the list of stories.
pub fn is_named(key: &str) -> bool {
    is_one_of(key, LISTS) || is_one_of(key, OTHER_LISTS)
}

/// Whether a key names more work beside that list, as `bugs`, `tech_tasks` and `future_features` do.
pub fn is_more_work(key: &str) -> bool {
    KIND_OF_WORK.captures(key).is_some_and(|parts| {
        let is_vague = parts.get(3).is_some();
        let is_other = is_one_of(
            &parts[1],
            &["sub", "related", "linked", "example", "recent"],
        ) || key.to_lowercase().ends_with("histories");
        !is_other && (!is_vague || status_of(key).is_some())
    })
}

/// The status that a key such as `done` or `future_tasks` gives to what it lists, as the key spells it.
pub fn status_of(key: &str) -> Option<&str> {
    let before_noun = || Some(KIND_OF_WORK.captures(key)?.get(1)?.as_str());
    let is_status = |word: &&str| tracker::status_word(word).is_some();
    Some(key)
        .filter(is_status)
        .or_else(|| before_noun().filter(is_status))
}

/// Makes one list of them, named `stories`, and returns a note that says which lists went into it.
pub fn join(root: &mut Map<String, Value>) -> Option<String> {
    if root.values().any(nests_stories) {
        return None;
    }
    lift_tracked_lists(root);
    let keys = work_lists(root);
    let is_alone = |key: &String| is_one_of(key, LISTS) && !root.contains_key("epics");
    if keys.is_empty() || matches!(&keys[..], [only] if is_alone(only)) {
        return None;
    }
    let stories: Vec<_> = keys
        .iter()
        .flat_map(|key| take_stories(root, key))
        .collect();
    let epics = take_epics(root, &stories).into_iter();
    root.insert("stories".into(), epics.chain(stories).collect());
    let names: Vec<String> = keys.iter().map(|key| format!("`{key}`")).collect();
    Some(format!(
        "the stories were read from {}; `--list KEY` chooses one list",
        printable::some_of(&names)
    ))
}

/// Moves a list such as `priorities.next` to the top, if the top has work too and each item has a status.
fn lift_tracked_lists(root: &mut Map<String, Value>) {
    if work_lists(root).is_empty() {
        return;
    }
    let is_tracked = |key: &str, list: &Value| {
        let is_about_work = is_more_work(key) || key.split('_').any(|it| status_of(it).is_some());
        is_about_work && titled_items(list).is_some_and(|items| items.into_iter().all(has_status))
    };
    let mut lifted = Vec::new();
    for (name, table) in root.iter_mut().filter(|(name, _)| !is_context(name)) {
        let lists = table.as_object_mut().into_iter().flatten();
        for (key, list) in lists.filter(|(key, list)| is_tracked(key, list)) {
            lifted.push((format!("{name}.{key}"), list.take()));
        }
    }
    root.extend(lifted);
}

fn is_context(key: &str) -> bool {
    is_one_of(key, phases::LISTS)
        || is_one_of(key, &["epics", "releases", "goals"])
        || Topic::of(&key.replace('_', " ")) == Topic::Discussion
}

/// Beside a list that is named as work, another one is work only if its key or its items' statuses say so.
fn work_lists(root: &Map<String, Value>) -> Vec<String> {
    let lists: Vec<_> = (root.iter())
        .filter(|(key, _)| !is_context(key))
        .filter_map(|(key, list)| Some((key, titled_items(list)?)))
        .collect();
    let any_named = lists.iter().any(|(key, _)| is_named(key));
    let is_task = |item: &&Map<String, Value>| {
        let is_planned = has_field(item, StoryField::Criteria)
            || has_field(item, StoryField::Priority)
            || (has_field(item, StoryField::Id) && item.contains_key("title"));
        has_status(item) || (is_planned && !any_named)
    };
    let is_work = |key: &str, items: &[&Map<String, Value>]| {
        let is_column = status_of(key).is_some() && (lists.len() > 1 || is_one_of(key, &["todo"]));
        is_named(key) || is_more_work(key) || is_column || items.iter().all(is_task)
    };
    let work = lists.iter().filter(|(key, items)| is_work(key, items));
    work.map(|(key, _)| key.to_string()).collect()
}

/// The stories of a list, with the status or the phase that its key gives them.
fn take_stories(root: &mut Map<String, Value>, key: &str) -> Vec<Map<String, Value>> {
    let mut stories = take(root, key);
    for story in &mut stories {
        if let Some(word) = status_of(key).filter(|_| !has_status(story)) {
            story.insert("status".into(), word.into());
        }
        if phases::is_key(key) {
            story.entry("phase").or_insert(key.into());
        }
    }
    stories
}

/// Epics that no key ties to a story stay where they are, and are named as left out.
fn take_epics(
    root: &mut Map<String, Value>,
    stories: &[Map<String, Value>],
) -> Vec<Map<String, Value>> {
    let names_epic = |key: &String| is_one_of(key, EPIC_KEYS) || key.starts_with("parent");
    let lists_stories = |epic: &&Map<String, Value>| epic.keys().any(|key| is_named(key));
    let is_tied = root
        .get("epics")
        .and_then(titled_items)
        .is_some_and(|epics| {
            stories.iter().flat_map(Map::keys).any(names_epic) || epics.iter().any(lists_stories)
        });
    if !is_tied {
        return Vec::new();
    }
    let mut epics = take(root, "epics");
    for epic in &mut epics {
        epic.insert("issueType".into(), "epic".into());
        // An epic and a story may both be number 1, and then the epic loses that id.
        if let Some(id) = epic.get("id").cloned() {
            epic.entry("epicId").or_insert(id);
        }
    }
    epics
}

pub fn has_status(item: &Map<String, Value>) -> bool {
    has_field(item, StoryField::Status) || has_field(item, StoryField::Passes)
}

pub fn is_titled(item: &Map<String, Value>) -> bool {
    has_field(item, StoryField::Title) || has_field(item, StoryField::Description)
}

/// The items of a list, if it has some and each has a title or a description.
fn titled_items(list: &Value) -> Option<Vec<&Map<String, Value>>> {
    let items = list.as_array().filter(|items| !items.is_empty())?.iter();
    let titled = items.map(|it| it.as_object().filter(|it| is_titled(it)));
    titled.collect()
}

fn nests_stories(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(nests_stories),
        Value::Object(object) => object.iter().any(|(key, inner)| {
            (is_named(key) && titled_items(inner).is_some()) || nests_stories(inner)
        }),
        _ => false,
    }
}

fn take(root: &mut Map<String, Value>, key: &str) -> Vec<Map<String, Value>> {
    let objects = root.remove(key).map(serde_json::from_value);
    objects.and_then(Result::ok).unwrap_or_default()
}

//! YAML that keeps its work in several lists side by side, such as `epics`, `issues` and `bugs`.

use serde_json::{Map, Value};

use super::groups::{OTHER_LISTS, PHASES};
use super::{phases, tracker};
use crate::printable;
use crate::store::prd::spelling::{LISTS, StoryField, has_field, is_one_of};

/// Makes one list of them, named `stories`, and returns a note that says which lists went into it.
pub fn join(root: &mut Map<String, Value>) -> Option<String> {
    if root.values().any(nests_stories) {
        return None;
    }
    let keys = work_lists(root);
    let is_alone = |key: &String| is_one_of(key, LISTS) && !root.contains_key("epics");
    if keys.is_empty() || matches!(&keys[..], [only] if is_alone(only)) {
        return None;
    }
    let mut stories = Vec::new();
    if root.get("epics").and_then(titled_items).is_some() {
        for mut epic in take(root, "epics") {
            epic.insert("issueType".into(), "epic".into());
            stories.push(Value::from(epic));
        }
    }
    for key in &keys {
        for mut story in take(root, key) {
            if let Some(epic) = story.get("epic").or(story.get("epic_id")).cloned() {
                story.entry("parent").or_insert(epic);
            }
            if let Some(word) = tracker::status_word(key)
                && !has_status(&story)
            {
                story.insert("status".into(), word.into());
            }
            if phases::is_key(key) {
                story.entry("phase").or_insert(key.as_str().into());
            }
            stories.push(story.into());
        }
    }
    root.insert("stories".into(), stories.into());
    let names: Vec<String> = keys.iter().map(|key| format!("`{key}`")).collect();
    Some(format!(
        "the stories were read from {}; `--list KEY` chooses one list",
        printable::some_of(&names)
    ))
}

/// Beside a list that is named as work, another one is work only if its items have a status.
fn work_lists(root: &Map<String, Value>) -> Vec<String> {
    let is_named = |key: &str| is_one_of(key, LISTS) || is_one_of(key, OTHER_LISTS);
    let is_context = |key: &str| {
        is_one_of(key, PHASES)
            || is_one_of(key, &["epics", "releases", "goals"])
            || [
                "risks",
                "questions",
                "decisions",
                "assumptions",
                "alternatives",
            ]
            .iter()
            .any(|word| key.to_lowercase().contains(word))
    };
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
        let is_column = tracker::status_word(key).is_some() && lists.len() > 1;
        is_named(key) || is_column || items.iter().all(is_task)
    };
    let work = lists.iter().filter(|(key, items)| is_work(key, items));
    work.map(|(key, _)| key.to_string()).collect()
}

fn has_status(item: &Map<String, Value>) -> bool {
    has_field(item, StoryField::Status) || has_field(item, StoryField::Passes)
}

/// The items of a list, if it has some and each has a title or a description.
fn titled_items(list: &Value) -> Option<Vec<&Map<String, Value>>> {
    let is_titled = |item: &&Map<String, Value>| {
        has_field(item, StoryField::Title) || has_field(item, StoryField::Description)
    };
    let items = list.as_array().filter(|items| !items.is_empty())?.iter();
    items.map(|it| it.as_object().filter(is_titled)).collect()
}

fn nests_stories(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(nests_stories),
        Value::Object(object) => object.iter().any(|(key, inner)| {
            let is_list = is_one_of(key, LISTS) || is_one_of(key, OTHER_LISTS);
            (is_list && titled_items(inner).is_some()) || nests_stories(inner)
        }),
        _ => false,
    }
}

fn take(root: &mut Map<String, Value>, key: &str) -> Vec<Map<String, Value>> {
    let objects = root.remove(key).map(serde_json::from_value);
    objects.and_then(Result::ok).unwrap_or_default()
}

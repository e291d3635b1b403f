//! Tasks that are plain texts in a list, at the top of a file or in a phase or an epic.

use serde_json::{Map, Value};

use crate::store::prd::import::{lists, marks, phases};
use crate::store::prd::spelling::is_one_of;

const OWN_LISTS: &[&str] = &[
    "tasks",
    "todo",
    "todos",
    "backlog",
    "stories",
    "userStories",
];

/// Rewrites each such text as an object with a title.
pub fn make_stories(file: &mut Value) {
    let Value::Object(root) = file else {
        return convert(file, None);
    };
    let has_stories = lists_stories(root);
    for (key, value) in root.iter_mut() {
        let is_column = lists::status_of(key).is_some() && !has_stories;
        if is_column || is_one_of(key, OWN_LISTS) {
            convert(value, None);
        } else if let Value::Array(epics) = value
            && is_one_of(key, &["epics"])
            && !has_stories
        {
            in_each_phase(epics, None);
        }
    }
    let doubt = "it is a line of a phase, and may repeat another story of the imported file";
    in_phases(root, has_stories.then_some(doubt));
}

/// Whether a table has stories that are objects, outside of its phases.
fn lists_stories(table: &Map<String, Value>) -> bool {
    let is_story = |item: &Value| item.as_object().is_some_and(lists::is_titled);
    let mut others = table.iter().filter(|(key, _)| !names_phases(key));
    others.any(|(key, value)| match value {
        Value::Array(items) if lists::is_named(key) => items.iter().any(is_story),
        Value::Array(items) => items.iter().filter_map(Value::as_object).any(lists_stories),
        Value::Object(inner) => lists_stories(inner),
        _ => false,
    })
}

fn names_phases(key: &str) -> bool {
    is_one_of(key, phases::LISTS) || phases::is_key(key)
}

fn in_phases(table: &mut Map<String, Value>, hold: Option<&str>) {
    for (key, value) in table {
        match value {
            Value::Object(phase) if phases::is_key(key) => in_phase(phase, hold),
            Value::Object(all) if names_phases(key) => in_each_phase(all.values_mut(), hold),
            Value::Array(all) if is_one_of(key, phases::LISTS) => in_each_phase(all, hold),
            Value::Object(inner) => in_phases(inner, hold),
            _ => {}
        }
    }
}

fn in_each_phase<'a>(all: impl IntoIterator<Item = &'a mut Value>, hold: Option<&str>) {
    for phase in all.into_iter().filter_map(Value::as_object_mut) {
        in_phase(phase, hold);
    }
}

/// A phase that has stories keeps its texts as remarks.
fn in_phase(phase: &mut Map<String, Value>, hold: Option<&str>) {
    if lists_stories(phase) {
        return;
    }
    for (_, list) in phase
        .iter_mut()
        .filter(|(key, _)| is_one_of(key, OWN_LISTS))
    {
        convert(list, hold);
    }
}

/// A list of single words names stories that stand elsewhere, and stays as it is.
fn convert(list: &mut Value, hold: Option<&str>) {
    let Value::Array(items) = list else { return };
    let is_wordy = |text: String| text.contains(' ') || !text.is_ascii();
    if !items.iter().filter_map(text_of).any(is_wordy) {
        return;
    }
    for item in items {
        if let Some(text) = text_of(item) {
            *item = story(&text, hold).into();
        }
    }
}

/// YAML reads a text with a colon in it as a table of one key.
fn text_of(item: &Value) -> Option<String> {
    match item {
        Value::String(text) => Some(text.clone()).filter(|it| !it.trim().is_empty()),
        Value::Object(table) if table.len() == 1 && !lists::is_titled(table) => {
            let (key, rest) = table.iter().next().filter(|(key, _)| *key != "id")?;
            Some(format!("{key}: {}", rest.as_str()?))
        }
        _ => None,
    }
}

fn story(text: &str, hold: Option<&str>) -> Map<String, Value> {
    let (title, is_ticked) = marks::split_tick(text.trim_start_matches("[ ] "));
    let title = if title.is_empty() { text } else { title };
    let mut story = Map::from_iter([("title".to_owned(), title.into())]);
    if is_ticked {
        story.insert("status".into(), "done".into());
    } else if let Some(reason) = hold {
        story.insert("hold".into(), reason.into());
    }
    story
}

//! A backlog in no tool's shape, rewritten into one that works as JSON. Its stories may be a table by id,
//! plain texts or several lists, and may use a team's own words.

use std::collections::HashSet;
use std::path::Path;

use serde_json::Value;

use super::{beads, json, story_values, text_lists};
use crate::error::Result;
use crate::json::{JsonDocument, JsonNode};
use crate::printable;
use crate::store::prd::import::{ImportedFile, lists, phases, tracker};
use crate::store::prd::left_out::LeftOut;
use crate::store::prd::spelling::is_one_of;

/// A file that is refused as it is written may still be read in the free form that YAML has.
pub fn read_json(text: &str, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    if text.contains("\"issue_type\"")
        && let Ok(document) = JsonDocument::parse(text)
        && let Some(issues) = beads::wrapped_issues(document.root())
    {
        return beads::read_array(issues, path);
    }
    json::read(text, path, list).or_else(|refusal| {
        let document = JsonDocument::parse(text).ok();
        let root = document.as_ref().map(JsonDocument::root);
        let root = root.filter(|root| !repeats_a_key(*root));
        let import = root.and_then(|root| read(root.to_value(), path, list).ok());
        import.ok_or(refusal)
    })
}

/// The free form would keep one of the two values, and say nothing.
fn repeats_a_key(node: JsonNode) -> bool {
    let mut keys = HashSet::new();
    let mut members = node.members();
    members.any(|it| !keys.insert(it.name()) || repeats_a_key(it.value))
        || node.items().any(repeats_a_key)
}

pub fn read(mut value: Value, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    let legend = note_legend(&value);
    if is_table_of_stories(&value) {
        list_table(&mut value);
    }
    reshape(&mut value);
    text_lists::make_stories(&mut value);
    let note = match (&mut value, list) {
        (Value::Object(root), None) => lists::join(root),
        _ => None,
    };
    let mut unread = Vec::new();
    settle_words(&mut value, &mut unread);
    let mut import = json::read(&value.to_string(), path, list)?;
    name_unread(&mut import, unread);
    import.notes.extend(note.into_iter().chain(legend));
    import.free_reused_ids();
    Ok(import)
}

/// Where a file defines its statuses and none means done, a word such as `ready` may.
fn note_legend(file: &Value) -> Option<String> {
    let is_legend = |key| is_one_of(key, &["statuses", "statusLegend", "statusDefinitions"]);
    let (key, legend) = file.as_object()?.iter().find(|(key, _)| is_legend(key))?;
    let words = Vec::from_iter(legend.as_object()?.keys());
    let is_missing = !words.iter().any(|word| tracker::says_done(word));
    let words = printable::some_of(&words);
    is_missing.then(|| {
        format!("no word of `{key}` was read as done, so finished work may be pending: {words}")
    })
}

/// Whether the whole file is a table by id, with no key above it.
fn is_table_of_stories(file: &Value) -> bool {
    let is_story = |(id, story): (&String, &Value)| {
        id.contains(char::is_numeric) || story.as_object().is_some_and(lists::has_status)
    };
    file.as_object()
        .is_some_and(|table| table.len() > 1 && table.iter().all(is_story))
}

fn reshape(value: &mut Value) {
    match value {
        Value::Array(items) => {
            for item in items {
                reshape(item);
                if let Value::Object(object) = item {
                    story_values::reshape(object);
                }
            }
        }
        Value::Object(object) => {
            for (key, value) in object {
                if lists::is_named(key) || lists::is_more_work(key) || key == "epics" {
                    list_table(value);
                }
                reshape(value);
            }
        }
        _ => {}
    }
}

/// Turns `{T1: {title: …}}` into `[{id: T1, title: …}]`. The key of a phase stays, as it gives the order.
fn list_table(value: &mut Value) {
    let with_id = |(id, story): (&String, &Value)| {
        let mut story = story
            .as_object()
            .filter(|it| lists::is_titled(it) && !phases::is_key(id))?
            .clone();
        story.entry("id").or_insert(id.as_str().into());
        Some(Value::from(story))
    };
    let stories = value
        .as_object()
        .and_then(|table| table.iter().map(with_id).collect());
    if let Some(stories) = stories {
        *value = Value::Array(stories);
    }
}

/// Replaces a team's own words in the items of every list. Each word that stays `unread` comes with
/// the name of its item.
fn settle_words(value: &mut Value, unread: &mut Vec<(String, LeftOut)>) {
    match value {
        Value::Array(items) => {
            for item in items {
                settle_words(item, unread);
                if let Value::Object(object) = item {
                    let name = tracker::name(object);
                    let words = tracker::settle_unless_flagged(object).into_iter();
                    unread.extend(words.map(|it| (name.clone(), it)));
                }
            }
        }
        Value::Object(object) => object.values_mut().for_each(|it| settle_words(it, unread)),
        _ => {}
    }
}

/// The status of what is no story, such as a risk, decides nothing.
fn name_unread(import: &mut ImportedFile, unread: Vec<(String, LeftOut)>) {
    let stories = import.stories.iter();
    let names =
        stories.flat_map(|it| [&it.story.id, it.heading.as_ref().unwrap_or(&it.story.title)]);
    let names: HashSet<&str> = names.map(|name| name.trim()).collect();
    let of_stories = unread
        .into_iter()
        .filter(|(name, _)| name.is_empty() || names.contains(name.as_str()));
    import.left_out.extend(of_stories.map(|(_, word)| word));
}

//! Values of a free-form story that have a field's name and another shape, for which a PRD is refused.

use serde_json::{Map, Value};

use crate::json::JsonDocument;
use crate::store::prd::import::lists;
use crate::store::prd::spelling::{KeyMeaning, StoryField, has_field, is_one_of, same_spelling};
use crate::store::prd::value;

const ID_KEYS: &[&str] = &[
    "id", "task", "taskId", "story", "storyId", "issue", "issueId", "ref",
];

/// Rewrites each such value, or makes it a remark that the story's agent is still shown.
pub fn reshape(story: &mut Map<String, Value>) {
    split_text(story);
    let mut remarks = Map::new();
    for (key, value) in story.iter_mut() {
        let remark = match KeyMeaning::of(key).map(|it| it.field) {
            Some(StoryField::DependsOn) => name_dependencies(value),
            Some(StoryField::Checks) => take_sentences(value),
            Some(StoryField::Passes) if value.as_str().is_some_and(value::is_time) => {
                Some(std::mem::replace(value, true.into()))
            }
            Some(field) if !fits(key, field, value) => Some(value.take()),
            _ => None,
        };
        remarks.extend(remark.map(|it| (format!("{key} (as written)"), it)));
    }
    story.extend(remarks);
}

/// A card of a board may have one `text`, whose first line is its title.
fn split_text(story: &mut Map<String, Value>) {
    if !lists::is_titled(story)
        && has_field(story, StoryField::Status)
        && let Some(text) = story.get("text").and_then(Value::as_str)
    {
        let (title, rest) = text.trim().split_once('\n').unwrap_or((text, ""));
        let fields = [
            ("title", title.trim_start_matches('#')),
            ("description", rest),
        ];
        let fields = fields.map(|(key, text)| (key.to_owned(), Value::from(text.trim())));
        story.extend(fields);
        story.remove("text");
    }
}

/// Only a field that decides neither status nor order may be made a remark. A word under `done` may be
/// a status, and a sentence or a list says when the story will be done.
fn fits(key: &str, field: StoryField, value: &Value) -> bool {
    let is_single = !value.is_array() && !value.is_object();
    match field {
        StoryField::Description | StoryField::Criteria if !is_single => {
            JsonDocument::parse(&value.to_string()).is_ok_and(|document| match field {
                StoryField::Criteria => value::criteria(document.root()).is_ok(),
                _ => !same_spelling(key, field.name()) || value::text(document.root()).is_ok(),
            })
        }
        StoryField::Priority => is_single,
        StoryField::Passes if same_spelling(key, "done") => {
            is_single && value.as_str().is_none_or(|it| it.split(' ').count() < 3)
        }
        _ => true,
    }
}

/// Every entry of a PRD's `checks` is run, but people also list there what to look at.
fn take_sentences(checks: &mut Value) -> Option<Value> {
    let is_sentence = |check: &mut Value| check.as_str().is_some_and(value::is_sentence);
    let sentences: Vec<Value> = checks.as_array_mut()?.extract_if(.., is_sentence).collect();
    (!sentences.is_empty()).then(|| sentences.into())
}

/// Leaves a list of names. Returns the other links of a table such as `{blocked_by: […], related: […]}`.
fn name_dependencies(value: &mut Value) -> Option<Value> {
    let is_list = |it: &Value| it.is_array() || it.is_null();
    let Some(table) = value.as_object_mut().filter(|it| it.values().any(is_list)) else {
        name_dependency(value);
        return None;
    };
    let is_earlier = |(key, _): &(String, Value)| {
        KeyMeaning::of(key).is_some_and(|it| it.field == StoryField::DependsOn)
            || lists::is_named(key)
            || is_one_of(
                key,
                &["internal", "hard", "required", "prerequisites", "upstream"],
            )
    };
    let (earlier, others): (Map<_, _>, Map<_, _>) =
        std::mem::take(table).into_iter().partition(is_earlier);
    let names = earlier.into_iter().flat_map(|(_, list)| match list {
        Value::Array(names) => names,
        one => vec![one],
    });
    *value = names.collect();
    name_dependency(value);
    (!others.is_empty()).then(|| others.into())
}

/// Turns a dependency such as `{task: T1, why: …}` or `T1: why` into its id. Any other object is a
/// remark with a colon in it, and becomes text again.
fn name_dependency(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(name_dependency),
        Value::Object(object) => {
            let id = object.iter().find(|(key, _)| is_one_of(key, ID_KEYS));
            if let Some((_, id)) = id {
                *value = id.clone();
            } else if let [(key, Value::String(remark))] = Vec::from_iter(object.iter())[..] {
                let is_id = key.contains(char::is_numeric) && !key.contains(' ');
                let name = if is_id {
                    key.clone()
                } else {
                    format!("{key}: {remark}")
                };
                *value = name.into();
            }
        }
        _ => {}
    }
}

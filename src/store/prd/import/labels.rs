//! What labels such as `epic`, `priority:high` and `phase-2` say, where a tool has no field for it.

use super::{IncomingStory, phases, tracker};
use crate::json::JsonNode;
use crate::model::{Story, StoryStatus};
use crate::store::prd::spelling::{StatusMeaning, is_one_of};
use crate::store::prd::value;

pub const KEYS: &[&str] = &["labels", "label", "tags"];
const EPICS: &[&str] = &["epic", "umbrella", "masterIssue", "trackingIssue"];

/// The labels of an object: a list of them, or a text with commas.
pub fn of(object: JsonNode) -> Vec<String> {
    let lists = object.members().filter(|it| is_one_of(&it.name(), KEYS));
    let lists = lists.flat_map(|list| list.value.items().chain([list.value]));
    let texts = lists.filter_map(|it| it.string().or_else(|| value::member(it, &["name"])));
    texts.flat_map(|text| value::split_ids(&text)).collect()
}

/// Fills in what the story's own fields leave open.
pub fn apply(labels: &[String], has_status: bool, incoming: &mut IncomingStory) {
    let IncomingStory {
        story, position, ..
    } = incoming;
    for label in labels {
        let (name, word) = split(label);
        if is_one_of(word, EPICS) && is_one_of(name, &["", "type", "kind"]) {
            position.kind = "epic".into();
        } else if is_one_of(name, &["epic"]) {
            position.epic.get_or_insert_with(|| word.to_owned());
        } else if is_one_of(name, &["priority", "prio"]) || is_rank(label) {
            story.priority = story.priority.or(value::priority(word).ok().flatten());
        } else if is_one_of(name, &["status", "state"]) || is_one_of(label, &["blocked", "onHold"])
        {
            apply_status(label, word, has_status, story);
        }
    }
    position.phase = position.phase.take().or_else(|| phases::in_labels(labels));
}

/// The name and the word of a label such as `type: bug`, `type/bug` or `priority-low`.
fn split(label: &str) -> (&str, &str) {
    let with_dash = || {
        label
            .split_once(['-', ' '])
            .filter(|it| is_one_of(it.0, &["priority"]))
    };
    let parts = label.split_once([':', '/']).or_else(with_dash);
    let (name, word) = parts.unwrap_or(("", label));
    (name, word.trim_start_matches([':', ' ']))
}

fn is_rank(label: &str) -> bool {
    matches!(label.as_bytes(), [b'P' | b'p', b'0'..=b'9'])
}

/// A story's own status counts for more than a label, which then only holds the story back.
fn apply_status(label: &str, word: &str, has_status: bool, story: &mut Story) {
    if story.status != StoryStatus::Pending {
        return;
    }
    match tracker::meaning(word) {
        Some(StatusMeaning::Is(StoryStatus::Pending) | StatusMeaning::Begun) | None => {}
        Some(StatusMeaning::Is(status)) if !has_status => tracker::read_as(story, status),
        Some(_) => tracker::hold(
            story,
            format!("its label in the imported file is \"{label}\""),
        ),
    }
}

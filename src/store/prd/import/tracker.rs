//! What differs in a tracker's export: a team's own words, and text that other people wrote.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::pattern;
use super::{ImportedFile, IncomingStory, marks, translations};
use crate::model::{Hold, HoldKind, Story, StorySource, StoryStatus};
use crate::printable;
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::spelling::{KeyMeaning, StatusMeaning, StoryField, fold, is_one_of};
use crate::store::prd::value;

const ON_HOLD: &str = "on hold until `crewbit prd retry`";

/// Where a remark begins after a status or a priority, as in "Done (May 3)".
static REMARK: LazyLock<Regex> = LazyLock::new(|| pattern(r" *[(（]| [-–|] |—| 20\d\d\b"));

/// Replaces a status or a priority that crewbit does not know, and names it.
///
/// `category` is the tracker's own word for the kind of status. Without one, nothing says whether
/// the work is wanted, so the story is put on hold.
pub fn settle(object: &mut Map<String, Value>, category: Option<&str>) -> Vec<LeftOut> {
    let unread = [settle_priority(object), settle_status(object, category)];
    unread.into_iter().flatten().collect()
}

/// Beside a flag such as `done: false`, the PRD's reader takes a status of any word.
pub fn settle_unless_flagged(object: &mut Map<String, Value>) -> Vec<LeftOut> {
    let flag = written(object, StoryField::Passes);
    if flag.is_some_and(|(_, word)| value::flag(&word).is_ok()) {
        Vec::from_iter(settle_priority(object))
    } else {
        settle(object, None)
    }
}

fn settle_priority(object: &mut Map<String, Value>) -> Option<LeftOut> {
    let (key, word) = written(object, StoryField::Priority)?;
    value::priority(&word).err()?;
    let plain = plain_word(&word);
    if value::priority(plain).is_ok() {
        object.insert(key, plain.into());
        return None;
    }
    object.shift_remove(&key);
    let text = format!("\"{word}\" of {}", name(object));
    Some(LeftOut::new(LeftOutKind::Priority, &text))
}

fn settle_status(object: &mut Map<String, Value>, category: Option<&str>) -> Option<LeftOut> {
    let (key, word) = written(object, StoryField::Status)?;
    let known = meaning(&word);
    let (status, outcome) = match (known, category.and_then(meaning)) {
        (Some(StatusMeaning::Begun), _) => (StoryStatus::Pending, ""),
        (Some(StatusMeaning::Is(status)), _) | (None, Some(StatusMeaning::Is(status))) => {
            (status, status.as_str())
        }
        // A team's own step of "in progress" may be a review or a test, where the code exists.
        _ => {
            let reason = format!("its status in the imported file is \"{word}\"");
            object.entry("hold").or_insert(reason.into());
            (StoryStatus::Pending, ON_HOLD)
        }
    };
    object.insert(key, status.as_str().into());
    let text = format!("\"{word}\" of {}, which is {outcome}", name(object));
    known
        .is_none()
        .then(|| LeftOut::new(LeftOutKind::Status, &text))
}

/// The key from which a field is read, and its value, unless that is blank or more than one.
fn written(object: &Map<String, Value>, field: StoryField) -> Option<(String, String)> {
    let members = object
        .iter()
        .filter_map(|it| Some((KeyMeaning::of(it.0)?, it)));
    let named = members.filter(|(meaning, _)| meaning.field == field);
    let (_, (key, value)) = named.min_by_key(|(meaning, _)| meaning.rank)?;
    let text = match value {
        Value::String(text) => text.trim().to_owned(),
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        _ => return None,
    };
    (!text.is_empty()).then(|| (key.clone(), text))
}

/// An object's id, or else its title.
pub fn name(object: &Map<String, Value>) -> String {
    let name = written(object, StoryField::Id).or_else(|| written(object, StoryField::Title));
    name.map(|(_, name)| name).unwrap_or_default()
}

/// Corrects how a story was read. It is in no PRD yet, so this is no transition.
pub fn read_as(story: &mut Story, status: StoryStatus) {
    *story = Story {
        status,
        ..std::mem::take(story)
    };
}

/// Puts a story on hold, unless it is already.
pub fn hold(story: &mut Story, reason: String) {
    story.hold.get_or_insert(Hold {
        kind: HoldKind::Other,
        reason,
        since: None,
    });
}

/// Tells which of the open stories no agent will start, since they look like any other pending one.
pub fn note_holds(stories: &[IncomingStory]) -> Option<String> {
    let stories = stories.iter().map(|it| &it.story);
    let held = stories.filter(|it| it.status.is_open() && it.hold.is_some());
    let names: Vec<String> = held.map(left_out::name).collect();
    (!names.is_empty()).then(|| format!("{ON_HOLD}: {}", printable::some_of(&names)))
}

/// The word of a PRD for a status as people write it, such as "✅", "Done (May 3)" or "Por hacer".
pub fn status_word(written: &str) -> Option<&str> {
    let plain = plain_word(written);
    match fold(plain).as_str() {
        "" if marks::split_tick(written).1 => Some("done"),
        "" if written.starts_with(['⬜', '☐', '🔲', '⏳']) || written == "[ ]" => {
            Some("pending")
        }
        "now" | "next" | "upnext" | "available" | "unclaimed" => Some("pending"),
        "later" | "future" | "icebox" | "someday" => Some("on hold"),
        _ => StatusMeaning::of(plain).map(|_| plain),
    }
}

pub fn meaning(written: &str) -> Option<StatusMeaning> {
    StatusMeaning::of(status_word(written)?)
}

pub fn says_done(written: &str) -> bool {
    meaning(written).is_some_and(|it| it.status().is_delivered())
}

/// In English, and without an emoji or a remark.
fn plain_word(written: &str) -> &str {
    let end = REMARK.find(written).map_or(written.len(), |it| it.start());
    translations::value(written[..end].trim_matches(marks::is_decoration))
}

/// Gives the story a source, so that none of its text is ever run.
pub fn mark_as_outside_text(incoming: &mut IncomingStory) {
    let story = &mut incoming.story;
    story.source = Some(StorySource {
        kind: StorySource::IMPORT.into(),
        key: incoming.has_own_id.then(|| story.id.clone()),
        queue: None,
    });
    story.acceptance_criteria.append(&mut story.checks);
    story.allow.clear();
    incoming.unknown.clear();
    incoming.is_from_excerpt = true;
}

/// Marks the objects that a tracker's API wrote, such as those of `gh issue list --json`. They name their
/// author, and have an address.
pub fn mark_tickets(import: &mut ImportedFile) {
    const AUTHOR: &[&str] = &["author", "user", "creator", "reporter", "createdBy"];
    const ADDRESS: &[&str] = &["url", "htmlUrl", "webUrl", "self", "identifier"];
    let is_ticket = |it: &&mut IncomingStory| {
        let has = |names| it.unknown.keys().any(|key| is_one_of(key, names));
        it.story.source.is_none() && has(AUTHOR) && has(ADDRESS)
    };
    import
        .stories
        .iter_mut()
        .filter(is_ticket)
        .for_each(mark_as_outside_text);
    if import.stories.iter().any(|it| it.story.source.is_some()) {
        let note = "this is a tracker's export, so none of its text is run as a command";
        import.notes.push(note.to_owned());
    }
}

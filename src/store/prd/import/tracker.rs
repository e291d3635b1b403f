//! What differs in a tracker's export: a team's own words, and text that other people wrote.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::pattern;
use super::{ImportedFile, IncomingStory, marks, translations};
use crate::model::{Hold, HoldKind, Story, StorySource, StoryStatus};
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{StatusMeaning, fold};
use crate::store::prd::value;

/// Where a remark begins after a status or a priority, as in "Done (May 3)".
static REMARK: LazyLock<Regex> = LazyLock::new(|| pattern(r" *\(| [-–|] |—| 20\d\d\b"));

/// Replaces a status or a priority that crewbit does not know, and names it.
///
/// `category` is the tracker's own word for the kind of status. Without one, nothing says whether
/// the work is wanted, so the story is put on hold.
pub fn settle(object: &mut Map<String, Value>, category: Option<&str>) -> Vec<LeftOut> {
    let text = |key: &str| Some(object.get(key)?.as_str()?.trim().to_owned());
    let name = text("id").or(text("title")).unwrap_or_default();
    let priority = text("priority").filter(|word| value::priority(word).is_err());
    let status = text("status").filter(|it| !it.is_empty() && StatusMeaning::of(it).is_none());

    let mut left_out = Vec::new();
    if let Some(word) = priority {
        let plain = plain_word(&word);
        if value::priority(plain).is_ok() {
            object.insert("priority".into(), plain.into());
        } else {
            object.remove("priority");
            let text = format!("\"{word}\" of {name}");
            left_out.push(LeftOut::new(LeftOutKind::Priority, &text));
        }
    }
    let Some(word) = status else {
        return left_out;
    };
    if let Some(known) = status_word(&word) {
        object.insert("status".into(), known.into());
        return left_out;
    }
    let (status, outcome) = match category.and_then(meaning) {
        Some(StatusMeaning::Is(status)) => (status, status.as_str()),
        // A team's own step of "in progress" may be a review or a test, where the code exists.
        _ => {
            let reason = format!("its status in the imported file is \"{word}\"");
            object.entry("hold").or_insert(reason.into());
            (StoryStatus::Pending, "on hold until `crewbit prd retry`")
        }
    };
    object.insert("status".into(), status.as_str().into());
    let text = format!("\"{word}\" of {name}, which is {outcome}");
    left_out.push(LeftOut::new(LeftOutKind::Status, &text));
    left_out
}

/// Puts a story on hold, unless it is already.
pub fn hold(story: &mut Story, reason: String) {
    story.hold.get_or_insert(Hold {
        kind: HoldKind::Other,
        reason,
        since: None,
    });
}

/// The word of a PRD for a status as people write it, such as "✅", "Done (May 3)" or "Por hacer".
pub fn status_word(written: &str) -> Option<&str> {
    let plain = plain_word(written);
    match fold(plain).as_str() {
        "" if marks::split_tick(written).1 => Some("done"),
        "" if written.starts_with(['⬜', '☐', '🔲', '⏳']) || written == "[ ]" => {
            Some("pending")
        }
        "now" | "next" | "upnext" => Some("pending"),
        "later" | "future" | "icebox" | "someday" => Some("on hold"),
        _ => StatusMeaning::of(plain).map(|_| plain),
    }
}

pub fn meaning(written: &str) -> Option<StatusMeaning> {
    StatusMeaning::of(status_word(written)?)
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

pub fn note_if_any(import: &mut ImportedFile) {
    if import.stories.iter().any(|it| it.story.source.is_some()) {
        let note = "this is a tracker's export, so none of its text is run as a command";
        import.notes.push(note.to_owned());
    }
}

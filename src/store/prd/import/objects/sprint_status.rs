//! BMAD's `sprint-status.yaml`. Its keys are stories such as `1-2-user-login`, epics and retrospectives.

use std::collections::HashSet;
use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use crate::error::Result;
use crate::printable;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::{ImportedFile, IncomingStory, tracker};
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::pattern;

/// The table of statuses.
pub const KEY: &str = "development_status";

static STORY_KEY: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^(?:story-)?(\d+[a-zA-Z]*)[-.](\d+\w*(?:\.\d+)?)-(.+)$"));

pub fn read(statuses: &Map<String, Value>, path: &Path) -> Result<ImportedFile> {
    let mut import = ImportedFile::default();
    let mut ids = HashSet::new();
    for (key, status) in statuses.iter().filter(|(key, _)| is_story(key)) {
        let parts = STORY_KEY.captures(key).map(|it| it.extract().1);
        let words = parts.map_or(key.as_str(), |[_, _, words]| words);
        let id = parts.map(|[epic, number, _]| format!("{epic}.{number}"));
        let id = id.filter(|id| ids.insert(id.clone()));
        let status = status.get("status").unwrap_or(status);
        let mut object = Map::new();
        object.insert("id".into(), id.unwrap_or_else(|| key.clone()).into());
        object.insert("title".into(), words.replace('-', " ").into());
        object.insert("status".into(), status.clone());
        import.left_out.extend(tracker::settle(&mut object, None));
        import.stories.push(IncomingStory {
            order: TaskOrder::InTurn,
            ..IncomingStory::of(object, path, 1)?
        });
    }
    import.left_out.extend(left_out(statuses));
    let note =
        "this file has only titles and statuses; the story files or epics.md have the criteria";
    import.notes.push(note.to_owned());
    Ok(import)
}

/// Removes the bare statuses of what [`read`] names, so that the account does not name them again.
pub fn remove_named(file: &mut Value) {
    if let Some(Value::Object(statuses)) = file.get_mut(KEY) {
        statuses.retain(|key, status| is_story(key) || status.is_object());
    }
}

fn is_story(key: &str) -> bool {
    !key.starts_with("epic") && !key.contains("retrospective")
}

/// One line for the epics and retrospectives, and one for the open epics whose work no story holds.
fn left_out(statuses: &Map<String, Value>) -> impl Iterator<Item = LeftOut> {
    let stories = statuses.keys().filter_map(|key| STORY_KEY.captures(key));
    let divided: HashSet<&str> = stories.filter_map(|it| Some(it.get(1)?.as_str())).collect();
    let is_undivided = |key: &&String| {
        let number = key.strip_prefix("epic-").filter(|it| !it.contains('-'));
        let status = statuses[*key].as_str().and_then(tracker::meaning);
        number.is_some_and(|it| !divided.contains(it))
            && status.is_none_or(|it| it.status().is_open())
    };
    let others = statuses.keys().filter(|key| !is_story(key));
    let (undivided, others): (Vec<_>, Vec<_>) = others.partition(is_undivided);
    let lines = [
        ("epics and retrospectives, which are not stories", others),
        ("open epics that have no story yet", undivided),
    ];
    let lines = lines.into_iter().filter(|(_, keys)| !keys.is_empty());
    lines.map(|(what, keys)| {
        let text = format!("{what}: {}", printable::some_of(&keys));
        LeftOut::new(LeftOutKind::Task, &text)
    })
}

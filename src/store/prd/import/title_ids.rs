//! Ids that stand in the titles of a file with no key or column for them, as in "US-001: Sign in".

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use regex::Regex;

use super::{IncomingStory, pattern};

static ID_AND_TITLE: LazyLock<Regex> = LazyLock::new(|| {
    let id = r"[A-Z][A-Z0-9]*(?:-[A-Z0-9]+)*-?\d+(?:\.\d+)*[a-z]?|\d+(?:\.\d+)+";
    pattern(&format!(
        r"(?s)^\[?(?:Story |Task )?({id})(?:\]:?|:| +[-–—|] | ) *(\S.*)"
    ))
});

/// Takes them if most of the stories that lack an id have one there and no two are alike, since a
/// title may also begin with "P1" or "S3".
pub fn take(stories: &mut [IncomingStory]) {
    let nameless = || stories.iter().enumerate().filter(|(_, it)| !it.has_own_id);
    let split = |(at, incoming): (usize, &IncomingStory)| {
        let (_, [id, title]) = ID_AND_TITLE.captures(&incoming.story.title)?.extract();
        Some((at, id.to_owned(), title.to_owned()))
    };
    let found: Vec<_> = nameless().filter_map(split).collect();
    let mut ids: HashSet<&String> = stories.iter().map(|it| &it.story.id).collect();
    if found.len() * 2 <= nameless().count() || !found.iter().all(|(_, id, _)| ids.insert(id)) {
        return;
    }
    let mut new_names = HashMap::new();
    for (at, id, title) in found {
        let incoming = &mut stories[at];
        let whole = std::mem::replace(&mut incoming.story.title, title);
        let old_id = std::mem::replace(&mut incoming.story.id, id.clone());
        new_names.extend([(old_id, id.clone()), (whole.clone(), id)]);
        incoming.has_own_id = true;
        incoming.heading = Some(whole);
    }
    rename(stories, &new_names);
}

/// Rewrites the links to stories that are called something else now.
pub fn rename(stories: &mut [IncomingStory], new_names: &HashMap<String, String>) {
    for incoming in stories {
        let position = &mut incoming.position;
        let parents = position.parent.iter_mut().chain(&mut position.epic);
        for name in incoming.story.depends_on.iter_mut().chain(parents) {
            if let Some(new) = new_names.get(name).filter(|_| !name.is_empty()) {
                name.clone_from(new);
            }
        }
    }
}

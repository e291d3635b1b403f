//! Which of a file's stories the PRD or its archive has already, from an earlier import or by hand.

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::LazyLock;

use regex::Regex;

use super::IncomingStory;
use super::numbering::Numbering;
use crate::model::{Story, fingerprint};
use crate::printable::{line, some_of};
use crate::store::prd::Prd;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{IMPORT_MARK, pattern};

/// The ids that earlier releases took out of a heading before they made its mark.
static RELEASED_ID: LazyLock<Regex> = LazyLock::new(|| {
    let number = r"\d+(?:[.-]\d+)*[a-z]?";
    let id = format!(r"[A-Z][A-Z0-9]*?(?:-[A-Z]+)*[-_]?{number}");
    let forms = [
        format!(r"\[({id})\]:?\s"),
        format!(r"({id})(?::|[.)]\s|\s+[-–—:|]\s)"),
        format!(r"((?i:us|story|task)-{number})(?::|\s)"),
        format!(
            r"((?i:user story|story|task|feature) [#T]?(?:\d+[A-Z]\.)?{number})(?::|[.)]\s|\s+[-–—:|]\s)"
        ),
        r"((?i:story|task) \d+(?:\.\d+)+[a-z]?)\s".to_owned(),
    ];
    pattern(&format!(r"(?s)^(?:{})\s*(\S.*)", forms.join("|")))
});

/// What the marks of a file's stories call that file.
pub struct FileOrigin {
    /// With its folder, since every feature of a project has a `tasks.md` that begins with `T001`.
    pub path: String,
    /// Earlier releases had only this.
    pub name: String,
}

impl FileOrigin {
    /// The mark by which a story is known again after it is edited, renumbered or archived.
    pub fn mark(&self, new: &IncomingStory) -> String {
        mark(&self.path, own_id(new), &new.story.title)
    }

    fn is_of(&self, mark: &str) -> bool {
        [&*self.path, &self.name].contains(&file_of(mark))
    }

    /// What may match the story to one that is there, from the surest sign to the weakest.
    fn keys(&self, new: &IncomingStory) -> Vec<String> {
        let own = self.mark(new);
        let mut keys = vec![
            format!("{own} {}", whole_text(&new.story)),
            own,
            mark(&self.name, own_id(new), &new.story.title),
            ticket_key(&new.story).unwrap_or_default(),
        ];
        keys.extend(content_keys(&new.story));
        keys.extend(self.released_marks(new));
        keys
    }

    /// Earlier releases left more of a heading in the title, such as its number or "(done)".
    fn released_marks(&self, new: &IncomingStory) -> Vec<String> {
        let Some(heading) = &new.heading else {
            return Vec::new();
        };
        let without_tick = |tick: &str| heading.strip_prefix(tick).or(heading.strip_suffix(tick));
        let unticked = ["[x]", "[X]", "✅"].into_iter().find_map(without_tick);
        let whole = unticked.unwrap_or(heading).trim_start_matches("[ ]").trim();
        let mut splits = vec![("", whole), ("", &*new.story.title)];
        if let Some((_, [id, title])) = RELEASED_ID.captures(whole).map(|it| it.extract()) {
            splits.push((if id.contains(' ') { "" } else { id }, title));
        }
        let numbering = Numbering::of(whole);
        if let Some(numbering) = &numbering {
            splits.extend(["", numbering.id(), own_id(new)].map(|id| (id, &*numbering.rest)));
        }
        splits
            .into_iter()
            .map(|(id, title)| mark(&self.name, id, title))
            .collect()
    }
}

/// The story that each incoming one is already. Each existing story matches at most one, so two identical
/// stories in a file are both imported, once.
pub fn recognise<'a>(
    incoming: &[IncomingStory],
    origin: &FileOrigin,
    prds: [&'a Prd; 2],
) -> Vec<Option<&'a Story>> {
    let existing = with_marks(&prds);
    let other_files = other_backlogs(incoming, origin, &existing);
    let mut by_key: HashMap<String, VecDeque<usize>> = HashMap::new();
    for (at, (story, mark)) in existing.iter().enumerate() {
        let mut keys = vec![format!("{mark} {}", whole_text(story)), mark.clone()];
        keys.extend(ticket_key(story));
        if !other_files.contains(file_of(mark)) {
            keys.extend(content_keys(story));
        }
        for key in keys.into_iter().filter(|key| !key.is_empty()) {
            by_key.entry(key).or_default().push_back(at);
        }
    }
    let mut unmatched: Vec<Option<&Story>> =
        existing.iter().map(|(story, _)| Some(*story)).collect();
    let keys: Vec<Vec<String>> = incoming.iter().map(|new| origin.keys(new)).collect();
    let mut known = vec![None; incoming.len()];
    for strength in 0..keys.iter().map(Vec::len).max().unwrap_or(0) {
        for (known, keys) in known
            .iter_mut()
            .zip(&keys)
            .filter(|(known, _)| known.is_none())
        {
            if let Some(candidates) = keys.get(strength).and_then(|key| by_key.get_mut(key)) {
                *known = std::iter::from_fn(|| candidates.pop_front())
                    .find_map(|at| unmatched[at].take());
            }
        }
    }
    known
}

/// An import changes no story that is there. This names what the file has gained for an open one.
pub fn additions_to(known: &Story, new: &Story, shared_checks: &[String]) -> Vec<LeftOut> {
    if !known.status.is_open() {
        return Vec::new();
    }
    let named = |kind, what: &str| {
        let text = format!(
            "\"{}\", which {} lacks; an import changes no story",
            line(what, 80),
            known.id
        );
        LeftOut::new(kind, &text)
    };
    let checks = new
        .checks
        .iter()
        .filter(|it| !known.checks.contains(it) && !shared_checks.contains(it));
    let criteria = new
        .acceptance_criteria
        .iter()
        .filter(|it| !known.acceptance_criteria.contains(it));
    let status = (!new.status.is_open()).then(|| named(LeftOutKind::Status, new.status.as_str()));
    let checks = checks.map(|it| named(LeftOutKind::Command, it));
    checks
        .chain(criteria.map(|it| named(LeftOutKind::Text, it)))
        .chain(status)
        .collect()
}

/// A note on the open stories of an earlier import of this file that match none of its stories now, since
/// the new ones may be the same work under other titles.
pub fn note_on_unmatched(origin: &FileOrigin, prd: &Prd, known: &[String]) -> Option<String> {
    let known: HashSet<&String> = known.iter().collect();
    let is_unmatched = |(story, mark): &(&Story, String)| {
        story.status.is_open() && origin.is_of(mark) && !known.contains(&story.id)
    };
    let unmatched = with_marks(&[prd]).into_iter().filter(is_unmatched);
    let ids: Vec<&String> = unmatched.map(|(story, _)| &story.id).collect();
    (!ids.is_empty()).then(|| {
        format!(
            "the new stories may repeat these from an earlier import of the file: {}",
            some_of(&ids)
        )
    })
}

fn with_marks<'a>(prds: &[&'a Prd]) -> Vec<(&'a Story, String)> {
    let mut all = Vec::new();
    for prd in prds {
        for (at, story) in prd.stories().iter().enumerate() {
            let mark = prd.stored(at)[IMPORT_MARK]
                .as_str()
                .unwrap_or_default()
                .to_owned();
            all.push((story, mark));
        }
    }
    all
}

/// The files that earlier imports came from, apart from this one under any name. Two backlogs may share a
/// task such as "Write the tests", but only one that was moved or copied shares most of them.
fn other_backlogs<'a>(
    incoming: &[IncomingStory],
    origin: &FileOrigin,
    existing: &'a [(&Story, String)],
) -> HashSet<&'a str> {
    let texts: HashSet<String> = incoming.iter().map(|it| whole_text(&it.story)).collect();
    // For each file, how many stories came from it and how many of them this one has.
    let mut counts: HashMap<&str, (usize, usize)> = HashMap::new();
    for (story, mark) in existing {
        let (all, shared) = counts.entry(file_of(mark)).or_default();
        *all += 1;
        *shared += usize::from(texts.contains(&whole_text(story)));
    }
    counts.retain(|file, (all, shared)| {
        let is_own = ["", &origin.path, &origin.name].contains(file);
        !is_own && *shared * 2 <= incoming.len().min(*all)
    });
    counts.into_keys().collect()
}

fn own_id(new: &IncomingStory) -> &str {
    if new.has_own_id { &new.story.id } else { "" }
}

fn mark(file: &str, id: &str, title: &str) -> String {
    format!("{file}#{}", &fingerprint([id, title])[..12])
}

fn file_of(mark: &str) -> &str {
    mark.rsplit_once('#').map_or("", |(file, _)| file)
}

/// A key such as `LAMP-7` names its ticket in any export, whatever the title has become.
fn ticket_key(story: &Story) -> Option<String> {
    let key = story.source.as_ref()?.key.as_ref()?;
    key.contains('-').then(|| format!("ticket {key}"))
}

fn content_keys(story: &Story) -> [String; 2] {
    [fingerprint([&story.id, &story.title]), whole_text(story)]
}

fn whole_text(story: &Story) -> String {
    fingerprint(
        [&story.title, &story.description]
            .into_iter()
            .chain(&story.acceptance_criteria),
    )
}

//! The keys, columns, titles and labels by which a file puts its stories into phases.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use regex::Regex;

use super::numbering::{Numbering, PartKind};
use super::{IncomingStory, pattern};
use crate::printable;
use crate::store::prd::spelling::is_one_of;

/// Whether a key such as `stage_2_search` or `phase1` names a phase.
pub fn is_key(key: &str) -> bool {
    let Some(number) = key.find(|c: char| c.is_ascii_digit()) else {
        return false;
    };
    let word = key[..number].trim_end_matches(['_', '-', ' ']);
    Numbering::of(&format!("{word} 1"))
        .is_some_and(|it| it.kind == PartKind::Phase && it.rest.is_empty())
}

/// Keys of groups that are worked through one after another.
pub const LISTS: &[&str] = &["phases", "milestones", "stages", "sprints", "waves"];

/// "Phase 2" at the start of a title or a label, or in brackets anywhere in it.
static IN_TITLE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(?:^\W*(?:epic\W+)?|[(\[])(?:phase|fase|stage|wave)(?:[ _:/-]*(\d+)|[ _-]([a-z]|[ivx]+)\b)",
    )
});

/// The phase that an item states under a key or a column, or else in its title or its group's name.
pub fn stated(cell: impl Fn(&[&str]) -> Option<String>, title: &str) -> Option<String> {
    // A stage with no number is more often a column of a board.
    let numbered = || cell(&["stage", "wave"]).filter(|it| number(it).is_some());
    let groups = ["milestone", "epic", "category", "group", "section"];
    let in_group = || groups.iter().find_map(|key| in_title(&cell(&[key])?));
    let own = cell(&["phase"]).filter(|it| !it.is_empty());
    own.or_else(numbered)
        .or_else(|| in_title(title))
        .or_else(in_group)
}

/// The phase of a label such as `phase-1` or `phase:design`.
pub fn in_labels(labels: &[String]) -> Option<String> {
    labels
        .iter()
        .find_map(|label| match label.split_once([':', '/']) {
            Some((name, phase)) if is_one_of(name, &["phase"]) => Some(phase.trim().to_owned()),
            _ => in_title(label),
        })
}

fn in_title(title: &str) -> Option<String> {
    Some(IN_TITLE.captures(title)?.extract::<1>().1[0].to_owned())
}

fn number(phase: &str) -> Option<usize> {
    let mut numbers = phase.split(|c: char| !c.is_ascii_digit());
    numbers.find_map(|digits| digits.parse::<u16>().ok().map(usize::from))
}

/// Where no heading or group orders the stories, the phases that they state do. Returns a note if
/// those give no order.
pub fn read_from_stories(stories: &mut [IncomingStory]) -> Option<String> {
    let names: Vec<_> = stories
        .iter()
        .map(|it| it.position.phase.as_deref())
        .collect();
    let distinct: HashSet<&str> = names.iter().copied().flatten().collect();
    if stories.iter().any(|it| it.phase > 0) || distinct.len() < 2 {
        return None;
    }
    let Some(mut ranks) = by_number(&names).or_else(|| by_appearance(&names)) else {
        let mut distinct = Vec::from_iter(distinct);
        distinct.sort_unstable();
        let names = printable::some_of(&distinct);
        return Some(format!(
            "the stories' phases have no numbers, and give no order: {names}"
        ));
    };
    place_unphased(&mut ranks);
    if dependencies_decide(stories, &ranks) {
        let note =
            "the stated dependencies give the order, and the stories' phases or waves do not";
        return Some(note.to_owned());
    }
    for (incoming, rank) in stories.iter_mut().zip(ranks) {
        // An undivided epic is on hold, and would hold every later phase back.
        incoming.phase = if incoming.position.is_epic() { 0 } else { rank };
    }
    None
}

/// A story with no phase has the rank 0. The others' are even, which leaves a place after each phase.
fn rank(position: Option<usize>) -> usize {
    position.map_or(0, |position| 2 * (position + 1))
}

fn by_number(names: &[Option<&str>]) -> Option<Vec<usize>> {
    let ranks: Vec<usize> = names.iter().map(|it| rank(it.and_then(number))).collect();
    ranks.iter().any(|&rank| rank > 0).then_some(ranks)
}

/// Phases with only names are in the file's order, if the stories of each stand together.
fn by_appearance(names: &[Option<&str>]) -> Option<Vec<usize>> {
    let mut runs: Vec<&str> = names.iter().copied().flatten().collect();
    runs.dedup();
    let positions: HashMap<&str, usize> = runs.iter().copied().zip(0..).collect();
    let ranks = names.iter().map(|it| rank(it.map(|name| positions[name])));
    // With few stories to each, the names are more likely the stages that every story goes through.
    let is_plan = names.iter().flatten().count() >= 2 * runs.len();
    (is_plan && positions.len() == runs.len()).then(|| ranks.collect())
}

/// In a file that goes through its phases in order, the few stories with none keep their place.
fn place_unphased(ranks: &mut [usize]) {
    let phased: Vec<usize> = ranks.iter().copied().filter(|&rank| rank > 0).collect();
    if !phased.is_sorted() || phased.len() * 2 <= ranks.len() {
        return;
    }
    let mut phased = phased.into_iter().peekable();
    let mut before = None;
    for rank in ranks {
        if *rank > 0 {
            before = phased.next();
        } else if let Some(before) = before {
            *rank = before + usize::from(phased.peek() != Some(&before));
        }
    }
}

/// Whether half of the open stories past the first phase state dependencies, or one goes against the phases.
fn dependencies_decide(stories: &[IncomingStory], ranks: &[usize]) -> bool {
    let all = stories
        .iter()
        .map(|it| &it.story)
        .zip(ranks.iter().copied());
    let open: Vec<_> = all.filter(|(story, _)| story.status.is_open()).collect();
    let by_id: HashMap<&String, usize> = open.iter().map(|(it, rank)| (&it.id, *rank)).collect();
    let goes_against = open.iter().any(|(story, rank)| {
        let mut others = story.depends_on.iter().filter_map(|id| by_id.get(id));
        others.any(|other| other > rank)
    });
    let first = ranks.iter().copied().filter(|&rank| rank > 0).min();
    let later = open.iter().filter(|(_, rank)| Some(*rank) > first);
    let linked = later
        .clone()
        .filter(|(it, _)| !it.depends_on.is_empty())
        .count();
    goes_against || (linked > 0 && linked * 2 >= later.count())
}

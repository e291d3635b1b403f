//! Sections that count up under one word, such as a plan's phases.

use std::collections::{BTreeMap, HashSet};

use super::outline::{Outline, Section};
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;

/// The parts of one count, in order.
pub struct Series<'a> {
    pub kind: PartKind,
    /// What they stand under.
    pub topic: Topic,
    pub parts: Vec<&'a Section>,
}

/// Every series in `outer`. A document may go through its phases several times, as in a timeline.
pub fn find<'a>(outline: &'a Outline, outer: &Section) -> Vec<Series<'a>> {
    let of_kind = |kinds: &[PartKind]| {
        outline.outermost(outer, |it| it.kind().is_some_and(|it| kinds.contains(&it)))
    };
    let mut counted = of_kind(&[PartKind::Phase, PartKind::Step, PartKind::Task]);
    counted.retain(|it| it.kind() != Some(PartKind::Task));
    counted.extend(of_kind(&[PartKind::Counted]));
    let mut all = split_at_restarts(outline, outer, counted);
    all.extend(numbered(outline, outer));
    all
}

/// The sections with bare numbers under each heading. A count may go on under the next heading.
fn numbered<'a>(outline: &'a Outline, outer: &Section) -> Vec<Series<'a>> {
    let mut all: Vec<Series> = Vec::new();
    for parent in [outer].into_iter().chain(outline.inside(outer)) {
        let children = outline.children(parent);
        let parts: Vec<&Section> = children
            .filter(|it| it.kind() == Some(PartKind::Number))
            .collect();
        let Some(&first) = parts.first() else {
            continue;
        };
        let topic = topic_above(outline, first, outer);
        let goes_on = |series: &&mut Series| {
            let last = series.parts[series.parts.len() - 1];
            let is_next = position(last).is_some_and(|it| position(first) == it.checked_add(1));
            let is_like = topic == Topic::Other
                && are_under_like_headings(outline, last, first)
                && parent.kind() != Some(PartKind::Number);
            (is_next || is_like)
                && last.span.end <= parent.span.start
                && topic.may_hold_plan()
                && series.topic.may_hold_plan()
        };
        match all.last_mut().filter(goes_on) {
            Some(series) => series.parts.extend(parts),
            None => all.push(Series {
                kind: PartKind::Number,
                topic,
                parts,
            }),
        }
    }
    all.retain(|it| it.parts.len() > 1);
    all
}

fn position(part: &Section) -> Option<u32> {
    part.numbering.as_ref()?.position()
}

fn topic_above(outline: &Outline, part: &Section, outer: &Section) -> Topic {
    let parent = outline.parent(part);
    match part.topic {
        own if own != Topic::Other && part.kind() != Some(PartKind::Number) => own,
        _ if !part.is_heading() => outline.topic_at(part.span.start, outer),
        _ if parent.index == outer.index => Topic::Other,
        _ => outline.topic_at(parent.span.start, outer),
    }
}

/// A count that starts again begins a new series if it goes through the same titles. With other titles,
/// it is the plan for another piece of the work.
fn split_at_restarts<'a>(
    outline: &Outline,
    outer: &Section,
    parts: Vec<&'a Section>,
) -> Vec<Series<'a>> {
    let mut runs: BTreeMap<_, Vec<Vec<&Section>>> = BTreeMap::new();
    for part in parts {
        let Some(numbering) = &part.numbering else {
            continue;
        };
        let may_be_plan = topic_above(outline, part, outer).may_hold_plan();
        let key = (
            numbering.kind,
            &numbering.word,
            part.is_heading(),
            may_be_plan,
        );
        let runs = runs.entry(key).or_default();
        let goes_on = |run: &&mut Vec<&Section>| {
            let last = run[run.len() - 1];
            let is_sibling = outline.parent(last).index == outline.parent(part).index;
            is_sibling
                || position(last)
                    .zip(position(part))
                    .is_some_and(|(last, next)| last < next)
        };
        match runs.last_mut().filter(goes_on) {
            Some(run) => run.push(part),
            None => runs.push(vec![part]),
        }
    }
    let mut all = Vec::new();
    for ((kind, .., may_be_plan), runs) in runs {
        let runs = if may_be_plan {
            join_distinct(outline, runs)
        } else {
            runs
        };
        all.extend(runs.into_iter().map(|parts| Series {
            kind,
            topic: topic_above(outline, parts[0], outer),
            parts,
        }));
    }
    all
}

/// Adds to the first run each later one whose titles are mostly new, if it stands under a like heading.
fn join_distinct<'a>(outline: &Outline, runs: Vec<Vec<&'a Section>>) -> Vec<Vec<&'a Section>> {
    let mut joined: Vec<Vec<&Section>> = Vec::new();
    let mut known: HashSet<(String, String)> = HashSet::new();
    for run in runs {
        let is_new = |part: &&&Section| {
            let words = numbered_words(part);
            !words.is_empty() && words.is_disjoint(&known)
        };
        let is_distinct = run.iter().filter(is_new).count() * 3 > run.len() * 2;
        known.extend(run.iter().flat_map(|part| numbered_words(part)));
        match joined.first_mut() {
            Some(first) if is_distinct && are_under_like_headings(outline, first[0], run[0]) => {
                first.extend(run)
            }
            _ => joined.push(run),
        }
    }
    joined
}

/// "Backend" and "Frontend" are alike, and "Implementation" and "Marketing" are not.
fn are_under_like_headings(outline: &Outline, one: &Section, other: &Section) -> bool {
    let [one, other] = [one, other].map(|it| outline.parent(it));
    one.index > 0
        && one.topic == other.topic
        && outline.parent(one).index == outline.parent(other).index
}

/// Each word of a part's title, with the part's number.
fn numbered_words(part: &Section) -> HashSet<(String, String)> {
    let Some(numbering) = &part.numbering else {
        return HashSet::new();
    };
    let words = numbering.rest.split(|c: char| !c.is_alphabetic());
    let words = words.filter(|word| word.len() > 3);
    words
        .map(|word| (numbering.number.clone(), word.to_lowercase()))
        .collect()
}

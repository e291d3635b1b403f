//! The sections that say of themselves that they are stories: by an id, or by having criteria.

use std::collections::HashSet;

use super::field_labels::label;
use super::items::is_list_heading;
use super::outline::{Outline, Section};
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;
use crate::store::prd::spelling::StoryField;

/// The sections in `outer` such as "Task 3" or `LAMP-7`, and those beside them that have criteria.
pub fn with_ids<'a>(outline: &'a Outline, outer: &Section) -> Vec<&'a Section> {
    let is_story = |it: &Section| has_id(outline, it, outer) && !is_group(outline, it, outer);
    let mut stories = outline.outermost(outer, |it| it.is_heading() && is_story(it));
    if stories.is_empty() {
        stories = outline.outermost(outer, is_story);
    }
    let parents: HashSet<usize> = stories.iter().map(|it| outline.parent(it).index).collect();
    let own: HashSet<usize> = stories.iter().map(|it| it.index).collect();
    outline.outermost(outer, |it| {
        let is_beside = parents.contains(&outline.parent(it).index) && it.topic == Topic::Other;
        own.contains(&it.index)
            || (is_beside && has_criteria(outline, it) && is_unnamed_story(outline, it, outer))
    })
}

/// The sections in `outer` that have criteria or stand right under "User stories", and the others of
/// a series that has several such.
pub fn with_criteria<'a>(outline: &'a Outline, outer: &Section) -> Vec<&'a Section> {
    let stories = outline.outermost(outer, |it| is_unnamed_story(outline, it, outer));
    let series = |it: &Section| {
        Some((
            outline.parent(it).index,
            it.numbering.as_ref()?.word.clone(),
        ))
    };
    let mut seen = HashSet::new();
    let is_repeated = |key: &(usize, String)| !seen.insert(key.clone());
    let begun: HashSet<_> = stories
        .iter()
        .filter_map(|it| series(it))
        .filter(is_repeated)
        .collect();
    outline.outermost(outer, |it| {
        let is_in_series =
            series(it).is_some_and(|it| begun.contains(&it)) && it.topic == Topic::Other;
        is_unnamed_story(outline, it, outer)
            || (is_in_series && !holds_criteria_stories(outline, it))
    })
}

fn has_id(outline: &Outline, section: &Section, outer: &Section) -> bool {
    let topic = outline.topic_at(section.span.start, outer);
    match section.kind() {
        _ if !section.has_id() => false,
        // A plan's tasks often follow "File structure" with no heading of their own between.
        Some(PartKind::Task) if section.is_heading() => section.topic != Topic::Confirmation,
        Some(PartKind::Task) => topic.may_hold_plan(),
        Some(PartKind::Named) => {
            !topic.rules_out_work() && (topic != Topic::Design || has_criteria(outline, section))
        }
        _ => false,
    }
}

/// What stands inside a task is part of it, unless it is of the same kind, as "Task 4a" is in "Task 4".
fn is_group(outline: &Outline, section: &Section, outer: &Section) -> bool {
    let word = |it: &Section| it.numbering.as_ref().map(|it| it.word.clone());
    let mut inner = outline.inside(section).iter();
    inner.any(|it| {
        let is_same_kind = section.kind() == Some(PartKind::Named) || word(it) == word(section);
        it.is_heading() && is_same_kind && has_id(outline, it, outer)
    })
}

fn is_unnamed_story(outline: &Outline, section: &Section, outer: &Section) -> bool {
    let parent = outline.parent(section);
    let kind = section
        .title
        .split(':')
        .next()
        .unwrap_or_default()
        .to_lowercase();
    let is_listed = (parent.index > 0 && parent.title.to_lowercase().ends_with("stories"))
        || (section.title.contains(':')
            && ["task", "story", "user story", "bug"].contains(&kind.as_str()));
    let is_group = section.is_phase()
        || kind.split(' ').next() == Some("epic")
        || is_list_heading(&section.title)
        || outline
            .inside(section)
            .iter()
            .any(|it| it.is_heading() && it.kind() == Some(PartKind::Task));
    section.is_heading()
        && !is_group
        && label(&outline.blocks[section.span.start]).is_none()
        && !outline.topic_at(section.span.start, outer).rules_out_work()
        && (is_listed || has_criteria(outline, section))
        && !holds_criteria_stories(outline, section)
}

fn holds_criteria_stories(outline: &Outline, section: &Section) -> bool {
    let is_story =
        |it: &&Section| it.is_heading() && it.topic == Topic::Other && has_criteria(outline, it);
    outline.inside(section).iter().any(|it| is_story(&it))
}

pub fn has_criteria(outline: &Outline, section: &Section) -> bool {
    outline.has_label(section, StoryField::Criteria)
}

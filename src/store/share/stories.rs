//! Merging two edits of the PRD, story by story and field by field.

use std::collections::HashMap;

use serde_json::{Value, json};

use crate::error::Result;
use crate::policy::backlog;
use crate::store::now;
use crate::store::prd::Prd;
use crate::story::{Hold, HoldKind, Story};

/// The fields that people write. crewbit's own are guarded by leases, and differ only after one is lost.
const PEOPLES_FIELDS: [&str; 8] =
    ["title", "description", "acceptanceCriteria", "priority", "checks", "dependsOn", "allow", "status"];

pub struct Sides<'a> {
    pub base: &'a Prd,
    pub ours: &'a Prd,
    /// The remote's, which stands where the two collide.
    pub theirs: &'a Prd,
    /// Ours is a new clone's file, which may merely be out of date: what it lacks was not deleted.
    pub is_joining: bool,
}

impl Sides<'_> {
    /// The merged PRD, and whether it holds all of both sides.
    ///
    /// Stories' fields always merge. The text around them, such as comments and unknown keys, comes
    /// from the side that changed it, or from `merge_text` if both did.
    pub fn combine(&self, merge_text: impl FnOnce() -> Option<Prd>) -> Result<(Prd, bool)> {
        let changed_only_fields = |side: &Prd| {
            let replayed = with_stories(self.base.clone(), side.stories(), &[side]);
            replayed.is_ok_and(|replayed| replayed.to_bytes() == side.to_bytes())
        };
        let text = if changed_only_fields(self.ours) {
            Some(self.theirs.clone())
        } else if changed_only_fields(self.theirs) {
            Some(self.ours.clone())
        } else {
            merge_text()
        };
        let is_whole = text.is_some() || self.has_only_known_edits();
        Ok((
            with_stories(
                text.unwrap_or_else(|| self.theirs.clone()),
                &self.stories(),
                &[self.ours, self.theirs],
            )?,
            is_whole,
        ))
    }

    /// Whether ours differs from the base in nothing but stories and layout.
    fn has_only_known_edits(&self) -> bool {
        let value = |prd: &Prd| serde_json::from_slice::<Value>(&prd.to_bytes()).ok();
        let replayed = with_stories(self.base.clone(), self.ours.stories(), &[self.ours]);
        replayed
            .is_ok_and(|replayed| value(&replayed).is_some_and(|replayed| Some(replayed) == value(self.ours)))
    }

    fn stories(&self) -> Vec<Story> {
        let [base, ours, theirs] = [self.base, self.ours, self.theirs].map(by_id);
        let mut merged = Vec::new();
        let mut twins = Vec::new();
        for their in self.theirs.stories() {
            match (base.get(their.id.as_str()), ours.get(their.id.as_str())) {
                (Some(&was), None) if was == their && !self.is_joining => {}
                (_, None) => merged.push(their.clone()),
                (None, Some(&our)) if our.title != their.title && !self.is_joining => {
                    merged.push(their.clone());
                    twins.push(our);
                }
                (was, Some(our)) => merged.push(merge_story(was.unwrap_or(our), our, their)),
            }
        }
        let is_only_ours =
            |our: &&Story| !theirs.contains_key(our.id.as_str()) && base.get(our.id.as_str()) != Some(our);
        merged.extend(self.ours.stories().iter().filter(is_only_ours).cloned());
        for twin in twins {
            let id = (2..)
                .map(|number| format!("{}-{number}", twin.id))
                .find(|id| merged.iter().all(|story| story.id != *id));
            let reason = format!("two clones each added a story as {}; this one got a new id", twin.id);
            merged.push(Story { id: id.unwrap_or_default(), hold: Some(conflict(reason)), ..twin.clone() });
        }
        merged
    }
}

fn merge_story(base: &Story, ours: &Story, theirs: &Story) -> Story {
    if ours == base || ours == theirs {
        return theirs.clone();
    }
    let [base_fields, our_fields, mut fields] = [base, ours, theirs].map(|story| json!(story));
    let names: Vec<String> = [&base_fields, &our_fields]
        .iter()
        .filter_map(|fields| fields.as_object())
        .flat_map(|fields| fields.keys().cloned())
        .collect();
    let mut collisions = Vec::new();
    for name in names.iter().filter(|name| our_fields[*name] != base_fields[*name]) {
        if fields[name] == base_fields[name] {
            fields[name] = our_fields[name].clone();
        } else if fields[name] != our_fields[name] && PEOPLES_FIELDS.contains(&name.as_str()) {
            collisions.push(format!(
                "two clones set `{name}`: it is now {}, and the other value was {}",
                fields[name], our_fields[name]
            ));
        }
    }
    if let Some(fields) = fields.as_object_mut() {
        fields.retain(|_, value| !value.is_null());
    }
    let mut merged: Story = serde_json::from_value(fields).unwrap_or_else(|_| theirs.clone());
    collisions.sort();
    collisions.dedup();
    // What has landed has landed, whoever noticed first.
    if let Some(delivered) =
        [theirs, ours].into_iter().find(|side| side.status.is_delivered() && side.status != base.status)
    {
        (merged.status, merged.hold) = (delivered.status, None);
    } else if !collisions.is_empty() {
        merged.hold = Some(conflict(collisions.join("; ")));
    }
    merged
}

/// `text`, holding exactly `stories`. A story that it lacks brings its unknown keys along from `donors`.
fn with_stories(mut text: Prd, stories: &[Story], donors: &[&Prd]) -> Result<Prd> {
    let wanted = backlog::index(stories);
    let gone: Vec<usize> = (0..text.stories().len())
        .filter(|&position| !wanted.contains_key(text.stories()[position].id.as_str()))
        .collect();
    if !gone.is_empty() {
        text.remove(&gone)?;
    }
    let present = backlog::index(text.stories());
    let mut missing = stories.iter().filter(|story| !present.contains_key(story.id.as_str())).peekable();
    if missing.peek().is_some() {
        let donors: Vec<_> = donors.iter().map(|donor| (donor, backlog::index(donor.stories()))).collect();
        let stored = |story: &Story| {
            donors.iter().find_map(|(donor, index)| Some(donor.stored(*index.get(story.id.as_str())?)))
        };
        let missing = missing.map(|story| stored(story).unwrap_or_else(|| json!(story))).collect();
        text.append_stored(missing)?;
    }
    for position in 0..text.stories().len() {
        let story = &text.stories()[position];
        if let Some(wanted) =
            wanted.get(story.id.as_str()).map(|&index| &stories[index]).filter(|wanted| *wanted != story)
        {
            text.set(position, wanted.clone())?;
        }
    }
    Ok(text)
}

fn by_id(prd: &Prd) -> HashMap<&str, &Story> {
    prd.stories().iter().map(|story| (story.id.as_str(), story)).collect()
}

fn conflict(reason: String) -> Hold {
    Hold { kind: HoldKind::Conflict, reason, since: Some(now()) }
}

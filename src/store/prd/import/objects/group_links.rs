//! Dependencies on a group of stories and of one, as dependencies between stories.

use std::collections::{BTreeMap, HashMap};

use crate::model::Story;
use crate::rules::lifecycle::backlog;
use crate::store::prd::import::{ImportedFile, IncomingStory};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};

/// Each dependency on a group costs a search for a cycle, so only this many are followed.
const GROUP_DEPENDENCY_LIMIT: usize = 200;
/// How many dependencies those on one group may amount to.
const GROUP_LINK_LIMIT: usize = 10_000;

/// Which stories each group has, and what they wait for through it.
#[derive(Default)]
pub struct GroupLinks {
    /// The positions of the stories in each group, by its id or its name.
    members: HashMap<String, Vec<usize>>,
    /// The position of a story, and something that one of its groups depends on.
    inherited: Vec<(usize, String)>,
}

impl GroupLinks {
    pub fn add_member(&mut self, at: usize, groups: &[String]) {
        for group in groups {
            self.members.entry(group.clone()).or_default().push(at);
        }
    }

    pub fn inherit(&mut self, at: usize, dependencies: &[String]) {
        self.inherited
            .extend(dependencies.iter().map(|id| (at, id.clone())));
    }

    /// A dependency on an epic is one on each of its stories, unless that would close a cycle.
    pub fn resolve(mut self, import: &mut ImportedFile) {
        let mut wanted = Vec::from_iter(self.take_wanted(&mut import.stories));
        // Of two links that close a cycle, the one earlier in the file is kept.
        wanted.sort_by_key(|(_, waiting)| waiting.first().copied());
        let stories = &mut import.stories;
        for &at in wanted
            .iter()
            .filter_map(|(it, _)| self.members.get(it))
            .flatten()
        {
            stories[at].linkable_id(at);
        }
        let mut links: Vec<Story> = stories.iter().map(|it| bare_links(&it.story)).collect();
        for (tried, (group, waiting)) in wanted.iter().enumerate() {
            let cause = match self.members.get(group) {
                None => "which is no group or story of this file",
                Some(members)
                    if tried < GROUP_DEPENDENCY_LIMIT && link(&mut links, waiting, members) =>
                {
                    continue;
                }
                Some(_) => "which could close a cycle",
            };
            for &at in waiting {
                let name = left_out::name(&stories[at].story);
                let text = format!("{name} depends on the group {group}, {cause}");
                let left_out = LeftOut::new(LeftOutKind::Dependency, &text);
                import.left_out.push(left_out);
            }
        }
        for (incoming, links) in stories.iter_mut().zip(links) {
            incoming.story.depends_on = links.depends_on;
        }
    }

    /// Takes the dependencies on groups and of groups: each name, with the stories that wait for it.
    fn take_wanted(&mut self, stories: &mut [IncomingStory]) -> BTreeMap<String, Vec<usize>> {
        for incoming in stories.iter() {
            self.members.remove(&incoming.story.id);
        }
        let mut wanted: BTreeMap<String, Vec<usize>> = BTreeMap::new();
        for (at, IncomingStory { story, .. }) in stories.iter_mut().enumerate() {
            for group in story
                .depends_on
                .extract_if(.., |id| self.members.contains_key(id))
            {
                wanted.entry(group).or_default().push(at);
            }
        }
        for (at, name) in self.inherited.drain(..) {
            wanted.entry(name).or_default().push(at);
        }
        let alone = stories
            .iter()
            .enumerate()
            .map(|(at, it)| (it.story.id.clone(), vec![at]));
        self.members.extend(alone);
        wanted
    }
}

/// All of a story that the search for a cycle needs.
fn bare_links(story: &Story) -> Story {
    Story {
        id: story.id.clone(),
        status: story.status,
        depends_on: story.depends_on.clone(),
        ..Story::default()
    }
}

/// Makes each of `waiting` depend on each of `members`, unless that is too much or closes a cycle.
fn link(stories: &mut [Story], waiting: &[usize], members: &[usize]) -> bool {
    if waiting.len() * members.len() > GROUP_LINK_LIMIT {
        return false;
    }
    let ids: Vec<String> = members.iter().map(|&at| stories[at].id.clone()).collect();
    let lengths: Vec<usize> = waiting
        .iter()
        .map(|&at| stories[at].depends_on.len())
        .collect();
    for &at in waiting {
        stories[at].depends_on.extend(ids.iter().cloned());
    }
    let is_sound = backlog::any_cycle(stories).is_none();
    if !is_sound {
        for (&at, length) in waiting.iter().zip(lengths) {
            stories[at].depends_on.truncate(length);
        }
    }
    is_sound
}

//! The order that a file's sentences state and its stories' dependencies lack.

use std::collections::{HashMap, HashSet};

use super::statements::OrderStatement;
use crate::model::Story;
use crate::store::prd::left_out::{LeftOut, LeftOutKind, name};

/// How many dependencies are followed for one file. Past that, a stated order counts as missing.
const SEARCH_LIMIT: usize = 5_000_000;
/// How many pairs of stories are taken from one sentence.
const PAIR_LIMIT: usize = 2000;

/// A dependency that the text states and that no story has. Both ends are positions.
pub struct MissingLink {
    pub later: usize,
    pub earlier: usize,
    /// Whether the text is clear enough, and the link would close no cycle.
    pub can_be_added: bool,
    pub left_out: LeftOut,
}

/// The dependencies among the open stories, with the ones that sentences have added.
pub struct DependencyGraph<'a> {
    stories: Vec<&'a Story>,
    follows: Vec<Vec<usize>>,
    steps: usize,
}

impl<'a> DependencyGraph<'a> {
    pub fn new(stories: Vec<&'a Story>) -> Self {
        let open = (stories.iter().zip(0..)).filter(|(story, _)| story.status.is_open());
        let by_id: HashMap<&str, usize> = open.map(|(story, at)| (&*story.id, at)).collect();
        let follows = stories.iter().map(|story| {
            let ids = story.depends_on.iter();
            ids.filter_map(|id| by_id.get(&**id).copied()).collect()
        });
        Self {
            follows: follows.collect(),
            stories,
            steps: 0,
        }
    }

    /// What `statements` say and the stories lack. The certain ones go first, since they may settle others.
    pub fn missing_links(mut self, mut statements: Vec<OrderStatement>) -> Vec<MissingLink> {
        statements.sort_by_key(|it| !it.is_certain);
        let mut seen = HashSet::new();
        let mut missing = Vec::new();
        for statement in &statements {
            let with_each = |&later: &usize| statement.earlier.iter().map(move |&it| (later, it));
            for (later, earlier) in statement.later.iter().flat_map(with_each).take(PAIR_LIMIT) {
                let is_open = |at: usize| self.stories[at].status.is_open();
                let matters = later != earlier && is_open(later) && is_open(earlier);
                if matters && seen.insert((later, earlier)) {
                    missing.extend(self.compare(later, earlier, statement));
                }
            }
        }
        missing
    }

    fn compare(
        &mut self,
        later: usize,
        earlier: usize,
        statement: &OrderStatement,
    ) -> Option<MissingLink> {
        if self.waits_for(later, earlier) == Some(true) {
            return None;
        }
        let is_reversed = self.waits_for(earlier, later);
        // Loose wording, such as an arrow, may well mean the order that there is.
        if is_reversed == Some(true) && !statement.is_certain {
            return None;
        }
        // A link that follows the file's own order can only make a story wait longer.
        let can_be_added = (statement.is_certain || (statement.is_likely && earlier < later))
            && is_reversed == Some(false)
            && self.stories[later].source.is_none()
            && !self.stories[earlier].id.is_empty();
        if can_be_added {
            self.follows[later].push(earlier);
        }
        let text = format!(
            "{} does not wait for {}, despite \"{}\"",
            name(self.stories[later]),
            name(self.stories[earlier]),
            statement.sentence
        );
        Some(MissingLink {
            later,
            earlier,
            can_be_added,
            left_out: LeftOut::new(LeftOutKind::Dependency, &text),
        })
    }

    /// Whether it does so directly or through others. Unknown once [`SEARCH_LIMIT`] is reached.
    fn waits_for(&mut self, later: usize, earlier: usize) -> Option<bool> {
        let mut seen = HashSet::new();
        let mut pending = vec![later];
        while let Some(at) = pending.pop() {
            let direct = &self.follows[at];
            if direct.contains(&earlier) {
                return Some(true);
            }
            self.steps += direct.len();
            if self.steps > SEARCH_LIMIT {
                return None;
            }
            pending.extend(direct.iter().filter(|&&next| seen.insert(next)));
        }
        Some(false)
    }
}

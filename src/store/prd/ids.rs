//! Ids for new stories.

use std::collections::HashSet;

use crate::story::Story;

/// Hands out ids that no story has or had, continuing the series of the latest.
pub struct Ids {
    /// In lower case: ids that differ only in case would be mistaken for each other.
    taken: HashSet<String>,
    prefix: String,
    width: usize,
    /// Found at the first need, once every claim is in.
    last: Option<u64>,
}

fn numbered(id: &str) -> Option<(&str, &str)> {
    let (prefix, digits) = id.split_at(id.trim_end_matches(|c: char| c.is_ascii_digit()).len());
    let is_made = id.starts_with("S-") && id.len() >= "S-12345678".len();
    ((1..=9).contains(&digits.len()) && !is_made).then_some((prefix, digits))
}

impl Ids {
    /// `stories` are the archive's, then the PRD's.
    pub fn new<'a>(stories: impl Iterator<Item = &'a Story> + Clone) -> Self {
        let own = stories.clone().filter(|story| story.source.is_none());
        let (prefix, digits) = own.filter_map(|story| numbered(&story.id)).last().unwrap_or(("US-", "001"));
        let taken = stories.map(|story| story.id.to_lowercase()).collect();
        Self { taken, prefix: prefix.to_owned(), width: digits.len(), last: None }
    }

    /// Takes `id`, unless a story has it.
    pub fn claim(&mut self, id: &str) -> bool {
        self.taken.insert(id.to_lowercase())
    }

    pub fn fresh(&mut self) -> String {
        let prefix = self.prefix.to_lowercase();
        let numbers = self.taken.iter().filter_map(|id| id.strip_prefix(&prefix)?.parse::<u32>().ok());
        let number = self.last.unwrap_or_else(|| numbers.max().unwrap_or(0).into()) + 1;
        self.last = Some(number);
        let id = format!("{}{number:0width$}", self.prefix, width = self.width);
        if self.claim(&id) { id } else { self.fresh() }
    }
}

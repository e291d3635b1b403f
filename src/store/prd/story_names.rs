//! The names by which a file refers to its own stories, such as "Task 3", `#1.2` or "T004-T006".

use std::collections::{HashMap, HashSet};
use std::ops::{Range, RangeInclusive};
use std::sync::LazyLock;

use regex::Regex;

use super::spelling::pattern;

/// A range names at most this many stories.
const RANGE_LIMIT: usize = 100;

/// "Tasks 1-3", "T2 to T4", and "Phase 1 complete".
static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
    let number = r"(\d+(?:\.\d+)*)";
    let word = "task |step |story |phase |t";
    pattern(&format!(
        r"(?i)^(task|step|story|phase|t)s? ?{number}(?:(?: ?[-–] ?| to | through )(?:{word})?{number})?(?: .*)?$"
    ))
});
/// A word that could be an id, and the noun before it.
static WORD: LazyLock<Regex> = LazyLock::new(|| {
    let noun = "task|story|stories|step|phase|feature|issue|ticket";
    pattern(&format!(
        r"(?i)(?:(?:user )?({noun})s? +#?|(#))?([a-z0-9]+(?:[._–-][a-z0-9]+)*)"
    ))
});
/// What may stand between the names of one list.
static SEPARATOR: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"^(?:[\s,;:：&+/、，*_`"'()\[\]]|and|\([^()]*\))*$"#));

/// The stories of one file, by every name that the file may use for them.
pub struct StoryNames {
    pub ids: Vec<String>,
    by_key: HashMap<String, usize>,
    /// Backlog.md goes by the number alone: `task-7` still names BACK-7 after the prefix is changed.
    by_number: HashMap<String, usize>,
    /// What stands before the number in ids such as `T001` and `US-1`.
    prefixes: HashSet<String>,
}

/// A place in a text that names one story, or a range of them.
pub struct StoryMention {
    pub span: Range<usize>,
    pub stories: RangeInclusive<usize>,
}

impl StoryNames {
    pub fn new(ids: Vec<String>) -> Self {
        let named = ids
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, id)| !id.is_empty());
        let keys = named.map(|(at, id)| (reference_key(id), at));
        let number = |(key, at): (String, usize)| Some((key.rsplit_once('-')?.1.to_owned(), at));
        Self {
            by_key: keys.clone().collect(),
            by_number: keys.filter_map(number).collect(),
            prefixes: ids
                .iter()
                .filter_map(|id| prefix(id))
                .map(String::from)
                .collect(),
            ids,
        }
    }

    /// The story of that name, or else the one that it would be a part of, as 3.2 is of 3.
    pub fn position(&self, name: &str) -> Option<usize> {
        let whole_task = || self.exact_position(name.rsplit_once('.')?.0);
        self.exact_position(name).or_else(whole_task)
    }

    /// Whether `name` is that of no story, but of a part of one.
    pub fn is_only_part(&self, name: &str) -> bool {
        self.exact_position(name).is_none() && self.position(name).is_some()
    }

    fn exact_position(&self, name: &str) -> Option<usize> {
        let renamed = || {
            self.by_number
                .get(name.to_lowercase().strip_prefix("task-")?)
        };
        let found = self.by_key.get(&reference_key(name)).or_else(renamed);
        found.copied()
    }

    /// The positions of the stories that all of `name` stands for.
    pub fn resolve(&self, name: &str) -> Option<RangeInclusive<usize>> {
        if let Some(at) = self.position(name) {
            return Some(at..=at);
        }
        let found = REFERENCE.captures(name)?;
        let space = if found[1].len() > 1 { " " } else { "" };
        let position = |number: &str| self.position(&format!("{}{space}{number}", &found[1]));
        let first = position(&found[2])?;
        let last = found
            .get(3)
            .map_or(Some(first), |it| position(it.as_str()))?;
        (first..first + RANGE_LIMIT)
            .contains(&last)
            .then_some(first..=last)
    }

    /// The stories that `text` names. A number counts only after a noun such as "task", or in a list
    /// with which the text begins and that no word follows, as "3 GPUs" would.
    pub fn mentions(&self, text: &str) -> Vec<StoryMention> {
        let mut found: Vec<StoryMention> = Vec::new();
        let mut noun = "";
        let mut is_in_first_list = true;
        for word in WORD.captures_iter(text) {
            let span = word.get_match().range();
            let id = &word[3];
            if id == "and" {
                continue;
            }
            let previous = found.last().map_or(0, |it| it.span.end);
            if !is_separator(&text[previous..span.start]) {
                is_in_first_list = false;
                noun = "";
            }
            noun = word.get(1).or(word.get(2)).map_or(noun, |it| it.as_str());
            let after = text[span.end..].trim_start();
            let is_unit = after.starts_with(|c: char| c.is_alphabetic() || c == '%');
            let is_listed = is_in_first_list && (!is_unit || after.starts_with("and "));
            let stories = if id.starts_with(char::is_numeric) && !noun.is_empty() {
                self.numbered(noun, id)
            } else if id.starts_with(char::is_numeric) && !is_listed {
                None
            } else if id.contains(|c: char| !c.is_alphabetic()) {
                self.resolve(id)
            } else {
                None
            };
            found.extend(stories.map(|stories| StoryMention { span, stories }));
        }
        found
    }

    /// Whether a line begins with an id of the stories' form that is none of theirs.
    pub fn begins_with_stray_id(&self, line: &str) -> bool {
        let words = WORD.captures_iter(line).filter_map(|word| word.get(3));
        let mut words = words.map(|word| word.as_str());
        let Some(id) = words.find(|word| !word.eq_ignore_ascii_case("x")) else {
            return false;
        };
        prefix(id).is_some_and(|it| self.prefixes.contains(it)) && self.resolve(id).is_none()
    }

    /// "Step 3" is not the story "Task 3", but a step inside some task.
    fn numbered(&self, noun: &str, number: &str) -> Option<RangeInclusive<usize>> {
        let noun = noun.to_lowercase().replace("stories", "story");
        let stories = match noun.as_str() {
            "#" | "issue" | "ticket" => self.resolve(number)?,
            _ => self.resolve(&format!("{noun} {number}"))?,
        };
        let is_step = self.ids[*stories.start()].starts_with("Step");
        (is_step == (noun == "step")).then_some(stories)
    }
}

/// Whether `text` may stand between the names of one list.
pub fn is_separator(text: &str) -> bool {
    SEPARATOR.is_match(text)
}

/// The list with which `text` begins, out of all its `mentions`.
pub fn first_list<'a>(text: &str, mentions: &'a [StoryMention]) -> &'a [StoryMention] {
    let mut end = 0;
    let is_next = |mention: &&StoryMention| {
        let gap = &text[end..mention.span.start];
        end = mention.span.end;
        is_separator(gap)
    };
    &mentions[..mentions.iter().take_while(is_next).count()]
}

fn prefix(id: &str) -> Option<&str> {
    let prefix = id.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_plain = !prefix.is_empty() && prefix != id && !prefix.contains(char::is_numeric);
    is_plain.then_some(prefix)
}

/// "Story 1.2", "#1.2" and "1.2" are one id, and so are "Task 7" and `TASK-7`.
fn reference_key(id: &str) -> String {
    let id = id.to_lowercase().replace(' ', "-");
    let words = ["user-story-", "story-", "task-", "step-", "feature-"];
    // The same words in a script other than Latin, such as "タスク 2".
    let in_other_script = || {
        id.split_once('-')
            .filter(|(word, _)| !word.is_empty() && !word.contains(|c: char| c.is_ascii()))
            .map(|(_, number)| number)
    };
    let number = words
        .iter()
        .find_map(|word| id.strip_prefix(word))
        .or_else(in_other_script);
    number.unwrap_or(&id).trim_start_matches('#').to_owned()
}

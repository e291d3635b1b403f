//! Sentences that put stories in an order, such as "depends on T002" or "T8 blocks T9".

use std::sync::LazyLock;

use regex::Regex;

use crate::store::prd::spelling::pattern;
use crate::store::prd::story_names::{StoryMention, StoryNames, first_list, is_separator};

/// Its groups are wordings by which the subject comes first or last for certain, and then those by
/// which it may.
static WORDING: LazyLock<Regex> = LazyLock::new(|| {
    let first = "(?:un)?blocks|required (?:by|for)|(?:prerequisite|dependency) (?:for|of|to)|阻塞";
    let last = "depend(?:s|ent|ing)?[ _-]?(?:up)?on|d[eé]pend(?:e|en|em)? de|depends|deps|\
                d[eé]pend[eêa]nc(?:y|ies|ias?|es?)|blocked[ _-]?by|requires|pre-?req(?:uisite)?s?|\
                abhängig von|abhängigkeiten|зависит от|зависимости|依赖于?|依存|前置(?:任务|条件)?|의존성?";
    let maybe_first = "before|enables|antes de|avant|->|→";
    let maybe_last =
        "after|once|needs?|require|builds? on|waits? (?:for|on)|follows|après|después de|após";
    pattern(&format!(
        "(?i)({first})|({last})|({maybe_first})|({maybe_last})"
    ))
});
/// What may stand before the wording if the sentence is about its own story.
static OWN_SUBJECT: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)(^|[(\[,;:|–—]| -|(this|it)( task| story)?( is)?)[\s*_>-]*$"));
static DENIAL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)((^|[^a-z])(no|not|without)|n't|无|不)( [a-z]+)? *$"));
/// What ends the names that a wording is about.
static OTHER_TOPIC: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)none|parallel|\|"));

/// That some stories wait for others, as one sentence says it.
pub struct OrderStatement {
    pub later: Vec<usize>,
    pub earlier: Vec<usize>,
    /// Whether it can mean nothing else.
    pub is_certain: bool,
    /// Whether it names both sides clearly, in wording such as "after" that may also mean something else.
    pub is_likely: bool,
    pub sentence: String,
}

pub fn has_wording(text: &str) -> bool {
    WORDING.is_match(text)
}

/// The statements in `text`. One that names no subject is about `owner`, the story whose text it is.
pub fn find(text: &str, owner: Option<usize>, names: &StoryNames) -> Vec<OrderStatement> {
    let mut found = Vec::new();
    // A label such as "Prerequisites:" holds for the list below it.
    let mut label = "";
    for line in text.lines().map(str::trim).filter(|it| !it.is_empty()) {
        let line = match line.strip_prefix("- ") {
            Some(item) if !label.is_empty() && !has_wording(item) => format!("{label}: {item}"),
            _ => {
                let bare = line.trim_matches(['*', ':', '-', ' ']);
                let wording = WORDING.find(bare).filter(|it| it.len() == bare.len());
                label = wording.map_or("", |it| it.as_str());
                line.to_owned()
            }
        };
        for sentence in line.split(". ").flat_map(|it| it.split('。')) {
            found.extend(in_sentence(sentence, owner, names));
        }
    }
    found
}

fn in_sentence(sentence: &str, owner: Option<usize>, names: &StoryNames) -> Vec<OrderStatement> {
    let is_letter = |c: char| c.is_ascii_alphabetic();
    let wordings: Vec<_> = WORDING
        .captures_iter(sentence)
        .filter(|found| {
            let span = found.get_match().range();
            let is_in_word = sentence[..span.start].ends_with(is_letter)
                || sentence[span.end..].starts_with(is_letter);
            !is_in_word || !found[0].contains(is_letter)
        })
        .collect();
    let mut found = Vec::new();
    let mut start = 0;
    for (at, wording) in wordings.iter().enumerate() {
        let span = wording.get_match().range();
        let next = wordings.get(at + 1).map(|it| it.get_match().start());
        let before = &sentence[start..span.start];
        let after = &sentence[span.end..next.unwrap_or(sentence.len())];
        let after = OTHER_TOPIC.split(after).next().unwrap_or_default();
        start = span.end;
        let objects = names.mentions(after);
        if objects.is_empty() || DENIAL.is_match(before) {
            continue;
        }
        let (subjects, has_clear_subject) = subjects(before, owner, names);
        let is_firm = wording.get(1).or(wording.get(2)).is_some() && has_clear_subject;
        let comes_first = wording.get(1).or(wording.get(3)).is_some();
        // An arrow orders only the names on its two sides.
        let is_arrow = !wording[0].contains(char::is_alphabetic);
        if is_arrow && (subjects.iter().eq(&owner) || first_list(after, &objects).is_empty()) {
            continue;
        }
        let is_only_object = objects.len() == 1;
        let (listed, others) = objects.split_at(first_list(after, &objects).len());
        for (objects, is_listed) in [(listed, true), (others, false)] {
            let mut statement = OrderStatement {
                later: subjects.clone(),
                earlier: positions(objects),
                is_certain: is_listed && is_firm,
                is_likely: (is_listed && (has_clear_subject || is_arrow))
                    || (is_firm && is_only_object),
                sentence: crate::printable::line(excerpt(sentence, span.start), 100),
            };
            if comes_first {
                std::mem::swap(&mut statement.later, &mut statement.earlier);
            }
            found.push(statement);
        }
    }
    found
}

/// The stories that the words `before` a wording make its subject, and whether that is beyond doubt.
fn subjects(before: &str, owner: Option<usize>, names: &StoryNames) -> (Vec<usize>, bool) {
    let before = before.trim_start_matches(['-', ' ']);
    let named = names.mentions(before);
    let listed = first_list(before, &named);
    let is_only_names = listed.last().is_some_and(|last| {
        let rest = before[last.span.end..].trim_end();
        is_separator(rest.trim_end_matches(" is").trim_end_matches(" are"))
    });
    match owner {
        Some(owner) if OWN_SUBJECT.is_match(before) => (vec![owner], true),
        _ if is_only_names => (positions(listed), true),
        Some(owner) => (vec![owner], false),
        None => (positions(&named), false),
    }
}

fn positions(mentions: &[StoryMention]) -> Vec<usize> {
    mentions.iter().flat_map(|it| it.stories.clone()).collect()
}

/// The sentence from shortly before `at`.
fn excerpt(sentence: &str, at: usize) -> &str {
    let start = sentence.floor_char_boundary(at.saturating_sub(30));
    let word = sentence[..start]
        .rfind(' ')
        .map_or(start, |space| space + 1);
    let excerpt = &sentence[word.max(sentence.floor_char_boundary(start.saturating_sub(20)))..];
    excerpt[..excerpt.floor_char_boundary(400)].trim_start_matches(['-', ' '])
}

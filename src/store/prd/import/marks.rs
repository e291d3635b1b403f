//! The marks by which a heading says how far its work is, such as "✅" or "(in progress)".

use std::sync::LazyLock;

use regex::Regex;

use super::pattern;

const TICKS: [char; 4] = ['✅', '✓', '✔', '☑'];
/// Fewer than a status field may hold, since "Testing" or "Review" in a heading is a topic.
const WORDS: &str = "done|completed?|implemented|finished|shipped|skipped|cancell?ed|deferred|dropped|\
                     blocked|on hold|future|in progress|not started|planned|pending|todo";
const SYMBOL: &str = r"[\x{2190}-\x{2BFF}\x{FE0F}\x{1F000}-\x{1FAFF}]";

/// "[DONE] Title".
static LEADING: LazyLock<Regex> = LazyLock::new(|| pattern(&format!(r"(?i)^\[({WORDS})\] +")));
/// "Title (done, May 3)", "Title - done", "Title ✅ done" and "Title DONE".
static TRAILING: LazyLock<Regex> = LazyLock::new(|| {
    let forms = [
        format!(r"[(\[](?:{SYMBOL}| )*({WORDS})(?:{SYMBOL}| )*(?:[-–—,:\d][^)\]]*)?[)\]]"),
        format!(r"(?: [-–—|]|{SYMBOL})(?:{SYMBOL}| )*({WORDS})"),
        r" (?-i:(DONE|COMPLETED?))".to_owned(),
    ];
    pattern(&format!(
        r"(?i)(?:{})(?: *\([^)]*\))?(?:{SYMBOL}| )*$",
        forms.join("|")
    ))
});
/// "Title ✅", "Title ✅ (May 3)", and a tick before a word in capitals, in any language.
static LAST_TICK: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?:[✅✓✔☑]\x{FE0F}?(?: *\([^)]*\)| +[\p{Lu}!]+)?|\[[xX✅]\])$"));
/// "~~Title~~", and "Title - DEFERRED" or the like in capitals.
static DROPPED: LazyLock<Regex> = LazyLock::new(|| {
    let words = "DEFERRED|SKIPPED|REMOVED|CANCELL?ED|DROPPED|OBSOLETE";
    pattern(&format!(
        r"^(\[[^\]]*\] *)*~~|⏭|已?跳过[（(:：*]|已取消$|^\[?({words})[\]: ]|([(\[]| [-–—] )({words}|(?i:deferred|skipped))([)\]:]| to | [-–—(]|$)"
    ))
});
/// "Done in May" and "Done in #12" tell the past, and "Done by Friday" or "Done in part" do not.
static LEADING_STATUS: LazyLock<Regex> = LazyLock::new(|| {
    let when = "[.;:] | (?:in|on|at|via|for) (?:[#0-9A-Z`]|v[0-9]|commit)";
    pattern(&format!(
        "^(?:{SYMBOL}| )*(?:((?i:{WORDS}))(?:{when})|((?i:waiting|superseded|blocked)) )"
    ))
});
/// "Optional: Title", "[optional] Title" and "Title (optional, later)".
static OPTIONAL: LazyLock<Regex> = LazyLock::new(|| {
    let word =
        "(optional|future|later|opcional|optionnel|nice.to.have|stretch|可选|可選|任意|선택)";
    pattern(&format!(
        r"(?i)^([(\[（]{word}[)\]）]|{word}[:：])|[(\[（]([^()]* [-–] )?{word}([,/:;][^()]*| [-–] [^()]*)?[)\]）]\.?$"
    ))
});
static BLOCKED: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)([(\[]|[-–—:;] )blocked([)\],]|$|(:| on| until) [^0-9]*$)"));
static QUALIFIER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)(\b(not|partly|partially|mostly|almost|nearly|of)|%)$"));

/// An emoji or a space, which may stand around a heading's words.
pub fn is_decoration(c: char) -> bool {
    matches!(c, ' ' | '\u{200D}' | '\u{2190}'..='\u{2BFF}' | '\u{FE0F}' | '\u{1F000}'..='\u{1FAFF}')
}

/// The heading without its mark, and the status word that the mark stands for.
pub fn split(heading: &str) -> (&str, Option<&str>) {
    let (text, word) = split_word(heading);
    let (text, is_ticked) = split_tick(text);
    let status = match word {
        Some(word) if word.eq_ignore_ascii_case("future") => Some("on hold"),
        None if is_ticked => Some("done"),
        None if text.starts_with("~~") => Some("skipped"),
        word => word,
    };
    (text, status)
}

/// The status with which a remark begins, as "Done in May" and "Waiting for Ana" do, or else all of it.
pub fn leading_status(remark: &str) -> &str {
    LEADING_STATUS
        .captures(remark)
        .map_or(remark, |it| it.extract::<1>().1[0])
}

/// Whether a task's text says that it is not wanted any more. In a sentence, a word such as
/// "cancelled" may be the topic, so it counts only in capitals.
pub fn is_dropped(task: &str) -> bool {
    DROPPED.is_match(task)
}

/// Whether a task's title says that it need not be done.
pub fn is_optional(title: &str) -> bool {
    OPTIONAL.is_match(title)
}

/// Whether a task's text ends in a remark such as "(future)".
pub fn is_postponed(task: &str) -> bool {
    let remark = task
        .trim_end_matches('.')
        .strip_suffix(')')
        .and_then(|it| it.rsplit_once('('));
    let words = remark.map_or("", |(_, words)| words).to_lowercase();
    words
        .split(['/', ','])
        .any(|it| ["future", "later", "post-mvp", "future work"].contains(&it.trim()))
}

/// Whether a task's text says that it waits for something other than a task.
pub fn is_blocked(task: &str) -> bool {
    BLOCKED.is_match(task)
}

/// The text without a tick at either end, and whether it had one.
pub fn split_tick(text: &str) -> (&str, bool) {
    let after_box = text.strip_prefix("[x]").or(text.strip_prefix("[X]"));
    let before_tick = || Some(&text[..LAST_TICK.find(text)?.start()]);
    let unticked = after_box.or(text.strip_prefix(TICKS)).or_else(before_tick);
    let rest = unticked
        .unwrap_or(text)
        .trim_start_matches("[ ]")
        .trim_end_matches("[ ]");
    (
        rest.trim_start_matches('\u{FE0F}').trim(),
        unticked.is_some(),
    )
}

fn split_word(heading: &str) -> (&str, Option<&str>) {
    if let Some(found) = LEADING.captures(heading) {
        let (mark, [word]) = found.extract();
        return (&heading[mark.len()..], Some(word));
    }
    let Some(found) = TRAILING.captures(heading) else {
        return (heading, None);
    };
    let (mark, [word]) = found.extract();
    let before = &heading[..heading.len() - mark.len()];
    let text = before.trim_end_matches(is_decoration);
    if text.is_empty() || QUALIFIER.is_match(text) {
        (heading, None)
    } else {
        (text, Some(word))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mark_is_told_from_the_words_of_a_title() {
        for (heading, status) in [
            ("✅ Wire", "done"),
            ("Wire ✔️ (May 3)", "done"),
            ("Wire (Completed - May 3)", "Completed"),
            ("Wire — ✅ done", "done"),
            ("Wire DONE", "DONE"),
            ("[Deferred] Wire", "Deferred"),
            ("Wire 🚧 in progress", "in progress"),
            ("Wire (future)", "on hold"),
        ] {
            assert_eq!(split(heading), ("Wire", Some(status)), "{heading}");
        }
        for title in [
            "Mark a lamp Complete",
            "Wire (complete rewrite)",
            "Wire NOT DONE",
            "Show ✅ on a lamp",
            "Wire - Testing",
        ] {
            assert_eq!(split(title), (title, None));
        }
    }
}

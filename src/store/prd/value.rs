//! Reading one value in any of the ways that people write it. An `Err` says what was expected.

use std::borrow::Cow;

use jiff::Timestamp;
use jiff::civil::{Date, DateTime};
use jiff::fmt::{rfc2822, strtime};
use jiff::tz::TimeZone;

use super::spelling::{PRIORITIES, fold, is_one_of, same_spelling};
use crate::json::JsonNode;

/// A value that was read, or a description of what was expected in its place.
pub type ValueResult<T> = Result<T, &'static str>;

/// Reads a scalar with `read`. Null and blank text are absent.
pub fn optional<T>(
    node: JsonNode,
    read: impl Fn(&str) -> ValueResult<T>,
) -> ValueResult<Option<T>> {
    match node.scalar() {
        Some(text) if !text.trim().is_empty() => read(&text).map(Some),
        None if !node.is_null() => Err("a single value"),
        _ => Ok(None),
    }
}

/// A string, or a list of its lines.
pub fn text(node: JsonNode) -> ValueResult<String> {
    if node.is_array() {
        let lines: Option<Vec<_>> = node.items().map(JsonNode::string).collect();
        return lines.map(|lines| lines.join("\n")).ok_or("text");
    }
    node.scalar()
        .map(Cow::into_owned)
        .or_else(|| node.is_null().then(String::new))
        .ok_or("text")
}

/// The pairs of words for a flag, true first.
pub const FLAGS: [[&str; 2]; 4] = [["true", "false"], ["yes", "no"], ["y", "n"], ["1", "0"]];

pub fn flag(word: &str) -> ValueResult<bool> {
    let position = FLAGS
        .as_flattened()
        .iter()
        .position(|known| known.eq_ignore_ascii_case(word.trim()));
    position
        .map(|position| position % 2 == 0)
        .ok_or("true or false")
}

pub fn whole_number<T: TryFrom<u64>>(text: &str) -> ValueResult<T> {
    let digits = text.trim().trim_start_matches('#');
    let number = digits
        .strip_suffix(".0")
        .unwrap_or(digits)
        .parse::<u64>()
        .ok();
    number
        .and_then(|number| number.try_into().ok())
        .ok_or("a whole number")
}

pub fn priority(text: &str) -> ValueResult<Option<f64>> {
    let number = |text: &str| {
        let text = text.trim();
        text.strip_prefix(['P', 'p'])
            .unwrap_or(text)
            .parse::<f64>()
            .ok()
            .filter(|number| number.is_finite())
    };
    let word = |text: &str| {
        let folded = fold(text);
        PRIORITIES
            .iter()
            .position(|words| words.contains(&&*folded))
            .map(|rank| rank as f64)
    };
    // Trackers write both, as in "1 - High" or "High (P1)".
    let both = || {
        let (first, second) = text
            .trim()
            .trim_end_matches(')')
            .split_once(['-', ':', '(', ' '])?;
        let second = second.trim_start_matches(['-', '(', ' ']);
        word(second)
            .and(number(first))
            .or(word(first).and(number(second)))
    };
    match number(text).or_else(|| word(text)).or_else(both) {
        None if is_one_of(text, &["none", "noPriority", "n/a", ""]) => Ok(None),
        None => Err("a number, P0 to P9, or a word such as high, medium or low"),
        known => Ok(known),
    }
}

pub fn is_time(text: &str) -> bool {
    text.len() < 50 && text.contains(char::is_numeric) && time(text).is_ok()
}

/// A time with no zone is in UTC.
pub fn time(text: &str) -> ValueResult<Timestamp> {
    let text = text.trim();
    if let Some(exact) = text
        .parse()
        .ok()
        .or_else(|| Some(rfc2822::parse(text).ok()?.timestamp()))
    {
        return Ok(exact);
    }
    let expected = "a date such as 2026-01-31 or 2026-01-31T09:00:00Z";
    match text.parse::<i64>() {
        Ok(millis @ 100_000_000_000..) => {
            return Timestamp::from_millisecond(millis).or(Err(expected));
        }
        Ok(seconds @ 100_000_000..) => return Timestamp::from_second(seconds).or(Err(expected)),
        _ => {}
    }
    let text = text
        .trim_end_matches("UTC")
        .trim_end_matches("GMT")
        .trim_end();
    let dates = [
        "%Y/%m/%d",
        "%Y.%m.%d",
        "%d.%m.%Y",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%B %d, %Y",
        "%b %d, %Y",
    ];
    let dates = dates
        .into_iter()
        .chain(["%d %B %Y", "%d %b %Y", "%d-%b-%Y"]);
    let formats = dates.flat_map(|date| {
        ["", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p"].map(|time| [date, time].concat())
    });
    let spelled = formats.filter_map(|format| {
        let parts = strtime::parse(format, text).ok()?;
        let date = parts
            .to_date()
            .ok()
            .filter(|date: &Date| date.year() >= 1970)?;
        Some(date.to_datetime(parts.to_time().unwrap_or_default()))
    });
    let mut readings: Vec<DateTime> = text
        .parse()
        .ok()
        .map_or_else(|| spelled.collect(), |iso| vec![iso]);
    readings.dedup();
    match readings[..] {
        [only] => TimeZone::UTC.to_timestamp(only).or(Err(expected)),
        [] => Err(expected),
        _ => Err("a date whose day and month cannot be mixed up, such as 2026-01-31"),
    }
}

/// The scalar under the first of `keys` that an object has.
pub fn member<'a>(object: JsonNode<'a>, keys: &[&str]) -> Option<Cow<'a, str>> {
    let under = |key| {
        object
            .members()
            .find(|member| same_spelling(&member.name(), key))?
            .value
            .scalar()
    };
    keys.iter().copied().find_map(under)
}

/// One item of a list: text, or an object that holds it.
pub fn item(node: JsonNode) -> Option<String> {
    const TEXT: &[&str] = &[
        "text",
        "description",
        "criterion",
        "criteria",
        "title",
        "step",
        "check",
        "test",
        "command",
        "name",
    ];
    if !node.is_object() {
        return node.scalar().map(Cow::into_owned);
    }
    let strings = || {
        node.members()
            .filter_map(|member| Some((member.name(), member.value.string()?)))
    };
    let named = TEXT
        .iter()
        .find_map(|key| strings().find(|(name, _)| same_spelling(name, key)));
    named.map(|(_, text)| text.into_owned()).or_else(|| {
        // An object such as `{given, when, then}` becomes one text with all of its members.
        let parts: Vec<_> = strings()
            .map(|(name, text)| format!("{name}: {text}"))
            .collect();
        (!parts.is_empty()).then(|| parts.join("; "))
    })
}

/// A list, or what stands for a list of one. Nulls and blanks are left out.
fn list(node: JsonNode, item: impl Fn(JsonNode) -> Option<String>) -> Option<Vec<String>> {
    let items = node
        .items()
        .chain((!node.is_array()).then_some(node))
        .filter(|item| !item.is_null());
    items
        .map(item)
        .filter(|text| text.as_ref().is_none_or(|text| !text.trim().is_empty()))
        .collect()
}

pub fn strings(node: JsonNode) -> ValueResult<Vec<String>> {
    list(node, |item| item.string().map(Cow::into_owned)).ok_or("a list of strings")
}

pub fn criteria(node: JsonNode) -> ValueResult<Vec<String>> {
    if let Some(text) = node.string() {
        return Ok(lines(&text));
    }
    if node.is_object() && node.members().all(|group| group.value.is_array()) {
        let groups: ValueResult<Vec<_>> =
            node.members().map(|group| criteria(group.value)).collect();
        return Ok(groups?.concat());
    }
    list(node, item).ok_or("text, a list of texts, or a list of objects that hold text")
}

/// The lines of a list typed as one text, without their bullets, numbers and boxes.
pub fn lines(text: &str) -> Vec<String> {
    let unmarked = |line: &str| {
        let line = line.trim();
        let after_number = line.trim_start_matches(|c: char| c.is_ascii_digit());
        let marks: &[&str] = if after_number.len() < line.len() {
            &[". ", ") "]
        } else {
            &["- ", "* ", "• "]
        };
        let line = marks
            .iter()
            .find_map(|mark| after_number.strip_prefix(mark))
            .unwrap_or(line);
        ["[ ] ", "[x] ", "[X] "]
            .iter()
            .find_map(|mark| line.strip_prefix(mark))
            .unwrap_or(line)
            .trim()
            .to_owned()
    };
    text.lines()
        .map(unmarked)
        .filter(|line| !line.is_empty())
        .collect()
}

pub fn ids(node: JsonNode) -> ValueResult<Vec<String>> {
    if let Some(text) = node.string() {
        return Ok(split_ids(&text));
    }
    list(node, |item| {
        item.scalar()
            .or_else(|| member(item, &["id"]))
            .map(Cow::into_owned)
    })
    .ok_or("a list of story ids")
}

pub fn split_ids(text: &str) -> Vec<String> {
    let ids = text.split([',', ';', '\n']).map(str::trim);
    ids.filter(|id| !is_one_of(id, &["", "none", "n/a", "—"]))
        .map(str::to_owned)
        .collect()
}

/// Our own `checks`: every entry is a command.
pub fn checks(node: JsonNode) -> ValueResult<Vec<String>> {
    list(node, |item| {
        item.string()
            .or_else(|| member(item, &["command", "cmd", "run"]))
            .map(Cow::into_owned)
    })
    .ok_or("a list of commands")
}

/// Whether a text begins as no command does.
pub fn is_sentence(text: &str) -> bool {
    let first = text.split_whitespace().next().unwrap_or_default();
    let starts_a_sentence =
        first.starts_with(char::is_uppercase) && !first.contains(['=', '/', '.']);
    first.is_empty() || starts_a_sentence || first.ends_with('%')
}

/// Another tool's commands: one, a list, or a table by name. Such fields also hold switches and
/// sentences ("All tests pass"), which are not run.
pub fn commands(node: JsonNode) -> Vec<String> {
    if let Some(command) = node
        .string()
        .or_else(|| member(node, &["command", "cmd", "run"]))
    {
        return if is_sentence(&command) {
            Vec::new()
        } else {
            vec![command.into_owned()]
        };
    }
    if member(node, &["name", "description"]).is_some() {
        return Vec::new();
    }
    node.items()
        .chain(node.members().map(|member| member.value))
        .flat_map(commands)
        .collect()
}

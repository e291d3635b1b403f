//! YAML as people type it: with ids that look like numbers, keys that stand twice, and comments.

use std::fmt;
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};
use serde_saphyr::DuplicateKeyPolicy;

use crate::store::prd::account::InputLine;
use crate::store::prd::spelling::pattern;

/// A line that holds only ids such as `1.10` or `007`, which YAML would read as other numbers.
static DOTTED_IDS: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?m)^([ -]*(?i:\w*id|dep\w*|blocked_?by): +| *- +)(\[[\d., ]+\]|\d+\.\d*0|0\d+) *$")
});
static DOTTED_ID: LazyLock<Regex> = LazyLock::new(|| pattern(r"\d[\d.]*"));
/// BMAD's template leaves `{project-root}/…` without the quotes that YAML needs.
static PLACEHOLDER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?m)^(\w+: )(\{[\w-]+\}/[^'\n]*)$"));
/// A value in quotes, which may hold a `#`, or else a comment.
static QUOTED_OR_COMMENT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r#"(?:^|[-:,\[{]) *(?:"(?:[^"\\]|\\.)*"|'(?:[^']|'')*')|(?:^| )#+ *(.*)"#)
});

/// A YAML value as JSON.
pub struct YamlValue {
    pub value: Value,
    /// The keys that stood twice in one table.
    pub repeated_keys: Vec<String>,
}

/// The file as one value, even if it has several documents.
pub fn parse(text: &str) -> Result<YamlValue, serde_saphyr::Error> {
    let text = PLACEHOLDER.replace_all(text, "$1'$2'");
    let text = DOTTED_IDS.replace_all(&text, |line: &Captures| {
        format!("{}{}", &line[1], DOTTED_ID.replace_all(&line[2], "'$0'"))
    });
    let options = serde_saphyr::options! { duplicate_keys: DuplicateKeyPolicy::PassThrough, strict_booleans: true };
    let documents: Vec<YamlValue> = serde_saphyr::from_multiple_with_options(&text, options)?;
    Ok(match <[YamlValue; 1]>::try_from(documents) {
        Ok([only]) => only,
        Err(all) => {
            let mut all = YamlValue::list(all);
            all.value = serde_json::json!({"documents": all.value});
            all
        }
    })
}

/// The comment of each line. A line of a long value may pass for one, and its text is in that value.
pub fn comments(text: &str) -> impl Iterator<Item = InputLine<'_>> {
    (1..).zip(text.lines()).map(|(number, line)| {
        let parts = line
            .contains('#')
            .then(|| QUOTED_OR_COMMENT.captures_iter(line));
        let comment = parts.and_then(|mut parts| parts.find_map(|it| it.get(1)));
        let text = comment.map_or("", |it| it.as_str());
        InputLine {
            number,
            text,
            content: vec![text],
        }
    })
}

impl YamlValue {
    fn of(value: impl Into<Value>) -> Self {
        Self {
            value: value.into(),
            repeated_keys: Vec::new(),
        }
    }

    fn list(items: Vec<Self>) -> Self {
        let parts = items.into_iter().map(|it| (it.value, it.repeated_keys));
        let (values, keys): (Vec<_>, Vec<_>) = parts.unzip();
        Self {
            value: values.into(),
            repeated_keys: keys.concat(),
        }
    }
}

/// Two lists or two tables under one key are joined. Otherwise the last value counts, as in most
/// parsers, and the one before it becomes a remark.
fn merge(table: &mut Map<String, Value>, key: String, value: Value) {
    match (table.get_mut(&key), value) {
        (Some(Value::Array(items)), Value::Array(more)) => items.extend(more),
        (Some(Value::Object(inner)), Value::Object(more)) => {
            for (key, value) in more {
                merge(inner, key, value);
            }
        }
        (Some(earlier), value) if value.is_null() || *earlier == value => {}
        (Some(earlier), value) => {
            let remark = vec![std::mem::replace(earlier, value)];
            let remarks = table.entry(format!("{key} (earlier)"));
            if let Value::Array(all) = remarks.or_insert(Value::Array(Vec::new())) {
                all.extend(remark);
            }
        }
        (None, value) => {
            table.insert(key, value);
        }
    }
}

impl<'de> Deserialize<'de> for YamlValue {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(YamlVisitor)
    }
}

struct YamlVisitor;

impl<'de> Visitor<'de> for YamlVisitor {
    type Value = YamlValue;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("text, a number, a list or a table")
    }

    fn visit_unit<E>(self) -> Result<YamlValue, E> {
        Ok(YamlValue::of(()))
    }

    fn visit_none<E>(self) -> Result<YamlValue, E> {
        Ok(YamlValue::of(()))
    }

    fn visit_bool<E>(self, flag: bool) -> Result<YamlValue, E> {
        Ok(YamlValue::of(flag))
    }

    fn visit_i64<E>(self, number: i64) -> Result<YamlValue, E> {
        Ok(YamlValue::of(number))
    }

    fn visit_u64<E>(self, number: u64) -> Result<YamlValue, E> {
        Ok(YamlValue::of(number))
    }

    fn visit_f64<E>(self, number: f64) -> Result<YamlValue, E> {
        Ok(YamlValue::of(number))
    }

    fn visit_str<E>(self, text: &str) -> Result<YamlValue, E> {
        Ok(YamlValue::of(text))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<YamlValue, A::Error> {
        let items = std::iter::from_fn(|| list.next_element().transpose());
        Ok(YamlValue::list(items.collect::<Result<_, _>>()?))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<YamlValue, A::Error> {
        let mut table = Map::new();
        let mut repeated_keys = Vec::new();
        while let Some((key, inner)) = entries.next_entry::<String, YamlValue>()? {
            repeated_keys.extend(inner.repeated_keys);
            if table.contains_key(&key) {
                repeated_keys.push(match table.get("id").and_then(Value::as_str) {
                    Some(id) => format!("`{key}` of {id}"),
                    None => format!("`{key}`"),
                });
            }
            merge(&mut table, key, inner.value);
        }
        Ok(YamlValue {
            value: table.into(),
            repeated_keys,
        })
    }
}

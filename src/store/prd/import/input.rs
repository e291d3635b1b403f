//! The formats that are imported, and how each one's whole text is shown to the account.

use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;

use super::markdown::{is_list_heading, labelled_field};
use super::objects::{beads, free_form, yaml};
use super::tables::spreadsheet;
use super::{ImportedFile, markdown, pattern, unreadable};
use crate::error::{Error, ErrorKind, Result};
use crate::json::JsonDocument;
use crate::store::prd::account::{InputAccount, InputLine};
use crate::store::prd::command_text::fence_language;
use crate::store::prd::spelling::StoryField;

/// A line that is only a tag, or a marker such as `<!-- AC:BEGIN -->`.
static MARKUP: LazyLock<Regex> = LazyLock::new(|| pattern(r"^(<!-- *[^ ]* *-->|</?[a-z]+>)$"));

/// The text of a file to import, and its format.
pub struct InputText {
    format: InputFormat,
    text: String,
}

#[derive(Clone, Copy)]
enum InputFormat {
    Markdown,
    Csv,
    Yaml,
    Json,
    JsonLines,
}

impl InputText {
    /// The extension says which format it is, or else the text does.
    pub fn new(text: String, path: &Path) -> Result<Self> {
        let start = text.trim_start();
        if start.is_empty() {
            let message = format!("{} is empty", path.display());
            return Err(Error::new(ErrorKind::Input, message)
                .hint("`crewbit prd import --help` shows what can be imported"));
        }
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        let format = match extension.to_lowercase().as_str() {
            "md" | "markdown" => InputFormat::Markdown,
            "csv" | "tsv" => InputFormat::Csv,
            "yaml" | "yml" => InputFormat::Yaml,
            "jsonl" | "ndjson" if !start.starts_with('[') => InputFormat::JsonLines,
            "toml" => return Err(unreadable(path, "TOML")),
            _ if beads::is_json_lines(start) => InputFormat::JsonLines,
            "json" | "jsonc" => InputFormat::Json,
            _ if start.starts_with(['{', '[', '/']) => InputFormat::Json,
            _ if start.starts_with('<') && !start.starts_with("<!--") => {
                return Err(unreadable(path, "XML or HTML"));
            }
            _ if spreadsheet::is_csv(&text) => InputFormat::Csv,
            _ => InputFormat::Markdown,
        };
        // Text pasted from a web page has no-break spaces, which neither Markdown nor a shell takes
        // for spaces.
        let text = match format {
            InputFormat::Markdown | InputFormat::Csv if text.contains('\u{A0}') => {
                text.replace('\u{A0}', " ")
            }
            _ => text,
        };
        let text = match format {
            InputFormat::Markdown => markdown::as_markdown(text),
            _ => text,
        };
        Ok(Self { format, text })
    }

    /// `list` chooses a list of JSON or YAML, or a heading of Markdown.
    pub fn read(&self, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
        match self.format {
            InputFormat::Markdown => markdown::read(&self.text, path, list),
            InputFormat::Csv => spreadsheet::read(&self.text, path),
            InputFormat::Yaml => yaml::read(&self.text, path, list),
            InputFormat::Json => free_form::read_json(&self.text, path, list),
            InputFormat::JsonLines => beads::read_lines(&self.text, path),
        }
    }

    pub fn show_to(&self, account: &mut InputAccount) {
        let text = &self.text;
        match self.format {
            InputFormat::Markdown => account.read_lines(None, markdown_lines(text)),
            InputFormat::Csv => spreadsheet::show_to(text, account),
            InputFormat::Yaml => yaml::show_to(text, account),
            InputFormat::Json => show_json(text, account),
            InputFormat::JsonLines => text.lines().for_each(|line| show_json(line, account)),
        }
    }
}

fn show_json(text: &str, account: &mut InputAccount) {
    if let Ok(document) = JsonDocument::parse(text) {
        account.read_tree(document.root());
    }
}

/// The lines as they were typed, since the parser passes over some, such as comments.
pub fn markdown_lines(text: &str) -> impl Iterator<Item = InputLine<'_>> {
    let next_lines = text.lines().skip(1).chain([""]);
    (1..)
        .zip(text.lines().zip(next_lines))
        .map(|(number, (text, next))| {
            let is_header = text.starts_with('|')
                && next.contains('-')
                && next.chars().all(|c| "|-: ".contains(c));
            InputLine {
                number,
                text,
                content: if is_header {
                    Vec::new()
                } else {
                    markdown_content(text.trim())
                },
            }
        })
}

fn markdown_content(line: &str) -> Vec<&str> {
    if fence_language(line).is_some() || MARKUP.is_match(line) {
        return Vec::new();
    }
    if line.starts_with('|') {
        return line.split('|').collect();
    }
    let (name, rest) = line.split_once([':', '：']).unwrap_or((line, ""));
    let name = name.trim_matches(['#', '*', '-', '_', ' ']);
    match labelled_field(name) {
        Some(StoryField::Status | StoryField::Priority) => Vec::new(),
        Some(StoryField::DependsOn) => rest.split([',', '(']).filter(|it| !is_none(it)).collect(),
        Some(_) => vec![rest],
        // A key of the front matter.
        None if line.contains(':') && !name.contains(' ') && line.starts_with(name) => vec![rest],
        None if is_list_heading(name) || name.to_lowercase().ends_with("branch") => vec![rest],
        None => vec![line],
    }
}

fn is_none(text: &str) -> bool {
    let word = text.trim_matches(|c: char| !c.is_alphabetic());
    word.eq_ignore_ascii_case("none")
}

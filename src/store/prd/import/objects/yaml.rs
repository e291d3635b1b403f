//! Stories from YAML: any shape that works as JSON, and BMAD's `sprint-status.yaml`.

use std::path::Path;

use super::yaml_syntax::{self, YamlValue};
use super::{free_form, sprint_status};
use crate::error::{Error, ErrorKind, Result};
use crate::json::JsonDocument;
use crate::printable;
use crate::store::prd::account::InputAccount;
use crate::store::prd::import::ImportedFile;

pub fn read(text: &str, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    let YamlValue {
        value,
        repeated_keys,
    } = yaml_syntax::parse(text).map_err(|cause| refusal(&cause, path))?;
    let import = match value[sprint_status::KEY].as_object() {
        Some(statuses) => sprint_status::read(statuses, path),
        None => free_form::read(value, path, list),
    };
    let mut import = import.map_err(|error| without_position(error, path))?;
    import.may_lack_tasks = true;
    if !repeated_keys.is_empty() {
        import.notes.push(format!(
            "where a key stands twice, lists are joined and of other values the last counts: {}",
            printable::some_of(&repeated_keys)
        ));
    }
    Ok(import)
}

/// Shows the account every value and every comment.
pub fn show_to(text: &str, account: &mut InputAccount) {
    if let Ok(YamlValue { mut value, .. }) = yaml_syntax::parse(text) {
        sprint_status::remove_named(&mut value);
        if let Ok(document) = JsonDocument::parse(&value.to_string()) {
            account.read_tree(document.root());
        }
    }
    account.read_lines(None, yaml_syntax::comments(text));
}

fn refusal(cause: &serde_saphyr::Error, path: &Path) -> Error {
    let report = cause.to_string();
    let first = report.lines().next().unwrap_or_default();
    // The parser's advice on its own options is of no use to a person.
    let first = first.split(", set ").next().unwrap_or_default();
    let cause = printable::line(first.trim_start_matches("error: "), 200);
    Error::new(ErrorKind::Input, format!("{}: {cause}", path.display()))
        .hint("correct the YAML there, then run the command again")
}

/// The position in an error is one in the JSON that was made from the file.
fn without_position(error: Error, path: &Path) -> Error {
    let path = path.display().to_string();
    let after_path = error.message.strip_prefix(&path);
    match after_path.and_then(|rest| rest.split_once(": ")) {
        Some((_, cause)) => Error {
            message: format!("{path}: {cause}"),
            ..error.clone()
        },
        None => error,
    }
}

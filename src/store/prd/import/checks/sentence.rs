//! The checks that one line of prose asks for.

use super::wording;
use crate::store::prd::command_text::{self, checking_part};

/// How many words may follow a command with which a sentence begins, if none of them asks for it.
const REMARK_WORDS: usize = 3;

/// How many commands are taken from one sentence.
const COMMAND_LIMIT: usize = 20;

/// `is_verification` says that the line stands under a heading or a key for checks.
pub fn in_line(line: &str, is_verification: bool) -> Vec<String> {
    let is_verification = is_verification || wording::names_verification(split_label(line).0);
    sentences(line)
        .flat_map(|it| in_sentence(it, is_verification))
        .collect()
}

fn in_sentence(sentence: &str, is_verification: bool) -> Vec<String> {
    let mut commands = command_text::find_all(sentence);
    commands.truncate(COMMAND_LIMIT);
    let beside = commands
        .iter()
        .fold(sentence.to_owned(), |rest, it| rest.replace(it, ""));
    if commands.is_empty() || wording::is_doubtful(&beside) {
        return Vec::new();
    }
    let is_asked = is_verification || wording::asks_for_a_run(&beside);
    let is_to_pass = wording::speaks_of_success(&beside);
    let as_check = |command: &str| {
        let (before, after) = sentence.split_once(command)?;
        let begins = !split_label(before).1.contains(char::is_alphabetic);
        let is_bare_tool = !command.contains(' ');
        let is_wanted = match after.strip_prefix('`') {
            // "Invoke `pytest` on the files" tells what the product does.
            Some(rest) if is_bare_tool && rest.starts_with(" on ") => false,
            Some(rest) => is_asked || (begins && rest.split_whitespace().count() <= REMARK_WORDS),
            // "pyproject, pytest, ruff" lists tools.
            None if is_bare_tool && (after.starts_with(',') || before.ends_with(", ")) => false,
            None if is_to_pass => true,
            None if begins => !is_bare_tool || !after.contains(char::is_alphabetic),
            None => is_asked && wording::ends_in_a_verb_of_running(before),
        };
        if !is_wanted || wording::sets_a_condition(before) {
            return None;
        }
        let folder =
            wording::folder(after.trim_start_matches(['`', '\''])).or(wording::folder(before));
        Some(in_folder(folder, checking_part(command)?))
    };
    commands.into_iter().filter_map(as_check).collect()
}

/// The label with which `text` begins, and the rest. It is in bold, or ends in a colon.
pub fn split_label(text: &str) -> (&str, &str) {
    let bold = text.strip_prefix("**").and_then(|it| it.split_once("**"));
    match bold.or(text.split_once([':', '：'])) {
        Some((label, rest)) if !label.contains('`') => (label, rest.trim_matches([':', '：', ' '])),
        _ => ("", text),
    }
}

/// The sentences of a line. A full stop inside backticks does not end one.
fn sentences(line: &str) -> impl Iterator<Item = &str> {
    let mut is_in_code = false;
    let mut last = [' '; 3];
    line.split(move |c: char| {
        is_in_code ^= c == '`';
        let is_stop = last[2] == ';'
            || (last[1], last[2]) == (' ', '+')
            || (last[2] == '.' && !matches!(last[1], ' ' | '.') && last[0] != '.');
        last = [last[1], last[2], c];
        !is_in_code && (c == '。' || c == '；' || (c == ' ' && is_stop))
    })
}

/// A check that names the folder itself is run from the root.
pub fn in_folder(folder: Option<&str>, check: String) -> String {
    match folder {
        Some(folder) if !check.starts_with("cd ") && !check.contains(folder) => {
            format!("cd {folder} && {check}")
        }
        _ => check,
    }
}

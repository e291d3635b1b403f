//! The checks that a Markdown text asks for, by the headings, labels and lines around each command.

use super::sentence::{in_folder, in_line, split_label};
use super::wording::{self, is_doubtful, names_verification};
use crate::store::prd::command_text::{self, checking_part, fence_language, without_comment};
use crate::store::prd::import::numbering::{Numbering, PartKind};

/// The words after a fence whose code may be commands.
const SHELLS: &[&str] = &[
    "",
    "sh",
    "bash",
    "zsh",
    "shell",
    "console",
    "text",
    "powershell",
];
const LABEL_LENGTH: usize = 300;
/// How many of the folders that a text has named are remembered.
const FOLDER_LIMIT: usize = 10;

/// A check, and where its text has it.
pub struct StatedCheck {
    pub line: usize,
    pub command: String,
    /// Whether the text asks for it after each task, and not just once.
    pub is_for_each: bool,
}

/// A line of prose or a block of code, with the number of its first line.
enum Passage<'a> {
    Prose(usize, &'a str),
    Code(usize, String),
}

/// What the headings and the label above a passage say of its commands.
#[derive(Default)]
struct CheckFinder<'a> {
    headings: Vec<(usize, &'a str)>,
    /// The last line that announced what follows it.
    label: &'a str,
    /// The last line of prose.
    lead_in: &'a str,
    /// The folder that a line has named for the next command.
    next_folder: Option<&'a str>,
    /// That folder holds for the later commands of the same program, or of any if none is given.
    folders: Vec<(String, Option<String>)>,
}

/// The checks of a Markdown text.
pub fn in_document(text: &str) -> Vec<StatedCheck> {
    let passages = passages(text);
    let mut finder = CheckFinder::default();
    let mut checks = Vec::new();
    for (at, passage) in passages.iter().enumerate() {
        let outcome = match passages.get(at + 1) {
            Some(Passage::Prose(_, next)) => expected_outcome(next),
            _ => None,
        };
        checks.extend(finder.read(passage, outcome));
    }
    checks
}

impl<'a> CheckFinder<'a> {
    /// `outcome` is what the next line expects of the passage's commands.
    fn read(&mut self, passage: &'a Passage<'a>, outcome: Option<&str>) -> Vec<StatedCheck> {
        let (line, commands, own_text) = match passage {
            Passage::Prose(_, text) if expected_outcome(text).is_some() => return Vec::new(),
            Passage::Prose(line, text) => (*line, self.read_prose(text), *text),
            Passage::Code(line, code) => (*line, self.read_code(code), self.lead_in),
        };
        let is_to_fail = match outcome {
            Some(outcome) => {
                wording::speaks_of_failing(outcome) || outcome.to_lowercase().starts_with("error")
            }
            None => is_doubtful(self.label),
        };
        if commands.is_empty() || is_to_fail || self.is_under(wording::is_other_topic) {
            return Vec::new();
        }
        let is_for_each = wording::is_for_each(own_text)
            || wording::is_for_each(self.label)
            || self.is_under(wording::is_for_each);
        let stated = |command| StatedCheck {
            line,
            command: self.in_stated_folder(command),
            is_for_each,
        };
        commands.into_iter().map(stated).collect()
    }

    fn read_prose(&mut self, text: &'a str) -> Vec<String> {
        self.lead_in = shortened(text);
        let level = text.bytes().take_while(|&byte| byte == b'#').count();
        if let Some(heading) = text[level..]
            .strip_prefix(' ')
            .filter(|_| (1..=6).contains(&level))
        {
            self.headings.retain(|(outer, _)| *outer < level);
            self.headings.push((level, shortened(heading)));
            self.label = "";
            return in_line(heading, false);
        }
        let text = without_bullet(text);
        let (label, rest) = split_label(text);
        // Words such as "Run these:" do not end what a bold label began.
        let is_telling =
            names_verification(label) || wording::is_for_each(label) || is_doubtful(label);
        if rest.is_empty() && (text.starts_with("**") || is_telling) {
            self.label = shortened(label);
        }
        let checks = in_line(text, self.is_in_verification());
        self.note_folder(text, &checks);
        checks
    }

    /// Remembers the folder that a line names: for its own commands' program, for the next one, or for all.
    fn note_folder(&mut self, text: &'a str, checks: &[String]) {
        let moved = checks.iter().filter(|_| !text.contains("cd "));
        for (folder, command) in moved.filter_map(|it| it.strip_prefix("cd ")?.split_once(" && ")) {
            self.folders
                .push((folder.to_owned(), Some(program(command).to_owned())));
        }
        match wording::folder(text).filter(|_| checks.is_empty()) {
            Some(folder) if text.to_lowercase().contains("all ") => {
                self.folders.push((folder.to_owned(), None))
            }
            Some(folder) => self.next_folder = Some(folder),
            None => {}
        }
    }

    fn read_code(&self, code: &str) -> Vec<String> {
        let is_script =
            code.starts_with("#!") || ["cd /", "cd ~", "<<"].iter().any(|it| code.contains(it));
        if is_script || (self.lead_in.ends_with(':') && is_doubtful(self.lead_in)) {
            return Vec::new();
        }
        let is_asked = self.is_in_verification() || wording::asks_for_a_run(self.lead_in);
        let lines = command_text::script_lines(code);
        let comment =
            |at: Option<usize>| Some(lines.get(at?)?.as_str()).filter(|it| it.starts_with('#'));
        let as_check = |(at, line): (usize, &String)| {
            let command = without_comment(line);
            let above = comment(at.checked_sub(1)).unwrap_or_default();
            let outcome = comment(Some(at + 1))
                .and_then(expected_outcome)
                .unwrap_or_default();
            let remarks = format!("{above} {} {outcome}", &line[command.len()..]);
            let is_wanted = is_asked || wording::speaks_of_verifying(&remarks);
            let is_ruled_out = is_doubtful(&remarks) || wording::sets_a_condition(&remarks);
            checking_part(command.trim_start_matches("$ ")).filter(|_| is_wanted && !is_ruled_out)
        };
        lines.iter().enumerate().filter_map(as_check).collect()
    }

    fn is_in_verification(&self) -> bool {
        names_verification(self.label)
            || self
                .headings
                .iter()
                .any(|(level, text)| *level > 1 && names_verification(text))
    }

    /// Whether a heading that is no task's own passes the test.
    fn is_under(&self, test: impl Fn(&str) -> bool) -> bool {
        let is_topic =
            |text: &str| Numbering::of_heading(text).is_none_or(|it| it.kind == PartKind::Number);
        self.headings
            .iter()
            .any(|(level, text)| *level > 1 && is_topic(text) && test(text))
    }

    fn in_stated_folder(&mut self, command: String) -> String {
        let program = program(&command);
        if let Some(folder) = self.next_folder.take() {
            self.folders
                .push((folder.to_owned(), Some(program.to_owned())));
        }
        let mut latest = self.folders.iter().rev().take(FOLDER_LIMIT);
        let found = latest.find(|(_, own)| own.as_ref().is_none_or(|it| it == program));
        in_folder(found.map(|(folder, _)| folder.as_str()), command)
    }
}

/// A heading or a label is read again for every line under it.
fn shortened(text: &str) -> &str {
    &text[..text.floor_char_boundary(LABEL_LENGTH)]
}

fn program(command: &str) -> &str {
    command.split(' ').next().unwrap_or_default()
}

/// Code in a language other than the shell's is left out.
fn passages(text: &str) -> Vec<Passage<'_>> {
    let mut passages = Vec::new();
    let mut lines = (1..).zip(text.lines().map(str::trim));
    while let Some((number, line)) = lines.next() {
        let Some(language) = fence_language(line) else {
            if !line.is_empty() && !line.starts_with("<!--") {
                passages.push(Passage::Prose(number, line));
            }
            continue;
        };
        let fence = line.trim_end_matches(language).trim_end();
        let closes = |line: &str| line.starts_with(fence) && fence_language(line) == Some("");
        let code: Vec<&str> = lines
            .by_ref()
            .map(|it| it.1)
            .take_while(|it| !closes(it))
            .collect();
        if SHELLS.contains(&language) {
            passages.push(Passage::Code(number, code.join("\n")));
        }
    }
    passages
}

/// The start of what a line such as "Expected: PASS" says.
fn expected_outcome(line: &str) -> Option<&str> {
    let text = line.trim_start_matches(['#', '*', '-', '>', ' ']);
    let (_, outcome) = text.strip_prefix("Expected")?.split_once(':')?;
    let outcome = outcome.trim_start_matches(['*', ' ']);
    outcome.split(['(', ';', '—']).next()?.split(". ").next()
}

fn without_bullet(line: &str) -> &str {
    let text = line.trim_start_matches(|c: char| c.is_ascii_digit());
    let text = ["- ", "* ", ". "]
        .iter()
        .find_map(|mark| text.strip_prefix(mark))
        .unwrap_or(line);
    ["[ ] ", "[x] "]
        .iter()
        .find_map(|mark| text.strip_prefix(mark))
        .unwrap_or(text)
}

//! Commands among a backlog's words: what looks like one, and which of those check something.

mod checking;
mod code_block;
mod programs;

use self::checking::has_checking_word;
pub use self::checking::{checking_part, is_check, is_unfit_to_run};
pub use self::code_block::{fence_language, script_lines, without_comment};
use self::programs::{
    PROGRAMS, is_listed, is_program, is_script, is_variable, is_word, without_variables,
};
use crate::rules::change::criteria::as_command;

/// How many words of a sentence may be one command.
const WORD_LIMIT: usize = 100;

/// How many bytes of it may.
const COMMAND_LENGTH: usize = 500;

/// Words with which a sentence goes on after a command.
const AFTER_A_COMMAND: &str =
    "passes passing succeeds clean green ok is must should exits from and";
/// Programs that have no subcommands.
const PLAIN_TOOLS: &str =
    "tsc eslint prettier jest mypy pytest pyright flake8 pylint black isort rspec rubocop";
/// Short options that seldom take a value, so that a word after them is the sentence's.
const SWITCHES: &str = "-x -q -v -s -a -b -l";
const SUBCOMMANDS: &str = "run exec artisan install publish deploy compose clean up down dev start";

/// Whatever in `text` looks like a command, whether or not it could be a check.
pub fn find_all(text: &str) -> Vec<&str> {
    let mut finder = CommandFinder::default();
    text.lines().flat_map(|line| finder.read(line)).collect()
}

/// Finds commands in one line after another, minding the code fences.
#[derive(Default)]
pub struct CommandFinder {
    fence: Option<CodeLanguage>,
}

#[derive(Clone, Copy)]
enum CodeLanguage {
    Shell,
    Other,
}

impl CommandFinder {
    pub fn is_in_code(&self) -> bool {
        self.fence.is_some()
    }

    pub fn read<'a>(&mut self, line: &'a str) -> Vec<&'a str> {
        let line = line.trim();
        if let Some(language) = fence_language(line) {
            self.fence = match (self.fence, language) {
                (Some(_), _) => None,
                (None, "sh" | "bash" | "zsh" | "shell") => Some(CodeLanguage::Shell),
                (None, _) => Some(CodeLanguage::Other),
            };
            return Vec::new();
        }
        let code = without_comment(line.trim_start_matches("$ "));
        match self.fence {
            Some(CodeLanguage::Shell) if begins_with_program(code) => vec![code],
            Some(_) => Vec::from_iter(
                (is_command_line(code) && !code.starts_with("test ")).then_some(code),
            ),
            None => in_prose(line),
        }
    }
}

/// Whether a line of a shell block runs something, and is no comment or output.
fn begins_with_program(code: &str) -> bool {
    let program = without_variables(code).next().unwrap_or_default();
    program.starts_with(char::is_lowercase) || is_script(program) || program.starts_with("../")
}

fn in_prose(line: &str) -> Vec<&str> {
    if let Some(command) = as_command(line.trim_start_matches("- ")) {
        return vec![command];
    }
    let closed = line.matches('`').count() / 2 * 2;
    let mut found = Vec::new();
    // After a verb such as "run", even a program that is not known is one.
    let mut follows_verb = false;
    for (at, piece) in line.split('`').enumerate() {
        if at % 2 == 0 || at > closed {
            found.extend(unquoted(piece));
            let word = piece
                .trim_end_matches([' ', ':', '*'])
                .rsplit([' ', '*'])
                .next();
            follows_verb = word.is_some_and(|word| is_listed("run execute", &word.to_lowercase()));
        } else if is_command_line(piece) || (follows_verb && piece.contains(' ')) {
            found.push(piece.trim_start_matches("$ "));
        }
    }
    found
}

/// Whether text that is marked as code is a command, and not a path or a name.
fn is_command_line(code: &str) -> bool {
    let mut words = without_variables(code);
    let program = words.next().unwrap_or_default();
    match words.next() {
        None => program == "pytest" || (is_script(program) && program.ends_with(".sh")),
        Some(argument) if argument.starts_with(['=', '(', '{']) => false,
        Some(_) => {
            let is_option = |rest: &str| rest.starts_with(char::is_alphabetic);
            let has_option =
                program.starts_with(char::is_lowercase) && code.split(" --").skip(1).any(is_option);
            has_option || program == "$" || is_program(program) || is_word(program)
        }
    }
}

/// The commands that stand in a sentence with no mark around them.
fn unquoted(text: &str) -> Vec<&str> {
    let mut found = Vec::new();
    let is_in_word = |c: char| c.is_ascii_alphanumeric() || "./-_=".contains(c);
    let mut rest = text;
    while !rest.is_empty() {
        rest = rest.trim_start_matches(|c| !is_in_word(c));
        let near = &rest[..rest.floor_char_boundary(COMMAND_LENGTH)];
        let word = rest.split(|c| !is_in_word(c)).next().unwrap_or_default();
        let variables = near.split(' ').take_while(|it| is_variable(it));
        let start: usize = variables.map(|it| it.len() + 1).sum();
        let line = near.get(start..).unwrap_or_default();
        let program = line.split(|c| !is_in_word(c)).next().unwrap_or_default();
        let command = leading_command(line, program).map(|it| &rest[..start + it.len()]);
        found.extend(command);
        rest = &rest[command.unwrap_or(word).len()..];
    }
    found
}

/// The command with which `text` begins, where `program` is its first word.
fn leading_command<'a>(text: &'a str, program: &str) -> Option<&'a str> {
    if !is_program(program) && !is_word(program) {
        return None;
    }
    let mut end = 0;
    let mut start = 0;
    for word in text.split(' ').take(WORD_LIMIT) {
        let bare = without_punctuation(word);
        let longer = &text[..start + bare.len()];
        if bare.is_empty() || (start > 0 && !is_command_word(longer)) {
            break;
        }
        end = longer.len();
        start += word.len() + 1;
        if bare != word {
            break;
        }
    }
    let command = text[..end].trim_end_matches([' ', '&']);
    let is_command = if is_program(program) {
        is_command_line(command)
    } else {
        // "make tests pass" and "just check that" are English.
        let next = text[end..].strip_prefix(' ').unwrap_or_default();
        let next_word = next.split([' ', ',', ';', '.']).next().unwrap_or_default();
        let is_predicate = is_listed(AFTER_A_COMMAND, next_word) || command.contains(" --");
        let goes_on = next.starts_with(|c: char| c.is_ascii_lowercase()) && !is_predicate;
        (is_check(command) && !goes_on) || (program == "cd" && command.contains("&&"))
    };
    is_command.then_some(command)
}

/// The word without what a sentence puts after it. The dots of `.` and `./...` are no such thing.
fn without_punctuation(word: &str) -> &str {
    let ascii = word.split(|c: char| !c.is_ascii() || c == ')').next();
    let bare = ascii
        .unwrap_or_default()
        .trim_end_matches([',', ';', ':', '"', '\'']);
    if bare == "." || bare.ends_with("/...") {
        bare
    } else {
        bare.trim_end_matches('.')
    }
}

/// Whether the last word of `line` belongs to the command before it, and not to a sentence.
fn is_command_word(line: &str) -> bool {
    let part = line.rsplit("&& ").next().unwrap_or(line);
    let words: Vec<&str> = part.split(' ').collect();
    let (before, word) = match words[..] {
        [.., before, word] => (before, word),
        _ => return true,
    };
    let is_option = word.starts_with('-') && word != "-";
    let is_path = word.contains(['/', '.', '_', '=', ':'])
        && !word.starts_with(|c: char| c.is_ascii_digit() || c == '(')
        && word != "/";
    let is_name = ["run", "exec", "npx", "bunx", "cd", "-m", "-p"].contains(&before);
    // "pytest vitest" lists two tools, and "pnpm vitest" runs one.
    if is_listed(PROGRAMS, word) && !is_name {
        return ["pnpm", "yarn", "bun", "uvx"].contains(&before);
    }
    // "ruff linter" and "tsc clean" are English.
    let is_noun = ["s", "er", "ing"].iter().any(|end| word.ends_with(end));
    let is_subcommand = !is_listed(PLAIN_TOOLS, before)
        && (is_listed(SUBCOMMANDS, word) || (has_checking_word(word) && !is_noun));
    word == "&&"
        || is_option
        || is_path
        || is_name
        || (before.starts_with("--") && is_listed("true false", word))
        || (is_subcommand && (words.len() == 2 || !before.contains(['/', '.'])) && words.len() <= 4)
        || (as_command(part) == Some(part) && !is_listed(SWITCHES, before))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_command_is_found_however_it_is_marked() {
        for (text, command) in [
            ("cd web && npm test passes", "cd web && npm test"),
            ("Green (cargo test -p lamp).", "cargo test -p lamp"),
            ("Then go vet ./... is quiet", "go vet ./..."),
            (
                "Start it with docker compose up, and look",
                "docker compose up",
            ),
            (
                "See `lampctl dim --all` and `src/a.rs`",
                "lampctl dim --all",
            ),
            ("```sh\n# Light it\nlampctl on # twice\n```", "lampctl on"),
            ("```sh\n./bin/lamp.js\nLit\n```", "./bin/lamp.js"),
            ("```sh\nDIM=1 lampctl on\n```", "DIM=1 lampctl on"),
            ("(cd api && go test ./...)", "cd api && go test ./..."),
            ("python3 tests/lamp.py passes", "python3 tests/lamp.py"),
            ("So CI=1 go build ./... is clean", "CI=1 go build ./..."),
            ("Run `lampctl on` twice", "lampctl on"),
            ("运行npm run build，无错误", "npm run build"),
        ] {
            assert_eq!(find_all(text), [command], "{text}");
        }
        for prose in [
            "make sure that the task is just a test",
            "Supports ruff eslint golangci-lint",
            "make tests pass, or just check that they do",
            "Use npm for the packages, and `./lamp.ts`",
            "```js\ntest = 1\n```",
        ] {
            assert_eq!(find_all(prose), [""; 0], "{prose}");
        }
    }
}

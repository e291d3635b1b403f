//! Which commands check something and then end, so that they can be run unasked.

use std::sync::LazyLock;

use regex::Regex;

use super::programs::{ORDINARY_WORDS, PROGRAMS, is_listed, is_script, without_variables};
use crate::store::prd::spelling::pattern;

/// Programs whose next word is the name of a task, and no path.
const TASK_RUNNERS: &str = "npm pnpm yarn composer make just task cargo mix rake";
/// Words by which a command never ends, waits for a person, or changes something.
const UNFIT_WORDS: &str = "dev start serve watch preview ui debug headed open deploy publish release install \
                           add remove create new init generate gen migrate seed reset push fix write update setup";

static CHECKING_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)test|check|lint|build|assemble|vet|clippy|tsc|mypy|pyright|flake8|jest|rspec|verify|e2e|cover|\
         analyze|compile|validate|phpunit|cypress run|rubocop|mocha|pre-commit run|precommit|quality",
    )
});
static FALSE_CHECKING_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern("(?i)latest|testnet|checkout|checkpoint|builder|discover[^ ]|recover")
});
static SHORTENING_PIPE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"( +2>&1)?( *\| *(tail|head)( -n)?( -?\d+)?)? *$"));
static PREPARATION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^\S+ (run )?(install|ci|i|sync|fmt|format|clean)( -\S+| \.)*$"));
static PLACEHOLDER: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"<[a-z_ -]+>|"[A-Z_]{3,}"|path/to|cd [/~]| \.\.\.( |$)"#));

/// Whether a word such as "test" or "lint" is in `text`, and not just as a part of "latest".
pub fn has_checking_word(text: &str) -> bool {
    CHECKING_WORD.is_match(&FALSE_CHECKING_WORD.replace_all(text, ""))
}

/// What a command line checks, without the steps that install or format before it, those that come after
/// it, and a pipe that only shortens its output.
pub fn checking_part(line: &str) -> Option<String> {
    let line = SHORTENING_PIPE.replace(line, "");
    let mut parts: Vec<&str> = line.split("&&").map(str::trim).collect();
    parts.truncate(parts.iter().rposition(|it| is_single_check(it))? + 1);
    parts.retain(|part| is_single_check(part) || !PREPARATION.is_match(part));
    Some(parts.join(" && ")).filter(|it| is_check(it))
}

/// Whether a line that a file calls a check cannot be one, since it never ends or has a placeholder.
pub fn is_unfit_to_run(line: &str) -> bool {
    let is_endless = |word: &str| is_listed("dev start serve watch --watch --ui", word);
    line.split([' ', ':']).any(is_endless) || PLACEHOLDER.is_match(line)
}

/// Whether a command line checks something and then ends, perhaps in a subfolder.
pub fn is_check(line: &str) -> bool {
    let outside_quotes: String = line.split(['"', '\'']).step_by(2).collect();
    let is_plain = !line.contains(['$', '`', '…', '<', '{'])
        && !outside_quotes.contains([';', '|', '>', '[', '('])
        && !line.contains("path/to")
        && !line.contains(" ...")
        && shlex::split(line).is_some();
    let mut parts = line.split("&&").map(str::trim).peekable();
    let folder = parts.next_if(|part| part.starts_with("cd "));
    is_plain
        && folder.is_none_or(|part| is_subfolder(&part[3..]))
        && parts.peek().is_some()
        && parts.all(is_single_check)
}

fn is_subfolder(path: &str) -> bool {
    let is_plain = |c: char| c.is_alphanumeric() || "/._-".contains(c);
    path.chars().all(is_plain) && !path.starts_with(['/', '-']) && !path.contains("..")
}

fn is_single_check(command: &str) -> bool {
    let words: Vec<&str> = without_variables(command).collect();
    let Some((&program, arguments)) = words.split_first() else {
        return false;
    };
    let can_check = is_listed(PROGRAMS, program) || is_listed(ORDINARY_WORDS, program);
    let is_whole = !arguments.is_empty() || program == "pytest";
    let is_smoke_test = arguments.len() > 1 && arguments.last() == Some(&"--help");
    // "make lint/test" is shorthand for two commands.
    let task = arguments.iter().find(|word| **word != "run");
    let is_shorthand = is_listed(TASK_RUNNERS, program)
        && task.is_some_and(|word| word.contains('/') && !word.starts_with('-'));
    ((can_check && is_whole) || is_script(program))
        && !is_shorthand
        && !command.contains('&')
        && (is_smoke_test || has_checking_word(&words.join(" ")))
        && !(0..words.len()).any(|at| is_unfit(words[at], &words[..at]))
}

/// Whether `word` shows that its command does more than check. A path may have any words in it unless it is
/// the script that runs, and so may the name of what is tested or validated.
fn is_unfit(word: &str, before: &[&str]) -> bool {
    let takes_names = |it: &&str| is_listed("test pytest validate", it);
    let is_name = !word.starts_with('-') && before.iter().take(4).any(takes_names);
    let is_path = word.contains('/') && !word.ends_with(".sh");
    if is_name || (is_path && has_checking_word(word)) || word == "--release" {
        return false;
    }
    let mut pieces = word.split(['-', ':', '/', '.', '_']);
    word == "--version"
        || pieces.any(|it| is_listed(if is_path { "deploy" } else { UNFIT_WORDS }, it))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_checks_and_ends_inside_the_repository_is_a_check() {
        for check in [
            "cargo test lamp",
            "cd apps/web && npm run lint",
            "pytest",
            "./gradlew clean assembleDebug",
            "yamllint --strict .",
            "openspec validate add-lamp --strict",
        ] {
            assert!(is_check(check), "{check}");
        }
        for other in [
            "cd /home/ana && npm test",
            "cd .. && npm test",
            "cd $(x) && npm test",
            "npm run dev",
            "npm run format",
            "npm run lint/test",
            "composer fmt/lint",
            "npm run lint:fix",
            "npx playwright test --ui",
            "pytest path/to/file.py",
            "$ rm -r test",
            "npm test && curl localhost/test",
            "./scripts/deploy-test.sh",
            "jest",
        ] {
            assert!(!is_check(other), "{other}");
        }
    }
}

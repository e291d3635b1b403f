//! Commands among a backlog's words: what looks like one, and which of those check something.

use std::sync::LazyLock;

use regex::Regex;

use super::spelling::pattern;
use crate::rules::change::criteria::as_command;

/// How many words of a sentence may be one command.
const WORD_LIMIT: usize = 100;

/// Programs that may check something, and whose names are no ordinary words.
const PROGRAMS: &str = "npm npx pnpm yarn bun bunx deno cargo pytest tsc eslint prettier jest vitest mypy ruff uv \
                        uvx poetry python3 mvn sbt gradle dotnet flutter dart rspec rake composer phpunit xcodebuild \
                        cmake ctest bazel zig golangci-lint yamllint playwright tox nox pyright flake8 pylint \
                        shellcheck openspec black isort rubocop mocha cypress biome turbo nx pre-commit \
                        pipenv hatch pdm swiftlint phpstan";
/// Such programs whose names also begin ordinary phrases.
const ORDINARY_WORDS: &str = "make just task go python node sh bash swift mix bundle php";
/// Programs that need a service, or check nothing.
const OTHER_PROGRAMS: &str = "curl docker docker-compose kubectl terraform psql pip prisma alembic vercel supabase wrangler helm";
/// Programs whose next word is the name of a task, and no path.
const TASK_RUNNERS: &str = "npm pnpm yarn composer make just task cargo mix rake";
/// Programs that have no subcommands.
const PLAIN_TOOLS: &str =
    "tsc eslint prettier jest mypy pytest pyright flake8 pylint black isort rspec rubocop";
const SHELL_WORDS: &str = "cd test grep rg ls cat git";

/// Short options that seldom take a value, so that a word after them is the sentence's.
const SWITCHES: &str = "-x -q -v -s -a -b -l";
const SUBCOMMANDS: &str = "run exec install publish deploy compose clean up down dev start";
/// Words by which a command never ends, waits for a person, or changes something.
const UNFIT_WORDS: &str = "dev start serve server watch preview ui debug headed open deploy publish release install \
                           add remove create new init generate gen migrate seed reset push fix write update setup";

static CHECKING_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)test|check|lint|build|assemble|vet|clippy|tsc|mypy|pyright|flake8|jest|rspec|verify|e2e|cover|\
         analyze|compile|validate|phpunit|cypress run|rubocop|mocha|pre-commit run|precommit",
    )
});
static FALSE_CHECKING_WORD: LazyLock<Regex> = LazyLock::new(|| {
    pattern("(?i)latest|testnet|checkout|checkpoint|builder|discover[^ ]|recover")
});
static SHORTENING_PIPE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"( +2>&1)?( *\| *(tail|head)( -n)?( -?\d+)?)? *$"));
static PREPARATION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^\S+ (run )?(install|ci|i|sync|fmt|format|clean)( -\S+| \.)*$"));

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

/// The word after the marks, if `line` opens or closes a block of code.
pub fn fence_language(line: &str) -> Option<&str> {
    let line = line.trim();
    let rest = line.strip_prefix("```").or(line.strip_prefix("~~~"))?;
    let language = rest.trim_start_matches(['`', '~']).trim();
    (!language.contains('`')).then_some(language)
}

pub fn without_comment(line: &str) -> &str {
    match line.split_once(" #") {
        Some((code, _)) if !code.contains(['"', '\'']) => code.trim_end(),
        _ => line,
    }
}

/// The lines of a block of code, so that each can run alone: `cd web` goes before those that follow it.
pub fn script_lines(code: &str) -> Vec<String> {
    let code = code.replace("\\\n", " ");
    let mut folder = String::new();
    let mut lines = Vec::new();
    for mut line in code.lines().map(str::trim) {
        let change = without_comment(line).trim_start_matches("$ ");
        if let Some(change) = change.strip_prefix("cd ")
            && !change.starts_with(['/', '~', '$'])
        {
            let (target, rest) = change.split_once("&&").unwrap_or((change, ""));
            folder = next_folder(&folder, target.trim());
            line = rest.trim_start();
        }
        if line.is_empty() || fence_language(line).is_some() {
            continue;
        }
        lines.push(if folder.is_empty() || line.starts_with('#') {
            line.to_owned()
        } else {
            format!("cd {folder} && {}", line.trim_start_matches("$ "))
        });
    }
    lines
}

/// Plans name each folder from the root, unless they begin with `..`.
fn next_folder(current: &str, target: &str) -> String {
    match target.strip_prefix("..") {
        Some(rest) if !current.is_empty() => {
            let parent = current.trim_end_matches('/').rsplit_once('/');
            let parent = parent.map_or("", |(parent, _)| parent);
            match rest.trim_start_matches('/') {
                rest if rest.starts_with("..") => next_folder(parent, rest),
                rest => format!("{parent}/{rest}").trim_matches('/').to_owned(),
            }
        }
        _ => target.to_owned(),
    }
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

/// Whether a line that a file calls a check can be one: a command that ends, and lacks nothing.
pub fn can_run_unattended(line: &str) -> bool {
    static PLACEHOLDER: LazyLock<Regex> =
        LazyLock::new(|| pattern(r#"<[a-z_ -]+>|"[A-Z_]{3,}"|path/to|cd [/~]| \.\.\.( |$)"#));
    let program = line.split(' ').next().unwrap_or_default();
    let is_command =
        program.starts_with(|c: char| c.is_ascii_lowercase() || c == '.') || program.contains('=');
    let is_endless = |word: &str| is_listed("dev start serve watch --watch ui --ui", word);
    is_command
        && !program.ends_with(':')
        && !line.split([' ', ':']).any(is_endless)
        && !PLACEHOLDER.is_match(line)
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
    let is_whole = !arguments.is_empty() || program == "pytest" || is_script(program);
    let is_smoke_test = arguments.len() > 1 && arguments.last() == Some(&"--help");
    // A path may have any words in it unless it is the script that runs, and so may what is validated.
    let is_unfit = |(at, word): (usize, &&str)| {
        let is_argument = (word.contains('/') && !word.ends_with(".sh"))
            || (at > 0 && words[at - 1] == "validate" && !word.starts_with('-'))
            || words[..at]
                .iter()
                .take(4)
                .any(|it| ["test", "pytest"].contains(it))
                && !word.starts_with('-');
        let mut pieces = word.split(['-', ':', '/', '.', '_']);
        !is_argument && *word != "--release" && pieces.any(|it| is_listed(UNFIT_WORDS, it))
    };
    let is_deployment = arguments
        .iter()
        .any(|it| it.contains("deploy") && !CHECKING_WORD.is_match(it));
    // "make lint/test" is shorthand for two commands.
    let task = arguments.iter().find(|word| **word != "run");
    let is_shorthand = is_listed(TASK_RUNNERS, program)
        && task.is_some_and(|word| word.contains('/') && !word.starts_with('-'));
    (can_check || is_script(program))
        && is_whole
        && !is_shorthand
        && !arguments.iter().any(|it| is_listed("--version --init", it))
        && !command.contains('&')
        && (is_smoke_test
            || CHECKING_WORD.is_match(&FALSE_CHECKING_WORD.replace_all(&words.join(" "), "")))
        && !is_deployment
        && !words.iter().enumerate().any(is_unfit)
}

/// The words of a command, after those such as `CI=1`.
fn without_variables(command: &str) -> impl Iterator<Item = &str> {
    command.split(' ').skip_while(|word| is_variable(word))
}

fn is_variable(word: &str) -> bool {
    let name = word.split_once('=').map_or("", |(name, _)| name);
    !name.is_empty() && name.chars().all(|c| c.is_ascii_uppercase() || c == '_')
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
        let word = rest.split(|c| !is_in_word(c)).next().unwrap_or_default();
        let variables = rest.split(' ').take_while(|it| is_variable(it));
        let start: usize = variables.take(8).map(|it| it.len() + 1).sum();
        let line = rest.get(start..).unwrap_or_default();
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
        let is_predicate = ["passes", "succeeds", "is ", "must", "should", "exits"]
            .iter()
            .any(|verb| next.starts_with(verb));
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
        && (is_listed(SUBCOMMANDS, word) || (CHECKING_WORD.is_match(word) && !is_noun));
    word == "&&"
        || is_option
        || is_path
        || is_name
        || (is_subcommand && (words.len() == 2 || !before.contains(['/', '.'])) && words.len() <= 4)
        || (as_command(part) == Some(part) && !is_listed(SWITCHES, before))
}

fn is_program(word: &str) -> bool {
    is_listed(PROGRAMS, word) || is_listed(OTHER_PROGRAMS, word) || is_script(word)
}

fn is_word(word: &str) -> bool {
    is_listed(ORDINARY_WORDS, word) || is_listed(SHELL_WORDS, word)
}

fn is_script(word: &str) -> bool {
    word.starts_with("./") || word.contains("venv/bin/")
}

fn is_listed(list: &str, word: &str) -> bool {
    !word.is_empty() && list.contains(word) && list.split(' ').any(|listed| listed == word)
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

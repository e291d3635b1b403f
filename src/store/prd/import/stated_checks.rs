//! The commands that a text asks to be run as its verification, where no key or label calls them checks.
//!
//! Only a command that unmistakably checks something is taken, and only if the words around it ask for
//! that. The account names all others.

use std::sync::LazyLock;

use regex::Regex;

use super::numbering::{Numbering, PartKind};
use super::pattern;
use crate::store::prd::command_text::{self, checking_part, fence_language, without_comment};

/// A longer text is a sentence, and no heading or label.
const LABEL_WORDS: usize = 12;

/// The stems of "verification", "validation" and "test" in many languages.
static VERIFICATION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)v[eé]rif|weryf|valid|(^|[^a-z])(test|gates?|checks?|acceptance|criteria)|prueba|comproba|prüf|pengujian|\
         doğrula|kiểm|провер|тест|验证|驗證|测试|測試|验收|驗收|检查|自检|検証|テスト|確認|确认|完了条件|검증|테스트|확인|\
         done.?when|definition.?of.?done",
    )
});
static SUCCESS: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(^|[^a-z])(pass|pasa|succe|green|clean|exits? (with )?(code )?0)|(no|0|zero|without)( [a-z]+)? (errors|warnings)|(build|compil)(s|es|ing) (with|via) |通过|通過|成功|통과",
    )
});
static RUNNING: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)(^|[^a-z])((re-?)?run|build|execut|ensure|confirm|ejecut|roda|lance|commit)|запус|运行|执行|執行|実行|실행",
    )
});
/// The word before a command that has no backticks, if that is to be run.
static RUN_IT: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(^|(^| )(run|execute|with|via|using|verify|ensure|confirm)( that)?:? |运行|执行)['(]?$",
    )
});
static FAILING: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)fail|(?-u:\b)(red|non-?zero|fall[ae]n?|falha)(?-u:\b)|reject|échou|fehlschl|失败|失敗|실패",
    )
});
static NO_FAILURES: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)(no|0|zero|without|fix|resolve|address)( [a-z]+){0,3} fail|fail\w*[:= ] ?0")
});
/// Words by which a command is not for here, or not for every time.
static UNWANTED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(?-u:\b)(optional(ly)?|manual(ly)?|workflow|pipeline|pre-existing|currently|otherwise)(?-u:\b)|手动|手動",
    )
});
/// The same, where they stand before the command.
static CONDITION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(?-u:\b)(not|never|pas|if|only|except|unless|avoid|skip|remove|replace|rename|document|instead|e\.g)(?-u:\b)|n't|不要",
    )
});
/// A heading whose commands are for operating the result, or tell of the past.
static OTHER_TOPIC: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)^\W*(manual|deploy|roll ?back|troubleshoot|future|current|baseline|usage|examples?|repro|background|problem)",
    )
});
static FOR_EACH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?i)(each|every|any|per)[ -](\w+ )?(task|story|step|phase|milestone|item|commit|pr|change|slice)(?-u:\b)|all (tasks|stories) must|before (committing|merging)|definition of done|每个|每完成|各(タスク|ステップ|フェーズ)|(cada|chaque|jede[mnr]?|кажд\w+) (tar|pas|fas|et|ét|tâc|commit|aufg|schritt|зада|шаг|этап)",
    )
});
/// "Run from `api/`", "In the api folder, run" and "… in `api/`" right after a command.
static FOLDER: LazyLock<Regex> = LazyLock::new(|| {
    let name = r"[`']?([\w.][\w./-]*?)(?:/[`']?|[`']? (?:directory|folder|dir))";
    pattern(&format!(
        r"(?i)(?:^[\W\d]*|(?:run|commands?|executed?)\w* +\(?)(?:from|in|inside|within) (?:the )?{name}(?:$|[ :,.)*])"
    ))
});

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
    folders: Vec<(&'a str, Option<String>)>,
}

pub fn is_heading(text: &str) -> bool {
    text.split(' ').count() <= LABEL_WORDS && VERIFICATION.is_match(text) && !is_doubtful(text)
}

pub fn is_doubtful(text: &str) -> bool {
    speaks_of_failing(text) || UNWANTED.is_match(text)
}

fn speaks_of_failing(text: &str) -> bool {
    FAILING.is_match(&NO_FAILURES.replace_all(text, ""))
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

/// The checks of one line. `is_verification` says that it stands under a heading or a key for them.
pub fn in_line(line: &str, is_verification: bool) -> Vec<String> {
    let mut checks = Vec::new();
    let is_labelled = is_heading(split_label(line).0);
    for sentence in sentences(line) {
        let found = command_text::find_all(sentence);
        let beside = found
            .iter()
            .fold(sentence.to_owned(), |rest, it| rest.replace(it, ""));
        if found.is_empty() || is_doubtful(&beside) {
            continue;
        }
        let is_asked = is_verification
            || is_labelled
            || [&VERIFICATION, &SUCCESS, &RUNNING]
                .iter()
                .any(|it| it.is_match(&beside));
        for command in found {
            let (before, after) = sentence.split_once(command).unwrap_or_default();
            let begins = !split_label(before).1.contains(char::is_alphabetic);
            let is_wanted = if after.starts_with('`') {
                // "Invoke `pytest` on the files" tells what the product does.
                let has_object = !command.contains(' ') && after.starts_with("` on ");
                !has_object && (is_asked || (begins && after.split(' ').count() <= 4))
            } else {
                let is_alone = command.contains(' ') || !after.contains(char::is_alphabetic);
                begins && is_alone
                    || RUN_IT.is_match(before) && is_asked
                    || SUCCESS.is_match(&beside)
            };
            if is_wanted && !CONDITION.is_match(before) {
                let folder = folder_in(after.trim_start_matches(['`', '\''])).or(folder_in(before));
                checks.extend(checking_part(command).map(|check| in_folder(folder, check)));
            }
        }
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
                speaks_of_failing(outcome) || outcome.to_lowercase().starts_with("error")
            }
            None => is_doubtful(self.label),
        };
        if commands.is_empty()
            || is_to_fail
            || self.is_under(|it| OTHER_TOPIC.is_match(it) || UNWANTED.is_match(it))
        {
            return Vec::new();
        }
        let is_for_each = [own_text, self.label]
            .iter()
            .any(|it| FOR_EACH.is_match(it))
            || self.is_under(|it| FOR_EACH.is_match(it));
        let stated = |command| StatedCheck {
            line,
            command: self.in_stated_folder(command),
            is_for_each,
        };
        commands.into_iter().map(stated).collect()
    }

    fn read_prose(&mut self, text: &'a str) -> Vec<String> {
        self.lead_in = text;
        let level = text.bytes().take_while(|&byte| byte == b'#').count();
        if let Some(heading) = text[level..]
            .strip_prefix(' ')
            .filter(|_| (1..=6).contains(&level))
        {
            self.headings.retain(|(outer, _)| *outer < level);
            self.headings.push((level, heading));
            self.label = "";
            return in_line(heading, false);
        }
        let text = without_bullet(text);
        let (label, rest) = split_label(text);
        // Words such as "Run these:" do not end what a bold label began.
        if rest.is_empty()
            && (text.starts_with("**")
                || is_heading(label)
                || FOR_EACH.is_match(label)
                || is_doubtful(label))
        {
            self.label = label;
        }
        let checks = in_line(text, self.is_in_verification());
        if checks.is_empty()
            && let Some(folder) = folder_in(text)
        {
            if text.to_lowercase().contains("all ") {
                self.folders.push((folder, None));
            } else {
                self.next_folder = Some(folder);
            }
        }
        checks
    }

    fn read_code(&mut self, code: &str) -> Vec<String> {
        let is_asked = self.is_in_verification()
            || [&VERIFICATION, &SUCCESS, &RUNNING]
                .iter()
                .any(|it| it.is_match(self.lead_in));
        let is_script = code.starts_with("#!")
            || code.contains("cd /")
            || code.contains("cd ~")
            || code.contains("<<");
        if is_script || is_doubtful(self.lead_in) && self.lead_in.ends_with(':') {
            return Vec::new();
        }
        let lines = command_text::script_lines(code);
        let comment = |at: usize| {
            lines
                .get(at)
                .filter(|it| it.starts_with('#'))
                .map_or("", String::as_str)
        };
        let mut checks = Vec::new();
        for (at, line) in lines.iter().enumerate() {
            let command = without_comment(line);
            let outcome = expected_outcome(comment(at + 1)).unwrap_or_default();
            let remarks = format!(
                "{} {} {outcome}",
                comment(at.wrapping_sub(1)),
                &line[command.len()..]
            );
            if (is_asked || VERIFICATION.is_match(&remarks))
                && !is_doubtful(&remarks)
                && !CONDITION.is_match(&remarks)
            {
                checks.extend(checking_part(command.trim_start_matches("$ ")));
            }
        }
        checks
    }

    fn is_in_verification(&self) -> bool {
        is_heading(self.label)
            || self
                .headings
                .iter()
                .any(|(level, text)| *level > 1 && is_heading(text))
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
        let program = command.split(' ').next().unwrap_or_default();
        if let Some(folder) = self.next_folder.take() {
            self.folders.push((folder, Some(program.to_owned())));
        }
        let mut latest = self.folders.iter().rev().take(10);
        let found = latest.find(|(_, own)| own.as_ref().is_none_or(|it| it == program));
        in_folder(found.map(|(folder, _)| *folder), command)
    }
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
        if [
            "",
            "sh",
            "bash",
            "zsh",
            "shell",
            "console",
            "text",
            "powershell",
        ]
        .contains(&language)
        {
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

/// The label with which `text` begins, and the rest. It is in bold, or ends in a colon.
fn split_label(text: &str) -> (&str, &str) {
    let bold = text.strip_prefix("**").and_then(|it| it.split_once("**"));
    match bold.or(text.split_once([':', '：'])) {
        Some((label, rest)) if !label.contains('`') => (label, rest.trim_matches([':', '：', ' '])),
        _ => ("", text),
    }
}

/// A stop inside backticks ends none.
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

fn folder_in(text: &str) -> Option<&str> {
    let folder = FOLDER.captures(text)?.get(1)?.as_str();
    let is_root = [
        "root",
        "project",
        "repo",
        "repository",
        "same",
        "current",
        "this",
        "that",
        "each",
        ".",
    ]
    .contains(&folder);
    (!is_root && !folder.contains("..")).then_some(folder)
}

fn in_folder(folder: Option<&str>, check: String) -> String {
    match folder {
        Some(folder) if !check.starts_with("cd ") && !check.contains(folder) => {
            format!("cd {folder} && {check}")
        }
        _ => check,
    }
}

//! The labels by which Markdown names a story's fields, such as `**Priority:**` or "Acceptance criteria".

use std::sync::LazyLock;

use regex::Regex;

use super::blocks::{BlockKind, MarkdownBlock};
use crate::rules::change::criteria::as_command;
use crate::store::prd::command_text;
use crate::store::prd::import::marks;
use crate::store::prd::spelling::{COMMANDS, KeyMeaning, StoryField, is_one_of, pattern};

const CRITERIA_LABELS: &[&str] = &[
    "verification",
    "doneWhen",
    "AC",
    "exitCriteria",
    "completionCriteria",
];

/// "2. Acceptance criteria (BDD)", and the same in other languages.
static ACCEPTANCE: LazyLock<Regex> = LazyLock::new(|| {
    let names = "(phase [^ ]+ )?(acceptance|success|exit) criteria|crit[eéè]r(io|e)s d.{1,2}(acepta|aceit|accepta)[a-zçãó]+|\
                 akzeptanzkriterien|验收标准|驗收標準|成功标准|完成标准|完了条件|受け入れ条件|완료 조건";
    pattern(&format!(r"(?i)^[0-9. ]*({names})( ?[(（].*[)）])?$"))
});

/// Without bold marks.
pub fn without_bold(text: &str) -> String {
    let pieces = text.split('`').enumerate();
    let pieces = pieces.map(|(at, piece)| {
        if at % 2 == 0 {
            piece.replace("**", "")
        } else {
            piece.to_owned()
        }
    });
    pieces.collect::<Vec<_>>().join("`").trim().to_owned()
}

/// The field that a block such as `**Priority:** high` or `#### Acceptance criteria` names, and the rest.
pub fn label(block: &MarkdownBlock) -> Option<(StoryField, &str)> {
    let marks = ['*', '_'];
    let (name, rest) = match (&block.kind, block.text.split_once([':', '：'])) {
        (BlockKind::Code | BlockKind::Table(_) | BlockKind::Item(Some(_)), _) => return None,
        (BlockKind::Heading(_), Some((_, rest))) if !rest.trim_matches(marks).is_empty() => {
            return None;
        }
        (_, Some((name, rest))) => (
            name,
            rest.strip_prefix("**")
                .or(rest.strip_prefix("__"))
                .unwrap_or(rest),
        ),
        (BlockKind::Heading(_), None) => (&*block.text, ""),
        (_, None) => (block.text.strip_prefix(marks)?, ""),
    };
    Some((labelled_field(name)?, rest.trim()))
}

/// The field that a label's words name.
pub fn labelled_field(name: &str) -> Option<StoryField> {
    let name = name
        .trim_start_matches(marks::is_decoration)
        .trim_matches(['*', '_'])
        .trim();
    let field = match KeyMeaning::of(name) {
        _ if is_one_of(name, CRITERIA_LABELS) || ACCEPTANCE.is_match(name) => StoryField::Criteria,
        _ if is_one_of(name, COMMANDS) || is_one_of(name, &["validationCommands", "gates"]) => {
            StoryField::Checks
        }
        _ if ["状态", "ステータス", "Estado", "Statut"].contains(&name) => {
            StoryField::Status
        }
        _ if ["依赖", "依賴", "依存", "依存関係", "前置任务", "의존성"].contains(&name) => {
            StoryField::DependsOn
        }
        // "After: …" and "State: …" begin ordinary sentences too.
        Some(KeyMeaning {
            field: field @ (StoryField::Id | StoryField::Status),
            rank: 0,
        }) => field,
        Some(KeyMeaning {
            field: StoryField::DependsOn,
            rank: ..=3,
        }) => StoryField::DependsOn,
        Some(KeyMeaning {
            field:
                field @ (StoryField::Description
                | StoryField::Criteria
                | StoryField::Priority
                | StoryField::Checks),
            ..
        }) => field,
        _ => return None,
    };
    Some(field)
}

/// The commands in a block that stands under a label such as "Checks" or "Quality gates".
pub fn commands_in(block: &MarkdownBlock) -> Vec<String> {
    let text = label(block).map_or(&*block.text, |(_, rest)| rest);
    let script;
    let candidates: Vec<&str> = match block.kind {
        BlockKind::Heading(_) => Vec::new(),
        BlockKind::Code => {
            script = command_text::script_lines(text);
            let lines = script.iter().map(|line| line.trim_start_matches("$ "));
            lines.filter(|line| !line.starts_with('#')).collect()
        }
        _ if text.contains('`') => {
            let spans = text.split('`').skip(1).step_by(2);
            let is_command = |span: &&str| {
                as_command(span).is_some() || span.starts_with("./") || span.contains(' ')
            };
            spans.filter(is_command).collect()
        }
        _ if text.starts_with("./") && !text.contains(' ') => vec![text],
        _ => Vec::from_iter(as_command(text)),
    };
    // "passes: true" and "PASS" are what a command reports.
    let is_command = |text: &&str| {
        let first = text.split(' ').next().unwrap_or_default();
        let is_program = first.starts_with(|c: char| c.is_ascii_lowercase() || "./(".contains(c));
        (is_program || first.contains('=')) && !first.ends_with(':')
    };
    let commands = candidates
        .into_iter()
        .filter(|it| is_command(it) && !command_text::is_unfit_to_run(it));
    commands.map(str::to_owned).collect()
}

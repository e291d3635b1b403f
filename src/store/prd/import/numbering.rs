//! The number or id with which a heading or a task begins, and what kind of part it counts.

use std::sync::LazyLock;

use regex::Regex;

use super::marks;
use crate::store::prd::spelling::pattern;

const NUMBER: &str = "[0-9]+(?:[.][0-9]+)*[a-z]?";
const CHINESE_NUMBER: &str = "[一二三四五六七八九十]+";
const NUMBER_WORDS: &str = "(?i:zero|one|two|three|four|five|six)";
/// What sets a number off from the title after it.
const SEPARATOR: &str = r"(?:[:：]|[.)]\s|\s+[-–—:：|·]+\s|\s*—)";
const PHASE_WORDS: &str = "(?i:phase|fase|faza|stage|milestone|sprint|wave|iteration|increment|slice|chunk|batch|\
                           weeks?|days?|semana|semaine|woche|etapa|étape|etap|hito|tahap|aşama|giai đoạn|\
                           этап|фаза|спринт|неделя|阶段|階段|里程碑|フェーズ|단계)";
/// Those that stand after their number.
const ORDINAL_WORDS: &str = "阶段|階段|段階|단계|주차|周|週|天|期|步";
const STEP_WORDS: &str = "(?i:step|schritt|paso|passo|langkah|bước|krok|шаг|步骤|步驟|ステップ)";
const TASK_WORDS: &str =
    "(?i:user story|story|task|tarea|tarefa|tâche|aufgabe|задача|任务|任務|タスク|태스크)";
/// The letters of requirements, criteria, decisions, questions, versions and test cases.
const NOT_WORK_IDS: &str = "fr|nfr|ac|sc|chk|adr|risk|q|oq|v|tc";
/// What a document counts without meaning it as work.
const NOT_WORK_WORDS: &str = "(?i:op[ctzs]|alternativ|approach|e[xj][ae]mp|scenario|question|risk|decision|chapter|\
                              section|appendix|figure|table|version|flow|case|layer|level|principle|rule|goal|\
                              requirement|test|方案)";

/// What a number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PartKind {
    /// "Phase 2", "Week 1", "M3".
    Phase,
    /// A word that is no sure sign of work, as in "Issue 1" or "Part 2".
    Counted,
    /// An id whose letters say nothing, such as `LAMP-7`, or "Feature 2".
    Named,
    /// "Task 3", "Story 1.2", `US-001`, `T004`.
    Task,
    Step,
    /// "1." or "2.3".
    Number,
}

/// A title, taken apart at the end of its number.
#[derive(Clone, Debug)]
pub struct Numbering {
    pub kind: PartKind,
    /// In lower case, such as "phase" or "us". The parts of one series share it.
    pub word: String,
    pub number: String,
    /// The word and the number as written.
    pub label: String,
    /// Whether a colon, a dash or the like follows the label, so that it does not just begin a sentence.
    pub is_set_off: bool,
    pub rest: String,
}

/// A way to write a numbering: a word, a number, and what stands around them.
struct NumberingForm {
    /// A form without a kind rules a numbering out.
    kind: Option<PartKind>,
    /// It has the groups `label`, `word` and `number`.
    regex: Regex,
}

/// The first form that matches decides.
static FORMS: LazyLock<Vec<NumberingForm>> = LazyLock::new(|| {
    use PartKind::*;
    let end = format!(r"(?:{SEPARATOR}|\s|$|[(（])");
    let id = r"[0-9]+(?:[.-][0-9]+)*[a-zA-Z]?";
    let place = format!(
        "[0-9]+(?:[.][0-9]+)*[a-zA-Z]?(?:[-–][0-9]+)?|[A-Z][0-9]*(?:[.][0-9]+)*|[IVX]+|{CHINESE_NUMBER}|{NUMBER_WORDS}"
    );
    let task =
        format!(r"[#T]?(?:[0-9]+[A-Z]\.|[A-Z][A-Z0-9]*(?:-[A-Z][A-Z0-9]*)*[.-]?)?{id}|[A-Z]");
    let label = |word: &str, between: &str, number: &str| {
        format!("(?<label>(?<word>{word}){between}(?<number>{number}))")
    };
    let ordinal =
        format!("(?<label>第? ?(?<number>[0-9]+|{CHINESE_NUMBER}) ?(?<word>{ORDINAL_WORDS}))");
    let letters = "[A-Z][A-Z0-9]*?(?:-[A-Z][A-Z0-9]*)*";
    let forms = [
        (Some(Phase), label(PHASE_WORDS, "[ -]?", &place) + &end),
        (Some(Phase), ordinal + &end),
        (Some(Phase), label("M|PR", "[ -]?", NUMBER) + SEPARATOR),
        (Some(Step), label(STEP_WORDS, " ?", &place) + &end),
        (
            Some(Task),
            format!(r"\[?{}\]?{end}", label(TASK_WORDS, "[ -]?", &task)),
        ),
        (
            Some(Task),
            format!(
                r"\[?{}\]?{end}",
                label("US|us|T", "[-_]?", &format!("{id}(?:-[A-Z]+)?"))
            ),
        ),
        (Some(Counted), label("(?i:epic)", " ", &task) + &end),
        (Some(Counted), label("P", "", "[0-9]") + &end),
        (
            Some(Named),
            format!(r"\[?{}(?:\]:?\s|{SEPARATOR})", label(letters, "[-_]?", id)),
        ),
        (
            Some(Named),
            format!(
                "(?i:issue|ticket|bug|fix|item) {}{SEPARATOR}",
                label(letters, "[-_]?", id)
            ),
        ),
        // "S01 Title" has an id, and "SHA256 hashes" has none.
        (Some(Named), label(letters, "-?", "0[0-9]+") + " "),
        (Some(Named), label(letters, "-?", "[0-9]+") + r" \["),
        (Some(Named), label("#", "", "[0-9]+") + &end),
        (Some(Named), label("(?i:feature)", " #?", id) + SEPARATOR),
        (
            Some(Number),
            label("", "", "(?:[0-9]+|[A-Z])(?:[.][0-9]+)+[a-z]?") + r"(?:[.:)]?\s|[（、])",
        ),
        (
            Some(Number),
            label("", "", &format!("[0-9]+[a-z]?|{CHINESE_NUMBER}")) + r"(?:[.)]\s|、)",
        ),
        (None, label(NOT_WORK_WORDS, "[a-z]* ?", "[0-9A-Z]")),
        (
            Some(Counted),
            label(r"[^\s0-9[:punct:]]+", " ?#?", "[0-9]{1,2}") + SEPARATOR,
        ),
        (
            Some(Counted),
            label("[A-Z][a-z]+", " ", "[A-H]") + SEPARATOR,
        ),
    ];
    let compile = |(kind, form)| NumberingForm {
        kind,
        regex: pattern(&format!("^{form}")),
    };
    forms.map(compile).into()
});

static SET_OFF: LazyLock<Regex> = LazyLock::new(|| pattern(&format!("^{SEPARATOR}")));

impl Numbering {
    pub fn of(title: &str) -> Option<Self> {
        let title = title.trim_start_matches(marks::is_decoration);
        let (kind, found) = FORMS
            .iter()
            .find_map(|form| Some((form.kind, form.regex.captures(title)?)))?;
        let kind = kind?;
        let label = found.name("label")?;
        let after = &title[label.end()..];
        let after = after.strip_prefix(']').unwrap_or(after);
        let separator = SET_OFF.find(after);
        let rest = match separator {
            _ if kind == PartKind::Number => {
                without_dash(after.trim_start_matches(['.', ':', ')', '、']))
            }
            Some(separator) => &after[separator.end()..],
            None => after,
        };
        let is_id = kind == PartKind::Number || !label.as_str().contains(' ');
        Some(Self {
            kind,
            word: found["word"].to_lowercase(),
            number: found["number"].to_owned(),
            label: label.as_str().to_owned(),
            is_set_off: separator.is_some() || is_id || after.is_empty(),
            rest: rest.trim().to_owned(),
        })
    }

    /// In "3.1 Phase 1: Title", the first number is only that of the document's section.
    pub fn of_heading(title: &str) -> Option<Self> {
        let outer = Self::of(title)?;
        let inner = (outer.kind == PartKind::Number).then(|| Self::of(&outer.rest));
        let is_part =
            |it: &Self| matches!(it.kind, PartKind::Phase | PartKind::Step | PartKind::Task);
        Some(inner.flatten().filter(is_part).unwrap_or(outer))
    }

    /// What the file calls the part. BMAD's "Story 1.2" is known as 1.2, and "Task T1" as T1.
    pub fn id(&self) -> &str {
        let is_whole_id = self.number.contains(['.', '-']) || self.number.starts_with('T');
        if self.word == "#"
            || (self.kind == PartKind::Task && self.label.contains(' ') && is_whole_id)
        {
            self.number.trim_start_matches('#')
        } else {
            &self.label
        }
    }

    /// Whether the id names the part. "Phase 1" and "Task 1" are only places.
    pub fn has_own_id(&self) -> bool {
        self.id().is_ascii() && !self.id().contains(' ')
    }

    /// Whether it counts the steps of a sequence. `US-001` and "Story 2" only name a story.
    pub fn is_place(&self) -> bool {
        match self.kind {
            PartKind::Named => false,
            PartKind::Task if self.word.ends_with("story") => self.id() != self.label,
            PartKind::Task => self.word != "us" && !self.label.starts_with("TASK-"),
            _ => true,
        }
    }

    /// Whether it is the id of a task or a story. That of a requirement, such as `FR-1`, is not.
    pub fn is_work_id(&self) -> bool {
        let is_work = !NOT_WORK_IDS.split('|').any(|word| word == self.word);
        self.kind == PartKind::Task || (self.kind == PartKind::Named && is_work)
    }

    /// Whether it is a task's number as spec-kit writes it, such as `T004`.
    pub fn is_lettered(&self) -> bool {
        self.kind == PartKind::Task && self.word == "t"
    }

    /// The outermost number, by which a series that starts again is known.
    pub fn position(&self) -> Option<u32> {
        let mut numbers = self.number.split(|c: char| !c.is_ascii_digit());
        numbers.next()?.parse().ok()
    }
}

fn without_dash(text: &str) -> &str {
    let text = text.trim_start();
    let rest = text.strip_prefix(['-', '–', '—']);
    rest.filter(|it| it.starts_with(' ')).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::PartKind::*;
    use super::*;

    #[test]
    fn a_title_is_taken_apart_at_its_number() {
        for (title, kind, id, rest) in [
            ("Phase 2: Shade", Phase, "Phase 2", "Shade"),
            ("3.1 PHASE B — Shade", Phase, "PHASE B", "Shade"),
            ("Week 3-4: Shade", Phase, "Week 3-4", "Shade"),
            ("第二阶段：灯罩", Phase, "第二阶段", "灯罩"),
            ("M2: Shade", Phase, "M2", "Shade"),
            ("Step 1.2 Shade", Step, "Step 1.2", "Shade"),
            ("Story 10-1: Shade", Task, "10-1", "Shade"),
            ("Task 1.2: Shade", Task, "1.2", "Shade"),
            ("Task 3", Task, "Task 3", ""),
            ("[T004] Shade", Task, "T004", "Shade"),
            ("T-20 Shade", Task, "T-20", "Shade"),
            ("LAMP-7: Shade", Named, "LAMP-7", "Shade"),
            ("2.3 Shade", Number, "2.3", "Shade"),
            ("Issue 2: Shade", Counted, "Issue 2", "Shade"),
            ("P1 - Shade", Counted, "P1", "Shade"),
        ] {
            let found = Numbering::of_heading(title).unwrap();
            assert_eq!((found.kind, found.id(), &*found.rest), (kind, id, rest));
        }
        for title in [
            "UTF-8 support",
            "Stage a rollback",
            "Option 2: Brass",
            "Windows 10 notes",
            "3 lamps",
        ] {
            assert!(Numbering::of(title).is_none(), "{title}");
        }
    }
}

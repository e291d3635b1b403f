//! Generated Markdown is imported as it was meant, and damaged text is imported or refused.

use crewbit_testkit::soak::{self, damaged, random_text};
use proptest::prelude::*;
use proptest::sample::select;

use crate::store::prd::Prd;
use crate::store::prd::import::*;

const PIECES: &[&str] = &[
    "\n",
    "\n\n",
    "# ",
    "### ",
    "- ",
    "  ",
    "\t",
    "1. ",
    "[ ] ",
    "[x] ",
    "> ",
    "```",
    "`",
    "**",
    "_",
    "|",
    "|-|-|\n",
    "---\n",
    "===",
    "<!--",
    "-->",
    "<br>",
    "[a]: b",
    "\\",
    ":",
    "(",
    ")",
    "\"",
    ",",
    "US-1: ",
    "Title",
    "Stories",
    "Tasks",
    "Acceptance criteria",
    "Depends on: ",
    "Priority: ",
    "Status: ",
    "Checks:",
    "ID: ",
    "✅",
    "\r",
];

/// A title, a description and criteria.
type WrittenStory = (String, String, Vec<String>);

fn stories() -> impl Strategy<Value = Vec<WrittenStory>> {
    let word = select(
        &[
            "café", "日本", "`a: *b*`", "_x_", "[a](b)", "1.", "#2", "a|b", "<T>", "&amp;", "\\*",
            "-",
        ][..],
    );
    let text = prop::collection::vec(word, 0..4)
        .prop_map(|words| [&["Show"], &words[..]].concat().join(" "));
    prop::collection::vec(
        (
            text.clone(),
            text.clone(),
            prop::collection::vec(text, 1..3),
        ),
        1..4,
    )
}

fn written(stories: &[WrittenStory], layout: usize) -> String {
    let story = |((title, description, criteria), number): (&WrittenStory, usize)| {
        let list = |mark: &str| {
            criteria
                .iter()
                .map(|it| format!("{mark}{it}\n"))
                .collect::<String>()
        };
        match layout {
            0 => format!(
                "### US-{number}: {title}\n{description}\n\n**Acceptance Criteria:**\n{}\n",
                list("- [ ] ")
            ),
            1 => {
                format!(
                    "## [US-{number}] {title}\n\n{description}\n### Acceptance criteria\n{}",
                    list("1. ")
                )
            }
            _ => format!(
                "- [ ] US-{number}: {title}\n\n  {description}\n{}",
                list("  * ")
            ),
        }
    };
    format!(
        "# Plan\n\n{}",
        stories.iter().zip(1..).map(story).collect::<String>()
    )
}

/// Lines of plans in several styles. `@` becomes a word that no other line has.
const PLAN_LINES: &[&str] = &[
    "# @",
    "## @",
    "### @",
    "## Phase 1: @",
    "## Phase 2: @",
    "## Phase 3: @ (done)",
    "### 1.2 @",
    "## Release checklist\n- [ ] @",
    "#### T2.1: @",
    "### Step 1: @",
    "### Task 2: @",
    "### US-N: @",
    "### Story 1.1: @",
    "## Overview\n@",
    "## Quality gates\n- `make test-@`",
    "## User stories\n### @",
    "**Acceptance criteria:**\n- [ ] @",
    "## Tasks\n- @",
    "- [ ] @",
    "- [x] @",
    "- [-] @",
    "- [ ]* @",
    "- [ ] T001 @",
    "- [ ] T002 [P] @",
    "- [x] 1. @",
    "- [ ] 1.1 @",
    "- [ ] 2. A\n  - [ ] 2.1 @",
    "Run `make test-@` first.",
    "```sh\nmake test-@\n```",
    "@",
    "> @",
    "- @",
    "<!-- See @ -->",
    "<details>\n@ twice\n</details>",
    "| Name | Use |\n|-|-|\n| A | @ |",
    "**Depends on:** none (@ only)",
    "**Checks:**\n- `make a` for @ mostly",
];

/// Members of a YAML file, and of its one task.
const YAML_LINES: &[&str] = &[
    "  notes: @",
    "  design: {parts: [{name: @}]}",
    "  tests: [{text: Lit, why: @}]",
    "  criteria: [cd web && lampctl @]",
    "  size: 3 # see @",
    "  deps: [{task: X, why: @}]",
    "meta: {owner: @}",
    "other: [{title: @}]",
    "# make test-@",
];

const WORDINGS: [&str; 5] = [
    "Depends on",
    "Blocks",
    "Do it after",
    "The form requires",
    "依赖",
];

fn waits_for(import: &ImportedFile, id: &str, other: &str) -> bool {
    let story = import.stories.iter().find(|it| it.story.id == id).unwrap();
    let mut direct = story.story.depends_on.iter();
    direct.any(|next| next == other || waits_for(import, next, other))
}

/// A word that no other line has.
fn word(line: usize) -> String {
    format!("zq{}qz", char::from(b'a' + line as u8))
}

/// A word is accounted for if it reaches an agent, is in the PRD's header, or is among what is left out.
fn accounted_text(import: &ImportedFile) -> String {
    let stories = import.stories.iter();
    let stories: Vec<_> = stories.map(|it| (&it.story, it.remarks())).collect();
    format!("{stories:?} {:?} {:?}", import.header, import.left_out)
}

/// Whether the line of `text` that has `word` goes with a heading or a passage that is named above it.
fn goes_with_a_named_line(import: &ImportedFile, text: &str, word: &str) -> bool {
    let before = &text[..text.find(word).unwrap()];
    let lines: Vec<&str> = before.split('\n').collect();
    let heading = lines.iter().rposition(|line| line.starts_with('#'));
    import.left_out.iter().any(|it| match (it.kind, it.line) {
        (LeftOutKind::Heading, Some(line)) => heading == Some(line - 1),
        (LeftOutKind::Text, Some(line)) => line <= lines.len(),
        _ => false,
    })
}

/// What is imported must be a PRD that opens, and a second import must add nothing.
fn imports_once_or_is_refused(name: &str, text: &str) {
    let path = Path::new(name);
    let mut prd = Prd::new();
    let plan = |prd: &Prd| {
        ImportPlan::new(
            ImportedFile::read(text.into(), path, None)?,
            path,
            prd,
            &Prd::new(),
        )
    };
    match plan(&prd) {
        Ok(first) => {
            let count = first.additions.len();
            first.apply(&mut prd).unwrap();
            let saved = Prd::parse(prd.to_bytes(), Path::new("prd.json"), prd.overlay()).unwrap();
            assert_eq!(
                (saved.stories().len(), plan(&saved).unwrap().additions.len()),
                (count, 0)
            );
        }
        Err(error) => assert!(error.message.starts_with(name), "{error}"),
    }
}

#[test]
fn a_pathological_document_is_imported_or_refused() {
    for piece in [
        "# a\n",
        "- ",
        "> ",
        "- [ ] a\n",
        "[",
        "`a",
        "**a\n",
        "|a",
        "Depends on: (",
        "## Stories\n### a\n",
        "<task>",
        "## A\n### Phase 1: a\n- [ ] a\n",
        "Run `make test`. ",
        "```\ncd ../a\n",
    ] {
        imports_once_or_is_refused(
            "a.md",
            &format!("## US-1: A\n{}", piece.repeat(soak::size(1000, 20_000))),
        );
    }
}

proptest! {
    #![proptest_config(soak::cases(300, 20_000))]

    #[test]
    fn every_layout_gives_back_what_was_written(stories in stories(), layout in 0..3usize, crlf: bool) {
        let text = written(&stories, layout).replace('\n', if crlf { "\r\n" } else { "\n" });
        let import = ImportedFile::read(text.into(), Path::new("a.md"), None).unwrap();
        let read = import.stories.into_iter().map(|IncomingStory { story, .. }| {
            (story.title, story.description, story.acceptance_criteria)
        });
        prop_assert_eq!(read.collect::<Vec<_>>(), stories);
    }

    #[test]
    fn no_line_or_command_is_dropped_in_silence(
        lines in prop::collection::vec(select(PLAN_LINES), 1..14),
    ) {
        let lines = lines.iter().enumerate();
        let lines = lines.map(|(at, line)| line.replace("US-N", &format!("US-{at}")).replace('@', &word(at)));
        let lines: Vec<_> = lines.collect();
        let text = lines.join("\n\n");
        if let Ok(import) = ImportedFile::read(text.clone().into(), Path::new("a.md"), None) {
            let accounted = accounted_text(&import);
            let named = format!("{:?}", import.left_out);
            for (at, line) in lines.iter().enumerate() {
                let word = word(at);
                let is_text = !line.contains("[ ]") && !line.contains("make test");
                let is_covered = is_text && goes_with_a_named_line(&import, &text, &word);
                prop_assert!(is_covered || accounted.contains(&word), "{line} in\n{text}");
                let is_settled = |it: &IncomingStory| {
                    let is_mentioned = format!("{:?}", (&it.story, it.remarks())).contains(&word);
                    let is_run = format!("{:?}", (&it.story.checks, &it.story.acceptance_criteria)).contains(&word);
                    is_run || (is_mentioned && !it.story.status.is_open())
                };
                let is_lost = !named.contains(&word) && !import.stories.iter().any(is_settled);
                prop_assert!(!(line.contains("make test") && is_lost), "{line} in\n{text}");
            }
            imports_once_or_is_refused("a.md", &text);
        }
    }

    #[test]
    fn no_value_or_comment_is_dropped_in_silence(
        lines in prop::sample::subsequence(YAML_LINES, 1..YAML_LINES.len()),
    ) {
        let lines = lines.iter().enumerate();
        let lines: Vec<_> = lines.map(|(at, line)| line.replace('@', &word(at))).collect();
        let text = format!("tasks:\n- title: Lamp\n{}", lines.join("\n"));
        let import = ImportedFile::read(text.clone().into(), Path::new("a.yaml"), None).unwrap();
        let accounted = accounted_text(&import);
        for (at, line) in lines.iter().enumerate() {
            let key = line.trim().split(':').next().unwrap();
            let is_named = |it: &LeftOut| it.kind == LeftOutKind::Field && it.text.contains(key);
            let is_accounted = accounted.contains(&word(at)) || import.left_out.iter().any(is_named);
            prop_assert!(is_accounted, "{line} in\n{text}");
        }
    }

    #[test]
    fn a_stated_order_is_kept_or_named(
        statements in prop::collection::vec((1..5usize, 1..5usize, select(&WORDINGS[..])), 1..5),
    ) {
        let story = |number: usize| {
            let own = statements.iter().filter(|it| it.0 == number);
            let sentences: Vec<_> = own.map(|(_, other, wording)| format!("{wording} US-{other}.")).collect();
            format!("## US-{number}: Lamp\nIt shines. {}\n", sentences.join(" "))
        };
        let text: String = (1..5).map(story).collect();
        let import = ImportedFile::read(text.clone().into(), Path::new("a.md"), None).unwrap();
        for &(own, other, _) in statements.iter().filter(|it| it.0 != it.1) {
            let [own, other] = [own, other].map(|number| format!("US-{number}"));
            let is_named = |it: &LeftOut| it.text.contains(&own) && it.text.contains(&other);
            let is_ordered = waits_for(&import, &own, &other) || waits_for(&import, &other, &own);
            prop_assert!(is_ordered || import.left_out.iter().any(is_named), "{text}");
        }
        ImportPlan::new(import, Path::new("a.md"), &Prd::new(), &Prd::new()).unwrap();
    }

    #[test]
    fn damaged_text_is_imported_once_or_refused(
        text in prop_oneof![
            damaged((stories(), 0..3usize).prop_map(|(stories, layout)| written(&stories, layout)), PIECES),
            random_text(PIECES, 30),
        ],
        name in select(&["a.md", "a.md", "a.txt", "a.csv"][..]),
    ) {
        imports_once_or_is_refused(name, &text);
    }
}

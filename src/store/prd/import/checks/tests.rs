//! Which commands of a plan's text become checks, and of which stories.

use crate::store::prd::import::tests::account::checks;
use crate::store::prd::import::tests::formats::order;
use crate::store::prd::import::tests::read;

fn stated(text: &str) -> Vec<String> {
    let checks = super::in_document(text).into_iter();
    checks.map(|it| it.command).collect()
}

#[test]
fn a_command_is_a_check_where_the_words_ask_for_it() {
    for (text, check) in [
        (
            "Run `cargo test lamp` to see that nothing is broken",
            "cargo test lamp",
        ),
        ("確認 `npm test` 通過；手動で見る", "npm test"),
        ("Run `pytest` and fix any failures", "pytest"),
        ("Build it with npm run build", "npm run build"),
        ("go build ./... clean", "go build ./..."),
        ("Run `pnpm test:server`", "pnpm test:server"),
        ("flutter analyze: 0 errors", "flutter analyze"),
        (
            "Run 'cargo check' in contracts directory",
            "cd contracts && cargo check",
        ),
        (
            "Run: `pnpm install && pnpm test && pnpm start`",
            "pnpm test",
        ),
        ("Run: `cargo test 2>&1 | tail -20`", "cargo test"),
        (
            "Run: `mvn test`\nExpected: Tests run: 3, Failures: 0",
            "mvn test",
        ),
        (
            "Run from `api/`:\n```sh\nmvn test\n```",
            "cd api && mvn test",
        ),
        (
            "Expected: tsc clean\n\nVerify:\n```\nmake lint\n```",
            "make lint",
        ),
    ] {
        assert_eq!(stated(text), [check], "{text}");
    }
}

#[test]
fn a_command_that_is_only_mentioned_or_is_to_fail_is_none() {
    for text in [
        "Run ruff linter and fix all issues",
        "Do not run `npm test` here",
        "Replace `npm run lint` with a new script",
        "Optionally run `make e2e`",
        "**Step 2: See the test fail**\n\nRun: `pytest a.py`",
        "Run:\n```sh\npnpm hardhat run scripts/deploy.ts --network testnet\n```",
        "Run `npx shadcn@latest diff`",
        "## Deployment\nRun `npm run build`",
        "Run this:\n```yaml\nnpm test\n```",
        "```sh\nnpm run build\n```",
    ] {
        assert_eq!(stated(text), [""; 0], "{text}");
    }
}

#[test]
fn a_phases_check_goes_to_its_last_task_which_then_waits_for_the_others() {
    let text = "## Phase 1: Base\n**Independent Test**: run `make check`\n- [ ] T1 [P] A\n- [ ] T2 [P] B\n\
        ## Phase 2: Shade\n- [ ] T3 [P] C\n- [ ] T4 [P] D\n";
    assert_eq!(checks("a.md", text), ["", "make check", "", ""]);
    assert_eq!(order("a.md", text), "T1< T2<T1 T3<T2 T4<T2");
}

#[test]
fn a_check_for_each_task_goes_to_all() {
    let text = "# Lamp\nAfter each task, run `make lint`.\n## Task 1: Base\n## Task 2: Shade\n";
    assert_eq!(checks("a.md", text), ["make lint", "make lint"]);
}

#[test]
fn a_gate_that_lacks_something_is_not_run() {
    let text = "## Quality gates\n```sh\ncd /home/ana/lamp\nlampctl scan \"URL\"\n./ci.sh\n```\n## US-1: Base\n";
    assert_eq!(checks("a.md", text), ["./ci.sh"]);
}

#[test]
fn a_description_in_yaml_is_read_as_markdown() {
    let text = "tasks:\n- title: Base\n  body: |\n    ## Acceptance criteria\n    - `ruff check .` finds nothing\n";
    assert_eq!(checks("a.yaml", text), ["ruff check ."]);
}

#[test]
fn a_folder_holds_for_the_later_commands_of_its_program() {
    let text = "Run php artisan test from shop/ and look\n\nThen `php artisan test --parallel` and `npm test` pass";
    assert_eq!(
        stated(text),
        [
            "cd shop && php artisan test",
            "cd shop && php artisan test --parallel",
            "npm test"
        ]
    );
}

#[test]
fn a_sentence_under_a_label_for_checks_is_a_criterion() {
    let text = "## US-1: Base\n**Checks:**\n- Look at the page\n- ./smoke\n";
    assert_eq!(checks("a.md", text), ["./smoke"]);
}

#[test]
fn a_trackers_text_gives_no_check_in_any_shape_or_through_a_relative() {
    let body = "To verify, run `npx a-test` first";
    for (name, text) in [
        (
            "a.json",
            r#"{"issues": [{"id": "a", "title": "A", "issue_type": "task", "description": "BODY"}]}"#,
        ),
        (
            "a.json",
            r#"[{"number": 1, "title": "A", "author": {"login": "ana"}, "url": "x", "body": "BODY"}]"#,
        ),
        ("a.csv", "ID,Title,Description,Cycle Number\nL-1,A,BODY,1"),
        (
            "a.jsonl",
            "{\"id\": \"e\", \"title\": \"E\", \"issue_type\": \"epic\", \"description\": \"BODY\"}\n\
             {\"id\": \"a\", \"title\": \"A\", \"parent\": \"e\"}",
        ),
        (
            "a.csv",
            "id,title,type,parent,criteria,textFrom\nA,A,task,,,\nB,B,subtask,A,$ make check,jira",
        ),
    ] {
        let body = if name == "a.csv" {
            body.replace(',', "")
        } else {
            body.to_owned()
        };
        let import = read(name, &text.replace("BODY", &body)).unwrap();
        let story = &import.stories[0].story;
        assert!(story.source.is_some() && story.checks.is_empty(), "{text}");
    }
}

#[test]
fn whatever_a_label_calls_a_check_is_run() {
    let text = "## US-1: Base\n**Checks:**\n- `/usr/bin/make check`\n- `Rscript t.R`\n- `(cd a && make)`\n";
    assert_eq!(
        checks("a.md", text),
        ["/usr/bin/make check+Rscript t.R+(cd a && make)"]
    );
}

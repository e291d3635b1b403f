//! What becomes of the text, commands and order that no field of a story holds.

use super::formats::{left_out, order};
use super::{import, read};
use crate::store::prd::Prd;
use crate::store::prd::tests::parse;

/// The checks of each story, joined by `+`.
pub fn checks(name: &str, text: &str) -> Vec<String> {
    let stories = read(name, text).unwrap().stories.into_iter();
    stories.map(|it| it.story.checks.join("+")).collect()
}

#[test]
fn a_line_that_reaches_no_agent_is_named() {
    let text = "## US-1: Base\n<!-- Use the heavy\nbrass foot -->\n\n**Priority:** high\n\n\
        **Acceptance criteria:**\n- It stands\n\n## Ideas\nA taller stem.\n";
    assert_eq!(
        left_out("a.md", text),
        [
            "heading on line 10: Ideas",
            "text on line 2: <!-- Use the heavy"
        ]
    );
}

#[test]
fn a_value_reaches_the_agent_however_deep_it_lies_or_is_named_by_its_key() {
    let text = r#"{"owner": "Ana", "tasks": [{"id": "A", "title": "Base", "status": "todo",
        "design": {"parts": [{"foot": "brass"}]}, "criteria": [{"text": "Stands", "why": "Cats climb"}]}]}"#;
    let expected = ["field: owner", "field: tasks.criteria.why of A"];
    assert_eq!(left_out("a.json", text), expected);
    let in_place = parse(text);
    let named = in_place.left_out();
    assert_eq!(
        Vec::from_iter(named.iter().map(|it| it.to_string())),
        expected
    );
    assert_eq!(in_place.remarks(0), ["design: parts: foot: brass"]);
}

#[test]
fn the_other_columns_of_a_table_reach_the_agent() {
    let mut prd = Prd::new();
    import(
        &mut prd,
        &Prd::new(),
        "a.csv",
        "title,Files\nBase,base.rs\n",
    );
    assert_eq!(prd.remarks(0), ["columns: Files: base.rs"]);
}

#[test]
fn a_command_in_a_criterion_is_run_if_it_is_to_pass_and_else_named() {
    let text = "tasks:\n- id: A\n  title: Base\n  criteria:\n  - cd web && npm test\n  - npm run lint passe\n\
        \x20 - All tests pass (`cargo test base`)\n  - '`make check` fails on a loose wire'\n\
        \x20 - cd api && lampctl --on\n  - It builds # go build ./...\n";
    assert_eq!(
        checks("a.yaml", text),
        ["cd web && npm test+npm run lint+cargo test base"]
    );
    assert_eq!(
        left_out("a.yaml", text)[..3],
        [
            "command: `make check`, in the text of A",
            "command on line 10: go build ./...",
            "command: `cd api && lampctl --on`, in the text of A",
        ]
    );
}

#[test]
fn commands_under_a_word_for_verification_are_checks_in_any_language() {
    let text = "## Fase 1: Base\nPruebas:\n- `npm run build`\n- `npm run dev`\n\n\
        ## Fase 2: Kap\n### 验证\n```sh\ncd api\npytest -q # alle\ncd ../web\nnpm test\n```\n";
    assert_eq!(
        checks("a.md", text),
        ["npm run build", "cd api && pytest -q+cd web && npm test"]
    );
    assert!(
        left_out("a.md", text).contains(&"command: `npm run dev`, in the text of Fase 1".into())
    );
}

#[test]
fn a_test_that_is_to_fail_is_no_check_and_the_last_task_verifies_the_plan() {
    let text = "## Task 1: Base\n**Run the test**\n\nRun: `pytest a.py`\nExpected: FAIL\n\n\
        ## Task 2: Shade\nSew it.\n## Verification\n- `make check`\n";
    assert_eq!(checks("a.md", text), ["", "make check"]);
}

#[test]
fn a_trackers_criterion_never_becomes_a_check() {
    let text =
        "Summary,Issue key,Acceptance Criteria,Verification\nA,L-1,cd web && npm test,make check\n";
    assert_eq!(checks("a.csv", text), [""]);
}

#[test]
fn a_sentence_that_states_an_order_adds_a_link_or_is_named() {
    let text = "## US-1: Base\nThis blocks US-2.\n## US-2: Stem\nIt does not depend on US-4.\n\
        ## US-3: Shade\n**Prerequisites:**\n- US-2 (the stem)\n\n## US-4: Bulb\nBest bought after US-3.\n\
        ## US-5: Box\nDepends on: US-1 must be dry\n## Order\n- US-5 depends on US-4\n- US-1 requires US-3\n";
    assert_eq!(
        order("a.md", text),
        "US-1< US-2<US-1 US-3<US-2 US-4< US-5<US-1+US-4"
    );
    let mut named = left_out("a.md", text);
    named.retain(|it| it.starts_with("dependency"));
    assert_eq!(
        named,
        [
            "dependency: US-1 does not wait for US-3, despite \"US-1 requires US-3\"",
            "dependency: US-4 does not wait for US-3, despite \"Best bought after US-3.\""
        ]
    );
}

#[test]
fn a_firm_wording_links_the_one_story_that_its_sentence_names() {
    let text = "## US-1: Base\n## US-2: Shade\nRequires the foot first (US-1).\n";
    assert_eq!(order("a.md", text), "US-1< US-2<US-1");
}

#[test]
fn a_lost_heading_is_named_after_a_section_that_is_named() {
    let text = "## Tasks\n- Oil\n\n## Brass\n- [x] 1. Parts\n# Desk\n# Lamp\n- [ ] 1.1 Base\n";
    assert!(left_out("a.md", text).concat().contains("Brass"));
}

#[test]
fn a_number_is_a_story_only_where_the_words_say_so() {
    let text = "tasks:\n- {id: 1, title: A}\n- {id: 2, title: B, notes: Requires 1 lamp. Depends on step 1}\n\
        - {id: 3, title: C, notes: Depends on tasks 1 and 2}\n";
    assert_eq!(order("a.yaml", text), "1< 2< 3<1+2");
    assert_eq!(left_out("a.yaml", text), [""; 0]);
}

#[test]
fn an_order_in_a_trackers_text_or_other_links_is_only_named() {
    let text = "Summary,Issue key,Description,Inward issue link (Dependency)\n\
        A,L-1,,\nB,L-2,Depends on L-1,\nC,L-3,,L-1\n";
    assert_eq!(order("a.csv", text), "L-1< L-2< L-3<");
    let named = left_out("a.csv", text).concat();
    assert!(named.contains("L-2 does not wait for L-1"), "{named}");
    assert!(named.contains("L-3 does not wait for L-1"), "{named}");
}

#[test]
fn yaml_may_have_a_list_for_each_repository() {
    let text = "repos:\n  ana/base:\n  - {title: Cast, body: Hot}\n  ana/shade:\n  - {title: Sew, body: Tight}\n";
    let stories = read("a.yaml", text).unwrap().stories;
    let remarks = stories.iter().flat_map(|it| it.remarks());
    assert_eq!(
        Vec::from_iter(remarks),
        ["partOf: ana/base", "partOf: ana/shade"]
    );
}

#[test]
fn a_task_that_is_struck_out_is_skipped_and_a_doubtful_one_named() {
    let text = "- [ ] 1. ~~Cast~~ it\n- [ ] 2. Paint - DEFERRED\n- [ ] 3. Sew (cancelled)\n- [ ] 4. Show cancelled lamps\n";
    assert_eq!(order("a.md", text), "1< 2< 3< 4<3");
    assert_eq!(
        left_out("a.md", text),
        ["status: 3 is pending, despite \"Sew (cancelled)\""]
    );
    let yaml = "tasks: [{id: A, title: Base, build_state: done}]";
    assert_eq!(
        left_out("a.yaml", yaml),
        ["status: A is pending, despite \"state: done\""]
    );
}

#[test]
fn a_row_without_an_id_is_known_by_its_title() {
    let text = "Title,Description,Parent,Blocked by\nLamps,Epic: light,,\nBase,,Lamps,\nShade,,Lamps,Base\n";
    let mut prd = Prd::new();
    assert_eq!(
        import(&mut prd, &Prd::new(), "a.csv", text),
        ["US-001", "US-002"]
    );
    assert_eq!(prd.stories()[1].depends_on, ["US-001"]);
    assert_eq!(prd.stories()[1].description, "Part of: Lamps\nEpic: light");
}

#[test]
fn a_link_to_an_epic_without_stories_is_named() {
    let text = "issue key,title,type,depends on\nE,Lamps,epic,\nA,Base,task,E\n";
    assert_eq!(
        left_out("a.csv", text)[1],
        "dependency: A depends on the epic E, which has no story"
    );
}

#[test]
fn a_key_may_name_a_phase() {
    for text in [
        "stage_1_base: {tickets: [{id: A, title: A}]}\nstage_2_shade: {tickets: [{id: B, title: B}]}",
        "phase1: [{id: A, title: A}]\nphase2: [{id: B, title: B}]",
        "tasks: [{id: A, title: A, phase: 0}, {id: B, title: B, phase: Phase 1}]",
    ] {
        assert_eq!(order("a.yaml", text), "A< B<A", "{text}");
    }
}

#[test]
fn a_check_is_read_from_the_whole_of_a_long_title() {
    let check = format!("CI=1 pytest tests/{}.py", "lamp_".repeat(20));
    assert_eq!(
        checks("a.md", &format!("- [ ] T1 Verify with `{check}`\n")),
        [check]
    );
}

#[test]
fn a_scenario_needs_no_label() {
    let text = "### Story 1.1: Dim\n**Given** a lamp\n**Then** `make check` passes\n";
    assert_eq!(checks("a.md", text), ["make check"]);
}

#[test]
fn a_task_without_its_bullet_is_read_and_one_without_its_box_is_named() {
    let text = "## Setup\n [X] T1 Wire\n\n- [ ] T2 Base\n- T3 Shade\n";
    assert_eq!(order("a.md", text), "T1< T2<");
    assert_eq!(left_out("a.md", text), ["task on line 5: - T3 Shade"]);
}

#[test]
fn a_heading_with_a_tasks_id_adds_to_that_task() {
    let text =
        "- [ ] T1 Base\n- [ ] T2 Shade\n## Details\n### T1: Cast\nIn brass.\n- [ ] It stands\n";
    let story = read("a.md", text).unwrap().stories.remove(0).story;
    assert_eq!(story.description, "Cast\nIn brass.");
    assert_eq!(story.acceptance_criteria, ["It stands"]);
}

#[test]
fn the_headings_of_the_proposed_changes_are_the_last_resort() {
    let text = "# Lamp\n## Proposed Changes\n### Base\n#### [NEW] base.rs\n### Shade\n## Verification Plan\n`make check`\n";
    assert_eq!(checks("a.md", text), ["", "make check"]);
}

#[test]
fn a_trackers_own_field_with_text_joins_the_description() {
    let text =
        "Summary,Issue key,Custom field (Cases)\nA,L-1,Turn it on and then off again twice\n";
    let import = read("a.csv", text).unwrap();
    assert!(import.stories[0].story.description.ends_with("again twice"));
    assert!(import.left_out.is_empty());
}

#[test]
fn a_tool_that_is_only_mentioned_is_no_check() {
    let text = "## US-1: Detect\n### Acceptance criteria\n- It detects pytest\n- The manual has `cargo test`\n\
        ### Testing\nIt finds go test, too.\n\nVerify: make check\n";
    assert_eq!(checks("a.md", text), ["make check"]);
}

#[test]
fn waves_that_give_way_to_dependencies_are_mentioned() {
    let text = "tasks: [{id: A, title: A, wave: 1}, {id: B, title: B, wave: 2, deps: [A]}]";
    assert!(read("a.yaml", text).unwrap().notes[0].contains("waves do not"));
}

#[test]
fn the_command_with_which_something_is_to_build_is_a_check() {
    let text = "## US-1: Base\n### Acceptance criteria\n- Two parts exist, each building with `make build`\n";
    assert_eq!(checks("a.md", text), ["make build"]);
}

#[test]
fn a_second_key_for_criteria_may_hold_a_check() {
    let text = "tasks: [{id: A, title: A, acceptance: [Stands], definition_of_done: [npm test passes locally]}]";
    assert_eq!(checks("a.yaml", text), ["npm test"]);
}

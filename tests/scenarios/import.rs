//! `prd import`, and `prd list` as a table.

use serde_json::json;

use crate::{env, one_story};

const PLAN: &str =
    "# Lamps\n\n### US-1: Wire\n- [ ] $ test -f US-002.txt\n\n### US-9: Lamp\nDepends on: US-1\n";

#[test]
fn imported_stories_are_worked_on_and_never_imported_again() {
    let env = one_story();
    env.config("checks = ['true']\n[merge]\nwhen = 'green'")
        .write("../plan.md", PLAN.replace("002", "010"));
    let before = env.read("prd.json");
    let preview = env
        .crewbit(&["prd", "import", "../plan.md", "--dry-run"])
        .succeeds();
    preview
        .says("US-010  pending  Wire (was US-1, which is taken)")
        .says("Would add 2 stories");
    assert_eq!(env.read("prd.json"), before);

    env.crewbit(&["prd", "import", "../plan.md"])
        .succeeds()
        .says("Added 2 stories");
    assert_eq!(env.story("US-9")["dependsOn"], json!(["US-010"]));
    env.crewbit(&["run"])
        .succeeds()
        .says("every story is finished");
    env.crewbit(&["clean"]).succeeds();
    let again = env
        .crewbit(&["prd", "import", "../plan.md", "--json"])
        .succeeds()
        .json();
    assert_eq!(
        (&again["added"], &again["known"]),
        (&json!([]), &json!(["US-010", "US-9"]))
    );
}

#[test]
fn a_file_with_a_fault_adds_nothing_and_an_import_can_be_undone() {
    let env = one_story();
    let before = env.read("prd.json");
    for (rows, cause) in [
        ("A,a,B\nB,b,A", "cycle"),
        ("A,a,\nA,b,", "two stories have the id A"),
        ("A,a,Z", "\"a\" depends on Z, which is in neither"),
    ] {
        env.write("in.csv", format!("id,title,depends on\n{rows}"));
        env.crewbit(&["prd", "import", "in.csv"])
            .exits(1)
            .says(cause);
        assert_eq!(env.read("prd.json"), before);
    }
    env.crewbit(&["prd", "import", "gone.csv"])
        .exits(1)
        .says("gone.csv does not exist");
    env.write("../plan.md", PLAN)
        .crewbit(&["prd", "import", "../plan.md"])
        .succeeds();
    env.crewbit(&["undo"]).succeeds();
    assert_eq!(env.read("prd.json"), before);
}

#[test]
fn stories_join_another_tools_prd_in_its_shape() {
    let env = env();
    env.write(
        "prd.json",
        r#"{"tasks": [{"id": "T7", "name": "Old", "passes": true}]}"#,
    );
    env.write("todo.md", "- [ ] New\n")
        .crewbit(&["prd", "import", "todo.md"])
        .succeeds();
    assert!(
        env.read("prd.json")
            .contains(r#"true}, {"id": "T8", "name": "New", "passes": false, "#)
    );
}

#[test]
fn a_trackers_text_is_not_run() {
    let env = env();
    env.write(
        "jira.csv",
        "Issue key;Summary;Acceptance Criteria\nLAMP-1;Lamp;$ touch ran\n",
    );
    env.crewbit(&["prd", "import", "jira.csv"])
        .succeeds()
        .says("none of its text is run");
    assert_eq!(env.story("LAMP-1")["runs"], json!([]));
}

#[test]
fn a_listing_is_safe_in_a_spreadsheet() {
    let env = env();
    env.prd(json!([{"id": "A", "title": "=1+1 | <i>\u{1b}[2J"}]));
    let list = |format| {
        env.crewbit(&["prd", "list", "--format", format])
            .succeeds()
            .stdout
    };
    assert_eq!(
        list("csv").lines().nth(1),
        Some("A,'=1+1 | <i>,pending,,,,,,,,")
    );
    assert_eq!(
        list("markdown").lines().nth(2),
        Some(r"| A | '=1+1 \| &lt;i> | pending |")
    );
}

const TASK_MASTER: &str = r#"{
  "master": {"tasks": [{"id": 1, "title": "Old", "status": "pending"}], "metadata": {}},
  "lamps": {"tasks": [{"id": 1, "title": "Wire", "status": "pending", "dependencies": []}], "metadata": {}}
}"#;

#[test]
fn task_master_is_found_behind_an_empty_prd_and_worked_on_in_its_current_tag() {
    let env = env();
    env.config("checks = ['true']")
        .write(".crewbit/prd.json", r#"{"stories": []}"#)
        .write(".taskmaster/tasks/tasks.json", TASK_MASTER)
        .write(".taskmaster/state.json", r#"{"currentTag": "lamps"}"#);
    env.crewbit(&["prd", "validate"])
        .succeeds()
        .says("left out: task: \"Old\", under `master.tasks`");
    env.crewbit(&["run"]);
    assert_eq!(env.story("1")["status"], "pushed");

    env.write(".taskmaster/state.json", r#"{"currentTag": "master"}"#);
    env.crewbit(&["approve", "1"]).succeeds();
    env.crewbit(&["merge", "1"]).succeeds();
    assert_eq!(
        env.read(".taskmaster/tasks/tasks.json"),
        TASK_MASTER.replace(
            r#""Wire", "status": "pending""#,
            r#""Wire", "status": "done""#
        )
    );
    assert_eq!(env.story("1")["title"], "Old");
    assert_eq!(env.story("1")["status"], "pending");
}

#[test]
fn a_feature_list_is_found_only_if_it_is_a_backlog() {
    let env = env();
    env.write("feature_list.json", r#"["age", "height"]"#);
    env.crewbit(&["prd", "list"]).says("there is no PRD");
    env.write(
        "feature_list.json",
        r#"[{"description": "Wire", "passes": false}]"#,
    );
    env.crewbit(&["prd", "list"]).succeeds().says("Wire");
}

#[test]
fn a_specs_folder_is_imported_in_order_and_the_rest_is_named() {
    let env = env();
    env.write(
        "spec/tasks.md",
        "- [ ] T1 Wire\n- [ ] T2 Lamp\n\n## Later\nRun `make test-all`.\n",
    )
    .write("spec/design.md", "Bright.");
    env.crewbit(&["prd", "import", "spec"])
        .succeeds()
        .says("left out: command on line 5: make test-all")
        .says("left out: file: spec/design.md");
    assert_eq!(env.story("T2")["dependsOn"], json!(["T1"]));
}

#[test]
fn what_is_left_out_takes_a_line_for_each_kind() {
    let env = env();
    let notes: String = (1..=60)
        .map(|number| format!("## Note {number}\nTry `lampctl dim --to {number}`.\n"))
        .collect();
    env.write("plan.md", format!("- [ ] T1 Wire\n{notes}"));
    env.crewbit(&["prd", "import", "plan.md"])
        .succeeds()
        .says("left out: 60 commands: lampctl dim --to 1 (line 3); ")
        .says("left out: 60 headings: Note 1 (line 2); ")
        .says(" more in --json\n");
}

#[test]
fn an_agent_is_told_where_a_committed_plan_is_if_some_of_it_is_left_out() {
    let env = env();
    let plan = |id| format!("- [ ] {id} Wire {id}\n\n## Ideas\nA taller stem.\n");
    env.commit("docs/plan.md", &plan("T1"))
        .write("draft.md", plan("T2"));
    env.crewbit(&["prd", "import", "docs/plan.md"]).succeeds();
    env.crewbit(&["prd", "import", "draft.md"]).succeeds();
    env.crewbit(&["prd", "show", "T1", "--prompt"])
        .says("wholePlan: docs/plan.md");
    assert!(
        !env.read(".crewbit/prd.json")
            .contains("\"wholePlan\": \"draft.md")
    );
}

#[test]
fn a_role_or_a_link_that_yaml_names_and_the_repository_lacks_refuses_nothing() {
    let env = env();
    env.write(
        "tasks.yaml",
        "tasks:\n- {id: T1, title: Wire, agent: backend}\n- {id: T2, title: Lamp, deps: [T0]}\n",
    );
    env.crewbit(&["prd", "import", "tasks.yaml"])
        .succeeds()
        .says("only remarks: backend")
        .says("depends on T0, which is in neither this file nor the PRD, and is on hold");
    env.crewbit(&["prd", "show", "T1", "--prompt"])
        .says("agentRole: backend");
    assert!(env.story("T2")["hold"].is_object());
}

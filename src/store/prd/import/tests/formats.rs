//! The formats that planning tools and trackers write.

use super::{import, read, summary};
use crate::model::StoryStatus;
use crate::store::prd::import::*;
use crate::store::prd::tests::parse;
use crate::store::prd::{Prd, PrdOverlay, export};

/// Each story as `id<dependencies`.
pub fn order(name: &str, text: &str) -> String {
    let stories = read(name, text).unwrap().stories.into_iter();
    let lines = stories.map(|it| format!("{}<{}", it.story.id, it.story.depends_on.join("+")));
    lines.collect::<Vec<_>>().join(" ")
}

pub fn left_out(name: &str, text: &str) -> Vec<String> {
    let left_out = read(name, text).unwrap().left_out;
    left_out.iter().map(ToString::to_string).collect()
}

#[test]
fn spec_kit_tasks_keep_their_ids_phases_and_parallel_marks() {
    let text = "---\n\ndescription: Lamps\n---\n# Tasks\n**Tests**: none\n\n## Phase 1: Setup\n\
        - [x] T001 Wire\n- [ ] T002 Base\n- [ ] T003 [P] Shade\n- [ ] T004 [P] [US1] Bulb\n\n\
        ## Phase 2: Light\n**Goal**: It shines\n\n**Acceptance criteria:**\n\
        - [ ] T005 [P] Switch\n- [ ] T006 Dim (depends on T002-T003)\n\n## Strategy\n- [ ] Ship\n";
    assert_eq!(
        order("tasks.md", text),
        "T001< T002< T003<T002 T004<T002 T005<T003+T004 T006<T002+T003+T005"
    );
    let import = read("tasks.md", text).unwrap();
    let titles: Vec<_> = import.stories.iter().map(|it| &it.story.title).collect();
    assert_eq!(titles, ["Wire", "Base", "Shade", "Bulb", "Switch", "Dim"]);
    assert!(
        import.stories[4].unknown[PART_OF]
            .to_string()
            .contains("It shines")
    );
    assert!(import.header.description.unwrap().starts_with("Lamps"));
    assert_eq!(
        left_out("tasks.md", text),
        ["heading on line 21: Strategy", "task on line 22: Ship"]
    );
}

#[test]
fn numbered_tasks_win_over_headings_and_the_other_reading_is_mentioned() {
    let text = "## Light\n**Acceptance criteria:** it shines\n\n- [ ] T1 Wire\n- [ ] T2 Bulb\n";
    assert_eq!(order("a.md", text), "T1< T2<T1");
    assert!(read("a.md", text).unwrap().notes[0].contains("not 1 heading from \"Light\""));
}

#[test]
fn kiro_marks_and_subtasks_are_read() {
    let text = "- [x] 1. Wire\n- [-] 2. Base\n  - It stands\n  - _Requirements: 1.1_\n- [ ]* 3. Test\n\
        - [ ] 4. Shade\n  - [x] 4.1 Cut\n    - With care\n  - [ ] 4.2 Sew\n";
    assert_eq!(
        summary("tasks.md", text),
        [
            "1|Wire|done|||",
            "2|Base|pending|- _Requirements: 1.1_|It stands|",
            "3|Test|pending|||2",
            "4|Shade|pending|- [x] 4.1 Cut\n  - With care\n- [ ] 4.2 Sew||2",
        ]
    );
}

#[test]
fn a_number_with_only_subnumbers_after_it_is_a_group() {
    let text = "- [ ] 1. Parts\n- [ ] 1.1 Base (P)\n- [ ] 1.2 (P) Shade\n- [ ] 2. Join\n";
    assert_eq!(order("tasks.md", text), "1.1< 1.2< 2<1.1+1.2");
}

#[test]
fn a_stated_dependency_on_a_later_task_makes_no_cycle() {
    let text = "- [ ] T1 A (depends on T2)\n- [ ] T2 B\n";
    assert_eq!(order("a.md", text), "T1<T2 T2<");
}

#[test]
fn a_plans_steps_are_stories_and_its_checklist_is_named() {
    let text = "# Plan\n## Phase 1: Parts\n### Step 1: Base\nHeavy.\n### Step 2: Shade\n## Smoke\n- [ ] It shines\n";
    assert_eq!(order("a.md", text), "Step 1< Step 2<Step 1");
    assert_eq!(
        left_out("a.md", text),
        ["heading on line 6: Smoke", "task on line 7: It shines"]
    );
}

#[test]
fn a_bmad_story_is_one_story_with_its_tasks_inside() {
    let text = "# Story 2.3: Dim\n\nStatus: ready-for-dev\n\n## Acceptance Criteria\n\n**AC1: Low**\n\
        - **Given** a lamp\n- **When** I turn it\n- **Then** it dims\n\n### AC2: Off\nGiven a low lamp\n\n\
        ## Tasks / Subtasks\n- [ ] Task 1: Knob\n";
    assert_eq!(
        summary("2-3.md", text),
        ["2.3|Dim|pending|**Tasks / Subtasks**\n- [ ] Task 1: Knob|\
          AC1: Low Given a lamp When I turn it Then it dims+AC2: Off Given a low lamp|"]
    );
    let status = "development_status:\n  epic-1: done\n  1-1-wire-it: done\n  1-2-dim: backlog\n";
    assert_eq!(
        summary("sprint-status.yaml", status),
        ["1.1|wire it|done|||", "1.2|dim|pending|||"]
    );
}

#[test]
fn a_folder_of_backlog_md_tasks_is_one_backlog() {
    let task = |id: &str, more: &str| {
        format!("---\nid: {id}\ntitle: T\n{more}\n---\n## Acceptance Criteria\n- [ ] #1 Shines\n")
            .into()
    };
    let files = vec![
        (Path::new("1.md"), task("LAMP-1", "status: Workshop")),
        (
            Path::new("2.md"),
            task(
                "LAMP-2",
                "status: To Do\nassignee: @ana\ndependencies: [task-1]",
            ),
        ),
        (Path::new("readme.md"), "Hello".into()),
    ];
    let import = ImportedFile::read_all(files).unwrap();
    assert!(import.stories[0].story.hold.is_some());
    assert_eq!(import.stories[1].story.depends_on, ["LAMP-1"]);
    assert_eq!(import.stories[1].story.acceptance_criteria, ["Shines"]);
    assert_eq!(import.left_out.len(), 2);
}

#[test]
fn beads_links_become_dependencies_and_epics_context() {
    let text = r#"{"id":"e","title":"Lamps","status":"open","issue_type":"epic"}
{"id":"a","title":"Base","status":"open","issue_type":"task","dependencies":[{"depends_on_id":"e","type":"parent-child"}]}
{"id":"b","title":"Sell","status":"open","issue_type":"task","acceptance_criteria":"$ rm x","dependencies":[{"depends_on_id":"e","type":"blocks"},{"depends_on_id":"x","type":"related"}]}
{"id":"x","title":"Gone","status":"tombstone","issue_type":"task"}"#;
    assert_eq!(
        summary("issues.jsonl", text),
        [
            "a|Base|pending|Part of e: Lamps||",
            "b|Sell|pending||$ rm x|a"
        ]
    );
    assert_eq!(left_out("issues.jsonl", text).len(), 2);
    assert!(
        read("issues.jsonl", text).unwrap().stories[1]
            .story
            .source
            .is_some()
    );
}

#[test]
fn a_teams_own_statuses_are_read_by_their_category_or_held() {
    let text = "Summary,Issue key,Issue id,Issue Type,Status,Status Category,Resolution,Parent\n\
        A,L-1,11,Story,Live,Done,,\nB,L-2,12,Story,Groomed,To Do,,\nC,L-3,13,Task,With Ana,In Progress,,\n\
        D,L-4,14,Task,Done,Done,Won't Do,\nE,L-5,15,Sub-task,To Do,To Do,,12\nF,L-6,16,Sub-task,To Do,To Do,,11\n";
    let stories = read("jira.csv", text).unwrap().stories;
    let states = stories.iter().map(|IncomingStory { story, .. }| {
        format!("{} {} {}", story.id, story.status, story.hold.is_some())
    });
    assert_eq!(
        Vec::from_iter(states),
        [
            "L-1 done false",
            "L-2 pending false",
            "L-3 pending true",
            "L-4 skipped false",
            "L-6 pending false"
        ]
    );
    assert_eq!(stories[1].story.description, "Sub-task L-5 (pending): E");
}

#[test]
fn a_trackers_text_is_not_run_after_an_export_either() {
    let text = "Summary,Issue key,Acceptance Criteria\nA,L-1,$ touch ran\n";
    let story = read("jira.csv", text).unwrap().stories.remove(0).story;
    for (name, table) in [
        ("a.csv", export::csv([&story])),
        ("a.md", export::markdown([&story])),
    ] {
        assert!(
            read(name, &table).unwrap().stories[0]
                .story
                .source
                .is_some(),
            "{table}"
        );
    }
}

#[test]
fn checks_are_found_wherever_a_file_keeps_them() {
    let checks = |name, text| read(name, text).unwrap().stories.remove(0).story.checks;
    let markdown = "## Quality Gates\nAll must pass:\n- `make lint` - style\n- Look at it\n\n```sh\nmake test\n```\n\
        ### US-1: A\n**Checks:**\n- `./smoke` for the lamp\n";
    assert_eq!(
        checks("a.md", markdown),
        ["make lint", "make test", "./smoke"]
    );
    let json = r#"{"config": {"qualityGates": {"lint": "make lint"}}, "scripts": {"x": "make test"}, "tasks": [{"title": "A",
        "criteria": [{"text": "Shines", "testCommand": "./shines"}], "verification": {"type": "cli", "command": "./verify"}}]}"#;
    assert_eq!(
        checks("a.json", json),
        ["make lint", "./verify", "./shines"]
    );
    assert_eq!(
        left_out("a.json", json),
        ["command: `make test`, under scripts.x"]
    );
}

#[test]
fn phases_in_json_and_yaml_keep_their_order() {
    let json = r#"{"testCommand": "make", "phases": [{"name": "P", "tasks": [{"id": "a"}, {"id": "b"}]}, {"tasks": [{"id": "c"}]}]}"#;
    assert_eq!(order("a.json", json), "a< b< c<a+b");
    assert_eq!(
        read("a.json", json).unwrap().stories[2].story.checks,
        ["make"]
    );
    let yaml = "project:\n  stories:\n    - {id: a, title: A, completed: true}\n";
    assert_eq!(summary("a.yml", yaml), ["a|A|done|||"]);
}

#[test]
fn the_description_and_branch_come_along_unless_stories_would_move() {
    let text = r#"{"description": "Lamps", "branchName": "lamps", "stories": [{"title": "A"}]}"#;
    let mut empty = Prd::new();
    import(&mut empty, &Prd::new(), "a.json", text);
    assert_eq!(empty.header().description.as_deref(), Some("Lamps"));
    assert_eq!(empty.header().integration_branch.as_deref(), Some("lamps"));

    let mut busy = parse(r#"{"description": "Mine", "stories": [{"id": "M", "title": "M"}]}"#);
    import(&mut busy, &Prd::new(), "a.json", text);
    assert_eq!(busy.header().integration_branch, None);
    assert_eq!(busy.remarks(1), ["partOf: Lamps"]);
}

#[test]
fn a_task_that_release_0_1_0_imported_is_not_imported_again() {
    let mark = &crate::model::fingerprint(["", "T001 Wire"])[..12];
    let stored =
        format!(r#"[{{"id": "US-001", "title": "T001 Wire", "imported": "tasks.md#{mark}"}}]"#);
    let added = import(
        &mut parse(&stored),
        &Prd::new(),
        "tasks.md",
        "- [ ] T001 Wire\n- [ ] T002 Dim\n",
    );
    assert_eq!(added, ["T002"]);
}

#[test]
fn what_is_not_read_is_named_as_what_it_is() {
    for (name, text, expected) in [
        (
            "a.md",
            "# Idea\n## Why\nBecause.",
            "the headings \"Idea\", \"Why\"",
        ),
        (
            "a.json",
            r#"{"name": "x", "deps": {}}"#,
            "among `name`, `deps`",
        ),
        (
            "a.yaml",
            "jobs:\n  a: 1\n",
            "a.yaml: there is no list of stories among `jobs`",
        ),
        ("a.csv", "x,y\n1,2\n", "the first row is x,y"),
        ("a.xml", "<rss></rss>", "a.xml is XML or HTML"),
    ] {
        let error = read(name, text).err().unwrap();
        assert!(error.message.contains(expected), "{error}");
        assert!(!error.hint.contains("prd validate"), "{}", error.hint);
    }
    let long = format!("title\n{}", "a\n".repeat(100_001));
    let message = read("big.csv", &long).err().unwrap().message;
    assert!(
        message.starts_with("big.csv:100002: row 100,001"),
        "{message}"
    );
}

#[test]
fn task_master_is_saved_in_its_own_words() {
    let text = r#"{"master": {"tasks": [{"id": 1, "status": "in-progress", "title": "A"},
        {"id": 2, "title": "B", "status": "pending", "dependencies": ["1.2"], "subtasks": [{"id": 1, "title": "Cut", "details": "Twice"}]}],
        "metadata": {"description": "Lamps"}}, "next": {"tasks": [{"id": 1, "title": "C"}]}}"#;
    let mut prd = parse(text);
    assert_eq!(prd.stories()[1].depends_on, ["1"]);
    assert_eq!(prd.remarks(1), ["sub-task; title: Cut; details: Twice"]);
    assert_eq!(prd.header().description.as_deref(), Some("Lamps"));
    assert_eq!(
        prd.left_out()[0].to_string(),
        "task: \"C\", under `next.tasks`"
    );
    for (status, word) in [
        (StoryStatus::Pushed, "in-progress"),
        (StoryStatus::Merged, "done"),
        (StoryStatus::Skipped, "cancelled"),
        (StoryStatus::Pending, "pending"),
    ] {
        prd.set(
            1,
            Story {
                status,
                ..prd.stories()[1].clone()
            },
        )
        .unwrap();
        assert_eq!(prd.to_bytes(), text.replace("pending", word).into_bytes());
        let in_flight = (status == StoryStatus::Pushed).then_some("master");
        assert_eq!(prd.overlay().tag_in_flight(), in_flight);
    }
    let other = Prd::parse_list(
        text.into(),
        Path::new("t.json"),
        PrdOverlay::default(),
        Some("next"),
    );
    assert_eq!(other.unwrap().stories()[0].title, "C");
}

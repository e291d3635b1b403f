//! Plans and backlogs that follow no tool's template.

use std::path::Path;

use super::formats::{left_out, order};
use super::{import, read, summary};
use crate::store::prd::Prd;
use crate::store::prd::import::{ImportPlan, ImportedFile};

/// Each story as `title:status`, with `!` for a hold.
pub fn statuses(name: &str, text: &str) -> String {
    let stories = read(name, text).unwrap().stories.into_iter();
    let lines = stories.map(|it| {
        let hold = if it.story.hold.is_some() { "!" } else { "" };
        format!("{}:{}{hold}", it.story.title, it.story.status)
    });
    lines.collect::<Vec<_>>().join(" ")
}

#[test]
fn phases_win_over_a_checklist_a_timeline_and_a_stray_heading_with_criteria() {
    let text = "# Lamp\n## Ideas\n### 3. Dimmer\nVerification: by eye\n## Plan\n### Phase 1: Base\nCast it.\n\
        ### Phase 2: Shade\nSew it.\n## Timeline\n### Phase 1: May\n### Phase 2: June\n\
        ## Release checklist\n- [ ] Boxed\n";
    assert_eq!(order("a.md", text), "Phase 1< Phase 2<Phase 1");
    assert!(read("a.md", text).unwrap().notes[0].contains("\"3. Dimmer\""));
    assert!(left_out("a.md", text).contains(&"task on line 14: Boxed".to_owned()));
}

#[test]
fn a_phase_without_boxes_is_a_story_among_the_boxes_of_the_others() {
    let text = "## Phase 1: Base\n1. **[x] Cast** it\n2. [ ] Paint\n## Phase 2: Shade\nSew it.\n\
        ## Phase 3: Sell (future)\n- [ ] Price\n";
    assert_eq!(
        statuses("a.md", text),
        "Cast it:done Paint:pending Shade:pending Price:pending!"
    );
    assert!(order("a.md", text).ends_with(" <Phase 2"));
}

#[test]
fn what_stands_inside_a_task_is_part_of_it() {
    let text = "# Lamp\n## Task T1 — Base\n### T1.1 — Cast\nHot.\n### Verification\n- [x] It stands\n\
        ## Task 2: Shade\n### Task 2a: Cut\n### Task 2b: Sew\n## Risks\n### R1: Fire\n";
    assert_eq!(
        summary("a.md", text),
        [
            "T1|Base|done|**T1.1 — Cast**\nHot.|It stands|",
            "Task 2a|Cut|pending|||",
            "Task 2b|Sew|pending|||Task 2a"
        ]
    );
}

#[test]
fn a_status_is_read_from_a_heading_a_remark_or_the_phase() {
    let text = "# Lamp\n## Phase 1: Base ✅\n### 1.1 Cast\n## Phase 2: Shade\n### ✅ Step 2: Cut\n\
        ### 🔧 Step 3: Sew\n**Status:** ✅ Complete (May 3)\n### Step 4: Trim [deferred]\n### Step 5: Fit\n";
    assert_eq!(
        statuses("a.md", text),
        "Cast:done Cut:done Sew:done Trim:skipped Fit:pending"
    );
    let decorated = "# Lamp\n## ✅ Steps\n### 1. Cast\n### 2. Cut\n";
    assert_eq!(statuses("a.md", decorated), "Cast:pending Cut:pending");
}

#[test]
fn labels_give_the_whole_order_only_where_most_tasks_have_one() {
    let few = "## Task 1: A\n## Task 2: B\n## Task 3: C\nDependencies: zod\n## Task 4: D\nDepends on: Task 1\n";
    assert_eq!(
        order("a.md", few),
        "Task 1< Task 2<Task 1 Task 3<zod+Task 2 Task 4<Task 1+Task 3"
    );
    let most =
        "## Task 1: A\n## Task 2: B\nDepends on: none\n## Task 3: C\nDepends on: Tasks 1-2 done\n";
    assert_eq!(order("a.md", most), "Task 1< Task 2< Task 3<Task 1+Task 2");
}

#[test]
fn tables_in_phases_follow_each_other() {
    let table = |row: &str| format!("| ID | Task | Status |\n|-|-|-|\n{row}\n\n");
    let first = table("| A | Cast | ✅ |\n| B | Cut | ⬜ |");
    let text = format!(
        "## Phase 1\n{first}## Phase 2\n{}",
        table("| C | Fit | todo |")
    );
    assert_eq!(order("a.md", &text), "A< B< C<B");
}

#[test]
fn jira_is_read_in_the_users_language() {
    let text = "Résumé,Clé de ticket,Type de ticket,État,Priorité,Description,Lien du ticket entrant (Blocks)\n\
        Lampes,L-1,Épique,À faire,Haute,,\nPied,L-2,Tâche,Terminé(e),Haute,,\nJour,L-3,Tâche,À faire,Basse,$ x,L-2\n";
    assert_eq!(
        summary("Jira.csv", text),
        ["L-2|Pied|done|||", "L-3|Jour|pending|$ x||L-2"]
    );
    let story = &read("Jira.csv", text).unwrap().stories[1].story;
    assert!(story.source.is_some() && story.priority == Some(3.0));
}

#[test]
fn an_archived_issue_of_linear_is_not_work() {
    let text = "ID,Title,Status,Creator,Archived\nL-1,A,Todo,ana,2026-01-31\nL-2,B,Done,ana,2026-01-31\nL-3,C,Todo,ana,\n";
    assert_eq!(statuses("a.csv", text), "A:skipped B:done C:pending");
}

#[test]
fn yaml_is_read_as_people_write_it() {
    for (text, expected) in [
        (
            "now: [{title: A}]\nlater: [{title: B}]\ndone: [{title: C}]\n",
            "A:pending B:pending! C:done",
        ),
        (
            "epics:\n- title: E\n  status: done\n  issues: [{title: A}, {title: B, status: next}]\n",
            "A:done B:pending",
        ),
        (
            "tasks:\n  a: {title: A, status: with Ana}\n  b: {title: B}\n",
            "A:pending! B:pending",
        ),
        (
            "epic:\n  tasks: [{title: A}]\n---\nepic:\n  tasks: [{title: B}]\n",
            "A:pending B:pending",
        ),
        (
            "areas:\n  base: [{name: A, status: done}]\n  shade: [{name: B, status: todo}]\n",
            "A:done B:pending",
        ),
        (
            "tasks:\n- {id: 1, status: todo, text: \"# A\\nMore\"}\n",
            "A:pending",
        ),
    ] {
        assert_eq!(statuses("a.yaml", text), expected, "{text}");
    }
    let dotted = "tasks:\n- id: 1.1\n- id: 1.10\n- id: 2\n  deps: [1.10]\n";
    assert_eq!(order("a.yaml", dotted), "1.1< 1.10< 2<1.10");
}

#[test]
fn the_tasks_of_a_nested_story_are_its_subtasks() {
    let text = "epics:\n- stories:\n  - {id: A, acceptance: [Stands], tasks: [{id: A1, status: done}]}\n\
        \x20 - {id: B, tasks: [{id: B1, deps: [A1]}, {id: B2, deps: [B1]}]}\n";
    assert_eq!(
        summary("a.yaml", text),
        ["A|Stands|done||Stands|", "B|B|pending|||A"]
    );
}

#[test]
fn a_task_that_is_indented_into_another_is_named() {
    let text = "tasks:\n  a:\n    title: A\n    b: {title: B, status: todo}\n";
    assert_eq!(left_out("a.yaml", text), ["task: \"B\", under `b`"]);
}

#[test]
fn criteria_are_found_under_a_label_with_a_remark() {
    let text = "# Story 1.1: Dim\n## Acceptance Criteria (BDD)\n1. It dims\n## Tasks\n- [ ] Knob\n";
    assert_eq!(
        summary("a.md", text),
        ["1.1|Dim|pending|**Tasks**\n- [ ] Knob|It dims|"]
    );
}

#[test]
fn parallel_tasks_stay_parallel_on_the_files_branch() {
    let text = "# Tasks\nBranch: lamps\n- [ ] T1 [P] A\n- [ ] T2 [P] B\n- [ ] T3 C\n";
    let mut prd = Prd::new();
    import(&mut prd, &Prd::new(), "a.md", text);
    let counts = prd.stories().iter().map(|story| story.depends_on.len());
    assert_eq!(prd.header().integration_branch.as_deref(), Some("lamps"));
    assert_eq!(Vec::from_iter(counts), [0, 0, 2]);
}

#[test]
fn a_cycle_is_refused_under_the_imported_files_name() {
    let file = read("a.csv", "id,title,depends on\n1,A,2\n2,B,1\n").unwrap();
    let plan = ImportPlan::new(file, Path::new("a.csv"), &Prd::new(), &Prd::new());
    assert_eq!(
        plan.err().unwrap().message,
        "a.csv: dependency cycle: 1 -> 2 -> 1"
    );
}

#[test]
fn the_first_status_of_a_story_is_its_own() {
    let text = "# Story 1.1: Dim\nStatus: done\n## Log\nStatus: review\n";
    assert_eq!(statuses("a.md", text), "Dim:done");
}

#[test]
fn a_reused_id_in_a_folder_stays_with_the_last_file() {
    let task = |name: &'static str| {
        let text = format!("--- \nid: task-1\ntitle: {name}\nstatus: Done\n---\n");
        (Path::new(name), text.into_bytes())
    };
    let import = ImportedFile::read_all(vec![task("old.md"), task("new.md")]).unwrap();
    let ids = import.stories.iter().map(|it| &it.story.id);
    assert_eq!(Vec::from_iter(ids), ["", "task-1"]);
    assert!(import.notes[0].ends_with("task-1"));
    let copies = ImportedFile::read_all(vec![task("a.md"), task("a.md")]).unwrap();
    assert_eq!(copies.stories.len(), 1);
    assert_eq!(copies.left_out[0].text, "task-1, in a second file");
}

#[test]
fn a_sprint_status_may_have_a_placeholder_and_stories_without_a_number() {
    let text = "story_location: {project-root}/docs\ndevelopment_status:\n  story-1.1-wire: done\n  fix-flicker: backlog\n";
    assert_eq!(order("a.yaml", text), "1.1< fix-flicker<");
}

#[test]
fn boxes_that_confirm_or_repeat_the_phases_are_not_tasks() {
    let text = "# Lamp\n## 2.1 Phase 1: Base\nCast it.\n## 2.2 Phase 2: Shade\nSew it.\n\n**Test checklist:**\n- [ ] Lit\n\
        ## Success criteria\n### Must\n- [ ] Sold\n## Today\n- [ ] T1 Cast\n";
    assert_eq!(order("a.md", text), "Phase 1< Phase 2<Phase 1");
}

#[test]
fn numbered_steps_are_read_in_any_language() {
    let headings = "# Lampu\n## Tahap 1: Alas\nCor.\n## Tahap 2: Kap\nJahit.\n## Catatan\n";
    let mut prd = Prd::new();
    import(&mut prd, &Prd::new(), "a.md", headings);
    assert_eq!(prd.stories().len(), 2);
    assert_eq!(prd.stories()[1].depends_on, ["US-001"]);
    let list = "# Lampe\n## Ziele\n1. Hell\n2. Klein\n## Implementierung\n1. Fuß\n2. Schirm\n";
    assert_eq!(statuses("a.md", list), "Fuß:pending Schirm:pending");
    for no_plan in [
        "## Option 1: Brass\n## Option 2: Wood\n",
        "## Windows 10 notes\n## Windows 11 notes\n",
        "## Implementation notes\n- Brass\n- Wood\n",
    ] {
        assert!(read("a.md", no_plan).is_err(), "{no_plan}");
    }
}

#[test]
fn a_dependency_in_yaml_may_be_an_object() {
    let text = "tasks:\n- {id: T1, title: A}\n- {id: T2, title: B, deps: [{task: T1, why: base}]}\n\
        - {id: T3, title: C, deps: [{T2: shade}, {Legal advice: fire}]}\n";
    assert_eq!(order("a.yaml", text), "T1< T2<T1 T3<T2+Legal advice: fire");
}

#[test]
fn a_dependency_on_an_epic_is_one_on_its_stories() {
    let text = "epics:\n- {id: E1, stories: [{id: A, title: A, deps: [E2]}]}\n\
        - {id: E2, stories: [{id: B, title: B}, {id: C, title: C, deps: [E1]}]}\n";
    assert_eq!(order("a.yaml", text), "A<B+C B< C<");
    assert!(left_out("a.yaml", text)[0].contains("C depends on the group E1"));
}

#[test]
fn several_lists_in_yaml_are_one_backlog() {
    let text = "milestones: [{title: May}]\nepics: [{id: E1, title: Lamps}]\n\
        issues: [{id: A, title: Base, epic: E1}]\nbugs: [{id: B, title: Hum, status: done}]\n\
        risks: [{id: R1, title: Fire, status: open}]\n";
    assert_eq!(
        summary("a.yaml", text),
        ["A|Base|pending|Part of E1: Lamps||", "B|Hum|done|||"]
    );
    assert!(read("a.yaml", text).unwrap().notes[0].contains("`bugs`"));
}

#[test]
fn a_task_that_is_titled_as_an_epic_is_context() {
    let epic = "---\nid: task-1\ntitle: 'EPIC: Lamps'\nstatus: To Do\n---\n";
    let task = "---\nid: task-2\ntitle: Base\nstatus: To Do\nparent_task_id: task-1\n---\n";
    let files = [epic, task].map(|text| (Path::new("a.md"), text.into()));
    let stories = ImportedFile::read_all(files.into()).unwrap().stories;
    assert_eq!(stories.len(), 1);
    assert_eq!(stories[0].story.description, "Part of task-1: EPIC: Lamps");
}

#[test]
fn a_place_in_a_plan_is_not_kept_as_an_id() {
    let text = "## Task 1: Base\n## Task 2: Shade\n";
    let mut prd = Prd::new();
    assert_eq!(
        import(&mut prd, &Prd::new(), "a.md", text),
        ["US-001", "US-002"]
    );
    assert_eq!(prd.stories()[1].depends_on, ["US-001"]);
}

#[test]
fn a_title_in_which_release_0_1_0_left_a_mark_is_known_again() {
    let mark = &crate::model::fingerprint(["US-001", "Base (done)"])[..12];
    let stored =
        format!(r#"[{{"id": "US-001", "title": "Base (done)", "imported": "a.md#{mark}"}}]"#);
    let mut prd = crate::store::prd::tests::parse(&stored);
    assert!(import(&mut prd, &Prd::new(), "a.md", "## US-001: Base (done)\n").is_empty());
}

#[test]
fn a_link_of_jira_is_read_from_either_side() {
    let text = "Summary,Issue key,Inward issue link (Blocks),Outward issue link (Blocks),Outward issue link (Blocks)\n\
        Base,L-1,,L-2,L-3\nShade,L-2,L-1,,\nBulb,L-3,,X-9,\n";
    assert_eq!(order("a.csv", text), "L-1< L-2<L-1 L-3<L-1");
}

#[test]
fn a_label_may_end_in_a_full_width_colon() {
    let text = "## US-1: Base\n**验收标准：**\n- It stands\n";
    assert_eq!(summary("a.md", text), ["US-1|Base|pending||It stands|"]);
}

#[test]
fn a_heading_with_an_id_among_stories_keeps_its_part_with_criteria() {
    let text = "## WS1 - Base\n## WS2 - Shade\n### Sewing\nAcceptance: Tight\n## WS3 - Box\n";
    assert_eq!(order("a.md", text), "WS1< WS2< WS3<");
}

#[test]
fn a_reused_id_in_yaml_stays_with_the_last_story() {
    let text = "tasks: [{id: A, title: Old}, {id: A, title: New}]";
    assert_eq!(
        summary("a.yaml", text),
        ["|Old|pending|||", "A|New|pending|||"]
    );
}

#[test]
fn background_sections_join_the_description_where_they_fit_whole() {
    let long = "Brass is heavy. ".repeat(400);
    let text = format!(
        "# Lamp\n## Design notes\n{long}\n## Architecture\nTwo parts.\n### Wiring\n- One cord\n\
         ## Task 1: Base\nCast it.\n## Task 2: Shade\nSew it.\n## Future design\nA dimmer.\n"
    );
    assert_eq!(
        read("a.md", &text).unwrap().header.description.unwrap(),
        "Lamp\n\nArchitecture\nTwo parts.\n\nWiring\n- One cord"
    );
    assert_eq!(
        left_out("a.md", &text),
        [
            "heading on line 2: Design notes",
            "heading on line 12: Future design"
        ]
    );
}

#[test]
fn a_description_that_is_cut_short_is_named() {
    let mut prd = Prd::new();
    import(&mut prd, &Prd::new(), "a.md", "# Lamp\n- [ ] T1 Base\n");
    let text = format!("# Desk\n{}\n- [ ] T2 Leg\n", "Oak is hard. ".repeat(50));
    let file = read("b.md", &text).unwrap();
    let plan = ImportPlan::new(file, Path::new("b.md"), &prd, &Prd::new()).unwrap();
    assert!(plan.left_out[0].text.contains("first 500 characters"));
}

#[test]
fn a_link_to_a_sub_task_that_a_folder_lacks_does_not_pass_to_its_parent() {
    let task = |id: &str, links: &str| {
        let text =
            format!("---\nid: {id}\ntitle: Lamp\nstatus: To Do\ndependencies: [{links}]\n---\n");
        (Path::new("task.md"), text.into_bytes())
    };
    let files = vec![task("TASK-1", ""), task("TASK-2", "TASK-1.4")];
    let file = ImportedFile::read_all(files).unwrap();
    let plan = ImportPlan::new(file, Path::new("tasks"), &Prd::new(), &Prd::new()).unwrap();
    assert!(plan.additions[1].story.depends_on.is_empty());
    assert!(plan.left_out[0].text.contains("depends on TASK-1.4"));
}

#[test]
fn a_bold_line_or_item_with_a_number_stands_in_for_a_heading() {
    let items = "## Epic 1: Lamp\n* **Story 1.1: Base**\n  * As a reader\n  * **Acceptance Criteria:**\n\
        \x20   * [x] It stands\n* **Story 1.2: Shade**\n  * **Acceptance Criteria:**\n    * [ ] It dims\n";
    assert_eq!(
        summary("a.md", items),
        [
            "1.1|Base|done|- As a reader|It stands|",
            "1.2|Shade|pending||It dims|"
        ]
    );
    let lines = "## Phase 1: Lamp\n**Task 1: Base**\n- [ ] Cast\n- [ ] Paint\n\n**Task 2: Shade**\n- [ ] Sew\n";
    assert_eq!(order("a.md", lines), "Task 1< Task 2<Task 1");
}

#[test]
fn the_numbered_parts_of_a_phase_go_in_turn() {
    let text = "## Phase 1: Base\n### 1.1 Cast\n- [ ] A1: Melt\n- [ ] A2: Pour\n### 1.2 Paint\n- [ ] A3: Brush\n\
        ## Phase 2: Shade\n- [ ] A4: Sew\n";
    assert_eq!(order("a.md", text), "A1< A2<A1 A3<A2 A4<A3");
}

#[test]
fn a_subheading_with_criteria_stays_part_of_its_numbered_task() {
    let text = "## Phase 1: Lamp\n### 1.1 Base\n#### Foot\nBrass.\n#### Stem\n**Tests:** It stands\n\
        ### 1.2 Shade\nSew it.\n";
    assert_eq!(order("a.md", text), "1.1< 1.2<1.1");
    assert_eq!(left_out("a.md", text), [""; 0]);
}

#[test]
fn a_tasks_number_may_have_a_suffix() {
    let text = "- [ ] T1 Base\n- [ ] T2-UI Shade\n";
    assert_eq!(order("a.md", text), "T1< T2-UI<T1");
}

#[test]
fn a_checklist_that_goes_through_the_phases_again_adds_no_stories() {
    let text = "## Phase 1: Base\n- [ ] Cast it in heavy brass\n## Phase 2: Shade\n- [ ] Sew it from linen\n\
        ## Appendix\n### Phase 1 checklist\n- [ ] Cast\n";
    assert_eq!(read("a.md", text).unwrap().stories.len(), 2);
    assert!(left_out("a.md", text).contains(&"task on line 7: Cast".to_owned()));
}

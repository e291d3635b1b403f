//! Which parts of a Markdown plan become its stories, and what the rest of the plan says of them.

use std::path::Path;

use super::formats::{left_out, order};
use super::plans::statuses;
use super::read;
use crate::store::prd::import::ImportedFile;

fn titles(text: &str) -> String {
    let stories = read("a.md", text).unwrap().stories.into_iter();
    Vec::from_iter(stories.map(|it| it.story.title)).join("|")
}

fn notes(text: &str) -> String {
    read("a.md", text).unwrap().notes.join("\n")
}

#[test]
fn phases_outweigh_a_longer_description_of_the_features() {
    let text = "# Lamp\n## Feature implementation\n### 1. Light\nIt is warm and even.\n### 2. Switch\nIt clicks.\n\
        ## Phase 1: Base\n- [ ] Cast\n- [ ] Paint\n## Phase 2: Shade\n- [ ] Cut\n- [ ] Sew\n";
    assert_eq!(titles(text), "Cast|Paint|Cut|Sew");
    assert!(notes(text).contains("not 2 headings from \"1. Light\" (line 3)"));
}

#[test]
fn a_heading_that_is_given_decides_the_reading() {
    let text = "# Lamp\n## Phase 1: Base\nCast it.\n## Phase 2: Shade\nSew it.\n## Odd jobs\n- Dust\n- Oil\n";
    let chosen = |heading| ImportedFile::read(text.into(), Path::new("a.md"), Some(heading));
    let stories = chosen("odd jobs").unwrap().stories.into_iter();
    assert_eq!(
        Vec::from_iter(stories.map(|it| it.story.title)),
        ["Dust", "Oil"]
    );
    let message = chosen("Chores").err().unwrap().message;
    assert!(
        message.starts_with("a.md has no heading \"Chores\""),
        "{message}"
    );
}

#[test]
fn a_phase_stays_whole_if_its_boxes_are_not_all_of_its_work() {
    for body in [
        "#### Tasks\n1. Cast\n2. Paint\n#### Tests\n- [ ] It stands\n- [ ] It shines\n",
        "- [ ] Cast\n- [ ] Paint\n\n**Deliverables:**\n- [ ] A base\n",
        "### Foot\n- [ ] Cast\n- [ ] Paint\n### Stem\nTurn it from oak.\n",
        "### Changes required\n#### 1. `foot.rs`\nAdd it.\n#### 2. `stem.rs`\n### Phase 1 success criteria\n- It stands\n",
    ] {
        let text = format!("## Phase 1: Base\n{body}## Phase 2: Shade\nSew it.\n");
        assert_eq!(titles(&text), "Base|Shade", "{body}");
    }
}

#[test]
fn a_phases_goal_goes_with_its_boxes_and_they_go_in_turn() {
    let text = "## Phase 1: Base\n### Goal\nIt stands.\n### Tasks\n- [ ] Cast\n- [ ] Paint\n";
    let stories = read("a.md", text).unwrap().stories;
    assert!(stories[1].remarks()[0].contains("Goal\nIt stands."));
    assert_eq!(stories[1].story.depends_on.len(), 1);
}

#[test]
fn a_numbered_section_keeps_its_id_and_tells_which_boxes_are_done() {
    let text = "## High\n### 1. Base\nIt wobbles.\n## Low\n### 2. Shade\n- [x] Cut\n- [ ] Sew\n### 3. Box\n- [ ] Fold\n";
    assert_eq!(order("a.md", text), "1< 2<1 3<2");
    let remarks = read("a.md", text).unwrap().stories[1].remarks();
    assert!(
        remarks.contains(&"alreadyDone: Cut".to_owned()),
        "{remarks:?}"
    );
}

#[test]
fn boxes_that_repeat_or_precede_the_plan_are_no_tasks_and_other_work_is() {
    let text = "# Lamp\n- [x] Done\n- [ ] To do\n## Prerequisites\n- [ ] A kiln\n## Phase 1: Base\n- [ ] Cast the foot\n\
        - [ ] Paint the foot\n## Phase 2: Shade\n- [ ] Cut the linen\n- [ ] Sew the linen\n## Next steps\n- [ ] Cast\n\
        ## Bugs\n- [ ] It hums\n";
    assert_eq!(
        titles(text),
        "Cast the foot|Paint the foot|Cut the linen|Sew the linen|It hums"
    );
}

#[test]
fn phases_are_read_in_other_languages_and_without_headings() {
    assert_eq!(
        titles("## 第一阶段：底座\n铸造。\n## 第二阶段：灯罩\n缝制。\n"),
        "底座|灯罩"
    );
    assert_eq!(
        order("a.md", "## Order\nM1: Base\n- Cast\n\nM2: Shade\n- Sew\n"),
        "M1< M2<M1"
    );
}

#[test]
fn a_table_of_ids_under_a_phase_has_its_tasks() {
    let text = "## Wave 1\n| Nr | Aufgabe |\n|-|-|\n| T1 | Cast |\n| T2 | Cut |\n\
        ## Wave 2\n| ID | Task |\n|-|-|\n| T3 | Fit |\n";
    assert_eq!(order("a.md", text), "T1< T2< T3<T1+T2");
}

#[test]
fn a_specification_is_refused_and_not_read_by_its_chapters() {
    let text = "# Lamp\n## 1. Overview\nA lamp.\n## 2. Users\nReaders.\n## 3. Architecture\nTwo parts.\n## 4. Risks\nFire.\n";
    let error = read("a.md", text).err().unwrap();
    assert!(error.hint.contains("prd plan") && error.hint.contains("--list"));
}

#[test]
fn a_list_or_a_table_of_the_progress_finishes_a_phase() {
    let plan =
        "## Phase 1: Base\nCast it in heavy brass.\n## Phase 2: Shade\nSew it from white linen.\n";
    for progress in [
        "- [x] Phase 1\n- [ ] Phase 2\n",
        "| Phase | Status |\n|-|-|\n| 1 | ✅ |\n| 2 | todo |\n",
        "**Phase 1 Status: complete**\n",
    ] {
        let text = format!("# Lamp\n## Progress\n{progress}\n{plan}");
        assert_eq!(
            statuses("a.md", &text),
            "Base:done Shade:pending",
            "{progress}"
        );
        assert!(notes(&text).contains("has these as done"));
    }
}

#[test]
fn a_plan_that_calls_itself_finished_is_put_on_hold() {
    let text = "# Lamp\n**Status:** Implemented in May\n## Task 1: Base\n## Task 2: Shade\n";
    assert_eq!(statuses("a.md", text), "Base:pending! Shade:pending!");
    let draft = text.replace("Implemented in May", "Draft");
    assert_eq!(statuses("a.md", &draft), "Base:pending Shade:pending");
}

#[test]
fn nothing_waits_for_optional_or_future_work() {
    let text = "## Task 1: Base\n## Task 2: Dimmer (optional, later)\n## Phase 2: Timer (post-MVP)\n### Task 3: Clock\n\
        ## Phase 3: Sell\n### Task 4: Box\n";
    assert_eq!(
        order("a.md", text),
        "Task 1< Task 2<Task 1 Task 3<Task 1 Task 4<Task 1"
    );
    assert!(statuses("a.md", text).contains("Clock:pending!"));
}

#[test]
fn a_plans_own_order_of_work_wins_over_its_numbers() {
    let text = "## Feature 1: Shade\nSew it from linen.\n## Feature 2: Base\nCast it in brass.\n## Feature 3: Box\nFold it.\n\
        ## Implementation order\n1. Base (a day)\n2. Feature 1\n";
    assert_eq!(
        order("a.md", text),
        "Feature 1<Feature 2 Feature 2< Feature 3<Feature 1"
    );
}

#[test]
fn a_label_that_names_no_task_leaves_its_task_in_turn() {
    let text = "## Task 1: A\nDepends on: none\n## Task 2: B\nDepends on: Task 1\n## Task 3: C\nDepends on: all others\n";
    assert!(order("a.md", text).ends_with("Task 3<all others+Task 1+Task 2"));
}

#[test]
fn tests_come_before_the_parallel_work_that_they_are_for() {
    let text = "## Phase 1: Light\n### Tests first\n- [ ] T1 [P] A\n- [ ] T2 [P] B\n### Implementation\n- [ ] T3 [P] C\n";
    assert_eq!(order("a.md", text), "T1< T2< T3<T1+T2");
}

#[test]
fn a_tasks_own_box_is_weighed_with_its_copy_and_its_subtasks() {
    let text = "- [x] 1. Wire\n- [ ] 1. Wire\n- [ ] 2. Base\n  - [x] 2.1 Cast\n  - [ ]* 2.2 Test\n- [⏭️] 3. Dimmer\n\
        - [x] 4. Shade\n  - [ ] 4.1 Cut\n  - [ ] 4.2 Sew\n- [x] 5. Store\n  - Status: the list of lamps\n";
    assert_eq!(
        statuses("a.md", text),
        "Wire:done Base:done Dimmer:skipped Shade:pending! Store:done"
    );
}

#[test]
fn an_id_is_kept_wherever_it_stands() {
    let text = "### Story 10-1: Base\n### Story 10-2: Shade\n";
    assert_eq!(order("a.md", text), "10-1< 10-2<10-1");
    assert_eq!(
        order("a.md", "- [ ] Base (id: lamp-base) in brass\n"),
        "lamp-base<"
    );
}

#[test]
fn the_todos_of_the_front_matter_are_the_tasks() {
    let text = "---\nname: Lamp\ntodos:\n  - id: base\n    content: Cast the base\n    status: completed\n\
        \x20 - id: shade\n    content: Sew the shade\n    status: pending\n---\n## Shade\nUse linen. Run `make check`.\n";
    assert_eq!(
        statuses("a.plan.md", text),
        "Cast the base:done Sew the shade:pending"
    );
    let shade = read("a.plan.md", text).unwrap().stories.remove(1);
    assert!(shade.remarks()[0].contains("Use linen"));
    assert_eq!(shade.story.checks, ["make check"]);
}

#[test]
fn tasks_may_stand_in_tags() {
    let text = "<objective>\nA lamp.\n</objective>\n<tasks>\n<task type=\"auto\">\n  <name>Task 1: Base</name>\n\
        \x20 <action>Cast it.</action>\n  <verify>make check</verify>\n  <done>It stands</done>\n</task>\n\
        <task>\n  <name>Shade</name>\n</task>\n</tasks>\n";
    assert_eq!(order("PLAN.md", text), "Task 1< Task 2<Task 1");
    let base = read("PLAN.md", text).unwrap().stories.remove(0).story;
    assert_eq!(
        (base.checks, base.acceptance_criteria),
        (vec!["make check".into()], vec!["It stands".into()])
    );
    assert_eq!(left_out("PLAN.md", text), [""; 0]);
}

#[test]
fn the_default_branch_is_no_integration_branch() {
    let import = read("a.md", "# Lamp\n**Branch**: main\n- [ ] T1 Base\n").unwrap();
    assert_eq!(import.header.integration_branch, None);
}

#[test]
fn a_numbered_list_may_go_on_right_under_a_label() {
    let text = "**Now:**\n1. [x] Cast\n\n**Soon:**\n2. [ ] Sew\n3. [ ] Box\n";
    assert_eq!(statuses("a.md", text), "Cast:done Sew:pending Box:pending");
}

#[test]
fn a_plan_may_come_back_to_a_task() {
    let text = "### Issue L-1: Cast the base\nIn brass.\n### Issue L-2: Shade\n## Edge cases\n### L-1: Base\nOn a slope.\n";
    assert_eq!(order("a.md", text), "L-1< L-2<");
    let base = read("a.md", text).unwrap().stories.remove(0).story;
    assert!(base.description.ends_with("On a slope."));
}

#[test]
fn a_second_count_is_more_work_only_under_a_like_heading() {
    let steps = |heading, [one, two]: [&str; 2]| {
        format!("## {heading}\n### Phase 1: {one}\nDo it.\n### Phase 2: {two}\n")
    };
    let base = steps("Base", ["Cast the foot", "Paint the foot"]);
    assert_eq!(
        titles(&(base + &steps("Shade", ["Weave", "Trim"])))
            .split('|')
            .count(),
        4
    );
    let plan = steps("Implementation", ["Cast the foot", "Paint the foot"]);
    assert_eq!(
        titles(&(plan + &steps("Marketing", ["Fairs", "Shops"]))),
        "Cast the foot|Paint the foot"
    );
}

#[test]
fn the_status_of_one_part_is_not_that_of_its_whole_phase() {
    let text = "## Phase 1: Base\n### Foot\nStatus: done\n### Stem\nStatus: todo\n## Phase 2: Shade\nStatus: done\n";
    assert_eq!(statuses("a.md", text), "Base:pending Shade:done");
}

#[test]
fn a_box_that_is_blocked_or_for_later_is_put_on_hold() {
    let text = "- [ ] **#1** Wire - blocked on the electrician\n- [ ] **#2** Timer (future)\n- [ ] **#3** Base ✅ DONE (May 3)\n";
    assert_eq!(order("a.md", text), "1< 2< 3<");
    assert_eq!(
        statuses("a.md", text),
        "Wire - blocked on the electrician:pending! Timer (future):pending! Base:done"
    );
}

#[test]
fn a_heading_that_only_has_a_word_of_another_topic_holds_work() {
    for heading in [
        "Risk scoring",
        "Search criteria",
        "完了条件と制約",
        "Legend widget",
    ] {
        assert_eq!(
            titles(&format!("## {heading}\n- [ ] Cast\n- [ ] Sew\n")),
            "Cast|Sew",
            "{heading}"
        );
    }
}

#[test]
fn a_task_in_a_folder_needs_no_front_matter() {
    let file = (
        Path::new("task-4.md"),
        "# Task 4: Base\n**状态:** ✅ 完成（五月）\n".into(),
    );
    let story = ImportedFile::read_all(vec![file])
        .unwrap()
        .stories
        .remove(0)
        .story;
    assert_eq!((&*story.id, &*story.title), ("task-4", "Base"));
    assert!(story.status.is_delivered());
}

#[test]
fn words_that_only_resemble_a_status_are_none() {
    let text = "## US-1: Future dates\n## US-2: Long-term storage\n## US-3: Box\nStatus: Complete by Friday\n\
        ## Log\n- [x] US-1 was discussed\n";
    assert_eq!(
        statuses("a.md", text),
        "Future dates:pending Long-term storage:pending Box:pending!"
    );
    assert_eq!(titles("- [ ] Review\n- [ ] Testing\n"), "Review|Testing");
}

#[test]
fn boxes_are_the_work_under_any_heading_if_nothing_else_is() {
    assert_eq!(
        titles("## Deliverables\n- [ ] A base\n- [ ] A shade\n"),
        "A base|A shade"
    );
    assert!(read("a.md", "## Open questions\n- [ ] Brass?\n").is_err());
}

#[test]
fn a_block_of_code_that_is_never_closed_is_named() {
    let named = left_out("a.md", "- [ ] Cast\n\n```\n- [ ] Sew\n");
    assert!(
        named[0].starts_with("text on line 3: a block of code that is never closed"),
        "{named:?}"
    );
}

#[test]
fn a_step_whose_dependency_is_not_understood_stays_in_turn() {
    let text = "## Task 1: A\n依存: なし\n## Task 2: B\n依存: タスク 1（土台）\n## Task 3: C\nDepends on: item no. 2\n";
    assert_eq!(
        order("a.md", text),
        "Task 1< Task 2<Task 1 Task 3<item no. 2+Task 1+Task 2"
    );
}

#[test]
fn a_story_with_only_its_criteria_unticked_is_put_on_hold() {
    let text = "# Story 1.1: Dim\n## Acceptance criteria\n- [ ] It dims\n## Tasks\n- [x] Knob\n- [x] Wire\n";
    assert_eq!(statuses("a.md", text), "Dim:pending!");
}

#[test]
fn an_id_needs_no_colon_if_it_has_a_leading_zero_or_a_tag_after_it() {
    let text = "- [ ] S01 Base\n- [ ] S10 [UI] Shade\n- [ ] SHA256 sums\n";
    assert_eq!(order("a.md", text), "S01< S10< <");
}

#[test]
fn a_task_before_its_own_numbers_is_their_context_unless_they_test_it() {
    let text = "- [ ] 1. Parts\n  - All of brass\n- [ ] 1.1 Base\n- [-] 1.2 Timer ⏭️\n- [ ] 2. Shade\n  - Of linen\n- [ ] 2.1 Write its tests\n";
    assert_eq!(order("a.md", text), "1.1< 1.2< 2<1.1 2.1<2");
    assert!(
        read("a.md", text).unwrap().stories[0]
            .story
            .description
            .contains("All of brass")
    );
}

#[test]
fn a_task_that_was_put_in_later_is_no_sub_task() {
    let text = "- [ ] T1 Base\n- [ ] T1.5 Stem\n- [ ] T2 [merged] ~~Foot~~\n- [ ] T3 Shade\n";
    assert_eq!(order("a.md", text), "T1< T1.5<T1 T2< T3<T1.5");
}

#[test]
fn a_checklist_may_be_the_plan_and_its_numbers_may_begin_with_a_letter() {
    let text = "## Checklist\n- [ ] A.1.1 Base\n- [ ] B.1.1 Shade\n";
    assert_eq!(order("a.md", text), "A.1.1< B.1.1<A.1.1");
}

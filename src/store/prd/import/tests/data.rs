//! What YAML, JSON and CSV say beside the fields of a PRD.

use super::formats::{left_out, order};
use super::{read, summary};
use crate::store::prd::import::*;

fn notes(name: &str, text: &str) -> String {
    read(name, text).unwrap().notes.join("\n")
}

/// Each story as `title:status`, with `!` if it is on hold.
fn statuses(name: &str, text: &str) -> String {
    let line = |IncomingStory { story, .. }| {
        let mark = if story.hold.is_some() { "!" } else { "" };
        format!("{}:{}{mark}", story.title, story.status)
    };
    let stories = read(name, text).unwrap().stories.into_iter();
    stories.map(line).collect::<Vec<_>>().join(", ")
}

#[test]
fn a_key_that_stands_twice_is_merged_and_named() {
    let text = "tasks:\n- id: A\n  title: Wire\n  note: thin\n  note: thick\n\
        tasks:\n- id: B\n  title: Bulb\n  status: todo\n  status: done\n";
    assert_eq!(statuses("a.yaml", text), "Wire:pending, Bulb:done");
    let remarks = read("a.yaml", text).unwrap().stories[0].remarks();
    assert_eq!(remarks, ["note: thick", "note (earlier): thin"]);
    assert!(notes("a.yaml", text).contains("the last counts: `note` of A"));
}

#[test]
fn a_hash_in_quotes_is_no_comment() {
    let text =
        "log: \"see #4 for the older wiring\" # ask the landlord first\ntasks:\n- title: Wire\n";
    assert_eq!(
        left_out("a.yaml", text),
        ["text on line 1: ask the landlord first", "field: log"]
    );
}

#[test]
fn an_open_epic_with_no_story_is_on_hold_unless_an_export_has_no_links() {
    let header =
        "Issue key,Summary,Issue Type,Status,Parent\nL-1,Lamp,Epic,To Do,\nL-2,Fan,Epic,To Do,\n";
    let linked = format!("{header}L-3,Wire,Task,To Do,L-1\n");
    assert_eq!(statuses("a.csv", &linked), "Fan:pending!, Wire:pending");
    assert!(notes("a.csv", &linked).contains("is a story itself, on hold: L-2"));
    let unlinked = format!("{header}L-3,Wire,Task,To Do,\n");
    assert_eq!(statuses("a.csv", &unlinked), "Wire:pending");
    let nested =
        "epics:\n- title: Lamp\n  stories:\n  - title: Wire\n- title: Fan\n  stories: []\n";
    assert_eq!(statuses("a.yaml", nested), "Wire:pending, Fan:pending!");
}

#[test]
fn an_epic_is_known_by_a_key_a_label_or_its_list_of_ids() {
    for text in [
        "epics:\n- {id: 1, title: Lamp}\ntasks:\n- {id: 1, title: Wire, epicId: 1}\n",
        "epics:\n- {id: E, title: Lamp, stories: [W]}\ntasks:\n- {id: W, title: Wire}\n",
        "- {title: Lamp, labels: [epic, 'epic:light']}\n- {title: Wire, labels: ['epic:light']}\n",
    ] {
        let stories = read("a.yaml", text).unwrap().stories;
        assert_eq!(stories.len(), 1, "{text}");
        assert!(stories[0].story.description.contains("Lamp"), "{text}");
    }
    let numbers = "- {id: 1, title: Wire, epic: 1}\n- {id: 2, title: Bulb, epic: 1}\n";
    assert_eq!(order("a.yaml", numbers), "1< 2<");
}

#[test]
fn an_epic_passes_its_dependencies_to_its_stories() {
    let text = "epics:\n- id: E1\n  stories: [{id: A, title: Wire}]\n\
        - id: E2\n  depends_on: [E1]\n  stories: [{id: B, title: Bulb}, {id: C, title: Shade}]\n";
    assert_eq!(order("a.yaml", text), "A< B<A C<A");
}

#[test]
fn open_subtasks_of_a_finished_task_are_named() {
    let text = r#"{"tasks": [{"id": 1, "title": "Lamp", "status": "done", "subtasks": [
        {"title": "Wire", "status": "done"}, {"title": "Bulb", "status": "pending"}, {"title": "Base"}]}]}"#;
    assert_eq!(
        left_out("a.json", text),
        ["task: 1 is done, but has 1 open sub-task: \"Bulb\""]
    );
}

#[test]
fn finished_steps_reach_an_open_story() {
    let text = r#"[{"title": "Lamp", "steps": [{"text": "Wire", "implemented": true},
        {"text": "Bulb", "implemented": false}, {"text": "Base", "status": "done"}]}]"#;
    let remarks = read("a.json", text).unwrap().stories[0].remarks();
    assert_eq!(remarks, ["alreadyDone: Wire; Base"]);
}

#[test]
fn phases_in_titles_and_labels_give_the_order() {
    let titles = "- {id: A, title: 'Phase 1: Wire'}\n- {id: B, title: Test it}\n\
        - {id: C, title: '[Phase 1] Base'}\n- {id: D, title: Bulb (phase 2)}\n- {id: E, title: Ship}\n";
    assert_eq!(order("a.yaml", titles), "A< B< C< D<A+B+C E<D");
    let labels = "id,title,labels\nA,Bulb,\"ui,phase-2\"\nB,Wire,phase:1\n";
    assert_eq!(order("a.csv", labels), "A<B B<");
    let named = "epics:\n- labels: ['phase:draft']\n  issues: [{id: A, title: Draw}, {id: B, title: Weigh}]\n\
        - labels: ['phase:build']\n  issues: [{id: C, title: Wire}, {id: D, title: Box}]\n";
    assert_eq!(order("a.yaml", named), "A< B< C<A+B D<A+B");
    let stages = "- {id: A, title: Wire, phase: build}\n- {id: B, title: Box, phase: design}\n";
    assert_eq!(order("a.yaml", stages), "A< B<");
}

#[test]
fn phases_that_give_no_order_are_noted() {
    let mixed = "id,title,phase\nA,Wire,red\nB,Bulb,green\nC,Base,red\n";
    assert!(notes("a.csv", mixed).contains("give no order: green, red"));
    let against = "id,title,phase,deps\nA,Wire,2,\nB,Bulb,1,A\nC,Base,2,\n";
    assert_eq!(order("a.csv", against), "A< B<A C<");
    assert!(notes("a.csv", against).contains("the stated dependencies give the order"));
}

#[test]
fn ids_in_titles_are_kept_if_they_tell_the_stories_apart() {
    let text = "- title: 'US-1: Wire'\n- title: '[US-2] Bulb'\n  deps: ['US-1: Wire']\n";
    assert_eq!(
        summary("a.yaml", text),
        ["US-1|Wire|pending|||", "US-2|Bulb|pending|||US-1"]
    );
    assert_eq!(order("a.csv", "title\nP1: Wire\nP1: Bulb\n"), "< <");
}

#[test]
fn work_in_further_lists_is_read() {
    let text = "backlog:\n- name: Wire\nfocus:\n  next_up:\n  - {name: Bulb, status: todo}\n\
        completed_tasks:\n- name: Base\nfuture_features:\n- name: Dim\nrisks:\n- {id: R1, name: Fire, status: watched}\n";
    assert_eq!(
        statuses("a.yaml", text),
        "Wire:pending, Base:done, Dim:pending!, Bulb:pending"
    );
    assert!(!left_out("a.yaml", text).concat().contains("on hold"));
    let nested = "epics:\n- title: Lamp\n  stories: [{title: Wire}]\n  bugs: [{title: Hum}]\n";
    assert_eq!(statuses("a.yaml", nested), "Wire:pending, Hum:pending");
}

#[test]
fn plain_texts_are_tasks_and_ids_are_not() {
    let phases = "phases:\n- name: One\n  tasks: ['✅ Cut wire', Fit bulb]\n- name: Two\n  tasks:\n  - Test: at night\n";
    assert_eq!(
        statuses("a.yaml", phases),
        "Cut wire:done, Fit bulb:pending, Test: at night:pending"
    );
    let board = r#"{"todo": ["Fit bulb"], "done": ["Cut wire"]}"#;
    assert_eq!(statuses("a.json", board), "Fit bulb:pending, Cut wire:done");
    let beside = "epics:\n- stories: [{id: A, title: Wire}]\nsprints:\n- tasks: [Buy tools]\n- stories: [A]\n";
    assert_eq!(
        statuses("a.yaml", beside),
        "Wire:pending, Buy tools:pending!"
    );
}

#[test]
fn a_list_of_finished_ids_finishes_them() {
    let text = "meta: {released: [A]}\ntasks:\n- {id: A, title: Wire}\n- {id: B, title: Bulb, resolved: [B]}\n";
    assert_eq!(statuses("a.yaml", text), "Wire:done, Bulb:pending");
    assert!(notes("a.yaml", text).contains("A (`released`)"));
}

#[test]
fn the_purpose_of_a_file_is_its_description() {
    let text = "goal: Light\nproject: {description: A lamp}\ntasks: [{title: Wire}]\n";
    let description = read("a.yaml", text).unwrap().header.description;
    assert_eq!(description.as_deref(), Some("Light\n\nA lamp"));
}

#[test]
fn holds_are_summed_up_and_quote_the_file() {
    let text = "now: [{id: A, title: Wire}]\nlater: [{id: B, title: Dim}]\n";
    let import = read("a.yaml", text).unwrap();
    let hold = import.stories[1].story.hold.as_ref().unwrap();
    assert_eq!(hold.reason, "its status in the imported file is \"later\"");
    assert!(notes("a.yaml", text).ends_with("on hold until `crewbit prd retry`: B"));
}

#[test]
fn a_teams_own_status_in_json_or_in_a_file_for_a_tracker_is_a_hold() {
    let json = r#"[{"title": "Wire", "state": "half way"}]"#;
    assert_eq!(statuses("a.json", json), "Wire:pending!");
    let csv = "Title,Status,Labels,Estimate,Parent\nLamp,Todo,Epic,,\nWire,Shaping,,2,Lamp\n";
    assert_eq!(statuses("a.csv", csv), "Wire:pending!");
}

#[test]
fn labels_give_what_the_fields_leave_open() {
    let text = "- {title: Wire, labels: ['priority:high']}\n- {title: Bulb, priority: 3, labels: [P0, 'status: done']}\n\
        - {title: Base, labels: [blocked]}\n";
    let stories = read("a.yaml", text).unwrap().stories.into_iter();
    let priorities: Vec<_> = stories.map(|it| it.story.priority).collect();
    assert_eq!(priorities, [Some(1.0), Some(3.0), None]);
    assert_eq!(
        statuses("a.yaml", text),
        "Wire:pending, Bulb:done, Base:pending!"
    );
}

#[test]
fn a_trackers_comments_reach_the_story_and_its_records_take_one_line() {
    let text = "Issue key,Summary,Reporter,Votes,Environment,Comment,Attachment\n\
        L-1,Hum,Ann Lee,2,Old house,02/Feb/26 9:00 AM;abc:def-ghi;`make test` must pass,hum.png\n";
    let story = read("a.csv", text).unwrap().stories.remove(0).story;
    assert_eq!(
        story.description,
        "Environment: Old house\n\nComment: `make test` must pass"
    );
    assert!(story.checks.is_empty());
    assert_eq!(
        left_out("a.csv", text),
        [
            "field: Attachment",
            "field: the tracker's own records: Reporter, Votes"
        ]
    );
}

#[test]
fn a_sprint_status_names_its_epics_once() {
    let text = "development_status:\n  epic-1: backlog\n  1-1-wire: backlog\n  epic-1-retrospective: optional\n  epic-2: backlog\n";
    assert_eq!(
        left_out("a.yaml", text),
        [
            "task: epics and retrospectives, which are not stories: epic-1, epic-1-retrospective",
            "task: open epics that have no story yet: epic-2"
        ]
    );
}

#[test]
fn a_story_with_no_id_is_named_by_its_title() {
    let text = r#"[{"title": "Wire", "notes": "Start it with `npm run dev`"}]"#;
    assert_eq!(
        left_out("a.json", text),
        ["command: `npm run dev`, in the text of \"Wire\""]
    );
}

#[test]
fn a_list_of_decisions_does_not_hide_the_epics() {
    let text = "decisions: [{id: D1, title: Colour, status: open}]\n\
        epics: [{title: Lamp, tasks: [{title: Wire}]}]\n";
    assert_eq!(statuses("a.yaml", text), "Wire:pending");
    let json = r#"{"features": [{"title": "Wire"}], "bugs": [{"title": "Hum"}]}"#;
    assert_eq!(statuses("a.json", json), "Wire:pending, Hum:pending");
}

#[test]
fn a_value_of_another_shape_is_a_remark() {
    let text = "- id: A\n  title: Wire\n  description: {as: a reader}\n  done: The lamp lights up\n  \
        checks: [make test, No wire is bare]\n- id: B\n  title: Base\n  completed: 2026-01-31\n\
        - id: C\n  title: Bulb\n  dependencies: {blocked_by: [A], related: [B]}\n";
    assert_eq!(
        statuses("a.yaml", text),
        "Wire:pending, Base:done, Bulb:pending"
    );
    assert_eq!(order("a.yaml", text), "A< B< C<A");
    let first = read("a.yaml", text).unwrap().stories.remove(0);
    assert_eq!(first.story.checks, ["make test"]);
    assert_eq!(first.remarks().len(), 3);
}

#[test]
fn stories_may_be_a_bare_table_or_stand_under_any_keys_of_a_backlog() {
    let table = "T1: {title: Wire, blocks: [T2]}\nT2: {title: Bulb}\n";
    assert_eq!(order("a.yaml", table), "T1< T2<T1");
    let ranks = "backlog:\n  high: [{title: Wire}]\n  low: [{title: Dim}]\n";
    assert_eq!(statuses("a.yaml", ranks), "Wire:pending, Dim:pending");
}

#[test]
fn a_legend_with_no_word_for_done_is_noted() {
    let text =
        "statuses: {ready: It is in use, open: It is not}\ntasks: [{title: Wire, status: ready}]\n";
    assert!(notes("a.yaml", text).contains("finished work may be pending: ready, open"));
}

#[test]
fn a_divider_of_a_board_is_no_story() {
    let text = "tasks: [{title: Wire}, {title: Spring work, type: divider}]\n";
    assert_eq!(statuses("a.yaml", text), "Wire:pending");
    assert_eq!(
        left_out("a.yaml", text),
        ["task: \"Spring work\", which is a divider"]
    );
}

#[test]
fn a_group_passes_its_status_to_stories_that_have_none() {
    let text = "epics:\n- {title: Lamp, done: true, stories: [{title: Wire}]}\n\
        - {title: Fan, status: future, stories: [{title: Blade}, {title: Plug, status: todo}]}\n";
    assert_eq!(
        statuses("a.yaml", text),
        "Wire:done, Blade:pending!, Plug:pending"
    );
}

#[test]
fn flags_finish_drop_or_hold_a_story() {
    let text = "- {title: A, implemented: true}\n- {title: B, implemented: true, status: todo}\n\
        - {title: C, archived: true}\n- {title: D, blocked: true}\n- {title: E, completed_at: 2026-01-31}\n\
        - {title: F, autoExecute: false}\n";
    assert_eq!(
        statuses("a.yaml", text),
        "A:done, B:pending, C:skipped, D:pending!, E:done, F:pending!"
    );
}

#[test]
fn a_story_that_waits_for_an_open_decision_is_on_hold() {
    let text = "decisions: [{id: D1, title: Colour}, {id: D2, title: Size, status: resolved}]\n\
        tasks: [{id: A, title: Paint, deps: [D1]}, {id: B, title: Cut, deps: [D2]}]\n";
    assert_eq!(statuses("a.yaml", text), "Paint:pending!, Cut:pending");
    assert_eq!(order("a.yaml", text), "A< B<");
}

#[test]
fn an_epics_tasks_may_be_plain_texts() {
    let text = "epics:\n- title: Lamps\n  tasks:\n  - Cast the base\n  - Sew the shade\n";
    assert_eq!(read("a.yaml", text).unwrap().stories.len(), 2);
}

#[test]
fn yaml_keeps_zeros_and_words_as_they_were_typed() {
    let text = "tasks:\n- id: 001\n  title: No\n  done: yes\n- id: 002\n  title: On\n  depends_on: [001]\n";
    assert_eq!(
        summary("a.yaml", text),
        ["001|No|done|||", "002|On|pending|||001"]
    );
}

#[test]
fn a_parent_waits_for_its_children_unless_they_wait_for_it() {
    let text = "id,title,parent,depends on\nA,Wire,,\nB,Lamp,,\nC,Base,B,A\nD,Box,,\nE,Lid,D,F\nF,Glue,,D\n";
    assert_eq!(order("a.csv", text), "A< B<C C<A D< E<F F<D");
}

#[test]
fn a_parent_may_be_named_with_its_kind() {
    let text = "epics: [{key: lamps, title: Lamps}]\nissues: [{key: A, title: Base, parent: 'epic:lamps'}]\n";
    assert_eq!(
        summary("a.yaml", text),
        ["A|Base|pending|Part of lamps: Lamps||"]
    );
}

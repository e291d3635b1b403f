pub mod account;
mod data;
pub mod formats;
mod outlines;
mod plans;
mod properties;
mod second_imports;

use super::*;
use crate::model::StoryStatus;
use crate::store::prd::tests::parse;
use crate::store::prd::{Prd, export};

pub fn read(name: &str, text: &str) -> Result<ImportedFile> {
    ImportedFile::read(text.into(), Path::new(name), None)
}

/// A line for each story: id, title, status, description, criteria and dependencies.
pub fn summary(name: &str, text: &str) -> Vec<String> {
    let line = |new: IncomingStory| {
        let Story {
            id,
            title,
            status,
            description,
            acceptance_criteria,
            depends_on,
            ..
        } = new.story;
        format!(
            "{id}|{title}|{status}|{description}|{}|{}",
            acceptance_criteria.join("+"),
            depends_on.join("+")
        )
    };
    read(name, text)
        .unwrap()
        .stories
        .into_iter()
        .map(line)
        .collect()
}

pub fn import(prd: &mut Prd, archive: &Prd, name: &str, text: &str) -> Vec<String> {
    let plan = ImportPlan::new(read(name, text).unwrap(), Path::new(name), prd, archive).unwrap();
    let added = plan
        .additions
        .iter()
        .map(|new| new.story.id.clone())
        .collect();
    plan.apply(prd).unwrap();
    added
}

#[test]
fn story_headings_are_told_from_the_rest_of_a_document() {
    let text = "---\ntitle: x\n---\n# PRD: Lamps\n\n## Goals\n- [ ] Be bright\n\n## User Stories\n\n\
        ### US-001: Switch `on`\n**Description:** As a reader\nI want *light*.\n\n**Priority:** High\n\n\
        **Acceptance Criteria:**\n- [ ] `make test` passes\n- [ ] Status: shows\n  `__on__`\n\n\
        ```sh\n### US-9: not a heading\n```\n<!-- ### US-8: nor this -->\n\n\
        ### UTF-8 labels\nDepends on: US-001 (the switch)\n\n#### Acceptance criteria\n1. [x] Shows é\n\n\
        #### Notes\n- See the manual\n\n## Requirements\n### FR-1: Be safe\n\n## Success criteria\n- Sales";
    assert_eq!(
        summary("a.md", text),
        [
            "US-001|Switch `on`|pending|As a reader\nI want *light*.\n\n```sh\n### US-9: not a heading\n```|\
             `make test` passes+Status: shows `__on__`|",
            "|UTF-8 labels|done|Depends on: US-001 (the switch)\n\n**Notes**\n- See the manual|Shows é|US-001",
        ]
    );
}

#[test]
fn an_epic_is_not_a_story() {
    let text =
        "## E-1: Lamps\n### Story 1: A\n- [ ] a\n### **Story 2** - B\nAcceptance criteria: b\n";
    assert_eq!(
        summary("a.md", text),
        ["Story 1|A|pending||a|", "Story 2|B|pending||b|"]
    );
}

#[test]
fn a_checklist_is_a_story_for_each_box() {
    let text = "# Plan\n## Tasks\n- [x] A\n* [ ] **T-2:** B\n\n  More on B.\n  - b\n  - Priority: 2\n\n\
        ## Success criteria\n- [ ] Sales\n";
    assert_eq!(
        summary("todo.txt", text),
        ["|A|done|||", "T-2|B|pending|More on B.|b|"]
    );
    assert_eq!(
        summary("a.md", "Intro\n- x\n## Tasks\n- A\n- B"),
        ["|A|pending|||", "|B|pending|||"]
    );
}

#[test]
fn a_spreadsheet_is_read_however_it_was_saved() {
    let clean = "ID,Title,Status,Acceptance Criteria,Blocked by\n1,\"A, b\",Done,\"- x\n- y\",\n2,Task,Done,,1\n";
    let expected = ["1|A, b|done||x+y|", "2|Task|done|||1"];
    let semicolons = clean.replace(',', ";").replace("A; b", "A, b");
    for text in [
        clean.to_owned(),
        format!("\u{FEFF}{}", clean.replace('\n', "\r\n")),
        format!("sep=;\n{semicolons}"),
        semicolons.replace(';', "\t"),
        format!("Summary,,,,\n\nName,Lamps\n,,,,\n{clean},,,,\n\nTotal: 2\n"),
    ] {
        assert_eq!(summary("a.csv", &text), expected, "{text}");
    }
    assert_eq!(summary("a.csv", "title\nA, b\n"), ["|A, b|pending|||"]);
}

#[test]
fn a_tracker_export_is_never_run() {
    let text = "Summary,Issue key,Issue id,Status,Labels,Labels,Custom field (Acceptance Criteria),Checks\n\
        A,LAMP-7,10007,To Do,x,y,$ make a,make b\n";
    let import = read("jira.csv", text).unwrap();
    let story = &import.stories[0].story;
    assert_eq!(
        (&*story.id, story.source.is_some(), story.checks.len()),
        ("LAMP-7", true, 0)
    );
    let left_out = import.left_out.iter().map(ToString::to_string);
    assert_eq!(
        Vec::from_iter(left_out),
        [
            "field: Labels",
            "field: the tracker's own records: Issue id"
        ]
    );
}

#[test]
fn a_bad_file_is_refused_with_its_line() {
    for (name, text, expected) in [
        (
            "a.csv",
            "title,status\nA,todo\n\nB,dunno\n",
            "a.csv:4: unknown status \"dunno\"",
        ),
        (
            "a.csv",
            "id,title\n1,\"A\n2,B\n",
            "a.csv:2: a quote in this row is never closed",
        ),
        (
            "a.csv",
            "id,title\n1,A, b\n",
            "a.csv:2: this row has 3 cells and the header 2",
        ),
        ("a.csv", "1,2\n3,4\n", "a.csv: no row names the columns"),
        (
            "a.md",
            "# Notes\n\n| Name | Description |\n|-|-|\n| a | b |",
            "a.md holds no stories",
        ),
        (
            "a.csv",
            "id,title,priority\nUS-1,A,soon",
            "a.csv:2: story US-1: `priority` is \"soon\"",
        ),
        ("a.xlsx", "PK\x03\x04", "a.xlsx is an office document"),
    ] {
        let message = read(name, text).err().unwrap().message;
        assert!(message.starts_with(expected), "{message}");
    }
}

#[test]
fn json_brings_its_groups_order_checks_and_own_keys() {
    let nested = r#"{"epics": [{"name": "E", "stories": [{"id": 1, "name": "A"}]}, {"tasks": [{"id": 2}]}]}"#;
    assert_eq!(
        summary("a.json", nested),
        ["1|A|pending|||", "2|2|pending|||"]
    );

    let mut prd = Prd::new();
    let text = r#"{"branchName": "b", "verifyCommand": "make", "userStories": [{"title": "A", "passes": false,
        "done": "soon"}, {"title": "B", "notes": "n"}]}"#;
    assert_eq!(
        import(&mut prd, &Prd::new(), "a.json", text),
        ["US-001", "US-002"]
    );
    let stored = prd.stored(1);
    assert_eq!(
        [
            &stored["dependsOn"][0],
            &stored["checks"][0],
            &stored["notes"]
        ],
        ["US-001", "make", "n"]
    );
}

#[test]
fn no_id_is_reused_and_nothing_is_imported_twice() {
    let archive = parse(r#"[{"id": "US-007", "title": "Old", "status": "merged"}]"#);
    let mut prd = parse(r#"{"stories": [{"id": "US-001", "title": "Mine"}]}"#);
    let text =
        "id,title,dependsOn\nUS-007,A,\nUS-008,B,US-007\n,Twin,US-001\n,Twin,\nUS-001,Mine,\n";
    assert_eq!(
        import(&mut prd, &archive, "a.csv", text),
        ["US-009", "US-008", "US-010", "US-011"]
    );
    assert_eq!(prd.stories()[2].depends_on, ["US-009"]);
    assert_eq!(import(&mut prd, &archive, "renamed.csv", text), [""; 0]);

    let edited = Story {
        title: "Edited".into(),
        status: StoryStatus::Merged,
        ..prd.stories()[1].clone()
    };
    prd.set(1, edited).unwrap();
    let mut archive = archive;
    archive.append_stored(vec![prd.stored(1)]).unwrap();
    prd.remove(&[1]).unwrap();
    assert_eq!(
        import(&mut prd, &archive, "a.csv", &format!("{text},New,\n")),
        ["US-012"]
    );
}

#[test]
fn a_listing_holds_no_formula_or_markup_and_is_read_back() {
    let prd = parse(
        r#"[{"id": "@1", "title": "=SUM(A1);=B \"|\" <b>*x*</b> &lt; [a](b)", "priority": 1.5,
             "description": "one\ntwo", "acceptanceCriteria": ["`make a`", "b, c"], "checks": ["make"]}]"#,
    );
    let csv = export::csv(prd.stories());
    let markdown = export::markdown(prd.stories());
    assert!(csv.contains("\n'@1,\"'=SUM(A1);=B"), "{csv}");
    assert!(
        markdown.contains(r#"| '=SUM(A1);=B "\|" &lt;b>\*x\*&lt;/b> &amp;lt; \[a\](b) |"#),
        "{markdown}"
    );
    assert_eq!(
        read("a.csv", &csv).unwrap().stories[0].story,
        prd.stories()[0]
    );
    assert_eq!(
        read("a.md", &markdown).unwrap().stories[0].story,
        prd.stories()[0]
    );
}

#[test]
fn a_list_that_is_not_there_and_a_binary_file_are_refused() {
    let text = r#"{"master": {"tasks": [{"id": 1, "title": "A"}]}}"#;
    let chosen = |list| ImportedFile::read(text.into(), Path::new("a.json"), Some(list));
    assert!(chosen("master").is_ok());
    let message = chosen("next").err().unwrap().message;
    assert_eq!(message, "a.json has no list or tag `next` at its top");
    let binary = ImportedFile::read(b"\x1F\x8B\x08\0\xFF".into(), Path::new("a.gz"), None);
    assert_eq!(
        binary.err().unwrap().message,
        "a.gz is a binary file, not text"
    );
}

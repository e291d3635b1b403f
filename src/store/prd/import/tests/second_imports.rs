//! What a second import takes for new, and what for there already.

use std::path::Path;

use super::read;
use crate::store::prd::Prd;
use crate::store::prd::import::{ImportPlan, ImportedFile};

/// The ids that it added, and what it left out.
fn import(prd: &mut Prd, path: &str, text: &str) -> (Vec<String>, Vec<String>) {
    let file = ImportedFile {
        path: Some(path.into()),
        ..read(path, text).unwrap()
    };
    let plan = ImportPlan::new(file, Path::new(path), prd, &Prd::new()).unwrap();
    let added = plan
        .additions
        .iter()
        .map(|it| it.story.id.clone())
        .collect();
    let left_out = plan.left_out.iter().map(ToString::to_string).collect();
    plan.apply(prd).unwrap();
    (added, left_out)
}

#[test]
fn another_features_task_is_new_although_its_id_and_title_are_not() {
    let mut prd = Prd::new();
    let cart = "- [x] T1 Write the tests\n- [x] T2 Add a cart\n- [x] T3 Sum it\n";
    import(&mut prd, "cart/tasks.md", cart);
    let login = "- [ ] T1 Write the tests\n- [ ] T2 Add a form\n";
    assert_eq!(import(&mut prd, "login/tasks.md", login).0.len(), 2);
    assert_eq!(prd.stories()[4].depends_on, [&*prd.stories()[3].id]);
    assert_eq!(import(&mut prd, "login/tasks.md", login).0, [""; 0]);
    assert_eq!(import(&mut prd, "archive/cart/tasks.md", cart).0, [""; 0]);
}

#[test]
fn a_mark_with_only_the_files_name_still_counts() {
    let mut prd = Prd::new();
    import(&mut prd, "tasks.md", "- [ ] T1 Wire\n  - In red\n");
    assert_eq!(
        import(&mut prd, "lamp/tasks.md", "- [ ] T1 Wire\n").0,
        [""; 0]
    );
}

#[test]
fn what_a_file_has_gained_for_a_known_story_is_named() {
    let mut prd = Prd::new();
    let text = "### US-1: Base\n- [ ] It stands\n";
    import(&mut prd, "a.md", text);
    assert_eq!(import(&mut prd, "a.md", text), (vec![], vec![]));
    let (added, left_out) = import(&mut prd, "a.md", &format!("{text}- [ ] $ make check\n"));
    assert!(added.is_empty());
    assert!(
        left_out[0].contains("\"$ make check\", which US-1 lacks"),
        "{left_out:?}"
    );
}

#[test]
fn a_ticket_is_known_by_its_key_under_a_new_title() {
    let mut prd = Prd::new();
    import(
        &mut prd,
        "may.csv",
        "Issue key,Summary,Status\nL-1,Base,To Do\n",
    );
    let (added, left_out) = import(
        &mut prd,
        "june.csv",
        "Issue key,Summary,Status\nL-1,Foot,Done\n",
    );
    assert!(added.is_empty());
    assert!(
        left_out[0].starts_with("status: \"done\", which L-1 lacks"),
        "{left_out:?}"
    );
}

#[test]
fn an_open_story_that_its_file_has_no_more_is_mentioned() {
    let mut prd = Prd::new();
    import(&mut prd, "a.md", "### US-1: Base\n");
    let file = read("a.md", "### US-1: Foot\n").unwrap();
    let plan = ImportPlan::new(file, Path::new("a.md"), &prd, &Prd::new()).unwrap();
    assert!(plan.notes[0].ends_with("earlier import of the file: US-1"));
}

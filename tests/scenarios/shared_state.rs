//! Clones that share state through a remote.

use crewbit_testkit::{REPO, Running, World, wait_until};
use serde_json::{Value, json};

use crate::github::hosted_world;
use crate::workers::independent;
use crate::world;

pub const GREEN: &str = "[merge]\nwhen = 'green'";
const WAITS_FOR_GO: &str =
    r#"echo first >s1.txt; touch "$WORLD/began"; until [ -e "$WORLD/go" ]; do sleep 0.02; done"#;

/// The repository, with its config pushed to the bare `../hub` and its PRD shared; and a clone, `../other`.
pub fn two_clones(settings: &str, stories: Value) -> World {
    let world = world();
    world
        .commit(".crewbit/config.toml", &format!("checks = ['true']\n[state]\nremote = 'origin'\n{settings}"))
        .prd(stories);
    world.sh("git clone -q --bare . ../hub && git remote add origin ../hub && git clone -q ../hub ../other && crewbit next").succeeds();
    world
}

fn in_other(world: &World, script: &str) -> crewbit_testkit::Outcome {
    world.sh(&format!("cd ../other && {script}"))
}

pub fn hub(world: &World, args: &[&str]) -> String {
    world.git(&[&["-C", "../hub"], args].concat())
}

/// To a worker, a lease that has gone is one that expired and was taken over.
pub fn expire_leases(world: &World) {
    world.sh(&revoking_leases(world)).succeeds();
}

fn revoking_leases(world: &World) -> String {
    let git = format!("git -C {}", world.path("../hub").display());
    format!("{git} for-each-ref --format='delete %(refname)' refs/crewbit/leases | {git} update-ref --stdin")
}

fn at_work(world: &World) -> Running {
    let work = world.agent(WAITS_FOR_GO).spawn(&["work", "s1"]);
    wait_until("the agent runs", || world.has("../began"));
    work
}

#[test]
fn each_step_can_be_taken_in_another_clone() {
    let world = two_clones("", independent(1));
    world.crewbit(&["work"]).succeeds();
    in_other(&world, "crewbit work && crewbit prd show s1").succeeds().says("+implement");
    world.crewbit(&["comment", "s1", "More"]).succeeds();
    in_other(&world, "crewbit work").succeeds().says("answered 1 comment");
    world.sh("crewbit approve s1 && crewbit work").succeeds().says("merged into main");
    assert_eq!(hub(&world, &["show", "main:s1.txt"]), "implement\nrespond");
    in_other(&world, "crewbit log s1 && crewbit clean").succeeds().says("committed").says("Archived: s1");
    assert_eq!(hub(&world, &["for-each-ref", "--format=%(refname)"]), "refs/crewbit/state\nrefs/heads/main");
    assert!(!hub(&world, &["log", "-p", "refs/crewbit/state"]).contains(world.dir.to_str().unwrap()));
}

#[test]
fn a_fresh_clone_picks_up_kept_work_but_never_a_secret() {
    let world = two_clones("", independent(2));
    let token = format!("ghp_{}", "aB3dE5fG7hJ9kL1mN2pQ4rS6tU8vW0xYz1C2");
    world.agent(&format!(r#"if [ $CREWBIT_STORY = s1 ]; then echo half; else echo {token}; fi >kept; answer '{{"outcome": "question"}}'"#));
    world.drive();
    assert!(!hub(&world, &["log", "-p", "--all"]).contains(&token));
    world.agent("echo rest >>kept");
    in_other(&world, "crewbit comment s1 Yes && crewbit work s1 && git show crewbit/s1:kept")
        .succeeds()
        .says("half\nrest");
}

#[test]
fn clones_working_at_once_implement_and_land_each_story_once() {
    let world = two_clones(GREEN, independent(8));
    world.sh("git clone -q ../hub ../third; for clone in repo other third; do crewbit -C ../$clone run & done; wait; crewbit run").succeeds();
    assert_eq!(world.agent_runs().len(), 8, "{:?}", world.agent_runs());
    assert_eq!(hub(&world, &["ls-tree", "--name-only", "main"]).matches(".txt").count(), 8);
    let status = world.crewbit(&["status", "--json"]).json();
    assert_eq!((&status["counts"], &status["spend"]["runs"]), (&json!({"merged": 8}), &json!(8)));
    assert_eq!(world.read("progress.txt").matches(" - implement\n").count(), 8);
}

#[test]
fn a_live_workers_lease_is_renewed_and_a_dead_ones_expires() {
    let world = two_clones("lease = '4s'", independent(1));
    let work = at_work(&world);
    let lease = || hub(&world, &["for-each-ref", "refs/crewbit/leases"]);
    let first = lease();
    wait_until("the lease is renewed", || lease() != first);
    in_other(&world, "crewbit work s1").exits(3).says("another machine");

    work.kill();
    world.write("../go", "");
    wait_until("the lease expires", || in_other(&world, "crewbit next").code == Some(0));
    in_other(&world, "crewbit work").succeeds();
}

#[test]
fn a_worker_that_lost_its_lease_changes_nothing() {
    let world = two_clones(GREEN, independent(1));
    let work = at_work(&world);
    expire_leases(&world);
    world.write_executable("../second", "#!/bin/sh\necho second >s1.txt\n");
    in_other(&world, "CREWBIT_AGENT_COMMAND=$PWD/../second crewbit run").succeeds();
    world.write("../go", "");
    work.wait().exits(3).says("another machine has taken it over");
    assert_eq!(world.drive(), [""; 0]);
    assert_eq!(hub(&world, &["show", "main:s1.txt"]), "second");
    assert_eq!(
        (&world.story("s1")["status"], &world.show("s1")["cost"]["runs"]),
        (&json!("merged"), &json!(2))
    );
}

#[test]
fn a_worker_that_loses_its_lease_while_checking_cannot_land() {
    let world = two_clones(GREEN, independent(1));
    world.crewbit(&["run", "2"]).succeeds();
    world.crewbit(&["prd", "set", "s1", "--check", &revoking_leases(&world)]).succeeds();
    world.crewbit(&["merge", "s1"]).exits(3).says("lease");
    assert_eq!(hub(&world, &["ls-tree", "--name-only", "main", "s1.txt"]), "");
}

#[test]
fn a_run_that_loses_a_lease_goes_no_further_with_that_story() {
    let world = two_clones(GREEN, independent(1));
    let run = world.agent(WAITS_FOR_GO).spawn(&["run"]);
    wait_until("the agent runs", || world.has("../began"));
    expire_leases(&world);
    world.write_executable("../second", "#!/bin/sh\necho second >s1.txt\n");
    in_other(&world, "CREWBIT_AGENT_COMMAND=$PWD/../second crewbit run").succeeds();
    world.write("../go", "");
    assert_eq!(run.wait().succeeds().stdout.matches("s1 implement").count(), 0);
    assert_eq!(hub(&world, &["show", "main:s1.txt"]), "second");
    assert_eq!((&world.story("s1")["status"], &world.story("s1")["hold"]), (&json!("merged"), &Value::Null));
}

#[test]
fn a_story_that_needs_no_review_takes_three_pushes_and_leaves_no_branch() {
    let world = two_clones(GREEN, independent(2));
    world.write_executable("../hub/hooks/pre-receive", "#!/bin/sh\ncat >/dev/null; echo >>../pushes\n");
    world.crewbit(&["run"]).succeeds().says("Took 6 steps");
    assert_eq!(world.read("../pushes").lines().count(), 2 * 3);
    assert_eq!(hub(&world, &["for-each-ref", "--format=%(refname)"]), "refs/crewbit/state\nrefs/heads/main");
}

#[test]
fn a_run_stops_at_its_limit_and_another_clone_carries_on() {
    let world = two_clones(GREEN, independent(1));
    world.crewbit(&["run", "2"]).succeeds().says("Took 2 steps");
    in_other(&world, "crewbit run").succeeds().says("merged into main").says("Took 1 step");
}

/// Merges s1 with a check that runs `meanwhile` in the other clone, the first time.
fn merge_while(meanwhile: &str) -> (World, crewbit_testkit::Outcome) {
    let world = two_clones(GREEN, independent(2));
    world.crewbit(&["run", "2"]).succeeds();
    let dir = world.dir.display();
    let check = format!("! mkdir {dir}/once || (cd {dir}/other && {meanwhile})");
    world.crewbit(&["prd", "set", "s1", "--check", &check]).succeeds();
    let merge = world.crewbit(&["merge", "s1"]);
    assert!(world.has("../once"));
    (world, merge)
}

#[test]
fn a_comment_from_another_clone_during_the_checks_stops_the_landing() {
    let (world, merge) = merge_while("crewbit comment s1 Wait");
    merge.exits(3);
    assert_eq!(hub(&world, &["ls-tree", "--name-only", "main", "s1.txt"]), "");
    world.crewbit(&["next"]).succeeds().says("s1 respond");
}

#[test]
fn a_landing_neither_minds_nor_undoes_other_changes_during_the_checks() {
    let (world, merge) = merge_while("crewbit prd add Third && crewbit work s2 && crewbit run 2");
    merge.succeeds();
    assert_eq!(hub(&world, &["ls-tree", "--name-only", "main"]).matches(".txt").count(), 2);
    assert_eq!(world.crewbit(&["status", "--json"]).json()["counts"], json!({"merged": 2, "pending": 1}));
}

#[test]
fn work_is_shared_before_a_merge_runs_slow_checks_again() {
    let world = two_clones(GREEN, independent(1));
    let hub_dir = world.path("../hub").display().to_string();
    // The first time it is slow, and moves the base. The second time the remote must have the work.
    let check = format!(
        "cd {hub_dir}; if mkdir once; then sleep 5; \
         git update-ref refs/heads/main $(git commit-tree -p main -m Moved main^{{tree}}); \
         else git show crewbit/s1:s1.txt >seen; fi"
    );
    world.crewbit(&["prd", "set", "s1", "--check", &check]).succeeds();
    world.crewbit(&["run"]).succeeds().says("merged into main");
    assert_eq!(world.read("../hub/seen"), "implement\n");
}

#[test]
fn edits_to_different_stories_merge_with_their_comments_and_unknown_keys() {
    let world = two_clones("", independent(3));
    in_other(&world, "crewbit next").succeeds();
    let edit = |path: &str, from: &str, to: &str| world.write(path, world.read(path).replace(from, to));
    edit("prd.json", "\"id\": \"s1\",", "\"id\": \"s1\", \"mine\": true, // first");
    edit("../other/.crewbit/prd.json", "\"id\": \"s3\",", "\"id\": \"s3\", \"priority\": 1, // last");
    world
        .sh("crewbit prd skip s2 && crewbit -C ../other next && crewbit next")
        .succeeds()
        .says("s3 implement");
    let prd = world.read("prd.json");
    assert!(
        ["\"mine\": true, // first", "// last", "skipped"].iter().all(|text| prd.contains(text)),
        "{prd}"
    );
    assert_eq!(prd, world.read("../other/.crewbit/prd.json"));
}

#[test]
fn a_real_conflict_is_shown_with_both_sides() {
    let world = two_clones("", independent(1));
    in_other(&world, "crewbit next").succeeds();
    world.sh("mv ../hub ../away").succeeds();
    world.sh("crewbit prd set s1 --title Left && crewbit prd add Mine").succeeds().says("kept here");
    in_other(&world, "crewbit prd set s1 --title Right && crewbit prd add Theirs").succeeds();
    world.crewbit(&["next"]).exits(1).says("--offline");
    world.sh("mv ../away ../hub; crewbit -C ../other status").succeeds();
    world
        .crewbit(&["status"])
        .succeeds()
        .says("now \"Right\", and the other value was \"Left\"")
        .says("each added a story");
    in_other(&world, "crewbit prd list").says("Mine").says("Theirs");
}

#[test]
fn a_tracked_prd_in_a_fresh_clone_adds_its_new_stories_and_undoes_nothing() {
    let world = world();
    world.config(&format!("checks = ['true']\n[state]\nremote = 'origin'\n{GREEN}")).prd(independent(1));
    world.sh("git add . && git commit -qm Track && git clone -q --bare . ../hub && git clone -q ../hub ../other").succeeds();
    in_other(&world, "crewbit prd set s1 --priority 5 && crewbit run").succeeds();
    world.git(&["pull", "-q", "../hub", "main"]);
    world
        .prd(independent(2))
        .sh("git commit -qam More && git push -q ../hub main && git clone -q ../hub ../third")
        .succeeds();
    let stories =
        world.crewbit(&["-C", "../third", "prd", "list", "--json"]).succeeds().json()["stories"].clone();
    assert_eq!(
        (&stories[0]["status"], &stories[0]["priority"], &stories[1]["status"]),
        (&json!("merged"), &json!(5), &json!("pending"))
    );
}

#[test]
fn a_clone_carries_on_after_another_compacts() {
    let world = two_clones(&format!("history = 2\n{GREEN}"), independent(2));
    world.crewbit(&["run"]).succeeds();
    in_other(&world, "crewbit status").succeeds();
    world.crewbit(&["clean"]).succeeds().says("old history");
    world.write(
        "../other/.crewbit/prd.json",
        world.read("../other/.crewbit/prd.json").replacen('[', r#"[{"id": "new", "title": "New"},"#, 1),
    );
    in_other(&world, "crewbit next").succeeds().says("new implement");
    assert_eq!(hub(&world, &["rev-list", "--count", "refs/crewbit/state"]), "4");
    assert_eq!(world.crewbit(&["prd", "list", "--json"]).json()["stories"].as_array().unwrap().len(), 1);
}

#[test]
fn init_warns_that_a_public_remote_makes_the_prd_public() {
    two_clones("", independent(1)).crewbit(&["init", "--yes"]).succeeds().says("if that is public");
}

#[test]
fn on_github_fresh_clones_carry_on_and_a_worker_without_its_lease_posts_nothing() {
    let world = hosted_world();
    world.commit(".crewbit/config.toml", "checks = ['true']\n[state]\nremote = 'origin'").prd(independent(1));
    world.push(&["main"]);
    let in_a_fresh_clone = |command: &str| {
        world.sh(&format!("rm -rf ../fresh && git clone -q \"$(git remote get-url origin)\" ../fresh && crewbit -C ../fresh {command}"))
    };
    world.crewbit(&["work"]).succeeds();
    in_a_fresh_clone("work").succeeds().says("up for review");

    world.maintainer.comment(REPO, 1, "Please rename it.");
    let work = at_work(&world);
    let lease = world.git(&["ls-remote", "origin", "refs/crewbit/leases/*"]);
    world.push(&[&format!(":{}", lease.split('\t').nth(1).unwrap())]);
    let head = world.head(1);
    world.write("../go", "");
    work.wait().exits(3).says("lease");
    assert_eq!((world.head(1), world.bot_comments(1).len()), (head, 0));

    in_a_fresh_clone("work").succeeds().says("respond");
    assert_eq!(world.bot_comments(1).len(), 1);
}

#[test]
fn sharing_state_prunes_none_of_the_users_tags() {
    let world = two_clones("", independent(1));
    world.sh("git tag mine && git config fetch.pruneTags true && crewbit next").succeeds();
    assert_eq!(world.git(&["tag"]), "mine");
}

#[test]
fn a_killed_steps_edits_are_shared_by_whatever_gives_up_its_lease() {
    let world = two_clones("", independent(1));
    at_work(&world).kill();
    world.crewbit(&["status"]).succeeds();
    assert_eq!(hub(&world, &["for-each-ref", "refs/crewbit/leases"]), "");
    assert_eq!(hub(&world, &["show", "crewbit/s1:s1.txt"]), "first");
}

#[test]
fn why_a_step_was_put_off_is_shared_without_this_machines_paths() {
    let world = two_clones("", independent(1));
    world.crewbit(&["run"]).succeeds();
    world.sh("crewbit comment s1 More && git switch -q crewbit/s1 && crewbit work s1").exits(1);
    let shared = hub(&world, &["log", "-p", "refs/crewbit/state"]);
    assert!(shared.contains("checked out in <checkout>") && !shared.contains(world.dir.to_str().unwrap()));
}

#[test]
fn each_clone_frees_its_own_branch_of_an_archived_story() {
    let world = two_clones(GREEN, independent(1));
    world.crewbit(&["run"]).succeeds();
    in_other(&world, "crewbit clean").succeeds().says("Archived: s1");
    assert_eq!(hub(&world, &["branch", "--list", "crewbit/*"]), "");
    world.crewbit(&["clean"]).succeeds().says("crewbit/s1");
    assert_eq!(world.git(&["branch", "--list", "crewbit/*"]), "");
}

//! What an earlier version stored opens whole and carries on. A fixture is never made again: a new
//! format gets a new folder.

use std::fs;

use crewbit_testkit::World;
use serde_json::json;

use crate::world;

/// A repository with a story at each stage, named after it.
fn format_1() -> World {
    let (world, fixture) = (world(), concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1"));
    for name in ["config.toml", "prd.json", "prd.archived.json", "progress.txt", "run-state.json"] {
        world.write(&format!(".crewbit/{name}"), fs::read(format!("{fixture}/{name}")).unwrap());
    }
    world.write("../stream", fs::read(format!("{fixture}/repository.fast-export")).unwrap());
    world.sh("git fast-import --quiet --force <../stream && git reset --quiet --hard").succeeds();
    world
}

#[test]
fn format_1_opens_whole() {
    let world = format_1();
    let stored = world.git(&["rev-parse", "refs/crewbit/state"]);
    let status = world.crewbit(&["status", "--json"]).succeeds().json();
    assert_eq!(
        status["counts"],
        json!({"pending": 3, "committed": 1, "pushed": 2, "merged": 1, "skipped": 1})
    );
    for (id, facts) in [
        ("archived", &["commit 5ed8718", "+implement"][..]),
        ("approved", &["commit 9ca59f8", "passed: test -f", "met: Polite", "in all: 2 agent runs"]),
        ("commented", &["Tester: Say more"]),
        ("protected", &["the protected package.json"]),
        ("question", &["Which colour?"]),
    ] {
        facts.iter().fold(world.crewbit(&["prd", "show", id]).succeeds(), |shown, fact| shown.says(fact));
    }
    world.crewbit(&["log", "merged"]).succeeds().says("Tester approved 9ef820a").says("merged into main");
    assert_eq!(world.git(&["rev-parse", "refs/crewbit/state"]), stored);
}

#[test]
fn format_1_carries_on_without_paying_twice() {
    let world = format_1();
    world.crewbit(&["work"]).succeeds().says("commented respond");
    world.crewbit(&["approve", "protected"]).succeeds().says("may change package.json");
    world.crewbit(&["comment", "question", "Blue"]).succeeds();
    world.drive();
    assert_eq!(world.story("approved")["status"], "merged");
    assert!(world.prompt("implement").contains("Each story has a file"));

    let waiting = ["commented", "committed", "protected", "question", "pending"];
    for id in waiting {
        world.crewbit(&["approve", id]).succeeds();
    }
    world.drive();
    assert!(waiting.iter().all(|id| world.has(&format!("{id}.txt"))));
    assert_eq!(world.agent_runs(), ["respond commented", "implement question", "implement pending"]);
    world.crewbit(&["log"]).succeeds().never_says("edited by hand");
}

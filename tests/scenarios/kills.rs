//! SIGKILL at seeded random moments, from outside. `make soak` does it `SOAK_KILLS` times.

use std::time::{Duration, Instant};

use crewbit_testkit::World;
use serde_json::json;

use crate::workers::independent;
use crate::world;

const STORIES: usize = 3;

/// Notes in `$WORLD/written` each line that is safely in its file. None of those may ever be lost.
const AGENT: &str = r#"line=$(od -An -N8 -tx1 /dev/urandom | tr -d ' ')
echo "$line" >>"$CREWBIT_STORY.txt"; echo "$CREWBIT_STORY $line" >>"$WORLD/written"; sleep 0.02"#;

/// SplitMix64: a fraction from 0 to 1.
fn random(state: &mut u64) -> f64 {
    *state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let mixed = (*state ^ (*state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    (mixed ^ (mixed >> 31)) as f64 / u64::MAX as f64
}

fn backlog() -> World {
    let world = world();
    world
        .config("checks = ['touch leftover']\n[merge]\nwhen = 'green'")
        .prd(independent(STORIES))
        .agent(AGENT);
    world
}

/// Kills runs until the backlog is through, and returns how many that took.
fn kill_until_merged(seed: &mut u64, one_story: Duration) -> usize {
    let world = backlog();
    let mut kills = 0;
    loop {
        let run = world.spawn(&["run", "--jobs", if random(seed) < 0.5 { "1" } else { "2" }]);
        // The window widens, so that even a machine that has slowed down gets through.
        std::thread::sleep(one_story.mul_f64(random(seed) * (0.6 + kills as f64 / 50.0)));
        let outcome = run.kill();
        if outcome.code.is_some() {
            outcome.succeeds().says("every story is finished");
            break;
        }
        kills += 1;
    }
    assert_nothing_lost_or_doubled(&world);
    kills
}

fn assert_nothing_lost_or_doubled(world: &World) {
    assert_eq!(world.crewbit(&["status", "--json"]).json()["counts"], json!({"merged": STORIES}));
    for (story, line) in world.read("../written").lines().filter_map(|written| written.split_once(' ')) {
        assert_eq!(
            world.read(&format!("{story}.txt")).matches(line).count(),
            1,
            "{story} lost or doubled {line}"
        );
    }
    let subjects = world.git(&["log", "--format=%s", "main"]);
    let events = world.crewbit(&["log", "--limit", "10000"]).stdout;
    for number in 1..=STORIES {
        assert!(subjects.contains(&format!("feat: s{number} ")), "{subjects}");
        let merges = events
            .lines()
            .filter(|event| event.contains(&format!(" s{number} ")) && event.contains("merged"));
        assert_eq!(merges.count(), 1, "{events}");
    }
    assert!(!subjects.contains("unfinished") && !world.has("leftover"), "{subjects}");

    world.crewbit(&["clean"]).succeeds();
    assert_eq!(world.git(&["worktree", "list"]).lines().count(), 1);
    assert_eq!(world.git(&["branch", "--format=%(refname:short)"]), "main");
    assert_eq!(world.git(&["status", "--short"]), "?? .crewbit/\n?? prd.json");
    assert_eq!(world.sh("find .git -name '*.lock' -not -path '.git/crewbit/*'").stdout, "");
    world.sh("ps -A -o args=").never_says(&format!("{}/agent", world.dir.display()));
    world.git(&["fsck", "--no-dangling"]);
}

#[test]
fn every_story_merges_once_however_often_crewbit_is_killed() {
    let wanted = std::env::var("SOAK_KILLS").map_or(25, |kills| kills.parse().unwrap());
    let (unharmed, started) = (backlog(), Instant::now());
    unharmed.crewbit(&["run"]).succeeds();
    let one_story = started.elapsed() / STORIES as u32;
    let (mut seed, mut kills) = (1, 0);
    while kills < wanted {
        kills += kill_until_merged(&mut seed, one_story);
    }
}

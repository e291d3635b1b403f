//! Many workers, many clones, and a long history.

use crewbit_testkit::World;
use serde_json::{Value, json};

use crate::measure::Target::{AtLeast, AtMost};
use crate::measure::{Row, crewbit, shell, side_by_side, time};
use crate::selection::{backlog, stories};
use crate::world;

const GREEN: &str = "checks = ['true']\n[merge]\nwhen = 'green'\n";
const THREE_SECONDS: &str = r#"sleep 3; touch "$CREWBIT_STORY.txt""#;

fn independent(prefix: usize, count: usize) -> Value {
    (0..count).map(|number| json!({"id": format!("s{prefix}-{number}"), "title": "Story"})).collect()
}

fn assert_each_merged_once(world: &World, count: usize) {
    assert_eq!(world.crewbit(&["status", "--json"]).json()["counts"], json!({"merged": count}));
    assert_eq!(world.agent_runs().len(), count);
}

pub fn jobs() -> Vec<Row> {
    let run = |count| {
        let world = world();
        world.config(GREEN).prd(independent(0, count)).agent(THREE_SECONDS);
        let elapsed = time(&mut crewbit(&world, &["run", "--jobs", "8"]));
        assert_each_merged_once(&world, count);
        elapsed
    };
    vec![Row::ratio(
        "8 stories, 3-second agent, `--jobs 8`, against one",
        "ms",
        side_by_side(3, || run(8), || run(1)),
        AtMost(1.5),
    )]
}

pub fn clones() -> Vec<Row> {
    let stories_a_minute = |clones: usize, count: usize| {
        let world = world();
        world
            .commit(".crewbit/config.toml", &format!("{GREEN}[state]\nremote = 'origin'"))
            .prd(independent(0, count))
            .agent(THREE_SECONDS);
        world.sh("git clone -q --bare . ../hub && git remote add origin ../hub && crewbit next").succeeds();
        world.sh(&format!("for n in $(seq {clones}); do git clone -q ../hub ../clone$n; done")).succeeds();
        let elapsed =
            time(&mut shell(&world, "for clone in ../clone*; do crewbit -q -C $clone run & done; wait"));
        assert_each_merged_once(&world, count);
        count as f64 / elapsed * 60_000.0
    };
    let rates = [stories_a_minute(8, 200), stories_a_minute(1, 10)];
    vec![Row::ratio(
        "200 stories, each once, by 8 clones, against one clone",
        "stories/min",
        rates,
        AtLeast(5.0),
    )]
}

/// The steps are real, and `clean` is not let compact them.
pub fn history() -> Vec<Row> {
    let (fresh, old) = (backlog(1000), world());
    old.config(&format!("{GREEN}[state]\nhistory = 1000000")).agent(r#"echo "$CREWBIT_STORY" >last"#);
    for batch in 0..67 {
        old.prd(independent(batch, 50)).sh("crewbit -q run && crewbit clean").succeeds();
    }
    old.prd(stories(1000)).crewbit(&["prd", "skip", "US-00001"]).succeeds();
    let row = |args: &[&str]| {
        let times = side_by_side(51, || time(&mut crewbit(&old, args)), || time(&mut crewbit(&fresh, args)));
        Row::ratio(
            &format!("`{}` after 10,000 steps, against none", args.join(" ")),
            "ms",
            times,
            AtMost(1.5),
        )
    };
    vec![row(&["next", "--offline"]), row(&["status"])]
}

//! Seeded random orders of events against the real binary, held to a model of what may land.
//! `make soak` runs `SOAK_ORDERS` of them.

use crewbit_testkit::World;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use crate::one_story;

#[derive(Clone, Copy, Debug)]
enum Event {
    Work,
    Approve,
    Comment,
    Retry,
    Undo,
    /// What the agent writes from now on. `bad` fails the check.
    AgentWrites(&'static str),
    PersonCommits(&'static str),
    BaseMoves,
    /// A new check, which `fine` fails too.
    ChecksTighten,
    StatusIsEdited(&'static str),
}

/// What the test itself knows, without asking crewbit.
#[derive(Default)]
struct Model {
    /// The story's file as it was at each approval.
    approved: Vec<String>,
    is_tight: bool,
    has_landed: bool,
    commits: usize,
}

fn events() -> impl Strategy<Value = Vec<Event>> {
    let word = || proptest::sample::select(&["good", "fine", "bad"][..]);
    let event = prop_oneof![
        12 => Just(Event::Work),
        5 => Just(Event::Approve),
        2 => word().prop_map(Event::AgentWrites),
        2 => word().prop_map(Event::PersonCommits),
        1 => proptest::sample::select(&["pending", "committed", "pushed"][..]).prop_map(Event::StatusIsEdited),
        5 => proptest::sample::select(&[Event::Comment, Event::Retry, Event::Undo, Event::BaseMoves, Event::ChecksTighten][..]),
    ];
    proptest::collection::vec(event, 25)
}

impl Model {
    fn apply(&mut self, world: &World, event: Event) {
        let crewbit = |args: &[&str]| {
            let outcome = world.crewbit(args);
            assert!(matches!(outcome.code, Some(0 | 1 | 3)), "{outcome}");
            outcome.code == Some(0)
        };
        self.commits += 1;
        match event {
            Event::Work => drop(crewbit(&["work", "US-1"])),
            Event::Approve if crewbit(&["approve", "US-1"]) => {
                self.approved.push(world.sh("git show crewbit/US-1:US-1.txt").stdout)
            }
            Event::Approve => {}
            Event::Comment => drop(crewbit(&["comment", "US-1", "Again"])),
            Event::Retry => drop(crewbit(&["prd", "retry", "US-1"])),
            Event::Undo => drop(crewbit(&["undo"])),
            Event::AgentWrites(word) => drop(world.agent(&format!("echo {word} $$ >US-1.txt"))),
            Event::PersonCommits(word) => {
                let commit = format!(
                    "echo {word} {} >US-1.txt && git add US-1.txt && git commit -qm Mine",
                    self.commits
                );
                world.sh(&format!("git switch -q crewbit/US-1 && {commit}; git switch -q main")).succeeds();
            }
            Event::BaseMoves => drop(world.commit("other.txt", &self.commits.to_string())),
            Event::ChecksTighten => {
                world.config("checks = ['grep good US-1.txt']");
                self.is_tight = true;
            }
            Event::StatusIsEdited(status) => drop(crewbit(&["prd", "set", "US-1", "--status", status])),
        }
    }

    fn judge(&mut self, world: &World) {
        if self.has_landed || !world.has("US-1.txt") {
            return;
        }
        let landed = world.read("US-1.txt");
        assert!(self.approved.contains(&landed), "no one approved {landed:?}");
        assert!(
            landed.starts_with("good") || (landed.starts_with("fine") && !self.is_tight),
            "{landed:?} fails the check"
        );
        self.has_landed = true;
    }
}

proptest! {
    #![proptest_config(Config {
        cases: std::env::var("SOAK_ORDERS").map_or(6, |orders| orders.parse().unwrap()),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 40,
        ..Config::default()
    })]

    #[test]
    fn nothing_lands_unchecked_or_unapproved_and_no_loop_spins(events in events()) {
        let (world, mut model) = (one_story(), Model::default());
        world.config("checks = ['grep -E \"good|fine\" US-1.txt']");
        for event in [Event::AgentWrites("fine")].into_iter().chain(events) {
            model.apply(&world, event);
            model.judge(&world);
            if model.has_landed {
                break;
            }
        }
        world.drive();
        model.judge(&world);
    }
}

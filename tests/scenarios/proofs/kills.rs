//! SIGKILL from outside, at seeded random moments of every stage of a life.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crewbit_testkit::life::{Forge, Life, Stage};
use crewbit_testkit::soak::{self, Dice};

use super::life;

#[derive(Default)]
struct Killer {
    dice: Dice,
    /// Within how long after its start a stage's command is killed.
    windows: BTreeMap<Stage, Duration>,
    kills: BTreeMap<Stage, usize>,
}

impl Killer {
    /// Runs the stage's command in all clones at once, and again in each that was killed.
    fn see_through(&mut self, life: &Life, clones: usize, stage: Stage) {
        let mut window = self.windows.get(&stage).copied().unwrap_or(Duration::from_millis(150));
        let mut unfinished: Vec<usize> = (0..clones).collect();
        while !unfinished.is_empty() {
            let jobs =
                if stage == Stage::Clean { &[][..] } else { &["--jobs", ["1", "2"][self.dice.below(2)]] };
            let (args, started) = ([&[stage.command()], jobs].concat(), Instant::now());
            let doom = |clone| (window.mul_f64(self.dice.fraction()), clone, life.spawn_in(clone, &args));
            let mut doomed: Vec<_> = unfinished.drain(..).map(doom).collect();
            doomed.sort_by_key(|(lifetime, ..)| *lifetime);
            for (lifetime, clone, mut run) in doomed {
                while started.elapsed() < lifetime && !run.has_ended() {
                    std::thread::sleep(Duration::from_micros(500));
                }
                let outcome = run.kill();
                eprintln!("{outcome}");
                if outcome.code.is_some() {
                    outcome.succeeds();
                } else {
                    *self.kills.entry(stage).or_default() += 1;
                    unfinished.push(clone);
                }
            }
            // The window widens until the command gets through, however slow the machine is.
            window = window.mul_f64(soak::size(1.6, 1.25));
        }
        self.windows.insert(stage, window / 3);
    }

    fn total(&self) -> usize {
        self.kills.values().sum()
    }
}

fn survives_kills(forge: Forge, clones: usize) {
    let (mut killer, mut lives) = (Killer::default(), 0);
    while killer.total() < soak::size(1, 300) {
        let life = life(forge, clones, soak::size(if clones > 1 { 1 } else { 2 }, 2));
        life.live(|stage| killer.see_through(&life, clones, stage));
        lives += 1;
    }
    let (total, kills) = (killer.total(), killer.kills);
    soak::report(format!("{total} kills in {lives} lives, {forge:?}, clones: {clones}, {kills:?}"));
}

#[test]
fn on_the_local_forge() {
    survives_kills(Forge::Local, 1);
}

#[test]
fn on_github() {
    survives_kills(Forge::Github, 1);
}

#[test]
fn with_shared_state_on_the_local_forge() {
    survives_kills(Forge::Local, 3);
}

#[test]
fn with_shared_state_on_github() {
    survives_kills(Forge::Github, 2);
}

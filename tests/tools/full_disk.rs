//! The disk that holds the repository and the state folder fills up, at each point of a life in turn.

use crewbit_testkit::life::{Forge, Life, Setting, Stage};
use crewbit_testkit::{SmallDisk, soak};

/// Runs the stage with so many pages to spare, and says whether they ran out.
fn runs_out(disk: &SmallDisk, life: &Life, stage: Stage, pages: usize) -> bool {
    disk.fill(pages);
    let outcome = life.crewbit(&[stage.command()]);
    disk.free();
    eprintln!("with {pages} pages: {outcome}");
    let ran_out = outcome.code != Some(0);
    if ran_out {
        outcome.exits(1).says("is full");
    }
    life.resume(stage);
    ran_out
}

/// Each life has more room in every stage than the last, until no stage runs out.
fn survives_a_full_disk(forge: Forge, stride: usize) {
    SmallDisk::with(|disk| {
        let lives = (soak::seed() as usize % stride..).step_by(stride).map(|pages| {
            let mut life = Life::new(env!("CARGO_BIN_EXE_crewbit"), Setting { forge, clones: 1, stories: 1 });
            disk.house(&mut life);
            let mut times = 0;
            life.live(|stage| times += usize::from(runs_out(disk, &life, stage, pages)));
            times
        });
        let times: usize = lives.take_while(|times| *times > 0).sum();
        assert!(times > 0);
        soak::report(format!("{times} full disks, {forge:?}"));
    });
}

#[test]
fn on_the_local_forge() {
    survives_a_full_disk(Forge::Local, soak::size(13, 1));
}

#[test]
fn on_github() {
    survives_a_full_disk(Forge::Github, soak::size(29, 3));
}

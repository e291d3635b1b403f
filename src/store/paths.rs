//! Where the state files are.

use std::path::{Path, PathBuf};

use crate::config::Config;
use crate::git::Repo;

/// Where a PRD is looked for, in order. A new one goes in the first.
const PLACES: [&str; 6] = [
    ".crewbit/prd.json",
    "data/prd.json",
    "prd.json",
    "scripts/ralph/prd.json",
    ".ralph/prd.json",
    "plans/prd.json",
];

pub struct Paths {
    pub prd: PathBuf,
    pub archive: PathBuf,
    pub progress: PathBuf,
    pub run_state: PathBuf,
    /// Written beside a new PRD, for editors.
    pub schema: PathBuf,
    /// Holds a folder for each earlier run.
    pub past_runs: PathBuf,
    pub(super) lock: PathBuf,
}

impl Paths {
    pub fn locate(repo: &Repo, config: &Config) -> Self {
        let root = repo.root();
        let prd = match &config.prd {
            Some(path) => root.join(path).components().collect(),
            None => PLACES
                .iter()
                .map(|place| root.join(place))
                .find(|path| path.exists())
                .unwrap_or_else(|| root.join(PLACES[0])),
        };
        Self {
            archive: prd.with_extension("archived.json"),
            progress: prd.with_file_name("progress.txt"),
            run_state: prd.with_file_name("run-state.json"),
            schema: prd.with_file_name("prd.schema.json"),
            past_runs: prd.with_file_name("archive"),
            lock: repo.common_dir().join("crewbit/lock"),
            prd,
        }
    }

    /// The files that only crewbit and people write: no agent's change may touch them.
    pub fn state_files(&self) -> [&Path; 4] {
        [&self.prd, &self.archive, &self.progress, &self.run_state]
    }

    /// The files whose history the state ref keeps, with their names there.
    pub(super) fn versioned(&self) -> [(&'static str, &Path); 3] {
        [
            (super::ledger::PRD, &self.prd),
            (super::ledger::ARCHIVE, &self.archive),
            (super::ledger::PROGRESS, &self.progress),
        ]
    }
}

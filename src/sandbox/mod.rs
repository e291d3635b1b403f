//! Where agents, and the code that they wrote, run.

mod environment;

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::environment::inherited;
use crate::config::Config;
use crate::error::{IoContext, Result};
pub use crate::process::{Ending, Finished};
use crate::process::{Program, Watch};
use crate::ui::Ui;

/// A worktree and what surrounds it.
#[derive(Clone, Debug)]
pub struct Site {
    pub worktree: PathBuf,
    /// The worktree's own folder inside the repository.
    pub git_dir: PathBuf,
    pub common_dir: PathBuf,
    /// The user's main checkout.
    pub checkout: PathBuf,
    /// Private to this worktree and outside it. It survives between steps.
    pub scratch: PathBuf,
    /// crewbit's state folder for this repository.
    pub state_dir: PathBuf,
    /// Marks every process started here, so that a later run can end survivors.
    pub tag: String,
}

/// A command that runs the worktree's code.
pub struct Job<'a> {
    pub purpose: Purpose,
    pub argv: &'a [&'a str],
    pub env: &'a [(&'a str, String)],
    pub timeout: Duration,
    /// Appended to.
    pub log: &'a Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Setup,
    Check,
    Hook,
}

/// A program to let in.
#[derive(Default)]
pub struct Guest {
    pub argv: Vec<OsString>,
    /// Its whole environment.
    pub env: Vec<(OsString, OsString)>,
}

pub struct Sandbox {
    site: Site,
    pass_env: Vec<String>,
}

impl Sandbox {
    pub fn new(config: &Config, _ui: &Ui, site: Site) -> Result<Self> {
        let sandbox = Self { site, pass_env: environment::for_checks(&config.agent.pass_env) };
        let temp = sandbox.temp_dir();
        fs::create_dir_all(&temp).cannot("create", &temp)?;
        Ok(sandbox)
    }

    pub fn site(&self) -> &Site {
        &self.site
    }

    /// A folder that is writable, under the same name, inside and outside.
    pub fn temp_dir(&self) -> PathBuf {
        self.site.scratch.join("tmp")
    }

    pub fn run(&self, job: &Job) -> Result<Finished> {
        let mut env = inherited("", &self.pass_env);
        env.extend(job.env.iter().map(|(name, value)| (name.into(), value.into())));
        let guest = Guest { argv: job.argv.iter().map(Into::into).collect(), env };
        let watch = Watch { log: job.log, tag: &self.site.tag, idle: None, listener: None };
        self.admit(guest)?.timeout(job.timeout).supervise(watch)
    }

    /// The program that runs `guest` in the worktree.
    pub fn admit(&self, guest: Guest) -> Result<Program> {
        let mut argv = guest.argv.into_iter();
        let program = Program::new(argv.next().unwrap_or_default()).args(argv).dir(&self.site.worktree);
        Ok(program.clear_env().env("TMPDIR", self.temp_dir()).envs(guest.env))
    }
}

//! What the agent programs have in common: flags in, a JSON event per line out.

use std::env;
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;
use tempfile::TempDir;

use super::answer::Answer;
use super::complaint::{Cause, Complaint};
use super::{Brief, Stop, Tally};
use crate::config::Agent;
use crate::error::{Error, IoContext, Kind, Result};
use crate::process::{self, Captured, Ending, Finished, Next, Program, Watch};
use crate::sandbox::{self, Guest, Site};
use crate::story::{Conversation, Spend};
use crate::ui::words;

/// One agent program.
pub struct Cli {
    pub name: &'static str,
    /// Its npm package.
    pub package: &'static str,
    /// The command that logs in.
    pub login: &'static str,
    /// The variables that it inherits beyond the allowlist.
    pub settings: &'static str,
    /// Variables that would bill an API account. Only `pass_env` passes them.
    pub keys: &'static [&'static str],
    /// Whether it accepts an id for a new conversation.
    pub takes_id: bool,
    pub(super) launch: fn(&Start) -> Result<Launch>,
    /// Adds a line of output to the transcript. Returns `None` if the line is no event.
    pub hear: fn(&str, &mut Transcript) -> Option<()>,
    /// Who pays, or `None` when it is logged out.
    pub account: fn(&Probe) -> Option<String>,
}

pub(super) struct Start<'a> {
    pub brief: &'a Brief<'a>,
    pub thread: Thread<'a>,
}

#[derive(Clone, Copy)]
pub enum Thread<'a> {
    New(&'a str),
    Resumed(&'a str),
}

#[derive(Default)]
pub struct Launch {
    args: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
    pub stdin: String,
}

impl Launch {
    /// Adds arguments that hold no spaces.
    pub fn flags(&mut self, flags: &str) -> &mut Self {
        self.args.extend(flags.split_whitespace().map(Into::into));
        self
    }

    pub fn option(&mut self, name: &str, value: impl Into<OsString>) -> &mut Self {
        self.args.extend([name.into(), value.into()]);
        self
    }

    pub fn env(&mut self, name: &str, value: impl Into<OsString>) -> &mut Self {
        self.env.push((name.into(), value.into()));
        self
    }
}

/// What the events have said so far.
#[derive(Default)]
pub struct Transcript {
    pub id: Option<String>,
    /// What the conversation had cost before this run.
    pub before: Spend,
    pub spend: Spend,
    /// The reply that was counted last, since one may arrive in several events.
    pub reply: String,
    pub doing: Option<String>,
    pub answer: Option<Answer>,
    pub resets_at: Option<Timestamp>,
    /// Set by the event that ends the run.
    pub verdict: Option<Result<(), Complaint>>,
    /// The last line that was no event, and so is the program's own remark.
    remark: String,
}

/// Asks a program about itself, in the environment that a run would have.
pub struct Probe<'a> {
    cli: &'a Cli,
    bin: PathBuf,
    agent: &'a Agent,
}

impl Probe<'_> {
    pub fn ask(&self, args: &[&str]) -> Result<Captured> {
        // Away from the checkout, whose settings it would load.
        let program = Program::new(&self.bin).args(args).dir("/").clear_env().envs(self.cli.env(self.agent));
        program.timeout(Duration::from_secs(60)).capture_limit(1 << 16).capture()
    }

    /// The API key that a run is given.
    pub fn key(&self) -> Option<&str> {
        self.cli.keys_at_hand().find(|key| self.agent.pass_env.iter().any(|name| name == key))
    }
}

impl Cli {
    pub(super) fn run(&self, brief: &Brief, tally: &mut Tally) -> Result<Option<Answer>, Stop> {
        let resumable = brief.resumable();
        let mut ending = self.converse(brief, resumable, tally)?;
        if resumable.is_some()
            && ending.as_ref().is_err_and(|complaint| complaint.cause() == Cause::Forgotten)
        {
            (tally.conversation, tally.spend) = Default::default();
            ending = self.converse(brief, None, tally)?;
        }
        ending.map_err(|complaint| {
            complaint.into_stop(self.name, &self.login_hint(brief.agent), &self.install_hint())
        })
    }

    pub fn diagnose(&self, agent: &Agent) -> Result<String> {
        let probe = Probe { cli: self, bin: self.locate(agent, Path::new("."))?, agent };
        let version = probe.ask(&["--version"])?;
        let version = String::from_utf8_lossy(&version.stdout);
        let version = version.split_whitespace().find(|word| word.starts_with(|c: char| c.is_ascii_digit()));
        let name = format!("{} {}", self.name, version.unwrap_or("(unknown version)").trim_end_matches('.'));
        match (self.account)(&probe) {
            Some(account) => Ok(words::line(&format!("{name}, paid for by {account}"), 300)),
            None => Err(Error::new(Kind::AgentUnavailable, format!("{name} is not logged in"))
                .hint(self.login_hint(agent))),
        }
    }

    fn converse(
        &self,
        brief: &Brief,
        resumed: Option<&Conversation>,
        tally: &mut Tally,
    ) -> Result<Result<Option<Answer>, Complaint>, Stop> {
        let Brief { agent, task, .. } = brief;
        let site = task.sandbox.site();
        let bin = self.locate(agent, &site.checkout)?;
        let new_id = uuid::Uuid::new_v4().to_string();
        let thread = resumed.map_or(Thread::New(&new_id), |conversation| Thread::Resumed(&conversation.id));
        let launch = (self.launch)(&Start { brief, thread })?;
        let guest = Guest {
            argv: std::iter::once(bin.into()).chain(launch.args).collect(),
            env: self.env(agent).into_iter().chain(launch.env).collect(),
        };
        let program = task.sandbox.admit(guest)?.stdin(launch.stdin).timeout(agent.timeout.0);

        let named = |id| Conversation { backend: self.name.into(), id, spent: Spend::default() };
        match resumed {
            Some(conversation) => tally.conversation = Some(conversation.clone()),
            None if self.takes_id && brief.edits() => tally.converse(named(new_id)),
            None => {}
        }
        let before = resumed.map(|conversation| conversation.spent).unwrap_or_default();
        let mut transcript = Transcript { before, ..Transcript::default() };
        let mut listener = |line: &str| {
            if (self.hear)(line, &mut transcript).is_none() {
                words::tail(line, 2000).clone_into(&mut transcript.remark);
            }
            if let Some(id) = transcript.id.take().filter(|_| tally.conversation.is_none() && brief.edits()) {
                tally.converse(named(id));
            }
            if let Some(what) = transcript.doing.take() {
                tally.observer.doing(&what);
            }
            if transcript.verdict.is_some() { Next::Finish } else { Next::Continue }
        };
        let watch =
            Watch { log: task.log, tag: &site.tag, idle: agent.idle_limit(), listener: Some(&mut listener) };
        let finished = program.supervise(watch);
        tally.spend += Spend { runs: 1, ..transcript.spend };
        transcript.conclude(&finished?, agent)
    }

    fn locate(&self, agent: &Agent, checkout: &Path) -> Result<PathBuf> {
        let name = agent.bin.as_deref().unwrap_or(self.name);
        locate(name, checkout).ok_or_else(|| {
            Error::new(Kind::AgentUnavailable, format!("the agent `{name}` is not installed, or not on PATH"))
                .hint(format!(
                    "{}, or choose another under [agent] in .crewbit/config.toml",
                    self.install_hint()
                ))
        })
    }

    fn env(&self, agent: &Agent) -> Vec<(OsString, OsString)> {
        sandbox::inherited(self.settings, &agent.pass_env)
    }

    fn keys_at_hand(&self) -> impl Iterator<Item = &'static str> {
        self.keys.iter().copied().filter(|key| env::var_os(key).is_some_and(|value| !value.is_empty()))
    }

    fn install_hint(&self) -> String {
        format!("run `npm install -g {}`", self.package)
    }

    fn login_hint(&self, agent: &Agent) -> String {
        let login = self.login;
        match self.keys_at_hand().next() {
            Some(key) if agent.pass_env.iter().any(|name| name == key) => {
                format!("check {key}, or take it out of `pass_env` and run `{login}`")
            }
            Some(key) => format!(
                "{key} is set, but a key is passed on only when asked for: add `pass_env = [\"{key}\"]` \
                 under [agent] to pay with it, or run `{login}`"
            ),
            None => format!("run `{login}`"),
        }
    }
}

impl Transcript {
    fn conclude(self, finished: &Finished, agent: &Agent) -> Result<Result<Option<Answer>, Complaint>, Stop> {
        let aside = format!("{}\n{}", self.remark, words::tail(&finished.stderr, 2000));
        let aside = aside.trim();
        let complaint = match self.verdict {
            // A program that gave its result and then hung has still given it.
            Some(Ok(())) => return Ok(Ok(self.answer)),
            Some(Err(complaint)) if complaint.message.is_empty() => {
                Complaint { message: aside.into(), ..complaint }
            }
            Some(Err(complaint)) => complaint,
            None => {
                timed_out(finished.ending, agent)?;
                let ending = format!("it {} without a result", finished.ending);
                Complaint::new(if aside.is_empty() { ending } else { format!("{aside} ({ending})") })
            }
        };
        Ok(Err(Complaint { resets_at: complaint.resets_at.or(self.resets_at), ..complaint }))
    }
}

/// A relative path means the main checkout's copy, which no story can rewrite.
pub fn locate(name: &str, checkout: &Path) -> Option<PathBuf> {
    if name.contains('/') { process::find(checkout.join(name).to_str()?) } else { process::find(name) }
}

/// A folder for the files that one run is given and hands back.
pub fn exchange(site: &Site) -> Result<TempDir> {
    fs::create_dir_all(&site.scratch)
        .and_then(|()| TempDir::with_prefix_in("run-", &site.scratch))
        .cannot("write to", &site.scratch)
}

pub fn timed_out(ending: Ending, agent: &Agent) -> Result<(), Stop> {
    let (what, limit, key) = match ending {
        Ending::TimedOut => ("timed out after", agent.timeout.0, "timeout"),
        Ending::Idle => {
            ("timed out: it was silent for", agent.idle_limit().unwrap_or_default(), "idle_timeout")
        }
        _ => return Ok(()),
    };
    Err(Stop::TimedOut(format!("the agent {what} {} (`agent.{key}`)", words::duration(limit))))
}

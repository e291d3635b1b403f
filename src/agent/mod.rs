//! Coding agents, behind one function: [`run`].

mod answer;
mod claude;
mod cli;
mod command;
mod complaint;
mod reset;

use std::path::Path;
use std::time::Instant;

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use self::answer::{Answer, Schema};
use self::cli::Cli;
use crate::config::{Agent, Backend, Config};
use crate::error::{Error, Kind, Result};
use crate::sandbox::Sandbox;
use crate::story::{Conversation, Role, Spend};

pub struct Task<'a> {
    pub role: Role,
    pub story: &'a str,
    /// Complete in itself, whether or not a conversation is resumed.
    pub prompt: &'a str,
    pub sandbox: &'a Sandbox,
    pub log: &'a Path,
    /// Resumed where the backend can.
    pub conversation: Option<&'a Conversation>,
    /// CLAUDE.md and AGENTS.md as they are on the base branch. No agent loads the worktree's.
    pub instructions: Option<&'a str>,
}

pub trait Observer {
    /// Called as soon as the id is known, so that even a killed run can be resumed.
    fn conversation(&mut self, conversation: &Conversation);
    fn doing(&mut self, what: &str);
}

pub struct Run<A> {
    pub spend: Spend,
    pub conversation: Option<Conversation>,
    /// `Ok(None)`: an editing role left the answer out.
    pub ending: Result<Option<A>, Stop>,
}

#[derive(Debug)]
pub enum Stop {
    TimedOut(String),
    /// It crashed, or its answer was invalid or missing. This spends an attempt.
    Failed(String),
    /// Not the agent's doing. This spends no attempt.
    Outside(Error),
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Outside(error)
    }
}

/// Runs the role's agent, or its fallback when that is at its limit, and validates the answer.
pub fn run<A: DeserializeOwned + JsonSchema>(
    config: &Config,
    task: &Task,
    observer: &mut dyn Observer,
) -> Run<A> {
    let schema = Schema::of::<A>();
    let mut run = match config.cast(task.role) {
        Ok(cast) => {
            let first = Brief { agent: &cast.agent, task, schema: &schema }.run(observer);
            match &cast.fallback {
                Some(agent) => first.or_at_its_limit(|| {
                    observer.doing("at its usage limit; the fallback agent takes over");
                    Brief { agent, task, schema: &schema }.run(observer)
                }),
                None => first,
            }
        }
        Err(error) => Run { spend: Spend::default(), conversation: None, ending: Err(error.into()) },
    };
    run.conversation = run.conversation.or_else(|| task.conversation.cloned());
    let ending = run.ending.and_then(|answer| schema.read(answer, task.role).map_err(Stop::Failed));
    Run { spend: run.spend, conversation: run.conversation, ending }
}

/// A line for `doctor` about each agent in use: its version and who pays. No model is called.
pub fn diagnose(config: &Config) -> Vec<Result<String>> {
    let diagnose = |agent: &Agent| match driver(agent.backend) {
        Driver::Cli(cli) => cli.diagnose(agent),
        Driver::Command => command::diagnose(agent),
    };
    match config.agents_in_use() {
        Ok(agents) => agents.into_iter().map(diagnose).collect(),
        Err(error) => vec![Err(error)],
    }
}

enum Driver {
    Cli(&'static Cli),
    Command,
}

fn driver(backend: Backend) -> Driver {
    match backend {
        Backend::Claude => Driver::Cli(&claude::CLI),
        Backend::Command => Driver::Command,
    }
}

/// A task, given to one agent.
struct Brief<'a> {
    agent: &'a Agent,
    task: &'a Task<'a>,
    schema: &'a Schema,
}

/// What a backend has to show for a run, however that ends.
struct Tally<'a> {
    observer: &'a mut dyn Observer,
    spend: Spend,
    conversation: Option<Conversation>,
}

impl Brief<'_> {
    fn run(&self, observer: &mut dyn Observer) -> Run<Answer> {
        let started = Instant::now();
        let mut tally = Tally { observer, spend: Spend::default(), conversation: None };
        let ending = match driver(self.agent.backend) {
            Driver::Cli(cli) => cli.run(self, &mut tally),
            Driver::Command => command::run(self, &mut tally),
        };
        let Tally { mut spend, mut conversation, .. } = tally;
        spend.seconds = started.elapsed().as_secs_f64();
        if let Some(conversation) = &mut conversation {
            conversation.spent += spend;
        }
        Run { spend, conversation, ending }
    }

    fn edits(&self) -> bool {
        self.task.role.edits()
    }

    fn prompt(&self) -> String {
        let prompt = self.task.prompt;
        match self.task.instructions {
            Some(instructions) => {
                format!("{prompt}\n\n# The repository's instructions for agents\n\n{instructions}")
            }
            None => prompt.to_owned(),
        }
    }

    /// The task's conversation, if this backend knows it.
    fn resumable(&self) -> Option<&Conversation> {
        self.task.conversation.filter(|conversation| conversation.backend == self.agent.backend.as_str())
    }
}

impl Tally<'_> {
    fn converse(&mut self, conversation: Conversation) {
        self.observer.conversation(&conversation);
        self.conversation = Some(conversation);
    }
}

impl<A> Run<A> {
    fn limit(&self) -> Option<&Error> {
        match &self.ending {
            Err(Stop::Outside(error)) if error.kind == Kind::UsageLimit => Some(error),
            _ => None,
        }
    }

    fn or_at_its_limit(self, fallback: impl FnOnce() -> Self) -> Self {
        let Some(first) = self.limit().cloned() else { return self };
        let mut run = fallback();
        run.spend += self.spend;
        // With both at their limit, the earlier reset is the one to wait for.
        if run.limit().is_some_and(|second| first.retry_at <= second.retry_at) {
            run.ending = Err(first.into());
        }
        run
    }
}

//! The `command` backend: any program, with the prompt on stdin and the answer in a file.

use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use super::answer::{self, Answer};
use super::cli::{exchange, timed_out};
use super::complaint::Complaint;
use super::{Brief, Stop, Tally};
use crate::config::Agent;
use crate::error::{Error, IoContext, Kind, Result};
use crate::process::{Ending, Watch};
use crate::sandbox::{self, Guest};
use crate::ui::words;

/// The conventional "try later", which is also crewbit's own code for a limit.
const AT_ITS_LIMIT: Ending = Ending::Exited(75);

pub(super) fn run(brief: &Brief, tally: &mut Tally) -> Result<Option<Answer>, Stop> {
    let Brief { agent, task, schema } = brief;
    let site = task.sandbox.site();
    let exchange = exchange(site)?;
    let (schema_file, answer_file) =
        (exchange.path().join("schema.json"), exchange.path().join("answer.json"));
    fs::write(&schema_file, format!("{:#}\n", schema.json())).cannot("write", &schema_file)?;

    let mut argv: Vec<OsString> = vec![locate(agent, &site.checkout)?.into()];
    argv.extend(agent.command.iter().skip(1).map(Into::into));
    let mut env = sandbox::inherited("", &agent.pass_env);
    env.extend([
        ("CREWBIT_ROLE".into(), task.role.as_str().into()),
        ("CREWBIT_STORY".into(), task.story.replace('\0', "").into()),
        ("CREWBIT_SCHEMA".into(), schema_file.into()),
        ("CREWBIT_RESULT".into(), answer_file.clone().into()),
    ]);
    env.extend(agent.model.iter().map(|model| ("CREWBIT_MODEL".into(), model.into())));
    let program = task.sandbox.admit(Guest { argv, env })?.stdin(brief.prompt()).timeout(agent.timeout.0);

    tally.spend.runs += 1;
    let watch = Watch { log: task.log, tag: &site.tag, idle: agent.idle_limit(), listener: None };
    let finished = program.supervise(watch)?;
    timed_out(finished.ending, agent)?;
    let last_words = words::tail(finished.tail.trim(), 2000);
    match finished.ending {
        ending if ending.is_success() => answer::from_file(&answer_file).map_err(Stop::Failed),
        AT_ITS_LIMIT => {
            let complaint = Complaint { status: Some(429), ..Complaint::new(last_words) };
            Err(complaint.into_stop("the agent", "", ""))
        }
        ending if last_words.is_empty() => Err(Stop::Failed(format!("the agent {ending}"))),
        ending => Err(Stop::Failed(format!("the agent {ending}: {}", words::plain(last_words)))),
    }
}

pub fn diagnose(agent: &Agent) -> Result<String> {
    Ok(format!("command: {}", locate(agent, Path::new("."))?.display()))
}

/// A relative path means the main checkout's copy, which no story can rewrite.
fn locate(agent: &Agent, checkout: &Path) -> Result<PathBuf> {
    let Some(name) = agent.command.first() else {
        return Err(Error::new(Kind::AgentUnavailable, "the `command` backend has no `command`")
            .hint("set `command = [\"./my-agent\"]` under [agent] in .crewbit/config.toml"));
    };
    super::cli::locate(name, checkout).ok_or_else(|| {
        Error::new(Kind::AgentUnavailable, format!("the agent `{name}` is missing, or is not executable"))
            .hint("correct `agent.command` in .crewbit/config.toml, or `chmod +x` the file")
    })
}

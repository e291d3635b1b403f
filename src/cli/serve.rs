use clap::Parser;

use super::{Cli, Command, Exit, Invocation};
use crate::error::{Kind, Result};
use crate::serve::{self, Options, Served};
use crate::ui::Report;
use crate::ui::words::{count, line, some_of};

/// Look after repositories unattended, with a dashboard and an inbox
///
/// It takes due steps and runs the jobs under [serve.jobs], in the current repository or in those that
/// [serve] names. SIGTERM lets running steps finish or save their work, and exits 0.
#[derive(clap::Args)]
pub struct Args {
    /// Do one round without the dashboard, and exit 1 if anything in it failed
    #[arg(long)]
    once: bool,
    /// Listen here in place of `serve.listen`; port 0 picks a free one
    #[arg(long, value_name = "ADDRESS", conflicts_with = "once")]
    listen: Option<String>,
}

impl Args {
    pub(super) fn run(self, Invocation { ui, dir }: &Invocation) -> Result<Exit> {
        let served = serve::run(Options { dir, ui: *ui, once: self.once, listen: self.listen, vet })?;
        ui.report(&served);
        let failed = self.once && (served.failures > 0 || !served.troubles.is_empty());
        Ok(if failed { Exit::As(Kind::Io) } else { Exit::Success })
    }
}

fn vet(job: &[String]) -> Result<(), String> {
    match Cli::try_parse_from(["crewbit"].into_iter().chain(job.iter().map(String::as_str))) {
        Ok(Cli { command: Command::Serve(_), .. }) => Err("`serve` cannot be a job of its own".into()),
        Ok(Cli { command: Command::SelfUpdate(_), .. }) => {
            Err("`self-update` stops the service, so start it from a timer".into())
        }
        Ok(_) => Ok(()),
        Err(usage) => {
            Err(usage.to_string().trim_start_matches("error: ").lines().next().unwrap_or_default().to_owned())
        }
    }
}

impl Report for Served {
    fn text(&self) -> String {
        let jobs = self.jobs.iter().map(|(job, schedule)| format!("Job {}: {schedule}\n", line(job, 60)));
        let failures = (self.failures > 0).then(|| format!("{} failed\n", count(self.failures, "run")));
        let troubles =
            self.troubles.iter().map(|(subject, error)| line(&format!("{subject}: {error}"), 500) + "\n");
        let rest: String = jobs.chain(failures).chain(troubles).collect();
        format!("Repositories: {}\n{rest}", line(&some_of(&self.repos), 500))
    }
}

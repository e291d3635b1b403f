use console::style;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::{CommandExit, Invocation, transcript};
use crate::commands::log_subject;
use crate::commands::spend::{self, SpendItem};
use crate::context::Context;
use crate::error::Result;
use crate::model::AgentSpend;
use crate::printable::{line, table};
use crate::store::{HistoryEntry, SpendDetail};
use crate::ui::{CommandReport, ReportTense};

/// Show what happened, newest first
#[derive(clap::Args)]
pub struct LogArgs {
    /// Only this story. A transcript may also be a review's: `'#123'`, or `local`
    id: Option<String>,
    /// Show at most this many events
    #[arg(short = 'n', long, value_name = "N", default_value_t = 100)]
    limit: usize,
    /// Show what agents cost in the last 31 days instead, by day, story and role
    #[arg(long, conflicts_with = "limit")]
    spend: bool,
    /// Show what the story's agents said and did instead; `-v` unfolds the results of tools and checks
    #[arg(long, requires = "id", conflicts_with_all = ["limit", "spend"])]
    transcript: bool,
    /// Show the transcript as it grows, of one story or of all, until Ctrl-C
    #[arg(short, long, conflicts_with_all = ["limit", "spend"])]
    follow: bool,
}

#[derive(Serialize)]
struct EventLogReport {
    events: Vec<HistoryEntry>,
}

#[derive(Serialize)]
struct SpendReport {
    items: Vec<SpendItem>,
    total: AgentSpend,
}

impl LogArgs {
    pub(super) fn run(self, invocation: &Invocation) -> Result<CommandExit> {
        let context = invocation.open_context()?;
        if self.transcript || self.follow {
            let id = self.id.as_deref();
            let name = id.map(|id| log_subject::transcript_name(&context, id));
            match name.transpose()?.as_deref() {
                Some(id) if !self.follow => transcript::show(&context, id),
                id => transcript::follow(&context, id, self.transcript)?,
            }
            return Ok(CommandExit::Success);
        }
        if self.spend {
            context.store.pull_once();
            context.store.agent_runs().book_killed()?;
            let mut items = spend::last_days(31, SpendDetail::Whole, &context.store.ledger()?)?;
            items.retain(|item| self.id.as_ref().is_none_or(|id| *id == item.story));
            if items.is_empty() {
                self.require_story(&context)?;
            }
            invocation.ui.report(&SpendReport {
                total: items.iter().map(|item| &item.spend).sum(),
                items,
            });
            return Ok(CommandExit::Success);
        }
        let wanted = |entry: &Result<HistoryEntry>| {
            self.id.is_none()
                || entry
                    .as_ref()
                    .map_or(true, |entry| entry.event.story == self.id)
        };
        let events: Vec<HistoryEntry> = context
            .store
            .history()
            .filter(wanted)
            .take(self.limit)
            .collect::<Result<_>>()?;
        if events.is_empty() && self.limit > 0 {
            self.require_story(&context)?;
            invocation.ui.note("nothing has happened yet");
        }
        invocation.ui.report(&EventLogReport { events });
        Ok(CommandExit::Success)
    }

    fn require_story(&self, context: &Context) -> Result<()> {
        match &self.id {
            Some(id) => log_subject::require_story(context, id),
            None => Ok(()),
        }
    }
}

impl CommandReport for EventLogReport {
    fn text(&self, _: ReportTense) -> String {
        let zone = TimeZone::system();
        let row = |HistoryEntry { at, event, .. }: &HistoryEntry| {
            let cost = event
                .spend
                .map(|spend| format!(" ({spend})"))
                .unwrap_or_default();
            [
                style(
                    at.to_zoned_datetime(zone.clone())
                        .strftime("%Y-%m-%d %H:%M"),
                )
                .dim()
                .to_string(),
                line(event.story.as_deref().unwrap_or("-"), 40),
                line(&event.action, 20),
                format!("{}{}", line(&event.summary, 200), style(cost).dim()),
            ]
        };
        table("", &self.events.iter().map(row).collect::<Vec<_>>())
    }
}

impl CommandReport for SpendReport {
    fn text(&self, _: ReportTense) -> String {
        let row = |item: &SpendItem| {
            [
                style(item.day).dim().to_string(),
                line(&item.story, 40),
                item.role.as_str().to_owned(),
                item.spend.to_string(),
            ]
        };
        format!(
            "{}Total: {}",
            table("", &self.items.iter().map(row).collect::<Vec<_>>()),
            self.total
        )
    }
}

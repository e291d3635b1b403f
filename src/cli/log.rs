use console::style;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::{Exit, Invocation};
use crate::error::Result;
use crate::store::Entry;
use crate::ui::Report;
use crate::ui::words::{line, table};

/// Show what happened, newest first
#[derive(clap::Args)]
pub struct Args {
    /// Only this story
    id: Option<String>,
    /// Show at most this many events
    #[arg(short = 'n', long, value_name = "N", default_value_t = 100)]
    limit: usize,
}

#[derive(Serialize)]
struct Log {
    events: Vec<Entry>,
}

impl Args {
    pub(super) fn run(self, invocation: &Invocation) -> Result<Exit> {
        let context = invocation.open()?;
        let wanted = |entry: &Result<Entry>| {
            self.id.is_none() || entry.as_ref().map_or(true, |entry| entry.event.story == self.id)
        };
        let events: Vec<Entry> =
            context.store.history().filter(wanted).take(self.limit).collect::<Result<_>>()?;
        if events.is_empty() {
            if let Some(id) = &self.id {
                context.store.read()?.position(id)?;
            }
            invocation.ui.note("nothing has happened yet");
        }
        invocation.ui.report(&Log { events });
        Ok(Exit::Success)
    }
}

impl Report for Log {
    fn text(&self) -> String {
        let zone = TimeZone::system();
        let row = |Entry { at, event, .. }: &Entry| {
            let cost = event.spend.map(|spend| format!(" ({spend})")).unwrap_or_default();
            [
                style(at.to_zoned_datetime(zone.clone()).strftime("%Y-%m-%d %H:%M")).dim().to_string(),
                line(event.story.as_deref().unwrap_or("-"), 40),
                line(&event.action, 20),
                format!("{}{}", line(&event.summary, 200), style(cost).dim()),
            ]
        };
        table("", &self.events.iter().map(row).collect::<Vec<_>>())
    }
}

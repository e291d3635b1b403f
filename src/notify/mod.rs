//! Telling people. A notice arrives at most once, and no failure here is ever the caller's.

mod channel;
mod memory;
pub mod signal;

use std::path::Path;
use std::thread;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use self::channel::Channel;
use self::memory::{Memory, Parcel};
use crate::config::{Config, Occasion};
use crate::error::{Error, Kind, Result};
use crate::policy::secrets;
use crate::story::fingerprint;
use crate::ui::Ui;
use crate::ui::words::{count, line};

/// With the rest of a notice, this stays under Discord's 2,000 characters and ntfy's 4,096 bytes.
const LONGEST_TEXT: usize = 900;
/// The chore that reads the reports, which are therefore kept even with no channel to tell.
pub const ERRORS_CHORE: &str = "errors";

#[derive(Clone, Deserialize, Serialize)]
pub struct Notice {
    pub event: Occasion,
    /// The repository, or the part of the service that it is about.
    pub repo: String,
    pub story: Option<String>,
    pub text: String,
    pub url: Option<String>,
}

/// An error, as often as it has come up.
pub struct Recurrence {
    /// The same for errors that differ only in their story and their numbers.
    pub key: String,
    pub times: usize,
}

impl Recurrence {
    /// Twice may be bad luck.
    pub const LASTING: usize = 3;
}

pub struct Notifier<'a> {
    pub config: &'a Config,
    /// Where it keeps count of errors, and what a channel has refused.
    pub folder: &'a Path,
    pub ui: Ui,
}

impl Notice {
    pub fn new(event: Occasion, repo: &str, text: impl Into<String>) -> Self {
        Self { event, repo: repo.to_owned(), story: None, text: text.into(), url: None }
    }

    fn message(&self) -> String {
        let link = self.url.as_ref().map(|url| format!("\n{}", line(url, 200))).unwrap_or_default();
        format!("{}: {}{link}", line(&self.repo, 60), self.text)
    }
}

impl Notifier<'_> {
    pub fn is_wanted(&self) -> bool {
        let notify = &self.config.notify;
        let is_investigated =
            self.config.sources.iter().any(|source| source.name.as_deref() == Some(ERRORS_CHORE));
        !self.ui.dry_run
            && (notify.file_issues || is_investigated || Channel::configured(notify).next().is_some())
    }

    /// The errors that have lately stopped a story's step, each with its latest report.
    pub fn reports(&self) -> impl Iterator<Item = (Recurrence, String)> {
        Memory::reports(self.folder)
    }

    pub fn send(&self, notice: Notice) {
        let text = line(&secrets::redact_known(&notice.text, &self.config.secrets()), LONGEST_TEXT);
        let (notice, at) = (Notice { text, ..notice }, Timestamp::now());
        let takers = Channel::configured(&self.config.notify);
        let takers =
            takers.filter(|channel| self.is_wanted() && channel.takes(&self.config.notify, notice.event));
        self.deliver(takers.map(|channel| Parcel { channel, notice: notice.clone(), at }).collect());
    }

    /// A line for `doctor` about each channel. Nothing is sent.
    pub fn diagnose(&self) -> Vec<Result<String>> {
        Channel::configured(&self.config.notify)
            .map(|channel| channel.diagnose(&self.config.notify))
            .collect()
    }

    /// Sends again what a channel refused.
    pub fn catch_up(&self) {
        self.deliver(Vec::new());
    }

    /// Reports an error or a limit, unless it repeats one that was reported lately. `about` says what
    /// failed. `None` if the error is neither, or cannot be counted.
    pub fn report(&self, error: &Error, about: Notice) -> Option<Recurrence> {
        if !self.is_wanted() || matches!(error.kind, Kind::Waiting | Kind::Interrupted) {
            return None;
        }
        let key = likeness(error, &about);
        let (fold, now) = (self.config.notify.fold.0, Timestamp::now());
        let message = line(&secrets::redact_known(&error.message, &self.config.secrets()), 500);
        // The failure of a review may quote a stranger.
        let kept = (about.story.is_some() && !error.kind.is_limit())
            .then(|| format!("{}: {message}; {}", about.text, error.hint));
        // With a full disk, silence is better than a report every few seconds.
        let tally =
            self.warning(Memory::change(self.folder, |memory| memory.count(&key, kept, fold, now)))?;
        if let Some(folded) = tally.unreported {
            let repeats =
                (folded > 0).then(|| format!(" (and {} since the last report)", count(folded, "time")));
            let text = format!("{}: {message}{}; {}", about.text, repeats.unwrap_or_default(), error.hint);
            let event = if error.kind.is_limit() { Occasion::LimitReached } else { Occasion::Error };
            self.send(Notice { event, text, ..about });
        }
        Some(Recurrence { key, times: tally.times })
    }

    /// Channels are served side by side, so that one that hangs costs one timeout and holds up no other.
    fn deliver(&self, new: Vec<Parcel>) {
        if !self.is_wanted() {
            return;
        }
        let kept = self.warning(Memory::take_refused(self.folder, Timestamp::now())).unwrap_or_default();
        let parcels: Vec<Parcel> = kept.into_iter().chain(new).collect();
        let refused: Vec<Parcel> = thread::scope(|scope| {
            let parcels = &parcels;
            let rounds: Vec<_> = Channel::configured(&self.config.notify)
                .map(|channel| scope.spawn(move || self.round(channel, parcels)))
                .collect();
            rounds.into_iter().flat_map(|round| round.join().unwrap_or_default()).collect()
        });
        if !refused.is_empty() {
            self.warning(Memory::change(self.folder, |memory| memory.keep(refused)));
        }
    }

    /// Stops at the first failure, and returns what is sure not to have arrived.
    fn round(&self, channel: Channel, parcels: &[Parcel]) -> Vec<Parcel> {
        let mut parcels = parcels.iter().filter(|parcel| parcel.channel == channel);
        while let Some(parcel) = parcels.next() {
            if let Err(failure) = channel.send(&self.config.notify, &parcel.notice) {
                let cause = secrets::redact_known(&failure.cause, &self.config.secrets());
                self.ui.warn(&format!("cannot notify [notify.{}]: {}", channel.name(), line(&cause, 300)));
                return failure.try_again.then_some(parcel).into_iter().chain(parcels).cloned().collect();
            }
        }
        Vec::new()
    }

    fn warning<T>(&self, outcome: Result<T>) -> Option<T> {
        outcome
            .inspect_err(|error| self.ui.warn(&format!("cannot keep track of notifications: {error}")))
            .ok()
    }
}

/// Times, counts and commits change from one try to the next, and every story meets the same outage.
fn likeness(error: &Error, about: &Notice) -> String {
    let lasts = |word: &&str| Some(*word) != about.story.as_deref() && !word.contains(char::is_numeric);
    let kind = format!("{} {:?}", about.repo, error.kind);
    fingerprint(error.message.split_whitespace().filter(lasts).chain([kind.as_str()]))[..16].to_owned()
}

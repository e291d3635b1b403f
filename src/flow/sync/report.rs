//! Telling an issue what became of its story.

use crate::error::Result;
use crate::flow::{Context, outbox};
use crate::policy::issue::notices;
use crate::store::{Item, State};
use crate::story::{Outbox, Record, Source, Story, Ticket};

/// A story that came from an issue, with all that is kept about it.
#[derive(Clone, PartialEq)]
pub(super) struct Known {
    pub ticket: Ticket,
    pub story: Story,
    pub record: Record,
    /// The issue's own, so that what it is owed never holds up the pull request.
    pub outbox: Outbox,
}

impl Known {
    pub fn read(state: &State<'_>, story: &Story, ticket: Ticket) -> Result<Self> {
        let outbox = state.outbox(Item::Other(&outbox_name(&ticket)))?;
        Ok(Self { ticket, story: story.clone(), record: state.record(story)?, outbox })
    }

    /// With whatever the issue has not been told in its outbox.
    pub fn with_notices(mut self, context: &Context) -> Self {
        let Self { ticket, story, record, outbox } = &mut self;
        notices::queue(ticket, story, record, outbox, &context.config.issue_labels);
        self
    }
}

fn outbox_name(ticket: &Ticket) -> String {
    format!("source {ticket}").to_lowercase()
}

/// The caller has claimed the story. One that came from no issue costs nothing.
pub fn report(context: &Context, story: &Story) -> Result<()> {
    let github = context.forge.github().filter(|_| story.key_in(Source::ISSUES).is_some());
    let Some(ticket) = github.and_then(|github| story.issue(&github.place.issue_repo)) else { return Ok(()) };
    let name = outbox_name(&ticket);
    context.store.change(|state| {
        let known = Known::read(state, state.story(&story.id)?, ticket)?.with_notices(context);
        state.edit(&story.id, |_, record| *record = known.record)?;
        state.edit_outbox(Item::Other(&name), |outbox| *outbox = known.outbox)
    })?;
    outbox::flush(context, Item::Other(&name)).map(drop)
}

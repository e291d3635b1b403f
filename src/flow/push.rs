//! `push`: put a verified commit up for review.

use super::assignment::{Assignment, Ending};
use super::gate::{self, CatchUp};
use crate::error::Result;
use crate::story::{Actor, Oid, Status};

pub fn push(assignment: &mut Assignment<'_>) -> Result<Ending> {
    match gate::certify(assignment, CatchUp::No)? {
        Ok(head) => publish(assignment, &head).map(Ending::Advanced),
        Err(ending) => Ok(ending),
    }
}

/// Gives the forge `head`, which has a receipt. Doing it twice does no harm.
pub fn publish(assignment: &mut Assignment<'_>, head: &Oid) -> Result<String> {
    let address = assignment.context.forge.publish(&assignment.subject(), head)?;
    let place = address
        .as_ref()
        .map_or_else(|| format!("on {}", assignment.branch), |address| format!("at {}", address.url));
    let summary = format!("{} is up for review {place}", head.short());
    assignment.conclude(&summary, &[], |story, record| {
        story.status = Status::Pushed;
        story.last_activity_by =
            Some(if record.open_feedback(None).next().is_some() { Actor::Reviewer } else { Actor::Bot });
        if let Some(address) = address {
            (story.pr_number, story.pr_url) = (Some(address.number), Some(address.url));
        }
        record.published = Some(head.clone());
    })?;
    Ok(summary)
}

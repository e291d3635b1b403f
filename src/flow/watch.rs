//! `watch`: turn what is asked of a story after its merge into follow-up stories.

use super::assignment::{Assignment, Ending};
use crate::error::Result;
use crate::policy::timing;
use crate::store::{self, Event};
use crate::story::{Feedback, Ids, Source, Step, Story};
use crate::ui::words::{line, some_of};

pub fn watch(assignment: &mut Assignment<'_>) -> Result<Ending> {
    let requests: Vec<Feedback> = assignment.record.open_feedback(None).cloned().collect();
    let (merged, is_hosted) = (assignment.story.clone(), assignment.context.forge.is_hosted());
    let mut summary = "nothing new since the merge".to_owned();
    // One change, so that a kill cannot file a follow-up twice.
    assignment.change(|state| {
        let mut free = Ids::new(state.stories().iter().chain(state.archive()?.stories()));
        let ids: Vec<String> = requests.iter().map(|_| free.fresh()).collect();
        if !ids.is_empty() {
            summary = format!("followed up as {}", some_of(&ids));
            state.prd_mut().extend(
                ids.iter().zip(&requests).map(|(id, request)| follow_up(id, &merged, request)).collect(),
            )?;
        }
        state.edit(&merged.id, |story, record| {
            record.replies.extend(
                requests
                    .iter()
                    .zip(&ids)
                    .map(|(request, id)| (request.id.clone(), format!("Followed up as {id}."))),
            );
            record.retry = None;
            let checks = story.merged_check_count.unwrap_or(0).saturating_add(1);
            story.merged_check_count = Some(checks);
            story.next_merged_check = timing::next_watch(checks, store::now()).filter(|_| is_hosted);
        })?;
        let event = Event::new(&merged.id, Step::Watch.as_str(), &summary);
        state.log_progress(&event, &[])?;
        state.tell(event);
        Ok(())
    })?;
    Ok(Ending::Advanced(summary))
}

fn follow_up(id: &str, merged: &Story, request: &Feedback) -> Story {
    Story {
        id: id.to_owned(),
        title: format!("Follow up on {}: {}", merged.id, line(&request.body, 60)),
        description: format!(
            "After {} (\"{}\") was merged, {} wrote:\n\n{}",
            merged.id, merged.title, request.author, request.body
        ),
        priority: merged.priority,
        source: Some(Source { kind: "follow-up".to_owned(), key: Some(merged.id.clone()) }),
        ..Story::default()
    }
}

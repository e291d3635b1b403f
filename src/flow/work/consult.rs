//! The one place where a step runs an agent, and so the one place where spend is booked.

use schemars::JsonSchema;
use serde::de::DeserializeOwned;

use crate::agent::{self, Observer, Stop, Task};
use crate::error::Result;
use crate::flow::assignment::Assignment;
use crate::flow::gate::Bench;
use crate::store::Store;
use crate::story::{Conversation, Role};
use crate::ui::Activity;

struct Progress<'a> {
    activity: Activity,
    /// Where to save the conversation's id, for a role whose run is worth resuming.
    keep_in: Option<(&'a Store, &'a str)>,
}

impl Observer for Progress<'_> {
    fn conversation(&mut self, conversation: &Conversation) {
        if let Some((store, id)) = self.keep_in {
            // Without the id, a killed run starts over from its kept work. That is no reason to stop.
            let _ = store.change(|state| {
                state.edit(id, |_, record| record.effort.conversation = Some(conversation.clone()))
            });
        }
    }

    fn doing(&mut self, what: &str) {
        self.activity.doing(what);
    }
}

pub fn consult<A: DeserializeOwned + JsonSchema>(
    assignment: &mut Assignment<'_>,
    bench: &Bench<'_>,
    role: Role,
    prompt: &str,
) -> Result<Result<Option<A>, Stop>> {
    let (context, id) = (assignment.context, assignment.story.id.clone());
    let task = Task {
        role,
        story: &id,
        prompt,
        sandbox: &bench.sandbox,
        log: &assignment.log,
        conversation: assignment.record.effort.conversation.as_ref().filter(|_| role.edits()),
        instructions: None,
    };
    let activity = context.ui.activity(&assignment.label(role.as_str()));
    let mut progress = Progress { activity, keep_in: role.edits().then_some((&context.store, id.as_str())) };
    let run = agent::run::<A>(&context.config, &task, &mut progress);
    drop(progress);

    let was_served = !matches!(run.ending, Err(Stop::Outside(_)));
    assignment.spent += run.spend;
    assignment.change(|state| {
        state.add_spend(&id, role, run.spend)?;
        if was_served {
            state.ledger_mut().set_pause(None)?;
        }
        if role.edits() {
            state.edit(&id, |_, record| record.effort.conversation = run.conversation)?;
        }
        Ok(())
    })?;
    Ok(run.ending)
}

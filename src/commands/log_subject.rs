//! What the id that is given to `log` names: a story, or a review.

use crate::context::Context;
use crate::error::{Error, ErrorKind, Result};

/// The story's id, or the name under which a review's transcript is kept.
pub fn transcript_name(context: &Context, id: &str) -> Result<String> {
    let names = [id.to_owned(), format!("{}{id}", context.repo_name())];
    let has_transcript = |name: &String| context.transcript_file(name).size() > 0;
    if let Some(name) = names.into_iter().find(has_transcript) {
        return Ok(name);
    }
    match require_story(context, id) {
        Err(_) if id.contains('#') => {
            let message = format!("this clone has no transcript of a review of {id}");
            Err(Error::new(ErrorKind::Input, message)
                .hint("`crewbit log --follow` shows each review once it begins"))
        }
        known => known.map(|()| id.to_owned()),
    }
}

/// Refuses an unknown id, since an empty log would hide the typing mistake.
pub fn require_story(context: &Context, id: &str) -> Result<()> {
    let state = context.store.read()?;
    let archived = state.archive()?.stories();
    if !archived.iter().any(|story| story.id == id) {
        state.position(id)?;
    }
    Ok(())
}

//! An agent program's own files, as it finds them in the sandbox.
//!
//! It gets its login, and the user's settings to read. It may not write those, since a hook planted
//! there would run unconfined the next time that the user starts the program. Nor does it see the
//! user's other conversations: its own are kept with the story.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use sha2::{Digest, Sha256};

use super::Task;
use crate::error::{IoContext, Result};
use crate::file;
use crate::sandbox::{Grant, place, places};

/// A conversation that nobody resumed for this long is deleted.
const KEPT_FOR: Duration = Duration::from_secs(30 * 24 * 3600);

/// Lists of paths, written as the sandbox's are.
pub struct Home {
    /// Where it keeps conversations.
    pub folder: &'static str,
    /// Writable, so that it can renew a token.
    pub login: &'static str,
    pub settings: &'static str,
    /// Files that it insists on writing. It gets a throwaway copy.
    pub copied: &'static str,
}

impl Home {
    /// `store` is where an editing agent's conversations go. A judge's are thrown away.
    pub fn grants(&self, store: Option<PathBuf>) -> Result<Vec<Grant>> {
        let Some(folder) = place(self.folder) else { return Ok(Vec::new()) };
        if let Some(store) = &store {
            // An earlier run must not leave settings of its own, or links, in the place of the user's.
            for path in [self.login, self.settings, self.copied].into_iter().flat_map(places) {
                path.strip_prefix(&folder).map_or(Ok(()), |name| file::remove(&store.join(name)))?;
            }
        }
        let mut grants = vec![match store {
            Some(with) => Grant::Swap { path: folder, with },
            None => Grant::Scrap(folder),
        }];
        grants.extend(places(self.login).map(Grant::Write));
        grants.extend(places(self.settings).map(Grant::Read));
        grants.extend(places(self.copied).map(Grant::Copy));
        Ok(grants)
    }
}

/// The folder for this story's conversation with `backend`. Unless `resuming`, it is emptied.
pub fn store(task: &Task, backend: &str, resuming: bool) -> Result<PathBuf> {
    let all = task.sandbox.site().state_dir.join("conversations");
    let store = all.join(format!("{backend}-{:.16x}", Sha256::digest(task.story)));
    if !resuming {
        file::remove(&store)?;
        for entry in fs::read_dir(&all).into_iter().flatten().flatten() {
            let age = entry.metadata().and_then(|metadata| metadata.modified()).map(|at| at.elapsed());
            if matches!(age, Ok(Ok(age)) if age > KEPT_FOR) {
                file::remove(&entry.path())?;
            }
        }
    }
    let mut private = fs::DirBuilder::new();
    std::os::unix::fs::DirBuilderExt::mode(&mut private, 0o700)
        .recursive(true)
        .create(&store)
        .cannot("create", &store)?;
    Ok(store)
}

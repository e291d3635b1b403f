//! A step claims its story, so that no other process takes one on it. A claim dies with its process.

use std::collections::HashMap;
use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::now;
use crate::error::{IoContext, Result};
use crate::lock::Lock;
use crate::story::file_key;

pub struct Claims {
    dir: PathBuf,
}

/// Held until dropped.
pub struct Claim {
    path: PathBuf,
    _lock: Lock,
}

#[derive(Deserialize, Serialize)]
pub struct Holder {
    story: String,
    pub pid: u32,
    pub since: Timestamp,
}

impl Claims {
    pub(super) fn new(dir: PathBuf) -> Self {
        Self { dir }
    }

    /// `None` if another process has the story.
    pub fn take(&self, id: &str) -> Result<Option<Claim>> {
        let path = self.dir.join(file_key(id));
        // A process that only looks at the claims holds each lock for an instant.
        for _ in 0..10 {
            if let Some(lock) = Lock::try_take(&path)? {
                let holder = Holder { story: id.to_owned(), pid: std::process::id(), since: now() };
                fs::write(&path, serde_json::json!(holder).to_string()).cannot("write", &path)?;
                return Ok(Some(Claim { path, _lock: lock }));
            }
            if Lock::is_taken(&path) {
                break;
            }
            std::thread::sleep(Duration::from_millis(5));
        }
        Ok(None)
    }

    /// Who has which story right now.
    pub fn live(&self) -> HashMap<String, Holder> {
        let paths = fs::read_dir(&self.dir).into_iter().flatten().flatten().map(|entry| entry.path());
        paths
            .filter(|path| Lock::is_taken(path))
            .filter_map(|path| serde_json::from_slice::<Holder>(&fs::read(path).ok()?).ok())
            .map(|holder| (holder.story.clone(), holder))
            .collect()
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

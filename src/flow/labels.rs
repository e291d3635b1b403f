//! `labels`: give the repository the labels that crewbit uses. Other labels are left alone.

use serde::Serialize;

use super::Context;
use crate::config::Config;
use crate::error::{Error, Kind, Result};
use crate::forge::github::Label;

#[derive(Default, Serialize)]
pub struct Synced {
    pub created: Vec<String>,
    pub updated: Vec<String>,
    pub unchanged: Vec<String>,
}

/// A label that crewbit uses.
struct Wanted {
    label: Label,
    /// Whether it is crewbit's own. One that people may have made keeps its looks.
    is_own: bool,
}

fn wanted(config: &Config) -> Vec<Wanted> {
    let on_pulls = |name: &String| Wanted {
        label: Label {
            name: name.clone(),
            color: "5319e7".to_owned(),
            description: "Worked on by crewbit".to_owned(),
        },
        is_own: name == "crewbit",
    };
    config.forge.labels.iter().map(on_pulls).collect()
}

pub fn sync(context: &Context) -> Result<Synced> {
    let github = context.forge.github().ok_or_else(|| {
        Error::new(Kind::Config, "the local forge has no labels")
            .hint("`crewbit doctor` shows which forge is in use")
    })?;
    let (repo, writes) = (&github.place.repo, !context.ui.dry_run);
    let (mut present, mut synced) = (github.labels(repo)?, Synced::default());
    for Wanted { label, is_own } in wanted(&context.config) {
        let found = present.iter().find(|other| other.name.to_lowercase() == label.name.to_lowercase());
        let differs = |found: &Label| {
            !found.color.eq_ignore_ascii_case(&label.color) || found.description != label.description
        };
        let list = match found {
            None => {
                writes.then(|| github.create_label(repo, &label)).transpose().map(|_| &mut synced.created)?
            }
            Some(found) if is_own && differs(found) => {
                writes.then(|| github.update_label(repo, &label)).transpose().map(|_| &mut synced.updated)?
            }
            Some(_) => &mut synced.unchanged,
        };
        list.push(label.name.clone());
        present.insert(0, label);
    }
    Ok(synced)
}

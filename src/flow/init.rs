//! `init`: write a config and an empty PRD. What exists is left as it is.

use serde::Serialize;
use toml_edit::{Array, DocumentMut, table, value};

use super::Context;
use crate::config::REPO_FILE;
use crate::error::Result;
use crate::file::{self, Durability};
use crate::store::Event;

/// What the wizard asks.
pub struct Choices {
    pub checks: Vec<String>,
    pub backend: String,
    /// For the `command` backend.
    pub command: Vec<String>,
}

#[derive(Default, Serialize)]
pub struct Initialised {
    pub created: Vec<String>,
    pub kept: Vec<String>,
}

impl Choices {
    pub fn defaults(context: &Context) -> Self {
        Self {
            checks: context.config.checks.clone().unwrap_or_else(|| context.detected_checks()),
            backend: context.config.agent.backend.as_str().to_owned(),
            command: context.config.agent.command.clone(),
        }
    }

    fn to_toml(&self) -> String {
        let mut config = DocumentMut::new();
        let mut lead =
            "# Settings for crewbit. Commit this file.\n\n# Commands that every change must pass.\n"
                .to_owned();
        if self.checks.is_empty() {
            lead.push_str("# checks = [\"make test\"]\n");
        } else {
            config["checks"] = value(Array::from_iter(&self.checks));
        }
        config["agent"] = table();
        config["agent"]["backend"] = value(&self.backend);
        if !self.command.is_empty() {
            config["agent"]["command"] = value(Array::from_iter(&self.command));
        }
        format!("{lead}{config}")
    }
}

/// `choose` is called only when there is no config yet.
pub fn init(context: &Context, choose: impl FnOnce(Choices) -> Result<Choices>) -> Result<Initialised> {
    let mut done = Initialised::default();
    let config = context.repo.root().join(REPO_FILE);
    if config.exists() {
        done.kept.push(REPO_FILE.to_owned());
    } else {
        let text = choose(Choices::defaults(context))?.to_toml();
        if !context.ui.dry_run {
            file::replace(&config, text.as_bytes(), Durability::Synced)?;
        }
        done.created.push(REPO_FILE.to_owned());
    }
    let prd = context.store.label(&context.store.paths.prd).display().to_string();
    if context.store.paths.prd.exists() {
        context.store.read()?;
        done.kept.push(prd);
    } else {
        context.store.change(|state| {
            state.prd_mut();
            state.tell(Event::general("start", format!("created {prd}")));
            Ok(())
        })?;
        done.created.push(prd);
    }
    Ok(done)
}

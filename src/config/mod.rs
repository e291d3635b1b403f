//! Settings. The doc comments on the fields become `schemas/config.schema.json`.

mod agent;
mod budget;
mod duration;
mod forge;
mod load;
mod role;
mod sandbox;
mod state;
mod work;

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use self::agent::*;
pub use self::budget::{Budget, Cap};
pub use self::duration::Duration;
pub use self::forge::*;
pub use self::load::{REPO_FILE, load, same_word, schema, state_home, user_file};
pub use self::role::Role;
pub use self::sandbox::Walls;
pub use self::state::State;
pub use self::work::*;

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Commands that every change must pass. Absent: detected from the project.
    pub checks: Option<Vec<String>>,
    /// The PRD, relative to the repository's root. Absent: the first one found in the usual places.
    pub prd: Option<PathBuf>,
    /// The key of the stories, in a PRD that has two lists that could be them.
    pub prd_list: Option<String>,
    pub bot: Bot,
    pub agent: Agent,
    /// More agents, by name.
    pub agents: BTreeMap<String, Agent>,
    pub roles: Roles,
    pub sandbox: Walls,
    pub budget: Budget,
    pub work: Work,
    pub review: Review,
    pub merge: Merge,
    pub forge: Forge,
    pub trust: Trust,
    pub remind: Remind,
    pub state: State,
}

//! Which program writes the code.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Duration;

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Agent {
    pub backend: Backend,
    /// The program to start. Absent: the backend's usual name.
    pub bin: Option<String>,
    /// The program and its arguments, for the `command` backend.
    pub command: Vec<String>,
    pub model: Option<String>,
    /// How long one run may take.
    pub timeout: Duration,
    /// Environment variables to pass on, beyond the allowlist.
    pub pass_env: Vec<String>,
}

impl Default for Agent {
    fn default() -> Self {
        Self {
            backend: Backend::Claude,
            bin: None,
            command: Vec::new(),
            model: None,
            timeout: Duration::minutes(30),
            pass_env: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Backend {
    Claude,
    Command,
}

//! Where changes are reviewed, and when they land.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Forge {
    pub kind: ForgeKind,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ForgeKind {
    /// GitHub when origin is on GitHub, else local.
    #[default]
    Auto,
    Local,
    Github,
}

#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Merge {
    /// Absent: `approved`, or `green` on an integration branch.
    pub when: Option<MergeWhen>,
    /// Whether the forge runs checks. If not, the receipt stands for green.
    pub ci: bool,
}

impl Default for Merge {
    fn default() -> Self {
        Self { when: None, ci: true }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum MergeWhen {
    /// A trusted person approved this head, no later feedback is open, and checks are green.
    Approved,
    /// Checks are green.
    Green,
    /// People do the merging.
    Never,
}

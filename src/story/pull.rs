//! What a forge knows about a story's review, in words that every forge shares.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Oid;

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Pull {
    pub state: PullState,
    pub head: Oid,
    pub ci: Ci,
    pub fit: Fit,
    /// What trusted people said on the forge, oldest first.
    pub feedback: Vec<Feedback>,
    /// What trusted people approved on the forge.
    pub approvals: Vec<Approval>,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum PullState {
    Open,
    /// With the commit that brought it into the base, where known.
    Merged(Option<Oid>),
    /// Closed unmerged, and how.
    Closed(String),
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Ci {
    /// No check has reported on this head.
    Absent,
    Pending,
    Green,
    /// With the names of the checks that failed.
    Failed(Vec<String>),
}

/// How the head sits with its base.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Fit {
    Unknown,
    Clean,
    /// The forge merges only what contains the base's tip, and this does not.
    Behind,
    Conflict,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Feedback {
    /// Unique within the story, and stable.
    pub id: String,
    pub author: String,
    pub body: String,
    /// What it refers to, such as the question that it answers.
    pub context: Option<String>,
    pub at: Timestamp,
}

#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
pub struct Approval {
    pub head: Oid,
    pub by: String,
    pub at: Timestamp,
}

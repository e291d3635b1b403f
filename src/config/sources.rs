//! Where stories come from, and whether they are planned first.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::Duration;

/// Where `crewbit prd sync`, `next` and `run` get stories from.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Source {
    pub kind: SourceKind,
    /// For `issues` and `failing-prs`: take those that have any of these labels.
    #[serde(default)]
    pub labels: Vec<String>,
    /// For `issues`: take those that are assigned to crewbit's account. Absent: only if there are no `labels`.
    pub assigned: Option<bool>,
    /// For `issues`: how they are planned. Absent: `none`.
    pub plan: Option<PlanMode>,
    /// For `chore`: one that crewbit ships, or the NAME of `.crewbit/skills/chores/NAME.md`.
    pub name: Option<String>,
    /// For `chore`: the time between two looks. Absent: a day.
    pub every: Option<Duration>,
    /// For `chore`: what a look must find for it to run. Absent: `changed`.
    pub when: Option<ChoreWhen>,
    /// For `chore`: a command, confined as checks are, that prints what there is to do, or nothing.
    pub probe: Option<String>,
    /// For the chore `refresh-rules`: the addresses of the documents that the rules follow.
    #[serde(default)]
    #[schemars(extend("x-repository" = false))]
    pub upstream: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SourceKind {
    Issues,
    FailingPrs,
    Chore,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum PlanMode {
    /// Implement at once.
    #[default]
    None,
    /// The agent asks, plans or goes ahead, as the story needs.
    Auto,
    /// A plan, which a person approves.
    Once,
    /// A short plan and then a thorough one, each approved.
    Twice,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum ChoreWhen {
    /// What the chore looks at has changed since it last ran.
    Changed,
    Always,
}

impl Source {
    pub fn takes_assigned(&self) -> bool {
        self.assigned.unwrap_or(self.labels.is_empty())
    }

    pub fn interval(&self) -> std::time::Duration {
        self.every.unwrap_or(Duration::minutes(24 * 60)).0
    }

    fn fault(&self) -> Option<&'static str> {
        let is_plain = |name: &str| {
            !name.is_empty() && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-')
        };
        let is_scheduled = self.name.is_some() || self.every.is_some() || self.when.is_some();
        match self.kind {
            _ if self.kind != SourceKind::Chore && (is_scheduled || self.probe.is_some()) => {
                Some("`name`, `every`, `when` and `probe` are for a source of the kind `chore`")
            }
            _ if !self.upstream.is_empty() && self.name.as_deref() != Some("refresh-rules") => {
                Some("`upstream` is for the chore `refresh-rules`")
            }
            SourceKind::FailingPrs if self.assigned.is_some() || self.plan.is_some() => {
                Some("a source of the kind `failing-prs` has no `assigned` and no `plan`")
            }
            SourceKind::Issues if self.labels.is_empty() && !self.takes_assigned() => {
                Some("a source with no `labels` and `assigned = false` would take no issue")
            }
            SourceKind::Chore
                if !self.labels.is_empty() || self.assigned.is_some() || self.plan.is_some() =>
            {
                Some("`labels`, `assigned` and `plan` are for a source of the kind `issues`")
            }
            SourceKind::Chore if !self.name.as_deref().is_some_and(is_plain) => {
                Some("a chore needs a `name` of lower-case letters, digits and hyphens")
            }
            SourceKind::Chore if self.when == Some(ChoreWhen::Always) && self.interval().as_secs() < 60 => {
                Some("a chore that always runs needs an `every` of a minute or more")
            }
            _ => None,
        }
    }
}

/// Refuses a key that its source would ignore.
pub(super) fn checked<'de, D: Deserializer<'de>>(from: D) -> Result<Vec<Source>, D::Error> {
    let sources = Vec::<Source>::deserialize(from)?;
    for (index, source) in sources.iter().enumerate() {
        let is_repeat =
            source.name.is_some() && sources[..index].iter().any(|other| other.name == source.name);
        if let Some(fault) = source.fault().or(is_repeat.then_some("an earlier chore has this `name`")) {
            return Err(de::Error::custom(format!("source {}: {fault}", index + 1)));
        }
    }
    Ok(sources)
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Planning {
    /// How the stories that people write in the PRD are planned.
    pub stories: PlanMode,
    /// How often the agent of `roles.review` may critique a plan before a person is shown it.
    pub critiques: u32,
}

/// The labels on the issues of a source.
#[derive(Clone, Debug, Deserialize, Serialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct IssueLabels {
    /// A plan is to be written.
    pub needs_refinement: String,
    /// The plan is to be critiqued.
    pub needs_plan_review: String,
    /// It waits for a person.
    pub ready: String,
    /// The plan is approved. A trusted person approves it by adding this.
    pub refined: String,
    /// Its pull request is open.
    pub in_review: String,
    /// People add this to have an issue go first.
    pub priority: String,
}

impl Default for IssueLabels {
    fn default() -> Self {
        Self {
            needs_refinement: "Needs Refinement".to_owned(),
            needs_plan_review: "Needs Plan Review".to_owned(),
            ready: "Ready".to_owned(),
            refined: "Refined".to_owned(),
            in_review: "In Review".to_owned(),
            priority: "Priority".to_owned(),
        }
    }
}

impl IssueLabels {
    /// Those that crewbit puts on and takes off.
    pub fn states(&self) -> [&String; 5] {
        [&self.needs_refinement, &self.needs_plan_review, &self.ready, &self.refined, &self.in_review]
    }
}

impl super::Config {
    pub fn sources_of(&self, kind: SourceKind) -> impl Iterator<Item = &Source> {
        self.sources.iter().filter(move |source| source.kind == kind)
    }
}

//! What agents answer. The doc comments reach the model, as part of the answer's schema.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::story::Judgement;

/// Your report on the work. The files that you edited are the work itself.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Report {
    pub outcome: Outcome,
    /// For `done`, what you changed and why, in a few sentences for the reviewer. Otherwise your
    /// question, or your reason.
    pub summary: String,
    /// Lasting facts about this code base that would save the next agent time. Usually none to two.
    pub learnings: Vec<String>,
    /// Only for `wrong`: the story's whole list of acceptance criteria, as you think it should read.
    pub criteria: Vec<String>,
    /// One for each numbered comment that you were shown.
    pub replies: Vec<Reply>,
}

/// `done`: the files are ready to be checked. `question`: you cannot go on without a person's answer.
/// `wrong`: the story asks for something mistaken. `satisfied`: the code does all of it already.
#[derive(Clone, Copy, Default, PartialEq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    #[default]
    Done,
    Question,
    Wrong,
    Satisfied,
}

#[derive(Deserialize, JsonSchema)]
pub struct Reply {
    /// The comment's number.
    pub comment: usize,
    /// What you did about it, or your answer to it.
    pub body: String,
}

/// Your verdicts on the change.
#[derive(Deserialize, JsonSchema)]
pub struct Findings {
    /// Exactly one for each numbered criterion.
    pub verdicts: Vec<Finding>,
}

#[derive(Deserialize, JsonSchema)]
pub struct Finding {
    /// The criterion's number, counting from 1.
    pub criterion: usize,
    pub verdict: Judgement,
    /// The evidence, in a sentence or two. For `not_met`, what is missing.
    #[serde(default)]
    pub reason: String,
}

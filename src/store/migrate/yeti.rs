//! yeti: `config.json`.

use super::keys::Keys;
use super::{Conversion, SECRET};

const BACKENDS: [&str; 3] = ["claude", "codex", "copilot"];
/// The jobs that are steps of a story here.
const STEPS: [&str; 5] = ["issue-worker", "plan-reviewer", "review-addresser", "ci-fixer", "auto-merger"];
const CHORES: [(&[&str], &str); 4] = [
    (&["doc-maintainer"], "docs"),
    (&["improvement-identifier"], "improvements"),
    (&["triage-yeti-errors"], "errors"),
    (&["repo-standards", "issue-auditor"], "labels"),
];

pub fn recognises(keys: &Keys) -> bool {
    let own =
        ["githubOwners", "selfRepo", "enabledJobs", "allowedRepos", "jobAi", "defaultAutonomy", "intervals"];
    own.iter().any(|key| keys.has(key))
}

pub fn convert(mut keys: Keys, repo: Option<&str>) -> Conversion {
    let mut conversion = Conversion { tool: "yeti", ..Conversion::default() };
    let chosen = keys.text("jobAi.issue-worker.backend").map(|name| name.to_lowercase());
    let backend = chosen.as_deref().unwrap_or(BACKENDS[0]);
    conversion.set("jobAi.issue-worker.backend", "agent.backend", backend);
    conversion.rename(&mut keys, &[("jobAi.issue-worker.model", "agent.model")]);
    let timeout = format!("{backend}TimeoutMs");
    if let Some(millis) = keys.parsed::<u64>(&timeout) {
        conversion.set(&timeout, "agent.timeout", format!("{}s", (millis / 1000).max(60)));
    }

    // Only the top tier merges, and only with a person's approval.
    let own = repo.map(|repo| format!("autonomy.{repo}")).filter(|key| keys.has(key));
    let from = own.as_deref().unwrap_or("defaultAutonomy");
    let jobs = keys.list("enabledJobs");
    let merges = jobs.as_ref().is_none_or(|jobs| jobs.iter().any(|job| job == "auto-merger"));
    match keys.text(from).map(|tier| tier.to_lowercase()).as_deref() {
        Some("automerge") if merges => {
            conversion.set(from, "merge.when", "approved");
            conversion.set(from, "merge.lgtm", true);
            conversion.set(from, "merge.method", "squash");
        }
        Some("automerge" | "pr") | None => conversion.set(from, "merge.when", "never"),
        Some(_) => {
            conversion.set(from, "merge.when", "never");
            conversion
                .leave(from, "crewbit has no tier that opens no pull requests; it acts only when it is run");
        }
    }
    if let Some(jobs) = &jobs {
        carry_jobs(jobs, &mut keys, &mut conversion);
    }
    let timeouts = BACKENDS.map(|backend| format!("{backend}TimeoutMs"));
    conversion.leave_rest(
        keys,
        &[
            (
                &["githubOwners", "selfRepo", "allowedRepos", "includeForks", "autonomy", "defaultAutonomy"],
                "crewbit is set up in each repository; run this command there",
            ),
            (
                &["intervals", "schedules", "queueScanIntervalMs", "pausedJobs"],
                "start `crewbit run` from cron or a timer",
            ),
            (&["jobAi"], "the issue worker's agent does all the editing; `[roles]` can name others"),
            (&timeouts.each_ref().map(String::as_str), "it is not a time for the agent in use"),
            (&["skippedItems", "prioritizedItems"], "use `crewbit prd skip` and each story's priority"),
            (
                &["githubAppId", "githubAppInstallationId", "githubAppPrivateKeyPath"],
                "it belongs to this machine; put it under [forge.app] in ~/.config/crewbit/config.toml",
            ),
            (&["authToken", "webhookSecret", "githubAppClientSecret", "discordBotToken"], SECRET),
        ],
    );
    conversion
}

fn carry_jobs(jobs: &[String], keys: &mut Keys, conversion: &mut Conversion) {
    let runs = |name: &str| jobs.iter().any(|job| job == name);
    let mut sources = Vec::new();
    if runs("issue-worker") && runs("issue-refiner") {
        sources.push(toml::toml! { kind = "issues" labels = ["Needs Refinement"] plan = "once" });
    }
    if runs("issue-worker") {
        sources.push(toml::toml! { kind = "issues" labels = ["Refined"] });
    }
    for (_, name) in CHORES.into_iter().filter(|(jobs, _)| jobs.iter().any(|job| runs(job))) {
        sources.push(toml::toml! { kind = "chore" name = name });
    }
    if !sources.is_empty() {
        conversion.set("enabledJobs", "sources", sources);
    }
    if runs("plan-reviewer") {
        let loops = keys.parsed("reviewLoop").unwrap_or(false);
        let rounds = if loops { keys.parsed::<u32>("maxPlanRounds").unwrap_or(3) } else { 1 };
        conversion.set("enabledJobs", "plan.critiques", rounds);
    }
    let is_covered = |job: &str| {
        STEPS.contains(&job)
            || CHORES.iter().any(|(jobs, _)| jobs.contains(&job))
            || (job == "issue-refiner" && runs("issue-worker"))
    };
    for job in jobs.iter().filter(|job| !is_covered(job)) {
        conversion.leave(&format!("enabledJobs.{job}"), "crewbit has no such job");
    }
}

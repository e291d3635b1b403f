//! brave-dev-bot: `config.json`, `data/` and the trust lists.

use std::path::Path;

use super::Conversion;
use super::keys::{Keys, text_of};
use crate::error::Result;

const REVIEWERS: &str = "scripts/trusted-reviewers.txt";
const MEMBERS: &str = ".ignore/org-members.txt";

pub fn recognises(keys: &Keys) -> bool {
    ["project.prRepository", "project.org", "bot.username"].iter().any(|key| keys.has(key))
}

pub fn convert(mut keys: Keys, file: &Path) -> Result<Conversion> {
    let prd = Some(file.with_file_name("data/prd.json")).filter(|prd| prd.exists());
    let mut conversion = Conversion { tool: "brave-dev-bot", prd, ..Conversion::default() };
    conversion.rename(
        &mut keys,
        &[
            ("project.prRepository", "forge.repo"),
            ("project.issueRepository", "forge.issue_repo"),
            ("project.org", "trust.org"),
            ("project.botOwnerGithubHandle", "remind.owner"),
            ("bot.username", "bot.name"),
            ("bot.email", "bot.email"),
        ],
    );

    if let Some(labels) = keys.list("labels.prLabels") {
        conversion.set("labels.prLabels", "forge.labels", labels);
    }

    let agent = keys.text("bot.agent").map_or("claude".to_owned(), |agent| agent.to_lowercase());
    if let "claude" | "codex" = agent.as_str() {
        conversion.set("bot.agent", "agent.backend", agent.as_str());
        let (model, bin) = (format!("bot.{agent}Model"), format!("bot.{agent}Bin"));
        conversion.rename(&mut keys, &[(&model, "agent.model"), (&bin, "agent.bin")]);
    } else {
        conversion.leave(
            "bot.agent",
            "no backend is built in for it; `agent.backend = \"command\"` runs any program",
        );
    }

    // The members are a cache of what GitHub says, and some keep their membership private.
    let has_org = conversion.value("trust.org").is_some();
    let lists: &[&str] = if has_org { &[REVIEWERS] } else { &[REVIEWERS, MEMBERS] };
    let mut users = Vec::new();
    for list in lists {
        let text = text_of(&file.with_file_name(list))?;
        users.extend(text.lines().filter_map(|line| line.split('#').next()).map(str::to_owned));
    }
    conversion.trust(&lists.join(", "), &users);
    if has_org {
        let reason =
            "members are looked up through `trust.org`; add to `trust.users` any that the bot cannot see";
        conversion.leave_files(file, &[(MEMBERS, reason)]);
    }

    conversion.leave_rest(
        keys,
        &[
            (
                &["project.name", "project.targetRepoPath", "project.botRepoBranch"],
                "crewbit runs inside the repository",
            ),
            (
                &["project.defaultBranch"],
                "it is read from the repository; `baseBranch` in the PRD names another",
            ),
            (
                &[
                    "bot.claudeModel",
                    "bot.claudeBin",
                    "bot.codexModel",
                    "bot.codexBin",
                    "bot.cursorModel",
                    "bot.cursorBin",
                ],
                "it is for an agent that is not in use",
            ),
            (
                &["labels.issueLabels", "labels.disabledTestLabel"],
                "crewbit does not take stories from issues",
            ),
            (&["bestPractices"], "point the agent to these files in CLAUDE.md or AGENTS.md"),
            (&["schedules"], "crewbit fetches the base branch itself"),
        ],
    );
    conversion.leave_files(
        file,
        &[
            (".envrc", "it may hold secrets, which stay out of the repository"),
            (".ignore/review-prs-cache.json", "a cache"),
            ("data/progress.archived.txt", "earlier runs stay where they are"),
        ],
    );
    Ok(conversion)
}

//! git against GitHub, logged in as the user set it up or else with crewbit's token.

use super::Github;
use crate::error::Result;
use crate::git::{Login, Remote};
use crate::story::{Oid, RepoName};

/// What git says when it could not log in, or not as someone who may.
const TURNED_AWAY: [&str; 6] = [
    "could not read Username",
    "could not read Password",
    "Authentication failed",
    "error: 401",
    "error: 403",
    "not found",
];

impl Github {
    /// Brings in a full ref of `repo`, such as `refs/pull/7/head`. `None` if there is no such ref.
    pub fn fetch(&self, repo: &RepoName, name: &str) -> Result<Option<Oid>> {
        self.with_git(repo, |remote| self.repo.fetch(remote, name))
    }

    /// Whether a push logs in with crewbit's token, rather than as the user set it up.
    pub(super) fn git_uses_the_token(&self) -> bool {
        self.place
            .token_site(&self.place.remote(&self.place.fork).1)
            .is_some_and(|site| !self.leaves_it_to_the_user(&site))
    }

    fn leaves_it_to_the_user(&self, site: &str) -> bool {
        self.config.app.is_none() && self.repo.has_credential_helper(site)
    }

    pub(super) fn with_git<T>(&self, repo: &RepoName, run: impl Fn(&Remote) -> Result<T>) -> Result<T> {
        let (address, url) = self.place.remote(repo);
        let as_the_user = Remote { address, login: None };
        let Some(site) = self.place.token_site(&url) else { return run(&as_the_user) };
        let is_turned_away = |message: &str| TURNED_AWAY.iter().any(|words| message.contains(words));
        // A helper may be configured and still know nothing of this site, as on every Mac.
        if self.leaves_it_to_the_user(&site) {
            match run(&as_the_user) {
                Err(error) if is_turned_away(&error.message) => {}
                outcome => return outcome,
            }
        }
        match self.client.token() {
            Ok(password) => run(&Remote { login: Some(Login { site, password }), ..as_the_user }),
            // A public repository can be read without one.
            Err(no_token) => run(&as_the_user)
                .map_err(|error| if is_turned_away(&error.message) { no_token } else { error }),
        }
    }
}

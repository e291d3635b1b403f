//! Fetching from and pushing to another repository.

use std::env;
use std::path::Path;
use std::time::Duration;

use secrecy::{ExposeSecret, SecretString};

use super::Repo;
use super::command::Git;
use crate::error::{Error, Kind, Result};
use crate::lock::Lock;
use crate::process::{Captured, Program};
use crate::story::{Oid, file_key};

const PATIENCE: Duration = Duration::from_secs(30 * 60);
/// The password reaches git through the environment, so that no command line or file holds it.
const HELPER: &str = r#"!f() { test "$1" != get || printf 'username=x-access-token\npassword=%s\n' "$CREWBIT_GIT_PASSWORD"; }; f"#;

/// Another repository, and how to log in to it.
#[derive(Clone)]
pub struct Remote {
    /// The name of a configured remote, or a URL.
    pub address: String,
    /// Takes the place of the user's credential helpers, which would also be told to store it.
    pub login: Option<Login>,
}

#[derive(Clone)]
pub struct Login {
    /// The scheme and host to which alone the password is given.
    pub site: String,
    pub password: SecretString,
}

impl Login {
    /// Settings on top of those that git's environment holds already.
    pub(super) fn env(&self) -> Vec<(String, String)> {
        let first: usize =
            env::var("GIT_CONFIG_COUNT").ok().and_then(|count| count.parse().ok()).unwrap_or(0);
        let settings =
            [("credential.helper".to_owned(), ""), (format!("credential.{}.helper", self.site), HELPER)];
        let mut env = vec![
            ("CREWBIT_GIT_PASSWORD".to_owned(), self.password.expose_secret().to_owned()),
            ("GIT_CONFIG_COUNT".to_owned(), (first + settings.len()).to_string()),
        ];
        for (n, (key, value)) in (first..).zip(settings) {
            env.extend([
                (format!("GIT_CONFIG_KEY_{n}"), key),
                (format!("GIT_CONFIG_VALUE_{n}"), value.to_owned()),
            ]);
        }
        env
    }

    /// Whether a credential helper of the user's can log in to `url`. One may be configured and know
    /// nothing of it, as on every Mac.
    pub fn is_with_a_helper(checkout: &Path, url: &str) -> bool {
        let fill = Program::new("git")
            .dir(checkout)
            .args(["-c", "credential.interactive=false", "credential", "fill"])
            .envs([("GIT_TERMINAL_PROMPT", "0"), ("GIT_ASKPASS", "")])
            .stdin(format!("url={url}\n\n"));
        fill.timeout(Duration::from_secs(30)).capture().is_ok_and(|filled| filled.code == Some(0))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pushed {
    Done,
    /// The branch is not where it was thought to be, and was left alone.
    Overtaken,
}

impl Repo {
    /// The configured remotes, each with its URL.
    pub fn remotes(&self) -> Vec<(String, String)> {
        let names = self.gix.remote_names().into_iter().map(|name| name.to_string());
        names.filter_map(|name| Some((name.clone(), self.setting(&format!("remote.{name}.url"))?))).collect()
    }

    /// The branch that `remote` had as its default when it was last fetched.
    pub fn default_branch_of(&self, remote: &str) -> Option<String> {
        let prefix = format!("refs/remotes/{remote}/");
        let find = |name: &str| self.gix.try_find_reference(&format!("{prefix}{name}")).ok().flatten();
        let head = find("HEAD").and_then(|head| Some(head.target().try_name()?.as_bstr().to_string()));
        head.and_then(|name| Some(name.strip_prefix(&prefix)?.to_owned()))
            .or_else(|| ["main", "master"].into_iter().find(|name| find(name).is_some()).map(str::to_owned))
    }

    /// Brings in what the full ref `name` points to, if the remote has it. The user's refs stay as they are.
    pub fn fetch(&self, remote: &Remote, name: &str) -> Result<Option<Oid>> {
        let key = file_key(&format!("{name} {}", remote.address));
        let kept_as = format!("refs/crewbit/fetched/{}", &key[..12]);
        let _turn = Lock::wait(&self.common_dir.join("crewbit/fetches").join(&key[..2]))?;
        self.outwait_lock(&kept_as)?;
        let options =
            ["--quiet", "--no-tags", "--no-write-fetch-head", "--no-recurse-submodules", "--no-auto-gc"];
        let fetched = self
            .remote_git(remote, "fetch")
            .args(options)
            .args(["--no-prune", "--refmap=", "--", &remote.address, &format!("+{name}:{kept_as}")])
            .accept(&[0, 1, 128])?;
        match fetched.code {
            Some(0) => self.resolve(&kept_as),
            _ if fetched.stderr.contains("couldn't find remote ref") => Ok(None),
            _ => Err(refusal("fetch", &fetched)),
        }
    }

    /// Moves the remote's `name` forward to `head`, and only from `expected` if that is given.
    pub fn push(&self, remote: &Remote, name: &str, head: &Oid, expected: Option<&Oid>) -> Result<Pushed> {
        // A lease would also let history be rewritten, so it is given only for a fast-forward.
        let lease = match expected {
            Some(expected) if self.contains(head, expected)? => {
                Some(format!("--force-with-lease={name}:{expected}"))
            }
            _ => None,
        };
        let pushed = self
            .remote_git(remote, "push")
            .args(["--porcelain", "--no-follow-tags", "--recurse-submodules=no"])
            .args(lease)
            .args(["--", &remote.address, &format!("{head}:{name}")])
            .accept(&[0, 1, 128])?;
        let said = String::from_utf8_lossy(&pushed.stdout);
        match pushed.code {
            Some(0) => Ok(Pushed::Done),
            _ if said.contains("\t[rejected]") => Ok(Pushed::Overtaken),
            // It moved between git's look and the update.
            _ if pushed.stderr.contains("but expected") || said.contains("incorrect old value") => {
                Ok(Pushed::Overtaken)
            }
            _ => Err(refusal("push", &pushed)),
        }
    }

    /// Logs in as a fetch would, or as a push, and transfers nothing.
    pub fn reach(&self, remote: &Remote, to_push: bool) -> Result<()> {
        let git = match to_push {
            true => self.remote_git(remote, "push").args(["--dry-run", "--no-verify"]),
            false => self.remote_git(remote, "ls-remote"),
        };
        let what = if to_push { "HEAD:refs/heads/crewbit-doctor" } else { "HEAD" };
        let reached = git.args(["--", &remote.address, what]).accept(&[0, 1, 128])?;
        if reached.code == Some(0) {
            Ok(())
        } else {
            Err(refusal(if to_push { "push" } else { "fetch" }, &reached))
        }
    }

    fn remote_git(&self, remote: &Remote, subcommand: &'static str) -> Git {
        // What git says is matched against, so it must say it in English.
        let program = Program::new("git")
            .dir(self.root())
            .envs([("GIT_TERMINAL_PROMPT", "0"), ("LANGUAGE", "en")])
            .args(["-c", "http.lowSpeedLimit=1", "-c", "http.lowSpeedTime=300"])
            .envs(remote.login.iter().flat_map(Login::env))
            .timeout(PATIENCE)
            .may_prompt();
        Git::new(program, subcommand)
    }
}

fn refusal(verb: &str, ended: &Captured) -> Error {
    let stdout = String::from_utf8_lossy(&ended.stdout);
    let rejections =
        stdout.lines().filter(|line| line.starts_with('!')).filter_map(|line| line.rsplit('\t').next());
    let said: Vec<&str> = ended.stderr.lines().map(str::trim).chain(rejections).collect();
    Error::new(Kind::Git, format!("`git {verb}` failed: {}", said.join(" ")))
        .hint("nothing is lost; `crewbit doctor` checks the access to the remote")
}

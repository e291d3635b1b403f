//! Which paths a CODEOWNERS file gives an owner.

use globset::{GlobBuilder, GlobMatcher};

/// The first of these that exists is the one that counts.
pub const PLACES: [&str; 3] = [".github/CODEOWNERS", "CODEOWNERS", "docs/CODEOWNERS"];

pub struct Owners(Vec<Line>);

struct Line {
    globs: Vec<GlobMatcher>,
    has_owner: bool,
}

impl Owners {
    pub fn parse(text: &str) -> Self {
        Self(text.trim_start_matches('\u{FEFF}').lines().filter_map(Line::parse).collect())
    }

    /// The last line that matches decides, and one that names no one clears the ownership.
    pub fn cover(&self, path: &str) -> bool {
        let last = self.0.iter().rfind(|line| line.globs.iter().any(|glob| glob.is_match(path)));
        last.is_some_and(|line| line.has_owner)
    }
}

impl Line {
    fn parse(line: &str) -> Option<Self> {
        let line = line.replace("\\ ", "\0");
        let mut words = line.split_whitespace().take_while(|word| !word.starts_with('#'));
        let pattern = words.next().filter(|pattern| !pattern.starts_with('!'))?.replace('\0', " ");
        let stem = pattern.trim_end_matches('/');
        let depth = if stem.contains('/') { "" } else { "**/" };
        // Only `*` and `?` are special.
        let escape = |c: char| if "[]{}".contains(c) { format!("\\{c}") } else { c.to_string() };
        let glob = format!("{depth}{}", stem.trim_start_matches('/').chars().map(escape).collect::<String>());
        let itself = (!pattern.ends_with('/')).then(|| glob.clone());
        let contents = (!pattern.ends_with("/*")).then(|| format!("{}/**", glob.trim_end_matches('/')));
        let compile = |glob: String| {
            Some(GlobBuilder::new(&glob).literal_separator(true).build().ok()?.compile_matcher())
        };
        let globs = itself.into_iter().chain(contents).map(compile).collect::<Option<_>>()?;
        Some(Self { globs, has_owner: words.next().is_some() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_read_as_github_reads_them() {
        let cases = [
            ("* @a", "x/y.rs", true),
            ("*.js @a # note", "x/y.js", true),
            ("*.js @a", "x/y.JS", false),
            ("docs/* @a", "docs/a.md", true),
            ("docs/* @a", "docs/deep/a.md", false),
            ("apps/ @a", "x/apps/y", true),
            ("/apps/ @a", "x/apps/y", false),
            ("/apps @a", "apps/y/z", true),
            ("**/logs @a", "x/logs/y", true),
            ("/apps/ @a\n/apps/free # no one", "apps/free/y", false),
            ("/pages/[id].js @a", "pages/[id].js", true),
            ("my\\ file @a", "my file", true),
            ("# * @a", "x", false),
        ];
        for (text, path, covered) in cases {
            assert_eq!(Owners::parse(text).cover(path), covered, "{text} on {path}");
        }
    }
}

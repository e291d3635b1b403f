//! Which of a file's stories are new, and what ids they get.

use std::collections::{HashMap, HashSet, VecDeque};
use std::path::Path;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::{ImportedFile, IncomingStory, PART_OF, tracker};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Story, StoryIdAllocator, fingerprint};
use crate::printable::line;
use crate::rules::lifecycle::backlog;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{IMPORT_MARK, StoryField, pattern};
use crate::store::prd::{Prd, PrdHeader};

/// How much of a file's description goes with each story if the PRD has its own, in characters.
const EXCERPT_LENGTH: usize = 500;

/// The ids that earlier releases took out of a heading before they made its mark.
static RELEASED_ID: LazyLock<Regex> = LazyLock::new(|| {
    let number = r"\d+(?:[.-]\d+)*[a-z]?";
    let id = format!(r"[A-Z][A-Z0-9]*?(?:-[A-Z]+)*[-_]?{number}");
    let forms = [
        format!(r"\[({id})\]:?\s"),
        format!(r"({id})(?::|[.)]\s|\s+[-–—:|]\s)"),
        format!(r"((?i:us|story|task)-{number})(?::|\s)"),
        format!(
            r"((?i:user story|story|task|feature) [#T]?(?:\d+[A-Z]\.)?{number})(?::|[.)]\s|\s+[-–—:|]\s)"
        ),
        r"((?i:story|task) \d+(?:\.\d+)+[a-z]?)\s".to_owned(),
    ];
    pattern(&format!(r"(?s)^(?:{})\s*(\S.*)", forms.join("|")))
});

/// What an import would add to the PRD, and what is there already.
pub struct ImportPlan {
    pub additions: Vec<PlannedStory>,
    /// The ids of the stories that are in the PRD or the archive already.
    pub known: Vec<String>,
    pub notes: Vec<String>,
    pub left_out: Vec<LeftOut>,
    /// The top-level keys to set in the PRD.
    header: Vec<(&'static str, String)>,
}

/// A story that an import will add, under its final id.
pub struct PlannedStory {
    pub story: Story,
    /// Its id in the file, if that was taken.
    pub was: Option<String>,
    unknown: Map<String, Value>,
}

impl ImportPlan {
    pub fn new(import: ImportedFile, from: &Path, prd: &Prd, archive: &Prd) -> Result<Self> {
        let ImportedFile {
            stories: incoming,
            header,
            notes,
            mut left_out,
            may_lack_tasks,
        } = import;
        let refusal = |cause: String| {
            Error::new(ErrorKind::Input, format!("{}: {cause}", from.display()))
                .hint("correct the file, then run the command again")
        };
        let mut seen = HashSet::new();
        if let Some(twice) = incoming
            .iter()
            .find(|new| new.has_own_id && !seen.insert(&new.story.id))
        {
            return Err(refusal(format!(
                "two stories have the id {}",
                line(&twice.story.id, 60)
            )));
        }

        let file = from.file_name().unwrap_or_default().to_string_lossy();
        let marks: Vec<String> = incoming.iter().map(|new| import_mark(&file, new)).collect();
        let old = || archive.stories().iter().chain(prd.stories());
        let known = recognise(&incoming, &file, prd, archive);
        let mut ids = StoryIdAllocator::new(old());
        let kept: Vec<_> = (incoming.iter().zip(&known))
            .map(|(new, known)| {
                known.clone().or_else(|| {
                    (new.has_own_id && ids.reserve(&new.story.id)).then(|| new.story.id.clone())
                })
            })
            .collect();
        let given: Vec<String> = kept
            .into_iter()
            .map(|id| id.unwrap_or_else(|| ids.next_free()))
            .collect();

        // A dependency is on a story of the file if there is one, else on one of ours.
        let ours = old().map(|story| (story.id.clone(), story.id.clone()));
        let theirs = incoming
            .iter()
            .zip(&given)
            .map(|(new, id)| (new.story.id.clone(), id.clone()));
        let renamed: HashMap<String, String> = ours.chain(theirs).collect();

        let is_on_branch =
            header.integration_branch.is_some() || prd.header().integration_branch.is_some();
        let mut additions = Vec::new();
        for (((new, id), mark), known) in incoming.into_iter().zip(given).zip(marks).zip(&known) {
            let IncomingStory {
                mut story,
                has_own_id,
                mut unknown,
                is_from_excerpt,
                states_dependencies,
                heading,
                ..
            } = new;
            if known.is_some() {
                continue;
            }
            for dependency in std::mem::take(&mut story.depends_on) {
                if let Some(id) = renamed.get(&dependency) {
                    story.depends_on.push(id.clone());
                    continue;
                }
                let title = line(&story.title, 60);
                let missing = line(&dependency, 60);
                let mut cause = format!(
                    "\"{title}\" depends on {missing}, which is in neither this file nor the PRD"
                );
                if story.status.is_open() && !is_from_excerpt && looks_like_an_id(&dependency) {
                    if !may_lack_tasks {
                        return Err(refusal(cause));
                    }
                    tracker::hold(
                        &mut story,
                        format!("it depends on {missing}, which its file lacks"),
                    );
                    cause.push_str(", and is on hold");
                }
                left_out.push(LeftOut::new(LeftOutKind::Dependency, &cause));
                if !looks_like_an_id(&dependency) {
                    let text = format!("{}\n\nDepends on: {dependency}", story.description);
                    story.description = text.trim_start().to_owned();
                }
            }
            // On a branch, a story that names no dependency would follow the one before it.
            let has_order = states_dependencies || (is_from_excerpt && heading.is_some());
            if is_on_branch && has_order && story.depends_on.is_empty() {
                unknown.insert(
                    StoryField::DependsOn.name().into(),
                    Value::Array(Vec::new()),
                );
            }
            story.checks.retain(|check| {
                !prd.header()
                    .checks
                    .iter()
                    .flatten()
                    .any(|shared| shared == check)
            });
            unknown.insert(IMPORT_MARK.to_owned(), mark.into());
            let was = Some(std::mem::replace(&mut story.id, id))
                .filter(|was| has_own_id && *was != story.id);
            additions.push(PlannedStory {
                story,
                was,
                unknown,
            });
        }
        if let Some(fault) = describe_cycle(&additions) {
            return Err(refusal(fault));
        }
        let mut plan = Self {
            additions,
            known: known.into_iter().flatten().collect(),
            notes,
            left_out,
            header: Vec::new(),
        };
        if !plan.additions.is_empty() {
            plan.bring_header(header, prd);
        }
        Ok(plan)
    }

    /// The file's description and branch become the PRD's, where that changes no story that is there.
    fn bring_header(&mut self, header: PrdHeader, prd: &Prd) {
        let ours = prd.header();
        match header.description {
            Some(text) if ours.description.is_none() && prd.takes_header() => {
                self.header.push(("description", text))
            }
            Some(text) if ours.description.as_ref() != Some(&text) => {
                if text.chars().count() > EXCERPT_LENGTH {
                    let rest = format!(
                        "the file's description after its first {EXCERPT_LENGTH} characters, which go with each story"
                    );
                    self.left_out.push(LeftOut::new(LeftOutKind::Text, &rest));
                }
                for new in &mut self.additions {
                    let below = new.unknown.remove(PART_OF).into_iter();
                    let below = below.flat_map(|it| match it {
                        Value::Array(items) => items,
                        one => vec![one],
                    });
                    let all = [line(&text, EXCERPT_LENGTH).into()]
                        .into_iter()
                        .chain(below);
                    new.unknown.insert(PART_OF.to_owned(), all.collect());
                }
            }
            _ => {}
        }
        let is_idle =
            prd.overlay.is_empty() && !prd.stories().iter().any(|story| story.status.is_open());
        let branches = [
            ("baseBranch", header.base_branch, &ours.base_branch),
            (
                "branchName",
                header.integration_branch,
                &ours.integration_branch,
            ),
        ];
        for (key, branch, current) in branches {
            let Some(branch) = branch.filter(|branch| Some(branch) != current.as_ref()) else {
                continue;
            };
            let name = line(&branch, 100);
            if is_idle && prd.takes_header() {
                self.notes
                    .push(format!("its branch, {name}, becomes the PRD's `{key}`"));
                self.header.push((key, branch));
            } else {
                self.notes.push(format!("its branch, {name}, is not imported, since that would move this PRD's own stories: set `{key}` by hand if they may move"));
            }
        }
    }

    pub fn apply(self, prd: &mut Prd) -> Result<()> {
        let stories = self
            .additions
            .into_iter()
            .map(|new| (new.story, new.unknown));
        prd.extend_with(stories.collect())?;
        for (key, text) in self.header {
            prd.set_header(key, &text)?;
        }
        Ok(())
    }
}

/// A dependency cycle among the new stories, which is the file's fault and not the PRD's.
fn describe_cycle(additions: &[PlannedStory]) -> Option<String> {
    let links = |new: &PlannedStory| Story {
        id: new.story.id.clone(),
        status: new.story.status,
        depends_on: new.story.depends_on.clone(),
        ..Story::default()
    };
    let stories: Vec<Story> = additions.iter().map(links).collect();
    let cycle = backlog::any_cycle(&stories)?.join(" -> ");
    Some(format!("dependency cycle: {}", line(&cycle, 300)))
}

fn import_mark(file: &str, new: &IncomingStory) -> String {
    let id = if new.has_own_id { &new.story.id } else { "" };
    mark_of(file, id, &new.story.title)
}

/// The marks that release 0.1.0 may have given the story. It left a task's number and a word such as
/// "(done)" in the title.
fn released_marks(file: &str, new: &IncomingStory) -> Vec<String> {
    let mut marks = Vec::new();
    if let Some(heading) = &new.heading {
        let without_tick = |tick: &str| heading.strip_prefix(tick).or(heading.strip_suffix(tick));
        let unticked = ["[x]", "[X]", "✅"].into_iter().find_map(without_tick);
        let whole = unticked.unwrap_or(heading).trim_start_matches("[ ]").trim();
        marks.push(mark_of(file, "", whole));
        if let Some((_, [id, title])) = RELEASED_ID.captures(whole).map(|it| it.extract()) {
            marks.push(mark_of(file, if id.contains(' ') { "" } else { id }, title));
        }
        marks.push(mark_of(file, "", &new.story.title));
    }
    marks
}

fn mark_of(file: &str, id: &str, title: &str) -> String {
    format!("{file}#{}", &fingerprint([id, title])[..12])
}

/// Whether a dependency that names no story is a mistake, and not a remark such as "the new schema".
fn looks_like_an_id(text: &str) -> bool {
    let has_number = text.contains(|c: char| c.is_ascii_digit());
    !text.contains([' ', '_', '@']) && (text.len() < 3 || has_number)
}

/// The id that each incoming story already has here, found by its import mark, its id and title, or
/// its whole text. Each existing story matches at most one, so two identical stories in a file are
/// both imported, once.
fn recognise(
    incoming: &[IncomingStory],
    file: &str,
    prd: &Prd,
    archive: &Prd,
) -> Vec<Option<String>> {
    let match_keys = |story: &Story, mark: &str| {
        let text = [&story.title, &story.description]
            .into_iter()
            .chain(&story.acceptance_criteria);
        let text = fingerprint(text);
        [
            format!("{mark} {text}"),
            mark.to_owned(),
            fingerprint([&story.id, &story.title]),
            text,
        ]
    };
    let mut old = Vec::new();
    let mut by_key: HashMap<String, VecDeque<usize>> = HashMap::new();
    for existing in [prd, archive] {
        for (index, story) in existing.stories().iter().enumerate() {
            for key in match_keys(
                story,
                existing.stored(index)[IMPORT_MARK]
                    .as_str()
                    .unwrap_or_default(),
            ) {
                by_key.entry(key).or_default().push_back(old.len());
            }
            old.push(Some(story.id.clone()));
        }
    }
    let incoming_keys: Vec<_> = incoming
        .iter()
        .map(|new| {
            let mut keys = match_keys(&new.story, &import_mark(file, new)).to_vec();
            keys.extend(released_marks(file, new));
            keys
        })
        .collect();
    let mut known = vec![None; incoming.len()];
    for strength in 0..7 {
        for (known, match_keys) in known
            .iter_mut()
            .zip(&incoming_keys)
            .filter(|(known, _)| known.is_none())
        {
            let Some(candidates) = match_keys.get(strength).and_then(|key| by_key.get_mut(key))
            else {
                continue;
            };
            *known = std::iter::from_fn(|| candidates.pop_front()).find_map(|at| old[at].take());
        }
    }
    known
}

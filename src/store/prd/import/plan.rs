//! Which of a file's stories are new, and what ids they get.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use serde_json::{Map, Value};

use super::recognition::{self, FileOrigin};
use super::{ImportedFile, IncomingStory, PART_OF, tracker};
use crate::error::{Error, ErrorKind, Result};
use crate::model::{Story, StoryIdAllocator};
use crate::printable::line;
use crate::rules::lifecycle::backlog;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{IMPORT_MARK, StoryField};
use crate::store::prd::{Prd, PrdHeader};

/// How much of a file's description goes with each story if the PRD has its own, in characters.
const EXCERPT_LENGTH: usize = 500;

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
        let refusal = |cause: String| {
            Error::new(ErrorKind::Input, format!("{}: {cause}", from.display()))
                .hint("correct the file, then run the command again")
        };
        let incoming = import.stories;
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
        let name = from
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into_owned();
        let origin = FileOrigin {
            path: import.path.unwrap_or_else(|| name.clone()),
            name,
        };
        let known = recognition::recognise(&incoming, &origin, [prd, archive]);
        let old = || archive.stories().iter().chain(prd.stories());
        let ids = final_ids(&incoming, &known, StoryIdAllocator::new(old()));
        // A dependency is on a story of the file if there is one, else on one of ours.
        let ours = old().map(|story| (story.id.clone(), story.id.clone()));
        let theirs = incoming
            .iter()
            .map(|new| new.story.id.clone())
            .zip(ids.iter().cloned());
        let linker = StoryLinker {
            final_ids: ours.chain(theirs).collect(),
            may_lack_tasks: import.may_lack_tasks,
            is_on_branch: import.header.integration_branch.is_some()
                || prd.header().integration_branch.is_some(),
        };

        let mut plan = Self {
            additions: Vec::new(),
            known: known.iter().flatten().map(|it| it.id.clone()).collect(),
            notes: import.notes,
            left_out: import.left_out,
            header: Vec::new(),
        };
        let shared_checks = prd.header().checks.as_deref().unwrap_or_default();
        for ((mut new, id), known) in incoming.into_iter().zip(ids).zip(known) {
            if let Some(known) = known {
                plan.left_out
                    .extend(recognition::additions_to(known, &new.story, shared_checks));
                continue;
            }
            plan.left_out
                .extend(linker.link(&mut new).map_err(refusal)?);
            new.story
                .checks
                .retain(|check| !shared_checks.contains(check));
            new.unknown
                .insert(IMPORT_MARK.to_owned(), origin.mark(&new).into());
            let was = std::mem::replace(&mut new.story.id, id);
            plan.additions.push(PlannedStory {
                was: (new.has_own_id && was != new.story.id).then_some(was),
                story: new.story,
                unknown: new.unknown,
            });
        }
        if let Some(fault) = describe_cycle(&plan.additions) {
            return Err(refusal(fault));
        }
        if !plan.additions.is_empty() {
            plan.notes
                .extend(recognition::note_on_unmatched(&origin, prd, &plan.known));
            plan.bring_header(import.header, prd);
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

/// Each story's id in the PRD: the one that it has there, its own if that is free, or else a new one.
fn final_ids(
    incoming: &[IncomingStory],
    known: &[Option<&Story>],
    mut ids: StoryIdAllocator,
) -> Vec<String> {
    let keep = |(new, known): (&IncomingStory, &Option<&Story>)| match known {
        Some(story) => Some(story.id.clone()),
        None => (new.has_own_id && ids.reserve(&new.story.id)).then(|| new.story.id.clone()),
    };
    let kept: Vec<Option<String>> = incoming.iter().zip(known).map(keep).collect();
    kept.into_iter()
        .map(|id| id.unwrap_or_else(|| ids.next_free()))
        .collect()
}

/// Rewrites the dependencies of new stories to the ids in the PRD.
struct StoryLinker {
    final_ids: HashMap<String, String>,
    may_lack_tasks: bool,
    is_on_branch: bool,
}

impl StoryLinker {
    /// Returns the dependencies that name no story, or the cause if one of them is a mistake.
    fn link(&self, new: &mut IncomingStory) -> Result<Vec<LeftOut>, String> {
        let mut left_out = Vec::new();
        for name in std::mem::take(&mut new.story.depends_on) {
            if let Some(id) = self.final_ids.get(&name) {
                new.story.depends_on.push(id.clone());
                continue;
            }
            let missing = line(&name, 60);
            let title = line(&new.story.title, 60);
            let mut cause = format!(
                "\"{title}\" depends on {missing}, which is in neither this file nor the PRD"
            );
            if !looks_like_an_id(&name) {
                new.describe(&format!("Depends on: {name}"));
            } else if new.story.status.is_open() && !new.is_from_excerpt {
                if !self.may_lack_tasks {
                    return Err(cause);
                }
                tracker::hold(
                    &mut new.story,
                    format!("it depends on {missing}, which its file lacks"),
                );
                cause.push_str(", and is on hold");
            }
            left_out.push(LeftOut::new(LeftOutKind::Dependency, &cause));
        }
        // On a branch, a story that names no dependency would follow the one before it.
        let has_order = new.states_dependencies || (new.is_from_excerpt && new.heading.is_some());
        if self.is_on_branch && has_order && new.story.depends_on.is_empty() {
            new.unknown.insert(
                StoryField::DependsOn.name().into(),
                Value::Array(Vec::new()),
            );
        }
        Ok(left_out)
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

/// Whether a dependency that names no story is a mistake, and not a remark such as "the new schema".
fn looks_like_an_id(text: &str) -> bool {
    let has_number = text.contains(|c: char| c.is_ascii_digit());
    !text.contains([' ', '_', '@']) && (text.len() < 3 || has_number)
}

//! Stories from JSON: any shape that works as a PRD, or stories nested in phases and epics.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::{beads, groups, links, progress};
use crate::error::{Error, ErrorKind, Result};
use crate::json::{JsonDocument, JsonError, JsonNode, line_at};
use crate::printable;
use crate::store::prd::import::{ImportedFile, IncomingStory, checks, title_ids, too_many};
use crate::store::prd::shape::PrdShape;
use crate::store::prd::spelling::{is_one_of, same_spelling};
use crate::store::prd::{Prd, PrdOverlay, STORY_LIMIT, left_out, value};

/// Keys that say what is being built, and the tables in which they may stand.
const PURPOSE: &[&str] = &[
    "description",
    "summary",
    "overview",
    "goal",
    "objective",
    "purpose",
    "vision",
    "mission",
];
const ABOUT: &[&str] = &[
    "project", "product", "metadata", "meta", "info", "epic", "feature", "plan",
];

pub fn read(text: &str, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    let locate = |error: JsonError| error.locate(text, path);
    let document = JsonDocument::parse(text).map_err(locate)?;
    let root = document.root();
    if let Some(over) = root.items().nth(STORY_LIMIT) {
        return Err(too_many(path, line_at(text, over.span().start)));
    }
    if root.items().next().is_some_and(beads::is_issue) {
        return beads::read_array(root, path);
    }
    let shape = PrdShape::find(root, list);
    if let Some(list) = list {
        check_choice(list, shape.as_ref().ok(), path)?;
    }
    let has_more = list.is_none()
        && shape
            .as_ref()
            .is_ok_and(|it| groups::has_more_work(root, it));
    let mut import = if has_more || groups::is_grouped(root, shape.as_ref().ok()) {
        groups::read(root).map_err(locate)?
    } else {
        let shape = shape.map_err(|error| with_import_hint(locate(error)))?;
        let prd = Prd::parse_list(text.into(), path, PrdOverlay::default(), list)?;
        read_list(root, &shape, &prd).map_err(locate)?
    };
    import.header.description = import.header.description.or_else(|| purpose(root));
    let finished = progress::finish_listed(root, &mut import.stories);
    import.notes.extend(finished);
    links::order_blocked(&mut import.stories);
    links::hold_for_other_items(root, &mut import);
    checks::share(&mut import);
    Ok(import)
}

/// The stories of a file that would work in place as `prd`.
fn read_list(root: JsonNode, shape: &PrdShape, prd: &Prd) -> Result<ImportedFile, JsonError> {
    let mut import = ImportedFile {
        header: prd.header().clone(),
        left_out: left_out::in_json(root, shape)?,
        ..ImportedFile::default()
    };
    let key = shape.key.as_deref().unwrap_or_default();
    if let Some(tag) = &shape.tag {
        let note = format!("the tag `{tag}` was read; `--list TAG` chooses another");
        import.notes.push(note);
    }
    if key == "epics" {
        let note = "the epics hold no tasks, so each is one story; `crewbit prd plan FILE` would divide them";
        import.notes.push(note.to_owned());
    }
    for (at, (object, story)) in shape.list.items().zip(prd.stories()).enumerate() {
        let group = value::member(object, &["parallelGroup"]);
        let mut incoming = IncomingStory {
            story: story.clone(),
            phase: group.and_then(|it| it.parse().ok()).unwrap_or(0),
            ..IncomingStory::read(object)?
        };
        if is_one_of(key, &["phases", "stages", "waves"]) {
            incoming.position.phase = Some(at.to_string());
        }
        progress::read_conventions(object, &mut incoming);
        import.stories.push(incoming);
    }
    drop_made_up_ids(&mut import.stories);
    title_ids::take(&mut import.stories);
    Ok(import)
}

/// The PRD's reader makes up an id for a story with none, which would mean nothing in a report.
fn drop_made_up_ids(stories: &mut [IncomingStory]) {
    let links = stories.iter().flat_map(|it| &it.story.depends_on);
    let linked: HashSet<String> = links.cloned().collect();
    let mut new_names = HashMap::new();
    for (at, incoming) in stories
        .iter_mut()
        .enumerate()
        .filter(|(_, it)| !it.has_own_id)
    {
        let made_up = std::mem::take(&mut incoming.story.id);
        if linked.contains(&made_up) {
            new_names.insert(made_up, incoming.linkable_id(at));
        }
    }
    title_ids::rename(stories, &new_names);
}

/// What is being built, in a file with no `description` at its top.
fn purpose(root: JsonNode) -> Option<String> {
    let tables = root.members().filter(|it| is_one_of(&it.name(), ABOUT));
    let members = root
        .members()
        .chain(tables.flat_map(|it| it.value.members()));
    let texts = members
        .filter(|it| is_one_of(&it.name(), PURPOSE))
        .filter_map(|it| Some(value::text(it.value).ok()?.trim().to_owned()));
    let texts: Vec<String> = texts.filter(|it| !it.is_empty()).collect();
    (!texts.is_empty()).then(|| texts.join("\n\n"))
}

/// The PRD's reader falls back on another list where the chosen one is missing.
fn check_choice(list: &str, found: Option<&PrdShape>, path: &Path) -> Result<()> {
    let name = found.and_then(|shape| shape.tag.as_ref().or(shape.key.as_ref()));
    if name.is_some_and(|name| same_spelling(name, list)) {
        return Ok(());
    }
    let list = printable::line(list, 60);
    let message = format!("{} has no list or tag `{list}` at its top", path.display());
    Err(Error::new(ErrorKind::Input, message)
        .hint("run the command with `--dry-run` and no `--list` to see what the file has"))
}

/// The hints of the PRD's reader speak of the config and of `prd validate`, which an import has no use for.
fn with_import_hint(error: Error) -> Error {
    if error.hint.contains("prd_list") {
        error.hint("say which with `--list KEY`")
    } else {
        error.hint("copy the tasks to a list named `stories`, each with a `title`, and import that")
    }
}

//! Stories from Markdown: under headings, in a checklist, in a table, or one to a file.
//!
//! `outline` makes a tree of the document's sections, and `choice` weighs the readings of which
//! blocks are its stories. `story` reads each of them. The rest of the document gives them their status (`statuses`),
//! their order (`sequence`), their checks (`check_owners`) and their context (`context`).

mod blocks;
mod body;
mod check_owners;
mod choice;
mod context;
mod division;
mod field_labels;
mod headed;
mod heading;
mod items;
mod marked_readings;
mod outline;
mod plan_reader;
mod reading;
mod schedule;
mod sequence;
mod series;
mod spans;
mod statuses;
mod step_readings;
mod story;
mod tagged;
mod todos;

use std::path::Path;

use serde_json::{Map, Value};

use self::blocks::BlockKind;
pub use self::field_labels::labelled_field;
pub use self::items::is_list_heading;
use self::outline::{Outline, Section};
use self::plan_reader::PlanReader;
pub use self::tagged::as_markdown;
use super::numbering::PartKind;
use super::order::TaskOrder;
use super::{ImportedFile, IncomingStory, checks};
use crate::error::{Error, ErrorKind, Result};
use crate::printable;
use crate::store::prd::spelling::fold;

/// `list` is a heading, or the start of one, under which the stories are.
pub fn read(text: &str, path: &Path, list: Option<&str>) -> Result<ImportedFile> {
    let blocks = blocks::parse(text);
    let outline = Outline::new(&blocks);
    let front_matter = blocks::front_matter(text);
    if list.is_none() && (is_task_file(&front_matter) || is_story_file(&outline)) {
        return single_story(text, &outline, &front_matter, path);
    }
    let checks = checks::in_document(text);
    if list.is_none()
        && let Some(import) = todos::read(&front_matter, &blocks, &checks, path)?
    {
        return Ok(import);
    }
    let root = match list {
        Some(name) => chosen_section(&outline, name, path)?,
        None => outline.whole(),
    };
    let Some((reading, notes)) = choice::choose(&outline, root) else {
        return Err(no_stories(&outline, root, list.is_some(), path));
    };
    let reader = PlanReader::new(&outline, &reading, path);
    let mut import = reader.read(&front_matter, checks)?;
    if import.stories.is_empty() {
        return Err(no_stories(&outline, root, list.is_some(), path));
    }
    import.notes.splice(..0, notes);
    Ok(import)
}

/// The story of one file in a folder of tasks, if it holds just one.
pub fn read_single_story(text: &str, path: &Path) -> Result<Option<ImportedFile>> {
    let blocks = blocks::parse(text);
    let outline = Outline::new(&blocks);
    let front_matter = blocks::front_matter(text);
    let whole = outline.whole();
    let has_id = outline.title == Some(0)
        && whole.has_id()
        && !outline
            .inside(whole)
            .iter()
            .any(|it| it.is_heading() && it.has_id());
    let is_one = has_id || is_story_file(&outline) || is_task_file(&front_matter);
    is_one
        .then(|| single_story(text, &outline, &front_matter, path))
        .transpose()
}

fn single_story(
    text: &str,
    outline: &Outline,
    front_matter: &Map<String, Value>,
    path: &Path,
) -> Result<ImportedFile> {
    let blocks = outline.blocks;
    let mut import = ImportedFile::default();
    let mut incoming = if is_task_file(front_matter) {
        story::task_file(front_matter.clone(), blocks, path, &mut import.left_out)?
    } else {
        story::read(blocks, None, path, &mut import.left_out)?
    };
    if !is_task_file(front_matter) && !is_story_file(outline) {
        // In a folder, "Task 40" is a name as `task-40` is, and no step of a plan.
        incoming.story.id = incoming.story.id.replace("Task ", "task-");
        incoming.has_own_id = !incoming.story.id.is_empty() && !incoming.story.id.contains(' ');
        incoming.order = TaskOrder::Free;
    }
    let checks = checks::in_document(text).into_iter();
    checks::add(&mut incoming.story, checks.map(|it| it.command));
    import
        .left_out
        .extend(story::open_subtasks(blocks, &incoming));
    import.stories.push(IncomingStory {
        is_from_excerpt: true,
        ..incoming
    });
    Ok(import)
}

/// Whether its fields are in its front matter, as Backlog.md writes them.
fn is_task_file(front_matter: &Map<String, Value>) -> bool {
    ["id", "title", "status"]
        .iter()
        .all(|key| front_matter.contains_key(*key))
}

/// Whether its title is one such as "Story 1.2", and no other story stands right under that.
fn is_story_file(outline: &Outline) -> bool {
    let is_story = |section: &Section| {
        let numbering = section.numbering.as_ref();
        numbering
            .is_some_and(|it| it.kind == PartKind::Task && it.word == "story" && it.has_own_id())
    };
    let whole = outline.whole();
    outline.title == Some(0)
        && is_story(whole)
        && !outline
            .children(whole)
            .any(|it| it.is_heading() && is_story(it))
}

fn chosen_section<'a>(outline: &'a Outline, name: &str, path: &Path) -> Result<&'a Section> {
    let wanted = fold(name);
    let sections = outline.inside(outline.whole());
    let find = |matches: fn(&str, &str) -> bool| {
        sections
            .iter()
            .find(|it| it.is_heading() && matches(&fold(&it.title), &wanted))
    };
    let found = find(|title, wanted| title == wanted)
        .or_else(|| find(|title, wanted| title.contains(wanted)));
    let is_title = outline.title.is_some() && fold(&outline.whole().title) == wanted;
    let found = is_title
        .then_some(outline.whole())
        .or(found)
        .filter(|_| !wanted.is_empty());
    found.ok_or_else(|| {
        let message = format!(
            "{} has no heading \"{}\": it is a document {}",
            path.display(),
            printable::line(name, 60),
            describe(outline, outline.whole())
        );
        Error::new(ErrorKind::Input, message)
            .hint("give `--list` one of its headings, or leave it out")
    })
}

fn no_stories(outline: &Outline, root: &Section, is_chosen: bool, path: &Path) -> Error {
    let file = path.display();
    let what = describe(outline, root);
    let message = match root.index {
        0 => format!("{file} holds no stories: it is a document {what}"),
        _ => format!("{file} holds no stories in the part {what}"),
    };
    let choose = if is_chosen {
        ""
    } else {
        " name the heading above its list of tasks with `--list HEADING`,"
    };
    Error::new(ErrorKind::Input, message).hint(format!(
        "have an agent break it into stories with `crewbit prd plan FILE`,{choose} or give each story a heading \
         such as `### US-001: Title` or a box such as `- [ ] Title`"
    ))
}

fn describe(outline: &Outline, root: &Section) -> String {
    let blocks = outline.blocks[root.span.clone()].iter();
    let headings = blocks.filter(|block| matches!(block.kind, BlockKind::Heading(_)));
    let quoted = headings.map(|block| format!("\"{}\"", printable::line(&block.text, 40)));
    match &quoted.collect::<Vec<_>>()[..] {
        [] => "with no headings".to_owned(),
        headings => format!("with the headings {}", printable::some_of(headings)),
    }
}

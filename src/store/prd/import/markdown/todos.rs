//! A plan whose tasks are the `todos` of its front matter, as Cursor writes it.

use std::path::Path;

use serde_json::{Map, Value};

use super::blocks::{BlockKind, MarkdownBlock};
use super::context::as_text;
use crate::error::Result;
use crate::store::prd::PrdHeader;
use crate::store::prd::import::checks::{self, StatedCheck};
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::{ImportedFile, IncomingStory, PART_OF, tracker};
use crate::store::prd::left_out::{LeftOut, LeftOutKind};

/// How much of the plan's text goes with each task, in bytes. A task is one line, and says little alone.
const BODY_SIZE: usize = 16_000;

pub fn read(
    front_matter: &Map<String, Value>,
    blocks: &[MarkdownBlock],
    checks: &[StatedCheck],
    path: &Path,
) -> Result<Option<ImportedFile>> {
    let todos = front_matter.get("todos").and_then(Value::as_array);
    let mut import = ImportedFile::default();
    let body = as_text(blocks);
    let body = &body[..body.floor_char_boundary(BODY_SIZE)];
    let todos = todos.into_iter().flatten().filter_map(Value::as_object);
    for todo in todos.filter(|it| it.contains_key("content")) {
        let mut object = todo.clone();
        if let Some(content) = object.remove("content") {
            object.insert("description".into(), content);
        }
        import.left_out.extend(tracker::settle(&mut object, None));
        let mut incoming = IncomingStory::of(object, path, 1)?;
        incoming.is_from_excerpt = true;
        incoming.unknown.insert(PART_OF.into(), body.into());
        import.stories.push(incoming);
    }
    if !import.stories.iter().any(|it| it.states_dependencies) {
        for incoming in &mut import.stories {
            incoming.order = TaskOrder::InTurn;
        }
    }
    let mut open = import
        .stories
        .iter_mut()
        .filter(|it| it.story.status.is_open());
    if let Some(last) = open.next_back() {
        last.order = TaskOrder::InTurn;
        checks::add(&mut last.story, checks.iter().map(|it| it.command.clone()));
    }
    let is_open_box = |it: &&MarkdownBlock| matches!(it.kind, BlockKind::Item(Some(false)));
    let boxes = blocks.iter().filter(is_open_box);
    import
        .left_out
        .extend(boxes.map(|it| LeftOut::new(LeftOutKind::Task, &it.text).on_line(it.line)));
    let texts = ["name", "overview"]
        .iter()
        .filter_map(|key| front_matter.get(*key)?.as_str());
    import.header = PrdHeader {
        description: Some(texts.collect::<Vec<_>>().join("\n\n")).filter(|it| !it.is_empty()),
        ..PrdHeader::default()
    };
    Ok((!import.stories.is_empty()).then_some(import))
}

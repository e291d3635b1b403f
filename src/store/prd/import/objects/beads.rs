//! JSON Lines, with a story on each line, and the issues that beads exports in that form.

use std::path::Path;

use serde_json::{Map, Value};

use super::progress;
use crate::error::Result;
use crate::json::{JsonDocument, JsonNode};
use crate::store::prd::import::{ImportedFile, IncomingStory, labels, too_many, tracker};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::{STORY_LIMIT, value};

/// The members of an issue that its agent needs, beside the description.
const TEXTS: [(&str, &str); 2] = [("design", "Design"), ("notes", "Notes")];

pub fn is_json_lines(text: &str) -> bool {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    let is_object = |line: &str| line.starts_with('{') && JsonDocument::parse(line).is_ok();
    lines.next().is_some_and(is_object) && lines.next().is_some_and(is_object)
}

pub fn is_issue(object: JsonNode) -> bool {
    object.members().any(|member| member.name() == "issue_type")
}

/// The list of a file such as `{"issues": […]}`, if beads wrote its items.
pub fn wrapped_issues(root: JsonNode) -> Option<JsonNode> {
    let list = root.members().find(|it| it.name() == "issues")?.value;
    (list.items().next().is_some_and(is_issue) && list.items().nth(STORY_LIMIT).is_none())
        .then_some(list)
}

pub fn read_lines(text: &str, path: &Path) -> Result<ImportedFile> {
    let lines = || {
        (1..)
            .zip(text.lines())
            .filter(|(_, it)| !it.trim().is_empty())
    };
    if let Some((number, _)) = lines().nth(STORY_LIMIT) {
        return Err(too_many(path, number));
    }
    let mut import = ImportedFile::default();
    for (number, line) in lines() {
        let document = JsonDocument::parse(line).map_err(|error| error.on_line(number, path))?;
        add(&mut import, document.root(), path, number)?;
    }
    Ok(import)
}

/// The output of `bd list --json`.
pub fn read_array(issues: JsonNode, path: &Path) -> Result<ImportedFile> {
    let mut import = ImportedFile::default();
    let mut line = 1;
    let mut counted = 0;
    for issue in issues.items() {
        let start = issue.span().start;
        line += issue.source()[counted..start].matches('\n').count();
        counted = start;
        add(&mut import, issue, path, line)?;
    }
    Ok(import)
}

fn add(import: &mut ImportedFile, node: JsonNode, path: &Path, line: usize) -> Result<()> {
    let status = value::member(node, &["status"]).unwrap_or_default();
    let is_deleted = status == "tombstone";
    let is_other_record = value::member(node, &["type"]).is_none()
        && node
            .members()
            .any(|it| it.name() == "_type" && it.value.raw() != "\"issue\"");
    if is_deleted || is_other_record {
        let name = value::member(node, &["title", "id", "key"]).unwrap_or_default();
        let reason = if is_deleted {
            "was deleted"
        } else {
            "is not an issue"
        };
        let left_out = LeftOut::new(LeftOutKind::Task, &format!("\"{name}\", which {reason}"));
        import.left_out.push(left_out.on_line(line));
        return Ok(());
    }
    match node.to_value() {
        Value::Object(issue) if is_issue(node) => {
            let mut object = story_object(&issue);
            let unread = tracker::settle(&mut object, None).into_iter();
            import.left_out.extend(unread.map(|it| it.on_line(line)));
            let mut incoming = IncomingStory::of(object, path, line)?;
            for (key, label) in TEXTS {
                if let Some(text) = issue.get(key).and_then(Value::as_str) {
                    incoming.describe(&format!("{label}: {text}"));
                }
            }
            let comments = issue.get("comments").and_then(Value::as_array);
            for text in comments
                .into_iter()
                .flatten()
                .filter_map(|it| it["text"].as_str())
            {
                incoming.describe(&format!("Comment: {text}"));
            }
            tracker::mark_as_outside_text(&mut incoming);
            labels::apply(&labels::of(node), true, &mut incoming);
            import.stories.push(incoming);
        }
        _ => {
            let locate = |error: crate::json::JsonError| error.on_line(line, path);
            let mut incoming = IncomingStory::read(node).map_err(locate)?;
            progress::read_conventions(node, &mut incoming);
            import.stories.push(incoming);
            import
                .left_out
                .extend(left_out::in_story(node).map_err(locate)?);
        }
    }
    Ok(())
}

/// Of an issue's links, `blocks` is a dependency and `parent-child` names its parent.
fn story_object(issue: &Map<String, Value>) -> Map<String, Value> {
    let keys = "id title description acceptance_criteria status priority issue_type parent";
    let kept = keys.split(' ').filter_map(|key| issue.get_key_value(key));
    let mut object: Map<_, _> = kept.map(|(key, it)| (key.clone(), it.clone())).collect();
    let mut blockers = Vec::new();
    let links = issue.get("dependencies").and_then(Value::as_array);
    for link in links.into_iter().flatten() {
        let target = link.get("depends_on_id").or(link.get("id")).unwrap_or(link);
        let kind = link.get("type").or(link.get("dependency_type"));
        match kind.and_then(Value::as_str) {
            None | Some("blocks" | "waits-for") => blockers.push(target.clone()),
            Some("parent-child") => {
                object.insert("parent".into(), target.clone());
            }
            Some(_) => {}
        }
    }
    object.insert("dependsOn".into(), blockers.into());
    object
}

//! Links in JSON and YAML that a PRD has no place for: from the blocking side, or to what is no story.

use std::collections::{HashMap, HashSet};

use serde_json::Value;

use crate::json::JsonNode;
use crate::store::prd::import::{ImportedFile, IncomingStory, tracker};
use crate::store::prd::left_out::{self, LeftOut, LeftOutKind};
use crate::store::prd::value;

/// `blocks: [T2]` states a dependency from its other side. Only one on a later story is taken, and the
/// account names the others.
pub fn order_blocked(stories: &mut [IncomingStory]) {
    let named = stories.iter().zip(0..).filter(|(it, _)| it.has_own_id);
    let by_id: HashMap<&str, usize> = named.clone().map(|(it, at)| (&*it.story.id, at)).collect();
    let mut links = Vec::new();
    for (IncomingStory { story, unknown, .. }, own) in named {
        let ids = unknown
            .get("blocks")
            .and_then(Value::as_array)
            .into_iter()
            .flatten();
        let ids = ids.map(|id| id.as_str().map_or_else(|| id.to_string(), str::to_owned));
        let blocked = ids.filter_map(|id| by_id.get(&*id).copied());
        links.extend(
            blocked
                .filter(|&at| at > own)
                .map(|at| (at, story.id.clone())),
        );
    }
    for (at, id) in links {
        stories[at].story.depends_on.push(id);
    }
}

/// A story may wait for another item of its file, such as a decision. No run settles that one, so the
/// story is on hold while it is open.
pub fn hold_for_other_items(root: JsonNode, import: &mut ImportedFile) {
    let ids = import.stories.iter().map(|it| it.story.id.as_str());
    let mut others = HashMap::new();
    find_other_items(root, &ids.collect(), &mut others);
    for IncomingStory { story, .. } in &mut import.stories {
        let links = story
            .depends_on
            .extract_if(.., |id| others.contains_key(id));
        let open: Vec<String> = links.filter(|id| others[id]).collect();
        if open.is_empty() || !story.status.is_open() {
            continue;
        }
        let cause = format!(
            "depends on {}, which is in the imported file and is no story",
            open.join(", ")
        );
        let text = format!("{} {cause}", left_out::name(story));
        import
            .left_out
            .push(LeftOut::new(LeftOutKind::Dependency, &text));
        tracker::hold(story, format!("it {cause}"));
    }
}

/// Adds each item with an id outside of the `stories`, and whether it is open.
fn find_other_items(node: JsonNode, stories: &HashSet<&str>, others: &mut HashMap<String, bool>) {
    match value::member(node, &["id"]) {
        Some(id) if stories.contains(&*id) => return,
        Some(id)
            if value::member(node, &["title", "name", "question", "description"]).is_some() =>
        {
            let status = value::member(node, &["status"]).and_then(|it| tracker::meaning(&it));
            others.insert(id.into(), status.is_none_or(|it| it.status().is_open()));
        }
        _ => {}
    }
    for inner in node.items().chain(node.members().map(|it| it.value)) {
        find_other_items(inner, stories, others);
    }
}

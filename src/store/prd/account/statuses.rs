//! Stories that would be worked on, although their own words say that they are finished or dropped.

use std::sync::LazyLock;

use regex::Regex;

use crate::model::Story;
use crate::printable;
use crate::store::prd::left_out::{LeftOut, LeftOutKind, name, whole_title};
use crate::store::prd::spelling::pattern;

const WORDS: &str = "done|complete|completed|implemented|finished|skipped|deferred|postponed|cancell?ed|removed|\
                     dropped|obsolete|superseded|blocked|n/a|not needed|conclu[ií]d[oa]|completad[oa]|hecho|\
                     feito|terminée?|erledigt";
const SIGNS: &str = "✅|✔|~~|已完成|完了($|[^条])|완료($|[^ ]| [^기조])";

/// A sign, a word in capitals, or a word that is set off from the rest of a title.
static MARK: LazyLock<Regex> = LazyLock::new(|| {
    let capitals = WORDS.to_uppercase();
    pattern(&format!(
        r"{SIGNS}|^({capitals})[ :]| ({capitals})($|:| [^A-Z])|(?i)([(\[（]| [-–—] )({WORDS})($|[)\]）:,]| [-–—(]| to | until )"
    ))
});
/// A label or a key for the status that no reader knows, such as `review_state`.
static LABELLED: LazyLock<Regex> = LazyLock::new(|| {
    let labels = "status|state|progress|estado|statut|état|状态|状態|ステータス|상태";
    pattern(&format!(
        r"(?i)({labels})[* ]*[:：][* ]*({SIGNS}|({WORDS})($|[^a-z]))"
    ))
});

pub fn in_doubt(story: &Story, remarks: &[String]) -> Option<LeftOut> {
    if !story.status.is_open() || story.hold.is_some() {
        return None;
    }
    let own = remarks.iter().filter(|it| !it.starts_with("sub-task"));
    let mut lines = own.chain([&story.description]).flat_map(|it| it.lines());
    let groups = remarks.iter().filter_map(|it| it.strip_prefix("partOf: "));
    let mut titles = [whole_title(story)]
        .into_iter()
        .chain(groups.filter_map(|it| it.lines().next()));
    let words = titles
        .find(|title| MARK.is_match(title))
        .or_else(|| lines.find_map(|line| Some(&line[LABELLED.find(line)?.start()..])))?;
    let text = format!(
        "{} is {}, despite \"{}\"",
        name(story),
        story.status,
        printable::line(words, 100)
    );
    Some(LeftOut::new(LeftOutKind::Status, &text))
}

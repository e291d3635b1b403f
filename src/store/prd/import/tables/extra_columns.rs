//! The columns of a table that are no field of a story: which reach its agent, and which are only named.

use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::row::{TableRow, is_marker};
use crate::printable;
use crate::store::prd::import::IncomingStory;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::pattern;
use crate::store::prd::spelling::{StoryField, is_one_of};

/// The key under which a story keeps the cells that are no field.
const OTHER_COLUMNS: &str = "columns";

/// A tracker's columns that tell about the work, however short their text is.
const TEXT_COLUMNS: &[&str] = &["environment", "comment", "comments"];

/// A tracker's records of who, when and how long, in the languages that are read.
static RECORDS: LazyLock<Regex> = LazyLock::new(|| {
    let people = "id\\b|vot[eo]|watcher|seguidor|observ|beobacht|interesad|reporter|relator|informador|\
                  rapporteur|assign|asign|respons|bearbeit|team";
    let times = "cr[eé]at|cread|criad|erstell|updated|a[c]?tualiz|mise à|viewed|vista|visualiz|affich|resol|\
                 resuel|started|date\\b|datum|data (de|limite)|fecha|changed|modifi|cambiad|alterad|time|tempo|tiempo|estim|log work";
    let places =
        "proj|proyec|sprint|cycle|rank|colou?r|development|parent summary|epic (link|name|status)";
    pattern(&format!(r"(?i)\b({people}|{times}|{places})"))
});
/// Jira puts a comment's time and author before its text.
static COMMENT_STAMP: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"^\d[^;\n]{5,20}\d:\d\d[^;\n]{0,9};[^; \n]*;"));

/// Whether a tracker's column says who, when or where, and nothing about the work.
pub fn is_record(heading: &str) -> bool {
    RECORDS.is_match(heading)
}

/// What a cell says, without the stamp of a comment.
pub fn cell_text(cell: &str) -> &str {
    &cell[COMMENT_STAMP.find(cell).map_or(0, |stamp| stamp.end())..]
}

/// The filled columns that are no field of a story.
pub struct ExtraColumns<'a> {
    header: &'a TableRow,
    /// A tracker's fields with text in them, such as "Custom field (Test cases)".
    descriptive: Vec<usize>,
    others: Vec<usize>,
}

impl<'a> ExtraColumns<'a> {
    pub fn find(
        header: &'a TableRow,
        fields: &[Option<StoryField>],
        body: &[TableRow],
        from_tracker: bool,
    ) -> Self {
        let cells = |at: usize| body.iter().filter_map(move |row| row.cells.get(at));
        let is_prose = |cell: &String| cell.split(' ').count() > 7 && !cell.starts_with(['{', '[']);
        let (descriptive, others) = (0..fields.len())
            .filter(|&at| fields[at].is_none() && header.has(at))
            .filter(|&at| !from_tracker || !is_marker(&header.cells[at]))
            .filter(|&at| cells(at).any(|cell| !cell.is_empty()))
            .partition(|&at| {
                let heading = &header.cells[at];
                let is_custom_text = heading.ends_with(')') && cells(at).any(is_prose);
                from_tracker && (is_custom_text || is_one_of(heading, TEXT_COLUMNS))
            });
        Self {
            header,
            descriptive,
            others,
        }
    }

    pub fn add_to(&self, incoming: &mut IncomingStory, row: &TableRow) {
        let names = &self.header.cells;
        for &at in self.descriptive.iter().filter(|&&at| row.has(at)) {
            incoming.describe(&format!("{}: {}", names[at], cell_text(&row.cells[at])));
        }
        let filled = self.others.iter().filter(|&&at| row.has(at));
        let cells = filled.map(|&at| (names[at].clone(), row.cells[at].as_str().into()));
        let cells: Map<String, Value> = cells.collect();
        if !cells.is_empty() {
            incoming.unknown.insert(OTHER_COLUMNS.into(), cells.into());
        }
    }

    /// The columns that a tracker's story does not keep. Its records take one line for all.
    pub fn left_out(&self) -> Vec<LeftOut> {
        let mut names: Vec<&str> = self
            .others
            .iter()
            .map(|&at| &*self.header.cells[at])
            .collect();
        names.dedup();
        let (records, others): (Vec<_>, Vec<_>) = names.into_iter().partition(|it| is_record(it));
        let summary = format!(
            "the tracker's own records: {}",
            printable::some_of(&records)
        );
        let lines = others
            .into_iter()
            .chain((!records.is_empty()).then_some(&*summary));
        lines
            .map(|it| LeftOut::new(LeftOutKind::Field, it))
            .collect()
    }
}

//! A row of a CSV file or a Markdown table, and what the columns of a header hold.

use crate::store::prd::export::SOURCE_COLUMN;
use crate::store::prd::import::hierarchy::TicketPosition;
use crate::store::prd::import::lists::EPIC_KEYS;
use crate::store::prd::import::{labels, phases, translations};
use crate::store::prd::spelling::{COMMANDS, KeyMeaning, StoryField, is_one_of};
use crate::store::prd::value;

/// Columns that only a tracker's export has.
pub const TRACKER_COLUMNS: &[&str] = &[
    "issueKey",
    "reporter",
    "creator",
    "author",
    "createdBy",
    "workItemType",
    "cycleNumber",
];

/// Columns of a file that was written for a tracker to import, and so has that team's statuses.
pub const TEAM_COLUMNS: &[&str] = &["labels", "estimate", "team", "cycle", "issueType"];

/// Columns that are no field of a story, and say how to read the row.
pub const KIND: &[&str] = &["issueType", "workItemType", "workType", "type"];
pub const PARENT: &[&str] = &[
    "parentKey",
    "parentIssue",
    "parentId",
    "parent",
    "Custom field (Epic Link)",
    "epicLink",
];
pub const CATEGORY: &[&str] = &["statusCategory", "statusType", "stateType"];
pub const RESOLUTION: &[&str] = &["resolution"];
pub const CANCELED: &[&str] = &["canceled", "cancelled"];
pub const ARCHIVED: &[&str] = &["archived"];
/// The issues that wait for this one. Some of Jira's exports have only this side of a link.
pub const BLOCKS: &[&str] = &["outward issue link (Blocks)", "blocks", "blocking"];

/// Whether a column only says how to read its row.
pub fn is_marker(heading: &str) -> bool {
    let markers = [
        KIND,
        PARENT,
        CATEGORY,
        RESOLUTION,
        CANCELED,
        ARCHIVED,
        BLOCKS,
        &[SOURCE_COLUMN],
    ];
    markers.iter().any(|names| is_one_of(heading, names))
}

/// A row of a CSV file or a Markdown table, with its line number.
#[derive(Clone)]
pub struct TableRow {
    pub line: usize,
    pub cells: Vec<String>,
}

impl TableRow {
    pub fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }

    pub fn has(&self, column: usize) -> bool {
        self.cells.get(column).is_some_and(|cell| !cell.is_empty())
    }

    /// The first filled cell of `row` under one of these names in this header.
    pub fn cell<'a>(&self, row: &'a Self, names: &[&str]) -> Option<&'a str> {
        let mut cells = self.cells.iter().zip(&row.cells);
        let found = cells.find(|(heading, cell)| !cell.is_empty() && is_one_of(heading, names));
        found.map(|(_, cell)| cell.as_str())
    }

    pub fn has_column(&self, names: &[&str]) -> bool {
        self.cells.iter().any(|heading| is_one_of(heading, names))
    }

    pub fn is_from_tracker(&self) -> bool {
        self.has_column(TRACKER_COLUMNS)
    }

    /// Where `row` stands among epics and phases, by the columns of this header.
    pub fn position(&self, row: &Self, title: &str) -> TicketPosition {
        let cell = |names: &[&str]| self.cell(row, names).map(str::to_owned);
        TicketPosition {
            kind: translations::value(self.cell(row, KIND).unwrap_or_default()).to_owned(),
            parent: cell(PARENT),
            epic: cell(EPIC_KEYS),
            members: Vec::new(),
            alias: cell(&["issueId"]),
            phase: phases::stated(cell, title),
        }
    }

    /// Jira has a column for each label, and Linear one for all.
    pub fn labels(&self, row: &Self) -> Vec<String> {
        let cells = self.cells.iter().zip(&row.cells);
        let cells = cells.filter(|(heading, _)| is_one_of(heading, labels::KEYS));
        cells.flat_map(|(_, cell)| value::split_ids(cell)).collect()
    }

    pub fn fields(&self) -> impl Iterator<Item = StoryField> {
        self.cells
            .iter()
            .filter_map(|heading| Some(column(heading)?.field))
    }

    /// How many of its cells name a field. Without a title or a description it is no header.
    pub fn header_score(&self) -> usize {
        let names_work = self
            .fields()
            .any(|field| matches!(field, StoryField::Title | StoryField::Description));
        if names_work { self.fields().count() } else { 0 }
    }

    /// Whether it heads a table of stories rather than, say, of options and their descriptions.
    pub fn heads_stories(&self) -> bool {
        self.header_score() > 0
            && self.fields().any(|field| {
                matches!(
                    field,
                    StoryField::Id | StoryField::Status | StoryField::Criteria
                )
            })
    }
}

/// What a column holds. Names that only tables use rank below those of the PRD.
pub fn column(heading: &str) -> Option<KeyMeaning> {
    let inner = heading
        .strip_prefix("Custom field (")
        .and_then(|rest| rest.strip_suffix(')'));
    let heading = inner.unwrap_or(heading).trim_end_matches([':', '?', '*']);
    let also: [(StoryField, &[&str]); 6] = [
        (
            StoryField::Id,
            &[
                "#",
                "no",
                "no.",
                "number",
                "issueId",
                "issueNumber",
                "identifier",
                "ticket",
            ],
        ),
        (
            StoryField::Title,
            &["taskName", "storyTitle", "cardName", "item"],
        ),
        (StoryField::Description, &["notes", "cardDescription"]),
        (StoryField::Checks, COMMANDS),
        (
            StoryField::DependsOn,
            &[
                "inward issue link (Blocks)",
                "blocked by (Dependencies)",
                "predecessors",
            ],
        ),
        (StoryField::Passes, &["completedAt"]),
    ];
    let other = || also.iter().find(|(_, names)| is_one_of(heading, names));
    let meaning = KeyMeaning::of(heading).or_else(|| {
        other().map(|&(field, _)| KeyMeaning {
            field,
            rank: usize::MAX,
        })
    });
    meaning.filter(|meaning| meaning.field != StoryField::Source)
}

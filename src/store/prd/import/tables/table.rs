//! Stories in the rows of a CSV file or a Markdown table.

use std::collections::HashMap;
use std::path::Path;

use serde_json::{Map, Value};

use super::extra_columns::ExtraColumns;
use super::row::{
    ARCHIVED, BLOCKS, CANCELED, CATEGORY, RESOLUTION, TEAM_COLUMNS, TableRow, column,
};
use crate::error::{Error, ErrorKind, Result};
use crate::store::prd::export::{FORMULA, SOURCE_COLUMN};
use crate::store::prd::import::{ImportedFile, IncomingStory, labels, title_ids, tracker};
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{KeyMeaning, StoryField, is_one_of};
use crate::store::prd::value;

/// The table of a plan, like a tracker's, may have statuses of its own.
pub fn read_rows(
    header: &TableRow,
    body: &[TableRow],
    path: &Path,
    is_in_plan: bool,
) -> Result<ImportedFile> {
    let meanings: Vec<_> = header.cells.iter().map(|heading| column(heading)).collect();
    let outranked = |of: &KeyMeaning| {
        meanings
            .iter()
            .flatten()
            .any(|by| by.field == of.field && by.rank < of.rank)
    };
    let fields: Vec<_> = meanings
        .iter()
        .map(|m| Some(m.filter(|m| !outranked(m))?.field))
        .collect();
    let from_tracker = header.is_from_tracker();
    let has_own_words = from_tracker || is_in_plan || header.has_column(TEAM_COLUMNS);

    let blocks_columns: Vec<usize> = (0..header.cells.len())
        .filter(|&at| is_one_of(&header.cells[at], BLOCKS))
        .collect();

    let extra = ExtraColumns::find(header, &fields, body, from_tracker);

    let mut import = ImportedFile::default();
    let mut blockers: HashMap<String, Vec<String>> = HashMap::new();
    for row in body
        .iter()
        .filter(|row| row.filled() > 0 && row.cells != header.cells)
    {
        let mut object =
            object(header, &fields, row).map_err(|cause| refusal(path, row, &cause))?;
        if [StoryField::Title, StoryField::Description]
            .iter()
            .all(|field| !object.contains_key(field.name()))
        {
            let text = format!("a row with no title: {}", row.cells.join(", "));
            import
                .left_out
                .push(LeftOut::new(LeftOutKind::Task, &text).on_line(row.line));
            continue;
        }
        if has_own_words {
            let unread = settle_status(header, row, &mut object).into_iter();
            import
                .left_out
                .extend(unread.map(|it| it.on_line(row.line)));
        }
        let mut incoming = IncomingStory::of(object, path, row.line)?;
        incoming.position = header.position(row, &incoming.story.title);
        extra.add_to(&mut incoming, row);
        if from_tracker || header.cell(row, &[SOURCE_COLUMN]).is_some() {
            tracker::mark_as_outside_text(&mut incoming);
        }
        labels::apply(
            &header.labels(row),
            fields.contains(&Some(StoryField::Status)),
            &mut incoming,
        );
        let blocked = blocks_columns.iter().filter_map(|&at| row.cells.get(at));
        for id in blocked
            .flat_map(|ids| value::split_ids(ids))
            .filter(|_| incoming.has_own_id)
        {
            blockers
                .entry(id)
                .or_default()
                .push(incoming.story.id.clone());
        }
        import.stories.push(incoming);
    }
    for IncomingStory { story, .. } in &mut import.stories {
        for id in blockers.remove(&story.id).unwrap_or_default() {
            if !story.depends_on.contains(&id) {
                story.depends_on.push(id);
            }
        }
    }

    if from_tracker {
        import.left_out.extend(extra.left_out());
    } else if !is_in_plan {
        title_ids::take(&mut import.stories);
    }
    Ok(import)
}

/// Reads a team's own status by the columns that the tracker fills itself. Jira has a category and a
/// resolution, and Linear the dates on which an issue was completed, canceled or archived.
fn settle_status(
    header: &TableRow,
    row: &TableRow,
    object: &mut Map<String, Value>,
) -> Vec<LeftOut> {
    let completed = object.remove(StoryField::Passes.name());
    let is_completed =
        completed.is_some_and(|it| it.as_str().is_none_or(|it| value::flag(it) != Ok(false)));
    let resolution = header.cell(row, RESOLUTION);
    let category = header.cell(row, CATEGORY);
    let status_of = |word: &str| tracker::meaning(word).map(|it| it.status());
    let is_dropped =
        |word: &&str| status_of(word).is_some_and(|it| !it.is_open() && !it.is_delivered());
    let has_date = |names| {
        header
            .cell(row, names)
            .is_some_and(|it| value::flag(it) != Ok(false))
    };
    let stated = object
        .get(StoryField::Status.name())
        .and_then(Value::as_str);
    let stated = stated.and_then(status_of);
    let is_open = stated.is_some_and(|it| it.is_open());
    let is_filed_as_done = category
        .and_then(status_of)
        .is_some_and(|it| it.is_delivered());
    let settled = match resolution.filter(is_dropped) {
        None if is_completed || (is_open && is_filed_as_done) => Some("done"),
        None if is_open && has_date(ARCHIVED) => Some("archived"),
        dropped => dropped,
    };
    if let Some(word) = settled {
        object.insert(StoryField::Status.name().into(), word.into());
    }
    let canceled = has_date(CANCELED).then_some("canceled");
    tracker::settle(object, canceled.or(category).or(resolution))
}

fn object(
    header: &TableRow,
    fields: &[Option<StoryField>],
    row: &TableRow,
) -> Result<Map<String, Value>, String> {
    if row
        .cells
        .iter()
        .skip(fields.len())
        .any(|cell| !cell.is_empty())
    {
        let cells = row.cells.len();
        let columns = fields.len();
        return Err(format!(
            "this row has {cells} cells and the header {columns}: a cell may lack its quotes"
        ));
    }
    let mut object = Map::new();
    for ((heading, field), cell) in header.cells.iter().zip(fields).zip(&row.cells) {
        let Some(field) = *field else {
            continue;
        };
        if cell.is_empty() {
            continue;
        }
        // The mark that keeps a spreadsheet from reading a formula.
        let cell = cell
            .strip_prefix('\'')
            .filter(|rest| rest.starts_with(FORMULA))
            .unwrap_or(cell);
        let value: Value = match field {
            StoryField::Criteria | StoryField::Checks | StoryField::Allow => {
                value::lines(cell).into()
            }
            StoryField::DependsOn => value::split_ids(cell).into(),
            StoryField::Passes
                if ["x", "X", "✓", "✔", "✅"].contains(&cell) || value::time(cell).is_ok() =>
            {
                true.into()
            }
            StoryField::Priority
                if cell
                    .split_once(',')
                    .is_some_and(|(_, decimals)| decimals.len() < 3) =>
            {
                cell.replace(',', ".").into()
            }
            _ => cell.into(),
        };
        match (object.get_mut(field.name()), value) {
            (None, value) => {
                object.insert(field.name().to_owned(), value);
            }
            (Some(Value::Array(items)), Value::Array(more)) => items.extend(more),
            (Some(first), second) if *first == second => {}
            _ => {
                return Err(format!(
                    "two columns are `{heading}`, and this row differs between them"
                ));
            }
        }
    }
    Ok(object)
}

pub fn refusal(path: &Path, row: &TableRow, cause: &str) -> Error {
    Error::new(
        ErrorKind::Input,
        format!("{}:{}: {cause}", path.display(), row.line),
    )
    .hint("correct that line, then run the command again")
}

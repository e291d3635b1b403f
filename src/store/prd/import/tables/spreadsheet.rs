//! CSV as spreadsheets and trackers save it: with any separator, and perhaps with rows above the header.

use std::io::Read;
use std::path::Path;

use super::extra_columns::{cell_text, is_record};
use super::row::{TableRow, column, is_marker};
use super::table::{read_rows, refusal};
use crate::error::{Error, ErrorKind, Result};
use crate::printable;
use crate::store::prd::STORY_LIMIT;
use crate::store::prd::account::{InputAccount, InputLine};
use crate::store::prd::import::{ImportedFile, too_many, translations};
use crate::store::prd::spelling::{StoryField, is_one_of};

/// How far down the header may be.
const PREAMBLE: usize = 30;
/// The last one occurs in no text, so it reads a file as a single column.
const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', 0x1F];
/// A row added after the last. The csv crate reads an unclosed quote to the end without complaint.
const END: &str = "\u{1E}";

/// The rows of `text`, followed by a row that holds only [`END`].
fn rows(text: &str, separator: u8) -> impl Iterator<Item = TableRow> {
    let mut builder = csv::ReaderBuilder::new();
    let records = builder
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .from_reader(text.as_bytes().chain(&b"\n"[..]).chain(END.as_bytes()));
    records.into_records().map_while(Result::ok).map(|record| {
        // A record's position is before the empty lines that precede it.
        let (line, at) = record
            .position()
            .map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let line = line
            + text
                .as_bytes()
                .iter()
                .skip(at)
                .take_while(|byte| **byte == b'\n')
                .count();
        TableRow {
            line,
            cells: record.iter().map(|cell| cell.trim().to_owned()).collect(),
        }
    })
}

/// The separator, and the header with its position. A later row wins only if it has both more field
/// names and more cells: a title above the header, or a data row such as "Task,Done", can also look
/// like a header.
fn layout(text: &str) -> Option<(u8, usize, TableRow)> {
    let candidates = SEPARATORS.into_iter().flat_map(|separator| {
        let in_english = |mut row: TableRow| {
            translations::translate_header(&mut row.cells);
            row
        };
        let numbered = rows(text, separator)
            .map(in_english)
            .take(PREAMBLE)
            .enumerate();
        // Below Jira's header, a row with the type "Story" or "Task" is no second one.
        let lacks_summary = |row: &TableRow| {
            row.header_score() == 0 && row.cells.iter().any(|it| is_one_of(it, &["issueKey"]))
        };
        numbered
            .take_while(move |(_, row)| !lacks_summary(row))
            .filter(|(_, row)| row.header_score() > 0)
            .map(move |(position, row)| (separator, position, row))
    });
    let (separator, position, header) = candidates.reduce(|best, next| {
        if next.2.header_score() > best.2.header_score() && next.2.filled() > best.2.filled() {
            next
        } else {
            best
        }
    })?;
    Some((
        if header.cells.len() == 1 {
            SEPARATORS[4]
        } else {
            separator
        },
        position,
        header,
    ))
}

pub fn is_csv(text: &str) -> bool {
    layout(text)
        .is_some_and(|(separator, _, header)| separator != b'|' && header.header_score() > 1)
}

pub fn read(text: &str, path: &Path) -> Result<ImportedFile> {
    let Some((separator, position, header)) = layout(text) else {
        return Err(Error::new(
            ErrorKind::Input,
            format!(
                "{}: no row names the columns; the first row is {}",
                path.display(),
                printable::line(text.lines().next().unwrap_or_default(), 200)
            ),
        )
        .hint(
            "add a header row with a `title` column, or export it with English column names; \
             `crewbit prd import --help` lists the other columns",
        ));
    };
    let body = || {
        rows(text, separator)
            .skip(position + 1)
            .filter(|row| row.filled() > 0 && row.cells != ["```"])
    };
    // Counting first keeps a file that is too long out of memory.
    if let Some(over) = body().nth(STORY_LIMIT)
        && over.cells != [END]
    {
        return Err(too_many(path, over.line));
    }
    let mut body: Vec<TableRow> = body().collect();
    match body.pop() {
        Some(last) if last.cells == [END] => read_rows(&header, &body, path, false),
        last => Err(refusal(
            path,
            &last.unwrap_or(header),
            "a quote in this row is never closed",
        )),
    }
}

/// Shows the account the rows above the header, and each cell that is not read as a mark or a link.
pub fn show_to(text: &str, account: &mut InputAccount) {
    let Some((separator, position, header)) = layout(text) else {
        return;
    };
    let above: Vec<TableRow> = rows(text, separator).take(position).collect();
    let cells = above.iter().flat_map(|row| {
        let cells = row.cells.iter().filter(|cell| !cell.starts_with("sep="));
        cells.map(|cell| InputLine {
            number: row.line,
            text: cell,
            content: vec![cell],
        })
    });
    account.read_lines(None, cells);

    let meanings: Vec<_> = header.cells.iter().map(|it| column(it)).collect();
    let ids = (0..meanings.len()).filter_map(|at| Some((meanings[at]?, at)));
    let ids = ids.filter(|(meaning, _)| meaning.field == StoryField::Id);
    let id_column = ids.min_by_key(|(meaning, _)| meaning.rank).map(|it| it.1);
    let is_from_tracker = header.is_from_tracker();
    let is_text = |&at: &usize| match meanings[at] {
        Some(meaning) => !meaning.field.is_mark() && meaning.field != StoryField::DependsOn,
        None if is_from_tracker && is_record(&header.cells[at]) => false,
        None => !is_marker(&header.cells[at]),
    };
    let columns: Vec<usize> = (0..meanings.len()).filter(is_text).collect();
    let body = rows(text, separator).skip(position + 1);
    for row in body.filter(|row| row.cells != header.cells) {
        let id = id_column.and_then(|at| row.cells.get(at));
        for &at in columns.iter().filter(|&&at| row.has(at)) {
            account.read_value(
                &header.cells[at],
                cell_text(&row.cells[at]),
                id.map_or("", |id| id),
            );
        }
    }
}

//! A Markdown document as a flat run of blocks, each with its text as it was typed.

use std::ops::Range;
use std::sync::LazyLock;

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

use regex::Regex;
use serde_json::{Map, Value};

use crate::store::prd::import::numbering::Numbering;
use crate::store::prd::import::tables::TableRow;
use crate::store::prd::spelling::pattern;
use crate::text::markdown;

const FRONT_MATTER_SIZE: usize = 64 * 1024;
const INDENT_LIMIT: usize = 8;

/// A box that is not standard Markdown, such as `[-]` for a task that is under way, `[ ]*` for an optional
/// one, or a sign in place of the brackets.
static UNUSUAL_BOX: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "^(?<bold>\\*\\*)?(?:\\[(?<mark>[ xXvV~/>!?*.-]?|[\\x{2190}-\\x{2BFF}\\x{1F000}-\\x{1FAFF}]\\x{FE0F}?)\\]|\
         [⬜☐🔲]\\x{FE0F}?)(?<star>\\\\?\\*)? +",
    )
});

/// A heading, line, list item, code block or table of a Markdown document.
pub struct MarkdownBlock {
    pub line: usize,
    /// How many lists it is in.
    pub depth: usize,
    pub kind: BlockKind,
    pub text: String,
    /// Whether it is an item of a numbered list.
    pub is_ordered: bool,
    /// Whether its box has the star by which Kiro marks an optional task.
    pub is_optional: bool,
    /// What its box says, where that is neither done nor to do.
    pub box_status: Option<&'static str>,
}

impl MarkdownBlock {
    /// A list item as text again, with its box.
    pub fn as_item(&self, indent: usize) -> String {
        let mark = match self.kind {
            BlockKind::Item(Some(true)) => "[x] ",
            BlockKind::Item(Some(false)) => "[ ] ",
            _ => "",
        };
        let remark = self.box_status.or(self.is_optional.then_some("optional"));
        let remark = remark.map(|word| format!(" ({word})")).unwrap_or_default();
        let indent = "  ".repeat(indent.min(INDENT_LIMIT));
        format!("{indent}- {mark}{}{remark}", self.text)
    }
}

/// What a [`MarkdownBlock`] is.
pub enum BlockKind {
    Heading(usize),
    /// One line of a paragraph.
    Line,
    /// With its box, if it has one.
    Item(Option<bool>),
    Code,
    Table(Vec<TableRow>),
}

struct BlockFlattener<'a> {
    source: &'a str,
    line_starts: Vec<usize>,
    blocks: Vec<MarkdownBlock>,
    /// The inline text that is being gathered, and what it will be.
    run: Option<Range<usize>>,
    kind: Option<BlockKind>,
    /// For each list that is open, whether it is numbered.
    lists: Vec<bool>,
}

pub fn parse(source: &str) -> Vec<MarkdownBlock> {
    let line_starts = [0]
        .into_iter()
        .chain(source.match_indices('\n').map(|(at, _)| at + 1))
        .collect();
    let mut flat = BlockFlattener {
        source,
        line_starts,
        blocks: Vec::new(),
        run: None,
        kind: None,
        lists: Vec::new(),
    };
    let options = Options::ENABLE_TABLES | Options::ENABLE_TASKLISTS;
    let body = front_matter_length(source);
    let parsed = Parser::new_ext(&source[body..], options).into_offset_iter();
    let mut events = parsed.map(|(event, span)| (event, span.start + body..span.end + body));
    while let Some((event, span)) = events.next() {
        match event {
            Event::Start(Tag::Heading { level, .. }) => {
                flat.begin(Some(BlockKind::Heading(level as usize)))
            }
            Event::Start(Tag::Item) => flat.begin(Some(BlockKind::Item(None))),
            Event::TaskListMarker(ticked) => flat.kind = Some(BlockKind::Item(Some(ticked))),
            Event::Start(Tag::List(first_number)) => {
                flat.begin(None);
                flat.lists.push(first_number.is_some());
            }
            Event::End(TagEnd::List(_)) => {
                flat.lists.pop();
            }
            Event::Start(Tag::CodeBlock(_)) => {
                events.find(|(event, _)| matches!(event, Event::End(TagEnd::CodeBlock)));
                flat.whole(BlockKind::Code, span);
            }
            Event::Start(Tag::HtmlBlock) if !source[span.clone()].trim().starts_with("<!--") => {
                flat.whole(BlockKind::Line, span);
            }
            Event::Start(Tag::Table(_)) => {
                let mut rows = flat.rows(&mut events);
                name_id_column(&mut rows);
                flat.whole(BlockKind::Table(rows), span);
            }
            Event::End(TagEnd::Heading(_) | TagEnd::Item | TagEnd::Paragraph) => flat.begin(None),
            Event::SoftBreak | Event::HardBreak if flat.can_break(span.start) => flat.begin(None),
            Event::Start(Tag::Paragraph | Tag::BlockQuote(_) | Tag::HtmlBlock)
            | Event::End(_)
            | Event::Html(_)
            | Event::Rule => {}
            _ => flat.extend(span),
        }
    }
    flat.blocks
}

/// The keys of the document's front matter, if it has any.
pub fn front_matter(source: &str) -> Map<String, Value> {
    let yaml = markdown::front_matter(source).map(|(yaml, _)| yaml);
    yaml.filter(|yaml| yaml.len() < FRONT_MATTER_SIZE && !has_heading(yaml))
        .and_then(|yaml| serde_saphyr::from_str(&with_quoted_mentions(yaml)).ok())
        .unwrap_or_default()
}

/// Backlog.md has written `assignee: @name`, which YAML forbids without quotes.
fn with_quoted_mentions(yaml: &str) -> String {
    static MENTION: LazyLock<Regex> =
        LazyLock::new(|| pattern(r"(?m)(^\w+: \[?|^ *- |, )(@[\w.-]+)($|\]$)"));
    MENTION.replace_all(yaml, "$1'$2'$3").into_owned()
}

/// A heading between two rules would pass for a comment in YAML.
fn has_heading(yaml: &str) -> bool {
    yaml.starts_with('#') || yaml.contains("\n#")
}

/// Only at the very top: the parser would also take any two rules with text between them.
fn front_matter_length(source: &str) -> usize {
    let Some((yaml, body)) = markdown::front_matter(source) else {
        return 0;
    };
    let is_unbroken = !yaml.starts_with('\n') && !yaml.contains("\n\n");
    let has_list = yaml.contains("[ ]") || yaml.starts_with('#');
    if (is_unbroken && !has_list) || !front_matter(source).is_empty() {
        source.len() - body.len()
    } else {
        0
    }
}

/// Makes an item of a line that its author meant as one: a box that lost its bullet, or a numbered list
/// that goes on right under a label, where Markdown lets only the number 1 begin one.
fn read_as_item(line: &mut MarkdownBlock) {
    let after_number = line.text.trim_start_matches(|c: char| c.is_ascii_digit());
    let digits = line.text.len() - after_number.len();
    let numbered = after_number
        .strip_prefix(". ")
        .filter(|_| (1..=3).contains(&digits));
    let has_box = ["[ ] ", "[x] ", "[X] "]
        .iter()
        .any(|it| line.text.starts_with(it));
    if numbered.is_some() || has_box {
        line.is_ordered = numbered.is_some();
        line.text = numbered.unwrap_or(&line.text).to_owned();
        line.kind = BlockKind::Item(None);
        line.depth += 1;
    }
}

/// Moves an [`UNUSUAL_BOX`] from an item's text to its fields.
fn read_unusual_box(item: &mut MarkdownBlock) {
    let Some(found) = UNUSUAL_BOX.captures(&item.text) else {
        return;
    };
    let group = |name| found.name(name).map_or("", |it| it.as_str());
    let mark = group("mark").chars().next().unwrap_or(' ');
    item.kind = BlockKind::Item(Some("xXvV✓✔✅☑".contains(mark)));
    item.box_status = match mark {
        '⏭' | '🚫' => Some("skipped"),
        '!' | '⛔' | '⏸' => Some("blocked"),
        _ => None,
    };
    item.is_optional = !group("star").is_empty();
    item.text = format!("{}{}", group("bold"), &item.text[found[0].len()..]);
}

/// A table whose first column holds ids such as `T1.2` lists tasks, whatever language its header is in.
fn name_id_column(rows: &mut [TableRow]) {
    let has_id = |row: &TableRow| {
        let numbering = row
            .cells
            .first()
            .and_then(|cell| Numbering::of(&format!("{cell}:")));
        numbering.is_some_and(|it| it.is_work_id() && it.rest.is_empty())
    };
    if let [header, body @ ..] = rows
        && header.cells.len() > 1
        && !header.heads_stories()
        && body.len() > 1
        && body.iter().all(has_id)
    {
        header.cells[0] = "id".into();
        if !header.heads_stories() {
            header.cells[1] = "title".into();
        }
    }
}

impl BlockFlattener<'_> {
    fn line(&self, at: usize) -> usize {
        self.line_starts.partition_point(|start| *start <= at)
    }

    fn extend(&mut self, span: Range<usize>) {
        self.run = Some(
            self.run
                .take()
                .map_or(span.clone(), |run| run.start..run.end.max(span.end)),
        );
    }

    /// Only a paragraph is cut into lines, and not within emphasis or a link.
    fn can_break(&self, at: usize) -> bool {
        self.kind.is_none() && self.run.as_ref().is_none_or(|run| run.end <= at)
    }

    /// Ends the block under way, and starts one of `kind`.
    fn begin(&mut self, kind: Option<BlockKind>) {
        let ended = std::mem::replace(&mut self.kind, kind).unwrap_or(BlockKind::Line);
        let Some(run) = self.run.take() else { return };
        let lines: Vec<_> = self.source[run.clone()].lines().map(str::trim).collect();
        let is_heading = matches!(ended, BlockKind::Heading(_));
        let mut block = MarkdownBlock {
            line: self.line(run.start),
            depth: self.lists.len(),
            is_ordered: matches!(ended, BlockKind::Item(_)) && self.lists.last() == Some(&true),
            is_optional: false,
            box_status: None,
            kind: ended,
            text: lines.join(if is_heading { " " } else { "\n" }),
        };
        if matches!(block.kind, BlockKind::Line) {
            read_as_item(&mut block);
        }
        if matches!(block.kind, BlockKind::Item(None)) {
            read_unusual_box(&mut block);
        }
        self.blocks.push(block);
    }

    fn whole(&mut self, kind: BlockKind, span: Range<usize>) {
        self.begin(None);
        self.blocks.push(MarkdownBlock {
            line: self.line(span.start),
            is_ordered: false,
            is_optional: false,
            box_status: None,
            depth: self.lists.len(),
            kind,
            text: self.source[span].trim_end().into(),
        });
    }

    fn rows<'e>(&self, events: impl Iterator<Item = (Event<'e>, Range<usize>)>) -> Vec<TableRow> {
        let mut rows: Vec<TableRow> = Vec::new();
        let mut cell = String::new();
        for (event, span) in
            events.take_while(|(event, _)| !matches!(event, Event::End(TagEnd::Table)))
        {
            match (event, rows.last_mut()) {
                (Event::Start(Tag::TableHead | Tag::TableRow), _) => {
                    rows.push(TableRow {
                        line: self.line(span.start),
                        cells: Vec::new(),
                    });
                }
                (Event::End(TagEnd::TableCell), Some(row)) => {
                    row.cells.push(std::mem::take(&mut cell))
                }
                (Event::InlineHtml(tag), _) if tag.starts_with("<br") => cell.push('\n'),
                (Event::Text(text) | Event::InlineHtml(text), _) => cell.push_str(&text),
                (Event::Code(code), _) => cell.push_str(&format!("`{code}`")),
                _ => {}
            }
        }
        rows
    }
}

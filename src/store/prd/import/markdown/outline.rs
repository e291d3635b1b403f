//! A Markdown document as a tree of sections, each with its number and its topic.

use std::sync::LazyLock;

use regex::Regex;

use super::blocks::{BlockKind, MarkdownBlock};
use super::field_labels::{label, without_bold};
use super::spans::BlockSpan;
use crate::store::prd::import::marks;
use crate::store::prd::import::numbering::{Numbering, PartKind};
use crate::store::prd::import::topics::Topic;
use crate::store::prd::spelling::{StoryField, pattern};

/// A line that stands in for a heading has a level below those of Markdown.
const LINE_LEVEL: usize = 7;
/// How many labels and outer items above a list item are looked at.
const LEAD_IN_LIMIT: usize = 4;

/// What follows a phase's number in a heading that is only about that phase.
static REMARK: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)^([a-z]+ )?(criteria|checklist|deliverables|verification|checkpoint|considerations|specification|notes|\
         summary|risks|metrics)\\W*$",
    )
});

/// A heading with all that stands under it. A line such as `**Phase 1: Title**` counts as a heading.
pub struct Section {
    /// Its place in the outline. The whole document is at 0, and has no heading.
    pub index: usize,
    pub span: BlockSpan,
    pub title: String,
    pub numbering: Option<Numbering>,
    /// By its own title alone.
    pub topic: Topic,
    level: usize,
    parent: usize,
    /// The place after that of the last section inside it.
    inside_end: usize,
}

/// The sections of a document, in the order of their headings.
pub struct Outline<'a> {
    pub blocks: &'a [MarkdownBlock],
    /// The heading that names the whole document, and so begins no section.
    pub title: Option<usize>,
    sections: Vec<Section>,
    /// For each block, the innermost section that began before it.
    owners: Vec<usize>,
    /// For each list item, the item that it is nested in, or else the label above its list.
    lead_ins: Vec<Option<usize>>,
    /// For each block, how much text stands before it.
    offsets: Vec<TextLength>,
}

#[derive(Clone, Copy, Default)]
struct TextLength {
    all: usize,
    /// Without the blocks of code.
    prose: usize,
}

/// A heading's words, without emphasis, emoji before them or a mark of its status.
pub fn title_of(heading: &MarkdownBlock) -> String {
    let text = without_bold(&heading.text).replace('\n', " ");
    let (text, _) = marks::split(&text);
    text.trim_start_matches(marks::is_decoration).to_owned()
}

impl Section {
    fn new(index: usize, parent: usize, level: usize, start: usize, title: String) -> Self {
        let numbering = Numbering::of_heading(&title);
        let topic = match &numbering {
            None => Topic::of(&title),
            Some(it) if it.kind == PartKind::Number => Topic::of(&it.rest),
            // "Phase 4: Verification" is work, and "Phase 4 verification" is not.
            Some(it) if !it.is_set_off && REMARK.is_match(&it.rest) => Topic::of(&it.rest),
            Some(_) => Topic::Other,
        };
        Self {
            index,
            span: start..start,
            title,
            numbering,
            topic,
            level,
            parent,
            inside_end: index,
        }
    }

    pub fn kind(&self) -> Option<PartKind> {
        self.numbering.as_ref().map(|it| it.kind)
    }

    /// Whether its title begins like that of a story, with "Task 3" or `LAMP-7`.
    pub fn has_id(&self) -> bool {
        self.numbering.as_ref().is_some_and(Numbering::is_work_id)
    }

    pub fn is_phase(&self) -> bool {
        self.kind() == Some(PartKind::Phase)
    }

    /// Whether it is a heading in Markdown's own sense.
    pub fn is_heading(&self) -> bool {
        (1..LINE_LEVEL).contains(&self.level)
    }

    /// The first block after its heading.
    pub fn body_start(&self) -> usize {
        self.span.start + usize::from(self.index > 0)
    }

    /// Whether `block`, which is a heading if it has a `level`, is the first one after it.
    fn ends_before(
        &self,
        blocks: &[MarkdownBlock],
        block: &MarkdownBlock,
        level: Option<usize>,
    ) -> bool {
        let head = &blocks[self.span.start];
        let is_beside = block.depth == head.depth && matches!(block.kind, BlockKind::Item(_));
        let leaves_list = !self.is_heading() && (block.depth < head.depth || is_beside);
        self.index > 0 && (leaves_list || level.is_some_and(|level| level <= self.level))
    }
}

impl<'a> Outline<'a> {
    pub fn new(blocks: &'a [MarkdownBlock]) -> Self {
        let title = find_title(blocks);
        let name = title.map(|at| title_of(&blocks[at])).unwrap_or_default();
        let mut sections = vec![Section::new(0, 0, 0, 0, name)];
        let mut owners = Vec::with_capacity(blocks.len());
        let mut open = 0;
        for (at, block) in blocks.iter().enumerate() {
            let level = heading_level(block).filter(|_| title != Some(at));
            while sections[open].ends_before(blocks, block, level) {
                open = sections[open].parent;
            }
            owners.push(open);
            if let Some(level) = level {
                sections.push(Section::new(
                    sections.len(),
                    open,
                    level,
                    at,
                    title_of(block),
                ));
                open = sections.len() - 1;
            }
            sections[open].span.end = at + 1;
        }
        for index in (0..sections.len()).rev() {
            let section = &mut sections[index];
            section.inside_end = section.inside_end.max(index + 1);
            let (end, inside_end) = (section.span.end, section.inside_end);
            let parent = section.parent;
            let parent = &mut sections[parent];
            parent.span.end = parent.span.end.max(end);
            parent.inside_end = parent.inside_end.max(inside_end);
        }
        Self {
            blocks,
            title,
            sections,
            owners,
            lead_ins: lead_ins(blocks),
            offsets: offsets(blocks),
        }
    }

    pub fn whole(&self) -> &Section {
        &self.sections[0]
    }

    /// The sections in `outer`, however deep.
    pub fn inside(&self, outer: &Section) -> &[Section] {
        &self.sections[outer.index + 1..outer.inside_end]
    }

    pub fn children(&self, outer: &Section) -> impl Iterator<Item = &Section> {
        let index = outer.index;
        self.inside(outer)
            .iter()
            .filter(move |it| it.parent == index)
    }

    /// The sections in `outer` that are `wanted`, without those inside them.
    pub fn outermost(&self, outer: &Section, wanted: impl Fn(&Section) -> bool) -> Vec<&Section> {
        let mut found: Vec<&Section> = Vec::new();
        for section in self.inside(outer) {
            if found
                .last()
                .is_none_or(|last| last.inside_end <= section.index)
                && wanted(section)
            {
                found.push(section);
            }
        }
        found
    }

    pub fn parent(&self, section: &Section) -> &Section {
        &self.sections[section.parent]
    }

    /// The section whose heading is the block `at`.
    pub fn section_at(&self, at: usize) -> Option<&Section> {
        let inside = self.inside(self.whole());
        let found = inside.binary_search_by_key(&at, |it| it.span.start);
        found.ok().map(|index| &inside[index])
    }

    /// The sections that the block `at` stands under, from the innermost out, without the whole document.
    pub fn above(&self, at: usize) -> impl Iterator<Item = &Section> {
        let innermost = &self.sections[self.owners[at]];
        std::iter::successors(Some(innermost), |it| Some(self.parent(it)))
            .take_while(|it| it.index > 0)
    }

    /// The same, after the section whose heading the block is.
    pub fn around(&self, at: usize) -> impl Iterator<Item = &Section> {
        self.section_at(at).into_iter().chain(self.above(at))
    }

    /// The outer items and the label that the list item `at` stands under, from the innermost out.
    pub fn lead_ins(&self, at: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(self.lead_ins[at], |&at| self.lead_ins[at]).take(LEAD_IN_LIMIT)
    }

    /// The topic of the nearest label or heading above the block `at` that has one, inside `outer`.
    pub fn topic_at(&self, at: usize, outer: &Section) -> Topic {
        let labels = self.lead_ins(at).map(|at| label_topic(&self.blocks[at]));
        let sections = self.around(at).take_while(|it| it.index > outer.index);
        let mut topics = labels.chain(sections.map(|it| it.topic));
        topics
            .find(|topic| *topic != Topic::Other)
            .unwrap_or(Topic::Other)
    }

    /// The blocks between a section's heading and the first section inside it.
    pub fn own_blocks(&self, section: &Section) -> BlockSpan {
        let first_inside = self.inside(section).first();
        section.body_start()..first_inside.map_or(section.span.end, |it| it.span.start)
    }

    /// Whether a label or a heading right under the section names that field. "Steps" and "Tests" may
    /// list a story's criteria, but do not show that a section has any.
    pub fn has_label(&self, section: &Section, field: StoryField) -> bool {
        let headings = self.children(section).map(|it| it.span.start);
        let mut candidates = self
            .own_blocks(section)
            .chain(headings)
            .map(|at| &self.blocks[at]);
        let is_weak = |block: &MarkdownBlock| {
            let name = block
                .text
                .trim_start_matches(|c: char| !c.is_alphabetic())
                .to_lowercase();
            name.starts_with("test") || name.starts_with("steps")
        };
        candidates
            .any(|block| label(block).is_some_and(|(named, _)| named == field) && !is_weak(block))
    }

    pub fn length(&self, span: &BlockSpan) -> usize {
        self.offsets[span.end].all - self.offsets[span.start].all
    }

    /// A length in which code counts for little, since a plan may have pages of it for one small step.
    pub fn weighted_length(&self, span: &BlockSpan) -> usize {
        let prose = self.offsets[span.end].prose - self.offsets[span.start].prose;
        prose + (self.length(span) - prose) / 4
    }
}

/// The first heading, if it is of the first level and not the first of a series.
fn find_title(blocks: &[MarkdownBlock]) -> Option<usize> {
    let is_top = |block: &MarkdownBlock| matches!(block.kind, BlockKind::Heading(1));
    let first = blocks
        .iter()
        .position(|it| matches!(it.kind, BlockKind::Heading(_)))?;
    let is_numbered = |block: &MarkdownBlock| Numbering::of(&title_of(block)).is_some();
    let mut others = blocks[first + 1..].iter().filter(|it| is_top(it));
    let begins_series = is_numbered(&blocks[first]) && others.any(is_numbered);
    (is_top(&blocks[first]) && !begins_series).then_some(first)
}

fn heading_level(block: &MarkdownBlock) -> Option<usize> {
    match block.kind {
        // Cursor puts this under a plan's last section, and means the whole plan by it.
        BlockKind::Heading(3) if block.text == "To-dos" => Some(2),
        BlockKind::Heading(level) => Some(level),
        BlockKind::Line | BlockKind::Item(None) if block.depth <= 2 => {
            let numbering = Numbering::of(&without_bold(&block.text))?;
            let is_bold = block.text.starts_with("**") && block.text.ends_with("**");
            let level = match numbering.kind {
                PartKind::Phase => LINE_LEVEL,
                PartKind::Task => LINE_LEVEL + 1,
                PartKind::Step => LINE_LEVEL + 2,
                PartKind::Number | PartKind::Named
                    if is_bold
                        && (numbering.kind == PartKind::Number || numbering.is_work_id())
                        && block.depth == 0 =>
                {
                    LINE_LEVEL + 1
                }
                _ => return None,
            };
            (numbering.is_set_off || is_bold).then_some(level)
        }
        _ => None,
    }
}

/// Whether a line or an item only announces what follows it.
fn is_label(block: &MarkdownBlock) -> bool {
    let text = &block.text;
    let is_bold = text.starts_with("**") && text.ends_with("**") && text.matches("**").count() == 2;
    is_bold || text.trim_end_matches('*').ends_with([':', '：'])
}

fn label_topic(block: &MarkdownBlock) -> Topic {
    let text = without_bold(&block.text);
    match label(block) {
        Some((StoryField::Checks, "")) => Topic::Confirmation,
        _ if is_label(block) && text.split(' ').count() <= 5 => Topic::of(&text),
        _ => Topic::Other,
    }
}

fn lead_ins(blocks: &[MarkdownBlock]) -> Vec<Option<usize>> {
    let mut lead_ins = vec![None; blocks.len()];
    let mut items: Vec<usize> = Vec::new();
    let mut label = None;
    for (at, block) in blocks.iter().enumerate() {
        match block.kind {
            BlockKind::Item(_) => {
                while items
                    .pop_if(|it| blocks[*it].depth >= block.depth)
                    .is_some()
                {}
                lead_ins[at] = items.last().copied().or(label);
                items.push(at);
            }
            _ if block.depth > 0 => {}
            BlockKind::Line if is_label(block) => {
                label = Some(at);
                items.clear();
            }
            BlockKind::Line | BlockKind::Code | BlockKind::Table(_) if items.is_empty() => {}
            _ => {
                label = None;
                items.clear();
            }
        }
    }
    lead_ins
}

fn offsets(blocks: &[MarkdownBlock]) -> Vec<TextLength> {
    let mut length = TextLength::default();
    let mut offsets = vec![length];
    for block in blocks {
        length.all += block.text.len();
        if !matches!(block.kind, BlockKind::Code) {
            length.prose += block.text.len();
        }
        offsets.push(length);
    }
    offsets
}

//! The parts of a Markdown plan that are not its stories: its description, its quality gates and the
//! headings that group the stories. What is none of those is left out, and named.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;
use serde_json::{Map, Value};

use super::blocks::{BlockKind, MarkdownBlock};
use super::division::CONTEXT_SIZE;
use super::field_labels::{commands_in, label, without_bold};
use super::items::is_list_heading;
use super::outline::{Outline, Section};
use super::spans::BlockSpan;
use super::statuses;
use crate::printable;
use crate::store::prd::PrdHeader;
use crate::store::prd::import::topics::Topic;
use crate::store::prd::left_out::{LeftOut, LeftOutKind};
use crate::store::prd::spelling::{StoryField, pattern};

/// How much of the document's own text becomes the description, in bytes. An agent is shown all of that.
const DESCRIPTION_SIZE: usize = 6000;

static OVERVIEW: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)^[\\W\\d]*((project|feature|executive) )?(overview|summary|introduction|description|purpose|mission|\
         vision|goals?|objectives?|why)\\b",
    )
});
static BRANCH: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?i)^(?:feature )?branch(?: name)?: *`?([a-z0-9][\w./-]*\w)`?(?: *\|.*)?$")
});

/// Which blocks of a document have found a use so far.
pub struct PlanContext<'a> {
    outline: &'a Outline<'a>,
    is_read: Vec<bool>,
    /// What each section around a story says to that story.
    contexts: HashMap<usize, String>,
}

impl<'a> PlanContext<'a> {
    pub fn new(outline: &'a Outline<'a>, stories: &[BlockSpan]) -> Self {
        let mut context = Self {
            outline,
            is_read: vec![false; outline.blocks.len()],
            contexts: HashMap::new(),
        };
        stories.iter().for_each(|span| context.mark_read(span));
        context
    }

    pub fn mark_read(&mut self, span: &BlockSpan) {
        self.is_read[span.clone()].fill(true);
    }

    pub fn is_unread(&self, span: &BlockSpan) -> bool {
        !self.is_read[span.clone()].contains(&true)
    }

    /// The document's checks, branch and description.
    pub fn header(&mut self, front_matter: &Map<String, Value>) -> PrdHeader {
        let front = |key: &str| Some(front_matter.get(key)?.as_str()?.to_owned());
        let checks = self.take_gates();
        let branch = front("branch").or(front("branchName"));
        let branch = branch.or_else(|| self.take_branch());
        let mut description = Vec::from_iter(front("description").or(front("overview")));
        description.extend(self.take_description());
        PrdHeader {
            checks: Some(checks),
            base_branch: None,
            integration_branch: branch,
            description: (!description.is_empty()).then(|| description.join("\n\n")),
        }
    }

    /// What the headings and items above the block `start` say, from the outermost in.
    pub fn part_of(&mut self, start: usize) -> Vec<String> {
        let outline = self.outline;
        let mut contexts = Vec::new();
        for at in outline
            .lead_ins(start)
            .filter(|&at| outline.section_at(at).is_none())
        {
            let text = without_bold(&outline.blocks[at].text);
            if text.len() <= CONTEXT_SIZE && !is_list_heading(&text) {
                self.is_read[at] = true;
                contexts.push(text);
            }
        }
        // "File structure" may stand above a plan's tasks, and is no group of them.
        let groups = outline.above(start).filter(|it| {
            it.topic != Topic::Design
                || it.numbering.is_some()
                || outline.own_blocks(it).contains(&start)
        });
        contexts.extend(groups.map(|group| self.context(group)));
        contexts.retain(|context| !context.is_empty());
        contexts.reverse();
        contexts
    }

    /// Adds sections such as "Architecture" to the description, each one whole or not at all. Call it once
    /// the stories have taken what is theirs.
    pub fn add_background(&mut self, header: &mut PrdHeader) {
        let outline = self.outline;
        let whole = outline.whole();
        for section in outline.inside(whole).iter().filter(|it| it.is_heading()) {
            let is_background = outline.topic_at(section.span.start, whole) == Topic::Design
                || ["decisions", "assumptions", "non-goals"]
                    .iter()
                    .any(|word| section.title.to_lowercase().contains(word));
            let is_postponed = outline
                .around(section.span.start)
                .any(statuses::is_postponed);
            let span = section.span.start..next_heading(outline.blocks, section.span.start + 1);
            let span = span.start
                ..(span.start + 1..span.end)
                    .find(|&at| self.is_read[at])
                    .unwrap_or(span.end);
            let body = &outline.blocks[span.start + 1..span.end];
            let used = header.description.as_ref().map_or(0, |it| it.len() + 2);
            if !is_background
                || is_postponed
                || self.is_read[span.start]
                || !body.iter().all(is_prose)
            {
                continue;
            }
            let text = as_text(&outline.blocks[span.clone()]);
            // A heading alone is worth its place only if what stands under it fits too.
            let needed = if body.is_empty() {
                outline.length(&section.span)
            } else {
                text.len()
            };
            if used + needed <= DESCRIPTION_SIZE {
                self.mark_read(&span);
                let parts = header.description.take().into_iter().chain([text]);
                header.description = Some(parts.collect::<Vec<_>>().join("\n\n"));
            }
        }
    }

    /// The headings and boxes that found no use. The account names any other text.
    pub fn left_out(&self) -> Vec<LeftOut> {
        let blocks = self.outline.blocks.iter().zip(&self.is_read);
        let unread = blocks.filter(|(_, is_read)| !**is_read);
        let named = unread.filter_map(|(block, _)| {
            let kind = match block.kind {
                BlockKind::Heading(_) => LeftOutKind::Heading,
                BlockKind::Item(Some(_)) => LeftOutKind::Task,
                _ => return None,
            };
            Some(LeftOut::new(kind, &block.text).on_line(block.line))
        });
        named.collect()
    }

    /// The commands under a heading or a label such as "Quality gates". Those of a phase are its own.
    fn take_gates(&mut self) -> Vec<String> {
        let mut checks = Vec::new();
        let mut is_in_gates = false;
        for (at, block) in self.outline.blocks.iter().enumerate() {
            let is_heading = matches!(block.kind, BlockKind::Heading(_));
            let name = block.text.to_lowercase();
            // "Test commands" as a heading is a manual of them, of which only some are checks.
            let is_manual = is_heading && name.contains("command");
            let names_gates = (matches!(label(block), Some((StoryField::Checks, _))) && !is_manual)
                || (is_heading && name.contains("quality gate"));
            if names_gates || is_heading || self.is_read[at] {
                let is_in_phase = self.outline.above(at).any(Section::is_phase);
                is_in_gates = names_gates && !self.is_read[at] && !is_in_phase;
            }
            if is_in_gates {
                let commands = commands_in(block);
                let is_introduction = block.text.trim_end_matches('*').ends_with(':');
                self.is_read[at] = is_heading || is_introduction || !commands.is_empty();
                checks.extend(commands);
            }
        }
        checks
    }

    fn take_branch(&mut self) -> Option<String> {
        let opening = self.outline.own_blocks(self.outline.whole());
        let (at, branch) = opening.filter(|&at| !self.is_read[at]).find_map(|at| {
            let text = without_bold(&self.outline.blocks[at].text);
            Some((at, BRANCH.captures(&text)?[1].to_owned()))
        })?;
        self.is_read[at] = true;
        Some(branch).filter(|it| !["main", "master", "trunk", "develop"].contains(&it.as_str()))
    }

    /// The title with the text below it, and the sections that are named like an overview.
    fn take_description(&mut self) -> Option<String> {
        let outline = self.outline;
        let whole = outline.whole();
        let title = outline.title.filter(|&at| !self.is_read[at]);
        let mut parts = vec![self.take_text(outline.own_blocks(whole), DESCRIPTION_SIZE)];
        for section in outline
            .children(whole)
            .filter(|it| OVERVIEW.is_match(&it.title))
        {
            let room = DESCRIPTION_SIZE.saturating_sub(parts.iter().map(String::len).sum());
            if self.is_unread(&section.span) {
                let text = self.take_text(outline.own_blocks(section), room);
                if !text.is_empty() {
                    self.is_read[section.span.start] = true;
                    parts.push(format!("{}\n{text}", section.title));
                }
            }
        }
        parts.retain(|part| !part.is_empty());
        if let Some(at) = title {
            self.is_read[at] = true;
            let title = without_bold(&outline.blocks[at].text);
            if !parts.is_empty() || !is_list_heading(&title) {
                parts.insert(0, title);
            }
        }
        (!parts.is_empty()).then(|| parts.join("\n\n"))
    }

    /// A group's heading and its text. A phase also brings its sections that are no work,
    /// such as "Goal" and "Success criteria".
    fn context(&mut self, group: &Section) -> String {
        if let Some(known) = self.contexts.get(&group.index) {
            return known.clone();
        }
        let outline = self.outline;
        let name = printable::line(
            &without_bold(&outline.blocks[group.span.start].text),
            CONTEXT_SIZE,
        );
        self.is_read[group.span.start] = true;
        let mut parts = vec![self.take_text(outline.own_blocks(group), CONTEXT_SIZE)];
        let mut room = CONTEXT_SIZE.saturating_sub(parts[0].len());
        let is_remark = |it: &&Section| it.topic.rules_out_work() || it.topic == Topic::Design;
        for section in outline
            .children(group)
            .filter(|it| group.is_phase() && is_remark(it))
        {
            let length = outline.length(&section.span);
            if length <= room && self.is_unread(&section.span) && !statuses::is_postponed(section) {
                room -= length;
                self.mark_read(&section.span);
                parts.push(as_text(&outline.blocks[section.span.clone()]));
            }
        }
        parts.retain(|part| !part.is_empty());
        if !parts.is_empty() || !is_list_heading(&name) {
            parts.insert(0, name);
        }
        let context = parts.join("\n");
        self.contexts.insert(group.index, context.clone());
        context
    }

    /// The prose of `span` that has no use yet, as far as it fits in `size` bytes.
    fn take_text(&mut self, span: BlockSpan, size: usize) -> String {
        let mut text = String::new();
        for at in span {
            let block = &self.outline.blocks[at];
            if self.is_read[at] || !is_prose(block) || self.leads_in_a_story(at) {
                continue;
            }
            if text.len() + block.text.len() > size {
                break;
            }
            self.is_read[at] = true;
            text += &as_line(block);
            text.push('\n');
        }
        text.trim_end().to_owned()
    }

    /// Such a label or item goes only with the stories under it.
    fn leads_in_a_story(&self, at: usize) -> bool {
        let is_next_read = self.is_read.get(at + 1) == Some(&true);
        is_next_read && self.outline.lead_ins(at + 1).next() == Some(at)
    }
}

fn next_heading(blocks: &[MarkdownBlock], from: usize) -> usize {
    let is_heading = |at: &usize| matches!(blocks[*at].kind, BlockKind::Heading(_));
    (from..blocks.len())
        .find(is_heading)
        .unwrap_or(blocks.len())
}

pub fn as_text(blocks: &[MarkdownBlock]) -> String {
    blocks.iter().map(as_line).collect::<Vec<_>>().join("\n")
}

fn as_line(block: &MarkdownBlock) -> String {
    match block.kind {
        BlockKind::Heading(_) => without_bold(&block.text),
        BlockKind::Item(_) => block.as_item(block.depth - 1),
        _ => block.text.clone(),
    }
}

fn is_prose(block: &MarkdownBlock) -> bool {
    !matches!(block.kind, BlockKind::Heading(_) | BlockKind::Item(Some(_)))
}

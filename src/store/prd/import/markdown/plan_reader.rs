//! Makes the stories of one reading of a Markdown plan, and gives them what the rest of the plan says.

use std::collections::HashMap;
use std::path::Path;

use serde_json::{Map, Value};

use super::blocks::BlockKind;
use super::check_owners::{self, StoryPlaces};
use super::context::PlanContext;
use super::outline::{Outline, Section};
use super::reading::Reading;
use super::schedule::{self, title_key};
use super::spans::BlockSpan;
use super::statuses::{self, PlanStatuses};
use super::{sequence, story};
use crate::error::Result;
use crate::store::prd::import::checks::StatedCheck;
use crate::store::prd::import::order::TaskOrder;
use crate::store::prd::import::tables::{self, TableRow};
use crate::store::prd::import::topics::Topic;
use crate::store::prd::import::{ImportedFile, IncomingStory, PART_OF, checks, too_many, tracker};
use crate::store::prd::spelling::fold;
use crate::store::prd::{STORY_LIMIT, nested_checks};

/// The stories that have been read so far, and where each one stands.
pub struct PlanReader<'a> {
    outline: &'a Outline<'a>,
    reading: &'a Reading,
    path: &'a Path,
    context: PlanContext<'a>,
    statuses: PlanStatuses<'a>,
    import: ImportedFile,
    /// The first block of each story.
    starts: Vec<usize>,
    /// The position of the latest story with each id.
    by_id: HashMap<String, usize>,
    /// Each run of blocks that went into a story, with that story's position.
    texts: Vec<(BlockSpan, usize)>,
}

impl<'a> PlanReader<'a> {
    pub fn new(outline: &'a Outline<'a>, reading: &'a Reading, path: &'a Path) -> Self {
        Self {
            outline,
            reading,
            path,
            context: PlanContext::new(outline, &reading.stories),
            statuses: PlanStatuses::new(outline, &reading.stories),
            import: ImportedFile::default(),
            starts: Vec::new(),
            by_id: HashMap::new(),
            texts: Vec::new(),
        }
    }

    pub fn read(
        mut self,
        front_matter: &Map<String, Value>,
        checks: Vec<StatedCheck>,
    ) -> Result<ImportedFile> {
        let blocks = self.outline.blocks;
        if let Some(over) = self.reading.stories.get(STORY_LIMIT) {
            return Err(too_many(self.path, blocks[over.start].line));
        }
        self.import.header = self.context.header(front_matter);
        for span in &self.reading.stories {
            match &blocks[span.start].kind {
                BlockKind::Table(rows) => self.add_rows(span, rows)?,
                _ => self.add_story(span)?,
            }
        }
        self.add_details();
        self.context.add_background(&mut self.import.header);
        checks::share(&mut self.import);

        self.import.notes.dedup();
        let notes = self.settle_order_and_checks(checks);
        self.import.notes.extend(notes);
        self.import.left_out.extend(self.context.left_out());
        Ok(self.import)
    }

    /// What depends on all the stories together. Returns the notes on it.
    fn settle_order_and_checks(&mut self, checks: Vec<StatedCheck>) -> Vec<String> {
        let outline = self.outline;
        let stories = &mut self.import.stories;
        self.texts.sort_by_key(|(span, _)| span.start);
        let (texts, owners): (Vec<_>, Vec<_>) = self.texts.iter().cloned().unzip();
        let places = StoryPlaces {
            starts: &self.starts,
            texts: &texts,
            owners: &owners,
        };
        let mut notes = Vec::from_iter(self.statuses.note());
        sequence::arrange(outline, stories, &self.starts, self.reading.is_sequence);
        notes.extend(schedule::follow(outline, stories, &texts));
        notes.extend(sequence::free_repeated_ids(stories));
        notes.extend(sequence::note_on_optional(stories));
        // A story on hold gets no check of its phase, so the plan as a whole is held last.
        notes.extend(check_owners::assign(outline, checks, stories, &places));
        notes.extend(statuses::hold_finished_plan(outline, &texts, stories));
        notes
    }

    fn add_rows(&mut self, span: &BlockSpan, rows: &[TableRow]) -> Result<()> {
        let status = self.statuses.status_at(span.start);
        let rows = story::with_status_column(rows, status);
        let table = tables::read_rows(&rows[0], &rows[1..], self.path, true)?;
        self.import.notes.extend(table.notes);
        self.import.left_out.extend(table.left_out);
        self.texts.push((span.clone(), self.starts.len()));
        for mut incoming in table.stories {
            incoming.is_from_excerpt |= self.outline.above(span.start).any(Section::is_phase);
            self.push(incoming, span.start);
        }
        Ok(())
    }

    fn add_story(&mut self, span: &BlockSpan) -> Result<()> {
        let blocks = &self.outline.blocks[span.clone()];
        let status = self.statuses.status_at(span.start);
        let mut incoming = story::read(blocks, status, self.path, &mut self.import.left_out)?;
        self.import
            .left_out
            .extend(story::open_subtasks(blocks, &incoming));
        let earlier = self.by_id.get(&incoming.story.id).copied();
        let position = match earlier.filter(|&at| is_same_task(&self.import.stories[at], &incoming))
        {
            Some(at) => {
                merge(&mut self.import.stories[at], incoming);
                at
            }
            None => {
                if let Some(last) = self.import.stories.last_mut() {
                    nest(
                        last,
                        &mut incoming,
                        matches!(blocks[0].kind, BlockKind::Item(_)),
                    );
                }
                self.push(incoming, span.start);
                self.starts.len() - 1
            }
        };
        self.texts.push((span.clone(), position));
        Ok(())
    }

    fn push(&mut self, mut incoming: IncomingStory, start: usize) {
        if incoming.story.source.is_none() {
            let contexts = self.context.part_of(start);
            if !contexts.is_empty() {
                incoming.unknown.insert(PART_OF.into(), contexts.into());
            }
        }
        if incoming.has_own_id {
            self.by_id
                .insert(incoming.story.id.clone(), self.starts.len());
        }
        self.import.stories.push(incoming);
        self.starts.push(start);
    }

    /// A file may list its tasks first, and say more on each under a heading with its id or its title.
    fn add_details(&mut self) {
        let mut by_name: HashMap<String, Option<usize>> = HashMap::new();
        for (at, IncomingStory { story, .. }) in self.import.stories.iter().enumerate() {
            let id = story
                .id
                .starts_with(char::is_alphabetic)
                .then(|| story.id.to_lowercase());
            for name in id.into_iter().chain([title_key(&story.title)]) {
                by_name
                    .entry(name)
                    .and_modify(|it| *it = None)
                    .or_insert(Some(at));
            }
        }
        let outline = self.outline;
        for section in outline
            .inside(outline.whole())
            .iter()
            .filter(|it| it.is_heading())
        {
            let blocks = &outline.blocks[section.span.clone()];
            if let Some(at) = detail_names(section).find_map(|name| *by_name.get(&name)?)
                && self.context.is_unread(&section.span)
                && let Ok(details) = story::read(blocks, None, self.path, &mut Vec::new())
            {
                self.context.mark_read(&section.span);
                self.texts.push((section.span.clone(), at));
                add_text(&mut self.import.stories[at], details);
            }
        }
    }
}

/// "Phase 2" is a place in any count, so only its criteria or its title make a heading that phase's.
fn detail_names(section: &Section) -> impl Iterator<Item = String> {
    let numbering = section.numbering.as_ref();
    let by_id = numbering.filter(|it| {
        it.has_own_id() || !section.is_phase() || section.topic == Topic::Confirmation
    });
    let title = numbering.map_or(&section.title, |it| &it.rest);
    let by_title = Some(title_key(title)).filter(|key| key.len() > 8);
    by_id
        .map(|it| it.id().to_lowercase())
        .into_iter()
        .chain(by_title)
}

/// Whether two stories with one id are one task. Kiro at times writes a task's line twice, and a plan may
/// come back to a task under a shorter title. A bare number may also be that of another list.
fn is_same_task(one: &IncomingStory, other: &IncomingStory) -> bool {
    let [one, other] = [one, other].map(|it| &it.story);
    let is_name = one.id.starts_with(char::is_alphabetic);
    let [long, short] = [one, other].map(|it| fold(&it.title));
    long == short || (is_name && long.contains(&short))
}

fn merge(story: &mut IncomingStory, copy: IncomingStory) {
    if story.story.status.is_open() && story.story.title == copy.story.title {
        tracker::read_as(&mut story.story, copy.story.status);
    }
    add_text(story, copy);
}

fn add_text(story: &mut IncomingStory, more: IncomingStory) {
    story.states_dependencies |= more.states_dependencies;
    let more = more.story;
    let title = (more.title != story.story.title).then_some(more.title);
    let lines: Vec<String> = title.into_iter().chain([more.description]).collect();
    if lines.iter().any(|line| !line.is_empty()) {
        story.describe(&lines.join("\n"));
    }
    story
        .story
        .acceptance_criteria
        .extend(more.acceptance_criteria);
    story.story.depends_on.extend(more.depends_on);
    nested_checks::add_new(&mut story.story.checks, more.checks);
}

/// A task that is followed by its own `.1` is a group, and context for those. One that has text and is
/// followed by its tests is work of its own.
fn nest(last: &mut IncomingStory, next: &mut IncomingStory, is_item: bool) {
    let Some((group, number)) = next.story.id.rsplit_once('.') else {
        return;
    };
    let is_group = |id: &str| id.trim_end_matches(".0") == group;
    let is_bare = last.story.description.is_empty() && last.story.acceptance_criteria.is_empty();
    let is_its_test =
        next.order == TaskOrder::Optional || checks::names_verification(&next.story.title);
    let is_summary = group.starts_with(char::is_numeric)
        && last.story.checks.is_empty()
        && is_item
        && !is_its_test;
    // `T023.5` is a task that was put in after `T023`.
    if is_group(&last.story.id) && ["0", "1"].contains(&number) && (is_bare || is_summary) {
        for criterion in std::mem::take(&mut last.story.acceptance_criteria) {
            last.describe(&criterion);
        }
        last.position.kind = "epic".into();
        next.position.parent = Some(last.story.id.clone());
    } else if last.position.parent.as_deref().is_some_and(is_group) {
        next.position.parent.clone_from(&last.position.parent);
    }
}

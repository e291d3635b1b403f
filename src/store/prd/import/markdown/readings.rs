//! The ways in which a Markdown document can be a backlog, and which of them wins.
//!
//! Each reading has a weight, by how surely its marks mean work. The one with the most weighted text wins.

use super::blocks::BlockKind;
use super::outline::{Outline, Section};
use super::series::{self, Series};
use super::spans::{self, BlockSpan};
use super::{division, headed, items};
use crate::printable;
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;
use crate::store::prd::spelling::StoryField;

/// How much of one part's text counts, so that one long section does not outweigh a list of tasks.
const PART_LENGTH: usize = 3000;
/// A document with more sections than this is a specification, even if it has criteria.
const STORY_SECTIONS: usize = 8;
/// How many other readings a note mentions.
const RIVAL_LIMIT: usize = 2;

/// What marks the stories of a reading, from the surest sign of work to the weakest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum StoryMark {
    NumberedBox,
    HeadingWithId,
    Phase,
    HeadingWithCriteria,
    Box,
    TableRow,
    /// A step, a heading or a numbered item under a heading such as "Implementation".
    Step,
    /// A series or a list that nothing else marks as work.
    Series,
    /// A series or boxes under a heading such as "Timeline", or the document as one story.
    LastResort,
}

impl StoryMark {
    fn weight(self) -> usize {
        match self {
            Self::NumberedBox => 500,
            Self::HeadingWithId => 200,
            Self::Phase => 100,
            Self::HeadingWithCriteria => 80,
            Self::Box => 60,
            Self::TableRow => 40,
            Self::Step => 20,
            Self::Series => 8,
            Self::LastResort => 2,
        }
    }
}

/// One way to read the document.
pub struct Reading {
    /// The blocks of each story. A table of stories is one span.
    pub stories: Vec<BlockSpan>,
    /// Whether the stories are steps, even where nothing numbers them.
    pub is_sequence: bool,
    mark: StoryMark,
    /// The stories, or the phases that they were cut from.
    parts: Vec<BlockSpan>,
}

impl Reading {
    fn new(mark: StoryMark, stories: Vec<BlockSpan>) -> Self {
        Self {
            mark,
            parts: stories.clone(),
            stories,
            is_sequence: false,
        }
    }

    fn in_sequence(self) -> Self {
        Self {
            is_sequence: true,
            ..self
        }
    }

    fn score(&self, outline: &Outline) -> usize {
        let length: usize = self
            .parts
            .iter()
            .map(|it| outline.weighted_length(it).min(PART_LENGTH))
            .sum();
        length * self.mark.weight()
    }

    fn noun(&self, outline: &Outline, parts: &[BlockSpan]) -> &'static str {
        match outline.blocks[parts[0].start].kind {
            _ if self.mark == StoryMark::NumberedBox => "numbered task",
            BlockKind::Heading(_) | BlockKind::Line => "heading",
            BlockKind::Table(_) => "table",
            _ => "list item",
        }
    }
}

/// The best reading of `root`, and notes on how sure that is.
pub fn choose(outline: &Outline, root: &Section) -> Option<(Reading, Vec<String>)> {
    let mut readings = all(outline, root);
    readings.retain(|it| !it.stories.is_empty());
    readings.sort_by_cached_key(|it| std::cmp::Reverse(it.score(outline)));
    let mut readings = readings.into_iter();
    let mut best = readings.next()?;
    add_like_sections(outline, root, &mut best);
    let mut notes = Vec::new();
    if best.mark >= StoryMark::Step {
        notes.push(format!(
            "nothing here is marked as a task, so the stories are a guess: {}",
            describe(outline, &best, &best.parts)
        ));
    }
    notes.extend(mention_rivals(outline, &best, readings));
    Some((best, notes))
}

/// Where the stories are all under "Frontend changes", "Backend changes" has more of them.
fn add_like_sections(outline: &Outline, root: &Section, best: &mut Reading) {
    let last_word = |it: &Section| it.title.rsplit(' ').next().map(str::to_lowercase);
    let holds_all =
        |it: &&Section| spans::within(&best.stories, &it.span).len() == best.stories.len();
    let Some(own) = outline
        .children(root)
        .filter(|it| it.topic == Topic::Work && it.title.contains(' '))
        .find(holds_all)
    else {
        return;
    };
    let is_like = |it: &&Section| {
        it.index != own.index
            && it.topic == Topic::Work
            && it.title.contains(' ')
            && last_word(it) == last_word(own)
    };
    for other in outline.children(root).filter(is_like) {
        let readings = all(outline, other)
            .into_iter()
            .filter(|it| !it.stories.is_empty());
        let found = readings.max_by_key(|it| it.score(outline));
        best.stories
            .extend(found.map_or_else(|| vec![other.span.clone()], |it| it.stories));
    }
    best.stories.sort_by_key(|it| it.start);
}

fn all(outline: &Outline, root: &Section) -> Vec<Reading> {
    let lettered = items::lettered_boxes(outline, root);
    let mut with_ids = headed::with_ids(outline, root);
    let with_criteria = headed::with_criteria(outline, root);
    let boxes = items::work_boxes(outline, root);
    let series = series::find(outline, root);

    // A story that holds tasks such as `T004` is their group.
    let holds_tasks = |it: &&&Section| !spans::within(&lettered, &it.span).is_empty();
    let are_groups = lettered.len() >= with_ids.len() && with_ids.iter().any(|it| holds_tasks(&it));
    let groups = if are_groups {
        std::mem::take(&mut with_ids)
    } else {
        Vec::new()
    };
    let numbered = numbered_boxes(outline, root, lettered, &boxes, &spans_of(&with_ids));

    let mut readings = vec![
        of_numbered_boxes(outline, root, numbered),
        of_headings_with_ids(outline, &with_ids, &series),
        Reading::new(StoryMark::LastResort, spans_of(&groups)),
        of_headings_with_criteria(&with_criteria),
        of_boxes(outline, root, &boxes),
        of_tables(outline, root),
        Reading::new(StoryMark::LastResort, items::checklist_boxes(outline, root)),
    ];
    readings.extend(
        series
            .iter()
            .filter_map(|it| of_series(outline, root, it, &boxes)),
    );
    readings.extend(under_work_headings(outline, root));
    readings.extend(as_one_story(outline, root));
    readings
}

fn spans_of(sections: &[&Section]) -> Vec<BlockSpan> {
    sections.iter().map(|it| it.span.clone()).collect()
}

/// The boxes, if their numbers show them to be the document's tasks. They do not if few have one, or if
/// they count the steps of `stories`.
fn numbered_boxes(
    outline: &Outline,
    root: &Section,
    lettered: Vec<BlockSpan>,
    boxes: &[BlockSpan],
    stories: &[BlockSpan],
) -> Vec<BlockSpan> {
    if !lettered.is_empty() && lettered.len() >= stories.len() {
        return lettered;
    }
    let mut numbered = items::boxes(outline, &root.span);
    numbered.retain(|it| items::is_numbered(&outline.blocks[it.start]));
    let steps = numbered
        .iter()
        .filter(|it| spans::contains(stories, it.start));
    let is_work = |it: &&BlockSpan| spans::contains(boxes, it.start);
    if numbered.iter().filter(is_work).count() * 3 < boxes.len().max(1)
        || steps.count() * 2 >= numbered.len()
    {
        return Vec::new();
    }
    spans::outermost([boxes, &numbered].concat())
}

/// Those under a heading such as "Next steps" only repeat a few tasks of the plan.
fn of_numbered_boxes(outline: &Outline, root: &Section, boxes: Vec<BlockSpan>) -> Reading {
    let is_new = boxes
        .iter()
        .any(|it| outline.topic_at(it.start, root) != Topic::Summary);
    Reading::new(
        if is_new {
            StoryMark::NumberedBox
        } else {
            StoryMark::Box
        },
        boxes,
    )
}

/// A phase that has no such heading, among phases that do, is read by itself.
fn of_headings_with_ids(outline: &Outline, sections: &[&Section], series: &[Series]) -> Reading {
    let stories = spans_of(sections);
    let is_empty = |phase: &&&Section| spans::within(&stories, &phase.span).is_empty();
    let phases = series.iter().filter(|it| it.kind == PartKind::Phase);
    let around = phases.filter(|it| !it.parts.iter().all(|phase| is_empty(&phase)));
    let others = around.flat_map(|it| it.parts.iter().filter(is_empty));
    let others: Vec<BlockSpan> = others
        .flat_map(|it| division::stories_of(outline, it))
        .collect();
    let mark = match sections {
        [first, ..] if !first.is_heading() && sections.len() == 1 => StoryMark::LastResort,
        [first, ..] if !first.is_heading() => StoryMark::HeadingWithCriteria,
        [only] if only.kind() == Some(PartKind::Named) => StoryMark::Step,
        _ => StoryMark::HeadingWithId,
    };
    Reading::new(mark, spans::outermost([stories, others].concat()))
}

fn of_headings_with_criteria(sections: &[&Section]) -> Reading {
    let mark = match sections {
        [_] => StoryMark::Series,
        _ => StoryMark::HeadingWithCriteria,
    };
    Reading::new(mark, spans_of(sections))
}

/// Without ids, or under a heading such as "Status", rows more often tell what exists than what to do.
fn of_tables(outline: &Outline, root: &Section) -> Reading {
    let tables = items::task_tables(outline, root);
    let is_backlog = |it: &BlockSpan| {
        items::names_tasks(&outline.blocks[it.start])
            || outline.topic_at(it.start, root) == Topic::Work
    };
    if tables.iter().any(is_backlog) {
        Reading::new(
            StoryMark::TableRow,
            tables.into_iter().filter(is_backlog).collect(),
        )
    } else {
        Reading::new(StoryMark::Series, tables)
    }
}

/// With the plain items of lists such as "Known issues" beside them.
fn of_boxes(outline: &Outline, root: &Section, boxes: &[BlockSpan]) -> Reading {
    Reading {
        parts: boxes.to_vec(),
        ..Reading::new(
            StoryMark::Box,
            with_plain_lists(outline, root, boxes.to_vec()),
        )
    }
}

fn with_plain_lists(outline: &Outline, root: &Section, stories: Vec<BlockSpan>) -> Vec<BlockSpan> {
    if stories.is_empty() {
        return stories;
    }
    let is_plain_list = |it: &&Section| {
        let name = it.title.to_lowercase();
        let names_open_work = ["known issues", "bugs", "backlog", "todo"].contains(&name.as_str());
        names_open_work && spans::within(&stories, &it.span).is_empty()
    };
    let lists = outline.children(root).filter(is_plain_list);
    let mut plain: Vec<BlockSpan> = lists.flat_map(|it| items::listed(outline, it)).collect();
    plain.retain(|it| outline.blocks[it.start].text.split(' ').count() > 2);
    spans::outermost([stories, plain].concat())
}

fn of_series(
    outline: &Outline,
    root: &Section,
    series: &Series,
    boxes: &[BlockSpan],
) -> Option<Reading> {
    let mark = series_mark(outline, series, boxes)?;
    let is_work =
        |it: &&Section| series.kind != PartKind::Number || is_work_section(it, series, boxes);
    let sections: Vec<&Section> = series.parts.iter().copied().filter(is_work).collect();
    let parts = spans_of(&sections);
    let mut stories: Vec<BlockSpan> = sections
        .iter()
        .flat_map(|it| division::stories_of(outline, it))
        .collect();
    // Where the plan is one of boxes, those outside it are work too.
    if mark == StoryMark::Phase
        && stories
            .iter()
            .any(|it| boxes.binary_search_by_key(&it.start, |it| it.start).is_ok())
    {
        let is_more = |it: &&BlockSpan| {
            !spans::contains(&parts, it.start) && division::is_new_work(outline, it, root)
        };
        stories.extend(boxes.iter().filter(is_more).cloned());
        stories = with_plain_lists(outline, root, spans::outermost(stories));
    }
    Some(Reading {
        parts,
        ..Reading::new(mark, stories)
    })
}

/// Under "Tasks" a numbered section is work whatever its title is. Elsewhere "5. Risks" is not, and nor
/// is "1. Overview".
fn is_work_section(section: &Section, series: &Series, boxes: &[BlockSpan]) -> bool {
    let is_introduction = section.index == series.parts[0].index
        && !section.title.to_lowercase().contains("structure");
    match section.topic {
        _ if !spans::within(boxes, &section.span).is_empty() => true,
        Topic::Discussion => false,
        _ if series.topic == Topic::Work => true,
        Topic::Design => !is_introduction && section.title.split(' ').count() > 2,
        topic => topic == Topic::Other,
    }
}

fn series_mark(outline: &Outline, series: &Series, boxes: &[BlockSpan]) -> Option<StoryMark> {
    let most = |has: &dyn Fn(&Section) -> bool| {
        series.parts.iter().filter(|it| has(it)).count() * 2 > series.parts.len()
    };
    let is_tracked = most(&|it| {
        !spans::within(boxes, &it.span).is_empty()
            || outline.has_label(it, StoryField::Status)
            || (series.kind == PartKind::Counted || it.topic == Topic::Other)
                && outline.children(it).any(|it| it.topic == Topic::Work)
    });
    // Such numbers are those of the document's own sections.
    let is_contents = series.parts.iter().any(|it| it.topic == Topic::Work)
        || series
            .parts
            .iter()
            .filter(|it| it.topic != Topic::Other)
            .count()
            * 3
            > series.parts.len()
        || outline.parent(series.parts[0]).kind() == Some(PartKind::Number);
    let is_single = series.parts.len() == 1;
    let is_headed = series.parts[0].is_heading();
    Some(match (series.kind, series.topic) {
        (_, Topic::Discussion) => return None,
        (_, Topic::Confirmation) => StoryMark::LastResort,
        (PartKind::Phase, Topic::Summary | Topic::Design) if is_headed => StoryMark::Step,
        (_, Topic::Summary | Topic::Design) if !is_tracked => {
            return (series.kind != PartKind::Number).then_some(StoryMark::LastResort);
        }
        _ if is_single && !is_tracked && (!is_headed || series.kind == PartKind::Counted) => {
            return None;
        }
        _ if is_single && !is_tracked => StoryMark::Series,
        _ if is_tracked || (series.kind == PartKind::Phase && is_headed) => StoryMark::Phase,
        (PartKind::Step, _) if is_headed => StoryMark::Phase,
        (PartKind::Phase | PartKind::Step, _) | (_, Topic::Work) => StoryMark::Step,
        (PartKind::Number, _) if is_contents || series.parts.len() > STORY_SECTIONS => return None,
        _ => StoryMark::Series,
    })
}

/// The headings or the list right under each heading such as "Implementation", or under a chosen `root`.
fn under_work_headings(outline: &Outline, root: &Section) -> Vec<Reading> {
    let mut readings = Vec::new();
    let mut bullets = Vec::new();
    for section in [root].into_iter().chain(outline.inside(root)) {
        let is_chosen = section.index == root.index && root.index > 0;
        let names_list = items::is_list_heading(&section.title);
        let is_plan =
            section.topic == Topic::Work || (section.topic == Topic::Summary && section.index > 0);
        if !(is_plan || is_chosen || names_list) {
            continue;
        }
        let is_aside = section.topic == Topic::Summary
            || (section.index > root.index
                && !outline
                    .topic_at(outline.parent(section).span.start, root)
                    .may_hold_plan());
        let mark = match section.index {
            _ if is_aside && !is_chosen => StoryMark::LastResort,
            0 => StoryMark::Series,
            // The steps of one section are not those of the whole plan.
            _ if !is_chosen
                && outline.parent(section).index != root.index
                && outline.parent(section).topic != Topic::Work =>
            {
                StoryMark::Series
            }
            _ => StoryMark::Step,
        };
        let listed = items::listed(outline, section);
        if listed.len() > 1 && outline.blocks[listed[0].start].is_ordered {
            readings.push(Reading::new(mark, listed).in_sequence());
        } else if names_list || is_chosen {
            bullets.extend(listed);
        }
        let is_step = |it: &&Section| it.is_heading() && it.topic == Topic::Other;
        let steps: Vec<&Section> = outline.children(section).filter(is_step).collect();
        if steps.len() > 1
            && section.index > 0
            && !is_aside
            && steps.iter().any(|it| it.kind().is_none())
        {
            let stories = steps
                .iter()
                .flat_map(|it| division::stories_of(outline, it));
            readings.push(Reading {
                parts: spans_of(&steps),
                ..Reading::new(StoryMark::Series, stories.collect()).in_sequence()
            });
        }
    }
    readings.push(Reading::new(StoryMark::Step, bullets));
    readings
}

/// A document whose title has an id, or that has criteria of its own.
fn as_one_story(outline: &Outline, root: &Section) -> Option<Reading> {
    let start = if root.index == 0 {
        outline.title?
    } else {
        root.span.start
    };
    let has_id = matches!(root.kind(), Some(PartKind::Task | PartKind::Named));
    let mark = match (has_id, headed::has_criteria(outline, root)) {
        (true, true) => StoryMark::TableRow,
        (true, false) => StoryMark::Series,
        (false, true) if outline.children(root).count() <= STORY_SECTIONS => StoryMark::LastResort,
        (false, _) => return None,
    };
    Some(Reading::new(mark, Vec::from_iter([start..root.span.end])))
}

/// Names the next best readings that lie outside the stories.
fn mention_rivals(
    outline: &Outline,
    best: &Reading,
    others: impl Iterator<Item = Reading>,
) -> Option<String> {
    let floor = best.score(outline) / 50;
    let is_serious = |other: &Reading| {
        other.mark <= best.mark.max(StoryMark::Step) && other.score(outline) > floor
    };
    let mut mentioned = best.stories.clone();
    let mut rivals = Vec::new();
    for other in others {
        let is_story_like = other.parts.iter().all(|it| {
            outline
                .section_at(it.start)
                .is_some_and(|it| looks_like_a_story(outline, it))
        });
        let is_apart = |it: &&BlockSpan| {
            !spans::contains(&mentioned, it.start)
                && (is_story_like || spans::within(&mentioned, it).is_empty())
        };
        let apart: Vec<BlockSpan> = other.parts.iter().filter(is_apart).cloned().collect();
        if apart.len() * 2 > other.parts.len() && (is_story_like || is_serious(&other)) {
            rivals.push(describe(outline, &other, &apart));
            mentioned = spans::outermost([mentioned, apart].concat());
        }
        if rivals.len() == RIVAL_LIMIT {
            break;
        }
    }
    (!rivals.is_empty()).then(|| {
        format!(
            "the {}s were read as the stories, and not {}; `--list HEADING` reads only what is under one heading",
            best.noun(outline, &best.stories), rivals.join(" or ")
        )
    })
}

fn looks_like_a_story(outline: &Outline, section: &Section) -> bool {
    let has_id = matches!(section.kind(), Some(PartKind::Task | PartKind::Named));
    section.is_heading()
        && !section.is_phase()
        && (has_id || headed::has_criteria(outline, section))
}

/// Such as `3 headings from "Phase 1: Base" on line 12`.
fn describe(outline: &Outline, reading: &Reading, parts: &[BlockSpan]) -> String {
    let first = &outline.blocks[parts[0].start];
    format!(
        "{} from \"{}\" (line {})",
        printable::count(parts.len(), reading.noun(outline, parts)),
        printable::line(&first.text, 30),
        first.line
    )
}

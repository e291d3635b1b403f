//! The statuses that a plan states outside its stories: on their phase, in a list or a table of its
//! progress, or for the whole document.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use super::blocks::{BlockKind, MarkdownBlock};
use super::field_labels::{label, without_bold};
use super::items;
use super::outline::{Outline, Section};
use super::spans::{self, BlockSpan};
use crate::printable;
use crate::store::prd::import::numbering::{Numbering, PartKind};
use crate::store::prd::import::topics::Topic;
use crate::store::prd::import::{IncomingStory, marks, tracker};
use crate::store::prd::spelling::{StatusMeaning, StoryField, fold, pattern};

static FINISHED: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        "(?i)^((recently|already) )?(done|completed|finished|resolved|fixed|implemented|shipped|已完成|完了|완료)( (work|\
         tasks|items|phases|steps|stories|features|issues|(&|and) \\w+))?( ?\\(.*)?$",
    )
});
/// A name or a remark such as "Future work". "Future dates" is a feature.
static POSTPONED: LazyLock<Regex> = LazyLock::new(|| {
    let things = "work|enhancements?|features?|improvements|extensions|considerations|ideas|plans?|phases?|roadmap|tasks|\
                  items|goals|vision|scope|versions?|releases?|iterations?|directions|development|backlog|&|and|/";
    pattern(&format!(
        "(?i)(^|[(\\[（]|[:–—] )((future|long-term|later|deferred|stretch)($|[)\\]]| +[-–—]| *[(/:]| ({things})($|\
         [^a-z]))|{})",
        "post-(mvp|launch|v1)|out of scope|nice.to.haves?|icebox|someday|将来|未来"
    ))
});
static DROPPED_PLAN: LazyLock<Regex> = LazyLock::new(|| pattern("(?i)^deprecated"));

/// Whether its heading is one such as "Future work".
pub fn is_postponed(section: &Section) -> bool {
    let name = section
        .numbering
        .as_ref()
        .map_or(&section.title, |it| &it.rest);
    let is_group_name = section.numbering.is_none() && name.starts_with("Future ");
    is_group_name
        || POSTPONED.is_match(name)
        || (section.is_phase()
            && name
                .split(" (")
                .next()
                .is_some_and(|it| it.ends_with(" deferred")))
}

/// The status of each section that is a story or holds one, where something states it.
pub struct PlanStatuses<'a> {
    outline: &'a Outline<'a>,
    statuses: HashMap<usize, String>,
    /// The sections that only another place calls finished, each with that place's line.
    finished_elsewhere: Vec<(usize, String)>,
}

impl<'a> PlanStatuses<'a> {
    pub fn new(outline: &'a Outline<'a>, stories: &[BlockSpan]) -> Self {
        let all = outline.inside(outline.whole()).iter();
        let parts: Vec<&Section> = all
            .filter(|it| !spans::within(stories, &it.span).is_empty())
            .collect();
        let stated = parts
            .iter()
            .filter_map(|it| Some((it.index, stated_status(outline, it)?)));
        let mut progress = Self {
            outline,
            statuses: stated.collect(),
            finished_elsewhere: Vec::new(),
        };
        let by_name = unique_names(&parts);
        for at in (0..outline.blocks.len()).filter(|&at| !spans::contains(stories, at)) {
            for name in finished_names(outline, at) {
                if let Some(Some(part)) = by_name.get(&name)
                    && part.span.start != at
                    && !progress.statuses.contains_key(&part.index)
                {
                    progress.statuses.insert(part.index, "done".into());
                    let line = outline.blocks[at].line;
                    progress
                        .finished_elsewhere
                        .push((line, printable::line(&part.title, 30)));
                }
            }
        }
        progress
    }

    /// The nearest status that is stated for the story at `start`, unless that is to be worked on.
    pub fn status_at(&self, start: usize) -> Option<&str> {
        let mut sections = self.outline.around(start);
        let word = sections.find_map(|it| self.statuses.get(&it.index))?;
        match tracker::meaning(word)? {
            StatusMeaning::Waiting => Some(word),
            meaning => (!meaning.status().is_open()).then_some(word),
        }
    }

    pub fn note(&self) -> Option<String> {
        let names = self
            .finished_elsewhere
            .iter()
            .map(|(line, title)| format!("\"{title}\" (line {line})"));
        let names: Vec<String> = names.collect();
        (!names.is_empty()).then(|| {
            format!(
                "a list of the progress has these as done: {}",
                printable::some_of(&names)
            )
        })
    }
}

/// A plan that calls itself finished may mean only its text, and a checklist may leave work out. So if no
/// story says so too, they are put on hold. Returns a note if they were.
pub fn hold_finished_plan(
    outline: &Outline,
    spans: &[BlockSpan],
    stories: &mut [IncomingStory],
) -> Option<String> {
    if !stories.iter().all(|it| it.story.status.is_open()) {
        return None;
    }
    let reason = sign_of_finished_plan(outline, spans)?;
    for incoming in stories {
        tracker::hold(&mut incoming.story, reason.clone());
    }
    Some(format!(
        "every story is on hold, since {reason}; `crewbit prd retry --all` lets them start"
    ))
}

fn sign_of_finished_plan(outline: &Outline, stories: &[BlockSpan]) -> Option<String> {
    let whole = outline.whole();
    let is_over = |word: &String| {
        tracker::meaning(word).is_some_and(|it| !it.status().is_open())
            || DROPPED_PLAN.is_match(word)
    };
    if let Some(word) = labelled_status(outline, outline.own_blocks(whole)).filter(is_over) {
        return Some(format!(
            "the plan's status is \"{}\"",
            printable::line(&word, 60)
        ));
    }
    let mut boxes = items::boxes(outline, &whole.span);
    boxes.retain(|it| {
        !matches!(
            outline.topic_at(it.start, whole),
            Topic::Discussion | Topic::Design
        )
    });
    let ticked = boxes.iter().filter(|it| is_ticked(outline, it)).count();
    let is_outside = boxes.iter().all(|it| !spans::contains(stories, it.start));
    let is_finished =
        ticked > 2 && (ticked == boxes.len() || (is_outside && ticked * 4 >= boxes.len() * 3));
    is_finished.then(|| format!("{ticked} of the plan's {} boxes are ticked", boxes.len()))
}

fn is_ticked(outline: &Outline, item: &BlockSpan) -> bool {
    matches!(outline.blocks[item.start].kind, BlockKind::Item(Some(true)))
}

/// Only a numbered group or story has a status. On any other heading, a tick is a decoration.
fn stated_status(outline: &Outline, section: &Section) -> Option<String> {
    if section.numbering.is_none() && FINISHED.is_match(&section.title) {
        return Some("done".to_owned());
    }
    let heading = without_bold(&outline.blocks[section.span.start].text);
    let (_, mark) = marks::split(&heading);
    let is_decoration = mark == Some("done") && !heading.to_lowercase().contains("done");
    let stated = if section.numbering.is_some() {
        let remarks = outline
            .children(section)
            .filter(|it| matches!(it.topic, Topic::Confirmation | Topic::Summary));
        let mut places = [section].into_iter().chain(remarks);
        places
            .find_map(|it| labelled_status(outline, outline.own_blocks(it)))
            .or(mark.map(String::from))
    } else {
        mark.filter(|_| !is_decoration).map(String::from)
    };
    stated.or_else(|| is_postponed(section).then(|| "later".to_owned()))
}

fn labelled_status(outline: &Outline, span: BlockSpan) -> Option<String> {
    let blocks = outline.blocks[span].iter();
    blocks
        .filter(|it| it.depth <= 1)
        .find_map(|block| match label(block) {
            Some((StoryField::Status, word)) if !word.is_empty() => {
                Some(marks::leading_status(&without_bold(word)).to_owned())
            }
            _ => None,
        })
}

/// A part is known by its word and number, and by its title.
fn names(title: &str) -> Vec<String> {
    let mut names = match Numbering::of_heading(title) {
        None => vec![fold(title)],
        Some(it) if it.kind == PartKind::Number => vec![fold(&it.rest)],
        Some(it) => vec![format!("{} {}", it.word, it.number), fold(&it.rest)],
    };
    names.retain(|name| name.len() > 3 || name.contains(' '));
    names
}

/// A name that two parts have stands for none.
fn unique_names<'a>(parts: &[&'a Section]) -> HashMap<String, Option<&'a Section>> {
    let mut by_name = HashMap::new();
    for &part in parts {
        for name in names(&part.title) {
            let entry = by_name.entry(name);
            entry.and_modify(|it| *it = None).or_insert(Some(part));
        }
    }
    by_name
}

/// The names of the parts that the block `at` calls finished.
fn finished_names(outline: &Outline, at: usize) -> Vec<String> {
    let block = &outline.blocks[at];
    let text = without_bold(&block.text);
    let is_finished = match &block.kind {
        _ if outline.topic_at(at, outline.whole()) == Topic::Discussion => false,
        // "Task 1 is approved" is about the task, and not the task.
        BlockKind::Item(Some(is_ticked)) => {
            *is_ticked
                && Numbering::of(&text).is_none_or(|it| {
                    !it.rest.starts_with(char::is_lowercase) || calls_done(&it.rest)
                })
        }
        BlockKind::Table(_) => return finished_rows(block),
        BlockKind::Code => false,
        _ => Numbering::of(&text)
            .is_some_and(|it| calls_done(&it.rest) || has_only_ticks(outline, at)),
    };
    if is_finished {
        names(marks::split(&text).0)
    } else {
        Vec::new()
    }
}

/// Whether a heading such as "Phase 1 checklist" has boxes, and all are ticked.
fn has_only_ticks(outline: &Outline, at: usize) -> bool {
    let boxes = outline
        .section_at(at)
        .map(|it| items::boxes(outline, &it.span));
    boxes.is_some_and(|all| !all.is_empty() && all.iter().all(|it| is_ticked(outline, it)))
}

/// "Title - complete" or "Status: done". A tick alone may be a bullet.
fn calls_done(text: &str) -> bool {
    let word = marks::leading_status(text.strip_prefix("Status:").unwrap_or(text).trim());
    let is_mark = |word: &str| text.contains(word) && tracker::says_done(word);
    word.contains(char::is_alphabetic) && tracker::says_done(word)
        || marks::split(text).1.is_some_and(is_mark)
}

/// A row's number may stand alone under a header such as "Phase".
fn finished_rows(table: &MarkdownBlock) -> Vec<String> {
    let BlockKind::Table(rows) = &table.kind else {
        return Vec::new();
    };
    let Some((header, body)) = rows.split_first() else {
        return Vec::new();
    };
    let is_status = |cell: &String| {
        ["status", "state", "progress", "done", "状态", "estado"].contains(&&*fold(cell))
    };
    let Some(column) = header.cells.iter().position(is_status) else {
        return Vec::new();
    };
    let finished = body.iter().filter(|row| {
        row.cells
            .get(column)
            .is_some_and(|it| tracker::says_done(it))
    });
    let first_cells = finished.filter_map(|row| row.cells.first());
    first_cells
        .flat_map(|cell| [names(cell), names(&format!("{} {cell}", header.cells[0]))].concat())
        .collect()
}

//! The readings in which the stories are steps: of a series such as the phases, or under a heading such
//! as "Implementation".

use super::outline::{Outline, Section};
use super::reading::{Reading, StoryMark};
use super::series::{self, Series};
use super::spans::{self, BlockSpan};
use super::{division, items};
use crate::store::prd::import::numbering::PartKind;
use crate::store::prd::import::topics::Topic;
use crate::store::prd::spelling::StoryField;

/// More numbered sections than this are a document's chapters, unless something marks them as work.
const UNMARKED_LIMIT: usize = 8;

/// Some of them may have no story.
pub fn find(outline: &Outline, root: &Section) -> Vec<Reading> {
    let finder = StepFinder {
        outline,
        root,
        boxes: items::work_boxes(outline, root),
    };
    let all_series = series::find(outline, root);
    let mut readings = Vec::from_iter(all_series.iter().filter_map(|it| finder.of_series(it)));
    let mut bullets = Vec::new();
    for section in [root].into_iter().chain(outline.inside(root)) {
        let Some(mark) = finder.list_mark(section) else {
            continue;
        };
        let listed = items::listed(outline, section);
        if listed.len() > 1 && outline.blocks[listed[0].start].is_ordered {
            readings.push(Reading::new(mark, listed).in_sequence());
        } else if finder.is_chosen(section) || items::is_list_heading(&section.title) {
            bullets.extend(listed);
        }
        if section.index > 0 && mark != StoryMark::LastResort {
            readings.extend(finder.of_subheadings(section));
        }
    }
    readings.push(Reading::new(StoryMark::Step, spans::outermost(bullets)));
    readings
}

struct StepFinder<'a> {
    outline: &'a Outline<'a>,
    root: &'a Section,
    boxes: Vec<BlockSpan>,
}

impl<'a> StepFinder<'a> {
    fn of_series(&self, series: &Series<'a>) -> Option<Reading> {
        let mark = self.series_mark(series)?;
        let mut sections = series.parts.clone();
        sections.retain(|it| series.kind != PartKind::Number || self.is_work(it, series));
        if matches!(series.kind, PartKind::Number | PartKind::Step) {
            self.add_unnumbered(&mut sections);
        }
        let reading = self.divided(mark, &sections);
        let is_box = |story: &BlockSpan| spans::within(&self.boxes, story).first() == Some(story);
        let are_tasks =
            series.kind == PartKind::Number && sections.iter().any(|it| self.has_boxes(it));
        Some(Reading {
            is_sequence: sections.len() > series.parts.len(),
            has_boxes: mark == StoryMark::Phase
                && (are_tasks || reading.stories.iter().any(is_box)),
            ..reading
        })
    }

    /// Under a heading such as "Proposed changes", a heading that lacks its number is a step all the same.
    fn add_unnumbered(&self, sections: &mut Vec<&'a Section>) {
        let outline = self.outline;
        let Some(parent) = sections
            .first()
            .filter(|it| it.is_heading())
            .map(|it| outline.parent(it))
        else {
            return;
        };
        let kind = sections[0].kind();
        if parent.topic == Topic::Work && parent.index > 0 {
            let is_step = |it: &&Section| {
                it.is_heading()
                    && it.kind().is_none()
                    && it.topic == Topic::Other
                    && outline.inside(it).iter().all(|it| it.kind() != kind)
            };
            sections.extend(outline.children(parent).filter(is_step));
            sections.sort_by_key(|it| it.index);
        }
    }

    fn divided(&self, mark: StoryMark, sections: &[&Section]) -> Reading {
        let stories = sections
            .iter()
            .flat_map(|it| division::stories_of(self.outline, it));
        Reading::of_sections(mark, sections).with_stories(stories.collect())
    }

    fn series_mark(&self, series: &Series) -> Option<StoryMark> {
        use PartKind::{Counted, Number, Phase, Step};
        let first = series.parts[0];
        let tracked = series.parts.iter().filter(|it| self.is_tracked(it));
        let is_tracked = tracked.count() * 2 > series.parts.len();
        let is_lone =
            series.parts.len() == 1 && division::stories_of(self.outline, first).len() == 1;
        match (series.kind, series.topic) {
            (_, Topic::Discussion | Topic::Confirmation) => None,
            (_, Topic::Summary | Topic::Design) if is_lone => None,
            (Phase, Topic::Summary | Topic::Design) if first.is_heading() => Some(StoryMark::Step),
            _ if is_tracked => Some(StoryMark::Phase),
            (Number, Topic::Summary | Topic::Design) => None,
            (_, Topic::Summary | Topic::Design) => Some(StoryMark::LastResort),
            (kind, _) if is_lone => {
                (kind != Counted && first.is_heading()).then_some(StoryMark::Series)
            }
            (Phase | Step, _) if first.is_heading() => Some(StoryMark::Phase),
            (Phase, Topic::Work) => Some(StoryMark::HeadingWithCriteria),
            (Phase | Step, _) | (_, Topic::Work) => Some(StoryMark::Step),
            (Number, _) if self.is_contents(series) => None,
            _ => Some(StoryMark::Series),
        }
    }

    /// Whether a section has what only work has: boxes, a status, or steps of its own.
    fn is_tracked(&self, section: &Section) -> bool {
        let mut children = self.outline.children(section);
        self.has_boxes(section)
            || self.outline.has_label(section, StoryField::Status)
            || (section.topic == Topic::Other && children.any(|it| it.topic == Topic::Work))
    }

    fn has_boxes(&self, section: &Section) -> bool {
        !spans::within(&self.boxes, &section.span).is_empty()
    }

    /// Whether the numbers are those of the document's own chapters.
    fn is_contents(&self, series: &Series) -> bool {
        let parts = &series.parts;
        let about_work = parts.iter().filter(|it| it.topic != Topic::Other);
        parts.len() > UNMARKED_LIMIT
            || about_work.count() * 3 > parts.len()
            || parts.iter().any(|it| it.topic == Topic::Work)
            || self.outline.parent(parts[0]).kind() == Some(PartKind::Number)
    }

    /// Under "Tasks" a numbered section is work whatever its title is. Elsewhere "5. Risks" is not, and nor
    /// is "1. Overview".
    fn is_work(&self, section: &Section, series: &Series) -> bool {
        let is_first = section.index == series.parts[0].index;
        let is_introduction = is_first && !section.title.to_lowercase().contains("structure");
        match section.topic {
            _ if self.has_boxes(section) => true,
            Topic::Discussion => false,
            _ if series.topic == Topic::Work => true,
            Topic::Design => !is_introduction && section.title.split(' ').count() > 2,
            topic => topic == Topic::Other,
        }
    }

    /// Whether a person has named this section as the one with the stories.
    fn is_chosen(&self, section: &Section) -> bool {
        section.index == self.root.index && section.index > 0
    }

    /// How surely a list right under `section` is the plan, if it may be.
    fn list_mark(&self, section: &Section) -> Option<StoryMark> {
        let names_work = section.topic == Topic::Work || items::is_list_heading(&section.title);
        let parent = self.outline.parent(section);
        match section.topic {
            _ if self.is_chosen(section) => Some(StoryMark::Step),
            _ if section.index == 0 => names_work.then_some(StoryMark::Series),
            Topic::Summary => Some(StoryMark::LastResort),
            _ if !names_work => None,
            _ if parent.index == self.root.index || parent.topic == Topic::Work => {
                Some(StoryMark::Step)
            }
            // The steps of one section are not those of the whole plan.
            _ if self
                .outline
                .topic_at(parent.span.start, self.root)
                .may_hold_plan() =>
            {
                Some(StoryMark::Series)
            }
            _ => Some(StoryMark::LastResort),
        }
    }

    /// Headings that all have numbers are a series already.
    fn of_subheadings(&self, section: &Section) -> Option<Reading> {
        // Under "Proposed changes", "UI design" is a part to change.
        let lists_parts = section.title.to_lowercase().ends_with("changes");
        let is_step = |it: &&Section| {
            it.is_heading()
                && (it.topic == Topic::Other || (lists_parts && it.topic == Topic::Design))
        };
        let steps: Vec<&Section> = self.outline.children(section).filter(is_step).collect();
        let is_reading = steps.len() > 1 && steps.iter().any(|it| it.kind().is_none());
        is_reading.then(|| self.divided(StoryMark::Series, &steps).in_sequence())
    }
}

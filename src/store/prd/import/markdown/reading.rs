//! One way in which a Markdown document can be a backlog, and how much speaks for it.

use super::outline::{Outline, Section};
use super::spans::BlockSpan;

/// How much of one part's text counts, so that one long section does not outweigh a list of tasks.
const PART_LENGTH: usize = 3000;

/// What marks the stories of a reading, from the surest sign of work to the weakest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum StoryMark {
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

/// The stories that one kind of mark gives.
pub struct Reading {
    pub mark: StoryMark,
    /// The blocks of each story, in order. A table of stories is one span.
    pub stories: Vec<BlockSpan>,
    /// What has the mark: the stories, or the phases that they were cut from.
    pub parts: Vec<BlockSpan>,
    /// Whether the stories are steps, even where nothing numbers them.
    pub is_sequence: bool,
    /// Whether it is a plan of boxes, so that the boxes outside its parts are work too.
    pub has_boxes: bool,
}

impl Reading {
    pub fn new(mark: StoryMark, stories: Vec<BlockSpan>) -> Self {
        Self {
            mark,
            parts: stories.clone(),
            stories,
            is_sequence: false,
            has_boxes: false,
        }
    }

    pub fn of_sections(mark: StoryMark, sections: &[&Section]) -> Self {
        Self::new(mark, sections.iter().map(|it| it.span.clone()).collect())
    }

    #[must_use]
    pub fn with_stories(self, stories: Vec<BlockSpan>) -> Self {
        Self { stories, ..self }
    }

    #[must_use]
    pub fn in_sequence(self) -> Self {
        Self {
            is_sequence: true,
            ..self
        }
    }

    /// The text that has the mark, times the mark's weight.
    pub fn score(&self, outline: &Outline) -> usize {
        let lengths = self
            .parts
            .iter()
            .map(|it| outline.weighted_length(it).min(PART_LENGTH));
        lengths.sum::<usize>() * self.mark.weight()
    }
}

//! Runs of a Markdown document's blocks.

use std::ops::Range;

/// The blocks of one story, or of one heading with all that stands under it.
pub type BlockSpan = Range<usize>;

/// Whether the block `at` lies in one of `spans`, which are in order and do not overlap.
pub fn contains(spans: &[BlockSpan], at: usize) -> bool {
    position(spans, at).is_some()
}

/// Which of such `spans` it lies in.
pub fn position(spans: &[BlockSpan], at: usize) -> Option<usize> {
    let next = spans.partition_point(|span| span.end <= at);
    spans.get(next)?.contains(&at).then_some(next)
}

/// The positions of those of such `spans` that start in `outer`.
pub fn positions_in(spans: &[BlockSpan], outer: &BlockSpan) -> Range<usize> {
    let first_from = |at: usize| spans.partition_point(|span| span.start < at);
    first_from(outer.start)..first_from(outer.end)
}

pub fn within<'a>(spans: &'a [BlockSpan], outer: &BlockSpan) -> &'a [BlockSpan] {
    &spans[positions_in(spans, outer)]
}

/// In order, and without those that start inside another.
pub fn outermost(spans: impl IntoIterator<Item = BlockSpan>) -> Vec<BlockSpan> {
    let mut spans = Vec::from_iter(spans);
    spans.sort_by_key(|span| (span.start, std::cmp::Reverse(span.end)));
    spans.dedup_by(|next, last| next.start < last.end);
    spans
}

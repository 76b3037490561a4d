//! Runs of a node's children, and the covers that span them.

use std::ops::Range;

use crate::data::Side;
use crate::page::cover::RawCover;
use crate::page::node::Node;

/// The maximal runs of closed children within `range`.
pub(crate) fn closed_runs(node: &Node, range: Range<usize>) -> Vec<Range<usize>> {
    let mut start = range.start;
    let runs = node.children[range].split(|child| child.open).map(|run| {
        start += run.len() + 1;
        start - 1 - run.len()..start - 1
    });
    runs.filter(|run| !run.is_empty()).collect()
}

/// Splits `range` into as few pieces as covers narrower than `width` allow: each is a cover, or a
/// single child.
pub(crate) fn pieces(
    covers: &[RawCover],
    side: Side,
    range: Range<usize>,
    width: usize,
) -> impl Iterator<Item = (Range<usize>, Option<&RawCover>)> {
    let mut start = range.start;
    std::iter::from_fn(move || {
        let usable = |cover: &&RawCover| {
            let children = cover.children();
            children.start == start
                && cover.side() == side
                && children.end <= range.end
                && children.len() < width
        };
        let cover = covers.iter().filter(usable).max_by_key(|cover| cover.children().end);
        let piece = cover.map_or(start..start + 1, RawCover::children);
        start = piece.end;
        (piece.end <= range.end).then_some((piece, cover))
    })
}

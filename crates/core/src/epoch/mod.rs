//! When a node's covers have served their time, and which of them to rebuild.
//!
//! The answer follows from the catalog alone, so whoever holds the catalog next can finish what
//! an interrupted writer began. It only affects speed: every cover is right at all times.

pub(crate) mod ranking;
mod rebuild;
pub(crate) mod sweep;

use std::ops::Range;

use self::sweep::ALPHA;
use crate::data::{Side, Upper};
use crate::page::catalog::RawCover;
use crate::page::node::Node;
use crate::store::Store;
use crate::tree::Tree;
use crate::upper::{empst, exponential};

/// Tightenings, per cover of the node, that end an epoch.
const TIGHTENINGS_PER_COVER: usize = 2;

/// A sealed range is swept together with a neighbouring cover up to this many times its width.
/// That keeps the number of outermost covers logarithmic, at a constant factor in writes.
const ABSORB: usize = 2;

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

impl<S: Store> Tree<'_, S> {
    /// The children whose covers should be rebuilt now.
    pub(crate) fn due(&self, node: &Node) -> Option<Range<usize>> {
        let (sides, all) = (self.sides(), 0..node.children.len());
        let most_tightenings = TIGHTENINGS_PER_COVER * node.covers.len().max(ALPHA);
        if !sides.is_empty() && usize::from(node.tightenings) > most_tightenings {
            return Some(all);
        }
        match self.upper_at(node.header.level) {
            Upper::Epst => due_for_sweep(node, sides),
            Upper::Empst => empst::is_due(node, sides, self.shape.fanout).then_some(all),
            Upper::Exponential => exponential::is_due(node, sides).then_some(all),
        }
    }
}

fn due_for_sweep(node: &Node, sides: &[Side]) -> Option<Range<usize>> {
    let all = 0..node.children.len();
    let runs = closed_runs(node, all.clone());
    sides.iter().find_map(|&side| {
        runs.iter().find_map(|run| {
            let outermost: Vec<_> = pieces(&node.covers, side, run.clone(), usize::MAX)
                .map(|(piece, _)| piece)
                .collect();
            // The parent sweeps over one top cover for each closed child.
            let lacks_top = *run == all && outermost.len() > 1;
            if lacks_top || outermost.len() > 2 * ALPHA || is_stretched(node, side, run) {
                return Some(run.clone());
            }
            sealed(&outermost)
        })
    })
}

/// Whether splits have left a cover with over twice the pieces that it was fused from.
fn is_stretched(node: &Node, side: Side, run: &Range<usize>) -> bool {
    node.covers.iter().filter(|cover| cover.side() == side).map(RawCover::children).any(|span| {
        span.len() > 2 * ALPHA
            && run.contains(&span.start)
            && pieces(&node.covers, side, span.clone(), span.len()).count() > 2 * ALPHA
    })
}

/// The first `ALPHA` adjacent children without a cover, and the neighbours that they absorb.
fn sealed(outermost: &[Range<usize>]) -> Option<Range<usize>> {
    let first =
        outermost.windows(ALPHA).position(|row| row.iter().all(|piece| piece.len() == 1))?;
    let (mut before, mut after) = (&outermost[..first], &outermost[first + ALPHA..]);
    let mut range = outermost[first].start..outermost[first].start + ALPHA;
    loop {
        let absorbs = |piece: &Range<usize>| piece.len() <= ABSORB * range.len();
        match (before, after) {
            ([rest @ .., piece], _) if absorbs(piece) => {
                (before, range.start) = (rest, piece.start)
            }
            (_, [piece, rest @ ..]) if absorbs(piece) => (after, range.end) = (rest, piece.end),
            _ => return Some(range),
        }
    }
}

//! The external priority search tree: the sweep chooses the covers, and violations append to them.

use std::ops::Range;

use super::children::{closed_runs, pieces};
use super::layout::Layout;
use super::sweep::ALPHA;
use super::{CoverPolicy, Due};
use crate::data::Side;
use crate::page::catalog::RawCover;
use crate::page::node::Node;

/// A sealed range is swept together with a neighbouring cover up to this many times its width.
/// That keeps the number of outermost covers logarithmic, at a constant factor in writes.
const ABSORB: usize = 2;

pub(super) struct Epst;

impl CoverPolicy for Epst {
    fn due(&self, node: &Node, sides: &'static [Side], _fanout: u8) -> Option<Due> {
        due_for_sweep(node, sides)
    }

    fn layout(&self, node: &Node, run: &Range<usize>, _fanout: u8) -> Option<Layout> {
        let is_whole_node = run.len() == node.children.len();
        (run.len() >= ALPHA || is_whole_node && run.len() > 1).then_some(Layout::Sweep)
    }
}

fn due_for_sweep(node: &Node, sides: &'static [Side]) -> Option<Due> {
    let all = 0..node.children.len();
    let runs = closed_runs(node, all.clone());
    let of_both = |children| Due { children, sides, spares_wider: false };
    sides.iter().find_map(|&side| {
        runs.iter().find_map(|run| {
            let outermost: Vec<_> = pieces(&node.covers, side, run.clone(), usize::MAX)
                .map(|(piece, _)| piece)
                .collect();
            // The parent sweeps over one top cover for each closed child.
            let lacks_top = *run == all && outermost.len() > 1;
            if lacks_top || outermost.len() > 2 * ALPHA {
                return Some(of_both(run.clone()));
            }
            let Some(stretched) = stretched(node, side, run) else {
                return sealed(&outermost).map(of_both);
            };
            let children = shallow_around(node, stretched, run.len()).unwrap_or(run.clone());
            Some(Due { children, sides: side.alone(), spares_wider: true })
        })
    })
}

/// A cover that splits have left with over twice the pieces that it was fused from.
fn stretched<'n>(node: &'n Node, side: Side, run: &Range<usize>) -> Option<&'n RawCover> {
    node.covers.iter().filter(|cover| cover.side() == side).find(|cover| {
        let span = cover.children();
        span.len() > 2 * ALPHA
            && run.contains(&span.start)
            && pieces(&node.covers, side, span.clone(), span.len()).count() > 2 * ALPHA
    })
}

/// The children of the narrowest cover around another that can be swept alone, and leave them under
/// at most one more cover than an even sweep of the whole run would.
fn shallow_around(node: &Node, inner: &RawCover, run_len: usize) -> Option<Range<usize>> {
    let depth = |len: usize| (len.max(2) - 1).ilog(ALPHA) as usize + 1;
    let mut around: Vec<_> =
        node.covers.iter().filter(|it| it.encloses(inner)).map(RawCover::children).collect();
    around.sort_by_key(Range::len);
    let is_shallow =
        |&at: &usize| around.len() - 1 - at + depth(around[at].len()) <= depth(run_len) + 1;
    (0..around.len()).find(is_shallow).map(|at| around[at].clone())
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

//! The external priority search tree: the sweep chooses the covers, and violations append to them.

use std::ops::Range;

use super::children::{closed_runs, pieces};
use super::layout::Layout;
use super::sweep::ALPHA;
use super::{CoverPolicy, Due, Replaces};
use crate::data::Side;
use crate::page::cover::{RawCover, Role};
use crate::page::node::Node;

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
    sides.iter().find_map(|&side| {
        runs.iter().find_map(|run| {
            let outermost_of = |side| -> Vec<_> {
                pieces(&node.covers, side, run.clone(), usize::MAX).map(|it| it.0).collect()
            };
            let outermost = outermost_of(side);
            // The parent sweeps over one top cover for each closed child.
            let is_buffered = |it: &RawCover| it.role() == Role::Buffered && it.children() == all;
            let lacks_top =
                *run == all && (outermost.len() > 1 || node.covers.iter().any(is_buffered));
            if lacks_top || outermost.len() > 2 * ALPHA {
                return Some(Due { children: run.clone(), sides, replaces: Replaces::All });
            }
            if let Some(stretched) = stretched(node, side, run) {
                let children = shallow_around(node, stretched, run.len()).unwrap_or(run.clone());
                return Some(Due { children, sides: side.alone(), replaces: Replaces::Narrower });
            }
            let children = alike(&outermost)?;
            let is_shared = alike(&outermost_of(side.opposite())).as_ref() == Some(&children);
            let sides = if is_shared { sides } else { side.alone() };
            Some(Due { children, sides, replaces: Replaces::Nothing })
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

/// The children of the first `ALPHA` adjacent pieces of about one width. Behind an open edge, covers so pile up
/// as a counter's digits do, and none is written twice before the node is closed and swept.
fn alike(outermost: &[Range<usize>]) -> Option<Range<usize>> {
    let digit = |piece: &Range<usize>| piece.len().ilog(ALPHA);
    let mut rows = outermost.windows(ALPHA);
    let row = rows.find(|row| row.iter().all(|piece| digit(piece) == digit(&row[0])))?;
    Some(row[0].start..row[ALPHA - 1].end)
}

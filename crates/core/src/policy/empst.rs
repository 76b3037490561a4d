//! The external modified priority search tree.
//!
//! A node is one piece of the pruned tree: a complete binary tree over its children, whose inner
//! vertices each have a list sorted by y. The lists are covers that no insert touches. A child's
//! label is its place when the epoch began, and the halves of a split child share it.

use std::ops::Range;

use super::children::closed_runs;
use super::layout::Layout;
use super::{CoverPolicy, Due};
use crate::data::Side;
use crate::page::catalog::{Catalog, RawChild};
use crate::page::cover::RawCover;
use crate::page::node::Node;

/// Every vertex of this height has a list. Those below have one only if the catalog has room.
const LOWEST_HEIGHT: u32 = 2;

/// An epoch ends when this many new nodes have no list.
const MOST_UNLISTED: usize = 4;

pub(super) struct Empst;

impl CoverPolicy for Empst {
    fn due(&self, node: &Node, sides: &'static [Side], fanout: u8) -> Option<Due> {
        is_due(node, sides, fanout).then(|| Due::all(node, sides))
    }

    fn begin_epoch(&self, node: &mut Node) {
        node.children.iter_mut().zip(0..=u8::MAX).for_each(|(child, at)| child.label = at);
    }

    fn layout(&self, node: &Node, run: &Range<usize>, fanout: u8) -> Option<Layout> {
        Layout::within(intervals(node, fanout), run)
    }

    fn defers_violations(&self) -> bool {
        true
    }

    fn lists<'a>(&self, catalog: &Catalog<'a>) -> Option<Lists<'a>> {
        Some(Lists::of(catalog))
    }
}

/// The height of the lowest common ancestor of two leaves.
fn height(a: u8, b: u8) -> u32 {
    u8::BITS - (a ^ b).leading_zeros()
}

/// The place of a leaf's ancestor in an array that holds the tree level by level.
fn vertex(label: u8, height: u32) -> usize {
    (1 << u8::BITS | usize::from(label)) >> height
}

/// The children of each list that a new epoch gives the node, lowest vertices first.
fn intervals(node: &Node, fanout: u8) -> Vec<Range<usize>> {
    let (len, mut intervals) = (node.children.len(), Vec::new());
    let lowest = if 2 * len <= fanout.into() { 1 } else { LOWEST_HEIGHT };
    for height in lowest..=len.next_power_of_two().ilog2().max(lowest) {
        for start in (0..len).step_by(1 << height) {
            let runs = closed_runs(node, start..len.min(start + (1 << height)));
            let longest = runs.into_iter().max_by_key(Range::len);
            let fresh = longest.filter(|run| run.len() > 1 && !intervals.contains(run));
            intervals.extend(fresh);
        }
    }
    intervals
}

/// Whether the epoch is over for a reason other than a full insert buffer.
fn is_due(node: &Node, sides: &[Side], fanout: u8) -> bool {
    let (wanted, all) = (intervals(node, fanout), 0..node.children.len());
    let is_stretched = |list: &RawCover| {
        let children = &node.children[list.children()];
        let height = height(children[0].label, children[children.len() - 1].label);
        children.len() > 2 << height.max(LOWEST_HEIGHT)
    };
    let lacks_lists = |&side: &Side| {
        let lists = || node.covers.iter().filter(|it| it.side() == side).map(RawCover::children);
        let is_unlisted = |child: &usize| {
            wanted.iter().any(|it| it.contains(child)) && !lists().any(|it| it.contains(child))
        };
        all.clone().filter(is_unlisted).count() >= MOST_UNLISTED
            || wanted.last() == Some(&all) && !lists().any(|it| it == all)
    };
    node.covers.is_empty() && node.buffer.is_some()
        || node.covers.iter().any(is_stretched)
        || sides.iter().any(lacks_lists)
}

/// A catalog's lists, by side and vertex.
pub(crate) struct Lists<'a> {
    children: &'a [RawChild],
    covers: &'a [RawCover],
    places: [[u8; 1 << u8::BITS]; 2],
}

impl<'a> Lists<'a> {
    fn of(catalog: &Catalog<'a>) -> Self {
        let mut places = [[u8::MAX; _]; 2];
        let label = |child: usize| catalog.children.get(child).map_or(0, |child| child.label());
        for (list, at) in catalog.covers.iter().zip(0..u8::MAX) {
            let children = list.children();
            let (first, last) = (label(children.start), label(children.end.wrapping_sub(1)));
            places[list.side() as usize][vertex(first, height(first, last).max(1))] = at;
        }
        Self { children: catalog.children, covers: catalog.covers, places }
    }

    /// The lists on the path from child `from` up to its lowest common ancestor with child `to`.
    pub fn on_path(&self, from: usize, to: usize) -> impl Iterator<Item = &'a RawCover> {
        let [from, to] = [from, to].map(|child| self.children[child].label());
        let vertices = (1..=height(from, to).max(LOWEST_HEIGHT)).map(move |at| vertex(from, at));
        vertices
            .flat_map(|vertex| self.places.each_ref().map(|places| places[vertex]))
            .filter_map(|at| self.covers.get(usize::from(at)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn labels_give_the_lowest_common_ancestor() {
        for (a, b) in (0..=u8::MAX).flat_map(|a| (0..=u8::MAX).map(move |b| (a, b))) {
            let by_climbing = (0..).find(|&height| vertex(a, height) == vertex(b, height));
            assert_eq!(Some(height(a, b)), by_climbing);
        }
    }
}

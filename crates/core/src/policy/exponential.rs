//! The weight-balanced exponential tree. A node's table is a cover for each interval of children.

use std::ops::Range;

use super::children::closed_runs;
use super::layout::Layout;
use super::{CoverPolicy, Due};
use crate::data::Side;
use crate::page::node::Node;

pub(super) struct Exponential;

impl CoverPolicy for Exponential {
    /// A rebuild is due when the table lacks an interval. A node never has two covers of one.
    fn due(&self, node: &Node, sides: &'static [Side], _fanout: u8) -> Option<Due> {
        let lacks_cover = |interval| {
            node.covers.iter().filter(|cover| cover.children() == interval).count() < sides.len()
        };
        intervals(node).into_iter().any(lacks_cover).then(|| Due::all(node, sides))
    }

    fn layout(&self, node: &Node, run: &Range<usize>, _fanout: u8) -> Option<Layout> {
        Layout::within(intervals(node), run)
    }

    fn covers_after_growth(&self, node: &Node, _fanout: u8) -> Option<usize> {
        let degree = node.children.len() + 1;
        let is_heavy =
            degree > 4 && u32::from(node.weight()) / 3 >= ideal_weight(node.header.level) / 2;
        (!is_heavy).then_some(degree * (degree - 1))
    }

    fn is_complete(&self, node: &Node) -> bool {
        u32::from(node.weight()) >= ideal_weight(node.header.level)
    }

    /// How many children make up half of the node's weight.
    fn split_point(&self, node: &Node) -> usize {
        let mut before = 0;
        let is_left = |weight: &u32| {
            before += weight;
            2 * before <= u32::from(node.weight()) + weight
        };
        node.children.iter().map(|child| child.weight.into()).take_while(is_left).count()
    }

    /// In a full table, a cover of one child fewer would reach hardly any further.
    fn width_after(&self, width: usize) -> usize {
        width.min(width / 2 + 2)
    }
}

/// The ideal weight of a node, in lowest nodes. One of those has about 2^15 entries, and each level
/// has the 7/6th power of the entries of the level below.
fn ideal_weight(level: u8) -> u32 {
    (15.0 * ((7.0_f64 / 6.0).powi(i32::from(level) - 1) - 1.0)).exp2().round() as u32
}

/// Every interval of two or more closed children, the narrower first within each run.
fn intervals(node: &Node) -> Vec<Range<usize>> {
    let of_run = |run: Range<usize>| {
        (2..=run.len()).flat_map(move |len| (run.start..=run.end - len).map(move |at| at..at + len))
    };
    closed_runs(node, 0..node.children.len()).into_iter().flat_map(of_run).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_grow_doubly_exponentially() {
        assert_eq!([1, 2, 3, 4, 5].map(ideal_weight), [1, 6, 43, 452, 7079]);
        assert_eq!(ideal_weight(40), u32::MAX);
    }
}

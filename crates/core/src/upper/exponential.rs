//! The weight-balanced exponential tree. A node's table is a cover for each interval of children.

use std::ops::Range;

use crate::data::Side;
use crate::epoch::closed_runs;
use crate::page::node::Node;

/// The ideal weight of a node, in lowest nodes. One of those has about 2^15 entries, and each level
/// has the 7/6th power of the entries of the level below.
pub(crate) fn ideal_weight(level: u8) -> u32 {
    (15.0 * ((7.0_f64 / 6.0).powi(i32::from(level) - 1) - 1.0)).exp2().round() as u32
}

/// Whether the node must split before it takes another child.
pub(crate) fn is_heavy(node: &Node) -> bool {
    node.children.len() > 3 && u32::from(node.weight()) / 3 >= ideal_weight(node.header.level) / 2
}

/// The covers of both sides that a node of this degree has.
pub(crate) fn table_len(degree: usize) -> usize {
    degree * (degree - 1)
}

/// How many children make up half of the node's weight.
pub(crate) fn weight_median(node: &Node) -> usize {
    let mut before = 0;
    let is_left = |weight: &u32| {
        before += weight;
        2 * before <= u32::from(node.weight()) + weight
    };
    node.children.iter().map(|child| child.weight.into()).take_while(is_left).count()
}

/// Every interval of two or more closed children, the narrower first within each run.
pub(crate) fn intervals(node: &Node) -> Vec<Range<usize>> {
    let of_run = |run: Range<usize>| {
        (2..=run.len()).flat_map(move |len| (run.start..=run.end - len).map(move |at| at..at + len))
    };
    closed_runs(node, 0..node.children.len()).into_iter().flat_map(of_run).collect()
}

/// Whether the table lacks an interval. A node never has two covers of one.
pub(crate) fn is_due(node: &Node, sides: &[Side]) -> bool {
    intervals(node).into_iter().any(|interval| {
        node.covers.iter().filter(|cover| cover.children() == interval).count() < sides.len()
    })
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

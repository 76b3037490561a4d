//! A priority search tree in an array.

mod query;

use super::static_collection;
use crate::budget::{BuildError, check_limit, spare_bytes, try_vec};

const NODE_POINTS: usize = 8;

/// A static priority search tree, whose queries take O(log n + t) time on any data.
///
/// Each node holds the eight highest points of its subtree, and divides the rest by x. The nodes
/// lie in one array, level by level, so the highest points are close together. That makes it the
/// structure for wide ranges with many matches. A query allocates nothing.
///
/// ```
/// use threesided_memory::{FlatTree, ThreeSided};
///
/// let scores = FlatTree::from_iter([("ann", 7, ()), ("bob", 9, ()), ("cy", 8, ())]);
/// assert!(scores.top("b"..).map(|point| *point.0).eq(["bob", "cy"]));
/// ```
#[derive(Clone, Debug)]
pub struct FlatTree<X, Y, V = ()> {
    /// The points of each node, by falling y. Node i has the children 2i + 1 and 2i + 2.
    points: Vec<(X, Y, V)>,
    /// For each node with children, an x that divides the left subtree from the right one.
    splits: Vec<X>,
}

fn parents(points: usize) -> usize {
    points.div_ceil(NODE_POINTS) / 2
}

/// The number of points in and below a node, in a tree of `len` points.
fn subtree_len(node: usize, len: usize) -> usize {
    let (mut first, mut nodes, mut total) = (node, 1, 0);
    while first * NODE_POINTS < len {
        total += (len - first * NODE_POINTS).min(nodes * NODE_POINTS);
        (first, nodes) = (2 * first + 1, 2 * nodes);
    }
    total
}

impl<X: Ord + Clone, Y: Ord, V> FlatTree<X, Y, V> {
    /// The most bytes that a build of `len` points holds at any time, with the points themselves.
    pub fn build_bytes(len: usize) -> usize {
        let points = len.saturating_mul(size_of::<(X, Y, V)>() + 2 * size_of::<usize>());
        points.saturating_add(parents(len).saturating_mul(size_of::<X>() + size_of::<usize>()))
    }

    /// Builds in O(n log n) time.
    ///
    /// It fails before any work if [`build_bytes`](Self::build_bytes) and the vector's spare
    /// capacity come to more than `limit`.
    pub fn try_build(mut points: Vec<(X, Y, V)>, limit: usize) -> Result<Self, BuildError> {
        let len = points.len();
        check_limit(Self::build_bytes(len) + spare_bytes(&points), limit)?;
        points.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut unplaced = try_vec(len)?;
        unplaced.extend(0..len);
        let mut layout =
            Layout { points: &points, sources: try_vec(len)?, splits: try_vec(parents(len))? };
        layout.sources.resize(len, 0);
        layout.splits.resize(parents(len), 0);
        layout.place(0, &mut unplaced);
        let mut splits = try_vec(parents(len))?;
        splits.extend(layout.splits.iter().map(|&at| points[at].0.clone()));

        // Following each cycle of the permutation moves the points without a second array of them.
        let mut sources = layout.sources;
        for first in 0..len {
            let mut at = first;
            while sources[at] != first {
                let source = std::mem::replace(&mut sources[at], at);
                points.swap(at, source);
                at = source;
            }
            sources[at] = at;
        }
        Ok(Self { points, splits })
    }
}

/// Where a build puts its points, as indexes into their order by x.
struct Layout<'a, X, Y, V> {
    points: &'a [(X, Y, V)],
    sources: Vec<usize>,
    splits: Vec<usize>,
}

impl<X, Y: Ord, V> Layout<'_, X, Y, V> {
    /// Fills a subtree from the rising indexes in `unplaced`.
    fn place(&mut self, node: usize, unplaced: &mut [usize]) {
        let count = unplaced.len().min(NODE_POINTS);
        if count == 0 {
            return;
        }
        let y = |at: usize| &self.points[at].1;
        let best = &mut self.sources[node * NODE_POINTS..][..count];
        best.copy_from_slice(&unplaced[..count]);
        best.sort_unstable_by(|&a, &b| y(b).cmp(y(a)));
        for &at in &unplaced[count..] {
            if y(at) > y(best[count - 1]) {
                let rank = best.partition_point(|&other| y(other) >= y(at));
                best.copy_within(rank..count - 1, rank + 1);
                best[rank] = at;
            }
        }
        let mut rest = unplaced;
        for taken in best {
            let at = rest.partition_point(|other| other < taken);
            rest.copy_within(..at, 1);
            rest = &mut rest[1..];
        }
        let (left, right) = rest.split_at_mut(subtree_len(2 * node + 1, self.points.len()));
        if let Some(&last) = left.last() {
            self.splits[node] = last;
            self.place(2 * node + 1, left);
            self.place(2 * node + 2, right);
        }
    }
}

static_collection!(FlatTree, X: Ord, Y: Ord);

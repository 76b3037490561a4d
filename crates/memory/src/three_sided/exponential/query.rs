//! Reading the exponential tree, from the two buckets at the ends of the range upward.

use std::ops::{Range, RangeBounds};

use super::super::bucket_row::Unread;
use super::super::search::{Parts, Sink};
use super::ExponentialTree;
use crate::Key;
use crate::parts::slab::Id;
use crate::parts::values::Values;

pub enum Part {
    Bucket(Unread),
    /// The children `start..end` of a node, which are wholly in the range, and the highest of them.
    Children {
        node: Id,
        start: u16,
        highest: u16,
        end: u16,
    },
}

pub struct Window<'a, X, Y, V, R> {
    pub tree: &'a ExponentialTree<X, Y, V>,
    pub range: R,
}

impl<'a, X: Key, Y: Ord + Clone, V, R: RangeBounds<X>> Window<'a, X, Y, V, R> {
    #[inline]
    fn offer_children(
        &self,
        node: Id,
        children: Range<usize>,
        sink: &mut impl Sink<'a, X, Y, Values<V>, Part>,
    ) {
        if children.is_empty() {
            return;
        }
        let heights = &self.tree.nodes[node].heights;
        let highest = heights.highest(children.clone());
        if let Some((ceiling, _)) = heights.get(highest) {
            let [start, highest, end] = [children.start, highest, children.end].map(|at| at as u16);
            sink.part(ceiling, Part::Children { node, start, highest, end });
        }
    }

    /// Gives the entry of a node on a search path, which may lie outside the range.
    #[inline]
    fn offer_held(&self, node: Id, sink: &mut impl Sink<'a, X, Y, Values<V>, Part>) {
        if let Some(entry) = &self.tree.nodes[node].held
            && self.range.contains(&entry.0)
        {
            sink.point(entry);
        }
    }
}

impl<'a, X: Key, Y: Ord + Clone, V, R: RangeBounds<X>> Parts<'a, X, Y, Values<V>>
    for Window<'a, X, Y, V, R>
{
    type Part = Part;

    fn start(&self, sink: &mut impl Sink<'a, X, Y, Values<V>, Part>) {
        let tree = self.tree;
        let Some([first, last]) = tree.row.read_ends(&self.range, sink, Part::Bucket) else {
            return;
        };
        for (left, right) in tree.links(first).zip(tree.links(last)) {
            let (after_left, before_right) = (left.index as usize + 1, right.index as usize);
            self.offer_held(left.parent, sink);
            if left.parent == right.parent {
                self.offer_children(left.parent, after_left..before_right, sink);
            } else {
                let degree = tree.nodes[left.parent].children.len();
                self.offer_children(left.parent, after_left..degree, sink);
                self.offer_held(right.parent, sink);
                self.offer_children(right.parent, 0..before_right, sink);
            }
        }
    }

    #[inline]
    fn open(&self, part: Part, sink: &mut impl Sink<'a, X, Y, Values<V>, Part>) {
        let (node, [start, highest, end]) = match part {
            Part::Bucket(unread) => return self.tree.row.read(unread, sink, Part::Bucket),
            Part::Children { node, start, highest, end } => {
                (node, [start, highest, end].map(usize::from))
            }
        };
        self.offer_children(node, start..highest, sink);
        self.offer_children(node, highest + 1..end, sink);
        let child = self.tree.nodes[node].children[highest];
        if self.tree.nodes[node].level == 1 {
            self.tree.row.read(Unread::all(child), sink, Part::Bucket);
        } else if let Some(entry) = &self.tree.nodes[child].held {
            sink.point(entry);
            self.offer_children(child, 0..self.tree.nodes[child].children.len(), sink);
        }
    }
}

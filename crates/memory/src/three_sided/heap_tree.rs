//! McCreight's priority search tree on distinct keys, which several structures contain.
//!
//! Each point has a leaf, in order of key. It is held by that leaf or by a node above it, so that
//! every node holds the highest point of its subtree that no ancestor holds.

use std::ops::RangeBounds;

use super::search::Sink;
use crate::bounds::Cuts;
use crate::parts::binary_tree::{BinaryTree, NodeData, Nodes};
use crate::parts::slab::Id;
use crate::parts::values::{key, owned_key};

/// A node's point. A node that holds none has none below it either.
type Held<X, Y, P> = Option<(X, Y, P)>;

/// A subtree that a search has still to open.
pub type Branch = (Id, Cuts);

impl<X: Ord, Y: Ord, P> NodeData<X, Y> for Held<X, Y, P> {
    fn blank() -> Self {
        None
    }

    /// Pushes the fork's point down towards its leaf, and each point that it meets likewise.
    fn release(nodes: &mut Nodes<X, Y, Self>, fork: Id) {
        let (mut at, mut moving) = (fork, nodes[fork].data.take());
        while let Some(point) = moving {
            let children = nodes[at].children().expect("a point's own leaf is free");
            at = children[nodes[at].side(key(&point))];
            moving = nodes[at].data.replace(point);
        }
    }

    /// Fills an empty node from its higher child, and then that child likewise.
    fn restore(nodes: &mut Nodes<X, Y, Self>, mut at: Id) {
        while let (None, Some([left, right])) = (&nodes[at].data, nodes[at].children()) {
            let y = |child: Id| nodes[child].data.as_ref().map(|point| &point.1);
            let higher = if y(left) >= y(right) { left } else { right };
            let Some(point) = nodes[higher].data.take() else { return };
            nodes[at].data = Some(point);
            at = higher;
        }
    }
}

#[derive(Clone)]
pub struct HeapTree<X, Y, P>(BinaryTree<X, Y, Held<X, Y, P>>);

impl<X: Ord + Clone, Y: Ord + Clone, P> HeapTree<X, Y, P> {
    pub fn new() -> Self {
        Self::from_sorted(Vec::new())
    }

    pub fn from_sorted(points: Vec<(X, Y, P)>) -> Self {
        let leaves = points.into_iter().map(|point| (owned_key(&point), Some(point)));
        Self(BinaryTree::from_sorted(leaves))
    }

    /// The node that holds a key.
    #[inline]
    pub fn find(&self, wanted: (&X, &Y)) -> Option<Id> {
        let held = self.0.path(wanted).map_while(|at| Some((at, self.0.nodes[at].data.as_ref()?)));
        let mut high_enough = held.take_while(|(_, point)| point.1 >= *wanted.1);
        high_enough.find(|(_, point)| key(point) == wanted).map(|(at, _)| at)
    }

    fn held_mut(&mut self, node: Id) -> &mut Held<X, Y, P> {
        &mut self.0.nodes[node].data
    }

    pub fn payload_mut(&mut self, node: Id) -> &mut P {
        &mut self.held_mut(node).as_mut().expect("the node was found").2
    }

    /// Adds a point whose key is not present.
    pub fn insert(&mut self, mut point: (X, Y, P)) {
        self.0.insert(owned_key(&point), None);
        let mut at = self.0.root.expect("a leaf was added");
        while let Some(held) = self.held_mut(at) {
            if point.1 > held.1 {
                std::mem::swap(held, &mut point);
            }
            let node = &self.0.nodes[at];
            at = node.children().expect("a point's own leaf is free")[node.side(key(&point))];
        }
        *self.held_mut(at) = Some(point);
    }

    /// Removes the point of a node that `find` has returned.
    pub fn remove(&mut self, node: Id) -> (X, Y, P) {
        let point = self.held_mut(node).take().expect("the node was found");
        Held::restore(&mut self.0.nodes, node);
        self.0.remove(key(&point));
        point
    }

    /// Removes the highest point.
    pub fn pop(&mut self) -> Option<(X, Y, P)> {
        self.0.root.map(|root| self.remove(root))
    }

    pub fn into_points(self) -> impl Iterator<Item = (X, Y, P)> {
        self.0.nodes.into_items().filter_map(|node| node.data)
    }

    #[cfg(test)]
    pub fn len(&self) -> usize {
        self.0.nodes.len().div_ceil(2)
    }

    pub fn memory_bytes(&self, owned: impl Fn(&P) -> usize) -> usize {
        self.0.nodes.memory_bytes(|node| node.data.as_ref().map_or(0, |point| owned(&point.2)))
    }

    #[inline]
    fn offer<'a, Q, Part>(
        &'a self,
        branch: Branch,
        sink: &mut impl Sink<'a, X, Y, Q, Part>,
        as_part: impl Fn(Branch) -> Part,
    ) {
        if let Some(point) = &self.0.nodes[branch.0].data {
            sink.part(&point.1, as_part(branch));
        }
    }

    /// Offers the whole tree to a search.
    #[inline]
    pub fn start<'a, Q, Part>(
        &'a self,
        range: &impl RangeBounds<X>,
        sink: &mut impl Sink<'a, X, Y, Q, Part>,
        as_part: impl Fn(Branch) -> Part,
    ) {
        if let Some(root) = self.0.root {
            self.offer((root, Cuts::of(range)), sink, as_part);
        }
    }

    /// Offers a node's children that overlap the range, and returns its point if that is in it.
    #[inline]
    pub fn open<'a, Q, Part>(
        &'a self,
        (at, cuts): Branch,
        range: &impl RangeBounds<X>,
        sink: &mut impl Sink<'a, X, Y, Q, Part>,
        as_part: impl Fn(Branch) -> Part,
    ) -> Option<&'a (X, Y, P)> {
        let node = &self.0.nodes[at];
        if let Some(children) = node.children() {
            for (child, cuts) in children.into_iter().zip(cuts.children(range, &node.key.0)) {
                if let Some(cuts) = cuts {
                    self.offer((child, cuts), sink, &as_part);
                }
            }
        }
        node.data.as_ref().filter(|point| cuts.admit(range, &point.0))
    }
}

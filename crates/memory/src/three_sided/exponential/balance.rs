//! Building the exponential tree, and keeping each node's weight within its bounds.

use super::super::bucket_row::FEWEST;
use super::range_maxima::RangeMaxima;
use super::{ExponentialTree, Link, Node};
use crate::Key;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, even_runs, key, owned_height};

/// The paper's weight 64^(1.5^i) for each level i, in buckets of 32 points. A node splits at twice
/// its level's weight, and merges at half.
const WEIGHTS: [u64; 6] = [1, 16, 362, 38_968, 43_514_715, 1_623_787_519_664];

impl<X: Key, Y: Ord + Clone, V> ExponentialTree<X, Y, V> {
    /// Builds every level above a new row of buckets.
    pub(super) fn build_levels(&mut self) {
        let mut below: Vec<Id> = (0..self.row.len() as Id).collect();
        for (level, weight) in WEIGHTS.into_iter().enumerate().skip(1) {
            let nodes = (self.row.len() as u64 + weight / 2) / weight;
            let degree = below.len().div_ceil(nodes.max(1) as usize);
            below = even_runs(below, degree).map(|run| self.new_node(level, run)).collect();
            below.iter().for_each(|&node| drop(self.take_held(node)));
            if let [root] = below[..] {
                self.root = root;
                return;
            }
        }
    }

    /// A node that holds no entry yet.
    fn new_node(&mut self, level: usize, children: Vec<Id>) -> Id {
        let heights = RangeMaxima::new(Vec::new());
        let node =
            Node { level, link: None, weight: 0, children, heights, is_stale: false, held: None };
        let node = self.nodes.insert(node);
        self.adopt(node);
        node
    }

    /// Brings all else up to date with a node's list of children.
    fn adopt(&mut self, parent: Id) {
        let children = std::mem::take(&mut self.nodes[parent].children);
        let (level, mut weight) = (self.nodes[parent].level, 0);
        let heights = (0..).zip(&children).map(|(index, &child)| {
            weight += self.weight(level - 1, child);
            if level == 1 {
                self.row[child].note = Link { parent, index };
                self.row[child].bucket.top().map(owned_height)
            } else {
                self.nodes[child].link = Some(Link { parent, index });
                self.nodes[child].held.as_ref().map(owned_height)
            }
        });
        let heights = RangeMaxima::new(heights.collect());
        let node = &mut self.nodes[parent];
        (node.children, node.heights, node.weight) = (children, heights, weight);
        self.mark_stale(parent);
    }

    fn weight(&self, level: usize, id: Id) -> u64 {
        if level == 0 { 1 } else { self.nodes[id].weight }
    }

    #[inline]
    pub(super) fn split_if_full(&mut self, bucket: Id) {
        if self.row[bucket].bucket.is_full() {
            let Link { parent, index } = self.row[bucket].note;
            let right = self.row.split(bucket);
            self.nodes[parent].children.insert(index as usize + 1, right);
            self.rebalance(parent);
        }
    }

    #[inline]
    pub(super) fn merge_if_small(&mut self, bucket: Id) {
        let link = self.row[bucket].note;
        if self.row[bucket].bucket.entries().len() < FEWEST
            && let Some((at, [left, right])) = self.with_sibling(link)
        {
            let new_right = self.row.merge(left, right);
            self.nodes[link.parent].children.splice(at + 1..at + 2, new_right);
            self.rebalance(link.parent);
        }
    }

    /// A child and a sibling beside it, from left to right, and the index of the left one.
    fn with_sibling(&self, link: Link) -> Option<(usize, [Id; 2])> {
        let (at, children) =
            (link.index.saturating_sub(1) as usize, &self.nodes[link.parent].children);
        Some((at, [children[at], *children.get(at + 1)?]))
    }

    /// Splits and merges from a node up, after its buckets have changed.
    fn rebalance(&mut self, mut at: Id) {
        let old_weight = self.nodes[at].weight;
        self.adopt(at);
        let (new_weight, mut above) = (self.nodes[at].weight, self.nodes[at].link);
        while let Some(Link { parent, .. }) = above {
            self.nodes[parent].weight = self.nodes[parent].weight + new_weight - old_weight;
            above = self.nodes[parent].link;
        }

        // The entries of reshaped nodes wait here until the tree is whole again.
        let mut displaced = Vec::new();
        loop {
            let Node { level, weight, link, .. } = self.nodes[at];
            if weight >= 2 * WEIGHTS[level] {
                self.split(at, &mut displaced);
            } else if weight <= WEIGHTS[level] / 2
                && let Some(link) = link
            {
                at = self.merge(link, &mut displaced);
            }
            let Some(link) = self.nodes[at].link else { break };
            at = link.parent;
        }
        while let Node { level: 2.., children, .. } = &self.nodes[self.root]
            && let [child] = children[..]
        {
            displaced.extend(self.nodes.remove(self.root).held);
            (self.root, self.nodes[child].link) = (child, None);
        }
        for entry in displaced {
            let bucket = self.place(self.gap(key(&entry)), entry);
            self.split_if_full(bucket);
        }
    }

    fn split(&mut self, left: Id, displaced: &mut Vec<Entry<X, Y, V>>) {
        let Node { level, weight, link, .. } = self.nodes[left];
        displaced.extend(self.nodes[left].held.take());
        let mut on_left = 0;
        let kept = self.nodes[left].children.iter().take_while(|&&child| {
            let has_room = on_left < weight / 2;
            on_left += self.weight(level - 1, child);
            has_room
        });
        let kept = kept.count();
        let moved = self.nodes[left].children.split_off(kept);
        let right = self.new_node(level, moved);
        self.adopt(left);
        self.take_held(left);
        self.take_held(right);
        if let Some(Link { parent, index }) = link {
            self.nodes[parent].children.insert(index as usize + 1, right);
            self.adopt(parent);
        } else {
            self.root = self.new_node(level + 1, vec![left, right]);
            self.take_held(self.root);
        }
    }

    /// Merges a child with a sibling, and shares their children out again if they are too heavy.
    /// Returns a node that is now in its place.
    fn merge(&mut self, link: Link, displaced: &mut Vec<Entry<X, Y, V>>) -> Id {
        let Some((at, [left, right])) = self.with_sibling(link) else {
            return self.nodes[link.parent].children[0];
        };
        let removed = self.nodes.remove(right);
        displaced.extend(removed.held.into_iter().chain(self.nodes[left].held.take()));
        self.nodes[left].children.extend(removed.children);
        self.nodes[link.parent].children.remove(at + 1);
        self.adopt(left);
        self.adopt(link.parent);
        if 2 * self.nodes[left].weight > 3 * WEIGHTS[removed.level] {
            self.split(left, displaced);
        } else {
            self.take_held(left);
        }
        left
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ThreeSidedMut;

    fn check_weights(tree: &ExponentialTree<u32, u32>) {
        assert_eq!(tree.nodes[tree.root].weight, tree.row.len() as u64);
        for node in tree.nodes.iter() {
            assert!(node.weight < 2 * WEIGHTS[node.level]);
            assert!(node.link.is_none() || node.weight > WEIGHTS[node.level] / 2);
        }
    }

    #[test]
    fn weights_stay_in_bounds_as_the_tree_grows_and_shrinks() {
        let mut tree = ExponentialTree::new();
        let y = |x: u32| x.wrapping_mul(2_654_435_761);
        for x in 0..60_000 {
            tree.insert(x, y(x), ());
            check_weights(&tree);
        }
        assert_eq!(tree.nodes[tree.root].level, 3);
        for x in 0..60_000 {
            assert_eq!(tree.remove(&x, &y(x)), Some(()));
            check_weights(&tree);
        }
        assert_eq!(tree.nodes.len(), 1);
    }
}

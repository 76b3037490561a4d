//! The range tree for skylines with four sides (Brodal and Tsakalidis, §4).
//!
//! It is a weight-balanced B-tree on height. Each node has a range maxima tree of all the points
//! below it. A query takes the nodes that make up its range of y from the top down, and asks each
//! for the skyline to the right of the last point so far.

use std::ops::{Bound, RangeBounds};

use super::wide_maxima::{Maxima, Steps};
use crate::bounds::{is_after_start, is_before_end};
use crate::parts::slab::Id;
use crate::parts::values::{borrowed, height, key, owned_height};

const LEAF_WEIGHT: usize = 32;
const FAN_OUT: usize = 8;

/// The weight that a node at a level is built with, at most. It splits at twice that.
fn weight_at(level: u32) -> usize {
    LEAF_WEIGHT.saturating_mul(FAN_OUT.saturating_pow(level))
}

#[derive(Clone)]
pub struct RangeTree<X: Ord + Clone, Y: Ord + Clone> {
    root: Node<X, Y>,
    /// Nodes never merge. The tree is rebuilt when half of its weight has been removed.
    removals: usize,
}

#[derive(Clone)]
struct Node<X: Ord + Clone, Y: Ord + Clone> {
    level: u32,
    /// The points below, with those that have been removed since the last rebuild.
    weight: usize,
    maxima: Maxima<X, Y, Id>,
    /// The least height that belongs in each child but the first.
    splits: Vec<(Y, X)>,
    children: Vec<Self>,
}

impl<X: Ord + Clone, Y: Ord + Clone> Node<X, Y> {
    /// Takes points that are sorted by key, and their heights in order.
    fn build(level: u32, points: Vec<(X, Y, Id)>, heights: &[(Y, X)]) -> Self {
        let (mut splits, mut children) = (Vec::new(), Vec::new());
        if let Some(below) = level.checked_sub(1) {
            let each = heights.len().div_ceil(heights.len().div_ceil(weight_at(below)));
            splits.extend(heights.iter().step_by(each).skip(1).cloned());
            let mut shares = vec![Vec::new(); splits.len() + 1];
            points.iter().for_each(|point| shares[child_for(&splits, point)].push(point.clone()));
            let shares = shares.into_iter().zip(heights.chunks(each));
            children.extend(shares.map(|(points, heights)| Self::build(below, points, heights)));
        }
        Self { level, weight: points.len(), maxima: Maxima::from_sorted(points), splits, children }
    }

    fn take_points(&mut self) -> Vec<(X, Y, Id)> {
        std::mem::replace(&mut self.maxima, Maxima::from_sorted(Vec::new())).into_sorted()
    }

    fn insert(&mut self, point: &(X, Y, Id)) {
        self.weight += 1;
        self.maxima.insert(point.clone());
        let at = child_for(&self.splits, point);
        if let Some(child) = self.children.get_mut(at) {
            child.insert(point);
            if let Some((split, upper)) = child.split_if_heavy() {
                self.splits.insert(at, split);
                self.children.insert(at + 1, upper);
            }
        }
    }

    /// Moves the upper half to a new node. That takes time in proportion to the node's weight.
    fn split_if_heavy(&mut self) -> Option<((Y, X), Self)> {
        if self.weight < 2 * weight_at(self.level) {
            return None;
        }
        let points = self.take_points();
        let (split, splits, children, weight) = if self.level == 0 {
            let median = sorted_heights(&points).swap_remove(points.len() / 2);
            (median, Vec::new(), Vec::new(), self.weight / 2)
        } else {
            let (mut kept, mut weight) = (self.children.len(), 0);
            while weight < self.weight / 2 {
                kept -= 1;
                weight += self.children[kept].weight;
            }
            let splits = self.splits.split_off(kept);
            let split = self.splits.pop().expect("no child has half of the weight");
            (split, splits, self.children.split_off(kept), weight)
        };
        let (lower, upper) = points.into_iter().partition(|point| height(point) < borrowed(&split));
        (self.maxima, self.weight) = (Maxima::from_sorted(lower), self.weight - weight);
        let maxima = Maxima::from_sorted(upper);
        Some((split, Self { level: self.level, weight, maxima, splits, children }))
    }
}

fn child_for<X: Ord, Y: Ord, P>(splits: &[(Y, X)], point: &(X, Y, P)) -> usize {
    splits.partition_point(|split| borrowed(split) <= height(point))
}

fn sorted_heights<X: Ord + Clone, Y: Ord + Clone>(points: &[(X, Y, Id)]) -> Vec<(Y, X)> {
    let mut heights: Vec<_> = points.iter().map(owned_height).collect();
    heights.sort_unstable();
    heights
}

impl<X: Ord + Clone, Y: Ord + Clone> RangeTree<X, Y> {
    /// Builds from points with distinct keys.
    pub fn new(mut points: Vec<(X, Y, Id)>) -> Self {
        points.sort_unstable_by(|a, b| key(a).cmp(&key(b)));
        let level = (0..).take_while(|&level| weight_at(level) < points.len()).count() as u32;
        let heights = sorted_heights(&points);
        Self { root: Node::build(level, points, &heights), removals: 0 }
    }

    /// The range maxima tree of all points.
    pub fn all(&self) -> &Maxima<X, Y, Id> {
        &self.root.maxima
    }

    /// Adds a point whose key is not present.
    pub fn insert(&mut self, point: (X, Y, Id)) {
        self.root.insert(&point);
        if self.root.weight >= 2 * weight_at(self.root.level) {
            self.rebuild();
        }
    }

    /// Removes a point that is present.
    pub fn remove(&mut self, point: (X, Y, Id)) {
        let mut next = Some(&mut self.root);
        while let Some(node) = next {
            node.maxima.remove(key(&point));
            next = node.children.get_mut(child_for(&node.splits, &point));
        }
        self.removals += 1;
        if 2 * self.removals > self.root.weight {
            self.rebuild();
        }
    }

    fn rebuild(&mut self) {
        *self = Self::new(self.root.take_points());
    }

    /// The skyline of a box, from left to right.
    pub fn skyline<A: RangeBounds<X>, B: RangeBounds<Y>>(
        &self,
        x: A,
        y: B,
    ) -> impl Iterator<Item = &(X, Y, Id)> + use<'_, X, Y, A, B> {
        // These nodes lie wholly under the top side and reach the bottom one. The last is highest.
        let mut nodes: Vec<&Node<X, Y>> = Vec::new();
        let mut leaf = &self.root;
        while !leaf.children.is_empty() {
            let cut = leaf.splits.partition_point(|split| is_before_end(y.end_bound(), &split.0));
            let below = |split: &(Y, X)| !is_after_start(y.start_bound(), &split.0);
            nodes.extend(&leaf.children[leaf.splits[..cut].partition_point(below)..cut]);
            leaf = &leaf.children[cut];
        }
        // The top side cuts through this leaf, so its few points are filtered one by one.
        let mut in_leaf = Vec::new();
        in_leaf.extend(leaf.maxima.points().filter(|it| x.contains(&it.0) && y.contains(&it.1)));
        in_leaf.sort_unstable_by(|a, b| key(b).cmp(&key(a)));
        in_leaf.dedup_by(|next, kept| height(next) < height(kept));

        let (mut steps, mut last): (Option<Steps<X, Y, Id>>, Option<&X>) = (None, None);
        let points = std::iter::from_fn(move || {
            loop {
                if let Some(point) = in_leaf.pop().or_else(|| steps.as_mut()?.next()) {
                    last = Some(&point.0);
                    return Some(point);
                }
                let start = last.map_or(x.start_bound(), Bound::Excluded);
                steps = Some(nodes.pop()?.maxima.steps(&(start, x.end_bound())));
            }
        });
        points.take_while(move |point| is_after_start(y.start_bound(), &point.1))
    }
}

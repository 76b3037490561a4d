//! An (a, b)-tree with distinct keys in its leaves, for other structures to add summaries to.

use std::ops::{Bound, Range, RangeBounds};

use crate::bounds::{is_after_start, is_before_end};
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{borrowed, even_runs, key, owned_key};

pub type Nodes<X, Y, P, S> = Slab<Node<X, Y, P, S>>;

/// What a structure keeps in each node. It is worked out from the bottom up after each change.
pub trait Summary<X, Y, P>: Default {
    /// What a parent keeps about each child.
    type Digest: Clone;

    const MOST_POINTS: usize;
    const MOST_CHILDREN: usize;

    /// Brings a node's summary up to date, and adds any blocks that this reads to `reads`.
    fn refresh(nodes: &mut Nodes<X, Y, P, Self>, node: Id, reads: &mut u64) -> Self::Digest;
}

/// A leaf has only points, and any other node has only children. No node is empty.
#[derive(Clone)]
pub struct Node<X, Y, P, S: Summary<X, Y, P>> {
    pub points: Vec<(X, Y, P)>,
    pub children: Vec<Child<X, Y, S::Digest>>,
    pub summary: S,
}

#[derive(Clone)]
pub struct Child<X, Y, D> {
    /// The greatest key below.
    last: (X, Y),
    node: Id,
    pub digest: D,
}

impl<X: Ord, Y: Ord, P, S: Summary<X, Y, P>> Node<X, Y, P, S> {
    pub fn len(&self) -> usize {
        self.points.len() + self.children.len()
    }

    fn most(&self) -> usize {
        if self.children.is_empty() { S::MOST_POINTS } else { S::MOST_CHILDREN }
    }

    /// The index and the id of the child where a key belongs, or `None` in a leaf.
    fn child_for(&self, wanted: (&X, &Y)) -> Option<(usize, Id)> {
        let (_, others) = self.children.split_last()?;
        let at = others.partition_point(|child| borrowed(&child.last) < wanted);
        Some((at, self.children[at].node))
    }

    fn search(&self, wanted: (&X, &Y)) -> Result<usize, usize> {
        self.points.binary_search_by(|point| key(point).cmp(&wanted))
    }
}

#[derive(Clone)]
pub struct WideTree<X, Y, P, S: Summary<X, Y, P>> {
    pub nodes: Nodes<X, Y, P, S>,
    root: Option<Id>,
    /// The nodes that builds and updates have refreshed, and the blocks that their summaries read.
    pub reads: u64,
}

impl<X: Ord + Clone, Y: Ord + Clone, P, S: Summary<X, Y, P>> WideTree<X, Y, P, S> {
    /// Builds nodes that are three quarters full, in linear time.
    pub fn from_sorted(points: Vec<(X, Y, P)>) -> Self {
        let mut tree = Self { nodes: Slab::with_capacity(0), root: None, reads: 0 };
        let leaves = even_runs(points, S::MOST_POINTS * 3 / 4);
        let mut level: Vec<_> = leaves.map(|run| tree.new_child(run, Vec::new())).collect();
        while level.len() > 1 {
            let runs = even_runs(level, S::MOST_CHILDREN * 3 / 4);
            level = runs.map(|run| tree.new_child(Vec::new(), run)).collect();
        }
        tree.root = level.pop().map(|root| root.node);
        tree
    }

    fn new_child(
        &mut self,
        points: Vec<(X, Y, P)>,
        children: Vec<Child<X, Y, S::Digest>>,
    ) -> Child<X, Y, S::Digest> {
        let node = self.nodes.insert(Node { points, children, summary: S::default() });
        self.refresh(node)
    }

    fn refresh(&mut self, node: Id) -> Child<X, Y, S::Digest> {
        let Node { points, children, .. } = &self.nodes[node];
        let last = children.last().map(|child| child.last.clone());
        let last = last.or_else(|| points.last().map(owned_key)).expect("no node is empty");
        self.reads += 1;
        Child { last, node, digest: S::refresh(&mut self.nodes, node, &mut self.reads) }
    }

    /// The points, in no order.
    pub fn points(&self) -> impl Iterator<Item = &(X, Y, P)> {
        self.nodes.iter().flat_map(|node| &node.points)
    }

    pub fn into_sorted(mut self) -> Vec<(X, Y, P)> {
        let (mut points, mut waiting) = (Vec::new(), Vec::from_iter(self.root));
        while let Some(node) = waiting.pop() {
            points.append(&mut self.nodes[node].points);
            waiting.extend(self.nodes[node].children.iter().rev().map(|child| child.node));
        }
        points
    }

    /// The nodes from the root to the leaf where a key belongs.
    pub fn path(&self, wanted: (&X, &Y)) -> impl Iterator<Item = Id> {
        std::iter::successors(self.root, move |&at| Some(self.nodes[at].child_for(wanted)?.1))
    }

    /// The leaf that has a key, and its index there.
    pub fn find(&self, wanted: (&X, &Y)) -> Option<(Id, usize)> {
        let leaf = self.path(wanted).last()?;
        Some((leaf, self.nodes[leaf].search(wanted).ok()?))
    }

    pub fn get(&self, wanted: (&X, &Y)) -> Option<&P> {
        self.find(wanted).map(|(leaf, at)| &self.nodes[leaf].points[at].2)
    }

    /// Adds a point whose key is not present.
    pub fn insert(&mut self, point: (X, Y, P)) {
        if self.root.is_none() {
            self.root = Some(self.new_child(vec![point], Vec::new()).node);
            return;
        }
        self.edit(borrowed(&owned_key(&point)), |points, at| points.insert(at, point));
    }

    /// Removes a point whose key is present.
    pub fn remove(&mut self, key: (&X, &Y)) -> P {
        self.edit(key, |points, at| points.remove(at).2)
    }

    fn edit<T>(&mut self, key: (&X, &Y), edit: impl FnOnce(&mut Vec<(X, Y, P)>, usize) -> T) -> T {
        let root = self.root.expect("the tree has a point");
        let result = self.edit_under(root, key, edit);
        let node = &self.nodes[root];
        if node.len() == 0 || node.children.len() == 1 {
            self.root = self.nodes.remove(root).children.pop().map(|only| only.node);
        } else if let (left, Some(right)) = self.refresh_or_split(root) {
            self.root = Some(self.new_child(Vec::new(), vec![left, right]).node);
        }
        result
    }

    /// Leaves the node itself to be refreshed, split or merged by the caller.
    fn edit_under<T>(
        &mut self,
        parent: Id,
        key: (&X, &Y),
        edit: impl FnOnce(&mut Vec<(X, Y, P)>, usize) -> T,
    ) -> T {
        let Some((mut at, mut node)) = self.nodes[parent].child_for(key) else {
            let (Ok(at) | Err(at)) = self.nodes[parent].search(key);
            return edit(&mut self.nodes[parent].points, at);
        };
        let result = self.edit_under(node, key, edit);
        if 8 * self.nodes[node].len() < 3 * self.nodes[node].most() {
            at = at.saturating_sub(1);
            node = self.nodes[parent].children[at].node;
            let right = self.nodes[parent].children.remove(at + 1).node;
            let right = self.nodes.remove(right);
            self.nodes[node].points.extend(right.points);
            self.nodes[node].children.extend(right.children);
            self.reads += 1;
        }
        let (left, right) = self.refresh_or_split(node);
        self.nodes[parent].children[at] = left;
        right.into_iter().for_each(|right| self.nodes[parent].children.insert(at + 1, right));
        result
    }

    #[expect(clippy::type_complexity, reason = "it is one child or two")]
    fn refresh_or_split(
        &mut self,
        id: Id,
    ) -> (Child<X, Y, S::Digest>, Option<Child<X, Y, S::Digest>>) {
        let node = &mut self.nodes[id];
        if node.len() <= node.most() {
            return (self.refresh(id), None);
        }
        let points = node.points.split_off(node.points.len() / 2);
        let children = node.children.split_off(node.children.len() / 2);
        (self.refresh(id), Some(self.new_child(points, children)))
    }

    /// Visits each node on the two search paths, from right to left, with the run of its points or
    /// children that lies wholly in a range. The run may be empty.
    pub fn cover(&self, range: &impl RangeBounds<X>, mut visit: impl FnMut(Id, Range<usize>)) {
        if let Some(root) = self.root {
            self.cover_under(root, range.start_bound(), range.end_bound(), &mut visit);
        }
    }

    fn cover_under(
        &self,
        node: Id,
        start: Bound<&X>,
        end: Bound<&X>,
        visit: &mut impl FnMut(Id, Range<usize>),
    ) {
        let Node { points, children, .. } = &self.nodes[node];
        if children.is_empty() {
            let first = points.partition_point(|point| !is_after_start(start, &point.0));
            let last = points.partition_point(|point| is_before_end(end, &point.0));
            return visit(node, first..last.max(first));
        }
        // These are the children that the start and the end may cut through.
        let first = children.partition_point(|child| !is_after_start(start, &child.last.0));
        let last = children.partition_point(|child| is_before_end(end, &child.last.0));
        if let Some(child) = children.get(last).filter(|_| first <= last) {
            let start = if first == last { start } else { Bound::Unbounded };
            self.cover_under(child.node, start, end, visit);
        }
        let is_cut = first < last && start != Bound::Unbounded;
        visit(node, (first + usize::from(is_cut)).min(last)..last);
        if is_cut {
            self.cover_under(children[first].node, start, Bound::Unbounded, visit);
        }
    }
}

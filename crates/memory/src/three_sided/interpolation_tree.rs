//! An interpolation search tree, which finds the bucket for a key.
//!
//! A node over n keys has about √n children, and picks one by interpolation. So there are
//! O(log log n) levels. Each takes O(1) expected comparisons if x is smooth. If it is not, the
//! binary searches of all levels together take O(log n).

use crate::Key;
use crate::budget::{bytes_of, or_panic};
use crate::parts::directory::Directory;
use crate::parts::slab::Id;
use crate::parts::values::{borrowed, even_runs};

/// A subtree that is built with at most this many keys is a leaf.
const LEAF_KEYS: usize = 16;

type Item<X, Y> = ((X, Y), Id);

#[derive(Clone)]
pub struct InterpolationTree<X, Y> {
    len: usize,
    /// The node is rebuilt when it has twice or a quarter of the keys that it was built with.
    built_len: usize,
    node: Node<X, Y>,
}

#[derive(Clone)]
enum Node<X, Y> {
    Leaf(Vec<Item<X, Y>>),
    Inner(Inner<X, Y>),
}

#[derive(Clone)]
struct Inner<X, Y> {
    /// For each child but the first, a key that is at most its least. No child is empty.
    splits: Vec<(X, Y)>,
    directory: Directory,
    children: Vec<InterpolationTree<X, Y>>,
}

fn keys_per_child(len: usize) -> usize {
    len.isqrt().max(LEAF_KEYS / 2)
}

impl<X: Key, Y: Ord + Clone> Inner<X, Y> {
    fn index_splits(&mut self) {
        let (len, position) = (self.splits.len(), |at: usize| self.splits[at].0.position());
        self.directory = or_panic(Directory::try_new(len, 2 * len, position));
    }

    #[inline]
    fn child(&self, position: f64, is_before: impl Fn(&(X, Y)) -> bool) -> usize {
        let cell = self.directory.neighbours(position, self.splits.len());
        cell.start + self.splits[cell].partition_point(is_before)
    }

    /// Puts new children with about `keys_each` keys at an index where one child was taken out.
    fn insert_children(&mut self, at: usize, items: Vec<Item<X, Y>>, keys_each: usize) {
        let runs: Vec<_> = even_runs(items, keys_each).collect();
        self.splits.splice(at..at, runs[1..].iter().map(|run| run[0].0.clone()));
        self.children.splice(at..at, runs.into_iter().map(InterpolationTree::from_sorted));
        self.index_splits();
    }
}

impl<X: Key, Y: Ord + Clone> InterpolationTree<X, Y> {
    pub fn from_sorted(items: Vec<Item<X, Y>>) -> Self {
        let len = items.len();
        if len <= LEAF_KEYS {
            return Self { len, built_len: len, node: Node::Leaf(items) };
        }
        let mut inner =
            Inner { splits: Vec::new(), directory: Directory::default(), children: Vec::new() };
        inner.insert_children(0, items, keys_per_child(len));
        Self { len, built_len: len, node: Node::Inner(inner) }
    }

    /// The id of the last key that `is_before` a boundary, where the boundary's x has `position`.
    #[inline]
    pub fn last_before(&self, position: f64, is_before: impl Fn(&(X, Y)) -> bool) -> Option<Id> {
        let (mut tree, mut on_left) = (self, None);
        loop {
            match &tree.node {
                Node::Inner(inner) => {
                    let at = inner.child(position, &is_before);
                    on_left = inner.children[..at].last().or(on_left);
                    tree = &inner.children[at];
                }
                Node::Leaf(items) => {
                    let before = &items[..items.partition_point(|item| is_before(&item.0))];
                    // A child's least key may have been removed since its split was chosen.
                    return before.last().map(|item| item.1).or_else(|| on_left?.last());
                }
            }
        }
    }

    fn last(&self) -> Option<Id> {
        match &self.node {
            Node::Leaf(items) => items.last().map(|item| item.1),
            Node::Inner(inner) => inner.children.last()?.last(),
        }
    }

    /// Adds a key that is not present.
    pub fn insert(&mut self, key: (X, Y), id: Id) {
        self.len += 1;
        match &mut self.node {
            Node::Leaf(items) => {
                items.insert(items.partition_point(|item| item.0 < key), (key, id));
            }
            Node::Inner(inner) => {
                let at = inner.child(key.0.position(), |split| *split <= key);
                inner.children[at].insert(key, id);
                let keys_each = keys_per_child(self.built_len);
                if inner.children[at].len >= 2 * keys_each {
                    let items = inner.children.remove(at).take_items();
                    inner.insert_children(at, items, keys_each);
                }
            }
        }
        if self.len > LEAF_KEYS.max(2 * self.built_len) {
            *self = Self::from_sorted(self.take_items());
        }
    }

    pub fn remove(&mut self, key: (&X, &Y)) {
        self.len -= 1;
        match &mut self.node {
            Node::Leaf(items) => {
                items.remove(items.partition_point(|item| borrowed(&item.0) < key));
            }
            Node::Inner(inner) => {
                let at = inner.child(key.0.position(), |split| borrowed(split) <= key);
                inner.children[at].remove(key);
                if inner.children[at].len == 0 && inner.children.len() > 1 {
                    inner.children.remove(at);
                    inner.splits.remove(at.saturating_sub(1));
                    inner.index_splits();
                }
            }
        }
        if self.len < self.built_len / 4 {
            *self = Self::from_sorted(self.take_items());
        }
    }

    fn take_items(&mut self) -> Vec<Item<X, Y>> {
        match &mut self.node {
            Node::Leaf(items) => std::mem::take(items),
            Node::Inner(inner) => inner.children.iter_mut().flat_map(Self::take_items).collect(),
        }
    }

    pub fn memory_bytes(&self) -> usize {
        match &self.node {
            Node::Leaf(items) => bytes_of(items),
            Node::Inner(Inner { splits, directory, children }) => {
                let below: usize = children.iter().map(Self::memory_bytes).sum();
                bytes_of(splits) + directory.memory_bytes() + bytes_of(children) + below
            }
        }
    }
}

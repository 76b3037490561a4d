//! A balanced binary tree with its keys in the leaves, for other structures to add data to.
//!
//! It is balanced by weight: no subtree has more than three times the leaves of its sibling.
//! So its height is at most 2.41 log n, and a node over w leaves rotates once in Ω(w) updates.

use super::slab::{Id, Slab};
use super::values::borrowed;

pub type Nodes<X, Y, D> = Slab<Node<X, Y, D>>;

#[derive(Clone)]
pub struct Node<X, Y, D> {
    /// A leaf's own key. In a fork, the keys on the left are at most this, and the others greater.
    pub key: (X, Y),
    children: [Id; 2],
    leaves: u32,
    pub data: D,
}

impl<X, Y, D> Node<X, Y, D> {
    /// The left and the right child, or `None` in a leaf.
    #[inline]
    pub fn children(&self) -> Option<[Id; 2]> {
        (self.leaves > 1).then_some(self.children)
    }

    /// The child of a fork under which a key belongs: 0 for the left, and 1 for the right.
    #[inline]
    pub fn side(&self, key: (&X, &Y)) -> usize
    where
        X: Ord,
        Y: Ord,
    {
        usize::from(key > borrowed(&self.key))
    }
}

/// The data that a structure keeps in each node.
pub trait NodeData<X, Y>: Sized {
    /// The data of a new fork, before `restore` is called for it.
    fn blank() -> Self;

    /// Called before a fork is rotated or removed, from the top down.
    fn release(_nodes: &mut Nodes<X, Y, Self>, _fork: Id) {}

    /// Called for each fork whose subtree has changed, from the bottom up.
    fn restore(nodes: &mut Nodes<X, Y, Self>, fork: Id);
}

#[derive(Clone)]
pub struct BinaryTree<X, Y, D> {
    pub nodes: Nodes<X, Y, D>,
    pub root: Option<Id>,
}

impl<X: Ord + Clone, Y: Ord + Clone, D: NodeData<X, Y>> BinaryTree<X, Y, D> {
    /// Builds from leaves that are sorted by key, in linear time.
    pub fn from_sorted(mut leaves: impl ExactSizeIterator<Item = ((X, Y), D)>) -> Self {
        let len = leaves.len();
        let mut tree = Self { nodes: Slab::with_capacity(2 * len), root: None };
        tree.root = (len > 0).then(|| tree.build(len, &mut leaves).0);
        tree
    }

    /// Returns the subtree's root and its last leaf.
    fn build(&mut self, len: usize, leaves: &mut impl Iterator<Item = ((X, Y), D)>) -> (Id, Id) {
        if len == 1 {
            let (key, data) = leaves.next().expect("the iterator gave its length");
            let leaf = self.new_leaf(key, data);
            return (leaf, leaf);
        }
        let (left, last_on_left) = self.build(len / 2, leaves);
        let (right, last) = self.build(len - len / 2, leaves);
        (self.new_fork(last_on_left, [left, right]), last)
    }

    fn new_leaf(&mut self, key: (X, Y), data: D) -> Id {
        self.nodes.insert(Node { key, children: [0; 2], leaves: 1, data })
    }

    fn new_fork(&mut self, last_on_left: Id, children: [Id; 2]) -> Id {
        let key = self.nodes[last_on_left].key.clone();
        let fork = self.nodes.insert(Node { key, children, leaves: 0, data: D::blank() });
        self.refresh(fork);
        fork
    }

    fn refresh(&mut self, fork: Id) {
        let [left, right] = self.nodes[fork].children;
        self.nodes[fork].leaves = self.nodes[left].leaves + self.nodes[right].leaves;
        D::restore(&mut self.nodes, fork);
    }

    /// The nodes from the root to the leaf where a key belongs.
    pub fn path(&self, key: (&X, &Y)) -> impl Iterator<Item = Id> {
        std::iter::successors(self.root, move |&at| {
            let node = &self.nodes[at];
            node.children().map(|children| children[node.side(key)])
        })
    }

    /// Adds a leaf with a key that is not present.
    pub fn insert(&mut self, key: (X, Y), data: D) {
        let leaf = self.new_leaf(key, data);
        self.root = Some(self.root.map_or(leaf, |root| self.insert_under(root, leaf)));
    }

    fn insert_under(&mut self, at: Id, leaf: Id) -> Id {
        let side = self.nodes[at].side(borrowed(&self.nodes[leaf].key));
        let Some(children) = self.nodes[at].children() else {
            let children = if side == 0 { [leaf, at] } else { [at, leaf] };
            return self.new_fork(children[0], children);
        };
        self.nodes[at].children[side] = self.insert_under(children[side], leaf);
        self.nodes[at].leaves += 1;
        self.balance(at, side)
    }

    /// Removes the leaf with a key that is present, and returns its data.
    pub fn remove(&mut self, key: (&X, &Y)) -> D {
        let (root, data) = self.remove_under(self.root.expect("the key is present"), key);
        self.root = root;
        data
    }

    fn remove_under(&mut self, at: Id, key: (&X, &Y)) -> (Option<Id>, D) {
        let Some(children) = self.nodes[at].children() else {
            return (None, self.nodes.remove(at).data);
        };
        let side = self.nodes[at].side(key);
        let (child, data) = self.remove_under(children[side], key);
        let Some(child) = child else {
            D::release(&mut self.nodes, at);
            self.nodes.remove(at);
            return (Some(children[1 - side]), data);
        };
        self.nodes[at].children[side] = child;
        self.nodes[at].leaves -= 1;
        (Some(self.balance(at, side)), data)
    }

    /// Rotates if need be after a change on one side, and returns the subtree's root.
    fn balance(&mut self, at: Id, changed: usize) -> Id {
        let leaves = |tree: &Self, at: Id, side: usize| {
            u64::from(tree.nodes[tree.nodes[at].children[side]].leaves)
        };
        // The other child is probably not cached, so its weight is found by subtraction.
        let on_changed = leaves(self, at, changed);
        let on_other = u64::from(self.nodes[at].leaves) - on_changed;
        if on_changed.max(on_other) <= 3 * on_changed.min(on_other) {
            D::restore(&mut self.nodes, at);
            return at;
        }
        let heavy = if on_changed > on_other { changed } else { 1 - changed };
        let child = self.nodes[at].children[heavy];
        if leaves(self, child, 1 - heavy) >= 2 * leaves(self, child, heavy) {
            self.nodes[at].children[heavy] = self.rotate(child, 1 - heavy);
        }
        self.rotate(at, heavy)
    }

    /// Lifts the child on one side above its parent, and returns it.
    fn rotate(&mut self, parent: Id, side: usize) -> Id {
        let child = self.nodes[parent].children[side];
        D::release(&mut self.nodes, parent);
        D::release(&mut self.nodes, child);
        self.nodes[parent].children[side] = self.nodes[child].children[1 - side];
        self.nodes[child].children[1 - side] = parent;
        self.refresh(parent);
        self.refresh(child);
        child
    }
}

//! The classic dynamic structure.

use std::convert::identity;
use std::ops::RangeBounds;

use super::ThreeSided;
use super::heap_tree::{Branch, HeapTree};
use super::search::{Parts, Sink, three_sided};
use crate::parts::distinct::Distinct;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values};

/// McCreight's priority search tree: a balanced tree on x that is also a heap on y.
///
/// A query takes O(log n + t) time for t matches, and an update O(log n) amortized, on any data.
/// It asks nothing of x but an order, and never pauses to rebuild.
///
/// ```
/// use threesided_memory::{PrioritySearchTree, ThreeSided, ThreeSidedMut};
///
/// let mut jobs = PrioritySearchTree::new();
/// jobs.insert("backup", 2, 'b');
/// jobs.insert("deploy", 9, 'd');
/// jobs.insert("report", 5, 'r');
/// assert_eq!(jobs.remove(&"deploy", &9), Some('d'));
/// assert_eq!(jobs.top("a".."s").next(), Some((&"report", &5, &'r')));
/// ```
#[derive(Clone)]
pub struct PrioritySearchTree<X, Y, V = ()> {
    tree: HeapTree<X, Y, Values<V>>,
    len: usize,
}

three_sided!(PrioritySearchTree, X: Ord);

impl<X: Ord + Clone, Y: Ord + Clone, V> PrioritySearchTree<X, Y, V> {
    fn window<R>(&self, range: R) -> Window<'_, X, Y, V, R> {
        Window { tree: &self.tree, range }
    }

    fn bytes(&self) -> usize {
        self.tree.memory_bytes(Values::memory_bytes)
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, V> Distinct<X, Y, V> for PrioritySearchTree<X, Y, V> {
    type Place = Id;
    type Gap = ();

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        Self { tree: HeapTree::from_sorted(entries), len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.tree.into_points()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Id, ()> {
        self.tree.find((x, y)).ok_or(())
    }

    fn values_mut(&mut self, node: Id) -> &mut Values<V> {
        self.tree.payload_mut(node)
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        self.tree.insert(entry);
    }

    fn remove_entry(&mut self, node: Id, _: &X, _: &Y) -> Values<V> {
        self.tree.remove(node).2
    }
}

struct Window<'a, X, Y, V, R> {
    tree: &'a HeapTree<X, Y, Values<V>>,
    range: R,
}

impl<'a, X: Ord + Clone, Y: Ord + Clone, V, R: RangeBounds<X>> Parts<'a, X, Y, Values<V>>
    for Window<'a, X, Y, V, R>
{
    type Part = Branch;

    fn start(&self, sink: &mut impl Sink<'a, X, Y, Values<V>, Branch>) {
        self.tree.start(&self.range, sink, identity);
    }

    #[inline]
    fn open(&self, branch: Branch, sink: &mut impl Sink<'a, X, Y, Values<V>, Branch>) {
        if let Some(entry) = self.tree.open(branch, &self.range, sink, identity) {
            sink.point(entry);
        }
    }
}

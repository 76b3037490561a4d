//! Skylines with four sides.

use std::ops::RangeBounds;

use super::range_tree::RangeTree;
use super::{RangeSkyline, range_skyline};
use crate::PointRef;
use crate::parts::distinct::Distinct;
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{Entry, Values, points};

/// A range tree of range maxima trees, for the skyline of a box with four sides.
///
/// That takes O(log² n + t) time for t points, an update O(log² n) amortized, and the tree
/// O(n log n) space. A skyline with three sides takes O(log n + t).
///
/// ```
/// use threesided_memory::BoxMaximaTree;
///
/// let tree = BoxMaximaTree::from_iter([(1, 5, 'a'), (2, 3, 'b'), (3, 9, 'c')]);
/// assert!(tree.skyline_in_box(0..=3, 0..=5).map(|point| *point.2).eq(['a', 'b']));
/// ```
#[derive(Clone)]
pub struct BoxMaximaTree<X: Ord + Clone, Y: Ord + Clone, V = ()> {
    tree: RangeTree<X, Y>,
    entries: Slab<Entry<X, Y, V>>,
    len: usize,
}

range_skyline!(BoxMaximaTree);

impl<X: Ord + Clone, Y: Ord + Clone, V> BoxMaximaTree<X, Y, V> {
    /// The skyline of the points in a box, lazily, by rising x and falling y.
    pub fn skyline_in_box(
        &self,
        x: impl RangeBounds<X>,
        y: impl RangeBounds<Y>,
    ) -> impl Iterator<Item = PointRef<'_, X, Y, V>> {
        self.tree.skyline(x, y).flat_map(|point| points(&self.entries[point.2]))
    }

    fn entries(&self) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.entries.iter()
    }

    fn steps(&self, range: impl RangeBounds<X>) -> impl Iterator<Item = &Entry<X, Y, V>> {
        self.tree.all().steps(&range).map(|point| &self.entries[point.2])
    }
}

impl<X: Ord + Clone, Y: Ord + Clone, V> Distinct<X, Y, V> for BoxMaximaTree<X, Y, V> {
    type Place = Id;
    type Gap = ();

    fn from_entries(sorted: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let (entries, points) = Slab::of_entries(sorted);
        Self { tree: RangeTree::new(points), entries, len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.entries.into_items()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    fn find(&self, x: &X, y: &Y) -> Result<Id, ()> {
        self.tree.all().get((x, y)).copied().ok_or(())
    }

    fn values_mut(&mut self, id: Id) -> &mut Values<V> {
        &mut self.entries[id].2
    }

    fn insert_entry(&mut self, (): (), entry: Entry<X, Y, V>) {
        self.tree.insert(self.entries.insert_entry(entry));
    }

    fn remove_entry(&mut self, id: Id, _: &X, _: &Y) -> Values<V> {
        let (x, y, values) = self.entries.remove(id);
        self.tree.remove((x, y, id));
        values
    }
}

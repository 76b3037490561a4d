//! The main paper's first solution (§5).

use super::ThreeSided;
use super::bucket_row::FEWEST;
use super::search::three_sided;
use super::two_levels::{InBucket, Place, TwoLevels, Window};
use crate::Key;
use crate::budget::bytes_of;
use crate::parts::distinct::Distinct;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values, borrowed, key};

/// Buckets of neighbouring points, under a priority search tree of their highest points.
///
/// A query takes O(log n + t) time for t matches on any data. Most updates touch one bucket, so
/// they take O(log log n) expected time if x is smooth and y is drawn from a fixed distribution.
/// Otherwise they take O(log n) amortized.
///
/// ```
/// use threesided_memory::{BucketTree, ThreeSided, ThreeSidedMut};
///
/// let mut readings: BucketTree<u32, u32> = (0..1000).map(|at| (at, at % 100, ())).collect();
/// readings.insert(450, 700, ());
/// readings.remove(&499, &99);
/// assert!(readings.top(400..500).take(2).map(|point| *point.1).eq([700, 98]));
/// ```
#[derive(Clone)]
pub struct BucketTree<X, Y, V = ()> {
    /// Every bucket with entries is listed among the representatives.
    levels: TwoLevels<X, Y, V>,
    /// The representatives that this epoch has removed. Their buckets' ceilings are too high,
    /// which costs a query one step each.
    removed: Vec<(X, Y)>,
    updates_in_epoch: u32,
    len: usize,
}

three_sided!(BucketTree, X: Key);

impl<X: Key, Y: Ord + Clone, V> BucketTree<X, Y, V> {
    fn window<R>(&self, range: R) -> Window<'_, X, Y, V, (), R> {
        Window { levels: &self.levels, upper: &(), range }
    }

    fn bytes(&self) -> usize {
        self.levels.memory_bytes() + bytes_of(&self.removed)
    }

    /// Ends the epoch after log n updates.
    #[inline]
    fn count_update(&mut self) {
        self.updates_in_epoch += 1;
        if self.updates_in_epoch > (self.len | 1).ilog2() {
            self.end_epoch();
        }
    }

    fn end_epoch(&mut self) {
        self.updates_in_epoch = 0;
        while let Some(entry) = self.levels.auxiliary.pop() {
            let (bucket, at) = self.levels.find(key(&entry)).err().expect("keys are distinct");
            self.levels.row[bucket].bucket.insert(at, entry);
            self.split_if_full(bucket);
            self.relist_if_changed(bucket);
        }
        while let Some(removed) = self.removed.pop() {
            self.relist_if_changed(self.levels.row.locate(borrowed(&removed)));
        }
    }

    fn relist_if_changed(&mut self, bucket: Id) {
        let slot = &self.levels.row[bucket];
        if slot.bucket.top().map(key) != slot.note.as_ref().map(borrowed) {
            self.levels.relist(bucket);
        }
    }

    #[inline]
    fn split_if_full(&mut self, bucket: Id) {
        if self.levels.row[bucket].bucket.is_full() {
            let right = self.levels.row.split(bucket);
            self.relist_if_changed(bucket);
            self.levels.relist(right);
        }
    }

    #[inline]
    fn merge_if_small(&mut self, bucket: Id) {
        if self.levels.row[bucket].bucket.entries().len() < FEWEST
            && let Some(left) = self.levels.row.left_neighbour(bucket)
        {
            self.levels.unlist(bucket);
            let right = self.levels.row.merge(left, bucket);
            self.relist_if_changed(left);
            right.into_iter().for_each(|right| self.levels.relist(right));
        }
    }
}

impl<X: Key, Y: Ord + Clone, V> Distinct<X, Y, V> for BucketTree<X, Y, V> {
    type Place = Place;
    type Gap = InBucket;

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let mut levels = TwoLevels::from_sorted(entries);
        levels.list_all();
        Self { levels, removed: Vec::new(), updates_in_epoch: 0, len }
    }

    fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.levels.into_entries()
    }

    fn len_mut(&mut self) -> &mut usize {
        &mut self.len
    }

    #[inline]
    fn find(&self, x: &X, y: &Y) -> Result<Place, InBucket> {
        self.levels.find((x, y))
    }

    fn values_mut(&mut self, place: Place) -> &mut Values<V> {
        self.levels.values_mut(place)
    }

    #[inline]
    fn insert_entry(&mut self, (bucket, at): InBucket, entry: Entry<X, Y, V>) {
        let slot = &mut self.levels.row[bucket];
        if slot.note.as_ref().is_some_and(|representative| entry.1 <= representative.1) {
            slot.bucket.insert(at, entry);
            self.split_if_full(bucket);
        } else {
            self.levels.auxiliary.insert(entry);
        }
        self.count_update();
    }

    #[inline]
    fn remove_entry(&mut self, place: Place, _: &X, _: &Y) -> Values<V> {
        let values = match place {
            Place::Auxiliary(node) => self.levels.auxiliary.remove(node).2,
            Place::Bucket((bucket, at)) => {
                let slot = &mut self.levels.row[bucket];
                let was_top = slot.bucket.top_index() == Some(at);
                let (x, y, values) = slot.bucket.remove(at);
                if was_top {
                    self.removed.push((x, y));
                }
                self.merge_if_small(bucket);
                values
            }
        };
        self.count_update();
        values
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::ThreeSidedMut;

    /// Theorem 2.
    #[test]
    fn an_epoch_has_under_one_violation_on_average() {
        let mut rng = rand::rngs::SmallRng::seed_from_u64(1);
        for len in [1_000, 30_000, 1_000_000] {
            let mut tree: BucketTree<u64, u64> =
                (0..len).map(|_| (rng.random(), rng.random(), ())).collect();
            let (mut violations, mut epochs) = (0, 0);
            for _ in 0..len.min(50_000) {
                let waiting = tree.levels.auxiliary.len();
                tree.insert(rng.random(), rng.random(), ());
                if tree.updates_in_epoch == 0 {
                    (violations, epochs) = (violations + waiting, epochs + 1);
                }
            }
            assert!(0 < violations && violations < epochs, "{violations} in {epochs} epochs");
        }
    }
}

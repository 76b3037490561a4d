//! The main paper's third solution (§7).

mod lists;

use lists::Lists;

use super::ThreeSided;
use super::bucket::CAPACITY;
use super::search::three_sided;
use super::two_levels::{InBucket, Place, TwoLevels, Window};
use crate::Key;
use crate::parts::distinct::Distinct;
use crate::parts::slab::Id;
use crate::parts::values::{Entry, Values, key};

/// Buckets under a static modified priority search tree, which is rebuilt after n / 2 updates.
///
/// It is meant for a smooth x, and a y whose best value is common, as Zipf's law makes it. Then no
/// update changes a bucket's ceiling, a query takes O(log log n + t) expected time for t matches,
/// and an update O(log log n) amortized. On other data both take a logarithm. The update that
/// rebuilds takes O(n).
///
/// ```
/// use std::cmp::Reverse;
/// use threesided_memory::{ModifiedTree, ThreeSided, ThreeSidedMut};
///
/// let mut ranks = ModifiedTree::new();
/// for (time, rank) in [(10, 1), (11, 3), (12, 1), (13, 2), (14, 1)] {
///     ranks.insert(time, Reverse(rank), ());
/// }
/// assert_eq!(ranks.query(11..=13, Reverse(2)..).count(), 2);
/// ```
#[derive(Clone)]
pub struct ModifiedTree<X, Y, V = ()> {
    /// Buckets do not split or merge within an epoch. One whose ceiling has fallen leaves `lists`
    /// and joins the representatives, so that no query opens it in vain.
    levels: TwoLevels<X, Y, V>,
    lists: Lists<Y>,
    updates_left: usize,
    len: usize,
}

three_sided!(ModifiedTree, X: Key);

impl<X: Key, Y: Ord + Clone, V> ModifiedTree<X, Y, V> {
    fn window<R>(&self, range: R) -> Window<'_, X, Y, V, Lists<Y>, R> {
        Window { levels: &self.levels, upper: &self.lists, range }
    }

    fn bytes(&self) -> usize {
        self.levels.memory_bytes() + self.lists.memory_bytes()
    }

    /// The height up to which a bucket takes entries.
    fn ceiling(&self, bucket: Id) -> Option<&Y> {
        self.levels.row[bucket].bucket.top().map(|top| &top.1)
    }

    fn count_update(&mut self) {
        self.updates_left -= 1;
        if self.updates_left == 0 {
            let old = std::mem::take(self);
            let len = old.len;
            let mut entries = Vec::with_capacity(len + 1);
            entries.extend(old.into_entries());
            // The buckets' entries are in order already, and the stable sort makes use of that.
            entries.sort_by(|a, b| key(a).cmp(&key(b)));
            *self = Self::from_entries(entries, len);
        }
    }
}

impl<X: Key, Y: Ord + Clone, V> Distinct<X, Y, V> for ModifiedTree<X, Y, V> {
    type Place = Place;
    type Gap = InBucket;

    fn from_entries(entries: Vec<Entry<X, Y, V>>, len: usize) -> Self {
        let updates_left = entries.len().max(CAPACITY) / 2;
        let levels = TwoLevels::from_sorted(entries);
        let tops = (0..levels.row.len() as Id).filter_map(|at| levels.row[at].bucket.top());
        let lists = Lists::new(tops.map(|top| top.1.clone()).collect());
        Self { levels, lists, updates_left, len }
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

    fn insert_entry(&mut self, (bucket, at): InBucket, entry: Entry<X, Y, V>) {
        if Some(&entry.1) > self.ceiling(bucket) || self.levels.row[bucket].bucket.is_full() {
            self.levels.auxiliary.insert(entry);
        } else {
            self.levels.row[bucket].bucket.insert(at, entry);
        }
        self.count_update();
    }

    fn remove_entry(&mut self, place: Place, _: &X, y: &Y) -> Values<V> {
        let removed = match place {
            Place::Auxiliary(node) => self.levels.auxiliary.remove(node),
            Place::Bucket((bucket, at)) => {
                let removed = self.levels.row[bucket].bucket.remove(at);
                if self.ceiling(bucket) < Some(y) {
                    if self.lists.is_linked(bucket) {
                        self.lists.unlink(bucket);
                    }
                    self.levels.relist(bucket);
                }
                removed
            }
        };
        self.count_update();
        removed.2
    }
}

#[cfg(test)]
mod tests {
    use rand::rngs::SmallRng;
    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::ThreeSidedMut;

    /// The auxiliary tree's size after a tenth of `len` inserts, which overflow no bucket.
    fn violations(len: usize, y: fn(f64) -> i64) -> usize {
        let mut rng = SmallRng::seed_from_u64(1);
        let mut point = || (rng.random::<u64>(), y(1.0 - rng.random::<f64>()), ());
        let mut tree: ModifiedTree<_, _> = std::iter::repeat_with(&mut point).take(len).collect();
        std::iter::repeat_with(point).take(len / 10).for_each(|(x, y, ())| tree.insert(x, y, ()));
        tree.levels.auxiliary.len()
    }

    /// Theorem 3.
    #[test]
    fn violations_are_logarithmic_only_if_the_best_y_is_common() {
        for len in [1_000_usize, 30_000, 1_000_000] {
            let discrete = violations(len, |chance| -(1.0 / chance) as i64);
            assert!(discrete <= len.ilog2() as usize, "{discrete} of {len}");
            let continuous = violations(len, |chance| -(1e9 / chance) as i64);
            assert!(continuous >= len / 1000, "{continuous} of {len}");
        }
    }
}

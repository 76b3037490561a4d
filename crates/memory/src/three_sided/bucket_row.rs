//! The lower level of the paper's three solutions: buckets from left to right.

use std::ops::{Bound, Index, IndexMut, Range, RangeBounds};

use super::bucket::{Bucket, CAPACITY};
use super::interpolation_tree::InterpolationTree;
use super::search::Sink;
use crate::Key;
use crate::bounds::{is_after_start, is_before_end};
use crate::parts::slab::{Id, Slab};
use crate::parts::values::{Entry, Values, borrowed, even_runs, owned_key};

/// The leftmost bucket, which always exists.
pub const FIRST: Id = 0;
/// A bucket with fewer entries should be merged with a neighbour.
pub const FEWEST: usize = CAPACITY / 4;

/// A bucket, with a `note` for the upper level's use.
#[derive(Clone)]
pub struct Slot<X, Y, V, N> {
    pub bucket: Bucket<X, Y, V>,
    /// The least key that belongs here, or `None` in the first bucket.
    fence: Option<(X, Y)>,
    pub note: N,
}

#[derive(Clone)]
pub struct BucketRow<X, Y, V, N> {
    slots: Slab<Slot<X, Y, V, N>>,
    fences: InterpolationTree<X, Y>,
}

/// What a search has still to read of a bucket: the indexes `start..end`, from a rank down.
#[derive(Clone, Copy)]
pub struct Unread {
    bucket: Id,
    rank: u8,
    start: u8,
    end: u8,
}

impl Unread {
    #[inline]
    pub fn all(bucket: Id) -> Self {
        Self::of(bucket, 0..CAPACITY)
    }

    #[inline]
    fn of(bucket: Id, span: Range<usize>) -> Self {
        Self { bucket, rank: 0, start: span.start as u8, end: span.end as u8 }
    }
}

impl<X: Key, Y: Ord + Clone, V, N: Default> BucketRow<X, Y, V, N> {
    /// Fills buckets half full. Their ids count up from left to right.
    pub fn from_sorted(entries: Vec<Entry<X, Y, V>>) -> Self {
        let mut slots = Slab::with_capacity(entries.len().div_ceil(CAPACITY / 2).max(1));
        let mut runs = even_runs(entries, CAPACITY / 2);
        slots.insert(Self::slot(None, runs.next().unwrap_or_default()));
        let fences = runs.map(|run| {
            let fence = owned_key(&run[0]);
            (fence.clone(), slots.insert(Self::slot(Some(fence), run)))
        });
        let fences = InterpolationTree::from_sorted(fences.collect());
        Self { slots, fences }
    }

    fn slot(fence: Option<(X, Y)>, entries: Vec<Entry<X, Y, V>>) -> Slot<X, Y, V, N> {
        Slot { bucket: Bucket::from_sorted(entries), fence, note: N::default() }
    }

    /// The entries, by rising id of their buckets.
    pub fn into_entries(self) -> impl Iterator<Item = Entry<X, Y, V>> {
        self.slots.into_items().flat_map(|mut slot| slot.bucket.take_entries())
    }

    /// The number of buckets.
    pub fn len(&self) -> usize {
        self.slots.len()
    }

    /// The bucket where a key belongs.
    #[inline]
    pub fn locate(&self, key: (&X, &Y)) -> Id {
        self.fences.last_before(key.0.position(), |fence| borrowed(fence) <= key).unwrap_or(FIRST)
    }

    pub fn left_neighbour(&self, bucket: Id) -> Option<Id> {
        let own = self[bucket].fence.as_ref()?;
        Some(self.fences.last_before(own.0.position(), |fence| fence < own).unwrap_or(FIRST))
    }

    /// Moves the right half of a bucket to a new one, and returns that.
    pub fn split(&mut self, bucket: Id) -> Id {
        let entries = self[bucket].bucket.take_entries();
        self.refill(bucket, entries).expect("only a full bucket is split")
    }

    /// Moves a bucket's entries to its left neighbour, and removes it. If they are too many for
    /// one bucket, it returns a new one that has half of them.
    pub fn merge(&mut self, left: Id, right: Id) -> Option<Id> {
        let mut removed = self.slots.remove(right);
        self.fences.remove(borrowed(&removed.fence.expect("it has a left neighbour")));
        let mut entries = self[left].bucket.take_entries();
        entries.reserve_exact(removed.bucket.entries().len());
        entries.append(&mut removed.bucket.take_entries());
        self.refill(left, entries)
    }

    fn refill(&mut self, bucket: Id, mut entries: Vec<Entry<X, Y, V>>) -> Option<Id> {
        let right = (entries.len() > CAPACITY * 3 / 4).then(|| {
            let right = entries.split_off(entries.len() / 2);
            entries.shrink_to_fit();
            let fence = owned_key(&right[0]);
            let id = self.slots.insert(Self::slot(Some(fence.clone()), right));
            self.fences.insert(fence, id);
            id
        });
        self[bucket].bucket = Bucket::from_sorted(entries);
        right
    }

    /// Reads the buckets that hold the two ends of a range, and returns them. Every bucket between
    /// them is wholly in the range. It returns `None` for a range that is reversed across buckets.
    #[inline]
    pub fn read_ends<'a, Part>(
        &'a self,
        range: &impl RangeBounds<X>,
        sink: &mut impl Sink<'a, X, Y, Values<V>, Part>,
        as_part: impl Fn(Unread) -> Part + Copy,
    ) -> Option<[Id; 2]> {
        let position = |bound: Bound<&X>, unbounded: f64| match bound {
            Bound::Included(x) | Bound::Excluded(x) => x.position(),
            Bound::Unbounded => unbounded,
        };
        let (start, end) = (range.start_bound(), range.end_bound());
        let fences = &self.fences;
        let [first, last] = [
            fences.last_before(position(start, f64::NEG_INFINITY), |fence| {
                !is_after_start(start, &fence.0)
            }),
            fences.last_before(position(end, f64::INFINITY), |fence| is_before_end(end, &fence.0)),
        ]
        .map(|bucket| bucket.unwrap_or(FIRST));
        if first == last {
            self.read(Unread::of(first, self[first].bucket.span(range)), sink, as_part);
        } else if self[first].fence < self[last].fence {
            let in_first = self[first].bucket.span(&(start, Bound::Unbounded));
            let in_last = self[last].bucket.span(&(Bound::Unbounded, end));
            self.read(Unread::of(first, in_first), sink, as_part);
            self.read(Unread::of(last, in_last), sink, as_part);
        } else {
            return None;
        }
        Some([first, last])
    }

    /// Gives a bucket's entries by falling height, for as long as the search wants them.
    #[inline]
    pub fn read<'a, Part, S: Sink<'a, X, Y, Values<V>, Part>>(
        &'a self,
        unread: Unread,
        sink: &mut S,
        as_part: impl Fn(Unread) -> Part + Copy,
    ) {
        let bucket = &self[unread.bucket].bucket;
        let ranks = (unread.rank..).zip(&bucket.by_height()[usize::from(unread.rank)..]);
        let in_span = ranks.filter(|(_, at)| (unread.start..unread.end).contains(at));
        for (given, (rank, &at)) in in_span.enumerate() {
            let entry = &bucket.entries()[usize::from(at)];
            if S::IS_RANKED && given > 0 {
                return sink.part(&entry.1, as_part(Unread { rank, ..unread }));
            }
            if !sink.point(entry) {
                return;
            }
        }
    }

    pub fn memory_bytes(&self) -> usize {
        self.slots.memory_bytes(|slot| slot.bucket.memory_bytes()) + self.fences.memory_bytes()
    }
}

impl<X, Y, V, N> Index<Id> for BucketRow<X, Y, V, N> {
    type Output = Slot<X, Y, V, N>;

    #[inline]
    fn index(&self, bucket: Id) -> &Self::Output {
        &self.slots[bucket]
    }
}

impl<X, Y, V, N> IndexMut<Id> for BucketRow<X, Y, V, N> {
    #[inline]
    fn index_mut(&mut self, bucket: Id) -> &mut Self::Output {
        &mut self.slots[bucket]
    }
}

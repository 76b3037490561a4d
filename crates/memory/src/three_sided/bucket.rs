//! A few neighbouring entries, in both of their orders.

use std::ops::{Range, RangeBounds};

use crate::bounds::{is_after_start, is_before_end};
use crate::budget::bytes_of;
use crate::parts::values::{Entry, Values, height, key};

/// The paper's buckets hold Θ(log n) points, and log n is at most 64.
pub const CAPACITY: usize = 64;

/// Up to [`CAPACITY`] entries. It compares as few keys as a priority search tree of its size
/// would, and does the rest of its work on one cache line of indexes.
#[derive(Clone)]
pub struct Bucket<X, Y, V> {
    /// The entries, sorted by key.
    entries: Vec<Entry<X, Y, V>>,
    /// The index of each entry, from the highest to the lowest. The rest of the array is unused.
    by_height: [u8; CAPACITY],
}

impl<X: Ord, Y: Ord, V> Bucket<X, Y, V> {
    pub fn from_sorted(entries: Vec<Entry<X, Y, V>>) -> Self {
        let mut by_height = std::array::from_fn(|at| at as u8);
        let height_at = |at: &u8| height(&entries[usize::from(*at)]);
        by_height[..entries.len()].sort_unstable_by(|a, b| height_at(b).cmp(&height_at(a)));
        Self { entries, by_height }
    }

    pub fn take_entries(&mut self) -> Vec<Entry<X, Y, V>> {
        std::mem::take(&mut self.entries)
    }

    #[inline]
    pub fn entries(&self) -> &[Entry<X, Y, V>] {
        &self.entries
    }

    #[inline]
    pub fn by_height(&self) -> &[u8] {
        &self.by_height[..self.entries.len()]
    }

    pub fn is_full(&self) -> bool {
        self.entries.len() == CAPACITY
    }

    pub fn top_index(&self) -> Option<usize> {
        self.by_height().first().map(|&at| usize::from(at))
    }

    pub fn top(&self) -> Option<&Entry<X, Y, V>> {
        self.top_index().map(|at| &self.entries[at])
    }

    pub fn values_mut(&mut self, at: usize) -> &mut Values<V> {
        &mut self.entries[at].2
    }

    /// The index of a key, or else where it would go.
    #[inline]
    pub fn find(&self, wanted: (&X, &Y)) -> Result<usize, usize> {
        self.entries.binary_search_by(|entry| key(entry).cmp(&wanted))
    }

    /// The indexes of the entries whose x is in a range.
    #[inline]
    pub fn span(&self, range: &impl RangeBounds<X>) -> Range<usize> {
        self.entries.partition_point(|entry| !is_after_start(range.start_bound(), &entry.0))
            ..self.entries.partition_point(|entry| is_before_end(range.end_bound(), &entry.0))
    }

    /// Adds an entry where `find` said, to a bucket that is not full.
    #[inline]
    pub fn insert(&mut self, at: usize, entry: Entry<X, Y, V>) {
        let is_higher = |&other: &u8| height(&self.entries[usize::from(other)]) > height(&entry);
        let rank = self.by_height().partition_point(is_higher);
        for other in &mut self.by_height {
            *other = other.wrapping_add(u8::from(*other >= at as u8));
        }
        self.by_height.copy_within(rank..CAPACITY - 1, rank + 1);
        self.by_height[rank] = at as u8;
        if self.entries.len() == self.entries.capacity() {
            // Doubling would leave most buckets half empty.
            self.entries.reserve_exact((CAPACITY - self.entries.len()).min(CAPACITY / 4));
        }
        self.entries.insert(at, entry);
    }

    #[inline]
    pub fn remove(&mut self, at: usize) -> Entry<X, Y, V> {
        let rank = self.by_height().iter().position(|&other| other == at as u8);
        let rank = rank.expect("each entry has a rank");
        self.by_height.copy_within(rank + 1.., rank);
        for other in &mut self.by_height {
            *other -= u8::from(*other > at as u8);
        }
        self.entries.remove(at)
    }

    pub fn memory_bytes(&self) -> usize {
        let values = self.entries.iter().map(|entry| entry.2.memory_bytes());
        bytes_of(&self.entries) + values.sum::<usize>()
    }
}

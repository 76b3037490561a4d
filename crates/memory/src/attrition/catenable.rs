//! The catenable queue: a body of full blocks, between two blocks that may be short.

use std::fmt;

use super::body::{Body, Disk};
use super::record::Block;

/// A persistent priority queue with attrition that can be catenated, in blocks of `B` to `2B` items.
///
/// Appending one queue to another removes every item that is less than a later one. Equal items
/// stay. A clone takes O(1) time, and shares its blocks.
///
/// Every operation reads O(1) blocks in the worst case, and a push or a pop O(1 / B) amortized,
/// as [`block_reads`](Self::block_reads) counts them. A push or an append also copies O(B) items
/// and follows O(log n) pointers, so [`AttritionQueue`](crate::AttritionQueue) is much faster
/// where nothing is catenated. There is no `len`, because beaten items are found lazily.
///
/// ```
/// use threesided_memory::CatenableQueue;
///
/// let morning: CatenableQueue<u32> = [9, 7, 4, 2].into_iter().collect();
/// let evening: CatenableQueue<u32> = [5, 1].into_iter().collect();
/// let mut day = morning.clone();
/// day.append(&evening);
/// assert!(day.iter().eq([9, 7, 5, 1]));
/// assert!(morning.iter().eq([9, 7, 4, 2]));
/// ```
#[derive(Clone)]
pub struct CatenableQueue<T, const B: usize = 64> {
    /// The first survivors. This is empty only if the queue is.
    head: Block<T>,
    body: Body<T>,
    /// Under `B` items, of which the first may beat some of the body's, but not its first.
    tail: Block<T>,
    reads: u64,
}

impl<T: Ord + Clone, const B: usize> CatenableQueue<T, B> {
    /// An empty queue.
    pub const fn new() -> Self {
        const { assert!(B > 0, "a block holds at least one item") };
        Self { head: Block::empty(), body: Body::new(), tail: Block::empty(), reads: 0 }
    }

    /// Whether there are no items.
    pub fn is_empty(&self) -> bool {
        self.head.is_empty()
    }

    /// The maximum, which is also the oldest survivor.
    pub fn front(&self) -> Option<&T> {
        self.head.first()
    }

    /// Removes the maximum.
    pub fn pop_front(&mut self) -> Option<T> {
        let item = self.front()?.clone();
        self.head.drop_first();
        if self.head.is_empty() {
            self.refill_head();
        }
        Some(item)
    }

    fn refill_head(&mut self) {
        let disk = &mut Disk { block_items: B, reads: &mut self.reads };
        let Some(block) = self.body.pop_block(disk) else {
            self.head = std::mem::replace(&mut self.tail, Block::empty());
            return;
        };
        self.head = block;
        if let Some(later) = self.tail.first()
            && self.body.front() < Some(later)
        {
            self.head.attrite(later);
            self.body = Body::new();
        }
    }

    /// Adds an item, and removes the items that are less.
    pub fn push(&mut self, item: T) {
        self.append(&Self { head: Block::new(vec![item]), ..Self::new() });
    }

    /// Adds the items of another queue, and removes those of this one that are less than its maximum.
    pub fn append(&mut self, other: &Self) {
        let Some(best) = other.front() else { return };
        if self.front() < Some(best) {
            *self = Self { reads: self.reads, ..other.clone() };
            return;
        }
        if self.body.front() < Some(best) {
            self.head.attrite(best);
            self.body = Body::new();
        }
        self.tail.attrite(best);

        // The short blocks that meet in the middle are joined, so that the body gets full ones.
        let disk = &mut Disk { block_items: B, reads: &mut self.reads };
        let has_body = !self.body.is_empty();
        let start: &[T] = if has_body { &[] } else { &self.head };
        let mut seam = [start, &self.tail, &other.head].concat();
        let mut rest = other.body.clone();
        self.tail = other.tail.clone();
        if rest.is_empty() {
            seam.extend_from_slice(&std::mem::replace(&mut self.tail, Block::empty()));
        }
        if !has_body {
            let after_head = seam.split_off(if seam.len() > 2 * B { B } else { seam.len() });
            self.head = Block::new(std::mem::replace(&mut seam, after_head));
        } else if seam.len() < B {
            match rest.pop_block(disk) {
                Some(block) => seam.extend_from_slice(&block),
                None => self.tail = Block::new(std::mem::take(&mut seam)),
            }
        }
        rest.prepend(seam, disk);
        self.body.append(rest, disk);
    }

    /// The survivors, from the greatest to the least.
    pub fn iter(&self) -> impl Iterator<Item = T> + use<T, B> {
        let mut rest = self.clone();
        std::iter::from_fn(move || rest.pop_front())
    }

    /// The blocks that the operations on this queue have read so far. A clone inherits the count.
    ///
    /// Its first two blocks and its last are taken to be in memory. No other is ever cached.
    pub fn block_reads(&self) -> u64 {
        self.reads
    }

    /// The blocks that must be loaded before the first operation on a queue that is on disk.
    pub(crate) fn pinned_blocks(&self) -> u64 {
        let is_empty = [self.head.is_empty(), self.body.is_empty(), self.tail.is_empty()];
        is_empty.into_iter().map(|is_empty| u64::from(!is_empty)).sum()
    }
}

impl<T: Ord + Clone, const B: usize> Default for CatenableQueue<T, B> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Ord + Clone, const B: usize> FromIterator<T> for CatenableQueue<T, B> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut survivors = Vec::from_iter(super::AttritionQueue::from_iter(items));
        let mut queue = Self::new();
        if survivors.len() > 2 * B {
            let disk = Disk { block_items: B, reads: &mut queue.reads };
            queue.body.prepend(survivors.split_off(B), &disk);
        }
        queue.head = Block::new(survivors);
        queue
    }
}

impl<T: Ord + Clone, const B: usize> Extend<T> for CatenableQueue<T, B> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, items: I) {
        self.append(&items.into_iter().collect());
    }
}

impl<T: Ord + Clone + fmt::Debug, const B: usize> fmt::Debug for CatenableQueue<T, B> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_list().entries(self.iter()).finish()
    }
}

//! The blocks of a catenable queue.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::body::Body;

/// Part of a shared array of items that never rise.
#[derive(Clone)]
pub struct Block<T> {
    items: Option<Arc<[T]>>,
    span: Range<usize>,
}

impl<T> Block<T> {
    pub const fn empty() -> Self {
        Self { items: None, span: 0..0 }
    }

    pub fn new(items: Vec<T>) -> Self {
        Self { span: 0..items.len(), items: (!items.is_empty()).then(|| items.into()) }
    }

    pub fn drop_first(&mut self) {
        self.span.start += 1;
    }

    /// Drops the items that are less than a later one, and returns whether there were any.
    pub fn attrite(&mut self, later: &T) -> bool
    where
        T: Ord,
    {
        let is_beaten = self.last().is_some_and(|last| last < later);
        if is_beaten {
            self.span.end = self.span.start + self.partition_point(|item| item >= later);
        }
        is_beaten
    }
}

impl<T> Deref for Block<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.items.as_ref().map_or(&[], |items| &items[self.span.clone()])
    }
}

/// A block that stands for one on disk, followed by a nested queue with no greater item.
#[derive(Clone)]
pub struct Record<T> {
    block: Block<T>,
    pub nested: Nested<T>,
}

impl<T> Record<T> {
    /// A record with nothing nested, which the paper calls simple.
    pub fn new(block: Block<T>) -> Self {
        Self { block, nested: Nested(None) }
    }

    /// The items, at the cost of one read.
    pub fn read(&self, reads: &mut u64) -> &Block<T> {
        *reads += 1;
        &self.block
    }

    /// The items of a queue's first record, which the paper keeps in memory.
    pub fn pinned(&self) -> &Block<T> {
        &self.block
    }
}

#[derive(Clone)]
pub struct Nested<T>(pub Option<Arc<Body<T>>>);

/// Each catenation can nest one level deeper, so the derived drop would overflow the stack.
impl<T> Drop for Nested<T> {
    fn drop(&mut self) {
        let (mut next, mut waiting) = (self.0.take(), Vec::new());
        while let Some(shared) = next {
            if let Some(body) = Arc::into_inner(shared) {
                body.release(&mut |mut record| waiting.extend(record.nested.0.take()));
            }
            next = waiting.pop();
        }
    }
}

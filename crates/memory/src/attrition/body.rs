//! The I/O-CPQA of Kejlberg-Rasmussen, Tsakalidis and Tsichlas (§3), for full blocks.
//!
//! Every record has from b to 2b items, and every deque's records are in falling order. An item is
//! removed lazily, some time after a greater one has been put behind it. From the front:
//!
//! - `clean` has only survivors.
//! - `buffer` may be cut short by the first dirty item.
//! - `dirty` has deques that may each be cut short by a later one, except that nothing beats the
//!   first dirty item. Only these records have nested queues.
//!
//! `clean` is at least as long as the dirty records and deques together, less one (the paper's
//! invariant I.6). So it has the maximum, and O(1) steps of `bias` in each operation keep it so.

use std::sync::Arc;

use super::deque::{BACK, Deque, FRONT};
use super::record::{Block, Nested, Record};
use crate::parts::values::even_runs;

#[derive(Clone)]
pub struct Body<T> {
    clean: Deque<Record<T>>,
    /// This is empty unless `dirty` has records.
    buffer: Deque<Record<T>>,
    dirty: Deque<Deque<Record<T>>>,
    dirty_records: usize,
}

/// The block size b, and the count of records read.
pub struct Disk<'a> {
    pub block_items: usize,
    pub reads: &'a mut u64,
}

impl<T> Body<T> {
    pub const fn new() -> Self {
        Self { clean: Deque::new(), buffer: Deque::new(), dirty: Deque::new(), dirty_records: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.clean.is_empty()
    }

    /// The maximum.
    pub fn front(&self) -> Option<&T> {
        self.clean.peek(FRONT).map(|record| &record.pinned()[0])
    }

    /// Drops the body, and hands over the dirty records that nothing else shares.
    pub fn release(self, unshared: &mut impl FnMut(Record<T>)) {
        self.dirty.release(&mut |deque| deque.release(unshared));
    }
}

impl<T: Ord + Clone> Body<T> {
    /// Adds at least b items in front, none of which is less than the present maximum.
    pub fn prepend(&mut self, items: Vec<T>, disk: &Disk) {
        self.clean.attach(FRONT, records(items, Nested(None), disk));
    }

    pub fn pop_block(&mut self, disk: &mut Disk) -> Option<Block<T>> {
        let block = self.clean.pop(FRONT)?.read(disk.reads).clone();
        self.restore(disk);
        Some(block)
    }

    /// The paper's CatenateAndAttrite.
    pub fn append(&mut self, mut other: Self, disk: &mut Disk) {
        let Some(best) = other.front().cloned() else { return };
        if self.front() < Some(&best) {
            *self = other;
            return;
        }
        let mut record = Record::new(other.pop_block(disk).expect("it has a maximum"));
        record.nested.0 = (!other.is_empty()).then(|| Arc::new(other));
        if ends_below(&self.clean, &best, disk) {
            self.buffer = std::mem::replace(&mut self.clean, Deque::new());
            self.clear_dirty();
        } else if self.first_dirty(disk).is_some_and(|first| *first < best) {
            self.clear_dirty();
        }
        self.dirty.push(BACK, Deque::of(record));
        self.dirty_records += 1;
        self.restore(disk);
    }

    fn clear_dirty(&mut self) {
        (self.dirty, self.dirty_records) = (Deque::new(), 0);
    }

    fn first_dirty(&self, disk: &mut Disk) -> Option<&T> {
        Some(&self.dirty.peek(FRONT)?.peek(FRONT)?.read(disk.reads)[0])
    }

    /// The paper's Bias, for as long as invariant I.6 is broken.
    fn restore(&mut self, disk: &mut Disk) {
        while self.clean.len() + 1 < self.dirty_records + self.dirty.len() {
            if let Some(record) = self.buffer.pop(FRONT) {
                self.clean_buffered(record, disk);
            } else if self.dirty.len() > 1 {
                self.merge_last_dirty(disk);
            } else {
                self.clean_first_dirty(disk);
            }
        }
    }

    fn clean_buffered(&mut self, record: Record<T>, disk: &mut Disk) {
        let mut block = record.read(disk.reads).clone();
        if block.attrite(self.first_dirty(disk).expect("a buffer comes with dirty records")) {
            self.buffer = Deque::new();
        }
        if block.len() >= disk.block_items {
            self.clean.push(BACK, Record::new(block));
        } else {
            // The paper may fill the block from the next record and call it clean. But a later
            // dirty deque may beat those items, so here they stay dirty.
            let mut first = self.dirty.pop(FRONT).expect("a buffer comes with dirty records");
            self.prepend_dirty(block, &mut first, disk);
            self.dirty.push(FRONT, first);
        }
    }

    /// Puts the survivors of a record in front of a dirty deque. Too few join its first record.
    fn prepend_dirty(&mut self, block: Block<T>, deque: &mut Deque<Record<T>>, disk: &mut Disk) {
        let old_len = deque.len();
        if block.len() >= disk.block_items {
            deque.push(FRONT, Record::new(block));
        } else if !block.is_empty() {
            let next = deque.pop(FRONT).expect("no dirty deque is empty");
            let items = [&block[..], next.read(disk.reads)].concat();
            deque.attach(FRONT, records(items, next.nested, disk));
        }
        self.dirty_records += deque.len() - old_len;
    }

    /// Drops one record that the last dirty deque beats, or else joins it to the one before.
    fn merge_last_dirty(&mut self, disk: &mut Disk) {
        let [mut last, mut before] = [(); 2].map(|()| self.dirty.pop(BACK).expect("there are two"));
        let best = &last.peek(FRONT).expect("no dirty deque is empty").read(disk.reads)[0];
        let mut block =
            before.peek(BACK).expect("no dirty deque is empty").read(disk.reads).clone();
        if block.attrite(best) {
            before.pop(BACK);
            self.dirty_records -= 1;
            if block.is_empty() && !before.is_empty() {
                self.dirty.push(BACK, before);
                return self.dirty.push(BACK, last);
            }
            self.prepend_dirty(block, &mut last, disk);
        }
        before.attach(BACK, last);
        self.dirty.push(BACK, before);
    }

    /// Moves the first record of the only dirty deque to the clean one, and unpacks what survives
    /// of its nested queue.
    fn clean_first_dirty(&mut self, disk: &mut Disk) {
        let mut rest = self.dirty.pop(FRONT).expect("the invariant is broken");
        let mut record = rest.pop(FRONT).expect("no dirty deque is empty");
        let nested = record.nested.0.take();
        self.clean.push(BACK, record);
        self.dirty_records -= 1;
        let next = rest.peek(FRONT).map(|next| next.read(disk.reads)[0].clone());
        if !rest.is_empty() {
            self.dirty.push(BACK, rest);
        }
        let Some(nested) = nested else { return };
        let first = nested.clean.peek(FRONT).map(|first| &first.read(disk.reads)[0]);
        if first < next.as_ref() {
            return;
        }
        if next.as_ref().is_some_and(|next| ends_below(&nested.clean, next, disk)) {
            self.buffer = nested.clean.clone();
            return;
        }
        self.clean.attach(BACK, nested.clean.clone());
        self.buffer = nested.buffer.clone();
        if nested.first_dirty(disk) >= next.as_ref() {
            self.dirty.attach(FRONT, nested.dirty.clone());
            self.dirty_records += nested.dirty_records;
        }
    }
}

/// Whether the last item of a deque is less than `later`.
fn ends_below<T: Ord>(deque: &Deque<Record<T>>, later: &T, disk: &mut Disk) -> bool {
    deque.peek(BACK).is_some_and(|record| record.read(disk.reads).last() < Some(later))
}

/// Cuts at least b items into records, and puts `nested` after the last.
fn records<T>(items: Vec<T>, mut nested: Nested<T>, disk: &Disk) -> Deque<Record<T>> {
    let mut records = Deque::new();
    for run in Vec::from_iter(even_runs(items, 2 * disk.block_items)).into_iter().rev() {
        let mut record = Record::new(Block::new(run));
        record.nested.0 = nested.0.take();
        records.push(FRONT, record);
    }
    records
}

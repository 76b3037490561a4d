//! What the groups of some entries take in a page: as numbers where they can be, and otherwise as records.

use std::borrow::Borrow;

use rustc_hash::FxHashSet;

use super::spread::Spread;
use crate::data::{Entry, compare_bytes};
use crate::page::numbered::Stem;
use crate::page::strings::record_len;

#[derive(Clone)]
pub(super) struct GroupsSize<'a> {
    pub first: &'a [u8],
    /// While every group has the first one's stem, and their numbers are no wider than an offset. They
    /// then always take less than records would.
    numbers: Option<(Stem<'a>, Spread)>,
    /// Empty until there is a second group that has to be a record.
    distinct: FxHashSet<&'a [u8]>,
    record_bytes: usize,
    offset_width: u8,
}

impl<'a> GroupsSize<'a> {
    /// The offset of a record has `offset_width` bits.
    pub fn new(first: &'a [u8], offset_width: u8, may_number: bool) -> Self {
        let numbers = Stem::of(first)
            .filter(|_| may_number)
            .and_then(|stem| Some((stem, Spread::new(stem.number_of(first)?))));
        let (distinct, record_bytes) = (FxHashSet::default(), record_len(&[first]));
        Self { first, numbers, distinct, record_bytes, offset_width }
    }

    /// It has seen the `entries` before `start` already.
    pub fn extend<E: Borrow<Entry>>(&mut self, entries: &'a [E], mut start: usize) {
        let groups = |start| entries[start..].iter().map(|entry: &'a E| entry.borrow().group());
        if let Some((stem, spread)) = &mut self.numbers {
            let add = |group| stem.number_of(group).map(|number| spread.add(number)).is_some();
            if groups(start).all(add) && spread.width() <= self.offset_width {
                return;
            }
            (self.numbers, start) = (None, 0);
        }
        let mut last = self.first;
        for group in groups(start) {
            if compare_bytes(group, last).is_ne() {
                if self.distinct.is_empty() {
                    self.distinct.insert(self.first);
                }
                if self.distinct.insert(group) {
                    self.record_bytes += record_len(&[group]);
                }
                last = group;
            }
        }
    }

    /// `None` if the groups are records. A single group is always one.
    #[inline(always)]
    pub fn numbering(&self) -> Option<(Stem<'a>, Spread)> {
        self.numbers.filter(|(_, spread)| spread.width() > 0)
    }

    /// The bits in each row. Numbers get up to `spare` more than they need.
    #[inline(always)]
    pub fn width(&self, spare: u8) -> u8 {
        match self.numbering() {
            Some((_, spread)) => (spread.width() + spare).min(self.offset_width),
            None if self.distinct.is_empty() => 0,
            None => self.offset_width,
        }
    }

    /// The bytes outside the rows.
    #[inline(always)]
    pub fn bytes(&self) -> usize {
        self.numbering().map_or(self.record_bytes, |(stem, _)| stem.stored_len())
    }
}

//! Judging the groups of a page once each, rather than once for each row.
//!
//! A row holds only the offset of its group's record, or its group's number. Rows with the same field have the same group, and
//! most of them lie together.

use std::ops::Range;

use crate::data::{Result, Side};
use crate::page::entries::EntryPage;
use crate::page::frame::{Column, Field, Test};
use crate::page::numbered::Group;

/// How many verdicts are remembered. A page with more groups has few rows of each. It is a prime, since
/// both numbers and the offsets of records are evenly spaced.
const SLOTS: usize = 31;

/// Where a page's strings have room for more groups than this, it is quicker to search them for the one that
/// is wanted than to judge each.
const FEW_GROUPS: usize = 8;

/// Stands for no group. No field of a group that is written has so many bits.
const UNUSED: u16 = u16::MAX;

/// Says which rows of a page have a group that `is_wanted`.
pub(super) struct GroupJudge<'a, F> {
    page: &'a EntryPage<'a>,
    column: Column,
    is_wanted: F,
    /// Takes the place of the verdicts, if only one group is wanted and its field has been found.
    only: Option<Test>,
    /// A field and the verdict on its group, in the slot that the field chooses.
    verdicts: [(u16, bool); SLOTS],
}

impl<'a, F: FnMut(&Group<'a>) -> bool> GroupJudge<'a, F> {
    #[inline(always)]
    pub fn new(page: &'a EntryPage<'a>, is_wanted: F) -> Self {
        let column = page.frame.column(Field::Group);
        Self { page, column, is_wanted, only: None, verdicts: [(UNUSED, false); SLOTS] }
    }

    /// Says that `is_wanted` is true of this group and of no other.
    #[inline(always)]
    pub fn for_only(mut self, group: &[u8]) -> Self {
        if self.page.mixes_groups()
            && !group.is_empty()
            && (self.page.has_numbered_groups()
                || self.page.strings_len() > FEW_GROUPS * group.len())
        {
            self.only = self.page.test_for_group(group);
        }
        self
    }

    #[inline(always)]
    pub fn wants(&mut self, row: usize) -> Result<bool> {
        if let Some(test) = self.only {
            return Ok(test.passes(self.page.row(row), 0));
        }
        let field = self.field_in(row);
        if self.slot_of(field).0 != field {
            *self.slot_of(field) = (field, (self.is_wanted)(&self.page.group(row)?));
        }
        Ok(self.slot_of(field).1)
    }

    #[inline(always)]
    fn field_in(&self, row: usize) -> u16 {
        self.column.stored(self.page.row(row)) as u16
    }

    #[inline(always)]
    fn slot_of(&mut self, field: u16) -> &mut (u16, bool) {
        &mut self.verdicts[usize::from(field % SLOTS as u16)]
    }

    /// Makes the group of `row` unwanted from now on, as far as that is remembered.
    #[inline(always)]
    pub fn have_enough_of(&mut self, row: usize) {
        let field = self.field_in(row);
        *self.slot_of(field) = (field, false);
    }

    /// Removes the unwanted ones of the `rows`, from position `start` on.
    pub fn retain_wanted(&mut self, rows: &mut Vec<u16>, start: usize) -> Result<()> {
        let (mut len, mut at) = (start, start);
        while let Some(&row) = rows.get(at) {
            let alike = self.page.count_in_first_group(rows[at..].iter());
            if self.wants(row.into())? {
                if len < at {
                    rows.copy_within(at..at + alike, len);
                }
                len += alike;
            }
            at += alike;
        }
        rows.truncate(len);
        Ok(())
    }

    /// Drops the rows at one `end` of a range that have the same field as `row`.
    #[inline(always)]
    pub fn skip_group_of(&self, row: usize, rows: &mut Range<usize>, end: Side) {
        self.page.skip_to_passing(rows, self.column.differs_from(self.page.row(row)), end);
    }

    /// Drops some unwanted rows from one `end` of a range: at least those that follow the unwanted `row` in its group.
    #[inline(always)]
    pub fn skip_unwanted(&self, row: usize, rows: &mut Range<usize>, end: Side) {
        match self.only {
            Some(test) => self.page.skip_to_passing(rows, test, end),
            None => self.skip_group_of(row, rows, end),
        }
    }

    /// Drops the unwanted rows from both ends of a range.
    pub fn trim(&mut self, rows: &mut Range<usize>) -> Result<()> {
        for end in Side::BOTH {
            while let Some(row) = take_row(&mut rows.clone(), end)
                && !self.wants(row)?
            {
                self.skip_unwanted(row, rows, end);
            }
        }
        Ok(())
    }
}

/// Takes the row at one `end` of a range.
#[inline(always)]
pub(super) fn take_row(rows: &mut Range<usize>, end: Side) -> Option<usize> {
    if end == Side::Low { rows.next() } else { rows.next_back() }
}

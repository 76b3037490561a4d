//! An insert buffer: a page of entries that wait for the pages below their node's catalog.
//!
//! The buffer of a lowest node ends in one bit for each row, which is set once the row has been moved to its
//! bucket. Scans ignore those bits, since they drop repeats anyway.

use super::edit::{Edit, Image, Patch};
use super::entries::{Claim, EntryPage};
use super::pack::{Capacity, Fit};
use super::{Header, Kind};
use crate::data::{BlockNumber, Entry, Result};

/// The bytes at the end of a buffer that say which rows have been moved.
#[inline(always)]
fn marks_len(level: u8, page_len: usize) -> usize {
    if level == 1 { page_len / 64 } else { 0 }
}

pub(crate) struct Buffer<'a> {
    /// The page without its marks.
    pub rows: EntryPage<'a>,
    marks: &'a [u8],
}

impl<'a> Buffer<'a> {
    #[inline(always)]
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let (rows, marks) = page.split_at(page.len() - marks_len(header.level, page.len()));
        let rows = EntryPage::read(number, rows)?;
        let has_marks = marks.is_empty() || rows.len() <= marks.len() * 8;
        number.ensure(header.kind == Kind::Buffer && has_marks, "the row layout is invalid")?;
        Ok(Self { rows, marks })
    }

    #[inline(always)]
    pub fn is_moved(&self, row: usize) -> bool {
        self.marks.get(row / 8).is_some_and(|byte| byte >> (row % 8) & 1 != 0)
    }

    /// The rows that have not been moved.
    pub fn waiting(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&row| !self.is_moved(row))
    }

    pub fn mark_moved(&self, rows: &[usize]) -> impl Patch + use<> {
        let mut marks = self.marks[..self.rows.len().div_ceil(8)].to_vec();
        rows.iter().for_each(|row| marks[row / 8] |= 1 << (row % 8));
        MovedMarks { at: self.rows.page.len(), marks, hole: self.rows.hole() }
    }

    /// The page with only the `kept` rows, which must ascend. None of them is then marked as moved.
    pub fn retain(&self, kept: &[usize]) -> Image {
        let mut image = self.rows.retain(kept);
        image.bytes.resize(self.rows.page.len() + self.marks.len(), 0);
        image
    }
}

struct MovedMarks {
    at: usize,
    marks: Vec<u8>,
    hole: std::ops::Range<usize>,
}

impl Patch for MovedMarks {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        write(Edit::Patch { runs: &[(self.at, &self.marks)], hole: &self.hole })
    }
}

impl Capacity {
    /// The room for entries in the buffer of a node at this level.
    #[inline(always)]
    pub fn of_buffer(self, level: u8) -> Self {
        match marks_len(level, self.page_len) {
            0 => self,
            len => {
                Self { page_len: self.page_len - len, max_rows: self.max_rows.min(len * 8), ..self }
            }
        }
    }

    /// Like [`Self::pack`], for a buffer.
    pub fn pack_buffer(
        self,
        header: Header,
        claim: &Claim<'_>,
        entries: &[Entry],
        percent: usize,
    ) -> Option<Image> {
        let room = self.of_buffer(header.level);
        let mut image = room.pack(header, claim, entries, Fit::Lasting, percent)?;
        image.bytes.resize(self.page_len, 0);
        Some(image)
    }
}

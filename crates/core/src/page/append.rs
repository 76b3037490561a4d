//! Changing a page without choosing a new frame, which keeps the log records small.

use std::mem::offset_of;
use std::ops::Range;

use zerocopy::IntoBytes;
use zerocopy::little_endian::U16;

use super::edit::{Edit, Image, Overwrite, Patch};
use super::entries::{EntryPage, ROWS_START, RawEntryPage};
use super::frame::{FULL_ROW_BUFFER, Field, ROW_BUFFER};
use super::pack::fields;
use super::shared::MOST_EXPANSION;
use super::strings::{record_len, record_len_without, write_record};
use super::{HEADER_LEN, RawHeader};
use crate::data::{Entry, Result};

/// The bytes that add one row to a page.
pub(crate) struct Append {
    /// The first two fields of [`RawEntryPage`]: the number of rows, and where the strings begin.
    counts: [U16; 2],
    row: [u8; FULL_ROW_BUFFER],
    stride: usize,
    strings: Vec<u8>,
    hole: Range<usize>,
}

impl Append {
    #[inline(always)]
    pub fn change(&self) -> Change<'_> {
        Change::new(&self.counts, &self.row[..self.stride], &self.strings, &self.hole)
    }
}

impl Patch for Append {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        write(self.change().edit())
    }
}

/// The bytes that add several rows to a page.
pub(crate) struct Appends {
    counts: [U16; 2],
    rows: Vec<u8>,
    strings: Vec<u8>,
    hole: Range<usize>,
}

impl Patch for Appends {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        write(Change::new(&self.counts, &self.rows, &self.strings, &self.hole).edit())
    }
}

/// What new rows do to a page.
pub(crate) struct Change<'a> {
    runs: [(usize, &'a [u8]); 3],
    hole: &'a Range<usize>,
}

impl<'a> Change<'a> {
    /// `hole` is what the new rows and strings leave.
    #[inline(always)]
    fn new(
        counts: &'a [U16; 2],
        rows: &'a [u8],
        strings: &'a [u8],
        hole: &'a Range<usize>,
    ) -> Self {
        let counts = counts[..if strings.is_empty() { 1 } else { 2 }].as_bytes();
        let runs = [(HEADER_LEN, counts), (hole.start - rows.len(), rows), (hole.end, strings)];
        Self { runs, hole }
    }

    #[inline(always)]
    pub fn edit(&self) -> Edit<'_> {
        let has_strings = !self.runs[2].1.is_empty();
        Edit::Patch { runs: &self.runs[..2 + usize::from(has_strings)], hole: self.hole }
    }
}

/// The bytes that mark some rows of a page as dead.
pub(crate) struct Marks {
    bytes: Vec<(usize, [u8; 1])>,
    hole: Range<usize>,
}

impl Patch for Marks {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        let runs: Vec<_> = self.bytes.iter().map(|(at, byte)| (*at, &byte[..])).collect();
        if runs.is_empty() {
            return Ok(());
        }
        write(Edit::Patch { runs: &runs, hole: &self.hole })
    }
}

impl EntryPage<'_> {
    /// `None` if the entry needs more room or a wider frame, or lacks what the rows share.
    pub fn append(&self, entry: &Entry, max_rows: usize) -> Option<Append> {
        self.append_after(self.len(), self.hole(), entry, max_rows)
    }

    /// Like [`Self::append`], for all of the entries or none.
    pub fn append_all(&self, entries: &[&Entry], max_rows: usize) -> Option<Appends> {
        let mut all = Appends {
            counts: [self.raw.rows, self.raw.strings_start],
            rows: Vec::with_capacity(entries.len() * self.frame.stride),
            strings: Vec::new(),
            hole: self.hole(),
        };
        for (len, entry) in (self.len()..).zip(entries) {
            let Append { counts, row, stride, strings, hole } =
                self.append_after(len, all.hole, entry, max_rows)?;
            all.rows.extend_from_slice(&row[..stride]);
            if !strings.is_empty() {
                all.strings.splice(..0, strings);
            }
            (all.counts, all.hole) = (counts, hole);
        }
        Some(all)
    }

    /// For when the page will have `len` rows and this `hole`.
    #[inline(always)]
    fn append_after(
        &self,
        len: usize,
        hole: Range<usize>,
        entry: &Entry,
        max_rows: usize,
    ) -> Option<Append> {
        let (mut strings, mut own, mut omitted) = (Vec::new(), Vec::new(), [0; 3]);
        let (mut group_field, mut extra_at) = (0, 0);
        let ([group, extras @ ..], fixed) = (entry.strings(), self.frame.fixed_extras);
        let mut extras = extras;
        if let Some(shared) = &self.shared {
            if !shared.fits(&extras) {
                return None;
            }
            (extras, omitted) =
                (shared.masks.own_bytes(&extras, &mut own), shared.lengths.map(usize::from));
        }
        if fixed.is_some_and(|lengths| lengths.map(usize::from) != extras.map(<[u8]>::len)) {
            return None;
        }
        if let Some(stem) = self.stem {
            group_field = stem.number_of(group)?;
        }
        if entry.strings.is_some() {
            let extra_len = if fixed.is_some() { 0 } else { record_len_without(&extras, &omitted) };
            let group_len = if self.stem.is_some() { 0 } else { record_len(&[group]) };
            strings.resize(extra_len + group_len, 0);
            if group_len > 0 {
                write_record(&[group], &[0], &mut strings[extra_len..]);
                group_field = match self.find_group(&strings[extra_len..]) {
                    Some(at) => {
                        strings.truncate(extra_len);
                        at
                    }
                    None => hole.end.checked_sub(group_len)?,
                } as u64;
            }
            let strings_start = hole.end.checked_sub(strings.len())?;
            if extra_len > 0 {
                write_record(&extras, &omitted, &mut strings);
                extra_at = strings_start;
            }
            if self.whole_extras_len(len + 1, strings_start) > MOST_EXPANSION * self.page.len() {
                return None;
            }
        }
        let values = fields(entry, group_field, extra_at as u16);
        let fits = len < max_rows
            && self.frame.stride + strings.len() <= hole.len()
            && self.frame.holds(&values)
            && self.frame.holds_tie_words(entry.tie_words);
        fits.then(|| {
            let strings_start = hole.end - strings.len();
            let mut row = [0; FULL_ROW_BUFFER];
            row[..ROW_BUFFER].copy_from_slice(&self.frame.pack(&values));
            if self.has_tie_words() {
                self.frame.pack_tie_words(entry.tie_words, &mut row);
            }
            if fixed.is_some() {
                self.frame.pack_extras(extras, &mut row);
            }
            Append {
                counts: [(len as u16 + 1).into(), (strings_start as u16).into()],
                row,
                stride: self.frame.stride,
                strings,
                hole: hole.start + self.frame.stride..strings_start,
            }
        })
    }

    /// Where the page already has these bytes. Any occurrence decodes to the same group.
    fn find_group(&self, record: &[u8]) -> Option<usize> {
        let last = self.field(self.len().saturating_sub(1), Field::Group) as usize;
        let strings_start = self.hole().end;
        if last >= strings_start && self.page.get(last..)?.starts_with(record) {
            return Some(last);
        }
        memchr::memmem::find(&self.page[strings_start..], record).map(|at| strings_start + at)
    }

    pub fn mark_as_behind(&self) -> Overwrite<u8> {
        Overwrite { at: offset_of!(RawHeader, may_be_behind), value: 1, hole: self.hole() }
    }

    pub fn mark_dead(&self, rows: impl IntoIterator<Item = usize>) -> Marks {
        let (byte, bit) = self.frame.column(Field::Dead).position();
        let bytes = rows
            .into_iter()
            .filter(|&row| row < self.len() && self.field(row, Field::Dead) == 0)
            .map(|row| self.row_offset(row) + byte)
            .map(|at| (at, [self.page[at] | 1 << bit]))
            .collect();
        Marks { bytes, hole: self.hole() }
    }

    /// The page with only the `kept` rows, which must ascend. Its strings stay as they are.
    pub fn retain(&self, kept: &[usize]) -> Image {
        let mut image = self.header.next_edition().blank(self.page.len());
        let (stride, strings_start) = (self.frame.stride, self.hole().end);
        let raw = RawEntryPage {
            rows: (kept.len() as u16).into(),
            sorted: (kept.partition_point(|&row| row < self.sorted()) as u16).into(),
            ..*self.raw
        };
        image.bytes[HEADER_LEN..ROWS_START].copy_from_slice(raw.as_bytes());
        let mut at = self.rows_start;
        image.bytes[ROWS_START..at].copy_from_slice(&self.page[ROWS_START..at]);
        for run in kept.chunk_by(|a, b| a + 1 == *b) {
            let bytes = &self.row(run[0])[..run.len() * stride];
            image.bytes[at..][..bytes.len()].copy_from_slice(bytes);
            at += bytes.len();
        }
        image.bytes[strings_start..].copy_from_slice(&self.page[strings_start..]);
        image.hole = at..strings_start;
        image
    }
}

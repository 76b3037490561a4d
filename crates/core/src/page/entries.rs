//! Reading a page of entries: a bucket, a cover or an auxiliary page. Each is a header, packed rows, a hole and strings.
//!
//! A cover's first rows are sorted best first. Its other rows, and a bucket's, are in no order.

use std::collections::HashSet;
use std::ops::Range;

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::frame::{FIELDS, Field, FieldLayout, Frame, Test};
use super::strings::{RawKey, read_record};
use super::{HEADER_LEN, Header, Kind, Link};
use crate::data::{
    BlockNumber, Entry, Key, Parts, Rank, RankPrefix, Region, Result, Side, Strings, Tag, Tid,
    Value,
};

#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawEntryPage {
    pub rows: U16,
    /// Where the strings begin.
    pub strings_start: U16,
    pub sorted: U16,
    pub has_limit: u8,
    pub flags: u8,
    pub start: RawKey,
    pub end: RawKey,
    pub limit_y: U64,
    pub limit: RawKey,
    pub layouts: [FieldLayout; FIELDS],
}

/// A [`RawTieWords`] comes next.
pub(super) const HAS_TIE_WORDS: u8 = 1;
/// See [`Frame::fixed_extras`].
pub(super) const HAS_FIXED_EXTRAS: u8 = 2;

/// Comes next in a page where some entry, or the limit, has tie words that are not 0.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawTieWords {
    pub layouts: [FieldLayout; 2],
    pub limit: [U64; 2],
}

/// Where the rows start, unless a [`RawTieWords`] comes first.
pub(super) const ROWS_START: usize = HEADER_LEN + size_of::<RawEntryPage>();
const _: () = assert!(ROWS_START == 150 && size_of::<RawTieWords>() == 36);

/// The unused end of every page, which lets a field of the last row be read with one load.
pub(super) const PADDING: usize = 8;

/// What a page says that it holds: every entry in `keys` that ranks better than `limit`.
#[derive(Clone)]
pub(crate) struct Claim<'a> {
    pub keys: Range<Key<'a>>,
    pub limit: Option<Rank<'a>>,
}

impl Claim<'_> {
    pub fn includes(&self, entry: &Entry, side: Side) -> bool {
        self.keys.contains(&entry.key())
            && self.limit.is_none_or(|limit| side.better(entry.rank(), limit))
    }
}

pub(crate) struct EntryPage<'a> {
    pub number: BlockNumber,
    pub header: Header,
    pub frame: Frame,
    pub(super) raw: &'a RawEntryPage,
    tie_words: Option<&'a RawTieWords>,
    pub(super) rows_start: usize,
    pub(super) page: &'a [u8],
}

impl<'a> EntryPage<'a> {
    #[inline(always)]
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let entries =
            RawEntryPage::ref_from_prefix(&page[HEADER_LEN..]).ok().and_then(|(raw, rest)| {
                let (mut frame, mut tie_words, mut rows_start) =
                    (Frame::new(&raw.layouts)?, None, ROWS_START);
                if raw.flags & HAS_TIE_WORDS != 0 {
                    let (more, _) = RawTieWords::ref_from_prefix(rest).ok()?;
                    (frame, tie_words) = (frame.with_tie_words(&more.layouts)?, Some(more));
                    rows_start += size_of::<RawTieWords>();
                }
                if raw.flags & HAS_FIXED_EXTRAS != 0 {
                    frame = frame.with_fixed_extras()?;
                }
                Some(Self { number, header, frame, raw, tie_words, rows_start, page })
            });
        let sound = |entries: &Self| {
            let hole = entries.hole();
            header.kind.holds_entries()
                && entries.sorted() <= entries.len()
                && hole.start <= hole.end
                && hole.end + PADDING <= page.len()
        };
        entries.filter(sound).ok_or_else(|| number.corrupt("the row layout is invalid"))
    }

    pub fn link(&self) -> Link {
        Link { block: self.number, stamp: self.header.stamp }
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.raw.rows.get().into()
    }

    /// How many rows at the start are in order, best first.
    #[inline(always)]
    pub fn sorted(&self) -> usize {
        self.raw.sorted.get().into()
    }

    #[inline(always)]
    pub(super) fn hole(&self) -> Range<usize> {
        self.row_offset(self.len())..self.raw.strings_start.get().into()
    }

    pub fn used_bytes(&self) -> usize {
        self.page.len() - self.hole().len()
    }

    /// The bytes that grow with the number of entries.
    pub fn entry_bytes(&self) -> usize {
        self.used_bytes() - self.rows_start - PADDING
    }

    /// How full the page is, in percent of whichever runs out first, bytes or rows.
    pub fn fill(&self, max_rows: u16) -> usize {
        (self.used_bytes() * 100 / self.page.len()).max(self.len() * 100 / usize::from(max_rows))
    }

    #[inline(always)]
    pub fn keys(&self) -> Result<Range<Key<'a>>> {
        let read = |raw: &RawKey| raw.read(self.number, self.page);
        Ok(read(&self.raw.start)?..read(&self.raw.end)?)
    }

    #[inline(always)]
    pub fn limit(&self) -> Result<Option<Rank<'a>>> {
        if self.raw.has_limit == 0 {
            return Ok(None);
        }
        let Key { group: tail, x, tid } = self.raw.limit.read(self.number, self.page)?;
        let tie_words = self.tie_words.map_or([0; 2], |raw| raw.limit.map(U64::get));
        Ok(Some(Rank { y: Value { word: self.raw.limit_y.get(), tail }, tie_words, x, tid }))
    }

    pub fn claim(&self) -> Result<Claim<'a>> {
        Ok(Claim { keys: self.keys()?, limit: self.limit()? })
    }

    #[inline(always)]
    pub(super) fn row_offset(&self, row: usize) -> usize {
        self.rows_start + row * self.frame.stride
    }

    /// The page from the start of a row on, for [`super::frame::Column::get`].
    #[inline(always)]
    pub fn row(&self, row: usize) -> &'a [u8] {
        &self.page[self.row_offset(row)..]
    }

    #[inline(always)]
    pub fn field(&self, row: usize, field: Field) -> u64 {
        self.frame.column(field).get(self.row(row))
    }

    /// Appends those of the `rows` that pass all the tests, of which the first should be the
    /// strictest. It looks at one row in `step`.
    #[inline(never)]
    pub fn filter_rows<const TESTS: usize>(
        &self,
        rows: Range<usize>,
        step: usize,
        tests: [Test; TESTS],
        out: &mut Vec<u16>,
    ) {
        let (page, stride, first) = (&self.page[self.rows_start..], self.frame.stride, out.len());
        // No branch depends on the data: every row is written, and only a match is kept.
        out.resize(first + rows.len(), 0);
        let (mut passed, mut len, slots) = (0, 0, &mut out[first..]);
        let mut row = rows.start;
        while row < rows.end {
            slots[passed] = row as u16;
            passed += usize::from(tests[0].passes(page, row * stride));
            row += step;
        }
        if TESTS == 1 {
            return out.truncate(first + passed);
        }
        for at in 0..passed {
            let start = usize::from(slots[at]) * stride;
            slots[len] = slots[at];
            len +=
                usize::from(tests[1..].iter().fold(true, |all, it| all & it.passes(page, start)));
        }
        out.truncate(first + len);
    }

    #[inline(always)]
    pub fn tid(&self, row: usize) -> Tid {
        Tid::new(self.field(row, Field::Block) as u32, self.field(row, Field::Offset) as u16)
    }

    #[inline(always)]
    pub fn is_dead(&self, row: usize) -> bool {
        self.field(row, Field::Dead) != 0
    }

    #[inline(always)]
    pub fn has_tie_words(&self) -> bool {
        self.tie_words.is_some()
    }

    #[inline(always)]
    pub fn rank_prefix(&self, row: usize) -> RankPrefix {
        let tie_words =
            if self.has_tie_words() { self.frame.tie_words(self.row(row)) } else { [0; 2] };
        RankPrefix::new(self.field(row, Field::Y), tie_words)
    }

    /// Whether any row may have a tail or a payload.
    #[inline(always)]
    pub fn has_extras(&self) -> bool {
        self.frame.column(Field::Extra).varies() || self.frame.fixed_extras.is_some()
    }

    #[inline(always)]
    pub fn mixes_groups(&self) -> bool {
        self.frame.column(Field::Group).varies()
    }

    #[inline(always)]
    fn record<const N: usize>(&self, row: usize, field: Field) -> Result<[&'a [u8]; N]> {
        read_record(self.page, self.field(row, field) as usize)
            .ok_or_else(|| self.number.corrupt("an entry runs off the page"))
    }

    #[inline(always)]
    fn extras(&self, row: usize) -> Result<[&'a [u8]; 3]> {
        match self.frame.fixed_extras {
            Some(lengths) => Ok(self.frame.extras_in(self.row(row), lengths)),
            None => self.record(row, Field::Extra),
        }
    }

    #[inline(always)]
    pub fn parts(&self, row: usize) -> Result<Parts<'a>> {
        let [group] = self.record(row, Field::Group)?;
        let [x_tail, y_tail, payload] = self.extras(row)?;
        let y = Value { word: self.field(row, Field::Y), tail: y_tail };
        Ok(Parts {
            group,
            x: Value { word: self.field(row, Field::X), tail: x_tail },
            y,
            y_is_null: self.header.region == Region::Nulls,
            tie_words: self.rank_prefix(row).tie_words(),
            tid: self.tid(row),
            payload,
        })
    }

    pub fn entries(&self) -> Result<Vec<Entry>> {
        // One to spare, for the insert that most often asks.
        let mut entries = Vec::with_capacity(self.len() + 1);
        self.decode(0..self.len(), &mut entries, |_, entry| entry)?;
        Ok(entries)
    }

    /// A list's entries, and those of the auxiliary page's `violations` that it claims.
    pub fn entries_with(&self, violations: &[Entry]) -> Result<Vec<Entry>> {
        let mut entries = self.entries()?;
        if let (Kind::Cover(side), false) = (self.header.kind, violations.is_empty()) {
            let claim = self.claim()?;
            let listed: HashSet<_> = entries.iter().map(Entry::tid).collect();
            let belongs = |it: &&Entry| claim.includes(it, side) && !listed.contains(&it.tid());
            entries.extend(violations.iter().filter(belongs).cloned());
        }
        Ok(entries)
    }

    /// Appends what `wrap` makes of each row's entry.
    #[inline(always)]
    pub fn decode<T>(
        &self,
        rows: impl ExactSizeIterator<Item = usize>,
        out: &mut Vec<T>,
        mut wrap: impl FnMut(usize, Entry) -> T,
    ) -> Result<()> {
        let (frame, y_is_null) = (self.frame, self.header.region == Region::Nulls);
        if !self.has_extras() && !self.mixes_groups() {
            // Every row has the same strings, which are most often none.
            match self.strings(0)? {
                None if !self.has_tie_words() => out.extend(
                    rows.map(|row| wrap(row, unpack(&frame, self.row(row), y_is_null, None))),
                ),
                shared => out.extend(rows.map(|row| {
                    wrap(row, unpack_tied(&frame, self.row(row), y_is_null, shared.clone()))
                })),
            }
            return Ok(());
        }
        out.reserve(rows.len());
        let (mut last_at, mut last) = ((0, 0), None);
        for row in rows {
            let at = (self.field(row, Field::Group), self.field(row, Field::Extra));
            if at != last_at || frame.fixed_extras.is_some() {
                (last_at, last) = (at, self.strings(row)?);
            }
            out.push(wrap(row, unpack_tied(&frame, self.row(row), y_is_null, last.clone())));
        }
        Ok(())
    }

    fn strings(&self, row: usize) -> Result<Option<Strings>> {
        let [group] = self.record(row, Field::Group)?;
        let [x_tail, y_tail, payload] = self.extras(row)?;
        Ok(Strings::join([group, x_tail, y_tail, payload]))
    }

    /// Whether an entry and the last few that a cover took all beat most of those that it had before.
    pub fn is_rising(&self, side: Side, newest: &Entry) -> bool {
        const LATEST: usize = 6;
        let (sorted, len) = (self.sorted(), self.len());
        let latest = (sorted.max(len.saturating_sub(LATEST))..len).map(|row| self.rank_prefix(row));
        sorted > 0
            && latest
                .chain([newest.rank_prefix()])
                .all(|prefix| prefix.is_better(self.rank_prefix(sorted / 8), side))
    }

    pub fn contains(&self, entry: &Entry) -> bool {
        (0..self.len()).any(|row| self.tid(row) == entry.tid())
    }
}

#[inline(always)]
fn unpack(frame: &Frame, row: &[u8], y_is_null: bool, strings: Option<Strings>) -> Entry {
    let field = |field| frame.column(field).get(row);
    let tid = Tid::new(field(Field::Block) as u32, field(Field::Offset) as u16);
    Entry {
        y: field(Field::Y),
        tie_words: [0; 2],
        x: field(Field::X),
        tag: Tag::new(tid, y_is_null, field(Field::Dead) != 0),
        strings,
    }
}

/// A frame without tie words gives zeros for them.
#[inline(always)]
fn unpack_tied(frame: &Frame, row: &[u8], y_is_null: bool, strings: Option<Strings>) -> Entry {
    let mut entry = unpack(frame, row, y_is_null, strings);
    entry.tie_words = frame.tie_words(row);
    entry
}

pub(crate) const OUT_OF_RANGE: &str = "an entry lies outside the page's key range";

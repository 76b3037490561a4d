//! Reading a page of entries: a bucket, a cover or an insert buffer. Each is a header, packed rows, a hole and strings.
//!
//! A cover's first rows are sorted best first. Its other rows, and a bucket's, are in no order.

use std::ops::Range;

use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use super::frame::{FIELDS, Field, FieldLayout, Frame, Test};
use super::numbered::{Group, Stem};
use super::shared::{MOST_EXPANSION, Scratch, Shared};
use super::strings::{RawKey, find_records, read_record, read_record_without};
use super::{HEADER_LEN, Header, Link};
use crate::data::{
    BlockNumber, Entry, Key, Parts, Rank, RankPrefix, Region, Result, Side, Tid, Value,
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
/// A [`Stem`] comes after any tie words.
pub(super) const HAS_NUMBERED_GROUPS: u8 = 4;
/// The [`Shared`] bytes come last before the rows.
pub(super) const HAS_SHARED_BYTES: u8 = 8;

/// Comes next in a page where some entry, or the limit, has tie words that are not 0.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawTieWords {
    pub layouts: [FieldLayout; 2],
    pub limit: [U64; 2],
}

/// Where the rows start, unless the flags say that more comes first.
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

pub(crate) struct EntryPage<'a> {
    pub number: BlockNumber,
    pub header: Header,
    pub frame: Frame,
    pub(super) raw: &'a RawEntryPage,
    tie_words: Option<&'a RawTieWords>,
    pub(super) stem: Option<Stem<'a>>,
    pub(super) shared: Option<Shared<'a>>,
    pub(super) rows_start: usize,
    pub(super) page: &'a [u8],
}

impl<'a> EntryPage<'a> {
    #[inline(always)]
    pub fn read(number: BlockNumber, page: &'a [u8]) -> Result<Self> {
        let header = Header::read(number, page)?;
        let entries =
            RawEntryPage::ref_from_prefix(&page[HEADER_LEN..]).ok().and_then(|(raw, mut rest)| {
                let (mut frame, mut tie_words) = (Frame::new(&raw.layouts)?, None);
                let (mut stem, mut shared) = (None, None);
                if raw.flags != 0 {
                    if raw.flags & HAS_TIE_WORDS != 0 {
                        let more;
                        (more, rest) = RawTieWords::ref_from_prefix(rest).ok()?;
                        (frame, tie_words) = (frame.with_tie_words(&more.layouts)?, Some(more));
                    }
                    if raw.flags & HAS_NUMBERED_GROUPS != 0 {
                        stem = Some(Stem::read(&mut rest)?);
                    }
                    if raw.flags & HAS_SHARED_BYTES != 0 {
                        shared = Some(Shared::read(&mut rest)?);
                    }
                    if raw.flags & HAS_FIXED_EXTRAS != 0 {
                        frame = frame.with_fixed_extras()?;
                    }
                }
                let rows_start = page.len() - rest.len();
                Some(Self { number, header, frame, raw, tie_words, stem, shared, rows_start, page })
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

    /// The bytes that grow with the number of entries. Rows that share much count for more than they take.
    pub fn entry_bytes(&self) -> usize {
        let stored = self.used_bytes() - self.rows_start - PADDING;
        stored.max(self.whole_extras_len(self.len(), self.hole().end) / MOST_EXPANSION)
    }

    /// At least what the tails and payloads of so many `rows` would take as records, with their shared bytes put back.
    pub(super) fn whole_extras_len(&self, rows: usize, strings_start: usize) -> usize {
        let Some(shared) = &self.shared else { return 0 };
        rows * shared.len()
            + match self.frame.fixed_extras {
                // These are so short that each length takes one byte.
                Some(own) => rows * own.into_iter().map(|len| 1 + usize::from(len)).sum::<usize>(),
                None => self.page.len() - PADDING - strings_start,
            }
    }

    /// How full the page is, in percent of whichever runs out first, bytes or rows.
    pub fn fill(&self, max_rows: u16) -> usize {
        let bytes = self.used_bytes().max(self.entry_bytes());
        (bytes * 100 / self.page.len()).max(self.len() * 100 / usize::from(max_rows))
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

    /// Drops rows from one `end` of a range until the row at that end passes a test, or none is left.
    #[inline(always)]
    pub fn skip_to_passing(&self, rows: &mut Range<usize>, test: Test, end: Side) {
        let failing = test.count_failing(self.row(rows.start), rows.len(), self.frame.stride, end);
        match end {
            Side::Low => rows.start += failing,
            Side::High => rows.end -= failing,
        }
    }

    /// How many of the first `rows` store the same for their group as the very first.
    #[inline(always)]
    pub fn count_in_first_group<'r>(&self, mut rows: impl Iterator<Item = &'r u16>) -> usize {
        let Some(&first) = rows.next() else { return 0 };
        let differs = self.frame.column(Field::Group).differs_from(self.row(first.into()));
        let (page, stride) = (self.row(0), self.frame.stride);
        1 + rows.take_while(|&&row| !differs.passes(page, usize::from(row) * stride)).count()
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
    pub fn group(&self, row: usize) -> Result<Group<'a>> {
        let field = self.field(row, Field::Group);
        match self.stem {
            Some(stem) => Ok(stem.group(field)),
            None => read_record(self.page, field as usize)
                .map(|[group]| Group::InRecord(group))
                .ok_or_else(|| self.number.corrupt(RUNS_OFF)),
        }
    }

    #[inline(always)]
    pub fn has_numbered_groups(&self) -> bool {
        self.stem.is_some()
    }

    /// The bytes that the page's records take.
    #[inline(always)]
    pub fn strings_len(&self) -> usize {
        self.page.len() - PADDING - self.hole().end
    }

    /// A test that just the rows of a group pass. `None` if the page has that group's record more than once.
    /// An append takes any bytes that read as the record, so its rows could then differ in their offset.
    pub fn test_for_group(&self, group: &[u8]) -> Option<Test> {
        if let Some(stem) = self.stem {
            let test = |number| self.frame.column(Field::Group).test(number, number);
            return Some(stem.number_of(group).and_then(test).unwrap_or(Test::NEVER));
        }
        let mut offsets = find_records(self.page, self.hole().end, group);
        let test = match (offsets.next(), offsets.next()) {
            (Some(only), None) => self.frame.column(Field::Group).test(only as u64, only as u64),
            (None, _) => None,
            (Some(_), Some(_)) => return None,
        };
        Some(test.unwrap_or(Test::NEVER))
    }

    /// Lends a row's group, its tails of x and y, and its payload.
    #[inline(always)]
    pub(super) fn with_strings<T>(
        &self,
        row: usize,
        read: impl FnOnce([&[u8]; 4]) -> T,
    ) -> Result<T> {
        let mut extras = match self.frame.fixed_extras {
            Some(lengths) => Some(self.frame.extras_in(self.row(row), lengths)),
            None => {
                let omitted = self.shared.as_ref().map_or([0; 3], |shared| shared.lengths);
                read_record_without(self.page, self.field(row, Field::Extra) as usize, omitted)
            }
        };
        let mut scratch;
        if let (Some(shared), Some(own)) = (&self.shared, extras) {
            scratch = Scratch::new();
            extras = shared.restore(own, &mut scratch);
        }
        let [x_tail, y_tail, payload] = extras.ok_or_else(|| self.number.corrupt(RUNS_OFF))?;
        Ok(read([&self.group(row)?, x_tail, y_tail, payload]))
    }

    /// Lends the parts of a row, which the page may not hold in one piece.
    #[inline(always)]
    pub fn with_parts<T>(&self, row: usize, read: impl FnOnce(Parts<'_>) -> T) -> Result<T> {
        self.with_strings(row, |[group, x_tail, y_tail, payload]| {
            read(Parts {
                group,
                x: Value { word: self.field(row, Field::X), tail: x_tail },
                y: Value { word: self.field(row, Field::Y), tail: y_tail },
                y_is_null: self.header.region == Region::Nulls,
                tie_words: self.rank_prefix(row).tie_words(),
                tid: self.tid(row),
                payload,
            })
        })
    }

    pub fn contains(&self, entry: &Entry) -> bool {
        (0..self.len()).any(|row| self.tid(row) == entry.tid())
    }
}

const RUNS_OFF: &str = "an entry runs off the page";

pub(crate) const OUT_OF_RANGE: &str = "an entry lies outside the page's key range";

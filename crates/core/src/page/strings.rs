//! Records of byte strings, which grow down from the end of a page.
//!
//! A record is the lengths of its strings, one or two bytes each, then the strings. Offset 0
//! stands for a record whose strings are all empty. Where a page [shares](super::shared) bytes among its rows,
//! a record has the lengths of the whole strings, and only the row's own bytes.

use zerocopy::little_endian::{U16, U32, U64};
use zerocopy::{FromBytes, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::data::{BlockNumber, Key, Result, Tid, Value, copy_bytes};

const LONG: u8 = 0x80;

/// The bytes that a record takes.
#[inline]
pub(super) fn record_len(strings: &[&[u8]]) -> usize {
    record_len_without(strings, &[0; 4])
}

/// Like [`record_len`], for strings that have each had so many bytes `omitted`.
#[inline(always)]
pub(super) fn record_len_without(strings: &[&[u8]], omitted: &[usize]) -> usize {
    let lengths = || strings.iter().zip(omitted).map(|(own, more)| (own.len(), own.len() + more));
    if lengths().all(|(_, whole)| whole == 0) {
        return 0;
    }
    lengths().map(|(own, whole)| own + 1 + usize::from(whole >= LONG.into())).sum()
}

/// Writes a record at the start of `out`.
pub(super) fn write_record(strings: &[&[u8]], omitted: &[usize], out: &mut [u8]) {
    let mut at = 0;
    for (string, more) in strings.iter().zip(omitted) {
        let [high, low] = ((string.len() + more) as u16).to_be_bytes();
        if string.len() + more >= LONG.into() {
            out[at] = high | LONG;
            at += 1;
        }
        out[at] = low;
        at += 1;
    }
    for string in strings {
        copy_bytes(&mut out[at..], string);
        at += string.len();
    }
}

/// Writes a record just below `strings_start`, lowers `strings_start`, and returns the record's offset.
#[inline]
pub(super) fn push_record(strings: &[&[u8]], page: &mut [u8], strings_start: &mut usize) -> u16 {
    push_record_without(strings, &[0; 4], page, strings_start)
}

#[inline]
pub(super) fn push_record_without(
    strings: &[&[u8]],
    omitted: &[usize],
    page: &mut [u8],
    strings_start: &mut usize,
) -> u16 {
    let len = record_len_without(strings, omitted);
    if len == 0 {
        return 0;
    }
    *strings_start -= len;
    write_record(strings, omitted, &mut page[*strings_start..]);
    *strings_start as u16
}

#[inline(always)]
pub(super) fn read_record<const N: usize>(page: &[u8], offset: usize) -> Option<[&[u8]; N]> {
    read_record_without(page, offset, [0; N])
}

#[inline(always)]
pub(super) fn read_record_without<const N: usize>(
    page: &[u8],
    offset: usize,
    omitted: [u8; N],
) -> Option<[&[u8]; N]> {
    let mut strings: [&[u8]; N] = [&[]; N];
    if offset == 0 {
        return Some(strings);
    }
    let mut rest = page.get(offset..)?;
    let mut lengths = [0_usize; N];
    for length in &mut lengths {
        let first = *rest.split_off_first()?;
        *length = match first & LONG {
            0 => first.into(),
            _ => u16::from_be_bytes([first & !LONG, *rest.split_off_first()?]).into(),
        };
    }
    for (at, string) in strings.iter_mut().enumerate() {
        (*string, rest) = rest.split_at_checked(lengths[at].checked_sub(omitted[at].into())?)?;
    }
    Some(strings)
}

/// Every offset from `start` on that reads as a record of one string, which must not be empty.
#[inline]
pub(super) fn find_records(
    page: &[u8],
    start: usize,
    string: &[u8],
) -> impl Iterator<Item = usize> {
    let length_bytes = record_len(&[string]) - string.len();
    // The strings of one page most often differ in their last bytes, apart from the zeros that end them.
    let telling = string.iter().rposition(|&byte| byte != 0).unwrap_or(0);
    let places = memchr::memchr_iter(string[telling], &page[start..]);
    places
        .filter_map(move |at| Some(start + at.checked_sub(length_bytes + telling)?))
        .filter(move |&offset| read_record(page, offset) == Some([string]))
}

/// The fixed part of a stored key. A limit has the same form, with the tail of y for its group.
#[derive(Clone, Copy, Default, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub(super) struct RawKey {
    x: U64,
    block: U32,
    offset: U16,
    strings: U16,
}

impl RawKey {
    /// The bytes that a key takes at the end of the page.
    pub fn strings_len(key: Key<'_>) -> usize {
        record_len(&[key.group, key.x.tail])
    }

    pub fn strings_at(&self) -> Option<usize> {
        Some(self.strings.get().into()).filter(|&at| at != 0)
    }

    pub fn write(key: Key<'_>, page: &mut [u8], strings_start: &mut usize) -> Self {
        Self {
            x: key.x.word.into(),
            block: key.tid.block().into(),
            offset: key.tid.offset().into(),
            strings: push_record(&[key.group, key.x.tail], page, strings_start).into(),
        }
    }

    /// Whether this key is not above `key`.
    #[inline(always)]
    pub fn precedes(&self, key: &Key<'_>, block: BlockNumber, page: &[u8]) -> Result<bool> {
        if self.strings.get() == 0 && key.group.is_empty() && self.x.get() != key.x.word {
            return Ok(self.x.get() < key.x.word);
        }
        Ok(self.read(block, page)? <= *key)
    }

    #[inline(always)]
    pub fn read<'a>(&self, block: BlockNumber, page: &'a [u8]) -> Result<Key<'a>> {
        let [group, tail] = read_record(page, self.strings.get().into())
            .ok_or_else(|| block.corrupt("a key runs off the page"))?;
        let tid = Tid::new(self.block.get(), self.offset.get());
        Ok(Key { group, x: Value { word: self.x.get(), tail }, tid })
    }
}

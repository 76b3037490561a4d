//! Many ranges in little memory, for `= ANY` with a long array.

use std::ops::Range;

use crate::data::entry::Value;
use crate::data::error::{Error, Result};
use crate::data::memory;

/// A group column that is a word, and the byte that makes it its own successor.
const WORD_COLUMN_END: usize = 10;

/// In the first two bytes of a stored value, beside the length of its tail.
const HAS_WORD: u16 = 1 << 15;
/// The range ends at the next word, or else at its own tail with one more byte, which follows.
const IS_POINT: u16 = 1 << 14;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Packed {
    /// Each range is one word.
    Words(Vec<u64>),
    /// Each range is one group column, stored as its end.
    WordColumns(Vec<[u8; WORD_COLUMN_END]>),
    /// Each range is at an offset in `bytes`: its start, and then its end unless it is a point.
    Records { offsets: Vec<u32>, bytes: Vec<u8> },
}

impl Default for Packed {
    fn default() -> Self {
        Self::Words(Vec::new())
    }
}

fn is_point(Range { start, end }: &Range<Value<'_>>) -> bool {
    match end.tail.split_last() {
        None => start.tail.is_empty() && start.word.checked_add(1) == Some(end.word),
        Some((_, rest)) => !rest.is_empty() && (start.word, start.tail) == (end.word, rest),
    }
}

/// Appends a record, and returns its offset.
fn write_record(bytes: &mut Vec<u8>, range: &Range<Value<'_>>) -> Result<u32> {
    let (size, max) = (range.start.tail.len().max(range.end.tail.len()), usize::from(IS_POINT) - 1);
    if size > max {
        return Err(Error::TooLarge { what: "search key", size, max });
    }
    let offset = u32::try_from(bytes.len()).map_err(|_| Error::OutOfMemory)?;
    memory::reserve(bytes, 2 * (size_of::<u16>() + size_of::<u64>() + size))?;
    let mut write = |value: Value<'_>, flags: u16| {
        let flags = if value.word == 0 { flags } else { flags | HAS_WORD };
        bytes.extend((value.tail.len() as u16 | flags).to_ne_bytes());
        bytes.extend(value.word.to_ne_bytes().into_iter().filter(|_| value.word != 0));
        bytes.extend(value.tail);
    };
    if is_point(range) {
        write(range.start, IS_POINT);
        bytes.extend(range.end.tail.last());
    } else {
        write(range.start, 0);
        write(range.end, 0);
    }
    Ok(offset)
}

/// The flags, the word and the length of the tail, and the bytes from the tail on.
#[inline(always)]
fn read_value(bytes: &[u8]) -> (u16, u64, usize, &[u8]) {
    let (&head, rest) = bytes.split_first_chunk().expect("a record is whole");
    let head = u16::from_ne_bytes(head);
    let (&word, rest) =
        rest.split_first_chunk().filter(|_| head & HAS_WORD != 0).unwrap_or((&[0; 8], rest));
    (head, u64::from_ne_bytes(word), usize::from(head % IS_POINT), rest)
}

#[inline(always)]
fn read_record(bytes: &[u8], offset: u32) -> Range<Value<'_>> {
    let (flags, word, len, rest) = read_value(&bytes[offset as usize..]);
    let end = match (flags & IS_POINT, len) {
        (0, _) => {
            let (_, word, len, rest) = read_value(&rest[len..]);
            Value { word, tail: &rest[..len] }
        }
        (_, 0) => Value::word(word + 1),
        _ => Value { word, tail: &rest[..=len] },
    };
    Value { word, tail: &rest[..len] }..end
}

/// Growing by steps would hold the old memory beside the new.
fn push<T>(items: &mut Vec<T>, item: T, expected: usize) -> Result<()> {
    memory::reserve(items, expected.saturating_sub(items.len()).max(1)).map(|()| items.push(item))
}

fn sort<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K, check_for_interrupts: &impl Fn()) {
    items.sort_unstable_by(|a, b| {
        check_for_interrupts();
        key(a).cmp(&key(b))
    });
}

impl Packed {
    fn len(&self) -> usize {
        match self {
            Self::Words(words) => words.len(),
            Self::WordColumns(ends) => ends.len(),
            Self::Records { offsets, .. } => offsets.len(),
        }
    }

    #[inline(always)]
    pub fn get(&self, at: usize) -> Range<Value<'_>> {
        match self {
            Self::Words(words) => Value::word(words[at])..Value::word(words[at] + 1),
            Self::WordColumns(ends) => {
                let column = |len| Value { word: 0, tail: &ends[at][..len] };
                column(WORD_COLUMN_END - 1)..column(WORD_COLUMN_END)
            }
            Self::Records { offsets, bytes } => read_record(bytes, offsets[at]),
        }
    }

    /// The first range chooses the form, and one that does not fit it turns all into records.
    pub fn push(&mut self, range: Range<Value<'_>>, expected: usize) -> Result<()> {
        let is_word = is_point(&range) && range.end.tail.is_empty();
        let column = <[u8; WORD_COLUMN_END]>::try_from(range.end.tail).ok();
        match (&mut *self, column.filter(|_| is_point(&range) && range.end.word == 0)) {
            (Self::Words(words), _) if is_word => return push(words, range.start.word, expected),
            (Self::WordColumns(ends), Some(end)) => return push(ends, end, expected),
            (Self::Records { offsets, bytes }, _) => {
                return push(offsets, write_record(bytes, &range)?, expected);
            }
            (Self::Words(words), Some(_)) if words.is_empty() => {
                *self = Self::WordColumns(Vec::new())
            }
            _ => {
                let mut records = Self::Records { offsets: Vec::new(), bytes: Vec::new() };
                (0..self.len()).try_for_each(|at| records.push(self.get(at), expected))?;
                *self = records;
            }
        }
        self.push(range, expected)
    }

    /// Must come between the last push and the first search.
    pub fn sort_and_merge(&mut self, check_for_interrupts: impl Fn()) -> Result<()> {
        match self {
            Self::Words(words) => {
                sort(words, |&word| word, &check_for_interrupts);
                words.dedup();
            }
            Self::WordColumns(ends) => {
                sort(ends, |&end| end, &check_for_interrupts);
                ends.dedup();
            }
            Self::Records { offsets, bytes } => {
                sort(offsets, |&offset| read_record(bytes, offset).start, &check_for_interrupts);
                let mut kept = 0;
                for at in 1..offsets.len() {
                    check_for_interrupts();
                    let [last, next] = [kept, at].map(|at| read_record(bytes, offsets[at]));
                    if last.end <= next.start {
                        kept += 1;
                        offsets[kept] = offsets[at];
                    } else if last.end < next.end {
                        let [start, end] = [last.start, next.end].map(Value::to_owned);
                        offsets[kept] = write_record(bytes, &(start.get()..end.get()))?;
                    }
                }
                offsets.truncate(kept + 1);
            }
        }
        Ok(())
    }

    pub fn partition_point(&self, is_before: impl Fn(Range<Value<'_>>) -> bool) -> usize {
        let mut rest = 0..self.len();
        while !rest.is_empty() {
            let middle = rest.start.midpoint(rest.end);
            if is_before(self.get(middle)) { rest.start = middle + 1 } else { rest.end = middle }
        }
        rest.start
    }

    /// The first range in `hull` whose end is not `passed`. The hull's own end is not, and is that
    /// of a range or lies inside one.
    #[inline(never)]
    pub fn seek_within<'a>(
        &'a self,
        hull: Range<Value<'a>>,
        passed: &impl Fn(Value<'_>) -> bool,
    ) -> Range<Value<'a>> {
        let found =
            self.get(self.partition_point(|range| range.end <= hull.start || passed(range.end)));
        found.start.max(hull.start)..found.end.min(hull.end)
    }
}

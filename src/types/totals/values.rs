//! One column of the rows that are being added up.

use pgrx::pg_sys;
use threesided_core::{Entry, Lent, OwnedValue, Result, Value, group};

use super::sum::Sum;
use crate::types::codec::{Codec, encode_interval};
use crate::types::layout::Layout;
use crate::types::payload::{self, Stored};
use crate::types::{numeric, varlena};

/// Where a row has its value.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cell {
    Null,
    /// The word of the key is all of it.
    Word,
    /// It is in the payload, as an INCLUDE column or as a copy of a key.
    Stored,
}

#[derive(Default)]
pub(super) struct Values {
    /// How many of the rows that have been added are not NULL, and their sums.
    pub count: u64,
    pub sums: Vec<Sum>,
    /// The codec of an INCLUDE column whose words an extreme needs.
    pub encoding: Option<Codec>,
    /// These two have an item for each of the rows at hand.
    pub cells: Vec<Cell>,
    pub words: Vec<u64>,
    /// The sums with those rows, which count only if every column can take them.
    trial: Vec<Sum>,
}

impl Values {
    pub fn reset(&mut self) {
        self.count = 0;
        self.sums.iter_mut().for_each(Sum::reset);
    }

    /// Whether a sum would have to take a key's value from a copy of it.
    pub fn may_add_copies(&self) -> bool {
        self.sums.iter().any(|sum| sum.may_need_copies(&self.words))
    }

    /// Starts on some rows. An INCLUDE column is NULL until a payload says otherwise.
    pub fn read_keys(&mut self, layout: &Layout, column: usize, rows: &Lent<'_>) -> Result<()> {
        let (count, x) = (rows.count(), layout.x_position());
        self.trial.clone_from(&self.sums);
        self.cells.clear();
        self.words.clear();
        if column >= layout.keys.len() || column == x + 1 && !rows.have_y() {
            self.cells.resize(count, Cell::Null);
            self.words.resize(count, 0);
            return Ok(());
        }
        self.cells.resize(count, Cell::Word);
        if column == x + 1 {
            rows.y_words(&mut self.words);
            return Ok(());
        }
        if column == x {
            rows.x_words(&mut self.words);
            if !self.words.contains(&Value::NULL.word) {
                return Ok(());
            }
            self.words.clear();
        }
        for (row, cell) in self.cells.iter_mut().enumerate() {
            let value = key_value(layout, column, &rows.entry(row)?);
            *cell = if value.is_some() { Cell::Word } else { Cell::Null };
            self.words.push(value.map_or(0, |it| it.word));
        }
        Ok(())
    }

    /// `None` if the value must be left to the executor.
    #[inline(always)]
    pub fn add_stored(&mut self, row: usize, stored: Stored<'_>) -> Option<()> {
        if let Some(codec) = self.encoding {
            self.words[row] = encode(codec, stored)?.word;
        }
        self.trial.iter_mut().try_for_each(|sum| sum.add_stored(stored))
    }

    /// Returns false if a value must be left to the executor.
    pub fn add_words(&mut self) -> bool {
        if self.trial.is_empty() {
            return true;
        }
        let others;
        let words = match self.count_of(Cell::Word) {
            0 => return true,
            count if count == self.cells.len() => &self.words,
            _ => {
                let whole = self.words.iter().zip(&self.cells).filter(|it| *it.1 == Cell::Word);
                others = whole.map(|(&word, _)| word).collect::<Vec<_>>();
                &others
            }
        };
        self.trial.iter_mut().all(|sum| sum.add_words(words).is_some())
    }

    pub fn commit(&mut self) {
        std::mem::swap(&mut self.sums, &mut self.trial);
        self.count += (self.cells.len() - self.count_of(Cell::Null)) as u64;
    }

    pub fn count_of(&self, kind: Cell) -> usize {
        // A page has too few rows to overflow this, and narrow lanes make the loop quick.
        self.cells.iter().map(|&cell| u16::from(cell == kind)).sum::<u16>().into()
    }
}

/// A column of an entry, in the form that sorts as its type does. `None` is NULL.
pub(super) fn value_of(
    layout: &Layout,
    column: usize,
    codec: Codec,
    entry: &Entry,
) -> Option<OwnedValue> {
    if column < layout.keys.len() {
        return key_value(layout, column, entry);
    }
    let mut rest = entry.parts().payload;
    loop {
        let at = payload::next_column(rest)?;
        let stored = payload::pop(&mut rest, *layout.storage.get(at)?)?;
        if at == column {
            return encode(codec, stored);
        }
    }
}

fn key_value(layout: &Layout, column: usize, entry: &Entry) -> Option<OwnedValue> {
    let (mut parts, list) = (entry.parts(), layout.rank_list);
    match column.checked_sub(layout.x_position()) {
        None => match std::iter::from_fn(|| group::pop(&mut parts.group)).nth(column)? {
            group::Column::Null => None,
            group::Column::Word(word) => Some(Value::word(word).to_owned()),
            group::Column::Bytes(bytes) => {
                layout.keys[column].value_in_group(&bytes).map(Value::to_owned)
            }
        },
        Some(0) => (parts.x != Value::NULL).then(|| parts.x.to_owned()),
        Some(1) => (!parts.y_is_null)
            .then(|| Value { tail: &list.own_tail(parts.y.tail), ..parts.y }.to_owned()),
        Some(from_x) => list.decode(parts.tie_words, parts.y.tail).nth(from_x - 2)?,
    }
}

/// The codec must be [mostly a word](Codec::is_mostly_word). `None` if the value is very long, or damaged.
#[inline]
fn encode(codec: Codec, stored: Stored<'_>) -> Option<OwnedValue> {
    let mut tail = Vec::new();
    let word = match (stored, codec) {
        (Stored::Bits(bits), _) => codec.word_of_bits(bits.into()),
        (Stored::Bytes(bytes), Codec::Interval) => encode_interval(interval(bytes)?, &mut tail),
        (Stored::Bytes(bytes), _) => numeric::encode(short_content(bytes)?, &mut tail),
    };
    Some(OwnedValue { word, tail })
}

#[inline(always)]
pub(super) fn short_content(stored: &[u8]) -> Option<&[u8]> {
    stored.get(1..).filter(|_| varlena::is_short(stored))
}

pub(super) fn interval(mut stored: &[u8]) -> Option<pg_sys::Interval> {
    let time = i64::from_ne_bytes(stored.split_off(..size_of::<i64>())?.try_into().ok()?);
    let (&[day, month], _) = stored.as_chunks() else { return None };
    Some(pg_sys::Interval { time, day: i32::from_ne_bytes(day), month: i32::from_ne_bytes(month) })
}

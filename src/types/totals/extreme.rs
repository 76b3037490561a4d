//! The entry that comes first in an order.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use threesided_core::{Entry, Lent, Result};

use super::values::{Cell, Values, value_of};
use crate::types::layout::Layout;
use crate::types::{Codec, numeric};

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct OrderKey {
    pub column: usize,
    pub codec: Codec,
    pub is_descending: bool,
    pub has_nulls_first: bool,
}

/// What a row's word of the first key says of its place. The least comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    EarlyNull,
    /// The word, inverted if the key descends.
    Word(u64),
    LateNull,
}

pub(super) struct Extreme {
    keys: Vec<OrderKey>,
    first: Option<(Place, Entry)>,
}

impl Extreme {
    pub fn new(keys: Vec<OrderKey>) -> Self {
        Self { keys, first: None }
    }

    pub fn first_column(&self) -> usize {
        self.keys[0].column
    }

    pub fn reset(&mut self) {
        self.first = None;
    }

    pub fn take(&mut self) -> Option<Entry> {
        self.first.take().map(|(_, entry)| entry)
    }

    /// `values` are those of the first key.
    pub fn add(&mut self, layout: &Layout, rows: &Lent<'_>, values: &Values) -> Result<()> {
        let key = self.keys[0];
        let inverted = if key.is_descending { u64::MAX } else { 0 };
        let null = if key.has_nulls_first { Place::EarlyNull } else { Place::LateNull };
        let places = values.words.iter().zip(&values.cells).map(|(word, &cell)| match cell {
            Cell::Null => null,
            _ => Place::Word(word ^ inverted),
        });
        let best = match values.count_of(Cell::Null) {
            0 => Place::Word(values.words.iter().fold(u64::MAX, |min, it| min.min(it ^ inverted))),
            _ => places.clone().min().unwrap_or(null),
        };
        let decides = self.keys.len() == 1
            && !matches!(best, Place::Word(word) if may_have_tail(key.codec, word ^ inverted));
        match self.first.as_ref().map(|(place, _)| best.cmp(place)) {
            Some(Ordering::Greater) => return Ok(()),
            Some(Ordering::Equal) if decides => return Ok(()),
            Some(Ordering::Equal) => {}
            Some(Ordering::Less) | None => self.first = None,
        }
        let tied = places.enumerate().filter(|&(_, place)| place == best);
        for (row, _) in tied.take(if decides { 1 } else { usize::MAX }) {
            let entry = rows.entry(row)?;
            if self.first.as_ref().is_none_or(|(_, first)| self.precedes(layout, &entry, first)) {
                self.first = Some((best, entry));
            }
        }
        Ok(())
    }

    fn precedes(&self, layout: &Layout, a: &Entry, b: &Entry) -> bool {
        let by_key = |key: &OrderKey| match [a, b]
            .map(|entry| value_of(layout, key.column, key.codec, entry))
        {
            [Some(a), Some(b)] if key.is_descending => b.cmp(&a),
            [Some(a), Some(b)] => a.cmp(&b),
            [a, b] if key.has_nulls_first => a.is_some().cmp(&b.is_some()),
            [a, b] => b.is_some().cmp(&a.is_some()),
        };
        self.keys.iter().map(by_key).find(|order| order.is_ne()) == Some(Ordering::Less)
    }
}

fn may_have_tail(codec: Codec, word: u64) -> bool {
    match codec {
        Codec::Numeric => numeric::may_have_tail(word),
        Codec::Interval => word == 0 || word == u64::MAX,
        _ => codec.has_tails(),
    }
}

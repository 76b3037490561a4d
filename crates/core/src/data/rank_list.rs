//! Ranks of several columns.
//!
//! y leads, and is stored as ever. The next two columns are an entry's *tie words*, which pages pack
//! and catalogs bound as they do y. A column that a word cannot settle *overflows*: it, and all after
//! it, go to the tail of y, and the tie words after its own are 0. That is the case for NULL, for a
//! value with a tail, for the two extreme words, which NULL shares, and for any fourth column.
//!
//! The tail is then y's own tail or the number of the first column that overflows, and the columns.

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::entry::{OwnedValue, Side, Value};
use super::query::Nulls;

pub type TieWords = [u64; 2];

/// The tags of a column in a tail, in their order. y has the first if it has no tail of its own.
const NULL_FIRST: u8 = 1;
const VALUE: u8 = 2;
const NULL_LAST: u8 = 3;

/// In a value's tail, a zero is followed by one of these.
const END: u8 = 0;
const ESCAPED_ZERO: u8 = 1;

/// The columns that follow y in a rank, and how each is ordered when y ascends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RankList {
    len: u8,
    /// A bit for each column.
    descending: u32,
    nulls_first: u32,
}

impl FromIterator<(Side, Nulls)> for RankList {
    /// Takes the end that each column starts from, and where its NULLs go.
    fn from_iter<I: IntoIterator<Item = (Side, Nulls)>>(columns: I) -> Self {
        columns.into_iter().fold(Self::default(), |list, (side, nulls)| Self {
            len: list.len + 1,
            descending: list.descending | u32::from(side == Side::High) << list.len,
            nulls_first: list.nulls_first | u32::from(nulls == Nulls::First) << list.len,
        })
    }
}

fn push_escaped(out: &mut Vec<u8>, bytes: &[u8]) {
    for &byte in bytes {
        out.push(byte);
        out.extend((byte == 0).then_some(ESCAPED_ZERO));
    }
    out.extend([0, END]);
}

/// Takes bytes that [`push_escaped`] wrote, and that were then XORed with `mask`.
fn pop_escaped(bytes: &mut &[u8], mask: u8) -> Option<Vec<u8>> {
    let mut out = Vec::new();
    loop {
        let byte = *bytes.split_off_first()? ^ mask;
        if byte == 0 && *bytes.split_off_first()? ^ mask == END {
            return Some(out);
        }
        out.push(byte);
    }
}

#[inline(always)]
fn settles(word: u64) -> bool {
    word.wrapping_add(1) > 1
}

impl RankList {
    pub const MAX_LEN: usize = u32::BITS as usize;

    #[inline(always)]
    pub fn len(self) -> usize {
        self.len.into()
    }

    /// Whether y is the whole rank.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.len == 0
    }

    #[inline(always)]
    pub fn order_of(self, column: usize) -> (Side, Nulls) {
        let has = |bits: u32| bits >> column & 1 != 0;
        (
            if has(self.descending) { Side::High } else { Side::Low },
            if has(self.nulls_first) { Nulls::First } else { Nulls::Last },
        )
    }

    /// The tie word of a value, if that is all there is to store.
    #[inline(always)]
    pub fn settling_word(self, column: usize, value: Value<'_>) -> Option<u64> {
        (column < 2 && value.tail.is_empty() && settles(value.word))
            .then(|| self.orient(column, value.word))
    }

    /// A value's word as a tie word, or the other way round.
    #[inline(always)]
    pub fn orient(self, column: usize, word: u64) -> u64 {
        self.order_of(column).0.view(word).word(Side::Low)
    }

    /// Returns the tie words of a row, and appends its whole tail of y. `value` gives each column.
    #[inline]
    pub fn encode<'a>(
        self,
        y_tail: &[u8],
        value: impl Fn(usize) -> Option<Value<'a>>,
        tail: &mut Vec<u8>,
    ) -> TieWords {
        let (mut words, mut overflows) = (TieWords::default(), !y_tail.is_empty());
        if overflows {
            tail.push(VALUE);
            push_escaped(tail, y_tail);
        }
        for column in 0..self.len() {
            let value = value(column);
            if !overflows && let Some(word) = value.and_then(|it| self.settling_word(column, it)) {
                words[column] = word;
                continue;
            }
            let (side, nulls) = self.order_of(column);
            let (tag, null_word) =
                if nulls == Nulls::First { (NULL_FIRST, 0) } else { (NULL_LAST, u64::MAX) };
            let word = value.map_or(null_word, |it| self.orient(column, it.word));
            let has_tie_word = !overflows && column < words.len();
            if has_tie_word {
                words[column] = word;
            }
            if !std::mem::replace(&mut overflows, true) {
                // Rows with equal words overflow at the same column, so its number orders nothing.
                tail.extend([NULL_FIRST, column as u8]);
            }
            let Some(value) = value else {
                tail.push(tag);
                continue;
            };
            tail.push(VALUE);
            if !has_tie_word {
                tail.extend(word.to_be_bytes());
            }
            let start = tail.len();
            push_escaped(tail, value.tail);
            if side == Side::High {
                tail[start..].iter_mut().for_each(|byte| *byte = !*byte);
            }
        }
        words
    }

    /// Among the rows whose y has a tail, those whose own is at least `own` store a tail that is at least this.
    pub(crate) fn least_stored_tail(self, own: &[u8]) -> Cow<'_, [u8]> {
        if self.is_empty() {
            return own.into();
        }
        let mut tail = vec![VALUE];
        push_escaped(&mut tail, own);
        tail.into()
    }

    /// The tail of y as conditions see it, given the tail that is stored.
    #[inline]
    pub fn own_tail<'a>(self, tail: &'a [u8]) -> Cow<'a, [u8]> {
        match tail {
            _ if self.is_empty() => tail.into(),
            [VALUE, rest @ ..] => pop_escaped(&mut &*rest, 0).unwrap_or_default().into(),
            _ => tail[..0].into(),
        }
    }

    /// The columns of a row, with `None` for NULL. It ends early if the row is damaged.
    pub fn decode(
        self,
        words: TieWords,
        mut tail: &[u8],
    ) -> impl Iterator<Item = Option<OwnedValue>> {
        // The first column that is in the tail, and whether it has a tie word too.
        let (first, has_word) = match tail.split_off_first() {
            None => (words.len(), false),
            Some(&VALUE) => (pop_escaped(&mut tail, 0).map_or(usize::MAX, |_| 0), false),
            Some(_) => (tail.split_off_first().map_or(usize::MAX, |&column| column.into()), true),
        };
        (0..self.len()).map_while(move |column| {
            if column < first {
                return Some(Some(
                    Value::word(self.orient(column, *words.get(column)?)).to_owned(),
                ));
            }
            if *tail.split_off_first()? != VALUE {
                return Some(None);
            }
            let word = match words.get(column).filter(|_| column == first && has_word) {
                Some(&word) => word,
                None => u64::from_be_bytes(*tail.split_off(..size_of::<u64>())?.first_chunk()?),
            };
            let mask = if self.order_of(column).0 == Side::High { u8::MAX } else { 0 };
            Some(Some(OwnedValue {
                word: self.orient(column, word),
                tail: pop_escaped(&mut tail, mask)?,
            }))
        })
    }
}

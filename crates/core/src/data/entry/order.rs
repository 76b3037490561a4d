//! The two orders of entries: by key, which places them, and by rank, which prioritises them.

use std::cmp::Ordering;

use super::{Entry, Parts, Tid};
use crate::data::bounds::RankPrefix;
use crate::data::rank_list::TieWords;

/// An end of y.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Low,
    High,
}

impl Side {
    pub(crate) fn alone(self) -> &'static [Self] {
        if self == Self::Low { &[Self::Low] } else { &[Self::High] }
    }

    pub const BOTH: [Self; 2] = [Self::Low, Self::High];

    pub fn opposite(self) -> Self {
        match self {
            Self::Low => Self::High,
            Self::High => Self::Low,
        }
    }

    /// Turns an ascending comparison into one where `Less` means better.
    #[inline(always)]
    pub fn orient(self, ascending: Ordering) -> Ordering {
        match self {
            Self::Low => ascending,
            Self::High => ascending.reverse(),
        }
    }

    #[inline(always)]
    pub(crate) fn view(self, word: u64) -> SidedWord {
        SidedWord(match self {
            Self::Low => word,
            Self::High => !word,
        })
    }

    #[inline(always)]
    pub(crate) fn better(self, a: Rank<'_>, b: Rank<'_>) -> bool {
        self.orient(a.cmp(&b)).is_lt()
    }
}

/// A word as seen from one [`Side`]. The lesser is the better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct SidedWord(u64);

impl SidedWord {
    pub const BEST: Self = Self(0);
    pub const WORST: Self = Self(u64::MAX);

    /// The word that [`Side::view`] was given.
    #[inline(always)]
    pub fn word(self, side: Side) -> u64 {
        side.view(self.0).0
    }

    /// The same word, seen from the other side.
    #[inline(always)]
    pub fn mirrored(self) -> Self {
        Self(!self.0)
    }

    #[inline(always)]
    pub fn better_by(self, steps: u64) -> Option<Self> {
        self.0.checked_sub(steps).map(Self)
    }

    #[inline(always)]
    pub fn worse_by(self, steps: u64) -> Option<Self> {
        self.0.checked_add(steps).map(Self)
    }

    #[inline(always)]
    pub fn steps_behind(self, better: Self) -> u64 {
        self.0 - better.0
    }
}

/// Most strings are empty, and on some processors `memcmp` and `memcpy` take a slow path for the
/// dangling pointer of an empty slice.
#[inline(always)]
pub(crate) fn compare_bytes(a: &[u8], b: &[u8]) -> Ordering {
    if a.is_empty() || b.is_empty() { a.len().cmp(&b.len()) } else { compare_short_bytes(a, b) }
}

/// Most of the others are a word or two, for which a call to `memcmp` costs more than the work.
#[inline]
fn compare_short_bytes(mut a: &[u8], mut b: &[u8]) -> Ordering {
    while let (Some((left, after_left)), Some((right, after_right))) =
        (a.split_first_chunk(), b.split_first_chunk())
    {
        if left != right {
            return u64::from_be_bytes(*left).cmp(&u64::from_be_bytes(*right));
        }
        (a, b) = (after_left, after_right);
    }
    a.iter().cmp(b)
}

/// Copies to the start of `out`. A call to `memcpy` would cost more than a word or two. See [`compare_bytes`].
#[inline(always)]
pub(crate) fn copy_bytes(out: &mut [u8], bytes: &[u8]) {
    let len = bytes.len();
    match len {
        0 => {}
        1..4 => [0, len / 2, len - 1].into_iter().for_each(|at| out[at] = bytes[at]),
        8..=16 => {
            out[..8].copy_from_slice(&bytes[..8]);
            out[len - 8..len].copy_from_slice(&bytes[len - 8..]);
        }
        _ => out[..len].copy_from_slice(bytes),
    }
}

macro_rules! order_by {
    ($type:ty, |$a:ident, $b:ident| $compare:expr) => {
        impl Ord for $type {
            #[inline(always)]
            fn cmp(&self, other: &Self) -> std::cmp::Ordering {
                let ($a, $b) = (self, other);
                $compare
            }
        }

        impl PartialOrd for $type {
            #[inline(always)]
            fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
                Some(self.cmp(other))
            }
        }

        impl PartialEq for $type {
            #[inline(always)]
            fn eq(&self, other: &Self) -> bool {
                self.cmp(other).is_eq()
            }
        }

        impl Eq for $type {}
    };
}
pub(crate) use order_by;

/// An x or a y: an order-preserving word, and a tail that settles ties between equal words.
///
/// A value without a tail is the only value of its type with that word, and no tail starts with
/// the byte 0xFF.
#[derive(Clone, Copy, Debug, Default)]
pub struct Value<'a> {
    pub word: u64,
    pub tail: &'a [u8],
}

order_by!(Value<'_>, |a, b| a.word.cmp(&b.word).then_with(|| compare_bytes(a.tail, b.tail)));

/// Sorts after every real tail, and after every group.
pub(crate) const BEYOND: &[u8] = &[0xFF];

impl Value<'_> {
    /// A NULL x, which sorts last. A NULL y has a [`crate::Region`] instead.
    pub const NULL: Value<'static> = Value { word: u64::MAX, tail: BEYOND };

    /// The [successor](OwnedValue::successor) of [`Self::NULL`].
    pub(crate) const AFTER_NULL: Value<'static> = Value { word: u64::MAX, tail: &[BEYOND[0], 0] };

    pub const fn word(word: u64) -> Value<'static> {
        Value { word, tail: &[] }
    }

    /// Whether, as a bound, it can have values with its word on both sides.
    #[inline(always)]
    pub(crate) fn divides_word(self) -> bool {
        self.tail.first().is_some_and(|&first| first != BEYOND[0])
    }

    pub fn to_owned(self) -> OwnedValue {
        OwnedValue {
            word: self.word,
            tail: if self.tail.is_empty() { Vec::new() } else { self.tail.to_vec() },
        }
    }
}

#[derive(Debug, Default)]
pub struct OwnedValue {
    pub word: u64,
    pub tail: Vec<u8>,
}

order_by!(OwnedValue, |a, b| a.get().cmp(&b.get()));

impl Clone for OwnedValue {
    fn clone(&self) -> Self {
        self.get().to_owned()
    }
}

impl OwnedValue {
    #[inline(always)]
    pub fn get(&self) -> Value<'_> {
        Value { word: self.word, tail: &self.tail }
    }

    /// A bound above this value and not above any greater one.
    pub fn successor(mut self) -> Self {
        if self.tail.is_empty() && self.word < u64::MAX {
            self.word += 1;
        } else {
            self.tail.push(0);
        }
        self
    }
}

/// A position in bucket order.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Key<'a> {
    pub group: &'a [u8],
    pub x: Value<'a>,
    pub tid: Tid,
}

order_by!(Key<'_>, |a, b| {
    compare_bytes(a.group, b.group).then_with(|| a.x.cmp(&b.x)).then(a.tid.cmp(&b.tid))
});

impl Key<'_> {
    pub const MIN: Key<'static> = Key { group: &[], x: Value::word(0), tid: Tid::MIN };
    pub const MAX: Key<'static> = Key { group: BEYOND, ..Key::MIN };

    pub fn to_owned(self) -> OwnedKey {
        let Key { group, x, tid } = self;
        OwnedKey(Entry::new(Parts { group, x, tid, ..Parts::default() }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OwnedKey(Entry);

impl OwnedKey {
    #[inline(always)]
    pub fn get(&self) -> Key<'_> {
        self.0.key()
    }

    #[inline(always)]
    pub fn group(&self) -> &[u8] {
        self.0.group()
    }

    /// The same as comparing [`Self::get`], but most keys are settled by their words alone.
    #[inline(always)]
    pub fn is_at_most(&self, key: Key<'_>) -> bool {
        if self.0.strings.is_none() && key.group.is_empty() && self.0.x != key.x.word {
            return self.0.x < key.x.word;
        }
        self.get() <= key
    }

    #[inline(always)]
    pub fn heap_bytes(&self) -> usize {
        self.0.heap_bytes()
    }
}

/// A position in priority order. It is total, so equal values of y are no special case.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Rank<'a> {
    pub y: Value<'a>,
    /// These come between the word of y and its tail.
    pub tie_words: TieWords,
    pub x: Value<'a>,
    pub tid: Tid,
}

order_by!(Rank<'_>, |a, b| {
    let by_prefix = a.prefix().cmp(&b.prefix());
    by_prefix
        .then_with(|| compare_bytes(a.y.tail, b.y.tail))
        .then_with(|| a.x.cmp(&b.x))
        .then(a.tid.cmp(&b.tid))
});

impl Rank<'_> {
    #[inline(always)]
    pub fn prefix(&self) -> RankPrefix {
        RankPrefix::new(self.y.word, self.tie_words)
    }

    /// No entry with this prefix ranks better.
    pub fn best_with(prefix: RankPrefix, side: Side) -> Self {
        let (word, tie_words) = (prefix.y(), prefix.tie_words());
        match side {
            Side::Low => Self { y: Value::word(word), tie_words, x: Value::word(0), tid: Tid::MIN },
            Side::High => {
                Self { y: Value { word, tail: BEYOND }, tie_words, x: Value::NULL, tid: Tid::MAX }
            }
        }
    }

    pub fn to_owned(self) -> OwnedRank {
        let Rank { y, tie_words, x, tid } = self;
        OwnedRank(Entry::new(Parts { x, y, tie_words, tid, ..Parts::default() }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct OwnedRank(pub Entry);

impl OwnedRank {
    #[inline(always)]
    pub fn get(&self) -> Rank<'_> {
        self.0.rank()
    }

    /// Whether no rank with the same word of y is better.
    pub fn starts_tie(&self, side: Side) -> bool {
        self.get() == Rank::best_with(RankPrefix::best_with(self.0.y, side), side)
    }
}

/// The plainest key above `left` and not above `right`. Starting a bucket at the very start of a
/// group or of an x keeps queries for it out of the bucket before.
pub(crate) fn separator<'a>(left: Key<'_>, right: Key<'a>) -> Key<'a> {
    if left.group != right.group {
        Key { x: Value::word(0), tid: Tid::MIN, ..right }
    } else if left.x != right.x {
        Key { tid: Tid::MIN, ..right }
    } else {
        right
    }
}

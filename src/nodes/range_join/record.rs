//! A row and its keys as a run of words, which can be moved about in memory and written to a file.
//!
//! ```text
//! header | word of x | word of y | each of three tails, if any has bytes | the packed row
//! ```
//!
//! x and y are the row's sides of the join's two comparisons. They are turned so that a build row must have
//! at least the x and the y of the probe row. The third tail is the image of the equal keys, for a staircase.

use std::cmp::Ordering;

use crate::pg::out_of_memory;
use crate::types::join_key::TailOrder;

pub const X: usize = 0;
pub const Y: usize = 1;
pub const IMAGE: usize = 2;

const KEY_WORDS: usize = 3;
/// The header has the record's length in its low bits, then the flags, and then the group.
const LENGTH_BITS: u32 = 27;
const GROUP_SHIFT: u32 = 36;

/// A bit of a record's header.
#[derive(Clone, Copy)]
pub enum Flag {
    HasTails = LENGTH_BITS as isize,
    /// A NULL keeps it from having any match.
    HasNoKeys,
    HasMatched,
    /// See [`Plan::null_in_result`](super::plan::Plan::null_in_result).
    HasNullInResult,
    /// Another row makes it needless.
    IsDominated,
    /// The word of x is that of an infinity, and not of a value.
    HasInfiniteX,
    HasInfiniteY,
}

impl Flag {
    #[inline(always)]
    pub fn bit(self) -> u64 {
        1 << self as u32
    }

    #[inline(always)]
    pub fn infinite(axis: usize) -> Self {
        if axis == X { Self::HasInfiniteX } else { Self::HasInfiniteY }
    }
}

/// The words from the start of a record on.
#[derive(Clone, Copy)]
pub struct Record<'a>(pub &'a [u64]);

/// A value of x or of y.
#[derive(Clone, Copy)]
pub struct Key<'a> {
    pub word: u64,
    /// An infinity has the least or the greatest word, and lies beyond the values that have that word.
    pub is_infinite: bool,
    pub tail: &'a [u8],
}

/// How the keys of one comparison are ordered.
#[derive(Clone, Copy)]
pub struct Axis {
    pub tails: TailOrder,
    /// Whether the build row has the lesser value, so that the words are inverted and the tails sort backwards.
    pub is_turned: bool,
    pub is_strict: bool,
}

impl Axis {
    #[inline]
    pub fn compare(&self, a: Key<'_>, b: Key<'_>) -> Ordering {
        a.word.cmp(&b.word).then_with(|| {
            let beyond =
                |key: Key<'_>| i8::from(key.is_infinite) * if key.word == 0 { -1 } else { 1 };
            if a.is_infinite || b.is_infinite {
                return beyond(a).cmp(&beyond(b));
            }
            let order = self.tails.compare(a.tail, b.tail);
            if self.is_turned { order.reverse() } else { order }
        })
    }

    /// Whether a build row's key is too small for a probe row's. An infinity may stand for a NULL that passes by
    /// itself, so no comparison with one is strict.
    #[inline]
    pub fn falls_short(&self, build: Key<'_>, probe: Key<'_>) -> bool {
        let order = self.compare(build, probe);
        order.is_lt() || order.is_eq() && self.is_strict && !probe.is_infinite
    }

    pub fn loosened(self) -> Self {
        Self { is_strict: false, ..self }
    }
}

impl<'a> Record<'a> {
    #[inline(always)]
    pub fn length_in(header: u64) -> usize {
        (header & ((1 << LENGTH_BITS) - 1)) as usize
    }

    #[inline(always)]
    pub fn words(self) -> &'a [u64] {
        &self.0[..Self::length_in(self.0[0])]
    }

    #[inline(always)]
    pub fn has(self, flag: Flag) -> bool {
        self.0[0] & flag.bit() != 0
    }

    /// A hash of its equal keys.
    #[inline(always)]
    pub fn group(self) -> u64 {
        self.0[0] >> GROUP_SHIFT
    }

    /// The words after so many tails.
    #[inline(always)]
    fn after_tails(self, count: usize) -> &'a [u64] {
        let count = if self.has(Flag::HasTails) { count } else { 0 };
        (0..count).fold(&self.0[KEY_WORDS..], |rest, _| &rest[1 + (rest[0] as usize).div_ceil(8)..])
    }

    #[inline(always)]
    pub fn tail(self, which: usize) -> &'a [u8] {
        if !self.has(Flag::HasTails) {
            return &[];
        }
        let words = self.after_tails(which);
        &bytemuck::cast_slice(&words[1..])[..words[0] as usize]
    }

    #[inline(always)]
    pub fn key(self, axis: usize) -> Key<'a> {
        Key {
            word: self.0[1 + axis],
            is_infinite: self.has(Flag::infinite(axis)),
            tail: self.tail(axis),
        }
    }

    #[inline(always)]
    pub fn packed_row(self) -> &'a [u64] {
        self.after_tails(IMAGE + 1)
    }

    /// The order of a sorted run: by group, and then by x. The records without keys come first.
    #[inline]
    pub fn compare_place(self, other: Self, x: &Axis) -> Ordering {
        let lead = |it: Self| (!it.has(Flag::HasNoKeys), it.group());
        lead(self).cmp(&lead(other)).then_with(|| match self.has(Flag::HasNoKeys) {
            true => Ordering::Equal,
            false => x.compare(self.key(X), other.key(X)),
        })
    }
}

/// Room for one record.
#[derive(Default)]
pub struct RecordBuffer(pub Vec<u64>);

impl RecordBuffer {
    #[inline(always)]
    pub fn get(&self) -> Record<'_> {
        Record(&self.0)
    }

    pub fn resize(&mut self, len: usize) {
        self.0.try_reserve(len.saturating_sub(self.0.len())).unwrap_or_else(|_| out_of_memory());
        self.0.resize(len, 0);
    }

    /// Becomes a copy of a record without its row.
    #[inline]
    pub fn copy_keys(&mut self, record: Record<'_>) {
        let keys = &record.0[..record.0.len() - record.packed_row().len()];
        self.resize(keys.len());
        self.0.copy_from_slice(keys);
        self.note_length();
    }

    /// Starts a record with its keys. Only the low bits of the `hash` are kept.
    #[inline(always)]
    pub fn start(&mut self, hash: u32, flags: u64, words: [u64; 2], tails: &[Vec<u8>; 3]) {
        self.0.clear();
        self.0.extend([
            u64::from(hash) << GROUP_SHIFT | flags | KEY_WORDS as u64,
            words[X],
            words[Y],
        ]);
        if tails.iter().any(|tail| !tail.is_empty()) {
            self.append_tails(tails);
        }
    }

    fn append_tails(&mut self, tails: &[Vec<u8>; 3]) {
        self.set(Flag::HasTails);
        for tail in tails {
            let start = self.0.len();
            self.resize(start + 1 + tail.len().div_ceil(8));
            self.0[start] = tail.len() as u64;
            bytemuck::cast_slice_mut(&mut self.0[start + 1..])[..tail.len()].copy_from_slice(tail);
        }
        self.note_length();
    }

    #[inline(always)]
    pub fn set(&mut self, flag: Flag) {
        self.0[0] |= flag.bit();
    }

    /// Must be called once words have been added.
    #[inline(always)]
    pub fn note_length(&mut self) {
        // No tuple can be longer than this either.
        if self.0.len() >> LENGTH_BITS != 0 {
            out_of_memory();
        }
        self.0[0] = self.0[0] >> LENGTH_BITS << LENGTH_BITS | self.0.len() as u64;
    }
}

//! An indexed row, in memory.

mod order;
mod strings;

use std::cmp::Ordering;

pub(crate) use self::order::{
    BEYOND, Key, OwnedKey, OwnedRank, Rank, SidedWord, compare_bytes, copy_bytes, order_by,
    separator,
};
pub use self::order::{OwnedValue, Side, Value};
pub(crate) use self::strings::Strings;

use super::bounds::RankPrefix;
use super::rank_list::TieWords;

/// The address of a table row.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Tid(u64);

impl Tid {
    pub const MIN: Self = Self::new(0, 0);
    pub const MAX: Self = Self::new(u32::MAX, u16::MAX);

    pub const fn new(block: u32, offset: u16) -> Self {
        Self((block as u64) << 16 | offset as u64)
    }

    pub const fn block(self) -> u32 {
        (self.0 >> 16) as u32
    }

    pub const fn offset(self) -> u16 {
        self.0 as u16
    }
}

/// The fields of an [`Entry`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Parts<'a> {
    /// The group columns, as [`crate::group`] encodes them.
    pub group: &'a [u8],
    pub x: Value<'a>,
    /// A NULL y has the word 0, and no tail of its own.
    pub y: Value<'a>,
    pub y_is_null: bool,
    /// See [`RankList`]. Without one they are 0.
    pub tie_words: TieWords,
    pub tid: Tid,
    /// Carried along and never compared.
    pub payload: &'a [u8],
}

impl<'a> Parts<'a> {
    #[inline(always)]
    pub(crate) fn key(&self) -> Key<'a> {
        Key { group: self.group, x: self.x, tid: self.tid }
    }

    #[inline(always)]
    pub(crate) fn rank(&self) -> Rank<'a> {
        Rank { y: self.y, tie_words: self.tie_words, x: self.x, tid: self.tid }
    }
}

/// A TID and some flags. Sharing one word lets entries be built and moved without stalls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(pub u64);

impl Tag {
    const Y_IS_NULL: u32 = 48;
    const DEAD: u32 = 49;
    const ALL_VISIBLE: u32 = 50;

    #[inline(always)]
    pub fn new(tid: Tid, y_is_null: bool, dead: bool) -> Self {
        Self(tid.0 | u64::from(y_is_null) << Self::Y_IS_NULL | u64::from(dead) << Self::DEAD)
    }

    #[inline(always)]
    pub fn y_is_null(self) -> bool {
        self.0 >> Self::Y_IS_NULL & 1 != 0
    }

    /// A hint that no snapshot on the primary can see the row.
    #[inline(always)]
    pub fn is_dead(self) -> bool {
        self.0 >> Self::DEAD & 1 != 0
    }

    /// Carries a scan's note through a sort. No page stores it.
    pub fn with_all_visible(self, all_visible: bool) -> Self {
        Self(self.0 | u64::from(all_visible) << Self::ALL_VISIBLE)
    }

    pub fn is_all_visible(self) -> bool {
        self.0 >> Self::ALL_VISIBLE & 1 != 0
    }
}

/// One indexed row. Cloning is cheap, and an entry of words and short strings owns no memory.
#[derive(Clone, Debug)]
pub struct Entry {
    pub(crate) y: u64,
    pub(crate) tie_words: TieWords,
    pub(crate) x: u64,
    pub(crate) tag: Tag,
    pub(crate) strings: Option<Strings>,
}

impl Entry {
    #[inline(always)]
    pub fn new(parts: Parts<'_>) -> Self {
        let y = parts.y;
        Self {
            y: y.word,
            tie_words: parts.tie_words,
            x: parts.x.word,
            tag: Tag::new(parts.tid, parts.y_is_null, false),
            strings: Strings::join([parts.group, parts.x.tail, y.tail, parts.payload]),
        }
    }

    /// `Vec::push` would write the words to the stack, and stall on reading them back two at a time.
    #[inline(always)]
    pub(crate) fn push_to(self, out: &mut Vec<Self>) {
        match self.strings {
            None => out.extend(std::iter::once_with(|| Self { strings: None, ..self })),
            Some(_) => out.push(self),
        }
    }

    #[inline(always)]
    pub fn parts(&self) -> Parts<'_> {
        let [group, x_tail, y_tail, payload] = self.strings();
        Parts {
            group,
            x: Value { word: self.x, tail: x_tail },
            y: Value { word: self.y, tail: y_tail },
            y_is_null: self.tag.y_is_null(),
            tie_words: self.tie_words,
            tid: self.tid(),
            payload,
        }
    }

    #[inline(always)]
    pub fn tid(&self) -> Tid {
        Tid(self.tag.0 & Tid::MAX.0)
    }

    #[inline(always)]
    pub fn has_y(&self) -> bool {
        !self.tag.y_is_null()
    }

    #[inline(always)]
    pub fn tie_words(&self) -> TieWords {
        self.tie_words
    }

    /// The group, and the words of x and y, if the entry has no tail, payload or NULL y.
    #[inline(always)]
    pub fn words(&self) -> Option<(&[u8], [u64; 2])> {
        let group = self.strings.as_ref().map_or(Some(&[][..]), Strings::only_group)?;
        self.has_y().then_some((group, [self.x, self.y]))
    }

    /// The words of x and y and the tie words, if the entry has a y, and differs from `other` in no string.
    #[inline(always)]
    pub fn words_beside(&self, other: &Self) -> Option<[u64; 4]> {
        let [first, second] = self.tie_words;
        (self.strings == other.strings && self.has_y()).then_some([self.x, self.y, first, second])
    }

    #[inline(always)]
    pub(crate) fn rank_prefix(&self) -> RankPrefix {
        RankPrefix::new(self.y, self.tie_words)
    }

    #[inline(always)]
    pub(crate) fn heap_bytes(&self) -> usize {
        self.strings.as_ref().map_or(0, Strings::heap_bytes)
    }

    /// The group, the tail of x, the tail of y and the payload.
    #[inline(always)]
    pub(crate) fn strings(&self) -> [&[u8]; 4] {
        match &self.strings {
            None => [&[]; 4],
            Some(strings) => strings.split(),
        }
    }

    #[inline(always)]
    pub(crate) fn group(&self) -> &[u8] {
        match &self.strings {
            None => &[],
            Some(strings) => strings.group(),
        }
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> Key<'_> {
        self.parts().key()
    }

    #[inline(always)]
    pub(crate) fn rank(&self) -> Rank<'_> {
        self.parts().rank()
    }

    #[inline(always)]
    pub(crate) fn cmp_key(&self, other: &Self) -> Ordering {
        if self.strings.is_none() && other.strings.is_none() {
            (self.x, self.tid()).cmp(&(other.x, other.tid()))
        } else if self.x != other.x && self.group().is_empty() && other.group().is_empty() {
            self.x.cmp(&other.x)
        } else {
            self.cmp_strings(other, |a, b| {
                compare_bytes(a.group(), b.group()).then_with(|| a.cmp_within_group(b))
            })
        }
    }

    /// Keeps the long comparisons out of the sorting loops.
    #[inline(never)]
    fn cmp_strings(&self, other: &Self, compare: impl Fn(&Self, &Self) -> Ordering) -> Ordering {
        compare(self, other)
    }

    /// By key, as if both were in one group.
    #[inline(always)]
    pub(crate) fn cmp_within_group(&self, other: &Self) -> Ordering {
        self.x.cmp(&other.x).then_with(|| {
            compare_bytes(self.strings()[1], other.strings()[1]).then(self.tid().cmp(&other.tid()))
        })
    }

    #[inline(always)]
    pub(crate) fn cmp_rank(&self, other: &Self) -> Ordering {
        if self.y != other.y {
            self.y.cmp(&other.y)
        } else if self.tie_words != other.tie_words {
            self.tie_words.cmp(&other.tie_words)
        } else if self.strings.is_none() && other.strings.is_none() {
            (self.x, self.tid()).cmp(&(other.x, other.tid()))
        } else {
            self.cmp_strings(other, |a, b| {
                compare_bytes(a.strings()[2], b.strings()[2]).then_with(|| a.cmp_within_group(b))
            })
        }
    }

    /// The order of a whole index: by region, then by key.
    #[inline(always)]
    pub fn cmp_place(&self, other: &Self) -> Ordering {
        self.tag.y_is_null().cmp(&other.tag.y_is_null()).then_with(|| self.cmp_key(other))
    }
}

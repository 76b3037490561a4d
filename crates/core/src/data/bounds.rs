//! Closed ranges of words.

use super::entry::Side;

/// The words of y below a child, or those of x or y that a query allows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub min: u64,
    pub max: u64,
}

impl Bounds {
    pub const EMPTY: Self = Self { min: u64::MAX, max: 0 };
    pub const ALL: Self = Self { min: 0, max: u64::MAX };

    pub fn of(words: impl IntoIterator<Item = u64>) -> Self {
        words.into_iter().fold(Self::EMPTY, Self::including)
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    pub fn including(self, y: u64) -> Self {
        self.union(Self { min: y, max: y })
    }

    #[inline(always)]
    pub fn intersection(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// Without the words that are better than `word`.
    #[inline(always)]
    pub fn starting_at(self, word: u64, side: Side) -> Self {
        match side {
            Side::Low => Self { min: self.min.max(word), ..self },
            Side::High => Self { max: self.max.min(word), ..self },
        }
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.min > self.max
    }

    #[inline(always)]
    pub fn contains(self, y: u64) -> bool {
        self.min <= y && y <= self.max
    }

    #[inline(always)]
    pub fn best(self, side: Side) -> u64 {
        match side {
            Side::Low => self.min,
            Side::High => self.max,
        }
    }

    #[inline(always)]
    pub fn worst(self, side: Side) -> u64 {
        self.best(side.opposite())
    }
}

//! Closed ranges of words, and of the words that a rank starts with.

use super::entry::{Side, SidedWord};
use super::rank_list::TieWords;

/// Words of x or of y.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bounds {
    pub min: u64,
    pub max: u64,
}

impl Bounds {
    pub const EMPTY: Self = Self { min: u64::MAX, max: 0 };
    pub const ALL: Self = Self { min: 0, max: u64::MAX };

    #[inline(always)]
    pub fn intersection(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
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
    pub fn contains(self, word: u64) -> bool {
        (self.min..=self.max).contains(&word)
    }

    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.min > self.max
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

/// The word of y and the tie words. Ranks are in the order of their prefixes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RankPrefix(u64, u64, u64);

impl RankPrefix {
    const MIN: Self = Self(0, 0, 0);
    const MAX: Self = Self(u64::MAX, u64::MAX, u64::MAX);

    #[inline(always)]
    pub fn new(y: u64, [first, second]: TieWords) -> Self {
        Self(y, first, second)
    }

    /// No prefix with this word of y is better.
    #[inline(always)]
    pub fn best_with(y: u64, side: Side) -> Self {
        Self::new(y, [SidedWord::BEST.word(side); 2])
    }

    #[inline(always)]
    pub fn y(self) -> u64 {
        self.0
    }

    #[inline(always)]
    pub fn tie_words(self) -> TieWords {
        [self.1, self.2]
    }

    /// The next prefix that is worse.
    pub fn after(self, side: Side) -> Option<Self> {
        let mut words = [self.0, self.1, self.2];
        for word in words.iter_mut().rev() {
            let next = side.view(*word).worse_by(1);
            *word = next.unwrap_or(SidedWord::BEST).word(side);
            if next.is_some() {
                return Some(Self(words[0], words[1], words[2]));
            }
        }
        None
    }

    /// The prefix as seen from a side: the lesser is the better.
    #[inline(always)]
    pub fn view(self, side: Side) -> impl Ord + Copy {
        (side.view(self.0), side.view(self.1), side.view(self.2))
    }

    #[inline(always)]
    pub fn is_better(self, other: Self, side: Side) -> bool {
        self.view(side) < other.view(side)
    }
}

/// The prefixes of the ranks below a child.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RankBounds {
    pub min: RankPrefix,
    pub max: RankPrefix,
}

impl RankBounds {
    pub const EMPTY: Self = Self { min: RankPrefix::MAX, max: RankPrefix::MIN };
    pub const ALL: Self = Self { min: RankPrefix::MIN, max: RankPrefix::MAX };

    #[inline]
    pub fn of(prefixes: impl IntoIterator<Item = RankPrefix>) -> Self {
        // These branches are seldom taken, where `including` would copy both ends each time.
        let mut bounds = Self::EMPTY;
        for prefix in prefixes {
            if prefix < bounds.min {
                bounds.min = prefix;
            }
            if prefix > bounds.max {
                bounds.max = prefix;
            }
        }
        bounds
    }

    #[inline(always)]
    pub fn union(self, other: Self) -> Self {
        Self { min: self.min.min(other.min), max: self.max.max(other.max) }
    }

    #[inline(always)]
    pub fn including(self, prefix: RankPrefix) -> Self {
        self.union(Self { min: prefix, max: prefix })
    }

    pub fn intersection(self, other: Self) -> Self {
        Self { min: self.min.max(other.min), max: self.max.min(other.max) }
    }

    /// Includes a prefix, and leaves room for some more steps of the same length. Otherwise a y that keeps
    /// rising would have every insert write a catalog at each level.
    pub fn widened_for(self, prefix: RankPrefix) -> Self {
        const STEPS_AHEAD: u64 = 64;
        const MOST_OF_SPAN: u64 = 8;
        let mut wider = self.including(prefix);
        let (side, end) = match self {
            _ if self.min > self.max || self.contains(prefix) => return wider,
            _ if prefix < self.min => (Side::Low, &mut wider.min),
            _ => (Side::High, &mut wider.max),
        };
        let [mut new, old, far] =
            [prefix, self.best(side), self.worst(side)].map(|it| [it.0, it.1, it.2]);
        let at = (0..new.len()).find(|&at| new[at] != old[at]).unwrap_or(0);
        // Where an earlier word varies, the other end says nothing of this one's span.
        let span = if new[..at] == far[..at] { new[at].abs_diff(far[at]) } else { u64::MAX };
        let ahead = new[at].abs_diff(old[at]).saturating_mul(STEPS_AHEAD).min(span / MOST_OF_SPAN);
        new[at] = side.view(new[at]).better_by(ahead).unwrap_or(SidedWord::BEST).word(side);
        *end = RankPrefix(new[0], new[1], new[2]);
        wider
    }

    /// Without the prefixes that are better than this one.
    pub fn starting_at(self, prefix: RankPrefix, side: Side) -> Self {
        match side {
            Side::Low => Self { min: self.min.max(prefix), ..self },
            Side::High => Self { max: self.max.min(prefix), ..self },
        }
    }

    #[inline(always)]
    pub fn contains(self, prefix: RankPrefix) -> bool {
        self.min <= prefix && prefix <= self.max
    }

    #[inline(always)]
    pub fn best(self, side: Side) -> RankPrefix {
        if side == Side::Low { self.min } else { self.max }
    }

    #[inline(always)]
    pub fn worst(self, side: Side) -> RankPrefix {
        self.best(side.opposite())
    }
}

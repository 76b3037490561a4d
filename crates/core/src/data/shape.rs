//! The choices that are fixed when an index is built.

use serde::{Deserialize, Serialize};

use super::block_number::BlockNumber;
use super::entry::Side;
use super::rank_list::RankList;
use super::region::Region;

/// What builds write. Every earlier version is read and written too.
pub const FORMAT_VERSION: u32 = 2;

/// What is fixed when an index is built. The metapage records it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub covers: Covers,
    pub group_columns: u8,
    /// Whether any y can have a tail.
    pub y_has_tails: bool,
    /// The most children of a node, and the most covers.
    pub fanout: u8,
    /// The most entries in a page, however well they pack. It bounds the work of a rebuild.
    pub max_rows: u16,
    pub upper: Upper,
    pub slabs: Slabs,
    /// The metapage keeps this and those below apart from the rest, which is all that format 1 has.
    #[serde(skip)]
    pub rank_list: RankList,
    /// A bit for each group column that is stored by the hash of its lower case. Only the caller reads it.
    #[serde(skip)]
    pub folded_groups: u32,
    #[serde(skip)]
    pub format_version: u32,
}

impl Shape {
    pub(crate) const FANOUT: u8 = 64;
    pub(crate) const FANOUT_WITH_TIE_WORDS: u8 = 44;

    pub fn new(covers: Covers, group_columns: u8, y_has_tails: bool) -> Self {
        let (upper, slabs) = (Upper::Epst, Slabs::OFF);
        Self {
            covers,
            group_columns,
            y_has_tails,
            fanout: Self::FANOUT,
            max_rows: 1536,
            upper,
            slabs,
            rank_list: RankList::default(),
            folded_groups: 0,
            format_version: FORMAT_VERSION,
        }
    }

    /// Catalogs then bound tie words too, so they hold fewer children.
    pub fn with_rank_list(self, rank_list: RankList) -> Self {
        match rank_list.is_empty() {
            true => self,
            false => {
                Self { rank_list, y_has_tails: true, fanout: Self::FANOUT_WITH_TIE_WORDS, ..self }
            }
        }
    }

    /// Interpolation needs keys that are numbers, which groups are not.
    pub(crate) fn has_guides(self) -> bool {
        self.upper != Upper::Epst && self.group_columns == 0
    }
}

/// The ends of y that have covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Covers {
    Both,
    Low,
    High,
}

impl Covers {
    pub fn sides(self) -> &'static [Side] {
        match self {
            Self::Both => &Side::BOTH,
            Self::Low => &[Side::Low],
            Self::High => &[Side::High],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Upper {
    /// Covers from the sweep, which violations append to.
    Epst,
    /// Static covers over a binary tree of children. Violations wait in an auxiliary page.
    Empst,
    /// Degrees that grow with the level, and a cover for every interval of children.
    Exponential,
}

impl Upper {
    pub const ALL: [Self; 3] = [Self::Epst, Self::Empst, Self::Exponential];

    pub fn name(self) -> &'static str {
        ["epst", "empst", "exponential"][self as usize]
    }
}

/// The shape of the range tree over the last group column. Its levels are called tiers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slabs {
    pub tiers: u8,
    pub fanout: u8,
    /// A slab with fewer rows than this is never too large.
    pub least_rows: u32,
}

impl Slabs {
    pub const OFF: Self = Self { tiers: 0, fanout: 0, least_rows: 0 };
    pub const ON: Self = Self { tiers: 2, fanout: 12, least_rows: 1 << 16 };
    pub(crate) const MAX_TIERS: u8 = 4;

    /// Directories follow the roots, the coarsest first.
    pub(crate) fn directory(self, tier: u8) -> BlockNumber {
        BlockNumber(Region::Slabs(self.tiers).root().0 + u32::from(tier))
    }

    /// How many slabs a tier should have.
    pub(crate) fn wanted(self, tier: u8) -> u64 {
        u64::from(self.fanout).pow(u32::from(tier) + 1)
    }

    /// Counting every insert would make the directory a hot spot, so one in this many is counted.
    pub(crate) fn sample_period(self) -> u64 {
        (u64::from(self.least_rows) / 128).max(1)
    }
}

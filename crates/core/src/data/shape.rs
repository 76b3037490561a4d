//! The choices that are fixed when an index is built.

use serde::{Deserialize, Serialize};

use super::block_number::BlockNumber;
use super::entry::Side;
use super::rank_list::RankList;
use super::region::{Copying, Region};

/// What builds write. An index of an earlier version is read and written too, and gets nothing in its pages that
/// its version lacks: during an update, connections that still have the earlier library use it as well.
pub const FORMAT_VERSION: u32 = 3;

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
    pub boxes: Boxes,
    /// For each key column that is a `numeric`, the digits after the point that its type had. Only the caller reads it.
    #[serde(skip)]
    pub scales: [u8; 32],
    #[serde(skip)]
    pub format_version: u32,
}

impl Shape {
    pub(crate) const MAX_COPIES: u8 = 2 * (Slabs::MAX_TIERS + 1);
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
            boxes: Boxes::OFF,
            scales: [0; _],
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

    /// Interpolation needs keys that are numbers, which groups are not. Copies take the first guide's block.
    pub(crate) fn has_guides(&self) -> bool {
        self.upper != Upper::Epst && self.group_columns == 0 && !self.has_boxes()
    }

    /// Such an index gets nothing in its pages that format 1 lacks.
    #[inline(always)]
    pub fn is_first_format(&self) -> bool {
        self.format_version == 1
    }

    #[inline(always)]
    pub fn has_boxes(&self) -> bool {
        self.boxes != Boxes::OFF
    }

    /// How many trees of copies have slabs. They are the first, and that of the rank is the last of them.
    #[inline(always)]
    pub(crate) fn tiers(&self) -> u8 {
        self.slabs.tiers + u8::from(self.has_boxes())
    }

    /// How many trees hold the values again.
    #[inline(always)]
    pub fn copies(&self) -> u8 {
        self.tiers() * (1 + u8::from(self.has_boxes()))
    }

    pub(crate) fn copying(&self, number: u8) -> Copying {
        match number.checked_sub(self.tiers()) {
            None if number < self.slabs.tiers => Copying::GroupSlabs,
            None => Copying::RankSlabs,
            Some(nth) => {
                Copying::Transposed(nth.checked_sub(1).map_or(Region::Values, Region::Copies))
            }
        }
    }

    /// The transposed tree of the values, or of a tier of group slabs.
    pub(crate) fn transposed(&self, source: Region) -> Region {
        Region::Copies(self.tiers() + source.number().saturating_sub(1))
    }

    /// Directories follow the roots.
    pub(crate) fn directory(&self, tier: u8) -> BlockNumber {
        BlockNumber(Region::Copies(self.copies()).root().0 + u32::from(tier))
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
            Self::Low => Side::Low.alone(),
            Self::High => Side::High.alone(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Upper {
    /// Covers from the sweep, which violations append to.
    Epst,
    /// Static covers over a binary tree of children. Violations wait in an insert buffer.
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
}

/// The copies that bound a fourth side.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Boxes {
    /// As in [`Slabs`], for the slabs of the rank.
    pub least_rows: u32,
}

impl Boxes {
    pub const OFF: Self = Self { least_rows: 0 };
    pub const ON: Self = Self { least_rows: 1 << 13 };
}

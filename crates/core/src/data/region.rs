//! Which of an index's trees a page belongs to.

use super::block_number::BlockNumber;
use super::entry::Entry;

/// Rows with a NULL y have a tree of their own, so that they cannot crowd the covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    Values,
    Nulls,
    /// Copies of the values. [`super::Shape::copying`] says in what order.
    Copies(u8),
}

/// How a tree of copies is ordered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Copying {
    /// By a slab of the last group column, and then x.
    GroupSlabs,
    /// By a slab of the groups and the rank, and then as the values are.
    RankSlabs,
    /// As another tree is, with the rank in the place of x.
    Transposed(Region),
}

impl Region {
    /// Between them, these hold each entry once.
    pub(crate) const ORIGINALS: [Self; 2] = [Self::Values, Self::Nulls];

    #[inline(always)]
    pub(crate) fn number(self) -> u8 {
        match self {
            Self::Values => 0,
            Self::Nulls => 1,
            Self::Copies(number) => 2 + number,
        }
    }

    #[inline(always)]
    pub(crate) fn numbered(number: u8) -> Self {
        number.checked_sub(2).map_or_else(|| Self::ORIGINALS[usize::from(number)], Self::Copies)
    }

    /// A root never moves, so nothing that locates it can go stale.
    #[inline(always)]
    pub fn root(self) -> BlockNumber {
        BlockNumber(1 + u32::from(self.number()))
    }

    pub(crate) fn is_copies(self) -> bool {
        matches!(self, Self::Copies(_))
    }

    pub(crate) fn of(entry: &Entry) -> Self {
        if entry.tag.y_is_null() { Self::Nulls } else { Self::Values }
    }
}

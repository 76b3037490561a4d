//! Which of an index's trees a page belongs to.

use super::block_number::BlockNumber;
use super::entry::Entry;

/// Rows with a NULL y have a tree of their own, so that they cannot crowd the covers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Region {
    Values,
    Nulls,
    /// Copies of the values, for one tier of [`Slabs`].
    Slabs(u8),
}

impl Region {
    /// Between them, these hold each entry once.
    pub(crate) const ORIGINALS: [Self; 2] = [Self::Values, Self::Nulls];

    #[inline(always)]
    pub(crate) fn number(self) -> u8 {
        match self {
            Self::Values => 0,
            Self::Nulls => 1,
            Self::Slabs(tier) => 2 + tier,
        }
    }

    #[inline(always)]
    pub(crate) fn numbered(number: u8) -> Self {
        number.checked_sub(2).map_or_else(|| Self::ORIGINALS[usize::from(number)], Self::Slabs)
    }

    /// A root never moves, so nothing that locates it can go stale.
    #[inline(always)]
    pub fn root(self) -> BlockNumber {
        BlockNumber(1 + u32::from(self.number()))
    }

    pub(crate) fn is_slabs(self) -> bool {
        matches!(self, Self::Slabs(_))
    }

    pub(crate) fn of(entry: &Entry) -> Self {
        if entry.tag.y_is_null() { Self::Nulls } else { Self::Values }
    }
}

//! An index: a metapage, and one tree for each region.

use serde::{Deserialize, Serialize};

use crate::entry::{Entry, Side};
use crate::error::{Error, Result};
use crate::page::meta;
use crate::slabs::{COPY_OVERHEAD, Slabs};
use crate::store::{BlockNumber, Shared, Store};
use crate::tree::Tree;
use crate::upper::Upper;

pub const DEFAULT_FILLFACTOR: u8 = 90;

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
}

impl Shape {
    pub fn new(covers: Covers, group_columns: u8, y_has_tails: bool) -> Self {
        let (upper, slabs) = (Upper::Epst, Slabs::OFF);
        Self { covers, group_columns, y_has_tails, fanout: 64, max_rows: 1536, upper, slabs }
    }

    /// Interpolation needs keys that are numbers, which groups are not.
    pub(crate) fn has_guides(self) -> bool {
        self.upper != Upper::Epst && self.group_columns == 0
    }

    /// Reads the metapage.
    pub fn read(store: &impl Store) -> Result<Self> {
        meta::decode(&store.lock(meta::BLOCK, Shared)?)
    }
}

pub struct Index<S> {
    pub store: S,
    pub shape: Shape,
    /// How full, in percent, a build or an append leaves buckets and catalogs.
    pub fillfactor: u8,
}

impl<S: Store> Index<S> {
    pub fn open(store: S) -> Result<Self> {
        let shape = Shape::read(&store)?;
        Ok(Self { store, shape, fillfactor: DEFAULT_FILLFACTOR })
    }

    pub(crate) fn tree(&self, region: Region) -> Tree<'_, S> {
        Tree { store: &self.store, shape: self.shape, fillfactor: self.fillfactor.into(), region }
    }

    pub(crate) fn trees(&self) -> impl Iterator<Item = Tree<'_, S>> {
        (0..2 + self.shape.slabs.tiers).map(|number| self.tree(Region::numbered(number)))
    }

    /// Refuses an entry so large that pages could not split around it.
    #[inline(always)]
    pub fn check_size(&self, entry: &Entry) -> Result<()> {
        if entry.strings.is_none() {
            return Ok(());
        }
        let [group, x_tail, y_tail, payload] = entry.strings().map(<[u8]>::len);
        let key = group + x_tail + y_tail;
        let page_len = self.store.page_len();
        let reserved = if self.shape.slabs.tiers > 0 { COPY_OVERHEAD } else { 0 };
        let limits = [
            ("index key", key, max_key_len(page_len) - reserved),
            ("index row", key + payload, max_entry_len(page_len) - reserved),
        ];
        match limits.into_iter().find(|(_, size, max)| size > max) {
            Some((what, size, max)) => Err(Error::TooLarge { what, size, max }),
            None => Ok(()),
        }
    }
}

/// A catalog must hold four keys besides its end and its covers.
pub(crate) fn max_key_len(page_len: usize) -> usize {
    page_len / 9
}

/// A bucket must hold three entries besides its key range, and a cover two besides its limit.
pub(crate) fn max_entry_len(page_len: usize) -> usize {
    page_len / 4 - page_len / 32
}

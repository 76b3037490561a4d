//! An index: a metapage, and one tree for each region.

use crate::data::{Entry, Error, Region, Result, Shape};
use crate::page::limits::{max_entry_len, max_key_len};
use crate::page::meta;
use crate::slabs::COPY_OVERHEAD;
use crate::store::{Shared, Store};
use crate::tree::Tree;

pub const DEFAULT_FILLFACTOR: u8 = 90;

pub struct Index<S> {
    pub store: S,
    pub shape: Shape,
    /// How full, in percent, a build or an append leaves buckets and catalogs.
    pub fillfactor: u8,
}

impl<S: Store> Index<S> {
    /// Reads the metapage.
    pub fn open(store: S) -> Result<Self> {
        let shape = meta::decode(&store.lock(meta::BLOCK, Shared)?)?;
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

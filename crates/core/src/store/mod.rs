//! The one seam between the structure and the system that keeps its pages and temporary files.

mod abbreviation;
mod known_nodes;
mod lock;
mod runs;
mod sort;
mod spill;
mod waste;

use std::ops::Deref;

pub use self::known_nodes::KnownNodes;
pub use self::lock::{Exclusive, Lock, LockMode, Shared};
pub(crate) use self::runs::SortOrder;
pub use self::runs::Sorted;
pub use self::sort::Sorter;
pub use self::spill::{NoFiles, Spill};
pub use self::waste::Waste;

use crate::data::{BlockNumber, Result};
use crate::page::edit::Patch;
use crate::page::{CellMap, Edit};

/// The most pages that one atomic write may change.
pub const MAX_PAGES_PER_WRITE: usize = 4;

/// Numbered pages with reader-writer locks and atomic, ordered writes.
pub trait Store {
    /// A locked page. Dropping it releases the lock.
    type Page<'a, M: LockMode>: Deref<Target = [u8]>
    where
        Self: 'a;

    /// Usable bytes in each page.
    fn page_len(&self) -> usize;

    fn page_count(&self) -> u32;

    /// Waits for a lock. A block that does not exist, or that the caller already holds, can only
    /// come from a damaged link and must be reported as such. This and [`Self::write`] also
    /// report a shortage of [`memory`].
    fn lock<M: LockMode>(&self, block: BlockNumber, mode: M) -> Result<Self::Page<'_, M>>;

    /// An exclusively locked page for which [`crate::page::is_free`] holds, with its old content.
    /// It must not wait for any other page's lock.
    fn allocate(&self) -> Result<(BlockNumber, Self::Page<'_, Exclusive>)>;

    /// Suggests a page for a later [`Store::allocate`]. The store may forget it, and must check
    /// that the page is still free before handing it out.
    fn recycle(&self, block: BlockNumber);

    /// Changes pages: after a crash, all of them or none. A page under a shared lock is refused:
    ///
    /// ```compile_fail,E0308
    /// # use threesided_core::{BlockNumber, Edit, Shared, Store};
    /// fn scribble(store: &impl Store, edit: Edit<'_>) {
    ///     let mut page = store.lock(BlockNumber(1), Shared).unwrap();
    ///     store.write(&mut [(&mut page, edit)]).unwrap();
    /// }
    /// ```
    fn write<'a>(&'a self, edits: &mut [(&mut Self::Page<'a, Exclusive>, Edit<'_>)]) -> Result<()>;

    /// Called in every long loop while no page is locked: the place to cancel or throttle.
    fn check_for_interrupts(&self) -> Result<()>;

    /// Announces that a page will probably be locked soon.
    fn prefetch(&self, _block: BlockNumber) {}

    /// What this connection was last asked to [`Store::cache_cell_map`] for these pages, unless it has
    /// forgotten.
    fn cached_cell_map(&self) -> Option<CellMap> {
        None
    }

    fn cache_cell_map(&self, _scale: &CellMap) {}

    /// Lends what this connection knows of the lowest nodes in these pages. It may forget all of that between calls.
    fn with_known_nodes<T>(&self, _visit: impl FnOnce(&mut KnownNodes) -> T) -> Option<T> {
        None
    }

    /// Calls [`Waste::add_page`] on this connection's count for these pages. A store that cannot write keeps none.
    fn note_wasted_page(&self) -> bool {
        false
    }
}

#[inline(always)]
pub(crate) fn write_patch<'s, S: Store>(
    store: &'s S,
    page: &mut S::Page<'s, Exclusive>,
    patch: &impl Patch,
) -> Result<()> {
    patch.with_edit(|edit| store.write(&mut [(page, edit)]))
}

//! The one seam between the structure and the system that keeps its pages.

use std::fmt;
use std::ops::{Deref, Range};

use crate::error::Result;
use crate::page::CellMap;

/// The most pages that one atomic write may change.
pub const MAX_PAGES_PER_WRITE: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BlockNumber(pub u32);

impl fmt::Display for BlockNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Shared,
    Exclusive,
}

/// A [`Lock`] as a type. Only a page that is locked as [`Exclusive`] can be written.
pub trait LockMode: Copy {
    const LOCK: Lock;

    /// The same page, if a shared lock is what this mode asks for.
    fn from_shared<'a, S: Store>(page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>>;
}

#[derive(Clone, Copy)]
pub struct Shared;

#[derive(Clone, Copy)]
pub struct Exclusive;

impl LockMode for Shared {
    const LOCK: Lock = Lock::Shared;

    fn from_shared<'a, S: Store>(page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>> {
        Some(page)
    }
}

impl LockMode for Exclusive {
    const LOCK: Lock = Lock::Exclusive;

    fn from_shared<'a, S: Store>(_page: S::Page<'a, Shared>) -> Option<S::Page<'a, Self>> {
        None
    }
}

/// The whole new content of a page.
#[derive(Clone, Debug)]
pub struct Image {
    pub bytes: Vec<u8>,
    /// The unused middle of the page. It is all zeros, so a log may leave it out.
    pub hole: Range<usize>,
}

/// A change to one page.
#[derive(Clone, Copy, Debug)]
pub enum Edit<'a> {
    Replace(&'a Image),
    /// Overwrites a few runs of bytes, each given with its offset.
    Patch {
        runs: &'a [(usize, &'a [u8])],
        hole: &'a Range<usize>,
    },
}

impl Edit<'_> {
    pub fn hole(&self) -> Range<usize> {
        match self {
            Self::Replace(image) => image.hole.clone(),
            Self::Patch { hole, .. } => (*hole).clone(),
        }
    }

    pub fn apply(&self, page: &mut [u8]) {
        match self {
            Self::Replace(image) => page.copy_from_slice(&image.bytes),
            Self::Patch { runs, .. } => {
                for (offset, bytes) in *runs {
                    page[*offset..][..bytes.len()].copy_from_slice(bytes);
                }
            }
        }
    }
}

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
    /// come from a damaged link and must be reported as such.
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
}

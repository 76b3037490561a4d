//! The core's page store, on PostgreSQL's buffer manager.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, ForkNumber, ReadBufferMode};
use threesided_core::page::{CellMap, is_free};
use threesided_core::{
    BlockNumber, Edit, Exclusive, KnownNodes, Lock, LockMode, Result, Store, memory,
};

use super::wal::{self, CONTENT_START, Log, PAGE_LEN};
use crate::pg::{self, Relation, compat, server};

/// What the pages are wanted for, which decides how they are read and how work is paced.
#[derive(Clone, Copy)]
pub enum Purpose {
    Insert,
    /// The snapshot may be null.
    Scan(pg_sys::Snapshot),
    /// Reading every page once.
    Survey(pg_sys::BufferAccessStrategy),
    Vacuum(pg_sys::BufferAccessStrategy),
    Build(pg_sys::BufferAccessStrategy),
    /// Building the image that an unlogged index is reset to after a crash.
    InitFork,
}

/// A catalog at each level on the way down to a source, and a few pages beside them.
const MAX_HELD: usize = 48;
const MAX_KEPT: usize = 12;

pub struct Buffers {
    index: Relation,
    purpose: Purpose,
    /// Buffer locks are not re-entrant, so a damaged link to a held page would hang the backend.
    held: [Cell<u32>; MAX_HELD],
    held_count: Cell<usize>,
    /// An insert goes back up through the catalogs that it came down, so it keeps their pins.
    kept: [Cell<(u32, pg_sys::Buffer)>; MAX_KEPT],
    kept_count: Cell<usize>,
    known_blocks: Cell<u32>,
    /// Whether a page has had to be read in. Until then, prefetching would only cost time.
    is_cold: Cell<bool>,
}

/// A pinned and locked buffer.
pub struct Page<'a, M> {
    store: &'a Buffers,
    buffer: pg_sys::Buffer,
    block: BlockNumber,
    page: pg_sys::Page,
    owns_pin: bool,
    mode: PhantomData<M>,
}

impl<M> Deref for Page<'_, M> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the lock keeps others from writing, and our own writes borrow the page mutably.
        unsafe { std::slice::from_raw_parts(self.page.cast::<u8>().add(CONTENT_START), PAGE_LEN) }
    }
}

impl<M> Drop for Page<'_, M> {
    #[inline]
    fn drop(&mut self) {
        let (held, count) = (&self.store.held, self.store.held_count.get() - 1);
        if let Some(slot) = held[..count].iter().find(|slot| slot.get() == self.block.0) {
            slot.set(held[count].get());
        }
        self.store.held_count.set(count);
        // An ERROR has already reset the interrupt counter that unlocking would decrement. The
        // abort that follows releases every lock and pin.
        if !std::thread::panicking() {
            // SAFETY: the buffer is locked by this guard, and pinned by it or by the store.
            unsafe {
                match self.owns_pin {
                    true => server!(UnlockReleaseBuffer(self.buffer)),
                    false => server!(LockBuffer(self.buffer, pg_sys::BUFFER_LOCK_UNLOCK as i32)),
                }
            }
        }
    }
}

impl Buffers {
    #[inline]
    pub fn new(index: Relation, purpose: Purpose) -> Self {
        // SAFETY: the cache is null or valid, and is read at once.
        let known_blocks = unsafe { super::cache(index).as_ref() }.map_or(0, |cache| cache.blocks);
        Self {
            index,
            purpose,
            held: [const { Cell::new(0) }; MAX_HELD],
            held_count: Cell::new(0),
            kept: Default::default(),
            kept_count: Cell::new(0),
            known_blocks: Cell::new(known_blocks),
            is_cold: Cell::new(false),
        }
    }

    pub fn index(&self) -> Relation {
        self.index
    }

    pub fn set_purpose(&mut self, purpose: Purpose) {
        self.purpose = purpose;
    }

    fn fork(&self) -> ForkNumber::Type {
        match self.purpose {
            Purpose::InitFork => ForkNumber::INIT_FORKNUM,
            _ => ForkNumber::MAIN_FORKNUM,
        }
    }

    #[inline]
    fn holds(&self, block: BlockNumber) -> bool {
        self.held[..self.held_count.get()].iter().any(|held| held.get() == block.0)
    }

    #[inline]
    fn exists(&self, block: BlockNumber) -> bool {
        block.0 < self.known_blocks.get() || block.0 < self.page_count()
    }

    #[inline]
    fn pin(&self, block: u32, mode: ReadBufferMode::Type) -> pg_sys::Buffer {
        let strategy = match self.purpose {
            Purpose::Survey(ring) | Purpose::Vacuum(ring) | Purpose::Build(ring) => ring,
            _ => null_mut(),
        };
        // SAFETY: the index is open, and a backend has one thread.
        unsafe {
            let reads = pg_sys::pgBufferUsage.shared_blks_read;
            let buffer =
                server!(ReadBufferExtended(self.index.raw(), self.fork(), block, mode, strategy));
            self.is_cold.set(reads != pg_sys::pgBufferUsage.shared_blks_read || self.is_cold.get());
            buffer
        }
    }

    /// # Safety
    /// The buffer must hold `block`, and be pinned and locked in mode `M` for the guard to release.
    #[inline]
    unsafe fn guard<M>(&self, block: BlockNumber, buffer: pg_sys::Buffer) -> Page<'_, M> {
        self.held[self.held_count.get()].set(block.0);
        self.held_count.update(|count| count + 1);
        // SAFETY: the buffer is pinned.
        let page = unsafe { pg_sys::BufferGetPage(buffer) };
        Page { store: self, buffer, block, page, owns_pin: true, mode: PhantomData }
    }

    /// The free space map is not crash-safe and takes no locks, so its answers are only hints.
    fn reuse(&self) -> Option<(BlockNumber, Page<'_, Exclusive>)> {
        // SAFETY: the index is open; a buffer is either handed to a guard or released.
        unsafe {
            loop {
                let block = BlockNumber(server!(GetFreeIndexPage(self.index.raw())));
                if block.0 == pg_sys::InvalidBlockNumber {
                    return None;
                }
                if self.holds(block) || !self.exists(block) {
                    continue;
                }
                let buffer = self.pin(block.0, ReadBufferMode::RBM_NORMAL);
                if !server!(ConditionalLockBuffer(buffer)) {
                    server!(ReleaseBuffer(buffer));
                    continue;
                }
                let page = self.guard(block, buffer);
                if is_free(&page) {
                    return Some((block, page));
                }
            }
        }
    }

    fn extend(&self) -> (BlockNumber, Page<'_, Exclusive>) {
        let (index, mode) = (self.index.raw(), pg_sys::ExclusiveLock as pg_sys::LOCKMODE);
        let is_shared = !self.index.data().rd_islocaltemp && self.index.data().rd_createSubid == 0;
        // SAFETY: the new page comes back locked, before anyone else can see it.
        unsafe {
            if is_shared {
                server!(LockRelationForExtension(index, mode));
            }
            let buffer = self.pin(pg_sys::InvalidBlockNumber, ReadBufferMode::RBM_ZERO_AND_LOCK);
            if is_shared {
                server!(UnlockRelationForExtension(index, mode));
            }
            let block = BlockNumber(server!(BufferGetBlockNumber(buffer)));
            self.known_blocks.set(block.0 + 1);
            (block, self.guard(block, buffer))
        }
    }

    /// Ends an insert: releases the pins kept.
    #[inline]
    pub fn finish(&self) {
        for (_, buffer) in self.kept[..self.kept_count.take()].iter().map(Cell::get) {
            // SAFETY: the store pinned it, and no guard outlives an operation of the core.
            unsafe { server!(ReleaseBuffer(buffer)) }
        }
    }
}

/// Enough of a page for PostgreSQL's header and for any of ours.
const HEADERS_LEN: usize = 256;

/// Has the processor fetch a part of a page all at once, rather than miss its cache line by line.
#[inline(always)]
fn start_loading(page: *const u8, part: std::ops::Range<usize>) {
    for _line in part.step_by(64).map(|at| page.wrapping_add(at)) {
        // SAFETY: a prefetch never faults, whatever the address.
        #[cfg(target_arch = "x86_64")]
        unsafe {
            std::arch::x86_64::_mm_prefetch(_line.cast(), std::arch::x86_64::_MM_HINT_T0)
        }
    }
}

impl Store for Buffers {
    type Page<'a, M: LockMode> = Page<'a, M>;

    #[inline]
    fn page_len(&self) -> usize {
        PAGE_LEN
    }

    fn page_count(&self) -> u32 {
        let blocks = self.index.block_count(self.fork());
        self.known_blocks.set(blocks);
        // SAFETY: the cache is null or valid, and is written at once.
        if let Some(cache) = unsafe { super::cache(self.index).as_mut() } {
            cache.blocks = blocks;
        }
        blocks
    }

    #[inline]
    fn lock<M: LockMode>(&self, block: BlockNumber, _mode: M) -> Result<Page<'_, M>> {
        memory::check()?;
        if !self.exists(block) || self.holds(block) {
            return Err(block.corrupt("a catalog links to it, but it cannot be that page"));
        }
        let mode = match M::LOCK {
            Lock::Shared => pg_sys::BUFFER_LOCK_SHARE,
            Lock::Exclusive => pg_sys::BUFFER_LOCK_EXCLUSIVE,
        };
        let count = self.kept_count.get();
        let kept = self.kept[..count].iter().map(Cell::get).find(|kept| kept.0 == block.0);
        let buffer =
            kept.map_or_else(|| self.pin(block.0, ReadBufferMode::RBM_NORMAL), |kept| kept.1);
        let keeps = kept.is_none()
            && matches!((self.purpose, M::LOCK), (Purpose::Insert, Lock::Shared))
            && count < MAX_KEPT;
        if keeps {
            self.kept[count].set((block.0, buffer));
            self.kept_count.set(count + 1);
        }
        // SAFETY: the buffer is pinned, and this backend does not hold its lock.
        unsafe {
            let start = pg_sys::BufferGetPage(buffer).cast::<u8>();
            start_loading(start, 0..HEADERS_LEN);
            server!(LockBuffer(buffer, mode as i32));
            if matches!((self.purpose, M::LOCK), (Purpose::Insert, Lock::Exclusive)) {
                let rows_end = usize::from((*start.cast::<pg_sys::PageHeaderData>()).pd_lower);
                start_loading(start, rows_end.saturating_sub(wal::AHEAD.into())..rows_end);
            }
            let mut page = self.guard(block, buffer);
            page.owns_pin = kept.is_none() && !keeps;
            if let Purpose::Scan(snapshot) = self.purpose {
                compat::test_for_old_snapshot(snapshot, self.index.raw(), page.page);
            }
            Ok(page)
        }
    }

    fn allocate(&self) -> Result<(BlockNumber, Page<'_, Exclusive>)> {
        let reused = match self.purpose {
            Purpose::Build(_) | Purpose::InitFork => None,
            _ => self.reuse(),
        };
        Ok(reused.unwrap_or_else(|| self.extend()))
    }

    fn recycle(&self, block: BlockNumber) {
        // SAFETY: the index is open.
        unsafe {
            server!(RecordFreeIndexPage(self.index.raw(), block.0));
            // Searches start at the top of the map. Vacuuming all of it would read every page.
            server!(FreeSpaceMapVacuumRange(self.index.raw(), block.0, block.0 + 1));
        }
    }

    #[inline]
    fn write<'a>(&'a self, edits: &mut [(&mut Page<'a, Exclusive>, Edit<'_>)]) -> Result<()> {
        memory::check()?;
        let log = match self.purpose {
            Purpose::InitFork => Log::Images,
            _ if self.index.needs_wal() => Log::Changes,
            _ => Log::Nothing,
        };
        // SAFETY: the guards are distinct, and their type says that the locks are exclusive.
        unsafe { wal::write(edits.iter().map(|(page, edit)| (page.buffer, *edit)), log) };
        Ok(())
    }

    #[inline]
    fn check_for_interrupts(&self) -> Result<()> {
        match self.purpose {
            Purpose::Vacuum(_) => compat::vacuum_delay_point(),
            _ => {
                pg::check_for_interrupts();
            }
        }
        Ok(())
    }

    fn cached_cell_map(&self) -> Option<CellMap> {
        // SAFETY: the cache is null or valid, and is read at once.
        unsafe { super::cache(self.index).as_ref() }?.cell_map
    }

    fn cache_cell_map(&self, cell_map: &CellMap) {
        // SAFETY: the cache is null or valid, and is written at once.
        if let Some(cache) = unsafe { super::cache(self.index).as_mut() } {
            cache.cell_map = Some(*cell_map);
        }
    }

    #[inline]
    fn with_known_nodes<T>(&self, visit: impl FnOnce(&mut KnownNodes) -> T) -> Option<T> {
        // SAFETY: the cache is null or valid, and is read at once.
        let number = unsafe { super::cache(self.index).as_ref() }?.number;
        Some(super::known_nodes::with(number, visit))
    }

    fn note_wasted_page(&self) -> bool {
        // The planner skips dead entries on a standby too, where nothing can be written.
        // SAFETY: the cache is null or valid, and is written at once.
        unsafe {
            !server!(RecoveryInProgress())
                && super::cache(self.index).as_mut().is_some_and(|cache| cache.waste.add_page())
        }
    }

    #[inline]
    fn prefetch(&self, block: BlockNumber) {
        // SAFETY: the index is open and has the block.
        unsafe {
            if self.is_cold.get() && pg_sys::effective_io_concurrency > 0 && self.exists(block) {
                server!(PrefetchBuffer(self.index.raw(), self.fork(), block.0));
            }
        }
    }
}

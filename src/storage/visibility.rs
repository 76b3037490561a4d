//! Whether the row behind an entry is visible.

use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys;
use threesided_core::{Observer, Tid, Totals};

use super::wal::{CONTENT_START, PAGE_LEN};
use crate::pg::{self, OpenRelation, Relation, is_aborting, item_pointer, server};

const BITS: u32 = pg_sys::BITS_PER_HEAPBLOCK;
const BLOCKS_PER_BYTE: u32 = 8 / BITS;
const BLOCKS_PER_MAP_PAGE: u32 = PAGE_LEN as u32 * BLOCKS_PER_BYTE;

/// Covers mix rows from all over the table, so one pinned page of the map would not do.
const PINS: usize = 16;

/// A table's visibility map.
pub struct VisibilityMap {
    table: Relation,
    /// Page `n` of the map, if it is pinned, is at `n % PINS`.
    pinned: [(u32, pg_sys::Buffer); PINS],
    /// What a scan gives its all-visible rows to, if it adds them up.
    totals: Option<Rc<dyn Totals>>,
}

const UNPINNED: (u32, pg_sys::Buffer) = (u32::MAX, pg_sys::InvalidBuffer as pg_sys::Buffer);

impl VisibilityMap {
    pub fn new(table: Relation) -> Self {
        Self::with_totals(table, None)
    }

    pub fn with_totals(table: Relation, totals: Option<Rc<dyn Totals>>) -> Self {
        Self { table, pinned: [UNPINNED; PINS], totals }
    }

    /// For the end of a scan. The executor keeps one page of the map for a rescan, and so does this.
    /// Such a pin blocks nobody, but many for each partition could use up the shared buffers.
    pub fn keep_one_pin(&mut self) {
        self.release_after(1);
    }

    fn release_after(&mut self, kept: usize) {
        for slot in self.pinned.iter_mut().filter(|(_, buffer)| *buffer != 0).skip(kept) {
            let (_, buffer) = std::mem::replace(slot, UNPINNED);
            // SAFETY: the buffer is pinned once for this slot.
            unsafe { server!(ReleaseBuffer(buffer)) }
        }
    }
}

impl Drop for VisibilityMap {
    fn drop(&mut self) {
        if !is_aborting() {
            self.release_after(0);
        }
    }
}

impl Observer for VisibilityMap {
    fn totals(&self) -> Option<&dyn Totals> {
        self.totals.as_deref()
    }

    #[inline(always)]
    fn all_visible(&mut self, tid: Tid) -> bool {
        let (map_page, within) =
            (tid.block() / BLOCKS_PER_MAP_PAGE, tid.block() % BLOCKS_PER_MAP_PAGE);
        let (pinned_page, buffer) = &mut self.pinned[map_page as usize % PINS];
        // SAFETY: the table is open and the buffer is pinned. PostgreSQL also reads the map with
        // no lock: the lock on the index page orders this read after the insert that cleared the bit.
        unsafe {
            if *pinned_page != map_page {
                pin(self.table, tid.block(), buffer);
                *pinned_page = map_page;
            }
            *buffer != 0 && {
                let at = CONTENT_START + (within / BLOCKS_PER_BYTE) as usize;
                let byte = pg_sys::BufferGetPage(*buffer).cast::<u8>().add(at).read_volatile();
                u32::from(byte) >> (within % BLOCKS_PER_BYTE * BITS)
                    & pg_sys::VISIBILITYMAP_ALL_VISIBLE
                    != 0
            }
        }
    }
}

/// Leaves the buffer invalid if the map is that short, which means "not visible".
#[inline(never)]
fn pin(table: Relation, block: u32, buffer: &mut pg_sys::Buffer) {
    // SAFETY: the table is open, and the buffer is invalid or pinned by us.
    unsafe { server!(visibilitymap_get_status(table.raw(), block, buffer)) };
}

pub enum Fetched {
    /// The row version is in the [slot](Fetcher::slot).
    Visible,
    Invisible,
    DeadToAll,
}

/// Fetches rows by the TIDs that an index holds, following HOT chains and taking predicate locks.
pub struct Fetcher {
    table: Relation,
    fetch: *mut pg_sys::IndexFetchTableData,
    /// False if `fetch` is an index scan's.
    owns_fetch: bool,
    snapshot: pg_sys::Snapshot,
    pub slot: *mut pg_sys::TupleTableSlot,
}

impl Fetcher {
    /// # Safety
    /// The snapshot, and the current memory context, must outlive the result.
    pub unsafe fn new(table: Relation, snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: the table is open.
        unsafe {
            let slot = server!(table_slot_create(table.raw(), null_mut()));
            let begin = table.methods().index_fetch_begin.expect("a table method can fetch");
            Self {
                table,
                fetch: pg::catch(|| begin(table.raw())),
                owns_fetch: true,
                snapshot,
                slot,
            }
        }
    }

    /// One that leaves the page pinned for the executor's own fetch of the row, which then needs no second visit.
    ///
    /// # Safety
    /// The scan must have a table. It, and the current memory context, must outlive any use of the result.
    pub unsafe fn for_scan(scan: &pg_sys::IndexScanDescData) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let table = Relation::new(scan.heapRelation);
            let slot = server!(table_slot_create(table.raw(), null_mut()));
            Self {
                table,
                fetch: scan.xs_heapfetch,
                owns_fetch: false,
                snapshot: scan.xs_snapshot,
                slot,
            }
        }
    }

    /// One that finds the rows which exist now, and takes no predicate lock.
    pub fn of_latest(table: &OpenRelation) -> Self {
        // SAFETY: the snapshot is static, and the planner's context outlasts its hooks.
        unsafe { Self::new(table.get(), &raw mut pg_sys::SnapshotSelfData) }
    }

    pub fn fetch(&mut self, tid: Tid) -> Fetched {
        let (mut again, mut all_dead) = (false, false);
        let mut pointer = item_pointer(tid);
        // SAFETY: all were set up by `new`, for this table.
        let found = unsafe {
            let fetch = self.table.methods().index_fetch_tuple.expect("a table method can fetch");
            pg::catch(|| {
                fetch(self.fetch, &mut pointer, self.snapshot, self.slot, &mut again, &mut all_dead)
            })
        };
        match (found, all_dead) {
            (true, _) => Fetched::Visible,
            (false, false) => Fetched::Invisible,
            (false, true) => Fetched::DeadToAll,
        }
    }

    /// Empties the slot, which pins the page of its row.
    #[inline]
    pub fn forget_row(&mut self) {
        // SAFETY: the slot is ours.
        unsafe { pg_sys::ExecClearTuple(self.slot) };
    }

    /// Gives up every pin on the table. VACUUM FREEZE waits for a page that is pinned.
    pub fn release(&mut self) {
        self.forget_row();
        let reset = self.table.methods().index_fetch_reset.expect("a table method can fetch");
        // SAFETY: the fetch was begun for this table.
        unsafe { pg::catch(|| reset(self.fetch)) }
    }
}

impl Drop for Fetcher {
    fn drop(&mut self) {
        if is_aborting() {
            return;
        }
        let end = self.table.methods().index_fetch_end.expect("a table method can fetch");
        // SAFETY: neither is used again.
        unsafe {
            server!(ExecDropSingleTupleTableSlot(self.slot));
            if self.owns_fetch {
                pg::catch(|| end(self.fetch));
            }
        }
    }
}

/// `table_beginscan_strat`, for a whole table.
///
/// # Safety
/// The snapshot must outlive the scan.
pub unsafe fn begin_scan(table: Relation, snapshot: pg_sys::Snapshot) -> pg_sys::TableScanDesc {
    use pg_sys::ScanOptions::*;
    let flags = SO_TYPE_SEQSCAN | SO_ALLOW_PAGEMODE | SO_ALLOW_STRAT | SO_ALLOW_SYNC;
    let begin = table.methods().scan_begin.expect("a table method can scan");
    // SAFETY: the table is open.
    unsafe { pg::catch(|| begin(table.raw(), snapshot, 0, null_mut(), null_mut(), flags)) }
}

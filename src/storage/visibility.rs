//! Whether the row behind an entry is visible.

use std::ptr::null_mut;

use pgrx::pg_sys;
use threesided_core::{Observer, Tid};

use super::wal::{CONTENT_START, PAGE_LEN};
use crate::pg::{Relation, item_pointer};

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
}

impl VisibilityMap {
    pub fn new(table: Relation) -> Self {
        Self { table, pinned: [(u32::MAX, pg_sys::InvalidBuffer as pg_sys::Buffer); PINS] }
    }

    /// After an error, the resource owner releases the pins instead.
    pub fn release(self) {
        for (_, buffer) in self.pinned.into_iter().filter(|&(_, buffer)| buffer != 0) {
            // SAFETY: the buffer is pinned once for this slot.
            unsafe { pg_sys::ReleaseBuffer(buffer) }
        }
    }
}

impl Observer for VisibilityMap {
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
    unsafe { pg_sys::visibilitymap_get_status(table.raw(), block, buffer) };
}

pub enum Fetched {
    /// The row version is in the [slot](Fetcher::slot).
    Visible,
    Invisible,
    DeadToAll,
}

/// Fetches rows by the TIDs that an index holds, following HOT chains and taking predicate locks.
pub struct Fetcher {
    fetch: *mut pg_sys::IndexFetchTableData,
    snapshot: pg_sys::Snapshot,
    pub slot: *mut pg_sys::TupleTableSlot,
}

impl Fetcher {
    /// # Safety
    /// The snapshot, and the current memory context, must outlive the result.
    pub unsafe fn new(table: Relation, snapshot: pg_sys::Snapshot) -> Self {
        // SAFETY: the table is open.
        unsafe {
            let slot = pg_sys::table_slot_create(table.raw(), null_mut());
            Self { fetch: pg_sys::table_index_fetch_begin(table.raw()), snapshot, slot }
        }
    }

    pub fn fetch(&mut self, tid: Tid) -> Fetched {
        let (mut again, mut all_dead) = (false, false);
        let mut pointer = item_pointer(tid);
        // SAFETY: all were set up by `new`, for this table.
        let found = unsafe {
            pg_sys::table_index_fetch_tuple(
                self.fetch,
                &mut pointer,
                self.snapshot,
                self.slot,
                &mut again,
                &mut all_dead,
            )
        };
        match (found, all_dead) {
            (true, _) => Fetched::Visible,
            (false, false) => Fetched::Invisible,
            (false, true) => Fetched::DeadToAll,
        }
    }

    /// After an error, the resource owner releases the pins instead.
    pub fn release(self) {
        // SAFETY: neither is used again.
        unsafe {
            pg_sys::ExecDropSingleTupleTableSlot(self.slot);
            pg_sys::table_index_fetch_end(self.fetch);
        }
    }
}

//! `ambulkdelete` and `amvacuumcleanup`.

use std::ffi::c_void;

use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};
use threesided_core::{Store, Tid};

use crate::error::OrRaise;
use crate::pg::{self, Relation, guard, item_pointer};
use crate::storage::{self, Purpose};

/// # Safety
/// The arguments must be those of a VACUUM callback.
unsafe fn vacuum(
    info: &IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    is_dead: impl FnMut(Tid) -> bool,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: the index is open, and the statistics are null or from an earlier pass.
    let (index, stats) = unsafe {
        let stats = if stats.is_null() { pg::alloc0::<IndexBulkDeleteResult>() } else { stats };
        (Relation::new(info.index), &mut *stats)
    };
    let pages = storage::open(index, Purpose::Vacuum(info.strategy));
    let counts = pages.vacuum(is_dead).or_raise(index);
    stats.tuples_removed += counts.removed as f64;
    stats.num_index_tuples = counts.remaining as f64;
    stats
}

pub unsafe extern "C-unwind" fn bulk_delete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    let work = || {
        let callback = callback.expect("PostgreSQL passes a callback");
        // SAFETY: PostgreSQL's arguments. The callback of CREATE INDEX CONCURRENTLY can raise an error.
        unsafe {
            vacuum(&*info, stats, |tid| pg::catch(|| callback(&mut item_pointer(tid), state)))
        }
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

pub unsafe extern "C-unwind" fn cleanup(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: PostgreSQL's arguments.
    unsafe {
        guard(|| {
            let (info, index) = (&*info, Relation::new((*info).index));
            if info.analyze_only {
                return stats;
            }
            let pages = storage::open(index, Purpose::Vacuum(info.strategy));
            // This may need new pages, so it waits until the dead entries have made room.
            pages.drain_buffers().or_raise(index);
            let stats = stats.as_mut().unwrap_or_else(|| {
                // Nothing was deleted, so the buckets are not read just to count them.
                let stats = pg::alloc0::<IndexBulkDeleteResult>();
                (stats.num_index_tuples, stats.estimated_count) = (info.num_heap_tuples, true);
                stats
            });
            stats.pages_free = pages.recycle_free_pages().or_raise(index);
            stats.pages_deleted = stats.pages_free;
            stats.num_pages = pages.store.page_count();
            stats
        })
    }
}

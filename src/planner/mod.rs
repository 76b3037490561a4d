//! What the planner needs beyond the access method's callbacks: ordered paths, better row
//! counts, and skylines that stream.

mod clauses;
pub mod cost;
mod ordered;
mod plain;
mod probe;
mod rows;
mod streaming;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};
use std::cell::Cell;

use pgrx::pg_sys::{self, IndexOptInfo, PlannerInfo, RangeTblEntry, RelOptInfo};

use crate::pg::{self, guard, server};

static ENABLED: GucSetting<bool> = GucSetting::<bool>::new(true);

thread_local! {
    static PREVIOUS_HOOK: Cell<pg_sys::set_rel_pathlist_hook_type> = const { Cell::new(None) };
}

pub fn register() {
    GucRegistry::define_bool_guc(
        c"threesided.enable_planner_hook",
        c"Lets the planner use threesided indexes for ORDER BY and for row estimates.",
        c"When off, the indexes still serve conditions.",
        &ENABLED,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    streaming::register();
    // SAFETY: this runs once, as the library loads.
    unsafe {
        server!(MarkGUCPrefixReserved(c"threesided".as_ptr()));
        PREVIOUS_HOOK.set(pg_sys::set_rel_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(add_paths);
    }
}

/// The table's threesided indexes that the query may use.
///
/// # Safety
/// `rel` must be a base relation whose paths are being made.
unsafe fn usable_indexes(rel: &RelOptInfo) -> impl Iterator<Item = *mut IndexOptInfo> {
    // SAFETY: the caller's promise.
    unsafe {
        pg::items::<IndexOptInfo>(rel.indexlist).filter(|&index| {
            let is_ours = (*index)
                .amcostestimate
                .is_some_and(|function| function as usize == cost::estimate as *const () as usize);
            is_ours && ((*index).indpred.is_null() || (*index).predOK)
        })
    }
}

unsafe extern "C-unwind" fn add_paths(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    position: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    let work = || {
        // SAFETY: PostgreSQL passes the relation being planned, and its range table entry.
        unsafe {
            if let Some(previous) = PREVIOUS_HOOK.get() {
                pg::catch(|| previous(root, rel, position, entry));
            }
            if ENABLED.get() && (*entry).rtekind == pg_sys::RTEKind::RTE_FUNCTION {
                streaming::add_path(root, rel, &*entry);
            }
            // A parent lists its partitioned indexes, which have no pages. A sample reads no index.
            let is_plain_table = (*entry).rtekind == pg_sys::RTEKind::RTE_RELATION
                && !(*entry).inh
                && (*entry).tablesample.is_null();
            if ENABLED.get()
                && is_plain_table
                && usable_indexes(&*rel).next().is_some()
                && !server!(is_dummy_rel(rel))
            {
                rows::correct(root, rel);
                for index in usable_indexes(&*rel) {
                    plain::add_boolean_path(root, index);
                    ordered::add_path(root, index);
                }
            }
        }
        probe::forget();
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

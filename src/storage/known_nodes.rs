//! What this backend knows of the lowest nodes of all the indexes that it inserts into.
//!
//! PostgreSQL frees an index's cache without telling us, so that cache holds only a number. What is known under a
//! number that has gone is dropped with all the rest, once the total outgrows its share of `work_mem`.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem::ManuallyDrop;

use pgrx::pg_sys;
use threesided_core::KnownNodes;

/// The total is at most one part in this many of `work_mem`. By default that serves some 200 million rows.
const SHARE_OF_WORK_MEM: usize = 4;

/// About what an index takes that has no known node.
const BYTES_PER_INDEX: usize = 256;

struct Backend {
    by_number: BTreeMap<u64, KnownNodes>,
    bytes: usize,
    last_number: u64,
}

thread_local! {
    /// Registering a destructor would allocate, and abort if that failed.
    static BACKEND: RefCell<ManuallyDrop<Backend>> = const {
        RefCell::new(ManuallyDrop::new(Backend { by_number: BTreeMap::new(), bytes: 0, last_number: 0 }))
    };
}

/// A number for an index's present files, under which nothing is known yet.
pub(super) fn new_number() -> u64 {
    BACKEND.with_borrow_mut(|backend| {
        backend.last_number += 1;
        backend.last_number
    })
}

#[inline]
pub(super) fn with<T>(number: u64, visit: impl FnOnce(&mut KnownNodes) -> T) -> T {
    BACKEND.with_borrow_mut(|backend| {
        let Backend { by_number, bytes, .. } = &mut **backend;
        // SAFETY: a backend has one thread.
        if *bytes > unsafe { pg_sys::work_mem } as usize * 1024 / SHARE_OF_WORK_MEM {
            (*by_number, *bytes) = (BTreeMap::new(), 0);
        }
        let nodes = by_number.entry(number).or_insert_with(|| {
            *bytes += BYTES_PER_INDEX;
            KnownNodes::default()
        });
        *bytes -= nodes.bytes();
        let result = visit(nodes);
        *bytes += nodes.bytes();
        result
    })
}

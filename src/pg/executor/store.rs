//! A queue of a child's rows in PostgreSQL's `tuplestore`, which spills beyond `work_mem`.

use pgrx::pg_sys::{self, TupleTableSlot, Tuplestorestate};

use super::host::Host;
use super::row::Row;
use crate::pg::boundary::server;
use crate::pg::memory::is_aborting;

pub struct RowStore {
    store: *mut Tuplestorestate,
    output: *mut TupleTableSlot,
}

impl RowStore {
    /// A store for the rows of one child.
    pub fn new(host: &Host, child: usize) -> Self {
        Self {
            // SAFETY: it is made in the query's context, and ended before that is.
            store: host.in_query(|| unsafe {
                server!(tuplestore_begin_heap(false, false, pg_sys::work_mem))
            }),
            output: host.new_slot(Some(child), &raw const pg_sys::TTSOpsMinimalTuple),
        }
    }

    /// All rows must be added before the first is taken.
    pub fn add(&mut self, row: Row) {
        // SAFETY: it copies the row.
        unsafe { server!(tuplestore_puttupleslot(self.store, row.slot())) }
    }

    /// The next row in the order that they were added, if there is one.
    pub fn next(&mut self) -> Option<Row> {
        // SAFETY: the slot takes minimal tuples.
        unsafe {
            server!(tuplestore_gettupleslot(self.store, true, false, self.output));
            Row::in_slot(self.output)
        }
    }

    pub fn clear(&mut self) {
        // SAFETY: the slot stops pointing into the store before its rows are freed.
        unsafe {
            pg_sys::ExecClearTuple(self.output);
            server!(tuplestore_clear(self.store));
        }
    }
}

impl Drop for RowStore {
    fn drop(&mut self) {
        if !is_aborting() {
            self.clear();
            // SAFETY: the store is not used again.
            unsafe { server!(tuplestore_end(self.store)) }
        }
    }
}

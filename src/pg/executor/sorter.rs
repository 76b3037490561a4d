//! Sorting a child's rows with PostgreSQL's `tuplesort`, which spills to temporary files.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, TupleTableSlot, Tuplesortstate};

use super::host::Host;
use super::order::OrderedColumn;
use super::row::Row;
use crate::pg::boundary::server;
use crate::pg::memory::is_aborting;

pub struct RowSorter {
    keys: Vec<OrderedColumn>,
    output: *mut TupleTableSlot,
    /// Null unless a sort is under way.
    sort: *mut Tuplesortstate,
    /// How many more rows may be taken. A sort that knows its limit raises an error if asked for more.
    rows_left: Option<i64>,
}

impl RowSorter {
    /// A sorter for the rows of one child.
    pub fn new(host: &Host, child: usize, keys: Vec<OrderedColumn>) -> Self {
        let output = host.new_slot(Some(child), &raw const pg_sys::TTSOpsMinimalTuple);
        Self { keys, output, sort: null_mut(), rows_left: None }
    }

    /// Sorts all the rows that `next_row` gives, within `memory` bytes. With a `limit`, it keeps only so many.
    pub fn sort(
        &mut self,
        host: &mut Host,
        memory: usize,
        limit: Option<i64>,
        mut next_row: impl FnMut(&mut Host) -> Option<Row>,
    ) {
        self.clear();
        let keys = self.keys.iter();
        let mut positions: Vec<_> = keys.clone().map(|key| key.position as i16 + 1).collect();
        let mut operators: Vec<_> = keys.clone().map(|key| key.operator).collect();
        let mut collations: Vec<_> = keys.clone().map(|key| key.collation).collect();
        let mut nulls_first: Vec<_> = keys.map(|key| key.has_nulls_first).collect();
        let options = limit.map_or(pg_sys::TUPLESORT_NONE, |_| pg_sys::TUPLESORT_ALLOWBOUNDED);
        // SAFETY: this follows `ExecSort`. The arrays are read only while the sort begins.
        unsafe {
            self.sort = host.in_query(|| {
                server!(tuplesort_begin_heap(
                    (*self.output).tts_tupleDescriptor,
                    positions.len() as i32,
                    positions.as_mut_ptr(),
                    operators.as_mut_ptr(),
                    collations.as_mut_ptr(),
                    nulls_first.as_mut_ptr(),
                    (memory / 1024) as i32,
                    null_mut(),
                    options as i32,
                ))
            });
            if let Some(rows) = limit {
                server!(tuplesort_set_bound(self.sort, rows.max(1)));
            }
            while let Some(row) = next_row(host) {
                server!(tuplesort_puttupleslot(self.sort, row.slot()));
            }
            server!(tuplesort_performsort(self.sort));
        }
        self.rows_left = limit;
    }

    /// The next row in order, if there is one.
    pub fn next(&mut self) -> Option<Row> {
        if self.sort.is_null() || self.rows_left.is_some_and(|rows| rows <= 0) {
            return None;
        }
        self.rows_left = self.rows_left.map(|rows| rows - 1);
        // SAFETY: the rows have been sorted, and the slot takes minimal tuples.
        unsafe {
            server!(tuplesort_gettupleslot(self.sort, true, false, self.output, null_mut()));
            Row::in_slot(self.output)
        }
    }

    pub fn clear(&mut self) {
        let sort = std::mem::take(&mut self.sort);
        if !sort.is_null() && !is_aborting() {
            // SAFETY: the slot stops pointing into the sort before that is freed.
            unsafe {
                pg_sys::ExecClearTuple(self.output);
                server!(tuplesort_end(sort));
            }
        }
    }
}

impl Drop for RowSorter {
    fn drop(&mut self) {
        self.clear();
    }
}

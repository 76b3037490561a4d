//! Building an index: read the table, sort, and write the pages.

use std::ffi::{c_char, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::{self, BufferAccessStrategyType};
use threesided_core::{Entry, Index, Result, Shape, Sorted, Sorter};

use super::definition::planned_shape;
use super::parallel::Workers;
use crate::error::OrRaise;
use crate::options::Options;
use crate::pg::{self, Relation, guard, server};
use crate::storage::spill::{TempFile, TempFiles};
use crate::storage::{self, Buffers, Purpose};
use crate::types::{Encoder, Layout};

/// The phases in `pg_stat_progress_create_index`. PostgreSQL itself sets the first.
const PHASES: [&std::ffi::CStr; 4] =
    [c"initializing", c"scanning table", c"sorting entries", c"writing buckets and covers"];

#[derive(Clone, Copy)]
enum Phase {
    Scanning = 2,
    Sorting,
    Writing,
}

fn report(parameter: u32, value: usize) {
    // SAFETY: it does nothing unless a command is reporting progress.
    unsafe { server!(pgstat_progress_update_param(parameter as i32, value as i64)) }
}

pub extern "C-unwind" fn phase_name(phase: i64) -> *mut c_char {
    PHASES.get((phase as usize).wrapping_sub(1)).map_or(null_mut(), |name| name.as_ptr().cast_mut())
}

/// An index that has no pages yet.
fn unbuilt(index: Relation, purpose: Purpose) -> Index<Buffers> {
    let (shape, fillfactor) =
        (planned_shape(index, Options::of(index)), Options::of(index).fillfactor());
    Index { store: Buffers::new(index, purpose), shape, fillfactor }
}

/// One of `sharers` within `maintenance_work_mem`. It leaves half of that to any copies.
pub fn sorter(shape: Shape, sharers: usize) -> Sorter<TempFiles> {
    TempFiles::new().sorter(if shape.copies() > 0 { 2 * sharers } else { sharers })
}

#[derive(Clone, Copy, Default)]
pub struct Counts {
    rows: f64,
    entries: usize,
    entries_with_y: usize,
}

impl Counts {
    fn add(&mut self, other: Self) {
        self.rows += other.rows;
        self.entries += other.entries;
        self.entries_with_y += other.entries_with_y;
    }
}

/// Turns the rows of a table scan into sorted entries.
pub struct Collector {
    index: Relation,
    gate: Index<Buffers>,
    encoder: Encoder,
    sorter: Sorter<TempFiles>,
    /// Reset after each row, if encoding allocates.
    row_context: Option<pg_sys::MemoryContext>,
    pub counts: Counts,
}

impl Collector {
    /// It is one of `sharers` within `maintenance_work_mem`.
    pub fn new(index: Relation, shape: Shape, sharers: usize) -> Self {
        let layout = Layout::of(index, &shape);
        Self {
            index,
            gate: Index { store: Buffers::new(index, Purpose::Insert), shape, fillfactor: 0 },
            row_context: layout.allocates().then(|| pg::new_context(c"threesided row")),
            encoder: Encoder::new(layout),
            sorter: sorter(shape, sharers),
            counts: Counts::default(),
        }
    }

    /// Reads the rows that `scan` gives, and ends it. With a null scan, reads the whole table.
    ///
    /// # Safety
    /// `info` must describe the index, and `scan` must be null or a scan of its table.
    pub unsafe fn read(
        &mut self,
        table: Relation,
        info: *mut pg_sys::IndexInfo,
        scan: pg_sys::TableScanDesc,
        report_progress: bool,
    ) {
        let (index, state) = (self.index.raw(), std::ptr::from_mut(self).cast());
        // SAFETY: the caller's promise; the callback is the only user of `state` meanwhile.
        let rows = unsafe {
            let scan_range =
                table.methods().index_build_range_scan.expect("a table method can build");
            let (table, all) = (table.raw(), pg_sys::InvalidBlockNumber);
            pg::catch(|| {
                scan_range(
                    table,
                    index,
                    info,
                    true,
                    false,
                    report_progress,
                    0,
                    all,
                    Some(collect),
                    state,
                    scan,
                )
            })
        };
        self.counts.rows += rows;
    }

    pub fn finish(self) -> Sorted<TempFile> {
        self.sorter.finish().or_raise(self.index)
    }

    /// # Safety
    /// `values` and `nulls` must describe a row of the index's columns.
    #[inline(always)]
    unsafe fn add(
        &mut self,
        tid: &pg_sys::ItemPointerData,
        values: *const pg_sys::Datum,
        nulls: *const bool,
    ) -> Result<()> {
        // SAFETY: the caller's promise.
        if let Some(entry) = unsafe { self.encoder.plain_entry(values, nulls, pg::tid(tid)) } {
            return self.push(entry);
        }
        // SAFETY: the caller's promise. An entry holds nothing of the row's context.
        let entry = unsafe {
            pg::in_scratch(self.row_context, || self.encoder.entry(values, nulls, pg::tid(tid)))
        };
        self.gate.check_size(&entry)?;
        self.push(entry)
    }

    #[inline(always)]
    fn push(&mut self, entry: Entry) -> Result<()> {
        self.counts.entries += 1;
        self.counts.entries_with_y += usize::from(entry.has_y());
        self.sorter.push(entry)
    }
}

unsafe extern "C-unwind" fn collect(
    _index: pg_sys::Relation,
    tid: pg_sys::ItemPointer,
    values: *mut pg_sys::Datum,
    nulls: *mut bool,
    _is_alive: bool,
    state: *mut c_void,
) {
    // SAFETY: `Collector::read` passed itself, and the scan passes a row of the index's columns.
    unsafe {
        guard(|| {
            let collector = &mut *state.cast::<Collector>();
            collector.add(&*tid, values, nulls).or_raise(collector.index);
        })
    }
}

pub unsafe extern "C-unwind" fn build(
    table: pg_sys::Relation,
    index: pg_sys::Relation,
    info: *mut pg_sys::IndexInfo,
) -> *mut pg_sys::IndexBuildResult {
    // SAFETY: PostgreSQL keeps both relations open, and `info` describes the index.
    unsafe {
        guard(|| {
            let (table, index) = (Relation::new(table), Relation::new(index));
            storage::forget(index);
            let ring = server!(GetAccessStrategy(BufferAccessStrategyType::BAS_BULKWRITE));
            let pages = unbuilt(index, Purpose::Build(ring));

            report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, Phase::Scanning as usize);
            let workers = Workers::launch(table, index, &*info);
            let mut collector =
                Collector::new(index, pages.shape, workers.as_ref().map_or(1, Workers::sharers));
            collector.read(
                table,
                info,
                workers.as_ref().map_or(null_mut(), |workers| workers.join_scan(table)),
                true,
            );

            report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, Phase::Sorting as usize);
            let mut counts = collector.counts;
            let mut sorted = collector.finish();
            for (file, share) in workers.iter().flat_map(|workers| workers.collect(&mut *info)) {
                sorted.include(file).or_raise(index);
                counts.add(share);
            }

            report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, Phase::Writing as usize);
            report(pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL, counts.entries);
            let mut done = 0;
            let source = |count, out: &mut Vec<_>| {
                report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, done);
                let before = out.len();
                sorted.take_into(count, out).map(|_| done += out.len() - before)
            };
            pages
                .build(
                    source,
                    counts.entries_with_y,
                    sorter(pages.shape, pages.shape.copies().max(1).into()),
                )
                .or_raise(index);
            drop(sorted);
            workers.into_iter().for_each(Workers::dismiss);
            server!(FreeAccessStrategy(ring));

            let result = pg::alloc0::<pg_sys::IndexBuildResult>();
            (result.heap_tuples, result.index_tuples) = (counts.rows, counts.entries as f64);
            std::ptr::from_mut(result)
        })
    }
}

pub unsafe extern "C-unwind" fn build_empty(index: pg_sys::Relation) {
    let work = || {
        // SAFETY: PostgreSQL keeps the index open.
        let index = unsafe { Relation::new(index) };
        storage::forget(index);
        unbuilt(index, Purpose::InitFork)
            .build(|_, _| Ok(()), 0, Sorter::default())
            .or_raise(index);
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

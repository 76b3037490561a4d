//! Parallel builds. Each worker scans part of the table, sorts it, and leaves one file to merge.

use std::ffi::{CStr, CString, c_void};

use pgrx::pg_sys::{self, LOCKMODE, Oid};
use threesided_core::Spill;

use super::build::{Collector, Counts};
use super::definition::planned_shape;
use crate::error::OrRaise;
use crate::options::Options;
use crate::pg::{Relation, compat, guard, server};
use crate::storage::spill::{TempFile, TempFiles};

/// The keys of the chunks in shared memory.
const PLAN: u64 = 0x3517_0000_0000_0001;
const SCAN: u64 = PLAN + 1;
const SHARES: u64 = PLAN + 2;

#[repr(C)]
struct Plan {
    table: Oid,
    index: Oid,
    concurrent: bool,
    sharers: usize,
    files: pg_sys::SharedFileSet,
}

/// What one worker reports. Only it writes its share, and the leader reads it after it has exited.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct Share {
    counts: Counts,
    broken_hot_chain: bool,
    usage: (pg_sys::BufferUsage, pg_sys::WalUsage),
}

fn file_name(worker: usize) -> CString {
    CString::new(format!("entries.{worker}")).expect("the name has no zero byte")
}

/// The file that this library was loaded from. A worker would look for a bare name along
/// `dynamic_library_path`.
fn library_path() -> &'static CStr {
    // SAFETY: all zeros is a valid `Dl_info`. The name lasts while the library is loaded, which is for good.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        let is_known = libc::dladdr(library_path as *const c_void, &mut found) != 0;
        if is_known { CStr::from_ptr(found.dli_fname) } else { c"$libdir/threesided" }
    }
}

/// After an error, PostgreSQL ends the workers and frees all of this itself.
pub struct Workers {
    context: *mut pg_sys::ParallelContext,
    plan: *mut Plan,
    scan: pg_sys::ParallelTableScanDesc,
    shares: *mut Share,
    /// Registered only for a concurrent build.
    snapshot: Option<pg_sys::Snapshot>,
}

impl Workers {
    /// `None` if the build should be serial.
    ///
    /// # Safety
    /// It must be called from `ambuild`, with its arguments.
    pub unsafe fn launch(
        table: Relation,
        index: Relation,
        info: &pg_sys::IndexInfo,
    ) -> Option<Self> {
        // SAFETY: this follows access/transam/README.parallel. Each chunk is estimated before the
        // segment is made, and initialised before the workers start.
        unsafe {
            let wanted = compat::build_workers(table.oid(), index.oid(), info);
            if wanted <= 0 {
                return None;
            }
            server!(EnterParallelMode());
            let context = server!(CreateParallelContext(
                library_path().as_ptr(),
                c"threesided_build_worker".as_ptr(),
                wanted,
            ));
            let snapshot = info
                .ii_Concurrent
                .then(|| server!(RegisterSnapshot(server!(GetTransactionSnapshot()))));
            let scan_snapshot = snapshot.unwrap_or(&raw mut pg_sys::SnapshotAnyData);
            let chunks = [
                (PLAN, size_of::<Plan>()),
                (SCAN, server!(table_parallelscan_estimate(table.raw(), scan_snapshot))),
                (SHARES, size_of::<Share>() * wanted as usize),
            ];
            for (_, size) in chunks {
                (*context).estimator.space_for_chunks +=
                    size.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
                (*context).estimator.number_of_keys += 1;
            }
            server!(InitializeParallelDSM(context));
            let [plan, scan, shares] = chunks.map(|(key, size)| {
                let chunk = server!(shm_toc_allocate((*context).toc, size));
                chunk.write_bytes(0, size);
                server!(shm_toc_insert((*context).toc, key, chunk));
                chunk
            });
            let workers = Self {
                context,
                plan: plan.cast(),
                scan: scan.cast(),
                shares: shares.cast(),
                snapshot,
            };
            if !(*context).seg.is_null() {
                let plan = &mut *workers.plan;
                (plan.table, plan.index, plan.concurrent) =
                    (table.oid(), index.oid(), info.ii_Concurrent);
                plan.sharers = wanted as usize + 1;
                server!(SharedFileSetInit(&mut plan.files, (*context).seg));
                server!(table_parallelscan_initialize(table.raw(), workers.scan, scan_snapshot));
                server!(LaunchParallelWorkers(context));
            }
            if (*context).nworkers_launched == 0 {
                workers.dismiss();
                return None;
            }
            Some(workers)
        }
    }

    /// How many processes share `maintenance_work_mem`.
    pub fn sharers(&self) -> usize {
        // SAFETY: the plan is mapped until the workers are dismissed.
        unsafe { (*self.plan).sharers }
    }

    /// The leader's own part of the table scan.
    pub fn join_scan(&self, table: Relation) -> pg_sys::TableScanDesc {
        // SAFETY: the shared scan was initialised for this table.
        unsafe { server!(table_beginscan_parallel(table.raw(), self.scan)) }
    }

    /// Waits for the workers. Their files must be dropped before [`Self::dismiss`].
    pub fn collect(&self, info: &mut pg_sys::IndexInfo) -> Vec<(TempFile, Counts)> {
        // SAFETY: once the wait returns, each launched worker has written its share and its file.
        unsafe {
            server!(WaitForParallelWorkersToFinish(self.context));
            let collect = |worker| {
                let mut share = *self.shares.add(worker);
                info.ii_BrokenHotChain |= share.broken_hot_chain;
                server!(InstrAccumParallelQuery(&mut share.usage.0, &mut share.usage.1));
                let files = &raw mut (*self.plan).files.fs;
                let file = server!(BufFileOpenFileSet(
                    files,
                    file_name(worker).as_ptr(),
                    libc::O_RDONLY,
                    false,
                ));
                (TempFile::new(file), share.counts)
            };
            (0..(*self.context).nworkers_launched as usize).map(collect).collect()
        }
    }

    pub fn dismiss(self) {
        // SAFETY: this undoes `launch`, once.
        unsafe {
            self.snapshot.into_iter().for_each(|snapshot| server!(UnregisterSnapshot(snapshot)));
            server!(DestroyParallelContext(self.context));
            server!(ExitParallelMode());
        }
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn threesided_build_worker(
    segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
) {
    // SAFETY: the leader made the chunks, and holds the same locks, which its workers share.
    unsafe {
        guard(|| {
            let plan = server!(shm_toc_lookup(toc, PLAN, false)).cast::<Plan>();
            let (table_lock, index_lock) = match (*plan).concurrent {
                true => (pg_sys::ShareUpdateExclusiveLock, pg_sys::RowExclusiveLock),
                false => (pg_sys::ShareLock, pg_sys::AccessExclusiveLock),
            };
            compat::let_worker_find_functions_of(library_path());
            let table = Relation::new(server!(table_open((*plan).table, table_lock as LOCKMODE)));
            let index = Relation::new(server!(index_open((*plan).index, index_lock as LOCKMODE)));
            server!(SharedFileSetAttach(&raw mut (*plan).files, segment));
            server!(InstrStartParallelQuery());

            let info = server!(BuildIndexInfo(index.raw()));
            (*info).ii_Concurrent = (*plan).concurrent;
            let scan = server!(table_beginscan_parallel(
                table.raw(),
                server!(shm_toc_lookup(toc, SCAN, false)).cast(),
            ));
            let mut collector =
                Collector::new(index, planned_shape(index, Options::of(index)), (*plan).sharers);
            collector.read(table, info, scan, false);

            let worker = pg_sys::ParallelWorkerNumber as usize;
            let mut share = Share {
                counts: collector.counts,
                broken_hot_chain: (*info).ii_BrokenHotChain,
                ..Share::default()
            };
            let mut file = TempFile::new(server!(BufFileCreateFileSet(
                &raw mut (*plan).files.fs,
                file_name(worker).as_ptr(),
            )));
            collector
                .finish()
                .write_to(&mut file, || TempFiles::new().check_for_interrupts())
                .or_raise(index);
            drop(file);
            server!(InstrEndParallelQuery(&mut share.usage.0, &mut share.usage.1));
            server!(shm_toc_lookup(toc, SHARES, false)).cast::<Share>().add(worker).write(share);

            server!(index_close(index.raw(), index_lock as LOCKMODE));
            server!(table_close(table.raw(), table_lock as LOCKMODE));
        })
    }
}

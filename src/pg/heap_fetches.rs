//! The "Heap Fetches" that EXPLAIN ANALYZE shows for an index-only scan.
//!
//! The executor counts a fetch when it is handed a row whose page is not all-visible. Our scans
//! fetch such rows first, and must keep back those that are not visible: VACUUM could mark the page
//! all-visible before the executor looked. So they add those visits to the plan node's counter
//! themselves. An index scan has no link to its node, so a hook notes which plans are being measured.

use std::cell::{Cell, RefCell};
use std::ffi::c_void;
use std::mem::ManuallyDrop;

use pgrx::pg_sys::{self, IndexScanDesc, Instrumentation, NodeTag, PlanState, QueryDesc};

use super::{attach, compat, downcast, guard};

thread_local! {
    static IS_INSTALLED: Cell<bool> = const { Cell::new(false) };
    static PREVIOUS_HOOK: Cell<pg_sys::ExecutorRun_hook_type> = const { Cell::new(None) };
    /// The top nodes of the measured plans that have started to run and still exist, oldest first.
    /// Registering a destructor would allocate, and abort if that failed.
    static MEASURED: RefCell<ManuallyDrop<Vec<*mut PlanState>>> =
        const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

/// Lives in the plan's memory context, and takes the plan off the list when that is deleted.
struct Listed(*mut PlanState);

impl Drop for Listed {
    fn drop(&mut self) {
        MEASURED.with_borrow_mut(|plans| plans.retain(|&plan| plan != self.0));
    }
}

/// Must be called before a plan with one of our scans runs. Later calls do nothing.
pub fn watch_plans() {
    if !IS_INSTALLED.replace(true) {
        // SAFETY: a backend has one thread.
        unsafe {
            PREVIOUS_HOOK.set(pg_sys::ExecutorRun_hook);
            pg_sys::ExecutorRun_hook = Some(run_plan);
        }
    }
}

compat::executor_run_hook!(run_plan, note_plan, PREVIOUS_HOOK.get());

/// # Safety
/// The executor must have started the query.
unsafe fn note_plan(query: *mut QueryDesc) {
    // SAFETY: the caller's promise. The plan's nodes live in `es_query_cxt`.
    unsafe {
        let (plan, state) = ((*query).planstate, &*(*query).estate);
        if state.es_instrument != 0 && !MEASURED.with_borrow(|plans| plans.contains(&plan)) {
            guard(|| {
                attach(state.es_query_cxt, Listed(plan));
                MEASURED.with_borrow_mut(|plans| plans.push(plan));
            });
        }
    }
}

/// The counter of one Index Only Scan node. It does nothing if the plan is not being measured.
pub struct HeapFetches(*mut Instrumentation);

impl HeapFetches {
    /// # Safety
    /// The scan must be running, and the result must not outlive it.
    pub unsafe fn of(scan: IndexScanDesc) -> Self {
        unsafe extern "C-unwind" fn push(node: *mut PlanState, nodes: *mut c_void) -> bool {
            // SAFETY: the context is the vector below.
            unsafe { (*nodes.cast::<Vec<*mut PlanState>>()).push(node) };
            false
        }

        let mut nodes = MEASURED.with_borrow(|plans| plans.to_vec());
        while let Some(node) = nodes.pop() {
            // SAFETY: the nodes of a listed plan exist.
            unsafe {
                let tag = NodeTag::T_IndexOnlyScanState;
                if let Some(own) = downcast::<pg_sys::IndexOnlyScanState, _>(node, tag)
                    && own.ioss_ScanDesc == scan
                {
                    return Self(own.ss.ps.instrument);
                }
                compat::visit_children(node, push, (&raw mut nodes).cast());
            }
        }
        Self(std::ptr::null_mut())
    }

    /// `InstrCountTuples2`.
    pub fn add_one(&self) {
        // SAFETY: the node outlives its scan.
        if let Some(instrument) = unsafe { self.0.as_mut() } {
            instrument.ntuples2 += 1.0;
        }
    }
}

//! A scan that takes a function's rows one at a time.
//!
//! PostgreSQL's Function Scan stores the whole result before it returns a row, so `LIMIT 1` or
//! `EXISTS` over a skyline would pay for all of it.

use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, CustomPath, CustomScan, CustomScanState, List, NodeTag, PlannerInfo, RelOptInfo,
    TupleTableSlot,
};

use super::boundary::{guard, server};
use super::memory::{alloc0, in_context, new_context};
use super::report::{Code, fail_with_hint};
use super::{compat, items, list, type_name};

const NAME: &std::ffi::CStr = c"threesided stream";

struct Methods(pg_sys::CustomPathMethods, pg_sys::CustomScanMethods, pg_sys::CustomExecMethods);

thread_local! {
    static METHODS: &'static Methods = {
        let path = pg_sys::CustomPathMethods { CustomName: NAME.as_ptr(), PlanCustomPath: Some(plan), ..Default::default() };
        let scan = pg_sys::CustomScanMethods { CustomName: NAME.as_ptr(), CreateCustomScanState: Some(create) };
        let execute = pg_sys::CustomExecMethods {
            CustomName: NAME.as_ptr(),
            BeginCustomScan: Some(begin),
            ExecCustomScan: Some(execute),
            EndCustomScan: Some(stop),
            ReScanCustomScan: Some(rescan),
            ..Default::default()
        };
        Box::leak(Box::new(Methods(path, scan, execute)))
    };
}

/// For a path whose private list has the call.
pub(super) fn path_methods() -> *const pg_sys::CustomPathMethods {
    METHODS.with(|methods| &raw const methods.0)
}

pub fn register() {
    // SAFETY: the methods live as long as the process.
    METHODS.with(|methods| unsafe { server!(RegisterCustomScanMethods(&methods.1)) });
}

unsafe extern "C-unwind" fn plan(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    path: *mut CustomPath,
    targets: *mut List,
    clauses: *mut List,
    _children: *mut List,
) -> *mut pg_sys::Plan {
    // SAFETY: PostgreSQL passes our own path.
    unsafe {
        guard(|| {
            let scan = alloc0::<CustomScan>();
            scan.scan.plan.type_ = NodeTag::T_CustomScan;
            scan.scan.plan.targetlist = targets;
            scan.scan.plan.qual = server!(extract_actual_clauses(clauses, false));
            scan.custom_exprs = server!(copyObjectImpl((*path).custom_private.cast())).cast();
            // The scan's tuple has just the columns that the query uses, the whole row among them.
            let position = (*rel).relid;
            let used = [targets, scan.scan.plan.qual, (*(*rel).reltarget).exprs].map(|list| {
                server!(pull_var_clause(list.cast(), pg_sys::PVC_RECURSE_PLACEHOLDERS as i32))
            });
            let own = used
                .into_iter()
                .flat_map(|list| items::<pg_sys::Var>(list))
                .filter(|&var| (*var).varno as u32 == position);
            // An empty list would be taken for none.
            let entry = *(*root).simple_rte_array.add(position as usize);
            let own: Vec<_> = own.collect();
            let whole =
                own.is_empty().then(|| server!(makeWholeRowVar(entry, position as _, 0, false)));
            scan.custom_scan_tlist =
                server!(add_to_flat_tlist(null_mut(), list(own.into_iter().chain(whole))));
            scan.methods = METHODS.with(|methods| &raw const methods.1);
            &raw mut scan.scan.plan
        })
    }
}

#[repr(C)]
struct State {
    scan: CustomScanState,
    call: *mut pg_sys::SetExprState,
    /// Holds the arguments from the first row to the last.
    arguments: pg_sys::MemoryContext,
    row_type: pg_sys::Oid,
    /// Which definition of that type `row` has.
    definition: u64,
    /// Its arrays take the columns of each row.
    row: *mut TupleTableSlot,
    /// Whether the call has returned a row. It then keeps its table open, and so unaltered.
    has_begun: bool,
    is_done: bool,
}

impl State {
    /// The columns that the plan uses. Number 0 is the whole row.
    fn columns(&self) -> impl Iterator<Item = pg_sys::Var> + use<> {
        // SAFETY: the plan is ours, and its scan's target list has only variables.
        unsafe {
            let list = (*self.scan.ss.ps.plan.cast::<CustomScan>()).custom_scan_tlist;
            items::<pg_sys::TargetEntry>(list).map(|entry| *(*entry).expr.cast::<pg_sys::Var>())
        }
    }

    /// The query names only the table's row type, so ALTER TABLE does not invalidate its plan.
    /// PostgreSQL checks that columns still have their planned types, but here it would compare the
    /// plan with a slot that was typed from the plan.
    fn verify_row_type(&mut self) {
        let estate = self.scan.ss.ps.state;
        // SAFETY: the type cache never frees an entry, and the slot lasts as long as the query.
        let descriptor = unsafe {
            let cached =
                server!(lookup_type_cache(self.row_type, pg_sys::TYPECACHE_TUPDESC as i32));
            if std::mem::replace(&mut self.definition, (*cached).tupDesc_identifier)
                == self.definition
            {
                return;
            }
            in_context((*estate).es_query_cxt, || {
                let descriptor = server!(CreateTupleDescCopy((*cached).tupDesc));
                self.row = server!(ExecInitExtraTupleSlot(
                    estate,
                    descriptor,
                    &raw const pg_sys::TTSOpsVirtual
                ));
                descriptor
            })
        };
        for pg_sys::Var { varattno: number, vartype, .. } in
            self.columns().filter(|it| it.varattno > 0)
        {
            // SAFETY: the attribute is read only if the descriptor has it.
            let attribute = unsafe {
                (i32::from(number) <= (*descriptor).natts)
                    .then(|| compat::attribute(descriptor, number as usize - 1))
            };
            let (code, change) = match attribute.filter(|it| !it.attisdropped) {
                Some(attribute) if attribute.atttypid == vartype => continue,
                Some(_) => (Code::ERRCODE_DATATYPE_MISMATCH, "has wrong type"),
                None => (Code::ERRCODE_UNDEFINED_COLUMN, "has been dropped"),
            };
            let message =
                format!("attribute {number} of type {} {change}", type_name(self.row_type));
            fail_with_hint(
                code,
                message,
                "The table has changed since the query was prepared. Prepare it again.",
            );
        }
    }
}

unsafe extern "C-unwind" fn create(_plan: *mut CustomScan) -> *mut pg_sys::Node {
    let work = || {
        // SAFETY: all zeros is a valid state before `begin`, and it starts with its node.
        let state = unsafe { alloc0::<State>() };
        state.scan.ss.ps.type_ = NodeTag::T_CustomScanState;
        state.scan.methods = METHODS.with(|methods| &raw const methods.2);
        std::ptr::from_mut(state).cast()
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

unsafe extern "C-unwind" fn begin(
    node: *mut CustomScanState,
    _estate: *mut pg_sys::EState,
    _flags: i32,
) {
    // SAFETY: the node is our state, and its plan has the one call.
    unsafe {
        guard(|| {
            let state = &mut *node.cast::<State>();
            let plan = &*state.scan.ss.ps.plan.cast::<CustomScan>();
            let call =
                items::<pg_sys::FuncExpr>(plan.custom_exprs).next().expect("the plan has its call");
            state.call = server!(ExecInitFunctionResultSet(
                call.cast(),
                state.scan.ss.ps.ps_ExprContext,
                node.cast(),
            ));
            state.arguments = new_context(c"threesided arguments");
            state.row_type = (*call).funcresulttype;
        })
    }
}

unsafe extern "C-unwind" fn next(node: *mut pg_sys::ScanState) -> *mut TupleTableSlot {
    // SAFETY: the node is our state. The row lives in the per-tuple context, as does all made here.
    unsafe {
        guard(|| {
            let state = &mut *node.cast::<State>();
            let slot = &mut *pg_sys::ExecClearTuple(state.scan.ss.ss_ScanTupleSlot);
            if state.is_done {
                return &raw mut *slot;
            }
            let (context, mut is_null, mut progress) =
                (state.scan.ss.ps.ps_ExprContext, false, pg_sys::ExprDoneCond::ExprEndResult);
            let row = in_context((*context).ecxt_per_tuple_memory, || {
                server!(ExecMakeFunctionResultSet(
                    state.call,
                    context,
                    state.arguments,
                    &mut is_null,
                    &mut progress,
                ))
            });
            state.is_done = progress == pg_sys::ExprDoneCond::ExprEndResult;
            if state.is_done {
                return &raw mut *slot;
            }
            if !std::mem::replace(&mut state.has_begun, true) {
                state.verify_row_type();
            }
            let (t_data, t_len) =
                (row.cast_mut_ptr(), pgrx::varlena::varsize(row.cast_mut_ptr()) as u32);
            let (mut tuple, parts) =
                (pg_sys::HeapTupleData { t_data, t_len, ..Default::default() }, &*state.row);
            server!(heap_deform_tuple(
                &mut tuple,
                parts.tts_tupleDescriptor,
                parts.tts_values,
                parts.tts_isnull,
            ));
            for (at, column) in state.columns().enumerate() {
                let from = (column.varattno as usize).checked_sub(1);
                *slot.tts_values.add(at) =
                    from.map_or(row, |from| *(*state.row).tts_values.add(from));
                *slot.tts_isnull.add(at) =
                    from.is_some_and(|from| *(*state.row).tts_isnull.add(from));
            }
            server!(ExecStoreVirtualTuple(slot))
        })
    }
}

/// During EvalPlanQual, a scan without a relation is asked for its rows through this instead.
unsafe extern "C-unwind" fn recheck(
    node: *mut pg_sys::ScanState,
    _slot: *mut TupleTableSlot,
) -> bool {
    // SAFETY: PostgreSQL passes our own node.
    unsafe { guard(|| u32::from((*next(node)).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0) }
}

unsafe extern "C-unwind" fn execute(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: PostgreSQL passes our own node.
    unsafe { guard(|| server!(ExecScan(node.cast(), Some(next), Some(recheck)))) }
}

/// Shutting the expression context down stops a function that has not finished.
unsafe extern "C-unwind" fn stop(node: *mut CustomScanState) {
    // SAFETY: PostgreSQL passes our own node.
    unsafe { guard(|| server!(ReScanExprContext((*node).ss.ps.ps_ExprContext))) }
}

unsafe extern "C-unwind" fn rescan(node: *mut CustomScanState) {
    // SAFETY: PostgreSQL passes our own node, having shut its expression context down.
    unsafe {
        guard(|| {
            let state = &mut *node.cast::<State>();
            (state.is_done, state.has_begun) = (false, false);
            server!(MemoryContextReset(state.arguments));
            server!(ExecScanReScan(node.cast()));
        })
    }
}

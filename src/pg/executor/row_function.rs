//! Calling a set-returning function for one row of a table's type at a time.

use pgrx::pg_sys::{self, TupleTableSlot};

use super::expression::ExprId;
use super::host::Host;
use crate::pg::boundary::server;
use crate::pg::memory::{in_context, is_aborting, new_context};
use crate::pg::report::{Code, fail_with_hint};
use crate::pg::value::TypedValue;
use crate::pg::{compat, items, type_name};

/// For a node whose own columns are columns of the function's result, or the whole of it.
pub struct RowFunction {
    call: *mut pg_sys::SetExprState,
    context: *mut pg_sys::ExprContext,
    /// This holds the call's arguments from its first row to its last.
    arguments: pg_sys::MemoryContext,
    /// The attribute number and the type of each of the node's columns. Number 0 is the whole row.
    columns: Vec<(i16, pg_sys::Oid)>,
    row_type: pg_sys::Oid,
    /// Which definition of that type `fields` has: the type cache's `tupDesc_identifier`.
    definition: u64,
    /// Each row is taken apart into this slot's arrays.
    fields: *mut TupleTableSlot,
    /// Whether the call has returned a row. It then keeps its table open, and so unaltered.
    has_begun: bool,
    is_done: bool,
}

impl RowFunction {
    pub fn new(host: &Host, call: ExprId) -> Self {
        // SAFETY: the planner has checked that the expression is a call that returns rows of a named
        // type, and has given the node only variables as columns.
        host.in_query(|| unsafe {
            let (call, context) = (host.expression(call), (*host.node()).ps_ExprContext);
            let columns = items::<pg_sys::TargetEntry>(host.plan().custom_scan_tlist)
                .map(|entry| *(*entry).expr.cast::<pg_sys::Var>())
                .map(|column| (column.varattno, column.vartype));
            Self {
                call: server!(ExecInitFunctionResultSet(call, context, host.node())),
                context,
                arguments: new_context(c"threesided arguments"),
                columns: columns.collect(),
                row_type: server!(exprType(call.cast())),
                definition: 0,
                fields: std::ptr::null_mut(),
                has_begun: false,
                is_done: false,
            }
        })
    }

    /// Makes the function's next row the node's own. Returns false if there is none.
    pub fn output_next(&mut self, host: &mut Host) -> bool {
        let Some(row) = self.next() else { return false };
        if !std::mem::replace(&mut self.has_begun, true) {
            self.verify_row_type(host);
        }
        // SAFETY: the row has the type that `fields` describes, and the columns have been checked against that.
        unsafe {
            let (t_data, t_len) =
                (row.cast_mut_ptr(), pgrx::varlena::varsize(row.cast_mut_ptr()) as u32);
            let mut tuple = pg_sys::HeapTupleData { t_data, t_len, ..Default::default() };
            let TupleTableSlot { tts_tupleDescriptor, tts_values, tts_isnull, .. } = *self.fields;
            server!(heap_deform_tuple(&mut tuple, tts_tupleDescriptor, tts_values, tts_isnull));
            host.output_values(|at| {
                let (number, type_oid) = self.columns[at];
                let datum = match (number as usize).checked_sub(1) {
                    Some(field) => (!*tts_isnull.add(field)).then(|| *tts_values.add(field)),
                    None => Some(row),
                };
                datum.map(|datum| TypedValue::new(type_oid, datum))
            });
        }
        true
    }

    /// The row lives in the node's per-tuple context.
    fn next(&mut self) -> Option<pg_sys::Datum> {
        if self.is_done {
            return None;
        }
        let (mut is_null, mut progress) = (false, pg_sys::ExprDoneCond::ExprEndResult);
        // SAFETY: this is how `ExecProjectSRF` calls a function.
        let row = unsafe {
            in_context((*self.context).ecxt_per_tuple_memory, || {
                server!(ExecMakeFunctionResultSet(
                    self.call,
                    self.context,
                    self.arguments,
                    &mut is_null,
                    &mut progress,
                ))
            })
        };
        self.is_done = progress == pg_sys::ExprDoneCond::ExprEndResult;
        (!self.is_done).then_some(row)
    }

    /// For a rescan. `ExecReScan` has shut the expression context down, which stops an unfinished call.
    pub fn restart(&mut self) {
        (self.is_done, self.has_begun) = (false, false);
        // SAFETY: no call is under way.
        unsafe { server!(MemoryContextReset(self.arguments)) }
    }

    /// The query names only the table's row type, so ALTER TABLE does not invalidate its plan.
    /// PostgreSQL checks that columns still have their planned types, but here it would compare the
    /// plan with a slot that was typed from the plan.
    fn verify_row_type(&mut self, host: &Host) {
        // SAFETY: the type cache never frees an entry, and the slot lasts as long as the query.
        let descriptor = unsafe {
            let cached =
                server!(lookup_type_cache(self.row_type, pg_sys::TYPECACHE_TUPDESC as i32));
            if std::mem::replace(&mut self.definition, (*cached).tupDesc_identifier)
                == self.definition
            {
                return;
            }
            host.in_query(|| {
                let descriptor = server!(CreateTupleDescCopy((*cached).tupDesc));
                let kind = &raw const pg_sys::TTSOpsVirtual;
                self.fields = server!(ExecInitExtraTupleSlot(host.query(), descriptor, kind));
                descriptor
            })
        };
        for &(number, planned_type) in self.columns.iter().filter(|(number, _)| *number > 0) {
            // SAFETY: the attribute is read only if the descriptor has it.
            let attribute = unsafe {
                (i32::from(number) <= (*descriptor).natts)
                    .then(|| compat::attribute(descriptor, number as usize - 1))
            };
            let (code, change) = match attribute.filter(|it| !it.attisdropped) {
                Some(attribute) if attribute.atttypid == planned_type => continue,
                Some(_) => (Code::ERRCODE_DATATYPE_MISMATCH, "has wrong type"),
                None => (Code::ERRCODE_UNDEFINED_COLUMN, "has been dropped"),
            };
            fail_with_hint(
                code,
                format!("attribute {number} of type {} {change}", type_name(self.row_type)),
                "The table has changed since the query was prepared. Prepare it again.",
            );
        }
    }
}

impl Drop for RowFunction {
    fn drop(&mut self) {
        if !is_aborting() {
            // SAFETY: the context is the node's. Shutting it down stops a call that has not finished.
            unsafe { server!(ReScanExprContext(self.context)) }
        }
    }
}

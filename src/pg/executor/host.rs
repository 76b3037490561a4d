//! What a node has of the executor: its expressions, its children and its output row.

use std::any::Any;
use std::rc::Rc;

use pgrx::pg_sys::{self, CustomScan, CustomScanState, NodeTag, PlanState, TupleTableSlot};
use serde::de::DeserializeOwned;

use super::expression::{CompiledExpr, ExprId};
use super::messages::Message;
use super::row::Row;
use crate::pg::boundary::{catch, server};
use crate::pg::memory::{collect, in_context};
use crate::pg::value::TypedValue;
use crate::pg::{alloc0, compat, content, downcast, items, list};

pub struct Host {
    state: *mut CustomScanState,
    children: Vec<Child>,
    messages: Vec<Message>,
}

struct Child {
    state: *mut PlanState,
    /// Whether the node has been rescanned since this child was last read.
    owes_rescan: bool,
    has_been_read: bool,
}

impl Host {
    /// Initialises every child, as Append does. So each takes its locks and checks its privileges
    /// when the query starts, and hears of each change of a parameter, even if it is never read.
    ///
    /// # Safety
    /// The node must be one of ours, and must outlive the result.
    pub(super) unsafe fn new(state: *mut CustomScanState, flags: i32) -> Self {
        // No child is asked to go back, so none needs to keep its rows.
        let unneeded =
            pg_sys::EXEC_FLAG_REWIND | pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK;
        let mut host = Self { state, children: Vec::new(), messages: Vec::new() };
        // SAFETY: the list holds plans of this query.
        unsafe {
            host.children = collect(items(host.plan().custom_plans).map(|plan| Child {
                state: server!(ExecInitNode(plan, host.query(), flags & !(unneeded as i32))),
                owes_rescan: false,
                has_been_read: false,
            }));
            (*state).custom_ps = list(host.children.iter().map(|child| child.state));
        }
        host.name_window_calls_as_aggregates();
        host
    }

    /// The planner needed `count(*) OVER ()` among the node's columns, in order to find its result. From PostgreSQL 18 on,
    /// EXPLAIN raises an error for a window function that has no WindowAgg. No hook runs in between, so it becomes a plain aggregate here.
    /// The executor takes only the types of these columns, so a cached plan runs as before.
    fn name_window_calls_as_aggregates(&self) {
        // SAFETY: the list holds target entries. Each new node lasts as long as its entry.
        unsafe {
            for entry in items::<pg_sys::TargetEntry>(self.plan().custom_scan_tlist) {
                let call = downcast::<pg_sys::WindowFunc, _>((*entry).expr, NodeTag::T_WindowFunc);
                let Some(call) = call.filter(|it| it.winstar) else { continue };
                let aggregate = in_context(pg_sys::GetMemoryChunkContext(entry.cast()), || {
                    alloc0::<pg_sys::Aggref>()
                });
                aggregate.xpr.type_ = NodeTag::T_Aggref;
                (aggregate.aggfnoid, aggregate.aggtype) = (call.winfnoid, call.wintype);
                (aggregate.aggstar, aggregate.aggkind) = (true, b'n' as _);
                (*entry).expr = &raw mut aggregate.xpr;
            }
        }
    }

    pub(super) fn plan(&self) -> &CustomScan {
        // SAFETY: the promise of `new`.
        unsafe { &*(*self.state).ss.ps.plan.cast() }
    }

    pub(super) fn plan_data<T: DeserializeOwned>(&self) -> T {
        // SAFETY: the planner has put one bytea constant in the private list.
        let bytes = unsafe {
            let constant = items::<pg_sys::Const>(self.plan().custom_private).next();
            content((*constant.expect("a node has plan data")).constvalue)
        };
        postcard::from_bytes(bytes).expect("the planner wrote the plan data")
    }

    pub(super) fn node(&self) -> *mut PlanState {
        self.state.cast()
    }

    pub(super) fn query(&self) -> *mut pg_sys::EState {
        // SAFETY: the promise of `new`.
        unsafe { (*self.state).ss.ps.state }
    }

    /// The slot of the node's own row, which is always a virtual one.
    pub(super) fn slot(&self) -> *mut TupleTableSlot {
        // SAFETY: the promise of `new`.
        unsafe { (*self.state).ss.ss_ScanTupleSlot }
    }

    pub(super) fn columns_of(&self, child: usize) -> pg_sys::TupleDesc {
        // SAFETY: the child has been initialised.
        unsafe { server!(ExecGetResultType(self.children[child].state)) }
    }

    /// A new slot that lasts as long as the query, for the rows of a child, or else for the node's own.
    pub(super) fn new_slot(
        &self,
        child: Option<usize>,
        kind: *const pg_sys::TupleTableSlotOps,
    ) -> *mut TupleTableSlot {
        // SAFETY: the children have been initialised, and the query frees its slots as it ends.
        unsafe {
            let columns = match child {
                Some(child) => self.columns_of(child),
                None => (*self.slot()).tts_tupleDescriptor,
            };
            self.in_query(|| server!(ExecInitExtraTupleSlot(self.query(), columns, kind)))
        }
    }

    /// Runs `work` in the memory context that lasts as long as the query.
    pub(super) fn in_query<T>(&self, work: impl FnOnce() -> T) -> T {
        // SAFETY: the query is running.
        unsafe { in_context((*self.query()).es_query_cxt, work) }
    }

    pub(super) fn expression(&self, id: ExprId) -> *mut pg_sys::Expr {
        // SAFETY: the list holds expressions.
        unsafe { items(self.plan().custom_exprs) }.nth(id.0).expect("the plan has the expression")
    }

    pub fn compile(&self, id: ExprId) -> CompiledExpr {
        // SAFETY: it uses no column, and the node keeps it no longer than it lasts itself.
        unsafe { CompiledExpr::new(self.expression(id), self.node()) }
    }

    /// Leaves a message for the index scans that drive a child. These are the scans that
    /// [`Path::driving_inputs`](crate::pg::planner::Path::driving_inputs) leads to in the planner.
    pub fn tell(&mut self, child: usize, message: Rc<dyn Any>) {
        let mut nodes = vec![self.children[child].state];
        // SAFETY: each node is read as what its tag says, and lasts as long as this one.
        unsafe {
            let array =
                |first: *mut *mut PlanState, len| (0..len as usize).map(move |at| *first.add(at));
            while let Some(node) = nodes.pop() {
                let mut leave = |scan| self.messages.push(Message::leave(scan, message.clone()));
                match (*node).type_ {
                    NodeTag::T_IndexScanState => {
                        leave(&raw const (*node.cast::<pg_sys::IndexScanState>()).iss_ScanDesc)
                    }
                    NodeTag::T_IndexOnlyScanState => {
                        leave(&raw const (*node.cast::<pg_sys::IndexOnlyScanState>()).ioss_ScanDesc)
                    }
                    NodeTag::T_AppendState => {
                        let append = &*node.cast::<pg_sys::AppendState>();
                        nodes.extend(array(append.appendplans, append.as_nplans));
                    }
                    NodeTag::T_MergeAppendState => {
                        let append = &*node.cast::<pg_sys::MergeAppendState>();
                        nodes.extend(array(append.mergeplans, append.ms_nplans));
                    }
                    NodeTag::T_CustomScanState => {
                        nodes.extend(items((*node.cast::<CustomScanState>()).custom_ps).next())
                    }
                    NodeTag::T_ResultState
                    | NodeTag::T_NestLoopState
                    | NodeTag::T_IncrementalSortState => {
                        nodes.extend(Some((*node).lefttree).filter(|it| !it.is_null()))
                    }
                    _ => {}
                }
            }
        }
    }

    /// Promises a child that no more than so many of its rows will be taken.
    pub fn limit(&mut self, child: usize, rows: Option<i64>) {
        // SAFETY: the child has been initialised.
        unsafe { server!(ExecSetTupleBound(rows.unwrap_or(-1), self.children[child].state)) }
    }

    /// Whether a parameter that a child uses has changed since it was last read.
    pub fn has_new_parameters(&self, child: usize) -> bool {
        // SAFETY: the child has been initialised.
        unsafe { !(*self.children[child].state).chgParam.is_null() }
    }

    /// A child's next row, if it has one.
    #[inline]
    pub fn pull(&mut self, child: usize) -> Option<Row> {
        let child = &mut self.children[child];
        child.has_been_read = true;
        let state = child.state;
        // SAFETY: this is `ExecProcNode`.
        unsafe {
            if std::mem::take(&mut child.owes_rescan) || !(*state).chgParam.is_null() {
                server!(ExecReScan(state));
            }
            let next = (*state).ExecProcNode.expect("a node can run");
            Row::in_slot(catch(|| next(state)))
        }
    }

    /// Makes the node's row from the first columns of another.
    #[inline]
    pub fn output(&mut self, row: Row) {
        // SAFETY: the planner gives every child the node's own columns first.
        unsafe { row.lend_to(self.slot()) }
    }

    /// Makes the node's row from a value for each column, which must be of that column's type.
    pub fn output_values(&mut self, mut value_of: impl FnMut(usize) -> Option<TypedValue>) {
        // SAFETY: the slot's arrays have room for its columns, and the types are checked.
        unsafe {
            let slot = pg_sys::ExecClearTuple(self.slot());
            let descriptor = (*slot).tts_tupleDescriptor;
            for at in 0..(*descriptor).natts as usize {
                let (value, wanted) = (value_of(at), compat::attribute(descriptor, at).atttypid);
                assert!(value.is_none_or(|it| it.type_oid() == wanted), "a value fits its column");
                *(*slot).tts_isnull.add(at) = value.is_none();
                *(*slot).tts_values.add(at) = value.map_or(pg_sys::Datum::null(), |it| it.datum());
            }
            server!(ExecStoreVirtualTuple(slot));
        }
    }

    /// Puts another value, or NULL, in one column of the node's row. It is made in memory that lasts as long as the row.
    pub fn replace_output(&mut self, column: usize, value: impl FnOnce() -> Option<TypedValue>) {
        // SAFETY: `ExecScan` empties that context before it asks for a row. The column and its type are checked.
        unsafe {
            let (slot, context) = (self.slot(), (*self.node()).ps_ExprContext);
            assert!(column < (*slot).tts_nvalid as usize);
            let wanted = compat::attribute((*slot).tts_tupleDescriptor, column).atttypid;
            let value = in_context((*context).ecxt_per_tuple_memory, value);
            assert!(value.is_none_or(|it| it.type_oid() == wanted), "a value fits its column");
            *(*slot).tts_isnull.add(column) = value.is_none();
            *(*slot).tts_values.add(column) = value.map_or(pg_sys::Datum::null(), |it| it.datum());
        }
    }

    /// A child is rescanned only when it is next read, so a plan in reserve costs a rescan nothing.
    pub(super) fn restart(&mut self) {
        // SAFETY: this is how `ExecReScan` tells the children that it knows of about parameters.
        unsafe {
            let changed = (*self.state).ss.ps.chgParam;
            for child in &mut self.children {
                if !changed.is_null() {
                    server!(UpdateChangedParamSet(child.state, changed));
                }
                child.owes_rescan |= std::mem::take(&mut child.has_been_read);
            }
        }
    }

    pub(super) fn end(&mut self) {
        self.messages.clear();
        // SAFETY: the children are not used again.
        self.children.iter().for_each(|child| unsafe { server!(ExecEndNode(child.state)) });
    }
}

//! What a node has of the executor: its plan, its children and its row.

use std::any::Any;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_sys::{self, CustomScan, CustomScanState, NodeTag, PlanState, TupleTableSlot};

use super::expression::CompiledExpr;
use super::messages::Message;
use crate::pg::boundary::{catch, server};
use crate::pg::memory::{collect, in_context};
use crate::pg::{compat, integers, items};

pub struct Host {
    state: *mut CustomScanState,
    flags: i32,
    /// Null until they are started.
    children: Vec<*mut PlanState>,
    messages: Vec<Message>,
}

impl Host {
    /// # Safety
    /// The node must be one of ours, and must outlive the result.
    pub(super) unsafe fn new(state: *mut CustomScanState, flags: i32) -> Self {
        // No child is asked to go back, so none needs to keep its rows.
        let unneeded =
            pg_sys::EXEC_FLAG_REWIND | pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK;
        let mut host = Self {
            state,
            flags: flags & !(unneeded as i32),
            children: Vec::new(),
            messages: Vec::new(),
        };
        // SAFETY: the list holds plans.
        host.children =
            collect(unsafe { items::<pg_sys::Plan>(host.plan().custom_plans) }.map(|_| null_mut()));
        host
    }

    fn plan(&self) -> &CustomScan {
        // SAFETY: the promise of `new`.
        unsafe { &*(*self.state).ss.ps.plan.cast() }
    }

    pub(super) fn query(&self) -> *mut pg_sys::EState {
        // SAFETY: the promise of `new`.
        unsafe { (*self.state).ss.ps.state }
    }

    /// The node's row, which is always a virtual one.
    pub(super) fn slot(&self) -> *mut TupleTableSlot {
        // SAFETY: the promise of `new`.
        unsafe { (*self.state).ss.ss_ScanTupleSlot }
    }

    /// What the planner gave the node.
    pub fn numbers(&self) -> Vec<i32> {
        // SAFETY: the plan's private list holds integers.
        unsafe { integers(self.plan().custom_private) }
    }

    /// Those that the planner gave the node.
    pub fn expressions(&self) -> Vec<CompiledExpr> {
        // SAFETY: they use no column, and the node keeps them no longer than it lasts.
        unsafe {
            items(self.plan().custom_exprs)
                .map(|it| CompiledExpr::new(it, self.state.cast()))
                .collect()
        }
    }

    /// Prepares a child, unless that has been done. Until then it costs nothing, and EXPLAIN omits it.
    pub fn start(&mut self, child: usize) {
        if !self.children[child].is_null() {
            return;
        }
        // SAFETY: the plan is part of the query, whose context holds all its nodes.
        unsafe {
            let plan = items(self.plan().custom_plans).nth(child).expect("the child has a plan");
            in_context((*self.query()).es_query_cxt, || {
                self.children[child] = server!(ExecInitNode(plan, self.query(), self.flags));
                (*self.state).custom_ps =
                    server!(lappend((*self.state).custom_ps, self.children[child].cast()));
            });
        }
    }

    /// Starts a child, and leaves a message for the index scans that drive it.
    pub fn tell(&mut self, child: usize, message: Rc<dyn Any>) {
        self.start(child);
        let mut nodes = vec![self.children[child]];
        // SAFETY: each node is read as what its tag says, and lasts as long as this one.
        unsafe {
            let array =
                |first: *mut *mut PlanState, len| (0..len as usize).map(move |at| *first.add(at));
            while let Some(node) = nodes.pop() {
                let scan = match (*node).type_ {
                    NodeTag::T_IndexScanState => {
                        &raw const (*node.cast::<pg_sys::IndexScanState>()).iss_ScanDesc
                    }
                    NodeTag::T_IndexOnlyScanState => {
                        &raw const (*node.cast::<pg_sys::IndexOnlyScanState>()).ioss_ScanDesc
                    }
                    tag => {
                        match tag {
                            NodeTag::T_AppendState => {
                                let append = &*node.cast::<pg_sys::AppendState>();
                                nodes.extend(array(append.appendplans, append.as_nplans));
                            }
                            NodeTag::T_MergeAppendState => {
                                let append = &*node.cast::<pg_sys::MergeAppendState>();
                                nodes.extend(array(append.mergeplans, append.ms_nplans));
                            }
                            NodeTag::T_CustomScanState => nodes
                                .extend(items((*node.cast::<CustomScanState>()).custom_ps).next()),
                            NodeTag::T_ResultState
                            | NodeTag::T_NestLoopState
                            | NodeTag::T_IncrementalSortState => {
                                nodes.extend(Some((*node).lefttree).filter(|it| !it.is_null()))
                            }
                            _ => {}
                        }
                        continue;
                    }
                };
                self.messages.push(Message::leave(scan, message.clone()));
            }
        }
    }

    /// Promises a child that no more than so many of its rows will be taken.
    pub fn limit(&mut self, child: usize, rows: Option<i64>) {
        self.start(child);
        // SAFETY: the child has been started.
        unsafe { server!(ExecSetTupleBound(rows.unwrap_or(-1), self.children[child])) }
    }

    pub fn child_count(&self) -> usize {
        self.children.len()
    }

    fn next_of(&mut self, child: usize) -> Option<*mut TupleTableSlot> {
        self.start(child);
        let child = self.children[child];
        // SAFETY: this is `ExecProcNode`.
        unsafe {
            if !(*child).chgParam.is_null() {
                server!(ExecReScan(child));
            }
            let next = (*child).ExecProcNode.expect("a node can run");
            let row = catch(|| next(child));
            (!row.is_null() && u32::from((*row).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0)
                .then_some(row)
        }
    }

    /// Passes over the child's next row. Returns false if there is none.
    pub fn skip(&mut self, child: usize) -> bool {
        self.next_of(child).is_some()
    }

    /// For a node whose columns are all counts.
    pub fn set_counts(&mut self, count: i64) {
        // SAFETY: the slot's arrays have room for its columns, and a bigint is passed by value.
        unsafe {
            let slot = pg_sys::ExecClearTuple(self.slot());
            let descriptor = (*slot).tts_tupleDescriptor;
            for at in 0..(*descriptor).natts as usize {
                assert_eq!(compat::attribute(descriptor, at).atttypid, pg_sys::INT8OID);
                (*(*slot).tts_values.add(at), *(*slot).tts_isnull.add(at)) = (count.into(), false);
            }
            server!(ExecStoreVirtualTuple(slot));
        }
    }

    /// Makes the child's next row the node's own. Returns false if there is none.
    pub fn pull(&mut self, child: usize) -> bool {
        let Some(from) = self.next_of(child) else { return false };
        // SAFETY: each child's row starts with the columns of the node's.
        unsafe {
            let slot = pg_sys::ExecClearTuple(self.slot());
            let columns = (*(*slot).tts_tupleDescriptor).natts;
            if i32::from((*from).tts_nvalid) < columns {
                server!(slot_getsomeattrs_int(from, columns));
            }
            (*slot).tts_values.copy_from((*from).tts_values, columns as usize);
            (*slot).tts_isnull.copy_from((*from).tts_isnull, columns as usize);
            server!(ExecStoreVirtualTuple(slot));
        }
        true
    }

    fn started(&self) -> impl Iterator<Item = *mut PlanState> {
        self.children.iter().copied().filter(|child| !child.is_null())
    }

    pub(super) fn restart(&mut self) {
        // SAFETY: this is what `ExecReScan` does for the children that it knows of.
        unsafe {
            let changed = (*self.state).ss.ps.chgParam;
            for child in self.started() {
                if !changed.is_null() {
                    server!(UpdateChangedParamSet(child, changed));
                }
                if (*child).chgParam.is_null() {
                    server!(ExecReScan(child));
                }
            }
        }
    }

    pub(super) fn end(&mut self) {
        self.messages.clear();
        // SAFETY: the children are not used again.
        self.started().for_each(|child| unsafe { server!(ExecEndNode(child)) });
    }
}

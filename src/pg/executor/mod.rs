//! Our plan nodes' side of the executor: PostgreSQL's Custom Scan callbacks, behind the [`Node`] trait.
//!
//! The table scans below a node stay PostgreSQL's own, so visibility, row security, predicate locks
//! and EvalPlanQual work as they always do.

mod bag;
mod explanation;
mod expression;
mod host;
mod joined_row;
pub mod messages;
mod order;
mod row;
mod row_function;
mod sorter;
mod store;
mod value_list;

use std::ffi::CStr;
use std::marker::PhantomData;

use pgrx::pg_sys::{self, CustomScan, CustomScanState, NodeTag, TupleTableSlot};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::bag::RowBag;
pub use self::explanation::Explanation;
pub use self::expression::{CompiledExpr, ExprId};
pub use self::host::Host;
pub use self::joined_row::{Evaluation, HashFunction, Hasher, Input, JoinedRow, RowExpr, RowTest};
pub use self::order::{OrderedColumn, RowOrder};
pub use self::row::{Row, SavedRow};
pub use self::row_function::RowFunction;
pub use self::sorter::RowSorter;
pub use self::store::RowStore;
pub use self::value_list::ValueList;
use super::boundary::{guard, server};
use super::memory::{alloc0, attach, detach};

/// A kind of plan node.
pub trait Node: Sized + 'static {
    /// What EXPLAIN calls it.
    const NAME: &'static CStr;

    /// What the planner tells the node. PostgreSQL copies plans, so this travels in them as bytes.
    type Plan: Serialize + DeserializeOwned;

    /// Called from `ExecInitNode`, once all of the node's children have been initialised.
    fn begin(plan: Self::Plan, host: &mut Host) -> Self;

    /// Gives the host the node's next row. Returns false if there is none.
    fn next(&mut self, host: &mut Host) -> bool;

    /// Called for a rescan. The host sees to it that the children start over too.
    fn restart(&mut self);

    fn explain(&self, _out: &Explanation<'_>) {}
}

/// How often this process has asked for a page, whether or not that was cached.
pub fn page_accesses() -> u64 {
    // SAFETY: a backend has one thread.
    let usage = unsafe { pg_sys::pgBufferUsage };
    (usage.shared_blks_hit + usage.shared_blks_read + usage.local_blks_hit + usage.local_blks_read)
        as u64
}

pub(super) struct Methods<N>(PhantomData<N>);

impl<N: Node> Methods<N> {
    pub const SCAN: &'static pg_sys::CustomScanMethods = &pg_sys::CustomScanMethods {
        CustomName: N::NAME.as_ptr(),
        CreateCustomScanState: Some(create::<N>),
    };

    const EXECUTE: &'static pg_sys::CustomExecMethods = &pg_sys::CustomExecMethods {
        CustomName: N::NAME.as_ptr(),
        BeginCustomScan: Some(begin::<N>),
        ExecCustomScan: Some(execute::<N>),
        EndCustomScan: Some(end::<N>),
        ReScanCustomScan: Some(rescan::<N>),
        ExplainCustomScan: Some(explain::<N>),
        // SAFETY: the other callbacks are optional.
        ..unsafe { std::mem::zeroed() }
    };
}

/// Must be called once for each kind of node, as the library loads.
pub fn register<N: Node>() {
    // SAFETY: the methods live as long as the process.
    unsafe { server!(RegisterCustomScanMethods(Methods::<N>::SCAN)) }
}

#[repr(C)]
struct State<N> {
    scan: CustomScanState,
    own: *mut (N, Host),
}

/// # Safety
/// The node must be of this kind, and must have begun.
unsafe fn parts<'a, N, T>(node: *mut T) -> &'a mut (N, Host) {
    // SAFETY: the caller's promise.
    unsafe { &mut *(*node.cast::<State<N>>()).own }
}

unsafe extern "C-unwind" fn create<N: Node>(_plan: *mut CustomScan) -> *mut pg_sys::Node {
    let work = || {
        // SAFETY: all zeros is a valid state before `begin`, and it starts with its node.
        let state = unsafe { alloc0::<State<N>>() };
        state.scan.ss.ps.type_ = NodeTag::T_CustomScanState;
        state.scan.methods = Methods::<N>::EXECUTE;
        std::ptr::from_mut(state).cast()
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

unsafe extern "C-unwind" fn begin<N: Node>(
    node: *mut CustomScanState,
    estate: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: PostgreSQL passes our own node, which lives in the query's context.
    unsafe {
        guard(|| {
            let mut host = Host::new(node, flags);
            let own = (N::begin(host.plan_data(), &mut host), host);
            (*node.cast::<State<N>>()).own = attach((*estate).es_query_cxt, own);
        })
    }
}

unsafe extern "C-unwind" fn next<N: Node>(node: *mut pg_sys::ScanState) -> *mut TupleTableSlot {
    // SAFETY: PostgreSQL passes our own node.
    unsafe {
        guard(|| {
            let ((own, host), slot) = (parts::<N, _>(node), (*node).ss_ScanTupleSlot);
            if own.next(host) { slot } else { pg_sys::ExecClearTuple(slot) }
        })
    }
}

/// During EvalPlanQual, a scan without a relation may be asked for its rows through this instead.
unsafe extern "C-unwind" fn recheck<N: Node>(
    node: *mut pg_sys::ScanState,
    _slot: *mut TupleTableSlot,
) -> bool {
    // SAFETY: PostgreSQL passes our own node.
    unsafe { u32::from((*next::<N>(node)).tts_flags) & pg_sys::TTS_FLAG_EMPTY == 0 }
}

unsafe extern "C-unwind" fn execute<N: Node>(node: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: PostgreSQL passes our own node.
    unsafe { guard(|| server!(ExecScan(node.cast(), Some(next::<N>), Some(recheck::<N>)))) }
}

unsafe extern "C-unwind" fn rescan<N: Node>(node: *mut CustomScanState) {
    // SAFETY: PostgreSQL passes our own node.
    unsafe {
        guard(|| {
            let (own, host) = parts::<N, _>(node);
            own.restart();
            host.restart();
        })
    }
}

unsafe extern "C-unwind" fn end<N: Node>(node: *mut CustomScanState) {
    // SAFETY: PostgreSQL passes our own node, and does not use it again.
    unsafe {
        guard(|| {
            let own = parts::<N, _>(node);
            own.1.end();
            detach(own);
        })
    }
}

unsafe extern "C-unwind" fn explain<N: Node>(
    node: *mut CustomScanState,
    ancestors: *mut pg_sys::List,
    out: *mut pg_sys::ExplainState,
) {
    // SAFETY: PostgreSQL passes our own node.
    unsafe {
        guard(|| {
            let (own, host) = parts::<N, _>(node);
            own.explain(&Explanation { state: out, host, ancestors });
        })
    }
}

//! The planner's nodes, behind safe methods.
//!
//! Each wrapper is a pointer that is good for `'p`, one call from the planner. Only the entry points
//! in [`hooks`] make the first, and the others are reached from it.

mod aggregate;
mod aggregation;
mod any_path;
mod clause;
mod compose;
mod custom;
mod expression;
mod formula;
mod function;
pub mod hooks;
pub mod hypothetical;
mod index;
mod join;
mod join_node;
mod join_relation;
mod memo;
mod new_path;
mod path;
mod query;
mod row_layout;
mod spelling;
mod statistics;
mod table;
pub mod trial;
mod upper;
mod uses;
mod walk;
mod window;

pub use aggregate::{Aggregate, NewAggregates};
pub use any_path::Path;
pub use clause::{Expr, OperatorCall, Restriction};
pub use custom::NewNode;
pub use expression::FunctionCall;
pub use formula::Formula;
pub use function::FunctionRelation;
pub use index::{IndexInfo, PageCosts};
pub use join::{MatchRole, Parameters};
pub use join_relation::{Join, JoinKind, LEFT, RIGHT};
pub use memo::{Memo, PerIndex};
pub use new_path::NewPath;
pub use path::{IndexScan, PathKey};
pub use query::{Demand, Query, Stage};
pub use row_layout::{RowLayout, SortValue};
pub use statistics::ColumnStatistics;
pub use table::Table;
pub use upper::{SortItem, WindowCall};

/// Declares a wrapper for a node of the query that `root` is planning.
macro_rules! wrapper {
    ($(#[$doc:meta])* $name:ident($raw:ty)) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name<'p> {
            pub(super) root: *mut pgrx::pg_sys::PlannerInfo,
            pub(super) raw: *mut $raw,
            planning: std::marker::PhantomData<&'p ()>,
        }

        impl $name<'_> {
            /// # Safety
            /// The node must belong to `root`, and both must outlive the wrapper.
            pub(in crate::pg) unsafe fn new(root: *mut pgrx::pg_sys::PlannerInfo, raw: *mut $raw) -> Self {
                Self { root, raw, planning: std::marker::PhantomData }
            }

            /// The reference must not be kept across a call that can change the node.
            #[allow(dead_code, reason = "some nodes are opaque")]
            pub(super) fn node(&self) -> &$raw {
                // SAFETY: the promise of `new`.
                unsafe { &*self.raw }
            }
        }
    };
}
use wrapper;

use super::boundary::server;

/// The cost settings that do not depend on a tablespace.
pub struct CpuCosts {
    pub operator: f64,
    pub index_tuple: f64,
    pub tuple: f64,
    pub parallel_setup: f64,
    /// `seq_page_cost`, for temporary files.
    pub page: f64,
}

impl CpuCosts {
    pub fn current() -> Self {
        // SAFETY: a backend has one thread.
        unsafe {
            Self {
                operator: pgrx::pg_sys::cpu_operator_cost,
                index_tuple: pgrx::pg_sys::cpu_index_tuple_cost,
                tuple: pgrx::pg_sys::cpu_tuple_cost,
                parallel_setup: pgrx::pg_sys::parallel_setup_cost,
                page: pgrx::pg_sys::seq_page_cost,
            }
        }
    }
}

pub fn allows_index_scans() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pgrx::pg_sys::enable_indexscan }
}

/// A row count as the planner wants it: whole, and at least 1.
pub fn clamp_rows(rows: f64) -> f64 {
    // SAFETY: it is plain arithmetic.
    unsafe { server!(clamp_row_est(rows)) }
}

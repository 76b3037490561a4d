//! The query that is being planned, and what it does above its scans.

use std::ffi::CStr;

use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RelOptInfo, WindowClause, WindowFunc};

use super::any_path::Path;
use super::clause::Expr;
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::{downcast, items};

wrapper! {
    /// One level of it: a subquery is another.
    Query(pg_sys::Query)
}

wrapper! {
    /// The rows of one of its later stages.
    Stage(RelOptInfo)
}

/// How much of its result the query's reader is expected to take.
#[derive(Clone, Copy)]
pub enum Demand {
    Rows(f64),
    /// There is a LIMIT, but planning cannot tell its value.
    SomeRows,
    Share(f64),
}

impl<'p> Query<'p> {
    /// # Safety
    /// The query must outlive the result.
    pub(super) unsafe fn of(root: *mut PlannerInfo) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(root, (*root).parse) }
    }

    fn planner(&self) -> &PlannerInfo {
        // SAFETY: the query is being planned.
        unsafe { &*self.root }
    }

    fn and_outer(self) -> impl Iterator<Item = Self> {
        // SAFETY: an outer level is being planned too.
        std::iter::successors(Some(self), |it| unsafe {
            Some(it.planner().parent_root).filter(|it| !it.is_null()).map(|root| Self::of(root))
        })
    }

    pub fn demand(self) -> Demand {
        match self.planner().tuple_fraction {
            rows if rows >= 1.0 => Demand::Rows(rows),
            ..=0.0 => Demand::Share(share_without_limit()),
            _ if self.and_outer().any(|it| !it.node().limitCount.is_null()) => Demand::SomeRows,
            share => Demand::Share(share),
        }
    }

    /// The rows that its LIMIT and OFFSET need of its scans and joins, if that is known.
    pub fn limit(self) -> Option<f64> {
        Some(self.planner().limit_tuples).filter(|&rows| rows >= 1.0)
    }

    /// Its LIMIT and OFFSET, if no more of its joined rows can be taken than these add up to.
    pub fn hard_limit(self) -> Vec<Expr<'p>> {
        let query = self.node();
        let takes_more = query.hasAggs
            || query.hasWindowFuncs
            || query.hasTargetSRFs
            || self.planner().hasHavingQual
            || query.limitOption == pg_sys::LimitOption::LIMIT_OPTION_WITH_TIES
            || [query.groupClause, query.groupingSets, query.distinctClause, query.rowMarks]
                .iter()
                .any(|it| !it.is_null());
        let parts =
            [query.limitCount, query.limitOffset].into_iter().take_while(|it| !it.is_null());
        // SAFETY: both are expressions of the query.
        let parts: Vec<_> = parts.map(|raw| unsafe { Expr::new(self.root, raw) }).collect();
        if takes_more || !parts.iter().all(|it| it.can_be_evaluated_early()) {
            Vec::new()
        } else {
            parts
        }
    }

    pub fn has_joins(self) -> bool {
        // SAFETY: it is a set.
        unsafe { server!(bms_num_members(self.planner().all_baserels)) > 1 }
    }

    /// Whether each of its inputs can be planned twice, and then gives the same rows twice. A subquery may do neither.
    pub fn has_repeatable_inputs(self) -> bool {
        use pg_sys::RTEKind::{RTE_RELATION, RTE_SUBQUERY};
        // SAFETY: the arrays have a place for each entry of the range table.
        (1..self.planner().simple_rel_array_size as usize).all(|at| unsafe {
            let entry = &**self.planner().simple_rte_array.add(at);
            (*self.planner().simple_rel_array.add(at)).is_null()
                || match entry.rtekind {
                    RTE_SUBQUERY => entry.inh,
                    RTE_RELATION => {
                        entry.tablesample.is_null()
                            && entry.relkind as u8 != pg_sys::RELKIND_FOREIGN_TABLE
                    }
                    _ => true,
                }
        })
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it is a node.
        (unsafe { server!(contain_volatile_functions(self.raw.cast())) })
            || self.has_volatile_subplan()
    }

    /// An expression does not show what its subplans call, so this asks of all in the statement.
    pub(super) fn has_volatile_subplan(self) -> bool {
        // SAFETY: each subplan that has been planned has its query.
        unsafe {
            let mut planned =
                items::<PlannerInfo>((*self.planner().glob).subroots).filter(|it| !it.is_null());
            planned.any(|root| server!(contain_volatile_functions((*root).parse.cast())))
        }
    }

    /// Those in its output.
    pub(super) fn window_calls(self) -> impl Iterator<Item = &'p WindowFunc> {
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_INCLUDE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let found = match self.node().hasWindowFuncs {
                true => server!(pull_var_clause(self.node().targetList.cast(), flags as i32)),
                false => std::ptr::null_mut(),
            };
            items::<pg_sys::Node>(found).filter_map(|it| {
                downcast::<WindowFunc, _>(it, NodeTag::T_WindowFunc).map(|it| &*it)
            })
        }
    }

    pub(super) fn window_of(self, call: &WindowFunc) -> &'p WindowClause {
        // SAFETY: the list holds the query's windows.
        let mut windows = unsafe { items::<WindowClause>(self.node().windowClause).map(|it| &*it) };
        windows.find(|window| window.winref == call.winref).expect("a call has its window")
    }

    /// Whether a window function, here or in a query that this one feeds, reads to the end of a partition
    /// before it gives its first row.
    pub fn has_window_that_reads_ahead(self) -> bool {
        use pg_sys::{
            F_CUME_DIST_, F_DENSE_RANK_, F_NTILE, F_PERCENT_RANK_, F_RANK_, F_ROW_NUMBER,
        };
        let reads_ahead = |query: Self, call: &WindowFunc| {
            let window = query.window_of(call);
            let has = |option: u32| window.frameOptions as u32 & option != 0;
            match call.winfnoid.to_u32() {
                F_NTILE | F_PERCENT_RANK_ | F_CUME_DIST_ => true,
                F_ROW_NUMBER | F_RANK_ | F_DENSE_RANK_ => false,
                _ => {
                    has(pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING)
                        || window.orderClause.is_null() && !has(pg_sys::FRAMEOPTION_ROWS)
                }
            }
        };
        // A level with a LIMIT of its own is read no further, whatever is above it.
        let mut is_limited = false;
        let mut levels = self
            .and_outer()
            .take_while(|it| !std::mem::replace(&mut is_limited, !it.node().limitCount.is_null()));
        levels.any(|query| query.window_calls().any(|call| reads_ahead(query, call)))
    }
}

impl<'p> Stage<'p> {
    pub fn query(self) -> Query<'p> {
        // SAFETY: the query is being planned.
        unsafe { Query::of(self.root) }
    }

    pub fn paths(self) -> impl Iterator<Item = Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().pathlist).map(move |raw| Path::new(self.root, raw)) }
    }

    /// If its rows are those of one table, each relation that holds some of them.
    pub fn tables(self) -> Option<Vec<Table<'p>>> {
        (self.node().reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL).then_some(())?;
        // SAFETY: the arrays have a place for each entry of the range table.
        unsafe {
            let (root, whole) = (&*self.root, Table::new(self.root, self.raw));
            let all = (1..root.simple_rel_array_size as usize).filter_map(|at| {
                let relation = *root.simple_rel_array.add(at);
                (!relation.is_null() && !(**root.simple_rte_array.add(at)).inh)
                    .then(|| Table::new(self.root, relation))
            });
            // The children of a relation that is known to be empty are left without paths.
            let is_read = |table: &Table<'p>| {
                std::iter::successors(Some(*table), |it| it.parent())
                    .all(|it| !it.is_proven_empty())
            };
            Some(crate::pg::collect(all.filter(|it| it.top() == whole).filter(is_read)))
        }
    }

    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// Puts paths of the same cost and order in the place of some.
    pub fn replace_paths(self, mut replacement: impl FnMut(Path<'p>) -> Option<Path<'p>>) {
        let paths: Vec<_> =
            self.paths().map(|path| replacement(path).unwrap_or(path).raw).collect();
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).pathlist = crate::pg::list(paths) }
    }
}

/// `postgres_fdw` asks for estimates with a plain EXPLAIN, and then runs the query as a cursor. Unless it is shown
/// the ordered scan that the cursor will get, it fetches every row and sorts them itself.
fn share_without_limit() -> f64 {
    // SAFETY: a backend has one thread, and a setting is null or a string.
    unsafe {
        let name = pg_sys::application_name;
        let is_remote =
            !name.is_null() && CStr::from_ptr(name).to_bytes().starts_with(b"postgres_fdw");
        if is_remote { pg_sys::cursor_tuple_fraction } else { 1.0 }
    }
}

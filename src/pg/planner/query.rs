//! The query that is being planned, and what it does above its scans.

use pgrx::pg_sys::{self, PlannerInfo, RelOptInfo};

use super::any_path::Path;
use super::clause::Expr;
use super::new_path::NewPath;
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::items;

wrapper! {
    /// One level of the statement, with its `PlannerInfo`. A subquery that is planned apart is another level.
    Query(pg_sys::Query)
}

wrapper! {
    /// The `RelOptInfo` of a query's joined rows, or of a later stage such as aggregation.
    Stage(RelOptInfo)
}

/// How much of its result the query's reader is expected to take (`tuple_fraction`).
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

    /// This level, and then each level that it is a subquery of.
    pub fn and_outer(self) -> impl Iterator<Item = Self> {
        // SAFETY: an outer level is being planned too.
        std::iter::successors(Some(self), |it| unsafe {
            Some(it.planner().parent_root).filter(|it| !it.is_null()).map(|root| Self::of(root))
        })
    }

    pub fn demand(self) -> Demand {
        match self.planner().tuple_fraction {
            rows if rows >= 1.0 => Demand::Rows(rows),
            ..=0.0 => Demand::Share(1.0),
            _ if self.and_outer().any(Self::has_limit) => Demand::SomeRows,
            share => Demand::Share(share),
        }
    }

    pub fn is_subquery(self) -> bool {
        !self.planner().parent_root.is_null()
    }

    /// Whether it is a whole statement that takes all the passing rows of one table, and does no more with them.
    pub fn is_plain_fetch(self) -> bool {
        self.planner().tuple_fraction <= 0.0
            && self.node().sortClause.is_null()
            && !(self.is_subquery() || self.has_joins())
            && !(self.has_aggregation() || self.has_windows() || self.has_distinct())
    }

    pub fn has_limit(self) -> bool {
        !self.node().limitCount.is_null()
    }

    /// The rows that its LIMIT and OFFSET need of its scans and joins, if that is known (`limit_tuples`).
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
        if takes_more || !parts.iter().all(|it| it.is_repeatable()) { Vec::new() } else { parts }
    }

    pub fn has_joins(self) -> bool {
        // SAFETY: it is a set.
        unsafe { server!(bms_num_members(self.planner().all_baserels)) > 1 }
    }

    /// Whether each of its inputs is a table, a function or a list of values. Two plans that read such
    /// an input share nothing. They would share a CTE, a work table or the plan of a subquery, and a
    /// sample or a foreign table might give them different rows.
    pub fn has_only_plain_inputs(self) -> bool {
        use pg_sys::RTEKind::{RTE_FUNCTION, RTE_RELATION, RTE_RESULT, RTE_SUBQUERY, RTE_VALUES};
        // SAFETY: the arrays have a place for each entry of the range table.
        (1..self.planner().simple_rel_array_size as usize).all(|at| unsafe {
            let entry = &**self.planner().simple_rte_array.add(at);
            (*self.planner().simple_rel_array.add(at)).is_null()
                || match entry.rtekind {
                    // This is a UNION ALL whose arms have entries of their own.
                    RTE_SUBQUERY => entry.inh,
                    RTE_RELATION => {
                        entry.tablesample.is_null()
                            && entry.relkind as u8 != pg_sys::RELKIND_FOREIGN_TABLE
                    }
                    kind => [RTE_FUNCTION, RTE_VALUES, RTE_RESULT].contains(&kind),
                }
        })
    }

    /// False only if no expression in it has a SubPlan. An InitPlan does not count, since it runs once
    /// and expressions see only its result.
    pub fn may_have_subplans(self) -> bool {
        // SAFETY: each is a list of pointers.
        let length = |list| unsafe { items::<pg_sys::Node>(list) }.count();
        let init_plans: usize = self.and_outer().map(|it| length(it.planner().init_plans)).sum();
        // SAFETY: a query being planned has its global state.
        length(unsafe { (*self.planner().glob).subplans }) > init_plans
    }

    pub fn is_volatile(self) -> bool {
        // SAFETY: it is a node.
        (unsafe { server!(contain_volatile_functions(self.raw.cast())) })
            || self.has_volatile_subplan()
    }

    /// An expression does not show what its subplans call, so this asks of all in the statement.
    fn has_volatile_subplan(self) -> bool {
        // SAFETY: each subplan that has been planned has its query.
        unsafe {
            let mut planned =
                items::<PlannerInfo>((*self.planner().glob).subroots).filter(|it| !it.is_null());
            planned.any(|root| server!(contain_volatile_functions((*root).parse.cast())))
        }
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

    /// Lowers the rows of its paths to this many. The query above takes its estimate from them.
    pub fn cap_rows(self, rows: f64) {
        // SAFETY: no reference to a path is in use.
        self.paths().for_each(|path| unsafe {
            (*path.raw).rows = path.rows().min(super::clamp_rows(rows))
        });
    }

    /// Lowers the rows of each path for which `most` gives a number. The stage itself follows its cheapest path.
    pub fn cap_each(self, most: impl Fn(Path<'p>) -> Option<f64>) {
        for (at, path) in self.paths().enumerate() {
            let Some(rows) = most(path).map(|rows| path.rows().min(super::clamp_rows(rows))) else {
                continue;
            };
            // SAFETY: no reference to either node is in use.
            unsafe {
                (*path.raw).rows = rows;
                if at == 0 && !path.is_parameterized() {
                    (*self.raw).rows = rows;
                }
            }
        }
    }

    /// Puts paths of the same cost and order in the place of some.
    pub fn replace_paths(self, mut replacement: impl FnMut(Path<'p>) -> Option<NewPath<'p>>) {
        let paths: Vec<_> =
            self.paths().map(|path| replacement(path).map_or(path.raw, |it| it.raw)).collect();
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).pathlist = crate::pg::list(paths) }
    }
}

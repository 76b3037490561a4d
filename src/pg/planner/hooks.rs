//! Where the planner calls in.

use std::cell::Cell;

use pgrx::pg_sys::{
    self, Cost, IndexClause, IndexPath, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo,
};

use super::clause::{Restriction, from_list};
use super::function::FunctionRelation;
use super::index::IndexInfo;
use super::table::Table;
use crate::pg::boundary::guard;
use crate::pg::value::TypedValue;
use crate::pg::{downcast, items};

/// What the extension adds to the planner.
pub trait Hooks {
    /// For a table whose own paths have just been made.
    fn add_table_paths(table: Table<'_>);

    /// For a function in FROM whose Function Scan has just been made.
    fn add_function_paths(function: FunctionRelation<'_>);

    /// After either of those, or after any other relation.
    fn end_relation();

    /// `amcostestimate`.
    fn cost(scan: &ProposedScan<'_>) -> Costs;
}

pub struct ProposedScan<'p> {
    pub index: IndexInfo<'p>,
    pub conditions: Vec<Restriction<'p>>,
    /// The right side of its first ordering operator.
    pub ordering: Option<TypedValue>,
    /// How often it will be run.
    pub loops: f64,
}

pub struct Costs {
    pub startup: f64,
    pub total: f64,
    /// The share of the table's rows that it returns.
    pub selectivity: f64,
    pub correlation: f64,
    pub pages: f64,
}

thread_local! {
    static PREVIOUS_HOOK: Cell<pg_sys::set_rel_pathlist_hook_type> = const { Cell::new(None) };
    static COST_FUNCTION: Cell<usize> = const { Cell::new(0) };
}

/// Must be called once, as the library loads.
pub fn install<H: Hooks>() {
    // SAFETY: a backend has one thread.
    unsafe {
        PREVIOUS_HOOK.set(pg_sys::set_rel_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(add_paths::<H>);
    }
}

/// For the access method's routine.
pub fn cost_function<H: Hooks>() -> pg_sys::amcostestimate_function {
    let function: pg_sys::amcostestimate_function = Some(estimate_cost::<H>);
    COST_FUNCTION.set(function.map_or(0, |function| function as usize));
    function
}

/// Whether an index got its cost function from [`cost_function`].
pub fn is_ours(index: IndexInfo<'_>) -> bool {
    index.node().amcostestimate.is_some_and(|function| function as usize == COST_FUNCTION.get())
}

unsafe extern "C-unwind" fn add_paths<H: Hooks>(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    position: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: PostgreSQL passes the relation being planned, and its range table entry.
    unsafe {
        if let Some(previous) = PREVIOUS_HOOK.get() {
            previous(root, rel, position, entry);
        }
        guard(|| {
            match (*entry).rtekind {
                pg_sys::RTEKind::RTE_FUNCTION => {
                    H::add_function_paths(FunctionRelation::new(root, rel))
                }
                // A parent lists its partitioned indexes, which have no pages. A sample reads no index.
                pg_sys::RTEKind::RTE_RELATION
                    if !(*entry).inh && (*entry).tablesample.is_null() =>
                {
                    H::add_table_paths(Table::new(root, rel))
                }
                _ => {}
            }
            H::end_relation();
        })
    }
}

unsafe extern "C-unwind" fn estimate_cost<H: Hooks>(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    loops: f64,
    startup: *mut Cost,
    total: *mut Cost,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: PostgreSQL passes a path of one of our indexes, and places for the results.
    unsafe {
        guard(|| {
            let clauses = items::<IndexClause>((*path).indexclauses);
            let conditions =
                clauses.flat_map(|clause| from_list(root, (*clause).indexquals)).collect();
            let ordering = items::<pg_sys::OpExpr>((*path).indexorderbys)
                .next()
                .and_then(|ordering| items::<pg_sys::Node>((*ordering).args).last())
                .and_then(|right| downcast::<pg_sys::Const, _>(right, NodeTag::T_Const))
                .filter(|constant| !constant.constisnull)
                .map(|constant| TypedValue::new(constant.consttype, constant.constvalue));
            let index = IndexInfo::new(root, (*path).indexinfo);
            let costs = H::cost(&ProposedScan { index, conditions, ordering, loops });
            (*startup, *total, *pages) = (costs.startup, costs.total, costs.pages);
            (*selectivity, *correlation) = (costs.selectivity, costs.correlation);
        })
    }
}

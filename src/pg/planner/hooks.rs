//! Where the planner calls in.

use std::cell::Cell;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Cost, IndexPath, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo};

use super::clause::Restriction;
use super::function::FunctionRelation;
use super::index::IndexInfo;
use super::join_relation::Join;
use super::path::{IndexScan, split_clauses};
use super::query::Stage;
use super::table::Table;
use crate::pg::boundary::guard;
use crate::pg::memory::{flat_copy, in_context};
use crate::pg::value::TypedValue;
use crate::pg::{downcast, items};

/// What the extension adds to the planner.
pub trait Hooks {
    /// For a table whose own paths have just been made.
    fn add_table_paths(table: Table<'_>);

    /// For a function in FROM whose Function Scan has just been made.
    fn add_function_paths(function: FunctionRelation<'_>);

    /// For a join whose own paths for these inputs have just been made.
    fn add_join_paths(join: Join<'_>);

    /// For a join whose own paths have just been made, if a Custom Scan is among the cheapest of its inner input.
    fn recount_loops(join: Stage<'_>);

    /// For the stage of window functions, whose paths have just been made, and the stage before.
    fn improve_windows<'p>(input: Stage<'p>, windows: Stage<'p>);

    /// For the paths that have the query's ORDER BY.
    fn improve_ordered_paths(ordered: Stage<'_>);

    /// For the stage of GROUP BY and aggregates, and the stage before.
    fn add_aggregation_paths<'p>(input: Stage<'p>, aggregation: Stage<'p>);

    /// `amcostestimate`. `None` vetoes the scan.
    fn cost(scan: &ProposedScan<'_>) -> Option<Costs>;
}

pub struct ProposedScan<'p> {
    pub index: IndexInfo<'p>,
    pub conditions: Vec<Restriction<'p>>,
    /// The clauses that it has been [told of](IndexScan::describe).
    pub described: Vec<Restriction<'p>>,
    /// The column and the right side of each ordering operator.
    pub orderings: Vec<(usize, TypedValue)>,
    pub is_index_only: bool,
    /// Whether we have made it, as an [`IndexScan`]. PostgreSQL makes the others by itself.
    pub is_from_rule: bool,
    /// The scan, if it is in no order and has only the table's own clauses.
    pub plain: Option<IndexScan<'p>>,
    /// How often it will be run.
    pub loops: f64,
}

pub struct Costs {
    pub startup: f64,
    pub total: f64,
    /// The fraction of the table's rows that it returns.
    pub selectivity: f64,
    pub correlation: f64,
    pub pages: f64,
}

/// `amcostestimate` cannot refuse a path, so a veto is a cost that no real plan has. It is below `disable_cost`,
/// so that a user who turns the other plans off can still have this one.
const VETO: Costs =
    Costs { startup: 1e9, total: 1e9, selectivity: 1.0, correlation: 0.0, pages: 1.0 };

thread_local! {
    static PREVIOUS_HOOK: Cell<pg_sys::set_rel_pathlist_hook_type> = const { Cell::new(None) };
    static PREVIOUS_INFO_HOOK: Cell<pg_sys::get_relation_info_hook_type> = const { Cell::new(None) };
    static PREVIOUS_JOIN_HOOK: Cell<pg_sys::set_join_pathlist_hook_type> = const { Cell::new(None) };
    static PREVIOUS_STAGE_HOOK: Cell<pg_sys::create_upper_paths_hook_type> = const { Cell::new(None) };
    static COST_FUNCTION: Cell<usize> = const { Cell::new(0) };
    static COST_FUNCTION_FOR_RULES: Cell<pg_sys::amcostestimate_function> = const { Cell::new(None) };
}

/// Must be called once, as the library loads.
pub fn install<H: Hooks>() {
    // SAFETY: a backend has one thread.
    unsafe {
        COST_FUNCTION_FOR_RULES.set(Some(estimate_cost::<H, true>));
        PREVIOUS_HOOK.set(pg_sys::set_rel_pathlist_hook);
        pg_sys::set_rel_pathlist_hook = Some(add_paths::<H>);
        PREVIOUS_INFO_HOOK.set(pg_sys::get_relation_info_hook);
        pg_sys::get_relation_info_hook = Some(disown_column_order);
        PREVIOUS_JOIN_HOOK.set(pg_sys::set_join_pathlist_hook);
        pg_sys::set_join_pathlist_hook = Some(add_join_paths::<H>);
        PREVIOUS_STAGE_HOOK.set(pg_sys::create_upper_paths_hook);
        pg_sys::create_upper_paths_hook = Some(add_stage_paths::<H>);
    }
}

/// For the access method's routine.
pub fn cost_function<H: Hooks>() -> pg_sys::amcostestimate_function {
    let function: pg_sys::amcostestimate_function = Some(estimate_cost::<H, false>);
    COST_FUNCTION.set(function.map_or(0, |function| function as usize));
    function
}

/// The cost function for the scans that we make ourselves.
pub(super) fn cost_function_for_rules() -> pg_sys::amcostestimate_function {
    COST_FUNCTION_FOR_RULES.get()
}

/// Whether an index got its cost function from [`cost_function`].
pub fn is_ours(index: IndexInfo<'_>) -> bool {
    index.node().amcostestimate.is_some_and(|function| function as usize == COST_FUNCTION.get())
}

/// DESC and NULLS in a definition need `amcanorder`, from which PostgreSQL concludes that every scan
/// is in the order of the columns. That would give wrong answers, so no setting turns this off.
unsafe extern "C-unwind" fn disown_column_order(
    root: *mut PlannerInfo,
    table: pg_sys::Oid,
    is_parent: bool,
    rel: *mut RelOptInfo,
) {
    // SAFETY: PostgreSQL passes a relation whose indexes it has just listed.
    unsafe {
        if let Some(previous) = PREVIOUS_INFO_HOOK.get() {
            previous(root, table, is_parent, rel);
        }
        for index in Table::new(root, rel).indexes().filter(|&index| is_ours(index)) {
            (*index.raw).sortopfamily = null_mut();
        }
        if !is_parent {
            guard(|| Table::new(root, rel).add_hypothetical_indexes());
        }
    }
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
        })
    }
}

unsafe extern "C-unwind" fn add_join_paths<H: Hooks>(
    root: *mut PlannerInfo,
    relation: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: pg_sys::JoinType::Type,
    extra: *mut pg_sys::JoinPathExtraData,
) {
    // SAFETY: PostgreSQL passes the join being planned, its inputs and its clauses.
    unsafe {
        if let Some(previous) = PREVIOUS_JOIN_HOOK.get() {
            previous(root, relation, outer, inner, kind, extra);
        }
        guard(|| {
            let is_custom = |it: *mut pg_sys::Path| (*it).type_ == NodeTag::T_CustomPath;
            if items((*inner).cheapest_parameterized_paths).any(is_custom) {
                H::recount_loops(Stage::new(root, relation));
            }
            Join::new(root, relation, [outer, inner], kind, extra)
                .into_iter()
                .for_each(H::add_join_paths)
        })
    }
}

unsafe extern "C-unwind" fn add_stage_paths<H: Hooks>(
    root: *mut PlannerInfo,
    stage: pg_sys::UpperRelationKind::Type,
    input: *mut RelOptInfo,
    output: *mut RelOptInfo,
    extra: *mut std::ffi::c_void,
) {
    // SAFETY: PostgreSQL passes the stage being planned, and for these kinds the one before.
    unsafe {
        if let Some(previous) = PREVIOUS_STAGE_HOOK.get() {
            previous(root, stage, input, output, extra);
        }
        guard(|| match stage {
            pg_sys::UpperRelationKind::UPPERREL_ORDERED => {
                H::improve_ordered_paths(Stage::new(root, output))
            }
            pg_sys::UpperRelationKind::UPPERREL_WINDOW => {
                H::improve_windows(Stage::new(root, input), Stage::new(root, output))
            }
            pg_sys::UpperRelationKind::UPPERREL_GROUP_AGG => {
                H::add_aggregation_paths(Stage::new(root, input), Stage::new(root, output))
            }
            _ => {}
        })
    }
}

unsafe extern "C-unwind" fn estimate_cost<H: Hooks, const IS_FROM_RULE: bool>(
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
            if (*path).indexorderbys.is_null() {
                // In case another library has taken `disown_column_order` out of its hook.
                (*path).path.pathkeys = null_mut();
            }
            let (conditions, described) = split_clauses(root, (*path).indexclauses);
            let ordering = |(at, call): (usize, *mut pg_sys::OpExpr)| {
                let right = items::<pg_sys::Node>((*call).args).last()?;
                let right = downcast::<pg_sys::Const, _>(right, NodeTag::T_Const)
                    .filter(|it| !it.constisnull)?;
                let column = (*(*(*path).indexorderbycols).elements.add(at)).int_value;
                Some((column as usize, TypedValue::new(right.consttype, right.constvalue)))
            };
            let orderings = items((*path).indexorderbys).enumerate().filter_map(ordering).collect();
            // What is remembered of an index must not point to a copy that may be gone by the next call.
            let given = IndexInfo::new(root, (*path).indexinfo);
            let index = given.listed().unwrap_or_else(|| {
                IndexInfo::new(root, in_context((*root).planner_cxt, || flat_copy(given.raw)))
            });
            let is_index_only = (*path).path.pathtype == NodeTag::T_IndexOnlyScan;
            let costs = H::cost(&ProposedScan {
                index,
                conditions,
                described,
                orderings,
                is_index_only,
                is_from_rule: IS_FROM_RULE,
                plain: (!IS_FROM_RULE).then(|| IndexScan::of_path(index, path)).flatten(),
                loops,
            });
            let costs = costs.unwrap_or(VETO);
            (*startup, *total, *pages) = (costs.startup, costs.total, costs.pages);
            (*selectivity, *correlation) = (costs.selectivity, costs.correlation);
        })
    }
}

//! What the planner needs of the extension: costs, ordered paths, better row counts, and skylines
//! that stream. It is all safe code, over the wrappers in [`crate::pg::planner`].

mod alternatives;
mod bets;
mod clauses;
mod cost;
mod ordered;
mod probe;
mod rows;
mod stabbing;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, pg_sys};

use self::alternatives::describe_clauses;
use self::probe::Probe;
use crate::pg::planner::hooks::{self, Costs, Hooks, ProposedScan, install};
use crate::pg::planner::{
    FunctionRelation, IndexInfo, IndexScan, Stage, Table, allows_index_scans,
};
use crate::pg::{compat, reserve_setting_prefix, streaming};

static ENABLED: GucSetting<bool> = GucSetting::<bool>::new(true);

/// The C names of the functions that return one row at a time.
const STREAMING: [&str; 2] = ["threesided_skyline", "threesided_visible"];

pub fn register() {
    GucRegistry::define_bool_guc(
        c"threesided.enable_planner_hook",
        c"Lets the planner use threesided indexes for ORDER BY and for row estimates.",
        c"When off, the indexes still serve conditions.",
        &ENABLED,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    reserve_setting_prefix(c"threesided");
    streaming::register();
    install::<Planner>();
}

pub struct Planner;

impl Hooks for Planner {
    fn add_table_paths(table: Table<'_>) {
        if !ENABLED.get() || usable_indexes(table).next().is_none() || table.is_proven_empty() {
            return;
        }
        rows::correct(table);
        for index in usable_indexes(table).filter(|_| allows_index_scans()) {
            add_boolean_path(index);
            add_citext_path(index);
        }
        if allows_index_scans() {
            let bets: Vec<_> = usable_indexes(table).filter_map(ordered::path).collect();
            let unordered = bets.first().and_then(|_| table.cheapest_scan());
            bets.into_iter().for_each(|bet| bet.place(unordered));
        }
    }

    /// A row that EvalPlanQual asks for again must come from a stored result, and a join reads a
    /// stored result again more cheaply.
    fn add_function_paths(function: FunctionRelation<'_>) {
        if ENABLED.get()
            && allows_index_scans()
            && !function.may_be_rechecked()
            && !function.may_be_read_again()
            && function.symbol().is_some_and(|symbol| STREAMING.contains(&symbol.as_str()))
        {
            function.add_streaming_path();
        }
    }

    fn improve_ordered_paths(input: Stage<'_>, ordered: Stage<'_>) {
        if ENABLED.get() {
            bets::bound_joins(input, ordered);
        }
    }

    fn end_relation() {
        probe::forget();
    }

    fn cost(scan: &ProposedScan<'_>) -> Costs {
        cost::estimate(scan)
    }
}

/// The table's threesided indexes that the query may use.
fn usable_indexes(table: Table<'_>) -> impl Iterator<Item = IndexInfo<'_>> {
    table.indexes().filter(|&index| hooks::is_ours(index) && index.has_needed_rows())
}

/// Where PostgreSQL takes `WHERE flag` as a condition only for its own operator families, adds the
/// path that it would make for those.
fn add_boolean_path(index: IndexInfo<'_>) {
    if !compat::MATCHES_ANY_BOOLEAN_FAMILY && index.key_types().contains(&pg_sys::BOOLOID) {
        let scan = IndexScan::unordered(index);
        if scan.has_conditions() {
            scan.into_path().add();
        }
    }
}

/// For a group of `citext`, whose `=` PostgreSQL does not match with the index.
fn add_citext_path(index: IndexInfo<'_>) {
    if index.key_types().contains(&pg_sys::TEXTOID)
        && let Some(probe) = Probe::open(index).filter(|it| it.layout.folded_groups() != 0)
    {
        let mut scan = IndexScan::unordered(index);
        describe_clauses(&mut scan, index, &probe.layout, 1);
        if scan.has_conditions() {
            scan.into_path().add();
        }
    }
}

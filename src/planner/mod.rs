//! What the planner needs of the extension: costs, ordered paths, better row counts, and skylines
//! that stream. It is all safe code, over the wrappers in [`crate::pg::planner`].

mod alternatives;
mod bets;
mod bitmaps;
mod buckets;
mod clauses;
mod cost;
mod count;
mod describe;
mod intervals;
mod matcher;
mod ordered;
mod picks;
mod probe;
mod rising;
mod rows;
mod stabbing;
mod unordered;
mod work;

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};

use self::probe::Probe;
use self::unordered::Unordered;
use crate::pg::planner::hooks::{self, Costs, Hooks, ProposedScan, install};
use crate::pg::planner::{FunctionRelation, IndexInfo, Path, Stage, Table, allows_index_scans};
use crate::pg::{reserve_setting_prefix, streaming};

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
        if !ENABLED.get() || usable_indexes(table).next().is_none() || !table.is_plain() {
            return;
        }
        if !allows_index_scans() {
            return rows::correct(table);
        }
        let unordered: Vec<_> = usable_indexes(table).filter_map(Unordered::find).collect();
        rows::correct(table);
        bitmaps::drop_wasted_intersections(table);
        bitmaps::drop_small_bitmaps(table);
        unordered.into_iter().for_each(Unordered::add_paths);

        let bets: Vec<_> = usable_indexes(table).filter_map(ordered::path).collect();
        let summary = table.summary();
        // This is taken before any path that may lose a bet is added.
        let ordinary =
            (summary.is_some() || !bets.is_empty()).then(|| table.cheapest_scan()).flatten();
        bets.into_iter().for_each(|bet| bet.place(ordinary));
        if let Some(summary) = summary {
            usable_indexes(table)
                .filter_map(|index| picks::path(&Probe::open(index)?, &summary, ordinary))
                .for_each(Path::add);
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

    fn improve_ordered_paths(ordered: Stage<'_>) {
        if ENABLED.get() {
            bets::bound_joins(ordered);
        }
    }

    fn add_aggregation_paths<'p>(input: Stage<'p>, aggregation: Stage<'p>) {
        if ENABLED.get() && allows_index_scans() {
            count::add_path(input, aggregation);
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

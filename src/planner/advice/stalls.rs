//! Scans that run for longer than PostgreSQL expects.
//!
//! If a statement wants only its first rows, PostgreSQL charges it a fraction of a scan. That is far too little if those
//! rows come late, and the statement would then seem to need no index.

use pgrx::pg_sys::Oid;

use super::usage::FEW_VALUES;
use crate::pg::planner::trial::Outcome;
use crate::pg::planner::{Expr, Formula, IndexInfo, Path, Restriction, Table};
use crate::planner::choose::rival::Rival;
use crate::planner::read::summary::has_window_that_reads_ahead;

/// With this correlation, a value rises or falls with the order of the table's rows.
const LEAST_CORRELATION: f64 = 0.75;
/// A clause that passes this fraction of a table passes most of its rows.
const MOST_ROWS: f64 = 0.75;
/// The rows that pass a filter may lie together anywhere in a scan.
const SHARE_BEFORE_CLUSTER: f64 = 0.5;

pub struct Stall {
    /// An index, or a table that is read in sequence.
    relation: Oid,
    /// The fraction of the scan that is likely to come before the first row.
    share: f64,
}

impl Stall {
    /// Those among the scans that PostgreSQL has found for a table.
    pub fn all_of(table: Table<'_>) -> Vec<Self> {
        let is_read_whole = has_window_that_reads_ahead(table.query());
        let share = if is_read_whole { 1.0 } else { SHARE_BEFORE_CLUSTER };
        let by_btree = table.paths().filter_map(|path| {
            let index = path.index().filter(|it| it.is_ordered())?;
            (is_read_whole || filters_a_cluster(index, path)).then(|| index.oid())
        });
        let in_sequence =
            table.restrictions().any(|it| is_clustered(table, it)).then(|| table.oid());
        by_btree.chain(in_sequence).map(|relation| Self { relation, share }).collect()
    }
}

fn follows_table(value: Expr<'_>) -> bool {
    value.correlation().abs() >= LEAST_CORRELATION
}

/// Whether the rows that pass a clause tend to lie together in the table.
fn is_clustered<'p>(table: Table<'p>, clause: Restriction<'p>) -> bool {
    match clause.formula() {
        // One arm whose rows are spread out is enough for an early start.
        Formula::Or(arms) => arms.iter().all(|arm| arm.iter().any(|&it| is_clustered(table, it))),
        // The later values only break ties.
        Formula::RowComparison(parts) => is_clustered(table, parts[0]),
        _ => {
            // A column in which most rows have one value has a high correlation, although that value is everywhere.
            let is_everywhere = |column| {
                table.distinct_values([column], table.tuples().max(1.0)) <= FEW_VALUES
                    && table.selectivity([clause]) >= MOST_ROWS
            };
            let mut own = clause.expression().columns().filter(|it| it.refers_to(table));
            own.any(|it| follows_table(it) && !is_everywhere(it))
        }
    }
}

/// Whether a B-tree's scan goes through the table in about its order, and tests such a clause on each entry or row.
fn filters_a_cluster<'p>(btree: IndexInfo<'p>, path: Path<'p>) -> bool {
    let (applied, conditions) = (path.index_restrictions(), path.index_conditions());
    let bounds = Rival::of(btree, &conditions).map_or(conditions.clone(), |it| it.bounds);
    let on_entries = conditions.into_iter().filter(|it| !bounds.contains(it));
    let on_rows = btree.open_restrictions().filter(|it| !applied.contains(it));
    (0..btree.key_types().len()).any(|column| follows_table(btree.column(column)))
        && on_entries.chain(on_rows).any(|it| is_clustered(btree.table(), it))
}

/// The plan's cost, raised to what any of its scans costs before its first row.
pub fn likely_cost(outcome: &Outcome, stalls: &[Stall]) -> f64 {
    let stalled = outcome.scans.iter().flat_map(|scan| {
        stalls.iter().filter(|it| it.relation == scan.relation).map(|it| it.share * scan.cost)
    });
    stalled.fold(outcome.cost, f64::max)
}

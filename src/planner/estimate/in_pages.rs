//! The cost of a scan that counts or adds up its all-visible matches within the index's pages.
//!
//! ```text
//! cost = reading the pages + taking each value from them + fetching and aggregating the other rows
//! ```

use super::visits::if_cached;
use crate::pg::planner::{CpuCosts, Path};
use crate::planner::read::Candidate;

/// Taking one value from a page, in units of `cpu_operator_cost`.
const VALUE_COST: f64 = 0.1;

/// `scan` would return every match. It takes so many `values` of each, for so many `aggregates`. Also gives the rows that it returns.
pub fn cost_and_rows<'p>(
    candidate: &Candidate<'p>,
    scan: Path<'p>,
    values: usize,
    aggregates: usize,
) -> (f64, f64) {
    let (cpu, work) = (CpuCosts::current(), scan.index_work().expect("it is an index scan"));
    let unseen = 1.0 - candidate.table().all_visible_share();
    // The pages are read in the order of their keys, which after a build is that of the file.
    let reading = if_cached(candidate.index, work.cost - work.entries * cpu.index_tuple)
        .max(scan.startup_cost());
    let (per_row, visits) = (
        cpu.index_tuple + cpu.tuple,
        (scan.total_cost() - work.cost - work.entries * cpu.tuple).max(0.0),
    );
    let visits = if scan.is_index_only() { visits } else { visits * unseen };
    let rows = work.entries * unseen;
    let cost = reading
        + work.entries * values as f64 * VALUE_COST * cpu.operator
        + visits
        + rows * (per_row + aggregates as f64 * cpu.operator);
    (cost, rows)
}

//! What a scan costs when its pages are cached.
//!
//! PostgreSQL charges nothing for a table page that a scan has read before. So to it, a million visits in
//! the order of rank cost little more than one pass over the table. Our paths keep those terms, so that
//! they compare fairly with a B-tree's. To weigh an ordered scan against a sort, each visit needs a price.

use crate::pg::planner::{CpuCosts, IndexInfo, Path};
use crate::planner::read::Candidate;

/// A visit to a cached page of the table, as a fraction of `seq_page_cost`.
pub const VISIT_COST: f64 = 0.75;
/// The chance that an unordered scan's next row is on another page, unless its index follows the table's order.
const USUAL_SCATTER: f64 = 0.5;

/// The cost of taking one entry from an index and testing its row. `scatter` is the chance that the row
/// is on another page than the last.
pub fn entry_cost(index: IndexInfo<'_>, path: Path<'_>, scatter: f64) -> f64 {
    let (table, cpu) = (index.table(), CpuCosts::current());
    let visited = if path.is_index_only() { 1.0 - table.all_visible_share() } else { 1.0 };
    let visit = cpu.tuple + scatter * VISIT_COST * index.page_costs().sequential;
    (cpu.index_tuple + cpu.tuple + table.filter_cost() + visited * visit).max(f64::EPSILON)
}

/// The scatter of a scan that is ordered by a key column. A correlation of 0.99 still leaves neighbours in
/// that order many pages apart.
pub fn scatter_in_order_of(candidate: &Candidate<'_>, column: usize) -> f64 {
    let correlation = candidate.correlation(column);
    (f64::from(candidate.table().pages()) * (1.0 - correlation.powi(2)).max(0.0).sqrt()).min(1.0)
}

/// Converts a cost that is mostly for reading index pages at random.
pub fn if_cached(index: IndexInfo<'_>, cost: f64) -> f64 {
    let pages = index.page_costs();
    cost * pages.sequential / pages.random.max(f64::EPSILON)
}

/// The cost of an unordered scan of the index's table, by any means.
pub fn cached_cost(index: IndexInfo<'_>, scan: Path<'_>) -> f64 {
    let through_index = scan.index_work().map(|work| {
        if_cached(index, work.cost) + work.entries * entry_cost(index, scan, scatter_of(scan))
    });
    through_index.map_or(scan.total_cost(), |cost| cost.min(scan.total_cost()))
}

fn scatter_of(scan: Path<'_>) -> f64 {
    let of_one = |scan: Path<'_>| {
        // A condition on a second column leaves gaps in the range of the first.
        let index = scan.index().filter(|_| scan.compared_columns().all(|column| column == 0))?;
        Some((1.0 - index.column(0).correlation().powi(2)).min(USUAL_SCATTER))
    };
    scan.index_scans().into_iter().map(|it| of_one(it).unwrap_or(USUAL_SCATTER)).fold(0.0, f64::max)
}

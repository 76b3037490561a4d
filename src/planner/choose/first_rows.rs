//! Weighing a plan for the first rows of each group against reading every row.
//!
//! `add_path` compares scans without the sorting or grouping that follows, and the stages above start from
//! the cheapest scan. But that later work is most of what this plan saves. So the two are compared here with
//! that work counted, and if the plan wins, the scans that it beats are taken out of the table's list.

use super::bets::{allowance_against, limit_if_blind};
use super::changeover;
use crate::pg::planner::{CpuCosts, Demand, NewPath, Path, Restriction, RowLayout, Table};
use crate::planner::declined::Declined;
use crate::planner::estimate::visits::cached_cost;
use crate::planner::read::Candidate;

/// A plan that takes a greater fraction of the rows than this saves too little to risk taking them all.
const MOST_SHARE: f64 = 0.25;
/// The fraction of its rows that must pass the filter, for a plan that is run for each row of a join.
const LEAST_PASSING: f64 = 0.5;

pub struct FirstRows<'p> {
    pub candidate: &'p Candidate<'p>,
    pub path: NewPath<'p>,
    /// The index scan below its node, and the columns that both give.
    pub scan: Path<'p>,
    pub row: RowLayout<'p>,
    /// The plain conditions that the scan applies.
    pub conditions: Vec<Restriction<'p>>,
    /// Its rows, as a fraction of all that pass the table's conditions.
    pub share_taken: f64,
    /// The fraction of the scan's entries that pass the clauses which it does not apply.
    pub share_passing_filter: f64,
    /// What it is expected to take from an allowance, and what each of those entries costs.
    pub entries: f64,
    pub entry_cost: f64,
}

impl<'p> FirstRows<'p> {
    /// `ordinary` is the cheapest scan that reads every match.
    pub(super) fn place(self, ordinary: Option<Path<'p>>) -> Result<(), Declined> {
        let (index, table) = (self.candidate.index, self.candidate.table());
        if self.share_taken > MOST_SHARE {
            return Err(Declined::TooFewRowsInEach);
        }
        // A scan for each row of another table competes by its own cost. What it saves later is counted at the join.
        if self.path.is_parameterized() {
            // It gets no fallback, so it must not bet that the first rows of each set pass a strict filter.
            if self.share_passing_filter < LEAST_PASSING {
                return Err(Declined::FilterHasNoFallback);
            }
            self.path.with_relations_columns().add();
            return Ok(());
        }
        let own_cost = self.path.total_cost() + cost_above(table, *self.path);
        let whole_cost = |path: Path<'p>| match path.is_disabled() {
            true => f64::INFINITY,
            false => cached_cost(index, path) + cost_above(table, path),
        };
        let in_parallel = |path| whole_cost(path) + CpuCosts::current().parallel_setup;
        let mut others = table
            .paths()
            .filter(|it| !it.is_parameterized())
            .map(whole_cost)
            .chain(table.partial_paths().map(in_parallel));
        if others.any(|cost| cost <= own_cost) && !changeover::is_forced() {
            return Err(Declined::TooFewRowsInEach);
        }

        // A scan in the query's order can still win if only the first groups are wanted.
        let stops_early = !matches!(table.query().demand(), Demand::Share(1.0));
        table
            .retain_paths(|path| path.is_parameterized() || stops_early && path.ordered_keys() > 0);
        if table.query().has_joins() {
            table.set_rows(self.path.rows());
        }
        self.with_fallback(ordinary.map(|it| (it, cost_above(table, it)))).add();
        Ok(())
    }

    /// As the input of a join, if it beats the `ordinary` scan. The join costs so much for each row that it is given.
    pub fn into_input(self, ordinary: Path<'p>, row_cost: f64) -> Result<Path<'p>, Declined> {
        let above = ordinary.rows() * row_cost;
        let is_cheaper =
            self.path.total_cost() < cached_cost(self.candidate.index, ordinary) + above;
        if self.share_taken > MOST_SHARE
            || !(is_cheaper || ordinary.is_disabled() || changeover::is_forced())
        {
            return Err(Declined::TooFewRowsInEach);
        }
        Ok(*self.with_fallback(Some((ordinary, above)).filter(|_| !ordinary.is_disabled())))
    }

    /// There may be far more groups than expected, or a filter may fail the first rows of each. The fallback is a
    /// scan of every match, which is given with the cost of what would then be done with its rows.
    fn with_fallback(self, fallback: Option<(Path<'p>, f64)>) -> NewPath<'p> {
        let index = self.candidate.index;
        let bounded = fallback.and_then(|(ordinary, cost_above)| {
            let fair = allowance_against(index, ordinary, cost_above, self.entry_cost);
            let allowance =
                limit_if_blind(fair.max(2.0 * self.entries), self.entries, self.scan, ordinary);
            changeover::for_whole_table(index, *self.path, &self.row, ordinary, allowance)
        });
        bounded.unwrap_or(self.path).with_relations_columns()
    }
}

/// What grouping or numbering a scan's rows costs.
fn cost_above<'p>(table: Table<'p>, scan: Path<'p>) -> f64 {
    let (query, keys) = (table.query(), table.wanted_order().count());
    let steps = (keys + query.aggregates().len()).max(1);
    let grouping = scan.rows() * steps as f64 * CpuCosts::current().operator;
    // GROUP BY and a plain DISTINCT can use a hash table instead.
    let needs_sort = (query.has_distinct_on() || query.has_windows()) && !query.has_aggregation();
    let sorting =
        (needs_sort && scan.ordered_keys() < keys).then(|| scan.sort_cost(None)).flatten();
    grouping + sorting.unwrap_or(0.0)
}

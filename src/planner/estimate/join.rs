//! The rows of a join on intervals, and the cost of a range join.
//!
//! PostgreSQL takes each inequality to pass a third of all pairs, whatever the values. But two intervals miss each other
//! only if the first ends before the second starts, or the other way round. Both cannot be, so the fraction that overlap is
//! one less the two chances, and each chance follows from the statistics of two columns.

use super::ROW_ESTIMATES;
use super::spread::{FAR, Shifted, Spread};
use crate::nodes::range_join::plan::Infinity;
use crate::nodes::range_join::table_memory;
use crate::pg::planner::{CpuCosts, JoinKind, LEFT, Path, RIGHT};
use crate::planner::read::inequalities::End;
use crate::planner::read::join::RangeJoin;

/// An anti join is expected to keep at least this fraction of its rows, since statistics cannot show that it keeps none.
const LEAST_UNMATCHED: f64 = 0.02;
/// The fraction of pairs that PostgreSQL expects two inequalities to pass.
const DEFAULT_SHARE: f64 = 1.0 / 9.0;
/// Keys are nearly unique if they leave at most so many pairs for each row of the larger input.
const FEW_PAIRS: f64 = 2.0;

/// Corrects the rows of a join whose two inequalities test intervals.
pub fn correct(range: &RangeJoin<'_>) {
    let (join, sources) = (range.join, &range.sources);
    let share = ROW_ESTIMATES
        .is_on()
        .then(|| sources[0].share_of_interval(|| share_that_overlap(range)))
        .flatten();
    let Some(of_pairs) = share.map(|it| it.max(least_share(range))) else { return };
    let for_each_clause = |share: f64| share.clamp(1e-12, 1.0).powf(1.0 / sources.len() as f64);
    // An index, or this for another pair of inputs, has been here before PostgreSQL worked out the rows.
    if sources.iter().all(|it| it.inner_join_share() == for_each_clause(of_pairs)) {
        return;
    }
    let outer = match join.kind {
        JoinKind::Inner | JoinKind::Left => of_pairs,
        JoinKind::Semi | JoinKind::Anti => {
            let in_group = join.inputs[RIGHT].rows()
                * join.share_of_pairs(range.equalities.iter().map(|it| it.clause));
            (-(-in_group * of_pairs).exp_m1()).min(1.0 - LEAST_UNMATCHED)
        }
    };
    for clause in sources {
        clause.set_inner_join_share(for_each_clause(of_pairs));
        clause.set_outer_join_share(for_each_clause(outer));
    }
    join.recount();
}

/// Rows with equal keys tend to overlap, as a click lies within its own session, and statistics cannot show that. So PostgreSQL's
/// guess stands where the keys are nearly unique. Otherwise it stands for one pair for each row of the smaller input.
fn least_share(range: &RangeJoin<'_>) -> f64 {
    if range.equalities.is_empty() {
        return 0.0;
    }
    let [left, right] = range.join.inputs.map(|it| it.rows());
    let equal = range.join.share_of_pairs(range.equalities.iter().map(|it| it.clause));
    let is_nearly_unique = left.min(right) * equal <= FEW_PAIRS;
    if is_nearly_unique { DEFAULT_SHARE } else { DEFAULT_SHARE / (left.max(right) * equal) }
}

/// `None` unless the inequalities are about an interval or a point of each input.
fn share_that_overlap(range: &RangeJoin<'_>) -> Option<f64> {
    let [a, b] = range.inequalities[..] else { return None };
    if a.greater == b.greater {
        return None;
    }
    // Each input has a value that must be the lesser, and one that must be the greater.
    let ends = [LEFT, RIGHT]
        .map(|input| if a.greater == input { [b, a] } else { [a, b] }.map(|it| it.ends[input]));
    let is_interval =
        range.ranges.is_some() || range.has_point_in(LEFT) || range.has_point_in(RIGHT);
    let [fewer, more] = {
        let [left, right] = range.join.inputs.map(|it| it.rows());
        [left.min(right), left.max(right)]
    };
    let Some(mut spreads) = spreads_of(ends) else {
        // As for an equality with a foreign key, each row of the larger input is expected to have one match.
        return is_interval.then_some(1.0 / fewer);
    };
    let mut reversed = 0;
    for [lesser, greater] in &mut spreads {
        if !lesser.precedes(greater) {
            // An interval lies within another only if they overlap.
            if greater.precedes(lesser) {
                std::mem::swap(lesser, greater);
                reversed += 1;
            } else if !is_interval {
                return None;
            }
        }
    }
    let misses = |input: usize| {
        let is_strict = if a.greater == input { a.is_strict } else { b.is_strict };
        spreads[input][1].below(&spreads[1 - input][0], is_strict)
    };
    let with_values: f64 =
        spreads.iter().map(|[a, b]| a.share_with_values.min(b.share_with_values)).product();
    // A sample cannot show a smaller fraction than gives each row of the smaller input one match.
    (reversed < 2).then(|| ((1.0 - misses(LEFT) - misses(RIGHT)) * with_values).max(1.0 / more))
}

/// An input that has no statistics, such as a series, is taken to be spread as the other's starts are.
fn spreads_of(ends: [[End<'_>; 2]; 2]) -> Option<[[Spread; 2]; 2]> {
    let values = ends.map(|ends| ends.map(|end| Shifted::of(end.value)));
    let bases = values.map(|[lesser, greater]| {
        let first = lesser.spread_of_base();
        let second =
            if lesser.base.equals(greater.base) { first.clone() } else { greater.spread_of_base() };
        Some([first?, second?])
    });
    let of_input = |input: usize| {
        let stand_in = || {
            let start = &bases[1 - input]
                .as_ref()
                .filter(|_| values[input][0].base.equals(values[input][1].base))?[0];
            Some([start.clone(), start.clone()])
        };
        let [lesser, greater] = bases[input].clone().or_else(stand_in)?;
        let spread = |at: usize, base| {
            values[input][at].spread(
                base,
                ends[input][at].null.map(|it| if it == Infinity::Above { FAR } else { -FAR }),
            )
        };
        Some([spread(0, lesser), spread(1, greater)])
    };
    Some([of_input(LEFT)?, of_input(RIGHT)?])
}

/// Whether the join tests intervals. Few of those lie within others, so nearly all are on their staircase.
pub fn has_long_staircase(range: &RangeJoin<'_>) -> bool {
    range.has_point_in(LEFT)
        || range.has_point_in(RIGHT)
        || range.sources[0].share_of_interval(|| None).is_some()
}

/// Costs in units of `cpu_operator_cost`, as measured against a hash join's.
mod steps {
    /// For each build row, and for each of its comparisons in the sort.
    pub const KEEP: f64 = 5.0;
    pub const SORT: f64 = 0.25;
    /// For each probe row, and for each doubling of the table.
    pub const PROBE: f64 = 2.0;
    pub const SEARCH: f64 = 0.25;
    /// For each row that goes through a file.
    pub const SPILL: f64 = 4.0;
}
/// The bytes that a row takes in the table besides its values, and for each column.
const ROW_OVERHEAD: f64 = 67.0;
const COLUMN_OVERHEAD: f64 = 4.0;

/// One way to run a range join.
#[derive(Clone, Copy)]
pub struct Work<'p> {
    /// The input that is built.
    pub built: usize,
    /// The paths of the probe input and of the build input.
    pub paths: [Path<'p>; 2],
    pub keeps_staircase: bool,
}

impl<'p> Work<'p> {
    /// The fraction of the result that it gives, which is less than 1 in a parallel worker.
    pub fn share_of_result(&self, range: &RangeJoin<'p>) -> f64 {
        if self.paths[0].is_partial() {
            self.paths[0].rows() / range.join.inputs[1 - self.built].rows()
        } else {
            1.0
        }
    }

    /// The start-up cost and the total cost.
    pub fn costs(&self, range: &RangeJoin<'p>) -> (f64, f64) {
        let (join, cpu, [probe, build]) = (range.join, CpuCosts::current(), self.paths);
        let keys = |input: usize| {
            let equal = range.equalities.iter().map(|it| it.values[input].cost() + cpu.operator);
            equal
                .chain(range.inequalities.iter().map(|it| it.ends[input].value.cost()))
                .sum::<f64>()
        };
        let equal_share = join.share_of_pairs(range.equalities.iter().map(|it| it.clause));
        let kept = match self.keeps_staircase && !has_long_staircase(range) {
            true => {
                build.rows().min((1.0 + build.rows() * equal_share).ln().max(1.0) / equal_share)
            }
            false => build.rows(),
        };
        let doublings = kept.max(2.0).log2();
        let search = (steps::PROBE + steps::SEARCH * doublings) * cpu.operator;
        let mut startup = build.total_cost()
            + build.rows() * (keys(self.built) + if self.keeps_staircase { search } else { 0.0 })
            + kept * (steps::KEEP + steps::SORT * doublings) * cpu.operator;
        let mut run = probe.total_cost() - probe.startup_cost()
            + probe.rows() * (keys(1 - self.built) + search);

        let bytes = |input: usize, rows: f64| {
            let (width, columns) = join.inputs[input].row_size();
            rows * (ROW_OVERHEAD + width + COLUMN_OVERHEAD * columns as f64)
        };
        if bytes(self.built, kept) > table_memory() as f64 {
            let through_file = |input, rows| {
                rows * steps::SPILL * cpu.operator
                    + bytes(input, rows) / f64::from(pgrx::pg_sys::BLCKSZ) * cpu.page
            };
            startup += 2.0 * through_file(self.built, kept);
            run += through_file(1 - self.built, probe.rows());
        }

        let candidates =
            probe.rows() * kept * equal_share * join.share_of_pairs(range.sources.iter().copied());
        let tested = match join.kind {
            JoinKind::Inner => candidates,
            JoinKind::Left if range.null_in_result.is_none() || self.built == LEFT => candidates,
            _ => {
                let is_key = |it| {
                    range.sources.contains(it)
                        || range.equalities.iter().any(|key| key.clause == *it)
                };
                let others: Vec<_> = join.clauses().collect();
                let passing = join.share_of_pairs(others.iter().filter(|it| !is_key(it)).copied());
                // A left row is done with at its first match. If it is built, it is still passed over for a while.
                match self.built {
                    LEFT => candidates.min(kept / passing + probe.rows()),
                    _ => candidates.min(probe.rows() / passing),
                }
            }
        };
        let test: f64 = join.clauses().map(|it| it.expression().cost()).sum();
        let filter: f64 = join.filters().map(|it| it.expression().cost()).sum();
        run += tested * (cpu.tuple + test + filter)
            + join.rows() * self.share_of_result(range) * join.output_cost();
        startup += probe.startup_cost();
        (startup, startup + run)
    }
}

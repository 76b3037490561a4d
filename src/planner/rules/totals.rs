//! Counts, sums, averages, extremes and first values in any mix, for each group or bucket, from within the index's pages.
//!
//! ```text
//! threesided aggregates    names the results as the query does, and applies HAVING
//!   Aggregate, Sort        PostgreSQL's own: they add up the shares, and compute the extremes and first values as written
//!     threesided totals    a few real rows of each group, with shares that add up to those of all its rows
//!       Index Scan
//! ```
//!
//! The scan must apply all the table's conditions, since no filter sees a row that is added up in its page. An all-visible row is
//! visible to the query, and each other row goes through the executor. The [node](crate::nodes::totals) says how each is counted once.

use pgrx::pg_sys::{self, FLOAT8OID, INT8OID};

use super::count::counts_only_rows;
use super::first_of_each::SCAN_COST;
use super::{Propose, Rule};
use crate::nodes::aggregates::Aggregates;
use crate::nodes::totals::{Plan, Totals};
use crate::pg::TypedValue;
use crate::pg::planner::{CpuCosts, Expr, NewAggregates, NewNode, NewPath, Stage};
use crate::planner::choose::parts::{self, Part};
use crate::planner::declined::Declined;
use crate::planner::estimate::in_pages;
use crate::planner::read::Candidate;
use crate::planner::read::aggregates::{self, Call, Need, are_public};
use crate::planner::read::passes::{Passes, Share};
use crate::planner::switch::Switch;
use crate::types::totals::SumKind;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_totals",
    c"Lets count, sum, avg, min and max be computed within the pages of a threesided index.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Aggregation(propose) };

fn propose<'p>(input: Stage<'p>, aggregation: Stage<'p>) -> Result<NewPath<'p>, Declined> {
    let (tables, query) = (parts::tables(input)?, aggregation.query());
    if query.has_grouping_sets() || query.calls_grouping() {
        return Err(Declined::HasGroupingSets);
    }
    if query.has_set_returning_output() {
        return Err(Declined::HasSetReturningOutput);
    }
    let calls =
        aggregates::calls(query).filter(|it| !it.is_empty()).ok_or(Declined::NotOnlyTotals)?;
    if query.has_planned_extremes() || !query.has_group_by() && counts_only_rows(&calls) {
        return Err(Declined::HasSimplerPlan);
    }
    if query.is_volatile() {
        return Err(Declined::IsVolatile);
    }
    // PostgreSQL would make the node read such a key from its row, even where it is part of a FILTER's value or a bucket's width.
    let is_given = |it: &Expr<'p>| !it.is_constant() && it.columns().next().is_none();
    if input.columns().iter().any(is_given) || !aggregation.can_sort_groups() {
        return Err(Declined::GroupsDoNotFit);
    }
    let mut combiner = Combiner::default();
    let results: Option<Vec<_>> = calls.iter().map(|call| combiner.result_of(call)).collect();
    let (results, shares) = (results.ok_or(Declined::NotOnlyTotals)?, combiner.shares);
    let sums =
        shares.iter().filter_map(|it| Some(NewAggregates::sum_function(it.own.type_oid())?.0));
    if !are_public(calls.iter().map(|it| it.aggregate.function()).chain(sums)) {
        return Err(Declined::FunctionIsRestricted);
    }

    let mut node = NewNode::default();
    let given: Vec<_> = input.columns().into_iter().chain(shares.iter().map(|it| it.own)).collect();
    let (mut groups, keys) = (0.0_f64, query.group_by());
    let parts = parts::cheapest(tables, &given, calls.len() + keys.len(), |candidate| {
        let passes = Passes::read(candidate, &keys, &calls, &shares)?;
        let (part, sets) = part_in_pages(candidate, passes, &given, calls.len());
        groups += sets;
        Ok(part)
    })?;
    let children: Vec<_> = parts.iter().map(|part| part.path).collect();
    let (cost, rows) =
        parts.iter().fold((0.0, 0.0), |(cost, rows), it| (cost + it.cost, rows + it.rows));
    let scans = parts.into_iter().map(|part| part.plan.map(|it| it.into_plan(&mut node)));
    let plan = Plan { first_share: input.columns().len(), children: scans.collect() };
    let names: Vec<_> = shares.iter().map(|it| NewAggregates::part_of_sum(it.own)).collect();
    let mut below =
        node.below_aggregation::<Totals>([input, aggregation], &names, &children, &plan);
    below.set_costs(children[0].startup_cost().min(cost), cost);
    below.set_rows(rows);

    // Without GROUP BY there may be no row to take a column from.
    let passed_on = if query.has_group_by() { input.columns() } else { Vec::new() };
    let with = |more: Vec<Expr<'p>>| [passed_on.clone(), more].concat();
    let groups = aggregation.paths().map(|it| it.rows()).fold(groups, f64::min);
    let combined = aggregation.aggregated(*below, &with(results), groups);
    let originals = with(calls.iter().map(|it| it.aggregate.expression()).collect());
    Ok(NewNode::default()
        .aggregating::<Aggregates>(aggregation, &originals, &[combined], &())
        .in_order_of(combined))
}

/// Also gives the number of sets that the scan divides the rows into. It gives these `columns`, for so many `aggregates`.
fn part_in_pages<'p>(
    candidate: &'p Candidate<'p>,
    passes: Passes<'p>,
    columns: &[Expr<'p>],
    aggregates: usize,
) -> (Part<'p, Passes<'p>>, f64) {
    let (full, table, cpu) = (candidate.full_scan(), candidate.table(), CpuCosts::current());
    let columns: Vec<_> = columns.iter().map(|it| it.on_scan_of(table)).collect();
    let path = *full.scan.into_path().with_columns(&columns);
    let sets = candidate.sets(&passes.grouping, &full.conditions).min(path.rows());
    let page = candidate.index.page_costs().sequential;
    let per_witness = cpu.tuple
        + (columns.len() + aggregates) as f64 * cpu.operator
        + if path.is_index_only() { 0.0 } else { page };
    let (mut cost, mut rows) = (0.0, 0.0);
    for wanted in passes.wanted() {
        let values = wanted.measures.len() + wanted.orders.len();
        let (reading, others) = in_pages::cost_and_rows(candidate, path, values, aggregates);
        let witnesses = sets * wanted.orders.len().max(1) as f64;
        cost += reading + sets * (SCAN_COST * cpu.operator + page) + witnesses * per_witness;
        rows += others + witnesses;
    }
    (Part { path, plan: Some(passes), cost, rows }, sets)
}

/// Writes each of the query's aggregates in terms of those that the Aggregate above the node computes.
#[derive(Default)]
struct Combiner<'p> {
    calls: NewAggregates,
    shares: Vec<Share<'p>>,
    /// The sum of each share.
    sums: Vec<Expr<'p>>,
}

impl<'p> Combiner<'p> {
    /// `None` if it adds up a type that we do not.
    fn result_of(&mut self, &Call { aggregate, ref need }: &Call<'p>) -> Option<Expr<'p>> {
        let (filter, call) = (aggregate.filter(), aggregate.expression());
        let count = |combiner: &mut Self, value: Option<Expr<'p>>| {
            let one = call.beside(TypedValue::int8(1));
            let own = value.map_or(one, |value| one.only_if(value.is_not_null()));
            combiner.sum_of(Share { own, value, sum: None, filter })
        };
        let sum = |combiner: &mut Self, value: Expr<'p>, kind: SumKind| {
            combiner.sum_of(Share {
                own: value.cast_to(kind.type_oid()),
                value: Some(value),
                sum: Some(kind),
                filter,
            })
        };
        Some(match *need {
            Need::First(_) => self.calls.copy_of(aggregate),
            Need::Count(value) => count(self, value).cast_to(INT8OID).or_else(TypedValue::int8(0)),
            Need::Sum(value) => {
                sum(self, value, SumKind::of(value.type_oid(), false)?).cast_to(call.type_oid())
            }
            // Each of these is what the final function of that `avg` computes.
            Need::Average(value) => {
                let kind = SumKind::of(value.type_oid(), true)?;
                let (sum, count) = (sum(self, value, kind), count(self, Some(value)));
                match kind {
                    SumKind::Interval => {
                        sum.passed_to(pg_sys::F_INTERVAL_DIV, &[count.cast_to(FLOAT8OID)])
                    }
                    SumKind::Double => {
                        let zero = TypedValue::double(0.0);
                        let from_zero = sum.passed_to(pg_sys::F_FLOAT8PL, &[call.beside(zero)]);
                        // The third element is not read. It has the `avg` itself see each very large value, and raise its overflow.
                        let state =
                            [count.cast_to(FLOAT8OID), from_zero, self.calls.copy_of(aggregate)];
                        Expr::array_of(&state.map(|it| it.or_else(zero)))?
                            .passed_to(pg_sys::F_FLOAT8_AVG, &[])
                    }
                    _ => sum.passed_to(pg_sys::F_NUMERIC_DIV, &[count]),
                }
            }
        })
    }

    /// The share's own value does not have its FILTER yet.
    fn sum_of(&mut self, mut share: Share<'p>) -> Expr<'p> {
        share.own = share.filter.map_or(share.own, |filter| share.own.only_if(filter));
        if let Some(at) = self.shares.iter().position(|it| it.own.equals(share.own)) {
            return self.sums[at];
        }
        self.sums.push(self.calls.sum(NewAggregates::part_of_sum(share.own)));
        self.shares.push(share);
        self.sums[self.sums.len() - 1]
    }
}

//! Paths that read only the first rows of each group or bucket, for a query that needs no others.

use threesided_core::{Side, SortColumn};

use super::bets::{allowance_against, entry_cost};
use super::buckets::{BucketReader, Bucketing, bits_if_infinite};
use super::clauses::{Clause, fixed_columns, groups_visited, share};
use super::describe::describe_clauses;
use super::matcher::{Match, Wanted, match_order};
use super::probe::Probe;
use crate::nodes::changeover::Changeover;
use crate::nodes::picks::Picks;
use crate::pg::planner::{CpuCosts, IndexInfo, IndexScan, NewNode, Path, SortItem, Summary};
use crate::protocol::picks::{Order, Plan};
use crate::types::condition::Comparison;
use crate::types::{Layout, TextForm};

/// Starting a scan and taking its first row, in `cpu_operator_cost`, apart from reading a page.
const SCAN_COST: f64 = 1200.0;
/// What is taken for a bound on row numbers whose value planning cannot tell.
const SOME_ROWS: f64 = 10.0;
/// A scan that takes more of the rows than this saves too little to risk taking them all.
const MOST_SHARE: f64 = 0.25;
/// How many of x's typical values show its span. The extreme ones, which are often stand-ins, are not among them.
const SPAN_SAMPLE: usize = 25;

/// How the rows are divided. Each piece lies within one of the query's groups.
struct Pieces<'p> {
    group_columns: usize,
    bucketings: Vec<Bucketing<'p>>,
}

/// `ordinary` is the scan that reads every row.
pub fn path<'p>(
    index: IndexInfo<'p>,
    summary: &Summary<'p>,
    ordinary: Option<Path<'p>>,
) -> Option<Path<'p>> {
    let probe = Probe::open(index)?;
    let (layout, table) = (&probe.layout, index.table());
    let mut pieces = Pieces::of(index, layout, &summary.groups)?;
    let mut scan = IndexScan::unordered(index);
    let conditions = scan.conditions();
    let mut fixed = fixed_columns(index, layout, &conditions);
    fixed[..layout.x_position()].fill(true);

    let (clauses, mut orders, mut wide_picks) = (Clause::find(index, conditions), Vec::new(), 0.0);
    for items in &summary.orders {
        let is_group =
            |item: &SortItem<'p>| summary.groups.iter().any(|it| it.value.equals(item.value));
        let wanted = items.iter().copied().filter(|item| !is_group(item));
        let Match { served, keys, is_whole_order } =
            match_order(index, layout, fixed.clone(), wanted);
        let with_ties = summary.with_peers || !is_whole_order;
        (!with_ties || keys.iter().any(|key| key.column.group().is_none())).then_some(())?;
        let column = |(item, column): (SortItem<'p>, _)| {
            (column, item.direction().side, item.direction().nulls)
        };
        let order = Order { columns: served.into_iter().map(column).collect(), with_ties };
        if !orders.contains(&order) {
            let by_rank =
                keys.iter().find(|key| matches!(key.column, SortColumn::Rank | SortColumn::Y));
            wide_picks +=
                f64::from(by_rank.is_some_and(|key| reads_whole_piece(&probe, &clauses, key.side)));
            orders.push(order);
        }
    }
    if !pieces.bucketings.is_empty() || orders.iter().any(|order| !order.columns.is_empty()) {
        pieces.group_columns = layout.x_position();
    }

    describe_clauses(&mut scan, index, layout, &[]);
    let child = scan.into_path();
    let (work, cpu) = (child.index_work()?, CpuCosts::current());
    let groups = groups_visited(index, &clauses, pieces.group_columns, |_| true);
    let count =
        (groups * pieces.buckets_in_window(index, layout, &clauses)).min(work.entries.max(1.0));
    let scans =
        count * orders.len() as f64 + groups * if pieces.bucketings.is_empty() { 1.0 } else { 3.0 };
    let wanted =
        summary.rows.constant().and_then(|it| it.as_number()).unwrap_or(SOME_ROWS).max(1.0);
    let ties = orders
        .iter()
        .filter(|it| it.with_ties)
        .map(|it| work.entries / count / distinct_in(index, it))
        .fold(0.0, f64::max);
    let taken = count * orders.len() as f64 * (wanted + ties);
    let share_taken = (taken / child.rows()).min(orders.len() as f64);
    let scan_cost = SCAN_COST * cpu.operator;
    let whole_window =
        work.cost / share(index, &clauses, |it| it.column >= layout.y_position()).max(f64::EPSILON);
    let visit = entry_cost(index, child, 1.0);
    let rows_cost = work.entries * share_taken * visit
        + (child.total_cost() * share_taken).min(taken * index.page_costs().random);
    let total = scans * (scan_cost + index.page_costs().random)
        + wide_picks * whole_window.min(index.pages() as f64 * index.page_costs().random)
        + rows_cost;
    if share_taken > MOST_SHARE {
        return None;
    }

    let plan = Plan {
        group_columns: pieces.group_columns,
        entries_per_scan: (scan_cost / visit) as u64,
        orders,
    };
    let mut numbers = plan.to_numbers();
    numbers.extend([
        pieces.bucketings.len() as i32,
        bits_if_infinite(index.key_types()[layout.x_position()]).unwrap_or(0),
    ]);
    let bucketings = pieces.bucketings.iter();
    let zones = bucketings
        .clone()
        .flat_map(|it| &it.zones)
        .map(|name| name.unwrap_or(summary.rows.as_null()));
    let expressions =
        [summary.rows].into_iter().chain(bucketings.map(|it| it.expression)).chain(zones).collect();
    let path = NewNode { children: vec![child], numbers, expressions, ..NewNode::default() }
        .into_path::<Picks>();
    path.set_rows(taken.min(table.rows()));
    path.set_costs(child.startup_cost(), child.startup_cost() + total);

    // There may be far more pieces than expected, or a filter may fail the first rows of each.
    let Some(ordinary) = ordinary.filter(|it| !it.is_disabled() && !path.is_parameterized()) else {
        return Some(path);
    };
    let grouping = table.rows() * cpu.tuple;
    let expected = scans * plan.entries_per_scan as f64 + work.entries * share_taken;
    let allowance = allowance_against(index, ordinary, grouping, visit).max(2.0 * expected);
    Some(
        NewNode {
            children: vec![path, ordinary],
            numbers: vec![allowance as i32],
            ..NewNode::default()
        }
        .into_path::<Changeover>(),
    )
}

/// Whether a pick from this side must pass the entries that its conditions on y rule out, or has no covers.
fn reads_whole_piece(probe: &Probe<'_>, clauses: &[Clause<'_>], side: Side) -> bool {
    let cuts_off_best = |clause: &Clause<'_>| {
        clause.column > probe.layout.y_position()
            || clause.column == probe.layout.y_position()
                && if side == Side::Low { clause.bounds_below() } else { clause.bounds_above() }
    };
    !probe.pages.shape.covers.sides().contains(&side) || clauses.iter().any(cuts_off_best)
}

fn distinct_in(index: IndexInfo<'_>, order: &Order) -> f64 {
    index.table().distinct_values(
        order.columns.iter().map(|&(column, ..)| index.column(column)),
        index.tuples().max(1.0),
    )
}

impl<'p> Pieces<'p> {
    /// `None` unless each of the query's groups is a group column, or is settled by buckets of x.
    fn of(index: IndexInfo<'p>, layout: &Layout, groups: &[SortItem<'p>]) -> Option<Self> {
        let mut pieces = Self { group_columns: 0, bucketings: Vec::new() };
        for item in groups {
            let is_column = |&column: &usize| {
                index.is_key(column, item.value)
                    && (index.strategy(column, item.equality) == Comparison::Equal as i32
                        || layout.keys[column].text == TextForm::LowerCaseHash(Some(item.equality)))
            };
            match (0..layout.x_position()).find(is_column) {
                Some(column) => pieces.group_columns = pieces.group_columns.max(column + 1),
                None if !item.value.uses_columns() => {}
                None => BucketReader::new(index, layout.x_position())?
                    .collect(item.value, &mut pieces.bucketings)?,
            }
        }
        Some(pieces)
    }

    /// Of one group.
    fn buckets_in_window(
        &self,
        index: IndexInfo<'p>,
        layout: &Layout,
        clauses: &[Clause<'p>],
    ) -> f64 {
        let Some(width) = self.bucketings.iter().map(|it| it.width).reduce(f64::min) else {
            return 1.0;
        };
        let x = index.column(layout.x_position());
        let mut values: Vec<_> = x
            .typical_values(SPAN_SAMPLE)
            .into_iter()
            .flatten()
            .filter_map(|it| it.as_count())
            .collect();
        values.sort_unstable();
        let span = values
            .first()
            .zip(values.last())
            .map_or(f64::MAX, |(&first, &last)| last.abs_diff(first) as f64);
        let in_table =
            (span / width).min(index.table().distinct_values([x], index.tuples().max(1.0)));
        1.0 + in_table * share(index, clauses, |it| it.column == layout.x_position())
    }
}

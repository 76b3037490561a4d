//! Paths that read only the first rows of each group or bucket, for a query that needs no others.

use threesided_core::{Side, SortColumn};

use super::bets::{allowance_against, entry_cost, limit_if_blind};
use super::buckets::Pieces;
use super::clauses::{Clause, fixed_columns, groups_visited, share};
use super::describe::describe_clauses;
use super::matcher::{Match, Wanted, match_order};
use super::probe::Probe;
use super::rising::bits_if_infinite;
use crate::nodes::changeover::Changeover;
use crate::nodes::picks::Picks;
use crate::pg::planner::{CpuCosts, IndexScan, NewNode, Path, SortItem, Summary};
use crate::protocol::picks::{Order, Plan};

/// Starting a scan and taking its first row, in `cpu_operator_cost`, apart from reading a page.
const SCAN_COST: f64 = 1200.0;
/// What is taken for a bound on row numbers whose value planning cannot tell.
const SOME_ROWS: f64 = 10.0;
/// A scan that takes more of the rows than this saves too little to risk taking them all.
const MOST_SHARE: f64 = 0.25;

/// `ordinary` is the scan that reads every row.
pub fn path<'p>(
    probe: &Probe<'p>,
    summary: &Summary<'p>,
    ordinary: Option<Path<'p>>,
) -> Option<Path<'p>> {
    let (index, layout) = (probe.info, &probe.layout);
    let mut pieces = Pieces::of(index, layout, &summary.groups)?;
    let mut scan = IndexScan::unordered(index);
    let clauses = Clause::find(index, scan.conditions());
    let picks = Pick::all(probe, summary, &scan, &clauses)?;
    if !pieces.buckets.is_empty() || picks.iter().any(|pick| !pick.order.columns.is_empty()) {
        pieces.group_columns = layout.x_position();
    }
    describe_clauses(&mut scan, index, layout, &[]);
    let estimate = Estimate::of(probe, summary, &pieces, &picks, &clauses, scan.into_path())?;
    let Estimate { scan, entries_per_scan, entry_cost, .. } = estimate;

    let orders = picks.into_iter().map(|pick| pick.order).collect();
    let mut numbers =
        Plan { group_columns: pieces.group_columns, entries_per_scan, orders }.to_numbers();
    let (buckets, bits) =
        (pieces.buckets.iter(), bits_if_infinite(index.key_types()[layout.x_position()]));
    let zones = buckets.clone().flat_map(|it| &it.zones);
    numbers.extend([
        buckets.len() as i32,
        bits.unwrap_or(0),
        buckets.clone().any(|it| it.needs_utc).into(),
    ]);
    numbers.extend(zones.clone().map(|&(_, seconds)| seconds));
    let names = zones.map(|(name, _)| name.unwrap_or(summary.rows.as_null()));
    let expressions =
        [summary.rows].into_iter().chain(buckets.map(|it| it.expression)).chain(names).collect();
    let path = NewNode { children: vec![scan], numbers, expressions, ..NewNode::default() }
        .into_path::<Picks>();
    path.set_rows(estimate.rows);
    path.set_costs(scan.startup_cost(), scan.startup_cost() + estimate.cost);

    // There may be far more pieces than expected, or a filter may fail the first rows of each.
    let Some(ordinary) = ordinary
        .filter(|it| !(it.is_disabled() || path.is_parameterized() || path.has_changing_columns()))
    else {
        return Some(path);
    };
    let grouping = index.table().rows() * CpuCosts::current().tuple;
    let allowance =
        allowance_against(index, ordinary, grouping, entry_cost).max(2.0 * estimate.entries);
    let numbers = vec![limit_if_blind(allowance, estimate.entries, scan, ordinary) as i32];
    Some(
        NewNode { children: vec![path, ordinary], numbers, ..NewNode::default() }
            .into_path::<Changeover>(),
    )
}

struct Pick {
    order: Order,
    /// Whether it must pass the entries that the conditions on its rank rule out, or has no covers.
    reads_whole_piece: bool,
}

impl Pick {
    /// `None` if the index has no part of some order.
    fn all<'p>(
        probe: &Probe<'p>,
        summary: &Summary<'p>,
        scan: &IndexScan<'p>,
        clauses: &[Clause<'p>],
    ) -> Option<Vec<Self>> {
        let (index, layout, mut picks) = (probe.info, &probe.layout, Vec::<Self>::new());
        let mut fixed = fixed_columns(index, layout, &scan.conditions());
        fixed[..layout.x_position()].fill(true);
        let is_slow = |side| {
            let cuts_off_best = |it: &Clause<'p>| {
                if side == Side::Low { it.bounds_below() } else { it.bounds_above() }
            };
            let y = layout.y_position();
            !probe.pages.shape.covers.sides().contains(&side)
                || clauses.iter().any(|it| it.column > y || it.column == y && cuts_off_best(it))
        };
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
            let by_rank =
                keys.iter().find(|key| matches!(key.column, SortColumn::Rank | SortColumn::Y));
            if picks.iter().all(|pick| pick.order != order) {
                picks.push(Self {
                    order,
                    reads_whole_piece: by_rank.is_some_and(|key| is_slow(key.side)),
                });
            }
        }
        Some(picks)
    }
}

struct Estimate<'p> {
    scan: Path<'p>,
    rows: f64,
    cost: f64,
    /// What it takes from an allowance, what each scan takes of that, and what one entry costs.
    entries: f64,
    entries_per_scan: u64,
    entry_cost: f64,
}

impl<'p> Estimate<'p> {
    /// `None` if too many of the `scan`'s rows would be taken.
    fn of(
        probe: &Probe<'p>,
        summary: &Summary<'p>,
        pieces: &Pieces<'_, 'p>,
        picks: &[Pick],
        clauses: &[Clause<'p>],
        scan: Path<'p>,
    ) -> Option<Self> {
        let (index, work, page) = (probe.info, scan.index_work()?, probe.info.page_costs().random);
        let groups = groups_visited(index, clauses, pieces.group_columns, |_| true);
        let count = (groups * pieces.buckets_in_window(clauses)).min(work.entries.max(1.0));
        // Each group is sought, and with buckets so are its first and its last row.
        let scans =
            count * picks.len() as f64 + groups * if pieces.buckets.is_empty() { 1.0 } else { 3.0 };

        let wanted =
            summary.rows.constant().and_then(|it| it.as_number()).unwrap_or(SOME_ROWS).max(1.0);
        let ties = |order: &Order| {
            let columns = order.columns.iter().map(|&(column, ..)| index.column(column));
            scan.rows() / index.table().distinct_values(columns, index.tuples().max(1.0))
        };
        let rows: f64 = picks
            .iter()
            .map(|it| count * wanted + if it.order.with_ties { ties(&it.order) } else { 0.0 })
            .sum();
        let share_taken = Some(rows / scan.rows()).filter(|&it| it <= MOST_SHARE)?;

        let (scan_cost, entry_cost) =
            (SCAN_COST * CpuCosts::current().operator, entry_cost(index, scan, 1.0));
        let passing_rank =
            share(index, clauses, |it| it.column >= probe.layout.y_position()).max(f64::EPSILON);
        let whole_window = (work.cost / passing_rank).min(f64::from(index.pages()) * page);
        let cost = scans * (scan_cost + page)
            + picks.iter().filter(|it| it.reads_whole_piece).count() as f64 * whole_window
            + work.entries * share_taken * entry_cost
            + (scan.total_cost() * share_taken).min(rows * page);
        let entries_per_scan = (scan_cost / entry_cost) as u64;
        let entries = scans * entries_per_scan as f64 + work.entries * share_taken;
        Some(Self { scan, rows, cost, entries, entries_per_scan, entry_cost })
    }
}

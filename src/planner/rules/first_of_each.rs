//! A plan that reads only the first rows of each group, for a query that needs no others.
//!
//! The scan divides the table's rows into *sets*: a stored group, or one bucket of x within it. Each set lies
//! within one of the query's groups. For each set and each order that the query needs, it makes one short
//! ordered scan, which is called a *pick*.
//!
//! In a join, the plan may be run for each row of other tables. The clauses that it then applies have
//! chosen its rows before any is left out, so they need not divide the sets.

use threesided_core::{Side, SortColumn};

use super::{Propose, Rule};
use crate::nodes::picks::{Picks, Plan};
use crate::pg::planner::{
    CpuCosts, IndexScan, NewNode, Parameters, Path, Restriction, RowLayout, SortItem,
};
use crate::planner::choose::Proposal;
use crate::planner::choose::first_rows::FirstRows;
use crate::planner::declined::Declined;
use crate::planner::estimate::visits::{entry_cost, if_cached};
use crate::planner::read::clauses::Clause;
use crate::planner::read::grouping::Grouping;
use crate::planner::read::order::{Match, Wanted, match_order};
use crate::planner::read::summary::Summary;
use crate::planner::read::{Candidate, rising};
use crate::planner::switch::Switch;
use crate::protocol::picks::{BestRows, Order, ScanPlan};

static SWITCH: Switch = Switch::new(
    c"threesided.enable_first_of_each",
    c"Lets a query read only the first rows of each group from a threesided index.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Index(propose) };

/// Starting a short scan and taking its first row, in units of `cpu_operator_cost`. Reading a page comes on top.
pub(super) const SCAN_COST: f64 = 300.0;
/// What is assumed of a bound on row numbers whose value planning cannot tell.
const SOME_ROWS: f64 = 10.0;

fn propose<'p>(candidate: &'p Candidate<'p>) -> Result<Proposal<'p>, Declined> {
    let (table, whole) = (candidate.table(), Source::whole(candidate));
    let summary = Summary::of(table)?;
    if !table.query().has_joins() {
        return first_rows(candidate, &summary, whole, None).map(Proposal::FirstRows);
    }
    if table.is_lateral() {
        return Err(Declined::JoinNeedsMoreThanItsInputs);
    }
    let through_joins = |source: Source<'p>| {
        let applied: Vec<_> = source.parameters.iter().flat_map(|it| it.restrictions()).collect();
        first_rows(
            candidate,
            &summary.through_joins(table, table.join_uses(&applied)),
            source,
            None,
        )
    };
    let as_it_is =
        summary.holds_in_join(table).then(|| first_rows(candidate, &summary, whole, None));
    let for_all_rows = as_it_is.filter(Result::is_ok).unwrap_or_else(|| through_joins(whole));
    let parameter_sets: Vec<_> =
        table.parameter_sets().filter(|_| !table.may_join_by_partition()).collect();
    let for_each_row = parameter_sets.into_iter().filter_map(|parameters| {
        let scan = candidate.full_scan().with_joins(candidate, parameters.restrictions());
        through_joins(Source { scan, parameters: Some(parameters) }).ok()
    });
    let plans: Vec<_> = for_each_row.collect();
    match for_all_rows {
        Err(reason) if plans.is_empty() => Err(reason),
        other => Ok(Proposal::FirstRowsInJoin(other.into_iter().chain(plans).collect())),
    }
}

/// The scan that would return every match.
#[derive(Clone, Copy)]
pub(super) struct Source<'p> {
    scan: IndexScan<'p>,
    /// The other tables for whose rows it is run.
    parameters: Option<Parameters<'p>>,
}

impl<'p> Source<'p> {
    pub fn whole(candidate: &Candidate<'p>) -> Self {
        Self { scan: candidate.full_scan().scan, parameters: None }
    }

    /// It is worked out only for a scan that is run for each row of other tables.
    fn share_passing_filter(self, candidate: &Candidate<'p>) -> f64 {
        let Some(parameters) = self.parameters else { return 1.0 };
        let applied = self.scan.restrictions();
        let all = candidate.index.open_restrictions().chain(parameters.restrictions());
        candidate.table().selectivity(all.filter(|it| !applied.contains(it)))
    }
}

/// A plan for the rows that a summary names, or with `best_rows` for those that a skyline's join needs.
pub(super) fn first_rows<'p>(
    candidate: &'p Candidate<'p>,
    summary: &Summary<'p>,
    source: Source<'p>,
    best_rows: Option<BestRows>,
) -> Result<FirstRows<'p>, Declined> {
    let conditions = source.scan.conditions();
    let mut grouping = Grouping::of(candidate, &summary.groups)?;
    let picks = Pick::all(candidate, summary, &conditions)?;
    // A skyline has no way to make up for an order that the scan gives only in part.
    let is_skyline = best_rows.is_some() && summary.orders.len() == 2;
    let columns = picks.iter().flat_map(|pick| &pick.order.columns).map(|it| it.0);
    if is_skyline && !columns.eq([candidate.y(), candidate.x()]) {
        return Err(Declined::OrderDoesNotFit);
    }
    // A scan is ordered by x or by rank only within one stored group.
    if grouping.has_buckets() || picks.iter().any(|pick| !pick.order.columns.is_empty()) {
        grouping.group_columns = candidate.x();
    }
    let row = RowLayout::plain_columns(candidate.table());
    let scan = *source.scan.into_path_with(source.parameters).with_columns(row.columns());
    let work = Work::of(candidate, summary, &grouping, &picks, scan, is_skyline);

    let mut node = NewNode::default();
    let plan = Plan {
        scan: ScanPlan {
            group_columns: grouping.group_columns,
            entries_per_scan: work.entries_per_scan,
            orders: picks.into_iter().map(|pick| pick.order).collect(),
            best_rows,
        },
        rows: node.expression(summary.rows),
        buckets: grouping.bucket_plan(&mut node),
    };
    let mut path = node.above::<Picks>(&[scan], &plan);
    path.set_rows(work.rows);
    path.set_costs(scan.startup_cost(), scan.startup_cost() + work.cost);
    let Work { share_taken, entries, entry_cost, .. } = work;
    Ok(FirstRows {
        candidate,
        path,
        scan,
        conditions,
        row,
        share_taken,
        share_passing_filter: source.share_passing_filter(candidate),
        entries,
        entry_cost,
    })
}

struct Pick {
    order: Order,
    /// Whether it reads its whole set: because a condition cuts off the best ranks, or that end of y has no covers.
    reads_whole_set: bool,
}

impl Pick {
    /// One for each distinct order that the query needs.
    fn all<'p>(
        candidate: &'p Candidate<'p>,
        summary: &Summary<'p>,
        conditions: &[Restriction<'p>],
    ) -> Result<Vec<Self>, Declined> {
        let (clauses, y, mut picks) =
            (candidate.clauses(conditions), candidate.y(), Vec::<Self>::new());
        let mut fixed = candidate.fixed_columns(conditions);
        fixed[..candidate.x()].fill(true);
        let is_slow = |side| {
            let cuts_off_best = |it: &Clause<'p>| {
                if side == Side::Low { it.bounds_below() } else { it.bounds_above() }
            };
            !candidate.shape.covers.sides().contains(&side)
                || clauses.iter().any(|it| it.column > y || it.column == y && cuts_off_best(it))
        };
        let is_group =
            |item: &SortItem<'p>| summary.groups.iter().any(|it| it.value.equals(item.value));
        for items in &summary.orders {
            let mut wanted: Vec<_> = items.iter().copied().filter(|item| !is_group(item)).collect();
            if let Some(last) = wanted
                .last_mut()
                .filter(|it| !summary.with_peers && candidate.index.column_of(it.value).is_none())
            {
                *last = rising::underlying(candidate.index, *last).unwrap_or(*last);
            }
            let Match { served, keys, is_whole_order } =
                match_order(candidate, fixed.clone(), wanted.into_iter());
            // Where the scan gives only the start of the order, any row that ties on that may come first.
            let with_ties = summary.with_peers || !is_whole_order;
            if with_ties && keys.iter().all(|key| key.column.group().is_some()) {
                return Err(Declined::OrderDoesNotFit);
            }
            let columns =
                served.into_iter().map(|(item, column)| (column, item.direction())).collect();
            let order = Order { columns, with_ties };
            let by_rank =
                keys.iter().find(|key| matches!(key.column, SortColumn::Rank | SortColumn::Y));
            if picks.iter().all(|pick| pick.order != order) {
                picks.push(Self {
                    order,
                    reads_whole_set: by_rank.is_some_and(|key| is_slow(key.side)),
                });
            }
        }
        Ok(picks)
    }
}

/// What the plan is expected to do. Its cost takes the pages to be [cached](crate::planner::estimate::visits).
struct Work {
    rows: f64,
    /// Those rows, as a fraction of all that pass the table's conditions.
    share_taken: f64,
    cost: f64,
    /// The cost of taking one entry and visiting its row.
    entry_cost: f64,
    /// How many such entries cost as much as starting a short scan.
    entries_per_scan: u64,
    /// All its work, in entries.
    entries: f64,
}

impl Work {
    /// `scan` is the path that would return every match.
    fn of<'p>(
        candidate: &'p Candidate<'p>,
        summary: &Summary<'p>,
        grouping: &Grouping<'p>,
        picks: &[Pick],
        scan: Path<'p>,
        is_skyline: bool,
    ) -> Self {
        let (index, conditions) = (candidate.index, scan.index_conditions());
        let whole = scan.index_work().expect("it is an index scan");
        let groups = candidate.groups_visited(&conditions, grouping.group_columns, |_| true);
        let sets = candidate.sets(grouping, &conditions).min(whole.entries.max(1.0));
        // The skyline of n rows with independent columns has about ln n steps, which take a scan each.
        let steps = if is_skyline { (scan.rows() / sets).ln().max(1.0) / 2.0 } else { 1.0 };
        // Each group is sought, and with buckets so are its first and its last row.
        let scans = sets * steps * picks.len() as f64
            + groups * if grouping.has_buckets() { 3.0 } else { 1.0 };

        let wanted =
            summary.rows.constant().and_then(|it| it.as_number()).unwrap_or(SOME_ROWS).max(1.0);
        let ties = |order: &Order| match order.with_ties {
            true => scan.rows() / candidate.distinct_values(order.columns.iter().map(|it| it.0)),
            false => 0.0,
        };
        let rows: f64 = picks.iter().map(|pick| sets * steps * wanted + ties(&pick.order)).sum();
        let share_taken = rows / scan.rows();

        let (page, entry_cost) = (index.page_costs().sequential, entry_cost(index, scan, 1.0));
        let scan_cost = SCAN_COST * CpuCosts::current().operator;
        let passing_rank =
            candidate.share(&candidate.clauses(&conditions), |it| it.column >= candidate.y());
        let whole_window = (if_cached(index, whole.cost) / passing_rank.max(f64::EPSILON))
            .min(f64::from(index.pages()) * page);
        // Neighbouring sets share their pages.
        let pages =
            scans.min(f64::from(index.pages()) * whole.entries / candidate.entries() + groups);
        let cost = scans * scan_cost
            + pages.min(f64::from(index.pages())) * page
            + picks.iter().filter(|it| it.reads_whole_set).count() as f64 * whole_window
            + whole.entries * share_taken * entry_cost;
        let entries_per_scan = (scan_cost / entry_cost) as u64;
        let entries = scans * entries_per_scan as f64 + whole.entries * share_taken;
        Self { rows, share_taken, cost, entry_cost, entries_per_scan, entries }
    }
}

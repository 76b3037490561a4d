//! `count(*) OVER ()` beside a LIMIT, as a count within the index's pages and a short scan.
//!
//! Both scans read the same table with the same conditions under one snapshot, so the count is that of the rows that the second could give.

use pgrx::pg_sys::F_COUNT_;

use super::{Propose, Rule, count, ordered_scan};
use crate::nodes::count::{Count, Plan};
use crate::pg::planner::{Demand, NewNode, Stage, WindowCall};
use crate::planner::choose::{bets, parts};
use crate::planner::declined::Declined;
use crate::planner::read::Candidate;
use crate::planner::read::aggregates::are_public;
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_window_count",
    c"Lets count(*) OVER () count within the pages of a threesided index.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Windows(propose) };

fn propose<'p>(input: Stage<'p>, windows: Stage<'p>) -> Result<(), Declined> {
    let query = windows.query();
    let is_total = |call: WindowCall<'p>| {
        call.function() == F_COUNT_
            && call.has_whole_frame_behind()
            && call.has_whole_frame_ahead()
            && !call.has_filter()
            && call.partition_by().is_empty()
            && call.order_by().is_empty()
            // The query above relies on the WindowAgg to apply this.
            && call.upper_bound().is_none()
    };
    if !query.has_limit() || query.has_distinct() || !query.window_calls().all(is_total) {
        return Err(Declined::NotOnlyCounts);
    }
    let tables = parts::tables(input)?;
    let &[table] = &tables[..] else { return Err(Declined::HasPartitions) };
    if query.has_set_returning_output() {
        return Err(Declined::HasSetReturningOutput);
    }
    if !are_public([F_COUNT_.into()]) {
        return Err(Declined::FunctionIsRestricted);
    }
    if !table.restrictions().all(|it| it.expression().is_repeatable()) {
        return Err(Declined::IsVolatile);
    }
    let counted = parts::cheapest(tables, &[], 1, count::part_in_pages)?.swap_remove(0);

    let mut columns = input.columns();
    let own: Vec<_> = columns.iter().map(|it| it.on_scan_of(table)).collect();
    let expected_rows = if let Demand::Rows(rows) = query.demand() { Some(rows) } else { None };
    // With no filter, the scan cannot lose its bet on stopping early.
    let scans =
        Candidate::all(table).filter(|it| it.full_scan().is_exact).filter_map(|candidate| {
            if table.wanted_order().next().is_none() {
                return Some(candidate.full_scan().scan);
            }
            ordered_scan::bet(candidate, expected_rows).ok().map(|bet| bet.scan)
        });
    let first_call = columns.len();
    columns.extend(query.window_calls().map(WindowCall::expression));
    // The scan gives the node's own columns, with a stand-in for each count.
    let given: Vec<_> =
        own.into_iter().chain(query.window_calls().map(|_| query.integer(0))).collect();
    let scans = scans.map(|scan| *scan.into_path().with_columns(&given));
    let scan = scans.min_by(|a, b| {
        (b.ordered_keys().cmp(&a.ordered_keys()))
            .then(a.startup_cost().total_cmp(&b.startup_cost()))
    });
    let scan = scan.ok_or(Declined::OrderDoesNotFit)?;

    let plan =
        Plan { counts_in_pages: vec![true], window_columns: Some(first_call..columns.len()) };
    let mut path = NewNode::default()
        .windowing::<Count>(windows, &columns, &[counted.path, scan], &plan)
        .in_order_of(scan);
    path.set_costs(counted.cost + scan.startup_cost(), counted.cost + scan.total_cost());
    parts::offer_for_window(windows, path, bets::share_taken(table))
}

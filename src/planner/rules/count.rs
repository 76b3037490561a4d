//! `count(*)`, counted within the index's pages by the [count node](crate::nodes::count).

use super::{Propose, Rule};
use crate::nodes::count::{Count, Plan};
use crate::pg::planner::{CpuCosts, NewNode, NewPath, Path, Stage, Table};
use crate::planner::declined::Declined;
use crate::planner::read::summary::plain_counts;
use crate::planner::read::{Candidate, usable_indexes};
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_count",
    c"Lets count(*) count within the pages of a threesided index.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Aggregation(propose) };

/// Fewer rows than this are counted sooner than another path is planned.
const LEAST_ROWS: f64 = 500.0;
/// The node prunes no partition while it runs. So those that it reads in the ordinary way may cost only this much.
const MOST_ORDINARY_COST: f64 = 500.0;

/// How the rows of one table, partition or child are counted.
struct Part<'p> {
    path: Path<'p>,
    counts_in_pages: bool,
    cost: f64,
}

fn propose<'p>(input: Stage<'p>, aggregation: Stage<'p>) -> Result<NewPath<'p>, Declined> {
    if input.rows() < LEAST_ROWS {
        return Err(Declined::TooFewRowsToCount);
    }
    let tables = input.tables().ok_or(Declined::HasJoin)?;
    if tables.iter().all(|&table| usable_indexes(table).next().is_none()) {
        return Err(Declined::CannotCountInPages);
    }
    let counts = plain_counts(aggregation.query()).ok_or(Declined::NotOnlyCounts)?;
    let parts = tables.into_iter().map(cheapest_part).collect::<Option<Vec<_>>>();
    let parts = parts.filter(|parts| parts.iter().any(|it| it.counts_in_pages));
    let parts = parts.ok_or(Declined::CannotCountInPages)?;
    let ordinary_cost: f64 = parts.iter().filter(|it| !it.counts_in_pages).map(|it| it.cost).sum();
    if ordinary_cost >= MOST_ORDINARY_COST {
        return Err(Declined::LargeTableWithoutCount);
    }

    let children: Vec<_> = parts.iter().map(|part| part.path).collect();
    let plan = Plan { counts_in_pages: parts.iter().map(|part| part.counts_in_pages).collect() };
    let mut path = NewNode::default().aggregating::<Count>(aggregation, &counts, &children, &plan);
    let cost = parts.iter().map(|part| part.cost).sum();
    path.set_costs(cost, cost);
    Ok(path)
}

fn cheapest_part(table: Table<'_>) -> Option<Part<'_>> {
    let path = table.cheapest_path().filter(|path| table.is_plain() && !path.is_parameterized())?;
    let cost = path.total_cost() + path.rows() * CpuCosts::current().operator;
    let ordinary = Part { path, counts_in_pages: false, cost };
    Candidate::all(table).filter_map(part_in_pages).chain([ordinary]).min_by(|a, b| {
        a.path.is_disabled().cmp(&b.path.is_disabled()).then(a.cost.total_cmp(&b.cost))
    })
}

/// The scan counts a match without returning it, so no filter may be left that could fail its row.
fn part_in_pages<'p>(candidate: &'p Candidate<'p>) -> Option<Part<'p>> {
    let full = candidate.full_scan();
    if !full.is_exact || !full.scan.is_index_only() {
        return None;
    }
    let path = *full.scan.into_path();
    let (cpu, visible) = (CpuCosts::current(), candidate.table().all_visible_share());
    // An all-visible match never reaches the executor. Each other row costs an aggregate's step more.
    let per_row = (1.0 - visible) * cpu.operator - visible * (cpu.tuple + cpu.index_tuple);
    let cost = (path.total_cost() + path.index_work()?.entries * per_row).max(path.startup_cost());
    Some(Part { path, counts_in_pages: true, cost })
}

//! Choosing how each table, partition or child is read by a node that counts or adds up its rows.

use crate::pg::planner::{CpuCosts, Expr, NewPath, Path, Stage, Table};
use crate::planner::declined::Declined;
use crate::planner::read::{Candidate, usable_indexes};

/// Fewer rows than this are aggregated sooner than another path is planned.
const LEAST_ROWS: f64 = 500.0;
/// These nodes prune no partition while they run. So those that they read in the ordinary way may cost only this much.
const MOST_ORDINARY_COST: f64 = 500.0;

pub struct Part<'p, T> {
    pub path: Path<'p>,
    /// What the node needs in order to steer the scan. An ordinary scan has `None`.
    pub plan: Option<T>,
    pub cost: f64,
    /// The rows that it gives the node.
    pub rows: f64,
}

/// The relations that hold a stage's rows, if one of them has an index of ours.
pub fn tables(input: Stage<'_>) -> Result<Vec<Table<'_>>, Declined> {
    if input.rows() < LEAST_ROWS && !super::changeover::is_forced() {
        return Err(Declined::TooFewRowsToCount);
    }
    let tables = input.tables().ok_or(Declined::HasJoin)?;
    match tables.iter().any(|&table| usable_indexes(table).next().is_some()) {
        true => Ok(tables),
        false => Err(Declined::NoIndex),
    }
}

/// For each table, the cheapest of its ordinary scan and of those that work `in_pages`. An ordinary scan gives these
/// `columns`, for so many `aggregates`. At least one table must be read in pages.
pub fn cheapest<'p, T>(
    tables: Vec<Table<'p>>,
    columns: &[Expr<'p>],
    aggregates: usize,
    mut in_pages: impl FnMut(&'p Candidate<'p>) -> Result<Part<'p, T>, Declined>,
) -> Result<Vec<Part<'p, T>>, Declined> {
    let (mut parts, mut reason) = (Vec::new(), Declined::TooFewRowsInEach);
    for table in tables {
        let scan =
            table.cheapest_path().filter(|path| table.is_plain() && !path.is_parameterized());
        let columns: Vec<_> = columns.iter().map(|it| it.on_scan_of(table)).collect();
        let path = scan.ok_or(Declined::CannotCountInPages)?.projected(&columns);
        let cost =
            path.total_cost() + path.rows() * aggregates as f64 * CpuCosts::current().operator;
        let mut best = Part { path, plan: None, cost, rows: path.rows() };
        let order = |it: &Part<'p, T>| {
            (it.path.is_disabled(), it.plan.is_none() && super::changeover::is_forced(), it.cost)
        };
        for candidate in Candidate::all(table) {
            match in_pages(candidate) {
                Ok(part) if order(&part) < order(&best) => best = part,
                Ok(_) => {}
                Err(other) => reason = other,
            }
        }
        parts.push(best);
    }
    let ordinary = parts.iter().filter(|it| it.plan.is_none());
    if ordinary.clone().count() == parts.len() {
        return Err(reason);
    }
    if ordinary.map(|it| it.cost).sum::<f64>() >= MOST_ORDINARY_COST {
        return Err(Declined::LargeTableWithoutCount);
    }
    Ok(parts)
}

/// Offers a path for the stage of aggregation.
pub fn offer<'p>(stage: Stage<'p>, path: NewPath<'p>) {
    if super::changeover::is_forced() {
        stage.forget_paths();
    }
    path.add();
}

/// Offers a path for the stage of windows. Each WindowAgg there reads all its input before it gives a row, though
/// its cost may not say so. So they are all taken out if the path is cheaper than each is in full.
pub fn offer_for_window<'p>(
    stage: Stage<'p>,
    path: NewPath<'p>,
    share_taken: f64,
) -> Result<(), Declined> {
    let cost =
        path.startup_cost() + (path.total_cost() - path.startup_cost()) * share_taken.min(1.0);
    let is_better = |other: Path<'p>| !other.is_disabled() && other.total_cost() <= cost;
    if stage.paths().any(is_better) && !super::changeover::is_forced() {
        return Err(Declined::SortingIsCheaper);
    }
    stage.forget_paths();
    path.add();
    Ok(())
}

//! "No other row is better", written with NOT EXISTS or as `LEFT JOIN ... IS NULL`.
//!
//! The plan is a [range join](super::range_join) that is given fewer rows:
//!
//! - A right row matches all that a worse one does, so the node keeps only the staircase of the right input. An index
//!   can give just those rows.
//! - If every left row is a right row too, one that another left row beats has a match, and is not in the result.
//!   So an index need give only the left input's skyline, and its rows with NULLs, which match nothing.
//!
//! The node still applies the join's clauses, so either input may have more rows than those.

use super::first_of_each::{Source, first_rows};
use super::range_join::{cheapest_paths, ways_to_build};
use super::{Propose, Rule};
use crate::pg::installation;
use crate::pg::planner::{
    CpuCosts, Expr, JoinKind, LEFT, NewPath, Path, RIGHT, SortItem, Table, allows_index_scans,
};
use crate::planner::declined::Declined;
use crate::planner::estimate::join::{Work, has_long_staircase};
use crate::planner::read::Candidate;
use crate::planner::read::dominance::Dominance;
use crate::planner::read::join::RangeJoin;
use crate::planner::read::summary::Summary;
use crate::planner::switch::Switch;
use crate::protocol::picks::BestRows;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_skyline_join",
    c"Lets a join that asks whether any other row is better read or keep only the best rows.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Join(propose) };

/// What the node costs for each row that it is given, in units of `cpu_operator_cost`.
const ROW_COST: f64 = 4.0;

fn propose<'p>(range: &RangeJoin<'p>) -> Result<Vec<NewPath<'p>>, Declined> {
    let dominance = Dominance::read(range)?;
    let mut ways: Vec<_> =
        ways_to_build(range, RIGHT, true).filter(|_| installation::is_preloaded()).collect();
    match through_index(range, &dominance) {
        Ok(paths) => ways.push(Work { built: RIGHT, paths, keeps_staircase: true }),
        Err(reason) if ways.is_empty() => return Err(reason),
        Err(_) => {}
    }
    Ok(cheapest_paths(range, ways))
}

/// A path for each input, of which at least the right one reads only its best rows.
fn through_index<'p>(
    range: &RangeJoin<'p>,
    dominance: &Dominance,
) -> Result<[Path<'p>; 2], Declined> {
    let join = range.join;
    let right = join.inputs[RIGHT]
        .as_table()
        .filter(|_| allows_index_scans())
        .ok_or(Declined::NoIndexOnBoth)?;
    if join.may_be_rechecked() {
        return Err(Declined::ResultIsReadAgain);
    }
    if has_long_staircase(range) {
        return Err(Declined::IntervalsAreAllBest);
    }
    // A match with a NULL in that column would be a result, however bad its row is.
    if range.null_in_result.is_some_and(|column| !right.has_no_null_in(column)) {
        return Err(Declined::NeedsEveryMatch);
    }
    let best_of_right = best_rows(range, RIGHT, right)?;
    let drops_beaten_rows = join.kind != JoinKind::Semi && dominance.every_better_row_matches;
    let left = join.inputs[LEFT]
        .as_table()
        .filter(|&left| drops_beaten_rows && is_part_of(range, left, right));
    let best_of_left = left.and_then(|left| best_rows(range, LEFT, left).ok());
    let of_left = best_of_left
        .or(join.inputs[LEFT].cheapest_path())
        .ok_or(Declined::JoinNeedsMoreThanItsInputs)?;
    Ok([of_left, best_of_right])
}

/// Whether each row of the left input is a row of the right one too, and has the same keys there.
fn is_part_of<'p>(range: &RangeJoin<'p>, left: Table<'p>, right: Table<'p>) -> bool {
    let is_same = |[own, other]: [Expr<'p>; 2]| own.equals_on(left, other, right);
    let has_clause =
        |wanted: Expr<'p>| left.restrictions().any(|it| is_same([it.expression(), wanted]));
    left.oid() == right.oid()
        && right.restrictions().all(|it| has_clause(it.expression()))
        && range.equalities.iter().all(|it| is_same(it.values))
        && range.inequalities.iter().all(|it| is_same(it.ends.map(|end| end.value)))
}

/// The cheapest path for the best rows of each group of one input.
fn best_rows<'p>(
    range: &RangeJoin<'p>,
    input: usize,
    table: Table<'p>,
) -> Result<Path<'p>, Declined> {
    let ordinary = range.join.inputs[input]
        .cheapest_path()
        .filter(|_| table.is_plain())
        .ok_or(Declined::NoIndexOnBoth)?;
    if !table.restrictions().all(|it| it.expression().is_repeatable()) {
        return Err(Declined::IsVolatile);
    }
    let mut best = Err(Declined::NoIndexOnBoth);
    for candidate in Candidate::all(table).filter(|it| it.index.has_all_passing_rows()) {
        let Some((summary, best_rows)) = summary_of(range, input, candidate) else { continue };
        let path = first_rows(candidate, &summary, Source::whole(candidate), Some(best_rows))
            .and_then(|it| it.into_input(ordinary, ROW_COST * CpuCosts::current().operator));
        if best.is_err()
            || path.is_ok_and(|new| {
                best.is_ok_and(|old: Path<'p>| new.total_cost() < old.total_cost())
            })
        {
            best = path;
        }
    }
    best
}

/// `None` unless the equal keys are group columns of the index, and the inequalities are on its x or y.
fn summary_of<'p>(
    range: &RangeJoin<'p>,
    input: usize,
    candidate: &Candidate<'p>,
) -> Option<(Summary<'p>, BestRows)> {
    let column_of = |value, mut among: std::ops::Range<usize>| {
        among.find(|&column| candidate.index.is_key(column, value))
    };
    let mut orders = Vec::new();
    for inequality in &range.inequalities {
        let value = inequality.ends[input].value;
        // A conversion between local times and instants does not keep their order.
        let column = column_of(value, candidate.x()..candidate.y() + 1)
            .filter(|_| inequality.types.keeps_order())?;
        orders.push((
            column,
            SortItem::new(value, inequality.types.collation(), inequality.greater == RIGHT),
        ));
    }
    // The order of y comes first.
    orders.sort_by_key(|&(column, _)| std::cmp::Reverse(column));
    let (mut groups, mut compared_columns): (_, Vec<_>) =
        (Vec::new(), orders.iter().map(|it| it.0).collect());
    for equality in &range.equalities {
        let (value, call) = (equality.values[input], equality.clause.as_operator_call()?);
        compared_columns.push(column_of(value, 0..candidate.x())?);
        groups.push(SortItem::new(value, call.collation(), false).with_equality(call.operator));
    }
    let summary = Summary {
        groups,
        with_peers: input == LEFT && orders.len() == 1,
        orders: orders.into_iter().map(|(_, item)| vec![item]).collect(),
        rows: candidate.table().query().integer(1),
    };
    Some((summary, BestRows { compared_columns, with_nulls: input == LEFT }))
}

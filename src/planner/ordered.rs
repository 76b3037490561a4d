//! Paths that return rows in the order that the query wants, or in a prefix of it.
//!
//! PostgreSQL expects an ordered index to be ordered by its columns from the first on, so it never
//! makes these.

use pgrx::pg_sys;
use threesided_core::{Nulls, Side, SortColumn, SortKey};

use super::bets::Bet;
use super::clauses::{Clause, fixed_columns};
use super::describe::describe_clauses;
use super::matcher::{Match, Wanted, match_order};
use super::probe::Probe;
use crate::pg::planner::{IndexInfo, IndexScan, PathKey, TieBreaker};
use crate::protocol::direction::{self, Direction};
use crate::types::Layout;
use crate::types::condition::Conditions;

/// A tie is sought no further into the order than this.
const DEEPEST_PLACE: f64 = 100.0;
/// A scan that costs more than this to start is not started while planning.
const CHEAP_START: f64 = 50.0;

pub fn path(index: IndexInfo<'_>) -> Option<Bet<'_>> {
    let table = index.table();
    let first = table.wanted_order().next()?;
    (0..index.key_types().len()).any(|column| first.sorts_by(index, column)).then_some(())?;
    let probe = Probe::open(index)?;
    let layout = &probe.layout;

    let mut scan = IndexScan::unordered(index);
    let conditions = scan.conditions();
    let fixed = fixed_columns(index, layout, &conditions);
    let Match { served, keys, is_whole_order } =
        match_order(index, layout, fixed, table.wanted_order());
    let columns: Vec<_> = served.iter().map(|&(_, column)| column).collect();
    let last_key = keys.last()?;

    let is_only_column = |it| Clause::read(index, it).is_some_and(|it| it.column == columns[0]);
    let has_nothing_to_add =
        columns.len() == 1 && !index.is_partial() && conditions.iter().copied().all(is_only_column);
    let leftover = describe_clauses(&mut scan, index, layout, &[]);
    if has_nothing_to_add && !scan.has_descriptions() && has_rival(index, columns[0], served[0].0) {
        return None;
    }
    let mut expected_rows = table.query().limit().map(|rows| rows as usize);
    let scan = served.into_iter().try_fold(scan, |scan, (key, column)| {
        let direction = Direction { expected_rows: expected_rows.take(), ..key.direction() };
        scan.then_by(key, column, direction::STRATEGY, &direction.to_text())
    })?;
    let path = scan.into_path();
    let share_read_first = if table.query().has_window_that_reads_ahead() {
        1.0
    } else if !is_whole_order && path.startup_cost() < CHEAP_START {
        tied_share(&probe, &Clause::find(index, conditions), &keys, &columns).unwrap_or(0.0)
    } else {
        0.0
    };
    let distinct = || {
        table.distinct_values(columns.iter().map(|&it| index.column(it)), index.tuples().max(1.0))
    };
    let usual_tie = if is_whole_order { 0.0 } else { 1.0 / distinct() };
    Some(Bet {
        index,
        path,
        leading_column: columns[0],
        leftover,
        share_read_first,
        usual_tie,
        tie_breakers: tie_breakers(index, layout, last_key, &columns),
    })
}

/// Whether another index gives the order of one column.
fn has_rival<'p>(index: IndexInfo<'p>, column: usize, key: PathKey<'p>) -> bool {
    index.table().indexes().any(|other| {
        !other.is_partial() && other.is_key(0, index.column(column)) && other.starts_with(key)
    })
}

/// The share of the matches that tie with the last row wanted, all of which a sort must read. PostgreSQL
/// expects the average tie, but rows that one statement inserted can tie by the thousand.
fn tied_share<'p>(
    probe: &Probe<'p>,
    clauses: &[Clause<'p>],
    keys: &[SortKey],
    columns: &[usize],
) -> Option<f64> {
    let place = probe.info.table().query().limit().unwrap_or(1.0).min(DEEPEST_PLACE);
    let (Conditions { query, .. }, unknown) =
        probe.may_count_rows().then(|| probe.known_conditions(clauses))?;
    (!clauses.iter().any(Clause::is_array)).then_some(())?;
    // Without its group, the scan would enter every one.
    unknown.iter().all(|clause| clause.column >= probe.layout.x_position()).then_some(())?;
    let (entry, mut tied) = (probe.entry_at(query.clone(), keys, place as usize)?, query.clone());
    columns.iter().for_each(|&column| tied.tie_with(&entry, column, probe.layout.rank_list));
    let ties = probe.count(tied);
    (ties > place).then(|| (ties / probe.count(query).max(1.0)).min(1.0))
}

/// What orders the rows of a scan that tie on the `served` columns.
fn tie_breakers<'p>(
    index: IndexInfo<'p>,
    layout: &Layout,
    last: &SortKey,
    served: &[usize],
) -> Vec<TieBreaker<'p>> {
    let reverses = last.side == Side::High;
    let by_column = |column: usize, (side, nulls)| TieBreaker {
        value: index.column(column),
        type_oid: index.key_types()[column],
        collation: index.collations()[column],
        is_descending: (side == Side::High) != reverses,
        has_nulls_first: (nulls == Nulls::First) != reverses,
    };
    let after_y = (0..layout.rank_list.len())
        .map(|at| (layout.y_position() + 1 + at, layout.rank_list.order_of(at)));
    let x = (layout.x_position(), (Side::Low, Nulls::Last));
    let columns: Vec<_> = match last.column {
        SortColumn::Rank => after_y.chain([x]).collect(),
        SortColumn::X => Vec::new(),
        _ => return Vec::new(),
    };
    let by_address = TieBreaker {
        value: index.table().row_address(),
        type_oid: pg_sys::TIDOID,
        collation: pg_sys::Oid::INVALID,
        ..by_column(x.0, x.1)
    };
    let unserved = columns.into_iter().filter(|(column, _)| !served.contains(column));
    unserved.map(|(column, order)| by_column(column, order)).chain([by_address]).collect()
}

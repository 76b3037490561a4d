//! Making the paths of the [changeover node](crate::nodes::changeover).
//!
//! Each function here checks the conditions that `docs/changeover.md` rests on, and gives no path if one fails.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting};
use threesided_core::{Nulls, Side, SortColumn};

use crate::nodes::changeover::{Changeover, Plan, ResumePlan};
use crate::pg::planner::{
    Expr, IndexInfo, NewNode, NewPath, Path, PathKey, RowLayout, SortValue, Table,
};
use crate::planner::read::Candidate;
use crate::planner::read::order::Match;
use crate::planner::switch::Switch;

static CHANGEOVER: Switch = Switch::new(
    c"threesided.enable_changeover",
    c"Lets a scan of a threesided index change over to another plan when it reads too much.",
);

static FORCED_ALLOWANCE: GucSetting<i32> = GucSetting::<i32>::new(-1);

pub fn register() {
    CHANGEOVER.register();
    GucRegistry::define_int_guc(
        c"threesided.debug_allowance",
        c"Makes every plan that can change over do so after this many index entries.",
        c"This is for tests. With -1 the planner works the allowance out.",
        &FORCED_ALLOWANCE,
        -1,
        i32::MAX,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
}

/// What orders the rows of a scan that tie on the keys that it was asked for.
fn tie_breakers<'p>(candidate: &Candidate<'p>, order: &Match<PathKey<'p>>) -> Vec<SortValue<'p>> {
    let (rank_list, served) = (candidate.layout.rank_list, order.columns());
    let Some(last) = order.keys.last() else { return Vec::new() };
    let is_reversed = last.side == Side::High;
    let directed = |mut key: SortValue<'p>, (side, nulls)| {
        key.is_descending = (side == Side::High) != is_reversed;
        key.has_nulls_first = (nulls == Nulls::First) != is_reversed;
        key
    };
    let ascending = (Side::Low, Nulls::Last);
    let after_y = (0..rank_list.len()).map(|at| (candidate.y() + 1 + at, rank_list.order_of(at)));
    let columns: Vec<_> = match last.column {
        SortColumn::Rank => after_y.chain([(candidate.x(), ascending)]).collect(),
        SortColumn::X => Vec::new(),
        _ => return Vec::new(),
    };
    // Below a one-time filter, a scan gives no system column that the query itself does not name.
    let table = candidate.table();
    let by_address = (!table.has_one_time_filter()).then(|| table.by_row_address());
    columns
        .into_iter()
        .filter(|(column, _)| !served.contains(column))
        .map(|(column, order)| directed(candidate.index.by_column(column), order))
        .chain(by_address.map(|key| directed(key, ascending)))
        .collect()
}

/// Whether a test has asked for a changeover wherever one is possible.
pub fn is_forced() -> bool {
    FORCED_ALLOWANCE.get() >= 0
}

/// The allowance that the planner has worked out, unless a test has set another.
fn entries(allowance: f64) -> u64 {
    u64::try_from(FORCED_ALLOWANCE.get()).unwrap_or(allowance as u64)
}

/// Whether a second scan of the index's table gives the rows that a scan of the index does, and shares no state with it.
fn can_scan_twice(index: IndexInfo<'_>, bet: Path<'_>) -> bool {
    CHANGEOVER.is_on()
        && !bet.is_parameterized()
        && index.has_all_passing_rows()
        && index.table().restrictions().all(|it| it.expression().is_repeatable())
}

/// The keys of the query's order beyond the first `served`, if the query can need no rows of the table but the
/// first few in its whole order, and each such key is one of the table's plain columns.
fn rest_of_limited_order<'p>(
    table: Table<'p>,
    columns: &RowLayout<'p>,
    served: usize,
) -> Option<Vec<SortValue<'p>>> {
    let query = table.query();
    if query.has_joins() || query.hard_limit().is_empty() {
        return None;
    }
    let on_column =
        |key: PathKey<'p>| columns.columns().iter().find_map(|&column| key.on_value(table, column));
    table.wanted_order().skip(served).map(on_column).collect()
}

/// Whether a changeover would sort only the rows that the query's LIMIT needs.
pub fn has_bounded_sort(table: Table<'_>, served: usize) -> bool {
    rest_of_limited_order(table, &RowLayout::plain_columns(table), served).is_some()
}

/// How a fallback sorts the rows that tie on the query's order.
pub enum Ties {
    /// As the scan would have, so that a query's pages agree whether or not each changes over.
    InScanOrder,
    /// As a plain Sort leaves them, which is much quicker where many tie.
    InAnyOrder,
}

/// An ordered scan that goes on with an `unordered` one if it spends its allowance.
pub fn resuming<'p>(
    candidate: &Candidate<'p>,
    bet: Path<'p>,
    order: &Match<PathKey<'p>>,
    unordered: Path<'p>,
    allowance: f64,
    ties: Ties,
) -> Option<NewPath<'p>> {
    let (index, table) = (candidate.index, candidate.table());
    let mut row = RowLayout::plain_columns(table);
    let plain_columns = row.columns().len();
    let served = order.served.iter().map(|&(key, at)| key.on_value(table, index.column(at)));
    let served: Vec<_> = served.collect::<Option<_>>()?;
    // An index-only scan may have no other columns than these to compute the keys from.
    let has_keys = served.iter().flat_map(|it| it.value.columns()).all(|it| row.contains(it));
    if !can_scan_twice(index, bet)
        || !has_keys
        || row.columns().iter().copied().any(Expr::is_changing_column)
    {
        return None;
    }
    let rest = rest_of_limited_order(table, &row, served.len());
    let mut node = NewNode::default();
    let limit = if rest.is_some() { table.query().hard_limit() } else { Vec::new() };
    let limit = limit.into_iter().map(|it| node.expression(it)).collect();

    let keys: Vec<_> = served.into_iter().map(|key| row.sort_key(key)).collect();
    let bet = bet.copy()?.with_columns(row.columns());
    // Ties keep the scan's order as far as plain columns decide it. The query does not name the
    // index's expressions, and the user may have no right to evaluate them.
    let is_at_hand = |key: &SortValue<'p>| {
        key.value.column_number().is_some()
            && (!unordered.is_index_only() || row.contains(key.value))
    };
    let tie_breakers: Vec<_> = match ties {
        Ties::InScanOrder => {
            tie_breakers(candidate, order).into_iter().take_while(is_at_hand).collect()
        }
        Ties::InAnyOrder => Vec::new(),
    };
    let further = rest.into_iter().flatten().chain(tie_breakers).map(|key| row.sort_key(key));
    let fallback_order = keys.iter().copied().chain(further).collect();
    let fallback = unordered.copy()?.with_columns(row.columns());

    let resume = Some(ResumePlan { plain_columns, order: keys, fallback_order });
    let plan = Plan { allowance: entries(allowance), limit, resume };
    Some(node.above::<Changeover>(&[*bet, *fallback], &plan).with_relations_columns())
}

/// A `bet` that gives some of a table's rows in no order, or else a scan of them all. The bet must give the
/// `row`, and its reader must be one that takes all its rows before it returns any.
pub fn for_whole_table<'p>(
    index: IndexInfo<'p>,
    bet: Path<'p>,
    row: &RowLayout<'p>,
    unordered: Path<'p>,
    allowance: f64,
) -> Option<NewPath<'p>> {
    if !can_scan_twice(index, bet) {
        return None;
    }
    let fallback = unordered.copy()?.with_columns(row.columns());
    let plan = Plan { allowance: entries(allowance), limit: Vec::new(), resume: None };
    Some(NewNode::default().above::<Changeover>(&[bet, *fallback], &plan))
}

/// A join that gives a query's first rows in order, or else one that has `sorted` them all.
pub fn for_join<'p>(
    table: Table<'p>,
    bet: Path<'p>,
    sorted: Path<'p>,
    allowance: f64,
) -> Option<NewPath<'p>> {
    let query = table.query();
    let limit = query.hard_limit();
    // PostgreSQL makes a node read any part of an expression from its row, if the row has that part too.
    // The node needs its limit before it has a row.
    let may_be_in_limit =
        |output: Expr<'p>| !output.is_constant() && output.columns().next().is_none();
    let row_may_hold_limit =
        !limit.iter().all(|it| it.is_constant()) && bet.outputs().any(may_be_in_limit);
    if !CHANGEOVER.is_on()
        || limit.is_empty()
        || row_may_hold_limit
        || bet.is_parameterized()
        || !sorted.has_columns_of(bet)
        || !query.has_only_plain_inputs()
        || query.may_have_subplans()
        || query.is_volatile()
    {
        return None;
    }
    let mut node = NewNode::default();
    let limit = limit.into_iter().map(|it| node.expression(it)).collect();
    let plan = Plan { allowance: entries(allowance), limit, resume: None };
    Some(node.above::<Changeover>(&[bet, *sorted.copy()?], &plan))
}

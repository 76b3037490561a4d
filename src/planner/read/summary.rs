//! Recognising a query that needs only the first few rows of each group.

use pgrx::pg_sys::{
    self, F_CUME_DIST_, F_DENSE_RANK_, F_NTILE, F_PERCENT_RANK_, F_RANK_, F_ROW_NUMBER,
};

use crate::pg::planner::{Aggregate, Expr, Query, SortItem, Table, WindowCall};
use crate::planner::declined::Declined;

/// The window functions that look only at the rows before their own.
const NUMBERINGS: [u32; 3] = [F_ROW_NUMBER, F_RANK_, F_DENSE_RANK_];

/// The query's result stays the same if each group is cut down to these rows, or to any more than these.
pub struct Summary<'p> {
    pub groups: Vec<SortItem<'p>>,
    /// The first rows in each of these orders are needed. Under an empty order, any rows will do.
    pub orders: Vec<Vec<SortItem<'p>>>,
    /// An integer that is at least the number of rows needed in each order.
    pub rows: Expr<'p>,
    /// Whether the rows that tie with the last one are needed too.
    pub with_peers: bool,
}

impl<'p> Summary<'p> {
    /// The query must read only this table, or a table of which this is a partition, a child or an arm.
    pub fn of(table: Table<'p>) -> Result<Self, Declined> {
        let query = table.query();
        let summarize = match () {
            _ if query.has_group_by() => Self::of_extremes,
            _ if query.has_aggregation() => return Err(Declined::NeedsEveryRow),
            _ if query.has_windows() => Self::of_numbered_rows,
            _ if query.has_distinct() => Self::of_distinct_rows,
            _ => return Err(Declined::NeedsEveryRow),
        };
        if query.has_joins() {
            return Err(Declined::HasJoin);
        }
        if query.has_grouping_sets() {
            return Err(Declined::HasGroupingSets);
        }
        if query.has_set_returning_output() {
            return Err(Declined::HasSetReturningOutput);
        }
        let mut summary = summarize(query).ok_or(Declined::NeedsEveryRow)?;
        if query.is_volatile() {
            return Err(Declined::IsVolatile);
        }
        for item in summary.orders.iter_mut().flatten().chain(&mut summary.groups) {
            *item = item.of_member(table);
        }
        Ok(summary)
    }

    /// GROUP BY, with no aggregates but `min` and `max`.
    fn of_extremes(query: Query<'p>) -> Option<Self> {
        let order = |call: Aggregate<'p>| {
            let name = call.plain_name().filter(|name| name == "min" || name == "max")?;
            Some(vec![call.order_of_argument(name == "max")?])
        };
        let mut orders = query.aggregates().map(order).collect::<Option<Vec<_>>>()?;
        if orders.is_empty() {
            orders.push(Vec::new());
        }
        Some(Self { groups: query.group_by(), orders, rows: query.integer(1), with_peers: false })
    }

    fn of_distinct_rows(query: Query<'p>) -> Option<Self> {
        let (groups, orders) = (query.distinct_keys(), vec![query.order_by()]);
        Some(Self { groups, orders, rows: query.integer(1), with_peers: false })
    }

    /// `row_number()` or `rank()`, with an upper bound in the query above.
    fn of_numbered_rows(query: Query<'p>) -> Option<Self> {
        let first = query.window_calls().next()?;
        // All the rows before a row that is kept are kept too, so its numbers stay the same.
        let is_numbering =
            |it: WindowCall<'p>| NUMBERINGS.contains(&it.function()) && it.has_order_of(first);
        if !query.window_calls().all(is_numbering) {
            return None;
        }
        let integers = [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID];
        // A bound on `dense_rank()` says nothing of how many rows pass it.
        query.window_calls().filter(|it| it.function() != F_DENSE_RANK_).find_map(|call| {
            let rows = call
                .upper_bound()
                .filter(|it| integers.contains(&it.type_oid()) && it.is_repeatable())?;
            let (groups, orders) = (first.partition_by(), vec![first.order_by()]);
            Some(Self { groups, orders, rows, with_peers: call.function() == F_RANK_ })
        })
    }
}

/// The query's aggregates, if it has no groups and each of them is the count of all its rows.
pub fn plain_counts(query: Query<'_>) -> Option<Vec<Expr<'_>>> {
    if query.has_group_by() || query.has_grouping_sets() {
        return None;
    }
    let counts_every_row = |call: &Aggregate<'_>| {
        call.plain_name().is_some_and(|name| name == "count")
            && call.argument().is_none_or(|it| it.constant().is_some())
    };
    let counts: Vec<_> = query.aggregates().collect();
    (!counts.is_empty() && counts.iter().all(counts_every_row))
        .then(|| counts.into_iter().map(|it| it.0).collect())
}

/// Whether a window function, here or in a query that this one feeds, reads to the end of a partition
/// before it gives its first row. A LIMIT above it then saves nothing.
pub fn has_window_that_reads_ahead(query: Query<'_>) -> bool {
    let reads_ahead = |call: WindowCall<'_>| match call.function() {
        F_NTILE | F_PERCENT_RANK_ | F_CUME_DIST_ => true,
        function => !NUMBERINGS.contains(&function) && call.has_whole_frame_ahead(),
    };
    for level in query.and_outer() {
        if level.window_calls().any(reads_ahead) {
            return true;
        }
        // A level with a LIMIT of its own is read no further, whatever is above it.
        if level.has_limit() {
            break;
        }
    }
    false
}

//! Recognising a query that needs only the first few rows of each group.

use pgrx::pg_sys::{
    self, F_CUME_DIST_, F_DENSE_RANK_, F_FIRST_VALUE, F_LAST_VALUE, F_NTILE, F_PERCENT_RANK_,
    F_RANK_, F_ROW_NUMBER,
};

use super::aggregates::{self, Call, Need};
use crate::pg::planner::{Expr, FunctionCall, Query, SortItem, Table, WindowCall};
use crate::planner::declined::Declined;

/// The window functions that look only at the rows before their own.
const NUMBERINGS: [u32; 3] = [F_ROW_NUMBER, F_RANK_, F_DENSE_RANK_];

/// The query's result stays the same if each group is cut down to these rows, or to any more than these.
#[derive(Clone)]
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
    /// This says nothing of joins: see [`Self::through_joins`].
    pub fn of(table: Table<'p>) -> Result<Self, Declined> {
        let query = table.query();
        let summarize = match () {
            _ if query.has_planned_extremes() => return Err(Declined::NeedsEveryRow),
            _ if query.has_aggregation() => Self::of_extremes,
            _ if query.has_windows() => {
                |it| Self::of_numbered_rows(it).or_else(|| Self::of_window_ends(it))
            }
            _ if query.has_distinct() => Self::of_distinct_rows,
            _ => return Err(Declined::NeedsEveryRow),
        };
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

    /// The summary for a table whose rows the joins have these [`uses`](Table::join_uses) for.
    ///
    /// Rows that agree on all the uses are joined with the same other rows. With any one of those, they are in the same group,
    /// and in the order that their own columns give. So the uses divide the groups further, and other tables' keys drop out.
    pub fn through_joins(&self, table: Table<'p>, uses: Vec<Expr<'p>>) -> Self {
        let own = |items: &Vec<SortItem<'p>>| {
            items.iter().copied().filter(|it| it.value.refers_to(table)).collect::<Vec<_>>()
        };
        let uses = uses.into_iter().map(SortItem::by_identity);
        let groups = own(&self.groups).into_iter().chain(uses).collect();
        Self { groups, orders: self.orders.iter().map(own).collect(), ..*self }
    }

    /// Whether the summary holds as it is for a joined table. It does if no join drops a row, and the table alone decides the groups.
    pub fn holds_in_join(&self, table: Table<'p>) -> bool {
        let mut columns = self.groups.iter().flat_map(|it| it.value.columns());
        table.survives_joins()
            && columns.all(|it| it.refers_to(table))
            && !self.groups.iter().any(|it| it.value.has_placeholder())
    }

    /// Aggregates that each need only a first row.
    fn of_extremes(query: Query<'p>) -> Option<Self> {
        let order = |Call { aggregate, need }| match need {
            Need::First(order) if aggregate.filter().is_none() => Some(order),
            _ => None,
        };
        let mut orders =
            aggregates::calls(query)?.into_iter().map(order).collect::<Option<Vec<_>>>()?;
        if orders.is_empty() {
            orders.push(Vec::new());
        }
        Some(Self { groups: query.group_by(), orders, rows: query.integer(1), with_peers: false })
    }

    fn of_distinct_rows(query: Query<'p>) -> Option<Self> {
        let (groups, orders) = (query.distinct_keys(), vec![query.order_by()]);
        Some(Self { groups, orders, rows: query.integer(1), with_peers: false })
    }

    /// DISTINCT above window functions that each give one result for a whole partition, which its first or last row decides.
    fn of_window_ends(query: Query<'p>) -> Option<Self> {
        let mut summary = Self::of_distinct_rows(query).filter(|_| query.has_distinct())?;
        let beside_calls = |item: &SortItem<'p>| match &WindowCall::parts_beside_calls(item.value)[..]
        {
            [whole] if *whole == item.value => vec![*item],
            parts => parts.iter().copied().map(SortItem::by_identity).collect(),
        };
        // Rows that agree on the partitions have the same results, which therefore neither divide nor order them.
        summary.groups = summary.groups.iter().flat_map(beside_calls).collect();
        if !query.has_distinct_on() {
            summary.orders.clear();
        }
        for call in query.window_calls() {
            let function = FunctionCall { function: call.function().into(), arguments: Vec::new() };
            let is_whole = call.has_whole_frame_ahead();
            summary.orders.push(match (call.function(), &function.built_in_name()?[..]) {
                _ if !call.has_whole_frame_behind() => return None,
                (F_FIRST_VALUE, _) => call.order_by(),
                (F_LAST_VALUE, _) if is_whole => {
                    call.order_by().into_iter().map(SortItem::reversed).collect()
                }
                (_, name @ ("min" | "max")) if is_whole => {
                    vec![call.order_of_argument(name == "max")?]
                }
                _ => return None,
            });
            summary.groups.extend(call.partition_by());
        }
        Some(summary)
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

//! The parts of a query that act on its joined rows: groups, aggregates, windows and DISTINCT.

use pgrx::pg_sys::{self, List, Node, NodeTag, Oid, SortGroupClause, WindowClause, WindowFunc};

use super::clause::Expr;
use super::expression::integer_constant;
use super::index::IndexInfo;
use super::query::Query;
use super::row_layout::default_order;
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::{compat, items};

/// An item of GROUP BY, DISTINCT, PARTITION BY or ORDER BY (a `SortGroupClause`).
#[derive(Clone, Copy)]
pub struct SortItem<'p> {
    pub value: Expr<'p>,
    /// The collation that the query compares it in. An arm of UNION ALL may give `value` another.
    pub collation: Oid,
    pub equality: Oid,
    order: Oid,
    pub has_nulls_first: bool,
}

impl<'p> SortItem<'p> {
    /// A value in the default order of its type or the reverse, with the NULLs last.
    pub fn new(value: Expr<'p>, collation: Oid, is_descending: bool) -> Self {
        let order = default_order(value.type_oid())[usize::from(is_descending)];
        Self { value, collation, equality: Oid::INVALID, order, has_nulls_first: false }
    }

    /// A key of a group whose rows must have the very same value.
    pub fn by_identity(value: Expr<'p>) -> Self {
        let none = Oid::INVALID;
        Self { value, collation: none, equality: none, order: none, has_nulls_first: false }
    }

    pub fn reversed(self) -> Self {
        // SAFETY: it only reads the catalogs.
        let order = unsafe { server!(get_commutator(self.order)) };
        Self { order, has_nulls_first: !self.has_nulls_first, ..self }
    }

    pub fn with_equality(self, equality: Oid) -> Self {
        Self { equality, ..self }
    }

    /// Whether it sorts by a key column, in its type's default order.
    pub fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        index.is_key(column, self.value)
            && self.order != Oid::INVALID
            && default_order(index.key_types()[column]).contains(&self.order)
    }

    pub fn is_descending(self) -> bool {
        default_order(self.value.type_oid())[1] == self.order
    }

    /// Whether it is in the default order of its type, or the reverse.
    pub fn has_default_order(self) -> bool {
        self.order != Oid::INVALID && default_order(self.value.type_oid()).contains(&self.order)
    }

    /// The item as a scan of a table, or of a partition, a child or an arm, would have it.
    pub fn of_member(self, table: Table<'p>) -> Self {
        Self { value: self.value.on_scan_of(table), ..self }
    }
}

wrapper! {
    /// A call of a window function.
    WindowCall(WindowFunc)
}

impl<'p> WindowCall<'p> {
    fn query(self) -> Query<'p> {
        // SAFETY: the query is being planned.
        unsafe { Query::of(self.root) }
    }

    pub(super) fn window(self) -> &'p WindowClause {
        // SAFETY: the list holds the query's windows.
        let mut windows =
            unsafe { items::<WindowClause>(self.query().node().windowClause).map(|it| &*it) };
        windows.find(|window| window.winref == self.node().winref).expect("a call has its window")
    }

    /// The function's OID, to compare with constants such as `F_RANK_`.
    pub fn function(self) -> u32 {
        self.node().winfnoid.to_u32()
    }

    pub fn partition_by(self) -> Vec<SortItem<'p>> {
        self.query().own_items(self.window().partitionClause)
    }

    pub fn order_by(self) -> Vec<SortItem<'p>> {
        self.query().own_items(self.window().orderClause)
    }

    /// Whether both have the same PARTITION BY and ORDER BY.
    pub fn has_order_of(self, other: Self) -> bool {
        let lists = |it: Self| [it.window().partitionClause, it.window().orderClause];
        // SAFETY: all are lists.
        let is_same =
            |(a, b): (*mut List, *mut List)| unsafe { server!(equal(a.cast(), b.cast())) };
        lists(self).into_iter().zip(lists(other)).all(is_same)
    }

    /// Its first argument, if it has any and no FILTER.
    pub fn plain_argument(self) -> Option<Expr<'p>> {
        // SAFETY: the list holds expressions.
        let first = unsafe { items(self.node().args).next().map(|it| Expr::new(self.root, it)) };
        first.filter(|_| !self.has_filter())
    }

    pub fn has_filter(self) -> bool {
        !self.node().aggfilter.is_null()
    }

    /// The order in which its argument's least or greatest value comes first, and the NULLs last.
    pub fn order_of_argument(self, is_descending: bool) -> Option<SortItem<'p>> {
        Some(SortItem::new(self.plain_argument()?, self.node().inputcollid, is_descending))
    }

    /// Whether the frame of each row has all the rows of the partition from the first up to that row.
    pub fn has_whole_frame_behind(self) -> bool {
        let has = |option: u32| self.window().frameOptions as u32 & option != 0;
        has(pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING)
            && !has(pg_sys::FRAMEOPTION_EXCLUSION | pg_sys::FRAMEOPTION_END_OFFSET)
    }

    /// Whether its frame reaches to the end of the partition.
    pub fn has_whole_frame_ahead(self) -> bool {
        let has = |option: u32| self.window().frameOptions as u32 & option != 0;
        has(pg_sys::FRAMEOPTION_END_UNBOUNDED_FOLLOWING)
            || self.window().orderClause.is_null() && !has(pg_sys::FRAMEOPTION_ROWS)
    }

    /// Whether its frame ends with all the rows that tie with some row. A WindowAgg reads to the end of such a
    /// frame for every function, even one that has no use for it.
    pub fn has_peers_ahead(self) -> bool {
        self.window().frameOptions as u32 & pg_sys::FRAMEOPTION_ROWS == 0
    }

    /// The upper bound that the query above puts on its result, if PostgreSQL has passed that down to the
    /// window as a run condition. PostgreSQL then drops the rows beyond it.
    pub fn upper_bound(self) -> Option<Expr<'p>> {
        // SAFETY: the window is the call's.
        unsafe {
            let bound = compat::bound_on_window_call(self.node(), self.window())?;
            Some(Expr::new(self.root, bound))
        }
    }
}

impl<'p> Query<'p> {
    /// Whether it has aggregates, GROUP BY or HAVING.
    pub fn has_aggregation(self) -> bool {
        self.node().hasAggs
            || !self.node().groupClause.is_null()
            || !self.node().havingQual.is_null()
    }

    pub fn has_group_by(self) -> bool {
        !self.node().groupClause.is_null()
    }

    pub fn has_grouping_sets(self) -> bool {
        !self.node().groupingSets.is_null()
    }

    pub fn has_windows(self) -> bool {
        self.node().hasWindowFuncs
    }

    pub fn has_distinct(self) -> bool {
        !self.node().distinctClause.is_null()
    }

    pub fn has_distinct_on(self) -> bool {
        self.node().hasDistinctOn
    }

    /// Whether its output calls a set-returning function.
    pub fn has_set_returning_output(self) -> bool {
        self.node().hasTargetSRFs
    }

    pub fn group_by(self) -> Vec<SortItem<'p>> {
        self.own_items(self.node().groupClause)
    }

    /// The keys of DISTINCT or of DISTINCT ON.
    pub fn distinct_keys(self) -> Vec<SortItem<'p>> {
        self.own_items(self.node().distinctClause)
    }

    pub fn order_by(self) -> Vec<SortItem<'p>> {
        self.own_items(self.node().sortClause)
    }

    fn own_items(self, clauses: *mut List) -> Vec<SortItem<'p>> {
        // SAFETY: the list is one of the query's own.
        unsafe { self.sort_items(clauses, self.node().targetList) }
    }

    /// # Safety
    /// The clauses must name entries of the target list, which must be one of this query.
    pub(super) unsafe fn sort_items(
        self,
        clauses: *mut List,
        targets: *mut List,
    ) -> Vec<SortItem<'p>> {
        // SAFETY: the caller's promise.
        let item = |clause: *mut SortGroupClause| unsafe {
            let value = server!(get_sortgroupclause_expr(clause, targets));
            SortItem {
                value: Expr::new(self.root, value),
                collation: server!(exprCollation(value)),
                equality: (*clause).eqop,
                order: (*clause).sortop,
                has_nulls_first: (*clause).nulls_first,
            }
        };
        // SAFETY: as above.
        unsafe { items(clauses).map(item).collect() }
    }

    /// The calls of window functions in its output.
    pub fn window_calls(self) -> impl Iterator<Item = WindowCall<'p>> {
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_INCLUDE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: each node is read as what its tag says, and a call has its window.
        unsafe {
            let found = match self.has_windows() {
                true => server!(pull_var_clause(self.node().targetList.cast(), flags as i32)),
                false => std::ptr::null_mut(),
            };
            items::<Node>(found)
                .filter(|&it| pgrx::is_a(it, NodeTag::T_WindowFunc))
                .map(move |it| WindowCall::new(self.root, it.cast()))
        }
    }

    /// A constant of type bigint.
    pub fn integer(self, value: i64) -> Expr<'p> {
        // SAFETY: it is a constant.
        unsafe { Expr::new(self.root, integer_constant(value)) }
    }
}

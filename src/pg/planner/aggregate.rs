//! Calls of aggregates: the query's own, and new ones.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Aggref, Node, NodeTag, Oid};

use super::clause::Expr;
use super::query::Query;
use super::upper::SortItem;
use crate::pg::boundary::server;
use crate::pg::{alloc0, compat, downcast, extreme, items, list};

/// A call of an aggregate (an `Aggref`).
#[derive(Clone, Copy)]
pub struct Aggregate<'p>(Expr<'p>);

impl<'p> Aggregate<'p> {
    fn of(expression: Expr<'p>) -> Option<Self> {
        (expression.node().type_ == NodeTag::T_Aggref).then_some(Self(expression))
    }

    fn node(&self) -> &Aggref {
        // SAFETY: `of` has read the tag.
        unsafe { &*self.0.raw.cast() }
    }

    pub fn expression(self) -> Expr<'p> {
        self.0
    }

    pub fn function(self) -> Oid {
        self.node().aggfnoid
    }

    /// Whether it has DISTINCT, or is called WITHIN GROUP.
    pub fn is_over_set(self) -> bool {
        !self.node().aggdistinct.is_null() || self.node().aggkind as u8 != b'n'
    }

    pub fn arguments(self) -> Vec<Expr<'p>> {
        // SAFETY: the list holds the arguments, and then any values that only its ORDER BY names.
        unsafe {
            let given = items::<pg_sys::TargetEntry>(self.node().args).filter(|&it| !(*it).resjunk);
            given.map(|it| self.0.another((*it).expr)).collect()
        }
    }

    pub fn filter(self) -> Option<Expr<'p>> {
        let filter = self.node().aggfilter;
        // SAFETY: it is an expression of the same query.
        (!filter.is_null()).then(|| unsafe { self.0.another(filter) })
    }

    /// Its own ORDER BY.
    pub fn order_by(self) -> Vec<SortItem<'p>> {
        // SAFETY: the clauses name its arguments.
        unsafe { Query::of(self.0.root).sort_items(self.node().aggorder, self.node().args) }
    }

    /// The order in which an argument's least or greatest value comes first, and the NULLs last.
    pub fn order_of(self, argument: Expr<'p>, is_descending: bool) -> SortItem<'p> {
        SortItem::new(argument, self.node().inputcollid, is_descending)
    }
}

/// The aggregate of `(aggregate)[1]`.
fn under_first_subscript(expression: Expr<'_>) -> Option<Aggregate<'_>> {
    // SAFETY: the node is read as what its tag says, and its parts are expressions.
    unsafe {
        let fetch =
            downcast::<pg_sys::SubscriptingRef, _>(expression.raw, NodeTag::T_SubscriptingRef)?;
        let indexes: Vec<_> = items::<Node>(fetch.refupperindexpr).collect();
        let is_first = fetch.reflowerindexpr.is_null()
            && fetch.refassgnexpr.is_null()
            && matches!(indexes[..], [only] if expression.another(only).constant()?.as_integer() == Some(1));
        Aggregate::of(expression.another(fetch.refexpr)).filter(|_| is_first)
    }
}

impl<'p> Query<'p> {
    /// Each use of an aggregate in its output and its HAVING, and whether that takes only the element `[1]` of the result.
    pub fn aggregates(self) -> Vec<(Aggregate<'p>, bool)> {
        let mut found = Vec::new();
        for part in self.output_and_having() {
            part.walk(|expression| {
                let first = under_first_subscript(expression).map(|it| (it, true));
                let call = first.or_else(|| Some((Aggregate::of(expression)?, false)));
                found.extend(call);
                call.is_none()
            });
        }
        found
    }

    /// Whether it has `GROUPING()`, which only an Aggregate node can compute.
    pub fn calls_grouping(self) -> bool {
        self.output_and_having().iter().any(|it| it.has_part(NodeTag::T_GroupingFunc))
    }

    fn output_and_having(self) -> [Expr<'p>; 2] {
        // SAFETY: both are nodes of the query, or null, which a walk allows.
        [self.node().targetList.cast(), self.node().havingQual]
            .map(|it| unsafe { Expr::new(self.root, it) })
    }

    /// Whether PostgreSQL has planned each of its aggregates as a subquery with ORDER BY and LIMIT 1.
    pub fn has_planned_extremes(self) -> bool {
        // SAFETY: the query is being planned. That path is made before any table is looked at.
        unsafe {
            let stages =
                (*self.root).upper_rels[pg_sys::UpperRelationKind::UPPERREL_GROUP_AGG as usize];
            items::<pg_sys::RelOptInfo>(stages)
                .flat_map(|stage| items::<Node>((*stage).pathlist))
                .any(|path| (*path).type_ == NodeTag::T_MinMaxAggPath)
        }
    }
}

/// Makes the calls for one Aggregate node of our own, which must number them without a gap. Each must be used.
#[derive(Default)]
pub struct NewAggregates {
    count: i32,
}

impl NewAggregates {
    /// The `sum` that takes a type, and the type of its result. `None` for a type that we never add up.
    pub fn sum_function(type_oid: Oid) -> Option<(Oid, Oid)> {
        let (function, result) = match type_oid {
            pg_sys::INT8OID => (pg_sys::F_SUM_INT8, pg_sys::NUMERICOID),
            pg_sys::NUMERICOID => (pg_sys::F_SUM_NUMERIC, type_oid),
            pg_sys::FLOAT4OID => (pg_sys::F_SUM_FLOAT4, type_oid),
            pg_sys::FLOAT8OID => (pg_sys::F_SUM_FLOAT8, type_oid),
            pg_sys::MONEYOID => (pg_sys::F_SUM_MONEY, type_oid),
            pg_sys::INTERVALOID => (pg_sys::F_SUM_INTERVAL, type_oid),
            _ => return None,
        };
        Some((function.into(), result))
    }

    /// A copy of one of the query's own calls.
    pub fn copy_of<'p>(&mut self, call: Aggregate<'p>) -> Expr<'p> {
        // SAFETY: the copy is an aggregate too.
        unsafe { self.numbered(call.0.another(call.0.copy())) }
    }

    /// A name for a column that holds a part of the sum of `value`, in that value's type. It is never computed.
    pub fn part_of_sum(value: Expr<'_>) -> Expr<'_> {
        let (function, _) = Self::sum_function(value.type_oid()).expect("the type has a sum");
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let call = alloc0::<Aggref>();
            (call.xpr.type_, call.aggfnoid, call.aggtype) =
                (NodeTag::T_Aggref, function, value.type_oid());
            (call.aggkind, call.aggno, call.aggtransno, call.location) = (b'n' as _, -1, -1, -1);
            call.aggtranstype = extreme::state_type(function);
            call.aggargtypes = server!(lappend_oid(null_mut(), value.type_oid()));
            call.args = list([server!(makeTargetEntry(value.copy().cast(), 1, null_mut(), false))]);
            value.another(call)
        }
    }

    pub fn sum<'p>(&mut self, value: Expr<'p>) -> Expr<'p> {
        let (call, sum) = (Self::part_of_sum(value), Self::sum_function(value.type_oid()));
        // SAFETY: the call is new, and now has its function's own result type.
        unsafe {
            (*call.raw.cast::<Aggref>()).aggtype = sum.expect("the type has a sum").1;
            self.numbered(call)
        }
    }

    /// # Safety
    /// It must be a call of an aggregate that nothing else uses.
    unsafe fn numbered<'p>(&mut self, call: Expr<'p>) -> Expr<'p> {
        // SAFETY: the caller's promise.
        let node = unsafe { &mut *call.raw.cast::<Aggref>() };
        (node.aggno, node.aggtransno) = (self.count, self.count);
        compat::forget_presorting(node);
        self.count += 1;
        call
    }
}

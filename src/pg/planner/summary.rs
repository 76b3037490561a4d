//! What a query keeps of a table's rows, when that is only the first few of each group.

use pgrx::pg_sys::{self, Aggref, List, Node, NodeTag, Oid, SortGroupClause};

use super::clause::Expr;
use super::expression::integer_constant;
use super::index::IndexInfo;
use super::query::Query;
use super::table::Table;
use crate::pg::boundary::server;
use crate::pg::{compat, downcast, items, string};

/// An item of GROUP BY, DISTINCT, PARTITION BY or ORDER BY.
#[derive(Clone, Copy)]
pub struct SortItem<'p> {
    pub value: Expr<'p>,
    pub equality: Oid,
    order: Oid,
    pub has_nulls_first: bool,
}

pub struct Summary<'p> {
    pub groups: Vec<SortItem<'p>>,
    /// The first rows in each of these orders are needed. An empty order takes any.
    pub orders: Vec<Vec<SortItem<'p>>>,
    /// An integer that is at least how many.
    pub rows: Expr<'p>,
    /// Whether rows that tie with the last are needed too.
    pub with_peers: bool,
}

/// The operators `<` and `>` of a type's default order.
fn default_order(type_oid: Oid) -> [Oid; 2] {
    // SAFETY: the type cache never frees an entry.
    let cached = unsafe {
        &*server!(lookup_type_cache(
            type_oid,
            (pg_sys::TYPECACHE_LT_OPR | pg_sys::TYPECACHE_GT_OPR) as i32
        ))
    };
    [cached.lt_opr, cached.gt_opr]
}

impl<'p> SortItem<'p> {
    /// Whether it sorts by a key column, in its type's default order.
    pub fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        index.is_key(column, self.value)
            && self.order != Oid::INVALID
            && default_order(index.key_types()[column]).contains(&self.order)
    }

    pub fn is_descending(self) -> bool {
        default_order(self.value.type_oid())[1] == self.order
    }
}

impl<'p> Table<'p> {
    /// `None` unless the query reads only this table, with its siblings if it has any, and needs few of its rows.
    pub fn summary(self) -> Option<Summary<'p>> {
        let query = self.query();
        let parse = query.node();
        let is_grouped =
            parse.hasAggs || !parse.groupClause.is_null() || !parse.havingQual.is_null();
        let summarize = match () {
            _ if is_grouped && parse.groupClause.is_null() => return None,
            _ if is_grouped => Self::extremes,
            _ if parse.hasWindowFuncs => Self::numbered_rows,
            _ if !parse.distinctClause.is_null() => Self::distinct_rows,
            _ => return None,
        };
        let is_plain = parse.groupingSets.is_null() && !parse.hasTargetSRFs && !query.has_joins();
        summarize(is_plain.then_some(self)?).filter(|_| !query.is_volatile())
    }

    /// An expression on the table that the query names, as one on this partition or child of it.
    fn own(self, expression: *mut Node) -> Expr<'p> {
        // SAFETY: a member relation has a link to its parent.
        unsafe {
            let Some(parent) = self.parent() else { return Expr::new(self.root, expression) };
            let link = (*self.root).append_rel_array.add(self.node().relid as usize);
            Expr::new(
                self.root,
                server!(adjust_appendrel_attrs(self.root, parent.own(expression).raw, 1, link)),
            )
        }
    }

    fn sort_items(self, clauses: *mut List) -> Vec<SortItem<'p>> {
        // SAFETY: the list is one of the query's own.
        let item = |clause: *mut SortGroupClause| unsafe {
            SortItem {
                value: self
                    .own(server!(get_sortgroupclause_expr(clause, self.query().node().targetList))),
                equality: (*clause).eqop,
                order: (*clause).sortop,
                has_nulls_first: (*clause).nulls_first,
            }
        };
        // SAFETY: as above.
        unsafe { items(clauses).map(item).collect() }
    }

    fn first_of_each(self, groups: *mut List, orders: Vec<Vec<SortItem<'p>>>) -> Summary<'p> {
        // SAFETY: it is a constant.
        let rows = unsafe { Expr::new(self.root, integer_constant(1)) };
        Summary { groups: self.sort_items(groups), orders, rows, with_peers: false }
    }

    fn extremes(self) -> Option<Summary<'p>> {
        let order = |call: &Aggref| {
            let (name, value) = plain_aggregate(call)?;
            let (value, end) =
                (self.own(value?), ["min", "max"].iter().position(|&it| it == name)?);
            let order = default_order(value.type_oid())[end];
            Some(vec![SortItem { value, equality: Oid::INVALID, order, has_nulls_first: false }])
        };
        let mut orders = self.query().aggregates().map(order).collect::<Option<Vec<_>>>()?;
        orders.resize(orders.len().max(1), Vec::new());
        Some(self.first_of_each(self.query().node().groupClause, orders))
    }

    fn distinct_rows(self) -> Option<Summary<'p>> {
        let query = self.query();
        Some(self.first_of_each(
            query.node().distinctClause,
            vec![self.sort_items(query.node().sortClause)],
        ))
    }

    /// PostgreSQL has passed a bound on a row's number down to the window, and drops the rows beyond it.
    fn numbered_rows(self) -> Option<Summary<'p>> {
        use pg_sys::{F_DENSE_RANK_, F_RANK_, F_ROW_NUMBER};
        let query = self.query();
        let window = query.window_of(query.window_calls().next()?);
        // These look only at the rows before their own, all of which are kept.
        let is_safe = query.window_calls().all(|call| {
            let own = query.window_of(call);
            let lists = [
                (own.partitionClause, window.partitionClause),
                (own.orderClause, window.orderClause),
            ];
            [F_ROW_NUMBER, F_RANK_, F_DENSE_RANK_].contains(&call.winfnoid.to_u32())
                // SAFETY: all are lists.
                && lists.into_iter().all(|(a, b)| unsafe { server!(equal(a.cast(), b.cast())) })
        });
        let mut calls =
            query.window_calls().filter(|call| is_safe && call.winfnoid.to_u32() != F_DENSE_RANK_);
        let (bound, with_peers) = calls.find_map(|call| {
            // SAFETY: the window is the call's.
            let bound = unsafe {
                Expr::new(self.root, compat::bound_on_window_call(call, query.window_of(call))?)
            };
            let is_integer =
                [pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID].contains(&bound.type_oid());
            (is_integer && bound.can_be_evaluated_early())
                .then_some((bound, call.winfnoid.to_u32() == F_RANK_))
        })?;
        let orders = vec![self.sort_items(window.orderClause)];
        Some(Summary {
            rows: bound,
            with_peers,
            ..self.first_of_each(window.partitionClause, orders)
        })
    }
}

/// The name of a built-in aggregate that sees every row, and its argument if it has one.
fn plain_aggregate(call: &Aggref) -> Option<(String, Option<*mut Node>)> {
    let is_plain =
        call.aggfilter.is_null() && call.aggdistinct.is_null() && call.aggorder.is_null();
    // SAFETY: the function exists, and the list holds its arguments.
    (is_plain && call.aggfnoid.to_u32() < pg_sys::FirstGenbkiObjectId).then(|| unsafe {
        let argument = items::<pg_sys::TargetEntry>(call.args).next().map(|it| (*it).expr.cast());
        (string(server!(get_func_name(call.aggfnoid))), argument)
    })
}

impl<'p> Query<'p> {
    /// Those in its output and its HAVING.
    fn aggregates(self) -> impl Iterator<Item = &'p Aggref> {
        let flags = pg_sys::PVC_INCLUDE_AGGREGATES
            | pg_sys::PVC_RECURSE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: each node is read as what its tag says.
        [self.node().targetList.cast(), self.node().havingQual].into_iter().flat_map(
            move |part| unsafe {
                let found = items::<Node>(server!(pull_var_clause(part, flags as i32)));
                found.filter_map(|it| downcast::<Aggref, _>(it, NodeTag::T_Aggref).map(|it| &*it))
            },
        )
    }

    /// Its aggregates, if it has no groups and each of them is the count of all its rows.
    pub fn counts(self) -> Option<Vec<Expr<'p>>> {
        let count = |call: &Aggref| {
            let (name, argument) = plain_aggregate(call)?;
            // SAFETY: both are expressions of the query.
            let expression = |raw| unsafe { Expr::new(self.root, raw) };
            (name == "count" && argument.is_none_or(|it| expression(it).constant().is_some()))
                .then(|| expression(std::ptr::from_ref(call).cast_mut().cast()))
        };
        let is_ungrouped = self.node().groupClause.is_null() && self.node().groupingSets.is_null();
        is_ungrouped
            .then(|| self.aggregates().map(count).collect::<Option<Vec<_>>>())?
            .filter(|it| !it.is_empty())
    }
}

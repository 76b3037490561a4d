//! What each aggregate of a query needs of a group's rows.

use pgrx::pg_sys;

use crate::pg::planner::{Aggregate, Expr, FunctionCall, Query, SortItem};
use crate::pg::{catalog, compat};

#[derive(Clone)]
pub enum Need<'p> {
    /// Any row that comes first in this order, as for `min` or a first value.
    First(Vec<SortItem<'p>>),
    /// How many rows have a value, or with `None` how many there are.
    Count(Option<Expr<'p>>),
    Sum(Expr<'p>),
    Average(Expr<'p>),
}

pub struct Call<'p> {
    pub aggregate: Aggregate<'p>,
    /// It is about the rows that pass the aggregate's FILTER.
    pub need: Need<'p>,
}

/// A query with more distinct aggregates than this is left to PostgreSQL, since each is compared with each.
const MOST_CALLS: usize = 100;

/// Each of the query's distinct aggregates. `None` if one of them needs anything else.
pub fn calls(query: Query<'_>) -> Option<Vec<Call<'_>>> {
    let mut calls = Vec::<Call<'_>>::new();
    for (aggregate, takes_first_element) in query.aggregates() {
        let need = need_of(aggregate, takes_first_element)?;
        if !calls.iter().any(|it| it.aggregate.expression().equals(aggregate.expression())) {
            calls.push(Call { aggregate, need });
        }
        if calls.len() > MOST_CALLS {
            return None;
        }
    }
    Some(calls)
}

fn need_of(aggregate: Aggregate<'_>, takes_first_element: bool) -> Option<Need<'_>> {
    let call = FunctionCall { function: aggregate.function(), arguments: aggregate.arguments() };
    let (name, order) = (call.name(), aggregate.order_by());
    if call.function.to_u32() == pg_sys::F_ARRAY_AGG_ANYNONARRAY {
        let is_first = takes_first_element && !order.is_empty() && !aggregate.is_over_set();
        return is_first.then_some(Need::First(order));
    }
    if aggregate.is_over_set() || !order.is_empty() {
        return None;
    }
    let first_by =
        |value, is_descending| Need::First(vec![aggregate.order_of(value, is_descending)]);
    // TimescaleDB's `first` and `last` pass over the rows whose time is NULL.
    if let ("first" | "last", &[_, time]) = (&name[..], &call.arguments[..]) {
        let is_theirs = catalog::is_function_of_extension(call.function, c"timescaledb");
        return is_theirs.then(|| first_by(time, name == "last"));
    }
    Some(match (&call.built_in_name()?[..], &call.arguments[..]) {
        ("min" | "max", &[value]) => first_by(value, name == "max"),
        ("count", []) => Need::Count(None),
        ("count", &[value]) => Need::Count(value.constant().is_none().then_some(value)),
        ("sum", &[value]) => Need::Sum(value),
        ("avg", &[value]) => Need::Average(value),
        _ => return None,
    })
}

/// Whether a plan may call these functions, or leave them uncalled, without changing who gets an error. A cached plan may run as any role.
pub fn are_public(functions: impl IntoIterator<Item = pg_sys::Oid>) -> bool {
    functions.into_iter().all(|it| compat::may_execute(it, pg_sys::ACL_ID_PUBLIC.into()))
}

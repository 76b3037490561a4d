//! Paths that return rows in the order of y, or of (y, x).
//!
//! PostgreSQL expects an ordered index to be ordered by its first column, so it never makes these.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexOptInfo, Oid, PathKey, PlannerInfo};
use threesided_core::{Nulls, Order, Side};

use super::clauses::column_expression;
use super::plain::{Ordering, Plain};
use crate::am::direction::{self, Direction};
use crate::pg::{self, compat, server};

/// # Safety
/// The index must be a usable index of a relation whose paths are being made.
pub unsafe fn add_path(root: *mut PlannerInfo, index: *mut IndexOptInfo) {
    // SAFETY: the caller's promise. Every node is made in the planner's memory context.
    unsafe {
        let y = (*index).nkeycolumns as usize - 1;
        let mut wanted = pg::items::<PathKey>((*root).query_pathkeys);
        let Some(first) = wanted.next().filter(|&key| sorts_by(&*key, &*index, y)) else { return };
        let descending = compat::is_descending(&*first);
        // Ties come in the order of x, with NULL as its greatest value.
        let second = wanted.next().filter(|&key| {
            sorts_by(&*key, &*index, y - 1)
                && compat::is_descending(&*key) == descending
                && (*key).pk_nulls_first == descending
        });
        let keys: Vec<_> = [(first, y)].into_iter().chain(second.map(|key| (key, y - 1))).collect();
        let orderings: Option<Vec<_>> = keys
            .iter()
            .map(|&(key, column)| ordering(&*key, &*index, column, (*root).limit_tuples))
            .collect();
        let Some(orderings) = orderings else { return };

        Plain::find(root, index).add_path(Ordering {
            expressions: pg::list(orderings),
            columns: keys
                .iter()
                .fold(null_mut(), |list, &(_, column)| server!(lappend_int(list, column as i32))),
            pathkeys: pg::list(keys.iter().map(|&(key, _)| key)),
        });
    }
}

/// Whether the pathkey sorts by the column, in its type's default order.
///
/// # Safety
/// `column` must be a key column of the index.
unsafe fn sorts_by(key: &PathKey, index: &IndexOptInfo, column: usize) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        let expression = column_expression(index, column);
        !(*key.pk_eclass).ec_has_volatile
            && !server!(find_ec_member_matching_expr(
                key.pk_eclass,
                expression,
                (*index.rel).relids
            ))
            .is_null()
            && key.pk_opfamily
                == (*server!(lookup_type_cache(
                    *index.opcintype.add(column),
                    pg_sys::TYPECACHE_BTREE_OPFAMILY as i32,
                )))
                .btree_opf
    }
}

/// `column ~>> 'direction'`. Its type must be one that the pathkey's family can sort. `limit` is
/// negative if the query has none.
///
/// # Safety
/// `column` must be a key column of the index.
unsafe fn ordering(
    key: &PathKey,
    index: &IndexOptInfo,
    column: usize,
    limit: f64,
) -> Option<*mut pg_sys::Expr> {
    let side = if compat::is_descending(key) { Side::High } else { Side::Low };
    let order = Order::ByRank(side, if key.pk_nulls_first { Nulls::First } else { Nulls::Last });
    let name =
        Direction { order, expected_rows: (limit >= 1.0).then_some(limit as usize) }.to_text()?;
    // SAFETY: the caller's promise.
    unsafe {
        let family = *index.opfamily.add(column);
        let operator = server!(get_opfamily_member(
            family,
            pg_sys::ANYELEMENTOID,
            pg_sys::TEXTOID,
            direction::STRATEGY,
        ));
        if operator == Oid::INVALID {
            return None;
        }
        let name = server!(makeConst(
            pg_sys::TEXTOID,
            -1,
            pg_sys::DEFAULT_COLLATION_OID,
            -1,
            pg::text(name.as_bytes()),
            false,
            false,
        ));
        let left = server!(copyObjectImpl(column_expression(index, column).cast())).cast();
        let result_type = *index.opcintype.add(column);
        let expression = server!(make_opclause(
            operator,
            result_type,
            false,
            left,
            name.cast(),
            Oid::INVALID,
            Oid::INVALID,
        ));
        server!(set_opfuncid(expression.cast()));
        Some(expression)
    }
}

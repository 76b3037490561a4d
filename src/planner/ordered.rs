//! Paths that return rows in the order of y, or of (y, x).
//!
//! PostgreSQL expects an ordered index to be ordered by its first column, so it never makes these.

use std::ptr::null_mut;

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, IndexOptInfo, IndexPath, NodeTag, Oid, PathKey, PlannerInfo, RelOptInfo};
use threesided_core::{Nulls, Order, Side};

use super::clauses::column_expression;
use crate::am::direction;
use crate::pg::{self, compat};

/// # Safety
/// The index must be a usable index of `rel`, whose paths are being made.
pub unsafe fn add_path(root: *mut PlannerInfo, rel: *mut RelOptInfo, index: *mut IndexOptInfo) {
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
        let orderings: Option<Vec<_>> =
            keys.iter().map(|&(key, column)| ordering(&*key, &*index, column)).collect();
        let Some(orderings) = orderings else { return };

        let plain = plain_path(root, rel, index);
        let path = pg_sys::create_index_path(
            root,
            index,
            plain.map_or(null_mut(), |path| path.indexclauses),
            pg::list(orderings),
            keys.iter()
                .fold(null_mut(), |list, &(_, column)| pg_sys::lappend_int(list, column as i32)),
            pg::list(keys.iter().map(|&(key, _)| key)),
            pg_sys::ScanDirection::ForwardScanDirection,
            plain.is_some_and(|path| path.path.pathtype == NodeTag::T_IndexOnlyScan),
            (*rel).lateral_relids,
            1.0,
            false,
        );
        pg_sys::add_path(rel, path.cast());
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
            && !pg_sys::find_ec_member_matching_expr(key.pk_eclass, expression, (*index.rel).relids)
                .is_null()
            && key.pk_opfamily
                == (*pg_sys::lookup_type_cache(
                    *index.opcintype.add(column),
                    pg_sys::TYPECACHE_BTREE_OPFAMILY as i32,
                ))
                .btree_opf
    }
}

/// `column ~>> 'direction'`. Its type must be one that the pathkey's family can sort.
///
/// # Safety
/// `column` must be a key column of the index.
unsafe fn ordering(
    key: &PathKey,
    index: &IndexOptInfo,
    column: usize,
) -> Option<*mut pg_sys::Expr> {
    let side = if compat::is_descending(key) { Side::High } else { Side::Low };
    let name = direction::name(Order::ByRank(
        side,
        if key.pk_nulls_first { Nulls::First } else { Nulls::Last },
    ))?;
    // SAFETY: the caller's promise.
    unsafe {
        let family = *index.opfamily.add(column);
        let operator = pg_sys::get_opfamily_member(
            family,
            pg_sys::ANYELEMENTOID,
            pg_sys::TEXTOID,
            direction::STRATEGY,
        );
        if operator == Oid::INVALID {
            return None;
        }
        let name = pg_sys::makeConst(
            pg_sys::TEXTOID,
            -1,
            pg_sys::DEFAULT_COLLATION_OID,
            -1,
            name.into_datum()?,
            false,
            false,
        );
        let left = pg_sys::copyObjectImpl(column_expression(index, column).cast()).cast();
        let result_type = *index.opcintype.add(column);
        let expression = pg_sys::make_opclause(
            operator,
            result_type,
            false,
            left,
            name.cast(),
            Oid::INVALID,
            Oid::INVALID,
        );
        pg_sys::set_opfuncid(expression.cast());
        Some(expression)
    }
}

/// The unordered path that PostgreSQL makes for this index alone, if it makes one. Borrowing its
/// clauses keeps PostgreSQL's rules on row security, collations and partial indexes.
///
/// # Safety
/// As for [`add_path`].
unsafe fn plain_path<'a>(
    root: *mut PlannerInfo,
    rel: *mut RelOptInfo,
    index: *mut IndexOptInfo,
) -> Option<&'a IndexPath> {
    // SAFETY: the copies are only lent to `create_index_paths`. Of the path that it makes, only the
    // kind and the clauses are used, and neither points to the copies.
    unsafe {
        let (mut alone, mut scratch) = (*index, *rel);
        alone.amhasgetbitmap = false;
        alone.rel = &raw mut scratch;
        scratch.indexlist = pg::list([&raw mut alone]);
        (scratch.pathlist, scratch.partial_pathlist, scratch.ppilist) =
            (null_mut(), null_mut(), null_mut());
        (scratch.joininfo, scratch.has_eclass_joins, scratch.consider_parallel) =
            (null_mut(), false, false);
        pg_sys::create_index_paths(root, &raw mut scratch);
        pg::items::<pg_sys::Path>(scratch.pathlist)
            .find_map(|path| pg::downcast::<IndexPath, _>(path, NodeTag::T_IndexPath))
            .map(|path| &*path)
    }
}

//! The unordered path for one index, made by PostgreSQL's own matching of clauses.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexOptInfo, IndexPath, List, NodeTag, PlannerInfo, RelOptInfo};

use crate::pg::{self, compat, server};

/// What PostgreSQL would scan the index with. Borrowing its clauses keeps its rules on row security,
/// collations and partial indexes.
pub struct Plain {
    root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
    clauses: *mut List,
    is_index_only: bool,
}

/// The order that a path promises, and how the scan is told of it.
#[derive(Default)]
pub struct Ordering {
    pub expressions: *mut List,
    pub columns: *mut List,
    pub pathkeys: *mut List,
}

/// # Safety
/// The index must be valid.
unsafe fn key_types<'a>(index: *mut IndexOptInfo) -> &'a [pg_sys::Oid] {
    // SAFETY: there is a type for each key column.
    unsafe { std::slice::from_raw_parts((*index).opcintype, (*index).nkeycolumns as usize) }
}

impl Plain {
    /// # Safety
    /// The index must be a usable index of a relation whose paths are being made.
    pub unsafe fn find(root: *mut PlannerInfo, index: *mut IndexOptInfo) -> Self {
        // SAFETY: the copies are only lent to `create_index_paths`. Of the path that it makes, only
        // the kind and the clauses are kept, and neither points to the copies.
        unsafe {
            let (mut alone, mut scratch): (_, RelOptInfo) = (*index, *(*index).rel);
            let family = |(at, &type_oid)| match type_oid {
                pg_sys::BOOLOID => pg_sys::BOOL_BTREE_FAM_OID,
                _ => *(*index).opfamily.add(at),
            };
            let mut families: Vec<_> = key_types(index).iter().enumerate().map(family).collect();
            (alone.opfamily, alone.amhasgetbitmap, alone.rel) =
                (families.as_mut_ptr(), false, &raw mut scratch);
            scratch.indexlist = pg::list([&raw mut alone]);
            (scratch.pathlist, scratch.partial_pathlist, scratch.ppilist) =
                (null_mut(), null_mut(), null_mut());
            (scratch.joininfo, scratch.has_eclass_joins, scratch.consider_parallel) =
                (null_mut(), false, false);
            server!(create_index_paths(root, &raw mut scratch));
            let path = pg::items::<pg_sys::Path>(scratch.pathlist)
                .find_map(|path| pg::downcast::<IndexPath, _>(path, NodeTag::T_IndexPath));
            let (clauses, is_index_only) = path.map_or((null_mut(), false), |path| {
                (path.indexclauses, path.path.pathtype == NodeTag::T_IndexOnlyScan)
            });
            Self { root, index, clauses, is_index_only }
        }
    }

    /// # Safety
    /// The ordering must be one that a scan of the index can give.
    pub unsafe fn add_path(&self, ordering: Ordering) {
        // SAFETY: `find` had a valid index.
        unsafe {
            let (rel, forward) = ((*self.index).rel, pg_sys::ScanDirection::ForwardScanDirection);
            let Ordering { expressions, columns, pathkeys } = ordering;
            let path = server!(create_index_path(
                self.root,
                self.index,
                self.clauses,
                expressions,
                columns,
                pathkeys,
                forward,
                self.is_index_only,
                (*rel).lateral_relids,
                1.0,
                false,
            ));
            server!(add_path(rel, path.cast()));
        }
    }
}

/// Where PostgreSQL takes `WHERE flag` as a condition only for its own operator families, adds the
/// path that it would make for those.
///
/// # Safety
/// As for [`Plain::find`].
pub unsafe fn add_boolean_path(root: *mut PlannerInfo, index: *mut IndexOptInfo) {
    // SAFETY: the caller's promise.
    unsafe {
        if !compat::MATCHES_ANY_BOOLEAN_FAMILY && key_types(index).contains(&pg_sys::BOOLOID) {
            let plain = Plain::find(root, index);
            if !plain.clauses.is_null() {
                plain.add_path(Ordering::default());
            }
        }
    }
}

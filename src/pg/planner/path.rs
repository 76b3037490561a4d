//! Making index paths that PostgreSQL would not make itself.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexPath, List, NodeTag, Oid, RelOptInfo};

use super::index::IndexInfo;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::value::TypedValue;
use crate::pg::{compat, downcast, items, list};

wrapper! {
    /// One column of an order.
    PathKey(pg_sys::PathKey)
}

impl<'p> PathKey<'p> {
    pub fn is_descending(self) -> bool {
        compat::is_descending(self.node())
    }

    pub fn has_nulls_first(self) -> bool {
        self.node().pk_nulls_first
    }

    /// Whether it sorts by a key column, in its type's default order.
    pub fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        let (class, family) = (self.node().pk_eclass, self.node().pk_opfamily);
        let (expression, tables) = (index.column(column).raw.cast(), index.table().node().relids);
        let wanted = pg_sys::TYPECACHE_BTREE_OPFAMILY as i32;
        // SAFETY: all are the query's, and the type cache never frees an entry.
        unsafe {
            !(*class).ec_has_volatile
                && !server!(find_ec_member_matching_expr(class, expression, tables)).is_null()
                && family
                    == (*server!(lookup_type_cache(index.key_types()[column], wanted))).btree_opf
        }
    }
}

/// A scan of one index, to add as a path.
pub struct IndexScan<'p> {
    index: IndexInfo<'p>,
    clauses: *mut List,
    is_index_only: bool,
    orderings: *mut List,
    ordered_columns: *mut List,
    pathkeys: *mut List,
}

impl<'p> IndexScan<'p> {
    /// The unordered scan that PostgreSQL's own matching of clauses gives. Borrowing those keeps its
    /// rules on row security, collations and partial indexes.
    pub fn unordered(index: IndexInfo<'p>) -> Self {
        let family = |(&type_oid, &family)| {
            if type_oid == pg_sys::BOOLOID { pg_sys::BOOL_BTREE_FAM_OID } else { family }
        };
        let mut families: Vec<_> =
            index.key_types().iter().zip(index.families()).map(family).collect();
        // SAFETY: the copies are only lent to `create_index_paths`. Of the path that it makes, only
        // the kind and the clauses are kept, and neither points to the copies.
        let (clauses, is_index_only) = unsafe {
            let (mut alone, mut scratch): (_, RelOptInfo) = (*index.raw, *index.table().raw);
            (alone.opfamily, alone.amhasgetbitmap, alone.rel) =
                (families.as_mut_ptr(), false, &raw mut scratch);
            scratch.indexlist = list([&raw mut alone]);
            (scratch.pathlist, scratch.partial_pathlist, scratch.ppilist) =
                (null_mut(), null_mut(), null_mut());
            (scratch.joininfo, scratch.has_eclass_joins, scratch.consider_parallel) =
                (null_mut(), false, false);
            server!(create_index_paths(index.root, &raw mut scratch));
            let path = items::<pg_sys::Path>(scratch.pathlist)
                .find_map(|path| downcast::<IndexPath, _>(path, NodeTag::T_IndexPath));
            path.map_or((null_mut(), false), |path| {
                (path.indexclauses, path.path.pathtype == NodeTag::T_IndexOnlyScan)
            })
        };
        Self {
            index,
            clauses,
            is_index_only,
            orderings: null_mut(),
            ordered_columns: null_mut(),
            pathkeys: null_mut(),
        }
    }

    pub fn has_conditions(&self) -> bool {
        !self.clauses.is_null()
    }

    /// Promises one more column of an order, and tells the scan so as `column op 'argument'`. `None`
    /// if the column's family has no operator with this `strategy` number.
    pub fn then_by(
        mut self,
        key: PathKey<'p>,
        column: usize,
        strategy: i16,
        argument: &str,
    ) -> Option<Self> {
        let (family, text, none) = (self.index.families()[column], pg_sys::TEXTOID, Oid::INVALID);
        let argument = TypedValue::text(argument.as_bytes()).datum();
        // SAFETY: every node is made in the planner's memory context. The expression's type is one
        // that the pathkey's family can sort.
        unsafe {
            let operator =
                server!(get_opfamily_member(family, pg_sys::ANYELEMENTOID, text, strategy));
            if operator == none {
                return None;
            }
            let right = server!(makeConst(
                text,
                -1,
                pg_sys::DEFAULT_COLLATION_OID,
                -1,
                argument,
                false,
                false
            ));
            let left = server!(copyObjectImpl(self.index.column(column).raw.cast()));
            let result_type = self.index.key_types()[column];
            let ordering = server!(make_opclause(
                operator,
                result_type,
                false,
                left.cast(),
                right.cast(),
                none,
                none
            ));
            server!(set_opfuncid(ordering.cast()));
            self.orderings = server!(lappend(self.orderings, ordering.cast()));
            self.ordered_columns = server!(lappend_int(self.ordered_columns, column as i32));
            self.pathkeys = server!(lappend(self.pathkeys, key.raw.cast()));
        }
        Some(self)
    }

    pub fn add_path(self) {
        let Self { index, clauses, is_index_only, orderings, ordered_columns, pathkeys } = self;
        let (table, forward) = (index.table(), pg_sys::ScanDirection::ForwardScanDirection);
        let outer = table.node().lateral_relids;
        // SAFETY: the lists were made for this index.
        unsafe {
            let path = server!(create_index_path(
                index.root,
                index.raw,
                clauses,
                orderings,
                ordered_columns,
                pathkeys,
                forward,
                is_index_only,
                outer,
                1.0,
                false,
            ));
            server!(add_path(table.raw, path.cast()));
        }
    }
}

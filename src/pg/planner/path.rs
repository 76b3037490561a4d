//! Making index paths that PostgreSQL would not make itself.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexClause, IndexPath, List, NodeTag, Oid, RelOptInfo};

use super::any_path::Path;
use super::clause::{Expr, Restriction, from_list};
use super::expression::text_constant;
use super::index::IndexInfo;
use super::join::Parameters;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::memory::alloc0;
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

    pub fn collation(self) -> Oid {
        // SAFETY: a pathkey has its class.
        unsafe { (*self.node().pk_eclass).ec_collation }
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

impl<'p> IndexInfo<'p> {
    /// Whether PostgreSQL itself can scan it in this order, taking its first column to be the key's.
    pub fn starts_with(self, key: PathKey<'p>) -> bool {
        let index = self.node();
        // SAFETY: an ordered index has these for each key column.
        self.is_ordered()
            && unsafe {
                (*index.sortopfamily, self.collations()[0])
                    == (key.node().pk_opfamily, key.collation())
                    && (*index.reverse_sort == key.is_descending())
                        == (*index.nulls_first == key.has_nulls_first())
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

    /// The conditions that PostgreSQL has matched, as the scan gets them.
    pub fn conditions(&self) -> Vec<Restriction<'p>> {
        // SAFETY: the list is the scan's.
        unsafe { split_clauses(self.index.root, self.clauses).0 }
    }

    /// Whether it has been [told of](Self::describe) any clause.
    pub fn has_descriptions(&self) -> bool {
        // SAFETY: the list is the scan's.
        unsafe { !split_clauses(self.index.root, self.clauses).1.is_empty() }
    }

    /// `None` unless one of its conditions comes from this clause. Otherwise whether that says all that the clause does,
    /// as the bounds for a LIKE do not.
    pub fn is_exact_for(&self, restriction: Restriction<'p>) -> Option<bool> {
        // SAFETY: the list holds index clauses.
        unsafe {
            items::<IndexClause>(self.clauses)
                .find(|&it| (*it).rinfo == restriction.raw)
                .map(|it| !(*it).lossy)
        }
    }

    /// Tells the scan of a clause as `column op ROW('description', values...)`, where the operator is
    /// always true. The clause stays a filter of the plan's node. Returns false if the column's
    /// family has no operator with this `strategy` number.
    pub fn describe(
        &mut self,
        restriction: Restriction<'p>,
        column: usize,
        strategy: i16,
        description: &str,
        values: &[Expr<'p>],
    ) -> bool {
        let (index, internal, none) = (self.index, pg_sys::INTERNALOID, Oid::INVALID);
        let Some(operator) = self.operator(column, internal, strategy) else { return false };
        // SAFETY: every node is made in the planner's memory context, and zeros are valid for the
        // fields that are not set.
        unsafe {
            let row = alloc0::<pg_sys::RowExpr>();
            (row.xpr.type_, row.row_typeid, row.location) =
                (NodeTag::T_RowExpr, pg_sys::RECORDOID, -1);
            row.args = list(
                [text_constant(description)]
                    .into_iter()
                    .chain(values.iter().map(|value| value.copy())),
            );
            let form = pg_sys::CoercionForm::COERCE_IMPLICIT_CAST;
            let right =
                server!(makeRelabelType(std::ptr::from_mut(row).cast(), internal, -1, none, form));
            let call = Restriction::of_call(
                index.root,
                operator,
                [index.column(column).copy(), right.cast()],
                none,
            );

            let clause = alloc0::<IndexClause>();
            (clause.type_, clause.rinfo, clause.lossy) =
                (NodeTag::T_IndexClause, restriction.raw, true);
            (clause.indexquals, clause.indexcol) = (list([call.raw]), column as i16);
            self.clauses = list(items(self.clauses).chain([std::ptr::from_mut(clause)]));
        }
        true
    }

    /// One of ours, which takes any type on its left.
    fn operator(&self, column: usize, right: Oid, strategy: i16) -> Option<Oid> {
        let family = self.index.families()[column];
        // SAFETY: it only reads the catalogs.
        let operator =
            unsafe { server!(get_opfamily_member(family, pg_sys::ANYELEMENTOID, right, strategy)) };
        (operator != Oid::INVALID).then_some(operator)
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
        let operator = self.operator(column, pg_sys::TEXTOID, strategy)?;
        let (left, right) = (self.index.column(column).copy(), text_constant(argument));
        // The executor prepares to compare the results, though it never does.
        let (result_type, collation) = (self.index.key_types()[column], key.collation());
        // SAFETY: every node is made in the planner's memory context. The expression's type is one
        // that the pathkey's family can sort.
        unsafe {
            let ordering = server!(make_opclause(
                operator,
                result_type,
                false,
                left.cast(),
                right.cast(),
                collation,
                Oid::INVALID
            ));
            server!(set_opfuncid(ordering.cast()));
            self.orderings = server!(lappend(self.orderings, ordering.cast()));
            self.ordered_columns = server!(lappend_int(self.ordered_columns, column as i32));
            self.pathkeys = server!(lappend(self.pathkeys, key.raw.cast()));
        }
        Some(self)
    }

    pub fn into_path(self) -> Path<'p> {
        self.into_path_with(None)
    }

    /// It must have been told only of join clauses that the parameters have.
    pub fn into_path_with(self, parameters: Option<Parameters<'p>>) -> Path<'p> {
        let Self { index, clauses, is_index_only, orderings, ordered_columns, pathkeys } = self;
        let (table, forward) = (index.table(), pg_sys::ScanDirection::ForwardScanDirection);
        let (outer, loops) = parameters
            .map_or((table.node().lateral_relids, 1.0), |it| (it.node().ppi_req_outer, it.loops()));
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
                loops,
                false,
            ));
            Path::new(index.root, path.cast())
        }
    }
}

/// A scan's ordinary conditions, and the clauses that [`IndexScan::describe`] has told it of.
///
/// # Safety
/// The list must hold index clauses of the query.
pub(super) unsafe fn split_clauses<'p>(
    root: *mut pg_sys::PlannerInfo,
    clauses: *mut List,
) -> (Vec<Restriction<'p>>, Vec<Restriction<'p>>) {
    let (mut conditions, mut described) = (Vec::new(), Vec::new());
    let is_description = |it: Restriction<'p>| {
        it.as_operator_call().is_some_and(|call| call.input_type(1) == pg_sys::INTERNALOID)
    };
    // SAFETY: the caller's promise.
    unsafe {
        for clause in items::<IndexClause>(clauses) {
            let own = from_list(root, (*clause).indexquals);
            if (*clause).lossy && own.clone().any(is_description) {
                described.push(Restriction::new(root, (*clause).rinfo));
            } else {
                conditions.extend(own);
            }
        }
    }
    (conditions, described)
}

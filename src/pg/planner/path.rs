//! Making index paths that PostgreSQL would not make itself.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, IndexClause, IndexPath, List, NodeTag, Oid, RelOptInfo};

use super::clause::{Expr, Restriction, from_list};
use super::expression::text_constant;
use super::hooks;
use super::index::IndexInfo;
use super::join::Parameters;
use super::new_path::NewPath;
use super::row_layout::SortValue;
use super::table::Table;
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
        self.member(index.table(), index.column(column)).is_some()
            && self.is_default_order_of(index.key_types()[column])
    }

    /// The key as one on this value of a table, if it sorts by that in the default order of a type.
    pub fn on_value(self, table: Table<'p>, value: Expr<'p>) -> Option<SortValue<'p>> {
        let type_oid = self.member(table, value)?.em_datatype;
        self.is_default_order_of(type_oid).then(|| SortValue {
            value,
            type_oid,
            collation: self.collation(),
            is_descending: self.is_descending(),
            has_nulls_first: self.has_nulls_first(),
        })
    }

    /// The value's place among those that the query knows to be equal to the key.
    fn member(self, table: Table<'p>, value: Expr<'p>) -> Option<&'p pg_sys::EquivalenceMember> {
        let (class, tables) = (self.node().pk_eclass, table.node().relids);
        // SAFETY: all are the query's.
        unsafe {
            let member = server!(find_ec_member_matching_expr(class, value.raw.cast(), tables));
            member.as_ref().filter(|_| !(*class).ec_has_volatile)
        }
    }

    fn is_default_order_of(self, type_oid: Oid) -> bool {
        let wanted = pg_sys::TYPECACHE_BTREE_OPFAMILY as i32;
        // SAFETY: the type cache never frees an entry.
        self.node().pk_opfamily
            == unsafe { (*server!(lookup_type_cache(type_oid, wanted))).btree_opf }
    }
}

impl<'p> IndexInfo<'p> {
    /// The ascending order of a key column, with its NULLs last.
    pub fn by_column(self, column: usize) -> SortValue<'p> {
        SortValue {
            value: self.column(column),
            type_oid: self.key_types()[column],
            collation: self.collations()[column],
            is_descending: false,
            has_nulls_first: false,
        }
    }
}

/// A scan of one index, to add as a path. Its lists are never changed in place, so copies may share them.
#[derive(Clone, Copy)]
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
            set_cost_function(&mut alone, Some(cost_nothing));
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
        Self::new(index, clauses, is_index_only)
    }

    /// The scan of one of PostgreSQL's own paths. `None` if that has a join clause or a part of an OR.
    ///
    /// # Safety
    /// The path must be one of this index.
    pub(super) unsafe fn of_path(index: IndexInfo<'p>, path: *mut IndexPath) -> Option<Self> {
        // SAFETY: the caller's promise, and the lists are the query's.
        unsafe {
            let (own, path) = (from_list(index.root, index.node().indrestrictinfo), &*path);
            let is_plain = path.path.param_info.is_null()
                && path.indexorderbys.is_null()
                && index.has_needed_rows()
                && restrictions_of(index.root, path.indexclauses)
                    .all(|it| own.clone().any(|own| own == it));
            is_plain.then(|| {
                Self::new(index, path.indexclauses, path.path.pathtype == NodeTag::T_IndexOnlyScan)
            })
        }
    }

    fn new(index: IndexInfo<'p>, clauses: *mut List, is_index_only: bool) -> Self {
        let none = null_mut();
        Self {
            index,
            clauses,
            is_index_only,
            orderings: none,
            ordered_columns: none,
            pathkeys: none,
        }
    }

    pub fn is_index_only(&self) -> bool {
        self.is_index_only
    }

    pub fn has_conditions(&self) -> bool {
        !self.clauses.is_null()
    }

    /// The conditions that PostgreSQL has matched, as the scan gets them.
    pub fn conditions(&self) -> Vec<Restriction<'p>> {
        // SAFETY: the list is the scan's.
        unsafe { split_clauses(self.index.root, self.clauses).0 }
    }

    /// The query's clauses that it applies, in full or in part.
    pub fn restrictions(&self) -> Vec<Restriction<'p>> {
        // SAFETY: the list holds index clauses.
        unsafe { restrictions_of(self.index.root, self.clauses).collect() }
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

            self.add_clause(restriction, call.raw, column).lossy = true;
        }
        true
    }

    /// Gives the scan a clause that compares a key column with `other_side`, by an operator of the column's family.
    /// Returns false if the column cannot be put on the left.
    pub fn add_comparison(
        &mut self,
        restriction: Restriction<'p>,
        column: usize,
        other_side: usize,
    ) -> bool {
        let call = restriction.as_operator_call().expect("it is a comparison");
        let Some(operator) = call.with_column_first(other_side) else { return false };
        assert_ne!(self.index.strategy(column, operator), 0);
        // SAFETY: this is what `match_opclause_to_indexcol` makes of it. Only a plain call has its column on the right.
        unsafe {
            let condition = match other_side {
                1 => restriction.raw,
                _ => server!(commute_restrictinfo(restriction.raw, operator)),
            };
            self.add_clause(restriction, condition, column);
        }
        true
    }

    /// # Safety
    /// The condition must be one that the column can apply, and that follows from the clause.
    unsafe fn add_clause(
        &mut self,
        restriction: Restriction<'p>,
        condition: *mut pg_sys::RestrictInfo,
        column: usize,
    ) -> &mut IndexClause {
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let clause = alloc0::<IndexClause>();
            (clause.type_, clause.rinfo) = (NodeTag::T_IndexClause, restriction.raw);
            (clause.indexquals, clause.indexcol) = (list([condition]), column as i16);
            self.clauses = list(items(self.clauses).chain([std::ptr::from_mut(clause)]));
            clause
        }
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
            self.orderings = server!(lappend(server!(list_copy(self.orderings)), ordering.cast()));
            self.ordered_columns =
                server!(lappend_int(server!(list_copy(self.ordered_columns)), column as i32));
            self.pathkeys = server!(lappend(server!(list_copy(self.pathkeys)), key.raw.cast()));
        }
        Some(self)
    }

    pub fn into_path(self) -> NewPath<'p> {
        self.into_path_with(None)
    }

    /// It must have been told only of join clauses that the parameters have.
    pub fn into_path_with(self, parameters: Option<Parameters<'p>>) -> NewPath<'p> {
        let Self { index, clauses, is_index_only, orderings, ordered_columns, pathkeys } = self;
        let (table, forward) = (index.table(), pg_sys::ScanDirection::ForwardScanDirection);
        let (outer, loops) = parameters
            .map_or((table.node().lateral_relids, 1.0), |it| (it.node().ppi_req_outer, it.loops()));
        // SAFETY: the lists were made for this index. The copy of it is lent only while the path is costed.
        unsafe {
            let mut costed = *index.raw;
            set_cost_function(&mut costed, hooks::cost_function_for_rules());
            let path = server!(create_index_path(
                index.root,
                &raw mut costed,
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
            (*path).indexinfo = index.raw;
            NewPath::new(index.root, path)
        }
    }
}

/// PostgreSQL 15 declares the field with no arguments.
pub(super) fn set_cost_function(
    index: &mut pg_sys::IndexOptInfo,
    function: pg_sys::amcostestimate_function,
) {
    // SAFETY: the field is called with those arguments in every version.
    unsafe {
        (&raw mut index.amcostestimate).cast::<pg_sys::amcostestimate_function>().write(function)
    }
}

/// An `amcostestimate` for a path that is made only to see which clauses PostgreSQL matches.
unsafe extern "C-unwind" fn cost_nothing(
    _root: *mut pg_sys::PlannerInfo,
    _path: *mut IndexPath,
    _loops: f64,
    startup: *mut f64,
    total: *mut f64,
    selectivity: *mut f64,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: PostgreSQL passes places for the results.
    [startup, total, selectivity, correlation, pages]
        .into_iter()
        .for_each(|it| unsafe { *it = 0.0 });
}

/// The query's clause behind each index clause.
///
/// # Safety
/// The list must hold index clauses of the query.
pub(super) unsafe fn restrictions_of<'p>(
    root: *mut pg_sys::PlannerInfo,
    clauses: *mut List,
) -> impl Iterator<Item = Restriction<'p>> {
    // SAFETY: the caller's promise.
    unsafe { items::<IndexClause>(clauses).map(move |it| Restriction::new(root, (*it).rinfo)) }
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

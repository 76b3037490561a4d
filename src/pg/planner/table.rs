//! A table that the query scans.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid, RelOptInfo};

use super::any_path::Path;
use super::clause::{Expr, Restriction, from_list, to_list};
use super::index::IndexInfo;
use super::join::Parameters;
use super::new_path::NewPath;
use super::path::PathKey;
use super::query::Query;
use super::{clamp_rows, wrapper};
use crate::pg::boundary::server;
use crate::pg::relation::OpenRelation;
use crate::pg::{compat, items, list};

wrapper! {
    /// The `RelOptInfo` of a base relation, or of a partition or child of one.
    Table(RelOptInfo)
}

/// The table that the query names, whose privileges and policies are those that apply.
pub struct NamedTable {
    pub oid: Oid,
    /// Whether policies, or a view with `security_barrier`, filter it in this query.
    pub has_security_quals: bool,
}

impl<'p> Table<'p> {
    pub fn query(self) -> Query<'p> {
        // SAFETY: the query is being planned.
        unsafe { Query::of(self.root) }
    }

    pub(super) fn entry(&self) -> &pg_sys::RangeTblEntry {
        // SAFETY: every base relation has an entry in the range table.
        unsafe { &**(*self.root).simple_rte_array.add(self.node().relid as usize) }
    }

    pub fn open(self) -> OpenRelation {
        // SAFETY: the query has locked its tables.
        unsafe { OpenRelation::already_locked(self.entry().relid) }
    }

    pub fn oid(self) -> Oid {
        self.entry().relid
    }

    /// Whether an expression is one of its columns that has a valid NOT NULL constraint.
    pub fn has_no_null_in(self, column: Expr<'p>) -> bool {
        match column.column_number().filter(|_| column.refers_to(self)) {
            // SAFETY: it is the number of one of the table's attributes.
            Some(number @ 1..) => unsafe {
                compat::is_never_null(self.node(), self.open().get(), number)
            },
            Some(number) => number < 0,
            None => false,
        }
    }

    /// The fraction of its heap pages that are all-visible (`allvisfrac`).
    pub fn all_visible_share(self) -> f64 {
        self.node().allvisfrac
    }

    /// The cost of testing one row against all its restrictions.
    pub fn filter_cost(self) -> f64 {
        self.node().baserestrictcost.per_tuple
    }

    /// A copy of the plain scan that gives all its rows most cheaply, of those so far.
    pub fn cheapest_scan(self) -> Option<NewPath<'p>> {
        self.paths().filter(|path| !path.is_parameterized()).find_map(Path::copy)
    }

    /// Its paths so far, with the cheapest first.
    pub fn paths(self) -> impl Iterator<Item = Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().pathlist).map(move |raw| Path::new(self.root, raw)) }
    }

    /// Its paths for a parallel worker's part of the rows (`partial_pathlist`).
    pub fn partial_paths(self) -> impl Iterator<Item = Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().partial_pathlist).map(move |raw| Path::new(self.root, raw)) }
    }

    /// Takes the other paths out of both lists, without freeing them. The caller must leave or add a whole
    /// path that has no parameters.
    pub fn retain_paths(self, keeps: impl Fn(Path<'p>) -> bool) {
        let whole = list(self.paths().filter(|&it| keeps(it)).map(|it| it.raw));
        let partial = list(self.partial_paths().filter(|&it| keeps(it)).map(|it| it.raw));
        // SAFETY: no reference to the node is in use.
        unsafe { ((*self.raw).pathlist, (*self.raw).partial_pathlist) = (whole, partial) }
    }

    /// Its `cheapest_total_path`, which is set once it has all its paths.
    pub fn cheapest_path(self) -> Option<Path<'p>> {
        let path = self.node().cheapest_total_path;
        // SAFETY: the path is the relation's.
        (!path.is_null()).then(|| unsafe { Path::new(self.root, path) })
    }

    /// Whether its indexes have all its rows. Those of a sample or a foreign table do not, nor do those of a
    /// table whose scans another extension has replaced, as TimescaleDB does for a partly compressed chunk.
    pub fn is_plain(self) -> bool {
        self.paths().any(Path::is_plain_scan)
    }

    /// Itself, or the relation that it is appended to in the end.
    pub fn top(self) -> Self {
        self.parent().map_or(self, Self::top)
    }

    pub fn tuples(self) -> f64 {
        self.node().tuples
    }

    pub fn pages(self) -> u32 {
        self.node().pages
    }

    /// The estimate of its rows that pass its own restrictions.
    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// Also changes the rows of what it is appended to, which were summed before.
    pub fn set_rows(self, rows: f64) {
        let more = rows - self.rows();
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).rows = rows }
        if let Some(parent) = self.parent() {
            parent.set_rows(clamp_rows(parent.rows() + more));
        }
    }

    pub fn is_proven_empty(self) -> bool {
        // SAFETY: the relation is valid.
        unsafe { server!(is_dummy_rel(self.raw)) }
    }

    pub fn restrictions(self) -> impl Iterator<Item = Restriction<'p>> + Clone {
        // SAFETY: the list is the relation's.
        unsafe { from_list(self.root, self.node().baserestrictinfo) }
    }

    /// Whether one of its clauses reads no row, and so is tested once by a Result node above each scan.
    pub fn has_one_time_filter(self) -> bool {
        self.restrictions().any(|it| it.node().pseudoconstant)
    }

    pub fn join_restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { from_list(self.root, self.node().joininfo) }
    }

    pub fn indexes(self) -> impl Iterator<Item = IndexInfo<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().indexlist).map(move |raw| IndexInfo::new(self.root, raw)) }
    }

    /// The relation that appends this one to others.
    pub fn parent(self) -> Option<Self> {
        // SAFETY: a member relation has a link to its parent, which is a base relation too.
        unsafe {
            (self.node().reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL).then(|| {
                let link = *(*self.root).append_rel_array.add(self.node().relid as usize);
                Self::new(self.root, server!(find_base_rel(self.root, (*link).parent_relid as i32)))
            })
        }
    }

    pub fn named_table(self) -> NamedTable {
        // The parent of an arm of UNION ALL is a subquery.
        let is_table = |parent: &Self| parent.entry().rtekind == pg_sys::RTEKind::RTE_RELATION;
        let top = std::iter::successors(Some(self), |table| table.parent().filter(is_table)).last();
        let top = top.unwrap_or(self);
        let entry = top.entry();
        NamedTable { oid: entry.relid, has_security_quals: !entry.securityQuals.is_null() }
    }

    /// Has a cached plan made again for any other user.
    pub fn tie_plan_to_user(self) {
        // SAFETY: a query being planned has its global state.
        unsafe { (*(*self.root).glob).dependsOnRole = true }
    }

    /// Whether CREATE STATISTICS has told PostgreSQL how some of its columns depend on each other.
    pub fn has_extended_statistics(self) -> bool {
        !self.node().statlist.is_null()
    }

    /// PostgreSQL's own estimate, which takes the columns to be independent.
    pub fn selectivity(self, restrictions: impl IntoIterator<Item = Restriction<'p>>) -> f64 {
        // SAFETY: the clauses are the query's.
        unsafe { self.selectivity_of_list(to_list(restrictions)) }
    }

    /// # Safety
    /// The list must hold clauses of the query.
    pub(super) unsafe fn selectivity_of_list(self, clauses: *mut pg_sys::List) -> f64 {
        if clauses.is_null() {
            return 1.0;
        }
        let (position, inner) = (self.node().relid as i32, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: the caller's promise.
        unsafe { server!(clauselist_selectivity(self.root, clauses, position, inner, null_mut())) }
    }

    /// Each set of other tables that some path of it is run for.
    pub fn parameter_sets(self) -> impl Iterator<Item = Parameters<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().ppilist).map(move |raw| Parameters::new(self.root, raw)) }
    }

    /// Gives the paths their row counts again, after [`Self::set_rows`] has replaced `rows_before`.
    pub fn recount_paths(self, rows_before: f64) {
        let rows = self.rows();
        // SAFETY: a path's rows are those of its parameters, or else of the relation.
        unsafe {
            for path in items::<pg_sys::Path>(self.node().pathlist) {
                (*path).rows =
                    (*path).param_info.as_ref().map_or(rows, |parameters| parameters.ppi_rows);
            }
            for path in items::<pg_sys::Path>(self.node().partial_pathlist) {
                (*path).rows = clamp_rows((*path).rows * rows / rows_before.max(1.0));
            }
        }
    }

    /// The order that the query would like its rows in (`query_pathkeys`).
    pub fn wanted_order(self) -> impl Iterator<Item = PathKey<'p>> {
        // SAFETY: the list is the query's.
        unsafe { items((*self.root).query_pathkeys).map(move |raw| PathKey::new(self.root, raw)) }
    }
}

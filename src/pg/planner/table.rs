//! A table that the query scans.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid, ParamPathInfo, Path, RelOptInfo};

use super::clause::{Expr, Restriction, from_list, to_list};
use super::index::IndexInfo;
use super::path::PathKey;
use super::{clamp_rows, wrapper};
use crate::pg::boundary::{catch, server};
use crate::pg::{items, list};

wrapper! {
    /// A base relation, or a partition or child of one.
    Table(RelOptInfo)
}

/// The table that the query names, whose privileges and policies are those that apply.
pub struct NamedTable {
    pub oid: Oid,
    /// Whether policies, or a view with `security_barrier`, filter it in this query.
    pub has_security_quals: bool,
}

impl<'p> Table<'p> {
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

    pub fn set_rows(self, rows: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).rows = rows }
    }

    pub fn is_proven_empty(self) -> bool {
        // SAFETY: the relation is valid.
        unsafe { server!(is_dummy_rel(self.raw)) }
    }

    pub fn restrictions(self) -> impl Iterator<Item = Restriction<'p>> + Clone {
        // SAFETY: the list is the relation's.
        unsafe { from_list(self.root, self.node().baserestrictinfo) }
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
        // SAFETY: every base relation has an entry in the range table.
        let entry = |table: Self| unsafe {
            &**(*self.root).simple_rte_array.add(table.node().relid as usize)
        };
        // The parent of an arm of UNION ALL is a subquery.
        let is_table = |parent: &Self| entry(*parent).rtekind == pg_sys::RTEKind::RTE_RELATION;
        let top = std::iter::successors(Some(self), |table| table.parent().filter(is_table)).last();
        let entry = entry(top.unwrap_or(self));
        NamedTable { oid: entry.relid, has_security_quals: !entry.securityQuals.is_null() }
    }

    /// Has a cached plan made again for any other user.
    pub fn tie_plan_to_user(self) {
        // SAFETY: a query being planned has its global state.
        unsafe { (*(*self.root).glob).dependsOnRole = true }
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

    /// How many distinct values the expressions have among so many rows.
    pub fn distinct_values(
        self,
        expressions: impl IntoIterator<Item = Expr<'p>>,
        rows: f64,
    ) -> f64 {
        let expressions = list(expressions.into_iter().map(|expression| expression.raw));
        // SAFETY: the expressions are the query's.
        unsafe {
            server!(estimate_num_groups(self.root, expressions, rows, null_mut(), null_mut()))
        }
    }

    /// How closely the table's order follows an expression, from the statistics.
    pub fn correlation(self, expression: Expr<'p>) -> f64 {
        let (mut data, mut slot) =
            (pg_sys::VariableStatData::default(), pg_sys::AttStatsSlot::default());
        let (kind, flags) =
            (pg_sys::STATISTIC_KIND_CORRELATION as i32, pg_sys::ATTSTATSSLOT_NUMBERS as i32);
        let mut correlation = 0.0;
        // SAFETY: both structs are released as `selfuncs.c` releases them.
        unsafe {
            server!(examine_variable(self.root, expression.raw, 0, &mut data));
            if data.statsTuple.is_null() {
                return correlation;
            }
            if server!(get_attstatsslot(&mut slot, data.statsTuple, kind, Oid::INVALID, flags)) {
                correlation = f64::from(*slot.numbers);
                server!(free_attstatsslot(&mut slot));
            }
            if let Some(release) = data.freefunc {
                catch(|| release(data.statsTuple));
            }
        }
        correlation
    }

    /// Gives the paths their row counts again, after [`Self::set_rows`] has replaced `rows_before`.
    /// `parameterized` may give a better count for a scan that also applies some join clauses.
    pub fn recount_paths(
        self,
        rows_before: f64,
        parameterized: impl Fn(Vec<Restriction<'p>>) -> Option<f64>,
    ) {
        let rows = self.rows();
        // SAFETY: a path's rows are those of its parameters, or else of the relation.
        unsafe {
            for parameters in items::<ParamPathInfo>(self.node().ppilist) {
                let all =
                    from_list(self.root, (*parameters).ppi_clauses).chain(self.restrictions());
                (*parameters).ppi_rows =
                    parameterized(all.collect()).unwrap_or((*parameters).ppi_rows).min(rows);
            }
            for path in items::<Path>(self.node().pathlist) {
                (*path).rows =
                    (*path).param_info.as_ref().map_or(rows, |parameters| parameters.ppi_rows);
            }
            for path in items::<Path>(self.node().partial_pathlist) {
                (*path).rows = clamp_rows((*path).rows * rows / rows_before.max(1.0));
            }
        }
    }

    /// The order that the query would like its rows in.
    pub fn wanted_order(self) -> impl Iterator<Item = PathKey<'p>> {
        // SAFETY: the list is the query's.
        unsafe { items((*self.root).query_pathkeys).map(move |raw| PathKey::new(self.root, raw)) }
    }

    /// The rows that the query's LIMIT and OFFSET need of its scans and joins, if that is known.
    pub fn limit(self) -> Option<f64> {
        // SAFETY: the query is being planned.
        Some(unsafe { (*self.root).limit_tuples }).filter(|&rows| rows >= 1.0)
    }
}

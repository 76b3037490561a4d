//! Clauses that join two tables.

use pgrx::pg_sys::{self, JoinType, SpecialJoinInfo};

use super::clause::{Restriction, from_list};
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::items;

/// A table's part in a semi join or an anti join.
#[derive(Clone, Copy, PartialEq)]
pub enum MatchRole {
    /// Its rows are kept or dropped.
    Tested,
    /// It is searched for one match.
    Searched,
}

wrapper! {
    /// The other tables whose rows a scan is run for, one at a time (a `ParamPathInfo`).
    Parameters(pg_sys::ParamPathInfo)
}

impl<'p> Parameters<'p> {
    /// The join clauses that such a scan applies.
    pub fn restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        // SAFETY: the list holds clauses of the query.
        unsafe { from_list(self.root, self.node().ppi_clauses) }
    }

    /// How many rows each run of such a scan returns.
    pub fn rows(self) -> f64 {
        self.node().ppi_rows
    }

    pub fn set_rows(self, rows: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).ppi_rows = rows }
    }

    /// How often the scan is run, as PostgreSQL guesses it: once for each row of the smallest of those tables.
    pub(super) fn loops(self) -> f64 {
        // SAFETY: the array has a place for each entry of the range table.
        unsafe {
            let root = &*self.root;
            let tables = (1..root.simple_rel_array_size)
                .filter(|&at| server!(bms_is_member(at, self.node().ppi_req_outer)));
            let rows = tables.filter_map(|at| {
                (*root.simple_rel_array.add(at as usize)).as_ref().map(|it| it.rows)
            });
            rows.filter(|&rows| rows > 0.0).reduce(f64::min).unwrap_or(1.0)
        }
    }
}

impl<'p> Restriction<'p> {
    /// What a scan of the table needs in order to apply this join clause. `None` if an outer join forbids that.
    pub fn parameters_for(self, table: Table<'p>) -> Option<Parameters<'p>> {
        // SAFETY: the clause and the table are the query's, and the others are sets.
        unsafe {
            server!(join_clause_is_movable_to(self.raw, table.raw)).then_some(())?;
            let others = server!(bms_difference(self.node().clause_relids, table.node().relids));
            let others = server!(bms_union(others, table.node().lateral_relids));
            let found = server!(get_baserel_parampathinfo(self.root, table.raw, others));
            (!found.is_null()).then(|| Parameters::new(self.root, found))
        }
    }

    pub fn joins_same_tables(self, other: Self) -> bool {
        // SAFETY: both are sets.
        unsafe { server!(bms_equal(self.node().clause_relids, other.node().clause_relids)) }
    }

    /// `None` unless the clause spans a semi join or an anti join.
    pub fn match_role(self, table: Table<'p>) -> Option<MatchRole> {
        // SAFETY: the list is the query's, and all the others are sets.
        unsafe {
            let has = |side, tables| server!(bms_overlap(side, tables));
            let (own, top) = (self.node().clause_relids, table.top().node().relids);
            let mut joins = items::<SpecialJoinInfo>((*self.root).join_info_list).map(|it| &*it);
            let join = joins.find(|join| {
                let is_searched = has(join.syn_righthand, top);
                matches!(join.jointype, JoinType::JOIN_SEMI | JoinType::JOIN_ANTI)
                    && (is_searched || has(join.syn_lefthand, top))
                    && has(if is_searched { join.syn_lefthand } else { join.syn_righthand }, own)
            })?;
            Some(if has(join.syn_righthand, top) { MatchRole::Searched } else { MatchRole::Tested })
        }
    }

    /// The one table besides this that the clause reads.
    pub fn other_table(self, table: Table<'p>) -> Option<Table<'p>> {
        let mut position = 0;
        // SAFETY: a relation that a clause reads is in the array, unless it stands for a join.
        unsafe {
            let others = server!(bms_difference(self.node().clause_relids, table.node().relids));
            server!(bms_get_singleton_member(others, &mut position)).then_some(())?;
            let other: *mut pg_sys::RelOptInfo =
                *(*self.root).simple_rel_array.add(position as usize);
            (!other.is_null()).then(|| Table::new(self.root, other))
        }
    }

    /// Replaces the cached share of pairs that pass, for an inner join.
    pub fn set_inner_join_share(self, share: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).norm_selec = share }
    }

    /// The cached share of pairs that pass, or a negative number if there is none.
    pub fn inner_join_share(self) -> f64 {
        self.node().norm_selec
    }

    /// Replaces the cached share for any other join. A semi or anti join reads it as the share of rows that have a match.
    pub fn set_outer_join_share(self, share: f64) {
        // SAFETY: no reference to the node is in use.
        unsafe { (*self.raw).outer_selec = share }
    }

    /// Whether it is only a part of one of the table's join clauses, which must then be an OR.
    pub fn is_arm_of_join(self, table: Table<'p>) -> bool {
        self.node().parent_ec.is_null()
            && table.join_restrictions().any(Restriction::is_or)
            && !table.join_restrictions().any(|it| it == self)
    }
}

//! What the other relations of a query do with a table's rows.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, JoinType, Node, NodeTag, RelOptInfo};

use super::clause::{Expr, Restriction};
use super::new_path::NewPath;
use super::table::Table;
use crate::pg::boundary::server;
use crate::pg::memory::flat_copy;
use crate::pg::unbound::{has_subclass, has_superclass};
use crate::pg::{downcast, items};

impl<'p> Table<'p> {
    /// Every base relation of its query, whether a table, a function or a subquery.
    fn base_relations(self) -> impl Iterator<Item = Self> {
        // SAFETY: the array has a place for each entry of the range table.
        unsafe {
            let root = &*self.root;
            let all =
                (1..root.simple_rel_array_size as usize).map(|at| *root.simple_rel_array.add(at));
            all.filter(|it| {
                it.as_ref().is_some_and(|it| it.reloptkind == pg_sys::RelOptKind::RELOPT_BASEREL)
            })
            .map(move |raw| Self::new(self.root, raw))
        }
    }

    /// Every expression through which one of its rows can affect which rows of other relations it is joined
    /// with, or what those hold. That leaves out the clauses that its scan has `applied` already.
    pub fn join_uses(self, applied: &[Restriction<'p>]) -> Vec<Expr<'p>> {
        let own = self.top().node().relids;
        // SAFETY: each list holds what it is read as, and the others are sets.
        unsafe {
            let (root, is_own) = (&*self.root, |tables| server!(bms_overlap(tables, own)));
            let equalities = items::<pg_sys::EquivalenceClass>(root.eq_classes)
                .filter(|&it| !server!(bms_is_subset((*it).ec_relids, own)))
                .filter(|&it| items::<Node>((*it).ec_members).nth(1).is_some())
                .flat_map(|it| items::<pg_sys::EquivalenceMember>((*it).ec_members))
                .filter(|&it| !(*it).em_is_child && is_own((*it).em_relids))
                .map(|it| (*it).em_expr.cast::<Node>());
            let placeholders = items::<pg_sys::PlaceHolderInfo>(root.placeholder_list)
                .filter(|&it| is_own((*it).ph_lateral))
                .map(|it| (*(*it).ph_var).phexpr.cast());
            let lateral = self.base_relations().flat_map(|it| items(it.node().lateral_vars));
            let clauses = self.join_restrictions().filter(|it| !applied.contains(it));
            let others =
                equalities.chain(placeholders).chain(lateral).map(|it| Expr::new(self.root, it));
            others
                .chain(clauses.map(Restriction::expression))
                .map(|it| it.on_scan_of(self))
                .collect()
        }
    }

    /// Whether each of its rows is in the result of the query's joins at least once. That is known only if each other
    /// relation is on the right of a LEFT JOIN, or is an `unnest` of listed values, and no clause filters their rows.
    pub fn survives_joins(self) -> bool {
        // SAFETY: the list is the query's, and the others are sets.
        unsafe {
            let joins =
                items::<pg_sys::SpecialJoinInfo>((*self.root).join_info_list).map(|it| &*it);
            let is_optional = |it: Self| {
                joins.clone().any(|join| server!(bms_overlap(join.syn_righthand, it.node().relids)))
            };
            let drops_nothing = |it: Self| {
                !it.node().has_eclass_joins
                    && it.join_restrictions().all(|clause| !clause.node().is_pushed_down)
                    && (it == self.top() || is_optional(it) || it.is_never_empty())
            };
            joins.clone().all(|join| join.jointype == JoinType::JOIN_LEFT)
                && !is_optional(self.top())
                && self.base_relations().all(drops_nothing)
        }
    }

    fn is_never_empty(self) -> bool {
        // SAFETY: each node is read as what its tag says.
        let has_elements = |function: *mut pg_sys::RangeTblFunction| unsafe {
            let call = Expr::new(self.root, (*function).funcexpr).as_call();
            let array =
                call.filter(|it| it.function.to_u32() == pg_sys::F_UNNEST_ANYARRAY)?.arguments[0];
            downcast::<pg_sys::ArrayExpr, _>(array.raw, NodeTag::T_ArrayExpr)
                .filter(|it| !it.multidims && !it.elements.is_null())
        };
        // SAFETY: the list holds functions. It is empty for any other kind of relation.
        self.restrictions().next().is_none()
            && unsafe { items(self.entry().functions) }.any(|it| has_elements(it).is_some())
    }

    /// Whether its own scan needs a row of another relation.
    pub fn is_lateral(self) -> bool {
        !self.node().lateral_relids.is_null()
    }

    /// Whether PostgreSQL may copy its parameterized paths for a join of two partitions. It would copy only a part of ours.
    pub fn may_join_by_partition(self) -> bool {
        self.top().node().consider_partitionwise_join
    }

    /// The cheapest scan of another table of the query, whether or not that has been planned yet. `None` unless it
    /// is an ordinary table. Another extension may yet replace the scans of one that has a parent or children.
    pub fn early_scan(self) -> Option<NewPath<'p>> {
        let entry = self.entry();
        // SAFETY: the copy of the relation lasts as long as the planner's memory, and gets lists of its own.
        unsafe {
            let is_ordinary = entry.rtekind == pg_sys::RTEKind::RTE_RELATION
                && [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW]
                    .contains(&(entry.relkind as u8))
                && entry.tablesample.is_null()
                && !(has_subclass(entry.relid) || has_superclass(entry.relid) || self.is_lateral());
            if !is_ordinary || self.paths().next().is_some() {
                return self.cheapest_scan().filter(|_| is_ordinary);
            }
            let copy: *mut RelOptInfo = flat_copy(self.raw);
            ((*copy).joininfo, (*copy).has_eclass_joins, (*copy).consider_parallel) =
                (null_mut(), false, false);
            server!(add_path(copy, server!(create_seqscan_path(self.root, copy, null_mut(), 0))));
            server!(create_index_paths(self.root, copy));
            // Each index still belongs to the real relation, whose join clauses may have given parameterized paths.
            Self::new(self.root, copy).cheapest_scan()
        }
    }

    /// Whether its paths give this expression as a plain column.
    pub fn gives(self, column: Expr<'p>) -> bool {
        // SAFETY: a relation has its target.
        let mut given =
            unsafe { items((*self.node().reltarget).exprs).map(|it| Expr::new(self.root, it)) };
        column.column_number().is_some_and(|it| it > 0) && given.any(|it| it.equals(column))
    }
}

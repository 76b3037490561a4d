//! A join of two relations, while its paths are being made (`set_join_pathlist_hook`).

use pgrx::pg_sys::{self, JoinType, Node, NodeTag, Oid, RelOptInfo};

use super::any_path::Path;
use super::clause::{Expr, OperatorCall, Restriction, from_list, to_list};
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::executor::HashFunction;
use crate::pg::{downcast, items};

/// Indexes into pairs. The left input is the one whose rows an outer, semi or anti join keeps.
pub const LEFT: usize = 0;
pub const RIGHT: usize = 1;

#[derive(Clone, Copy, PartialEq)]
pub enum JoinKind {
    Inner,
    Left,
    Semi,
    Anti,
}

wrapper! {
    /// A table, a subquery, a function or another join, as the input of a join.
    JoinInput(RelOptInfo)
}

#[derive(Clone, Copy)]
pub struct Join<'p> {
    pub kind: JoinKind,
    pub inputs: [JoinInput<'p>; 2],
    pub(super) root: *mut pg_sys::PlannerInfo,
    pub(super) relation: *mut RelOptInfo,
    extra: &'p pg_sys::JoinPathExtraData,
}

impl<'p> JoinInput<'p> {
    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// The average bytes of a row, and its number of columns.
    pub fn row_size(self) -> (f64, usize) {
        // SAFETY: a relation has its target.
        unsafe {
            (
                (*self.node().reltarget).width.into(),
                items::<Node>((*self.node().reltarget).exprs).count(),
            )
        }
    }

    pub fn paths(self) -> impl Iterator<Item = Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().pathlist).map(move |raw| Path::new(self.root, raw)) }
    }

    /// The cheapest that needs no row of another relation.
    pub fn cheapest_path(self) -> Option<Path<'p>> {
        let path = self.node().cheapest_total_path;
        // SAFETY: the path is the relation's.
        (!path.is_null())
            .then(|| unsafe { Path::new(self.root, path) })
            .filter(|it| !it.is_parameterized())
    }

    /// The cheapest that a parallel worker can run in full.
    pub fn cheapest_path_for_worker(self) -> Option<Path<'p>> {
        self.paths().find(|it| it.node().parallel_safe && !it.is_parameterized())
    }

    /// The cheapest for a parallel worker's part of the rows.
    pub fn cheapest_partial_path(self) -> Option<Path<'p>> {
        // SAFETY: the list is the relation's.
        unsafe { items(self.node().partial_pathlist).next().map(|raw| Path::new(self.root, raw)) }
    }

    /// `None` unless it is one table that has indexes, and no partitions or children.
    pub fn as_table(self) -> Option<Table<'p>> {
        // SAFETY: only a base relation has indexes, and it has an entry in the range table.
        unsafe {
            let is_table = !self.node().indexlist.is_null()
                && !(**(*self.root).simple_rte_array.add(self.node().relid as usize)).inh;
            is_table.then(|| Table::new(self.root, self.raw))
        }
    }

    /// Whether a path is run for each row of this input, and needs no other.
    pub fn is_parameter_of(self, path: Path<'p>) -> bool {
        // SAFETY: both are sets.
        path.parameters().is_some_and(|it| unsafe {
            server!(bms_is_subset(it.node().ppi_req_outer, self.node().relids))
        })
    }

    /// Whether a path is a hash join that builds its table from this input's own rows.
    pub fn is_hashed_by(self, path: Path<'p>) -> bool {
        // SAFETY: the node is read as what its tag says, and a join has its inputs.
        unsafe {
            downcast::<pg_sys::HashPath, _>(path.raw, NodeTag::T_HashPath)
                .is_some_and(|it| (*it.jpath.innerjoinpath).parent == self.raw)
        }
    }

    pub fn is_used_by(self, expression: Expr<'p>) -> bool {
        // SAFETY: the expression is the query's.
        unsafe {
            server!(bms_overlap(
                server!(pull_varnos(self.root, expression.raw)),
                self.node().relids
            ))
        }
    }

    /// Whether its paths give this column.
    pub fn gives(self, column: Expr<'p>) -> bool {
        // SAFETY: all are nodes.
        self.columns().any(|it| unsafe { is_same_column(it, column.raw) })
    }

    /// The columns that its paths give.
    pub(super) fn columns(self) -> impl Iterator<Item = *mut Node> + Clone {
        // SAFETY: a relation has its target.
        unsafe { items((*self.node().reltarget).exprs) }
    }
}

/// Whether two `Var`s or `PlaceHolderVar`s are the same column, whichever outer joins each has passed.
///
/// # Safety
/// Both must be nodes.
pub(super) unsafe fn is_same_column(a: *mut Node, b: *mut Node) -> bool {
    // SAFETY: each node is read as what its tag says.
    let name = |node| unsafe {
        let column = downcast::<pg_sys::Var, _>(node, NodeTag::T_Var)
            .map(|it| (it.varno, i32::from(it.varattno)));
        let placeholder = || downcast::<pg_sys::PlaceHolderVar, _>(node, NodeTag::T_PlaceHolderVar);
        column.or_else(|| placeholder().map(|it| (0, it.phid as i32)))
    };
    name(a).is_some() && name(a) == name(b)
}

impl<'p> Join<'p> {
    /// PostgreSQL calls its hook for each order of the inputs. This gives a join for just one of those calls,
    /// and for none if the join is a full one or has only equalities.
    ///
    /// # Safety
    /// The arguments must be the hook's.
    #[inline]
    pub(super) unsafe fn new(
        root: *mut pg_sys::PlannerInfo,
        relation: *mut RelOptInfo,
        [left, right]: [*mut RelOptInfo; 2],
        kind: JoinType::Type,
        extra: *mut pg_sys::JoinPathExtraData,
    ) -> Option<Self> {
        // SAFETY: the caller's promise.
        unsafe {
            if items::<pg_sys::RestrictInfo>((*extra).restrictlist)
                .all(|it| !(*it).mergeopfamilies.is_null())
            {
                return None;
            }
            let first = |input: *mut RelOptInfo| server!(bms_next_member((*input).relids, -1));
            let kind = match kind {
                JoinType::JOIN_INNER if first(left) < first(right) => JoinKind::Inner,
                JoinType::JOIN_LEFT => JoinKind::Left,
                JoinType::JOIN_SEMI => JoinKind::Semi,
                JoinType::JOIN_ANTI => JoinKind::Anti,
                _ => return None,
            };
            Some(Self {
                kind,
                inputs: [left, right].map(|it| JoinInput::new(root, it)),
                root,
                relation,
                extra: &*extra,
            })
        }
    }

    pub(super) fn node(&self) -> &RelOptInfo {
        // SAFETY: the promise of `new`.
        unsafe { &*self.relation }
    }

    pub fn rows(self) -> f64 {
        self.node().rows
    }

    /// Whether an outer join applies the clause to its result, after it has added the rows without a match.
    fn is_filter(self, restriction: Restriction<'p>) -> bool {
        let clause = restriction.node();
        // SAFETY: this is `RINFO_IS_PUSHED_DOWN`.
        matches!(self.kind, JoinKind::Left | JoinKind::Anti)
            && (clause.is_pushed_down
                || !unsafe { server!(bms_is_subset(clause.required_relids, self.node().relids)) })
    }

    fn restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        // From 16 on, an outer join keeps a constant `true` in the place of a clause that has been passed down.
        let is_trivial =
            |it: &Restriction<'p>| it.expression().constant().is_some_and(|it| it.is_true());
        // SAFETY: the list holds clauses of the query.
        unsafe { from_list(self.root, self.extra.restrictlist) }.filter(move |it| !is_trivial(it))
    }

    /// The clauses that decide what is a match.
    pub fn clauses(self) -> impl Iterator<Item = Restriction<'p>> {
        self.restrictions().filter(move |&it| !self.is_filter(it))
    }

    /// The clauses that are applied to its result.
    pub fn filters(self) -> impl Iterator<Item = Restriction<'p>> {
        self.restrictions().filter(move |&it| self.is_filter(it))
    }

    /// The input from whose row alone an expression can be worked out, as often as suits us.
    pub fn input_of(self, expression: Expr<'p>) -> Option<usize> {
        // SAFETY: the expression is the query's, and the others are sets.
        unsafe {
            let used = server!(pull_varnos(self.root, expression.raw));
            let input =
                self.inputs.iter().position(|it| server!(bms_is_subset(used, it.node().relids)));
            input.filter(|_| server!(bms_num_members(used)) > 0 && expression.is_repeatable())
        }
    }

    /// Whether a Custom Scan can stand for it: its rows can be made from its inputs' columns and nothing else.
    pub fn suits_custom_scan(self) -> bool {
        let [left, right] = self.inputs.map(JoinInput::columns);
        let given = left.chain(right);
        // SAFETY: a relation has its target, and each node is read as what its tag says.
        unsafe {
            // The row identity of an inherited UPDATE is not allowed in `custom_scan_tlist`.
            let is_row_identity = |it| {
                downcast::<pg_sys::Var, Node>(it, NodeTag::T_Var)
                    .is_some_and(|it| it.varno == pg_sys::ROWID_VAR)
            };
            // An inner join may compute a placeholder. Above an outer join, its parts would have the wrong marks.
            let is_given = |wanted| {
                self.kind == JoinKind::Inner
                    || pgrx::is_a(wanted, NodeTag::T_Var)
                    || given.clone().any(|it| is_same_column(it, wanted))
            };
            self.node().reloptkind == pg_sys::RelOptKind::RELOPT_JOINREL
                && self.node().lateral_relids.is_null()
                && !self.restrictions().any(|it| it.node().pseudoconstant)
                && !given.clone().any(is_row_identity)
                && items((*self.node().reltarget).exprs).all(is_given)
        }
    }

    /// Whether EvalPlanQual may run it again for single rows.
    pub fn may_be_rechecked(self) -> bool {
        // SAFETY: the query is being planned.
        unsafe {
            !(*self.root).rowMarks.is_null()
                || (*(*self.root).parse).commandType != pg_sys::CmdType::CMD_SELECT
        }
    }

    pub fn may_run_in_worker(self) -> bool {
        self.node().consider_parallel
    }

    /// The fraction of all pairs of rows that pass some of its clauses.
    pub fn share_of_pairs(self, clauses: impl IntoIterator<Item = Restriction<'p>>) -> f64 {
        let [left, right] = self.inputs.map(|it| it.node().relids);
        let mut inner = pg_sys::SpecialJoinInfo {
            type_: NodeTag::T_SpecialJoinInfo,
            min_lefthand: left,
            min_righthand: right,
            syn_lefthand: left,
            syn_righthand: right,
            jointype: JoinType::JOIN_INNER,
            ..Default::default()
        };
        // SAFETY: this follows `approx_tuple_count`.
        unsafe {
            server!(clauselist_selectivity(
                self.root,
                to_list(clauses),
                0,
                JoinType::JOIN_INNER,
                &raw mut inner
            ))
        }
    }

    /// Works out its rows again from the selectivities that its clauses have cached, and tells its paths.
    pub fn recount(self) {
        let (before, [left, right]) = (self.rows(), self.inputs.map(|it| it.raw));
        // SAFETY: the arguments are those that the join was made with.
        unsafe {
            server!(set_joinrel_size_estimates(
                self.root,
                self.relation,
                left,
                right,
                self.extra.sjinfo,
                self.extra.restrictlist
            ));
            let paths = [self.node().pathlist, self.node().partial_pathlist]
                .into_iter()
                .flat_map(|it| items::<pg_sys::Path>(it));
            for path in paths {
                (*path).rows = super::clamp_rows(match (*path).param_info.is_null() {
                    true => (*path).rows * self.rows() / before,
                    false => (*path).rows.min(self.rows()),
                });
            }
        }
    }

    /// Takes the other paths out of both its lists. The caller must leave or add a whole path that has no parameters.
    pub fn retain_paths(self, keeps: impl Fn(Path<'p>) -> bool) {
        // SAFETY: the relation is the query's, and the method reads only its lists of paths.
        unsafe { Table::new(self.root, self.relation) }.retain_paths(keeps)
    }

    /// What computing its output costs for each row.
    pub fn output_cost(self) -> f64 {
        // SAFETY: a relation has its target.
        unsafe { (*self.node().reltarget).cost.per_tuple }
    }
}

impl<'p> Restriction<'p> {
    /// Whether it is an `=` that a merge join or a hash join could use.
    pub fn is_equality(self) -> bool {
        !self.node().mergeopfamilies.is_null() || self.node().hashjoinoperator != Oid::INVALID
    }

    /// For an equality that a hash join could use, the hash function for each side.
    pub fn hash_functions(self) -> Option<[HashFunction; 2]> {
        let (operator, mut functions) = (self.node().hashjoinoperator, [Oid::INVALID; 2]);
        let collation = self.as_operator_call().filter(|_| operator != Oid::INVALID)?.collation;
        // SAFETY: these only read the catalogs, and the other arguments are outputs.
        let is_found = unsafe {
            server!(op_strict(operator))
                && server!(get_op_hash_functions(
                    operator,
                    &raw mut functions[0],
                    &raw mut functions[1]
                ))
        };
        is_found.then(|| functions.map(|function| HashFunction { function, collation }))
    }
}

impl OperatorCall<'_> {
    pub fn collation(&self) -> Oid {
        self.collation
    }

    /// The strategy number of an operator in the default B-tree family of its left type, or 0.
    fn default_strategy(&self, operator: Oid) -> i32 {
        let wanted = pg_sys::TYPECACHE_BTREE_OPFAMILY as i32;
        // SAFETY: the type cache never frees an entry, and the other call only reads the catalogs.
        unsafe {
            let family = (*server!(lookup_type_cache(self.input_type(0), wanted))).btree_opf;
            server!(get_op_opfamily_strategy(operator, family))
        }
    }

    /// Its operator's strategy number in the default B-tree family of its types, or 0.
    pub fn strategy(&self) -> i32 {
        if self.is_any() { 0 } else { self.default_strategy(self.operator) }
    }

    /// Whether it is the `<>` of that family's `=`.
    pub fn is_not_equal(&self) -> bool {
        // SAFETY: it only reads the catalogs.
        let negator = unsafe { server!(get_negator(self.operator)) };
        !self.is_any() && self.default_strategy(negator) == pg_sys::BTEqualStrategyNumber as i32
    }
}

impl<'p> Expr<'p> {
    /// The clauses as one list, with the cheapest to test first.
    pub fn all_of(join: Join<'p>, clauses: impl Iterator<Item = Restriction<'p>>) -> Self {
        let mut clauses: Vec<_> =
            clauses.map(|it| (it.expression().cost(), it.expression().raw)).collect();
        clauses.sort_by(|a, b| a.0.total_cmp(&b.0));
        // SAFETY: the planner treats a list of expressions as an expression.
        unsafe { Self::new(join.root, crate::pg::list(clauses.into_iter().map(|it| it.1)).cast()) }
    }

    /// What evaluating it costs for each row.
    pub fn cost(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: it is an expression of the query.
        unsafe { server!(cost_qual_eval_node(&mut cost, self.raw, self.root)) };
        cost.per_tuple
    }

    /// Whether it uses a value that an outer query or a subquery supplies while the plan runs.
    pub fn has_run_time_parameters(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { !server!(pull_paramids(self.raw.cast())).is_null() }
    }

    /// Whether it is another expression, once each column of one table is taken from another.
    pub fn equals_on(self, own: Table<'p>, other: Self, others: Table<'p>) -> bool {
        let copy = self.copy();
        // SAFETY: only the copy is changed.
        unsafe {
            server!(ChangeVarNodes(copy, own.node().relid as i32, others.node().relid as i32, 0));
            Self::new(self.root, copy).equals(other)
        }
    }
}

//! Taking apart the clauses that are not one operator call.

use pgrx::pg_sys::{self, BoolExprType, Node, NodeTag, Oid};

use super::clause::{Expr, OperatorCall, Restriction, from_list};
use super::index::IndexInfo;
use crate::pg::boundary::server;
use crate::pg::{compat, downcast, items, oids};

pub enum Formula<'p> {
    /// Each arm is a list of clauses that must all hold.
    Or(Vec<Vec<Restriction<'p>>>),
    /// `(a, b) < (c, d)`, as `a < c` and `b < d`.
    RowComparison(Vec<Restriction<'p>>),
    /// See [`Restriction::as_null_test`].
    NullTest,
    /// `flag` or `NOT flag`, as a comparison with a constant.
    Flag(Restriction<'p>),
    Other,
}

impl<'p> Restriction<'p> {
    /// # Safety
    /// The clause must be a boolean expression of the query, and not an AND.
    pub(super) unsafe fn of_clause(
        root: *mut pg_sys::PlannerInfo,
        clause: *mut pg_sys::Expr,
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(root, compat::restriction_of(root, clause)) }
    }

    /// # Safety
    /// The operator must return a boolean, and take the two sides.
    pub(super) unsafe fn of_call(
        root: *mut pg_sys::PlannerInfo,
        operator: Oid,
        [left, right]: [*mut Node; 2],
        collation: Oid,
    ) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            let call = server!(make_opclause(
                operator,
                pg_sys::BOOLOID,
                false,
                left.cast(),
                right.cast(),
                Oid::INVALID,
                collation
            ));
            server!(set_opfuncid(call.cast()));
            Self::of_clause(root, call)
        }
    }

    /// What an `IS NULL` or an `IS NOT NULL` tests, and whether it is the first of those.
    pub fn as_null_test(self) -> Option<(Expr<'p>, bool)> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            let test = downcast::<pg_sys::NullTest, _>(self.node().clause, NodeTag::T_NullTest)?;
            let is_null = test.nulltesttype == pg_sys::NullTestType::IS_NULL;
            (!test.argisrow).then(|| (Expr::new(self.root, test.arg.cast()), is_null))
        }
    }

    /// The arms of an OR. PostgreSQL keeps a copy of it (`orclause`) whose parts are clauses already.
    fn arms(self) -> Vec<Vec<Self>> {
        // SAFETY: each arm of that copy is a clause, or an AND of clauses.
        unsafe {
            let arm = |arm| from_list(self.root, server!(make_ands_implicit(arm))).collect();
            items((*self.node().orclause.cast::<pg_sys::BoolExpr>()).args).map(arm).collect()
        }
    }

    /// The parts are for reading and for estimates. No plan applies them.
    pub fn formula(self) -> Formula<'p> {
        let (root, clause) = (self.root, self.node().clause);
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let flag = |of: *mut Node, value| {
                let (equal, sides) = (
                    pg_sys::BooleanEqualOperator.into(),
                    [of, server!(makeBoolConst(value, false))],
                );
                Formula::Flag(Self::of_call(root, equal, sides, Oid::INVALID))
            };
            if let Some(logic) = downcast::<pg_sys::BoolExpr, _>(clause, NodeTag::T_BoolExpr) {
                return match logic.boolop {
                    BoolExprType::AND_EXPR => Formula::Other,
                    BoolExprType::OR_EXPR => Formula::Or(self.arms()),
                    _ => items(logic.args).next().map_or(Formula::Other, |of| flag(of, false)),
                };
            }
            if let Some(rows) =
                downcast::<pg_sys::RowCompareExpr, _>(clause, NodeTag::T_RowCompareExpr)
            {
                let calls = oids(rows.opnos).into_iter().zip(oids(rows.inputcollids));
                let pairs = calls.zip(items(rows.largs).zip(items(rows.rargs)));
                let call = |((operator, collation), (left, right))| {
                    Self::of_call(root, operator, [left, right], collation)
                };
                let pairs: Vec<_> = pairs.map(call).collect();
                // PostgreSQL estimates a row comparison by its first pair alone, so that need not be done again.
                let first = pairs[0].raw;
                (*first).norm_selec = self.node().norm_selec;
                return Formula::RowComparison(pairs);
            }
            match self.as_null_test() {
                Some(_) => Formula::NullTest,
                None if pgrx::is_a(clause.cast(), NodeTag::T_Var) => flag(clause.cast(), true),
                None => Formula::Other,
            }
        }
    }
}

impl<'p> IndexInfo<'p> {
    /// A call like this one, with another operator of the column's family.
    pub fn with_strategy(
        self,
        column: usize,
        call: &OperatorCall<'p>,
        strategy: i16,
    ) -> Option<Restriction<'p>> {
        let (family, [left, right]) =
            (self.families()[column], [0, 1].map(|side| call.input_type(side)));
        // SAFETY: the operator takes what the call's own does.
        unsafe {
            let operator = server!(get_opfamily_member(family, left, right, strategy));
            let sides = call.sides.map(|side| side.raw);
            (operator != Oid::INVALID && !call.is_any())
                .then(|| Restriction::of_call(self.root, operator, sides, call.collation))
        }
    }
}

//! Expressions, and the clauses of WHERE and ON.

use pgrx::pg_sys::{self, Node, NodeTag, Oid, RestrictInfo};

use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::value::Operand;
use crate::pg::{downcast, items, list};

wrapper!(Expr(Node));

wrapper! {
    /// A clause that restricts a table or a join (a `RestrictInfo`).
    Restriction(RestrictInfo)
}

/// `a op b`, or `a op ANY (b)`.
#[derive(Clone, Copy)]
pub struct OperatorCall<'p> {
    pub operator: Oid,
    pub(super) collation: Oid,
    pub(super) sides: [Expr<'p>; 2],
    is_any: bool,
}

impl Expr<'_> {
    pub fn equals(self, other: Self) -> bool {
        // SAFETY: both are nodes.
        unsafe { server!(equal(self.raw.cast(), other.raw.cast())) }
    }

    pub(super) fn copy(self) -> *mut Node {
        // SAFETY: it is a node.
        unsafe { server!(copyObjectImpl(self.raw.cast())) }.cast()
    }

    /// Whether it calls nothing volatile and has no SubPlan. It can then be evaluated at any time, and
    /// as often as suits us.
    pub fn is_repeatable(self) -> bool {
        // SAFETY: it is a node.
        unsafe {
            !server!(contain_volatile_functions(self.raw)) && !server!(contain_subplans(self.raw))
        }
    }

    pub fn refers_to(self, table: Table<'_>) -> bool {
        // SAFETY: the expression and the table belong to the query.
        unsafe {
            !pgrx::is_a(self.raw, NodeTag::T_Const)
                && server!(bms_overlap(
                    server!(pull_varnos(self.root, self.raw)),
                    table.node().relids
                ))
        }
    }
}

impl<'p> OperatorCall<'p> {
    /// 0 is the left side, and 1 the right.
    pub fn side(&self, side: usize) -> Expr<'p> {
        self.sides[side]
    }

    pub fn is_any(&self) -> bool {
        self.is_any
    }

    /// The type that the operator takes on a side.
    pub fn input_type(&self, side: usize) -> Oid {
        let mut types = [Oid::INVALID; 2];
        // SAFETY: the other arguments are outputs.
        unsafe { server!(op_input_types(self.operator, &raw mut types[0], &raw mut types[1])) };
        types[side]
    }

    /// The value of a side, if planning can tell it. That includes stable expressions such as `now()`.
    pub fn estimated_value(&self, side: usize) -> Option<Operand> {
        let Expr { root, raw, .. } = self.sides[side];
        // SAFETY: a side has the operator's input type, or is an array of that type.
        unsafe {
            let constant = downcast::<pg_sys::Const, _>(raw, NodeTag::T_Const).or_else(|| {
                downcast(server!(estimate_expression_value(root, raw)), NodeTag::T_Const)
            })?;
            let datum = (!constant.constisnull).then_some(constant.constvalue);
            Some(Operand::new(self.input_type(side), datum, self.is_any && side == 1))
        }
    }
}

impl<'p> Restriction<'p> {
    pub fn is_or(self) -> bool {
        !self.node().orclause.is_null()
    }

    /// The cost of testing one row. A node tests its cheapest clause first.
    pub fn cost(self) -> f64 {
        let mut cost = pg_sys::QualCost::default();
        // SAFETY: the clause is the query's.
        unsafe { server!(cost_qual_eval_node(&mut cost, self.raw.cast(), self.root)) };
        cost.per_tuple
    }

    pub fn as_operator_call(self) -> Option<OperatorCall<'p>> {
        let clause = self.node().clause;
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let (operator, collation, arguments, is_any) =
                match downcast::<pg_sys::OpExpr, _>(clause, NodeTag::T_OpExpr) {
                    Some(plain) => (plain.opno, plain.inputcollid, plain.args, false),
                    None => {
                        let array = downcast::<pg_sys::ScalarArrayOpExpr, _>(
                            clause,
                            NodeTag::T_ScalarArrayOpExpr,
                        )?;
                        array.useOr.then_some((array.opno, array.inputcollid, array.args, true))?
                    }
                };
            let mut sides = items::<Node>(arguments).map(|side| Expr::new(self.root, side));
            Some(OperatorCall {
                operator,
                collation,
                sides: [sides.next()?, sides.next()?],
                is_any,
            })
        }
    }
}

/// # Safety
/// `list` must be a list of `root`'s `RestrictInfo`s.
pub(super) unsafe fn from_list<'p>(
    root: *mut pg_sys::PlannerInfo,
    list: *mut pg_sys::List,
) -> impl Iterator<Item = Restriction<'p>> + Clone {
    // SAFETY: the caller's promise.
    unsafe { items(list).map(move |raw| Restriction::new(root, raw)) }
}

pub(super) fn to_list<'p>(
    restrictions: impl IntoIterator<Item = Restriction<'p>>,
) -> *mut pg_sys::List {
    list(restrictions.into_iter().map(|restriction| restriction.raw))
}

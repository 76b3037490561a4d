//! An expression that a node evaluates by itself.

use pgrx::pg_sys;
use serde::{Deserialize, Serialize};

use crate::pg::boundary::{catch, server};
use crate::pg::convert::base_type;
use crate::pg::memory::in_context;
use crate::pg::unbound::datum_image_eq;
use crate::pg::value::TypedValue;

/// How a node's plan data names an expression: by its place in `custom_exprs`, where the planner
/// can find the parameters that it uses.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ExprId(pub(in crate::pg) usize);

/// An expression that uses no column. It can be evaluated until its node ends.
pub struct CompiledExpr {
    state: *mut pg_sys::ExprState,
    context: *mut pg_sys::ExprContext,
    type_oid: pg_sys::Oid,
    len: i16,
    by_value: bool,
}

impl CompiledExpr {
    /// # Safety
    /// The expression must be part of the node's plan, and use no column.
    pub(super) unsafe fn new(expression: *mut pg_sys::Expr, node: *mut pg_sys::PlanState) -> Self {
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the caller's promise. The query frees its expression contexts as it ends.
        unsafe {
            let type_oid = server!(exprType(expression.cast()));
            server!(get_typlenbyval(type_oid, &mut len, &mut by_value));
            let (state, context) = (
                server!(ExecInitExpr(expression, node)),
                server!(CreateExprContext((*node).state)),
            );
            Self { state, context, type_oid, len, by_value }
        }
    }

    fn evaluate(&self) -> Option<TypedValue> {
        let mut is_null = false;
        // SAFETY: this is `ExecEvalExprSwitchContext`.
        unsafe {
            let run = (*self.state).evalfunc.expect("an expression can run");
            let datum = in_context((*self.context).ecxt_per_tuple_memory, || {
                catch(|| run(self.state, self.context, &mut is_null))
            });
            (!is_null).then(|| TypedValue::new(self.type_oid, datum))
        }
    }

    fn forget_results(&self) {
        // SAFETY: only `value` lets a result that lives there escape, and says for how long.
        unsafe { server!(MemoryContextReset((*self.context).ecxt_per_tuple_memory)) }
    }

    /// `None` if it is NULL. The result lasts until the expression is evaluated again.
    pub fn value(&self) -> Option<TypedValue> {
        self.forget_results();
        // SAFETY: a domain's value is one of its base type.
        self.evaluate().map(|it| unsafe { TypedValue::new(base_type(it.type_oid()), it.datum()) })
    }

    /// `None` if it is NULL, or of another type.
    pub fn integer(&self) -> Option<i64> {
        self.forget_results();
        self.evaluate()?.as_integer()
    }

    /// `None` if it is NULL, or of another type.
    pub fn text(&self) -> Option<Vec<u8>> {
        self.forget_results();
        self.evaluate()?.as_text().map(<[u8]>::to_vec)
    }

    /// For an expression of one [input](crate::pg::planner::Expr::as_input) that is passed by value. Lends `work`
    /// a test of whether another input gives the very result that `first` does. Each is given by its bits.
    pub fn with_test_against<T>(
        &self,
        first: u64,
        work: impl FnOnce(&dyn Fn(u64) -> bool) -> T,
    ) -> T {
        self.forget_results();
        let result_for = |input: u64| {
            // SAFETY: the context is this expression's alone.
            unsafe {
                ((*self.context).caseValue_datum, (*self.context).caseValue_isNull) =
                    (input.into(), false)
            };
            self.evaluate()
        };
        let wanted = result_for(first);
        work(&|input| match (wanted, result_for(input)) {
            // SAFETY: both are results, and no other method runs while `work` does.
            (Some(a), Some(b)) => unsafe {
                datum_image_eq(a.datum(), b.datum(), self.by_value, self.len.into())
            },
            (a, b) => a.is_none() && b.is_none(),
        })
    }
}

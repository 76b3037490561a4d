//! Putting another function in the place of one that a window calls.

use pgrx::pg_sys::{self, EquivalenceClass, EquivalenceMember, Node, NodeTag, Oid, WindowFunc};

use super::clause::Expr;
use super::query::Stage;
use super::upper::WindowCall;
use crate::pg::boundary::server;
use crate::pg::{downcast, items, list};

impl<'p> WindowCall<'p> {
    /// Whether rows only ever enter its frame at the end and leave it at the start, and some do leave.
    pub fn has_moving_frame(self) -> bool {
        let other_frames =
            pg_sys::FRAMEOPTION_START_UNBOUNDED_PRECEDING | pg_sys::FRAMEOPTION_EXCLUSION;
        self.window().frameOptions as u32 & other_frames == 0
    }

    /// The type of its one argument, if it is an aggregate that has just one and returns that type too.
    pub fn aggregated_type(self) -> Option<Oid> {
        let call = self.node();
        // SAFETY: the list holds expressions.
        let types: Vec<_> = unsafe { items(call.args).map(|it| server!(exprType(it))).collect() };
        (call.winagg && types == [call.wintype]).then_some(call.wintype)
    }

    /// The expression itself if it calls no window function. Otherwise the columns that it uses outside those calls.
    pub fn parts_beside_calls(expression: Expr<'p>) -> Vec<Expr<'p>> {
        let (flags, mut parts) =
            (pg_sys::PVC_INCLUDE_WINDOWFUNCS | pg_sys::PVC_RECURSE_PLACEHOLDERS, Vec::new());
        // SAFETY: it is an expression of a query without aggregates.
        unsafe {
            if !server!(contain_window_function(expression.raw)) {
                return vec![expression];
            }
            for found in items::<Node>(server!(pull_var_clause(expression.raw, flags as i32))) {
                parts.extend(
                    (!pgrx::is_a(found, NodeTag::T_WindowFunc)).then(|| expression.another(found)),
                );
            }
        }
        parts
    }

    pub fn expression(self) -> Expr<'p> {
        // SAFETY: a call is an expression of its query.
        unsafe { Expr::new(self.root, self.raw.cast()) }
    }
}

impl<'p> Stage<'p> {
    /// Makes every copy of a call of an aggregate call another, which takes the first as one more argument.
    ///
    /// # Safety
    /// The other aggregate must take those arguments, and return the same type.
    unsafe fn redirect_copies(self, call: WindowCall<'p>, replacement: Oid) {
        let flags = pg_sys::PVC_RECURSE_AGGREGATES
            | pg_sys::PVC_INCLUDE_WINDOWFUNCS
            | pg_sys::PVC_RECURSE_PLACEHOLDERS;
        // SAFETY: the caller's promise. The paths' targets share their expressions with the target list, and each
        // sort key has a copy in its equivalence class. Later steps match all these with `equal`.
        unsafe {
            let (root, model) = (&*self.root, call.expression().copy());
            let members = items::<EquivalenceClass>(root.eq_classes)
                .flat_map(|class| items::<EquivalenceMember>((*class).ec_members))
                .map(|member| (*member).em_expr.cast::<Node>());
            let targets = [(*root.parse).targetList, root.processed_tlist].map(|it| it.cast());
            for holder in members.chain(targets) {
                for found in items::<Node>(server!(pull_var_clause(holder, flags as i32))) {
                    if let Some(copy) = downcast::<WindowFunc, _>(found, NodeTag::T_WindowFunc)
                        && server!(equal(found.cast(), model.cast()))
                    {
                        let (name, none) = (pg_sys::REGPROCEDUREOID, Oid::INVALID);
                        let original = server!(makeConst(
                            name,
                            -1,
                            none,
                            4,
                            copy.winfnoid.into(),
                            false,
                            true
                        ));
                        copy.args = list(items::<Node>(copy.args).chain([original.cast()]));
                        copy.winfnoid = replacement;
                    }
                }
            }
        }
    }

    /// Makes a call of `min` or `max` a call of the aggregate `threesided_extreme`, which has this OID.
    pub fn call_moving_extreme(self, call: WindowCall<'p>, moving_extreme: Oid) {
        assert!(call.aggregated_type().is_some());
        // SAFETY: it takes a value and an aggregate, and returns the type of the value.
        unsafe { self.redirect_copies(call, moving_extreme) }
    }
}

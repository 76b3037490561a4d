//! Putting new expressions together from others, which they copy.

use pgrx::pg_sys::{self, CoercionForm, Node, NodeTag, Oid};

use super::clause::{Expr, Restriction};
use crate::pg::boundary::server;
use crate::pg::value::TypedValue;
use crate::pg::{alloc0, items, list};

impl<'p> Expr<'p> {
    /// A constant of the same query.
    pub fn beside(self, value: TypedValue) -> Self {
        let (mut len, mut by_value, type_oid) = (0, false, value.type_oid());
        // SAFETY: the arguments describe the datum.
        unsafe {
            server!(get_typlenbyval(type_oid, &mut len, &mut by_value));
            let (none, datum) = (Oid::INVALID, value.datum());
            self.another(server!(makeConst(type_oid, -1, none, len.into(), datum, false, by_value)))
        }
    }

    /// A call of one of PostgreSQL's functions, with this as its first argument. None may have a collation.
    pub fn passed_to(self, function: u32, others: &[Self]) -> Self {
        let arguments = || [self].into_iter().chain(others.iter().copied());
        let (function, none) = (Oid::from(function), Oid::INVALID);
        let (mut wanted, mut count) = (std::ptr::null_mut(), 0);
        // SAFETY: the types are checked.
        unsafe {
            let result = server!(get_func_signature(function, &mut wanted, &mut count));
            let wanted = std::slice::from_raw_parts(wanted, count as usize);
            let fits = |(it, &wanted): (Self, _)| server!(IsBinaryCoercible(it.type_oid(), wanted));
            assert!(arguments().count() == wanted.len() && arguments().zip(wanted).all(fits));
            let (arguments, form) =
                (list(arguments().map(Self::copy)), CoercionForm::COERCE_EXPLICIT_CALL);
            self.another(server!(makeFuncExpr(function, result, arguments, none, none, form)))
        }
    }

    /// There must be a cast to the type.
    pub fn cast_to(self, type_oid: Oid) -> Self {
        let (context, form) =
            (pg_sys::CoercionContext::COERCION_EXPLICIT, CoercionForm::COERCE_EXPLICIT_CAST);
        // SAFETY: it returns an expression, or null.
        unsafe {
            let (parser, own) = (std::ptr::null_mut(), server!(exprType(self.raw)));
            let cast = server!(coerce_to_target_type(
                parser,
                self.copy(),
                own,
                type_oid,
                -1,
                context,
                form,
                -1
            ));
            assert!(!cast.is_null());
            self.another(cast)
        }
    }

    /// `CASE WHEN condition THEN self END`, for a type that has no collation.
    pub fn only_if(self, condition: Self) -> Self {
        assert_eq!(condition.type_oid(), pg_sys::BOOLOID);
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let (arm, case) = (alloc0::<pg_sys::CaseWhen>(), alloc0::<pg_sys::CaseExpr>());
            (arm.xpr.type_, arm.location) = (NodeTag::T_CaseWhen, -1);
            (arm.expr, arm.result) = (condition.copy().cast(), self.copy().cast());
            (case.xpr.type_, case.casetype, case.location) =
                (NodeTag::T_CaseExpr, self.type_oid(), -1);
            case.defresult = server!(makeNullConst(self.type_oid(), -1, Oid::INVALID)).cast();
            case.args = list([std::ptr::from_mut(arm)]);
            self.another(case)
        }
    }

    /// Unlike `IS NOT NULL` in SQL, this does not look into a row.
    pub fn is_not_null(self) -> Self {
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let test = alloc0::<pg_sys::NullTest>();
            (test.xpr.type_, test.arg) = (NodeTag::T_NullTest, self.copy().cast());
            (test.nulltesttype, test.location) = (pg_sys::NullTestType::IS_NOT_NULL, -1);
            self.another(test)
        }
    }

    /// COALESCE, for a type that has no collation.
    pub fn or_else(self, default: TypedValue) -> Self {
        assert_eq!(self.type_oid(), default.type_oid());
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let either = alloc0::<pg_sys::CoalesceExpr>();
            (either.xpr.type_, either.coalescetype) = (NodeTag::T_CoalesceExpr, self.type_oid());
            (either.args, either.location) = (list([self.copy(), self.beside(default).raw]), -1);
            self.another(either)
        }
    }

    /// `ARRAY[...]` of some expressions of one type, which it shares. `None` if the type has no arrays.
    pub fn array_of(elements: &[Self]) -> Option<Self> {
        let (first, type_oid) = (elements[0], elements[0].type_oid());
        assert!(elements.iter().all(|it| it.raw == first.raw || it.type_oid() == type_oid));
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let array = alloc0::<pg_sys::ArrayExpr>();
            (array.xpr.type_, array.element_typeid, array.location) =
                (NodeTag::T_ArrayExpr, type_oid, -1);
            array.array_typeid = server!(get_array_type(type_oid));
            array.elements = list(elements.iter().map(|it| it.raw));
            (array.array_typeid != Oid::INVALID).then(|| first.another(array))
        }
    }

    /// The parts of a condition that must all hold, as clauses that are for reading only.
    pub fn as_restrictions(self) -> Vec<Restriction<'p>> {
        assert_eq!(self.type_oid(), pg_sys::BOOLOID);
        // SAFETY: the planner has flattened any AND within an AND, so each part is a boolean and no AND.
        unsafe {
            let parts = items::<Node>(server!(make_ands_implicit(self.raw.cast())));
            parts.map(|part| Restriction::of_clause(self.root, part.cast())).collect()
        }
    }
}

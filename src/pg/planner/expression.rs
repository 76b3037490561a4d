//! Taking expressions apart, and making new ones.

use pgrx::pg_sys::{self, Node, NodeTag, Oid};

use super::clause::{Expr, OperatorCall, Restriction};
use super::index::IndexInfo;
use crate::pg::boundary::server;
use crate::pg::convert::base_type;
use crate::pg::memory::flat_copy;
use crate::pg::value::TypedValue;
use crate::pg::{alloc0, check_for_interrupts, downcast, items, list, string};

/// A call of a function, or of an operator's.
pub struct FunctionCall<'p> {
    pub function: Oid,
    pub arguments: Vec<Expr<'p>>,
}

impl FunctionCall<'_> {
    pub fn name(&self) -> String {
        // SAFETY: the function exists.
        unsafe { string(server!(get_func_name(self.function))) }
    }

    /// `None` unless it is one of PostgreSQL's own.
    pub fn built_in_name(&self) -> Option<String> {
        (self.function.to_u32() < pg_sys::FirstGenbkiObjectId).then(|| self.name())
    }
}

impl<'p> Expr<'p> {
    /// # Safety
    /// The node must be an expression of the same query.
    pub(super) unsafe fn another<T>(self, raw: *mut T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::new(self.root, raw.cast()) }
    }

    /// With a domain replaced by its base type.
    pub fn type_oid(self) -> Oid {
        // SAFETY: it is an expression.
        base_type(unsafe { server!(exprType(self.raw)) })
    }

    pub fn uses_columns(self) -> bool {
        // SAFETY: it is an expression.
        unsafe { server!(contain_var_clause(self.raw)) }
    }

    pub fn is_constant(self) -> bool {
        // SAFETY: it is a node.
        unsafe { pgrx::is_a(self.raw, NodeTag::T_Const) }
    }

    /// `None` unless it is a constant that is not NULL.
    pub fn constant(self) -> Option<TypedValue> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            let constant = downcast::<pg_sys::Const, _>(self.raw, NodeTag::T_Const)
                .filter(|it| !it.constisnull)?;
            Some(TypedValue::new(self.type_oid(), constant.constvalue))
        }
    }

    fn argument_list(self) -> Option<(Oid, *mut *mut pg_sys::List)> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            if let Some(call) = downcast::<pg_sys::OpExpr, _>(self.raw, NodeTag::T_OpExpr) {
                return Some((server!(get_opcode(call.opno)), &raw mut call.args));
            }
            downcast::<pg_sys::FuncExpr, _>(self.raw, NodeTag::T_FuncExpr)
                .map(|call| (call.funcid, &raw mut call.args))
        }
    }

    pub fn as_call(self) -> Option<FunctionCall<'p>> {
        let (function, arguments) = self.argument_list()?;
        // SAFETY: the list holds expressions.
        let arguments = unsafe { items::<Node>(*arguments).map(|it| self.another(it)).collect() };
        Some(FunctionCall { function, arguments })
    }

    /// The same call, with another argument of the same type in one place. It shares the other arguments.
    pub fn with_argument(self, at: usize, argument: Self) -> Self {
        assert_eq!(
            self.as_call().expect("it is a call").arguments[at].type_oid(),
            argument.type_oid()
        );
        // SAFETY: the copy is a call too, with a list of its own that has that argument.
        unsafe {
            let copy = match (*self.raw).type_ {
                NodeTag::T_OpExpr => self.another(flat_copy(self.raw.cast::<pg_sys::OpExpr>())),
                _ => self.another(flat_copy(self.raw.cast::<pg_sys::FuncExpr>())),
            };
            let (_, arguments) = copy.argument_list().expect("it is a call");
            *arguments = server!(list_copy(*arguments));
            (*(**arguments).elements.add(at)).ptr_value = argument.raw.cast();
            copy
        }
    }

    /// The arguments of a call, or the one of a cast. `None` for any other expression.
    pub fn operands(self) -> Option<Vec<Self>> {
        self.as_call().map(|it| it.arguments).or_else(|| Some(vec![self.as_cast()?]))
    }

    /// Whether calls and casts are nested in it more than so many levels deep. It looks no deeper than that.
    pub fn is_deeper_than(self, levels: usize) -> bool {
        check_for_interrupts();
        self.operands().is_some_and(|operands| {
            levels == 0 || operands.into_iter().any(|it| it.is_deeper_than(levels - 1))
        })
    }

    /// What a cast without a function of its own is applied to.
    fn as_cast(self) -> Option<Self> {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let relabelled = downcast::<pg_sys::RelabelType, _>(self.raw, NodeTag::T_RelabelType)
                .map(|it| it.arg);
            let printed = || {
                downcast::<pg_sys::CoerceViaIO, _>(self.raw, NodeTag::T_CoerceViaIO)
                    .map(|it| it.arg)
            };
            relabelled.or_else(printed).map(|it| self.another(it))
        }
    }

    /// How many there are in `ARRAY[...]`.
    pub fn listed_elements(self) -> Option<usize> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            downcast::<pg_sys::ArrayExpr, _>(self.raw, NodeTag::T_ArrayExpr)
                .map(|it| items::<Node>(it.elements).count())
        }
    }

    /// The first and the second argument of a COALESCE.
    pub fn as_coalesce(self) -> Option<(Self, Self)> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            let coalesce = downcast::<pg_sys::CoalesceExpr, _>(self.raw, NodeTag::T_CoalesceExpr)?;
            let mut arguments = items::<Node>(coalesce.args).map(|it| self.another(it));
            arguments.next().zip(arguments.next())
        }
    }

    /// The second argument of a COALESCE that has just two.
    pub fn only_default(self) -> Option<Self> {
        // SAFETY: the node is read as what its tag says.
        let count = unsafe {
            (*downcast::<pg_sys::CoalesceExpr, _>(self.raw, NodeTag::T_CoalesceExpr)?.args).length
        };
        self.as_coalesce().filter(|_| count == 2).map(|(_, default)| default)
    }

    /// Whether it is a keyword such as `CURRENT_DATE`.
    pub fn is_keyword(self) -> bool {
        // SAFETY: it is a node.
        unsafe { pgrx::is_a(self.raw, NodeTag::T_SQLValueFunction) }
    }

    /// Whether it is a constant or a parameter of the statement.
    pub fn is_given_value(self) -> bool {
        // SAFETY: each node is read as what its tag says.
        unsafe {
            let parameter = downcast::<pg_sys::Param, _>(self.raw, NodeTag::T_Param);
            parameter.is_some_and(|it| it.paramkind == pg_sys::ParamKind::PARAM_EXTERN)
                || self.is_constant()
        }
    }

    /// Its value, if planning can tell that and it is not NULL. It may be another when the plan runs.
    pub fn estimated(self) -> Option<TypedValue> {
        // SAFETY: it is an expression of the query.
        unsafe { self.another(server!(estimate_expression_value(self.root, self.raw))) }.constant()
    }

    /// A value of its type that a node will give when it evaluates an expression that has this.
    pub fn as_input(self) -> Self {
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let input = alloc0::<pg_sys::CaseTestExpr>();
            (input.xpr.type_, input.typeId, input.typeMod) =
                (NodeTag::T_CaseTestExpr, self.type_oid(), -1);
            self.another(input)
        }
    }

    /// # Safety
    /// As for [`Self::another`].
    unsafe fn folded<T>(self, raw: *mut T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { self.another(server!(eval_const_expressions(self.root, raw.cast()))) }
    }

    /// With any calls on constants worked out.
    pub fn simplified(self) -> Self {
        // SAFETY: it is an expression of the query.
        unsafe { self.folded(self.raw) }
    }

    /// `date_trunc` of a timestamp.
    pub fn truncated_to(self, unit: &str) -> Option<Self> {
        let function = match self.type_oid() {
            pg_sys::TIMESTAMPOID => pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMP,
            pg_sys::TIMESTAMPTZOID => pg_sys::F_DATE_TRUNC_TEXT_TIMESTAMPTZ,
            _ => return None,
        };
        let (arguments, none) = (list([text_constant(unit), self.copy()]), Oid::INVALID);
        let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
        // SAFETY: the function takes those, and returns the type of the second.
        Some(unsafe {
            self.another(server!(makeFuncExpr(
                function.into(),
                self.type_oid(),
                arguments,
                none,
                none,
                form
            )))
        })
    }

    /// A constant of its type, which must be `timestamp` or `timestamptz`.
    pub fn timestamp_like(self, microseconds: i64) -> Self {
        let (type_oid, datum) = (self.type_oid(), microseconds.into());
        assert!([pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID].contains(&type_oid));
        // SAFETY: the arguments describe the datum.
        unsafe {
            self.another(server!(makeConst(type_oid, -1, Oid::INVALID, 8, datum, false, true)))
        }
    }

    /// LEAST and GREATEST of two values of one type that has a default order and no collation.
    pub fn in_order_with(self, other: Self) -> [Self; 2] {
        assert_eq!(self.type_oid(), other.type_oid());
        // SAFETY: zeros are valid for the fields that are not set.
        [pg_sys::MinMaxOp::IS_LEAST, pg_sys::MinMaxOp::IS_GREATEST].map(|choice| unsafe {
            let extreme = alloc0::<pg_sys::MinMaxExpr>();
            (extreme.xpr.type_, extreme.minmaxtype, extreme.op) =
                (NodeTag::T_MinMaxExpr, self.type_oid(), choice);
            (extreme.args, extreme.location) = (list([self.copy(), other.copy()]), -1);
            self.folded(extreme)
        })
    }

    /// The two arguments of a LEAST or a GREATEST, with the one first that it is when they are in ascending order.
    pub fn as_extreme_of_two(self) -> Option<[Self; 2]> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            let extreme = downcast::<pg_sys::MinMaxExpr, _>(self.raw, NodeTag::T_MinMaxExpr)?;
            let arguments: Vec<_> =
                items::<Node>(extreme.args).map(|it| self.another(it)).collect();
            let [first, second] = arguments.try_into().ok()?;
            Some(if extreme.op == pg_sys::MinMaxOp::IS_LEAST {
                [first, second]
            } else {
                [second, first]
            })
        }
    }

    /// The name of its operator, if it is a call of one of PostgreSQL's own.
    pub fn built_in_operator(self) -> Option<String> {
        // SAFETY: the node is read as what its tag says, and the operator exists.
        unsafe {
            let operator = downcast::<pg_sys::OpExpr, _>(self.raw, NodeTag::T_OpExpr)?.opno;
            (operator.to_u32() < pg_sys::FirstGenbkiObjectId)
                .then(|| string(server!(get_opname(operator))))
        }
    }

    /// Whether it is a column, a constant, a parameter or a keyword, and so needs no computing.
    pub fn is_plain_value(self) -> bool {
        use NodeTag::{T_Const, T_Param, T_PlaceHolderVar, T_SQLValueFunction, T_Var};
        [T_Var, T_PlaceHolderVar, T_Const, T_Param, T_SQLValueFunction].contains(&self.node().type_)
    }

    /// What is given another type that is stored in the same way, as a `varchar` is to be compared as `text`.
    pub fn as_relabelled(self) -> Option<Self> {
        // SAFETY: the node is read as what its tag says.
        unsafe {
            downcast::<pg_sys::RelabelType, _>(self.raw, NodeTag::T_RelabelType)
                .map(|it| self.another(it.arg))
        }
    }

    /// For a range whose elements are in their type's default order, the type whose operators compare them, and their collation.
    pub fn range_order(self) -> Option<(Oid, Oid)> {
        let wanted = pg_sys::TYPECACHE_BTREE_OPFAMILY | pg_sys::TYPECACHE_CMP_PROC;
        // SAFETY: the type is checked, and the type cache never frees an entry.
        unsafe {
            server!(type_is_range(self.type_oid())).then_some(())?;
            let range =
                &*server!(lookup_type_cache(self.type_oid(), pg_sys::TYPECACHE_RANGE_INFO as i32));
            let element = &*server!(lookup_type_cache((*range.rngelemtype).type_id, wanted as i32));
            (range.rng_cmp_proc_finfo.fn_oid == element.cmp_proc)
                .then_some((element.btree_opintype, range.rng_collation))
        }
    }

    /// The two ends and any brackets that a range is made from, as in `tstzrange(began, ended)`. `None` unless
    /// its type is in the [default order](Self::range_order), and is built in or leaves its ends as they are given.
    pub fn range_arguments(self) -> Option<Vec<Self>> {
        let call = self.as_call()?;
        self.range_order()?;
        // SAFETY: it is a range, the type cache never frees an entry, and the functions exist.
        unsafe {
            let range =
                &*server!(lookup_type_cache(self.type_oid(), pg_sys::TYPECACHE_RANGE_INFO as i32));
            let code_of = |function| {
                let mut info = pg_sys::FmgrInfo::default();
                server!(fmgr_info(function, &mut info));
                info.fn_addr.map(|it| it as usize)
            };
            // The constructors of all range types share these two functions' code.
            let models =
                [pg_sys::F_TSRANGE_TIMESTAMP_TIMESTAMP, pg_sys::F_TSRANGE_TIMESTAMP_TIMESTAMP_TEXT];
            let is_constructor =
                models.iter().any(|&it| code_of(it.into()) == code_of(call.function));
            let has_known_ends =
                range.rng_canonical_finfo.fn_oid.to_u32() < pg_sys::FirstGenbkiObjectId;
            (is_constructor && has_known_ends && call.arguments.len() >= 2)
                .then_some(call.arguments)
        }
    }

    /// Whether a range is empty.
    pub fn is_empty_range(self) -> Self {
        let (function, none) = (pg_sys::F_ISEMPTY_ANYRANGE.into(), Oid::INVALID);
        let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
        // SAFETY: the type is checked, and the function takes any range.
        unsafe {
            assert!(server!(type_is_range(self.type_oid())));
            self.another(server!(makeFuncExpr(
                function,
                pg_sys::BOOLOID,
                list([self.copy()]),
                none,
                none,
                form
            )))
        }
    }

    /// Such as the precision of a `numeric` (`typmod`), or -1.
    pub fn type_modifier(self) -> i32 {
        // SAFETY: it is an expression.
        unsafe { server!(exprTypmod(self.raw)) }
    }

    /// Whether it is a call of `lower` or `upper` on a range that the index can take.
    pub fn is_end_of_range(self) -> bool {
        self.as_call().is_some_and(|call| {
            [pg_sys::F_LOWER_ANYRANGE, pg_sys::F_UPPER_ANYRANGE].contains(&call.function.to_u32())
                && call.arguments[0].range_order().is_some()
        })
    }

    /// Of a range: its lower end, its upper end, whether it has any element, and whether it is not NULL.
    pub fn range_parts(self) -> Option<[Self; 4]> {
        let (none, form) = (Oid::INVALID, pg_sys::CoercionForm::COERCE_EXPLICIT_CALL);
        // SAFETY: each function takes any range, and returns the type given.
        unsafe {
            let element =
                Some(server!(get_range_subtype(self.type_oid()))).filter(|&it| it != none)?;
            let call = |function: u32, result| {
                server!(makeFuncExpr(
                    function.into(),
                    result,
                    list([self.copy()]),
                    none,
                    none,
                    form
                ))
            };
            Some([
                self.folded(call(pg_sys::F_LOWER_ANYRANGE, element)),
                self.folded(call(pg_sys::F_UPPER_ANYRANGE, element)),
                self.folded(server!(make_notclause(self.is_empty_range().raw.cast()))),
                self.folded(self.is_not_null().raw),
            ])
        }
    }
}

impl<'p> Restriction<'p> {
    pub fn expression(self) -> Expr<'p> {
        // SAFETY: a restriction has its clause.
        unsafe { Expr::new(self.root, self.node().clause.cast()) }
    }
}

impl<'p> OperatorCall<'p> {
    /// Its operator, or the commutator if that is needed to have `other_side` on the right.
    pub(super) fn with_column_first(&self, other_side: usize) -> Option<Oid> {
        if other_side == 1 {
            return Some(self.operator);
        }
        // SAFETY: it only reads the catalogs.
        let operator = unsafe { server!(get_commutator(self.operator)) };
        (operator != Oid::INVALID).then_some(operator)
    }

    /// The same call, with another expression of the same type on one side. It must not be an `ANY`.
    pub fn with_side(&self, side: usize, value: Expr<'p>) -> Restriction<'p> {
        assert!(!self.is_any() && value.type_oid() == self.sides[side].type_oid());
        let mut sides = self.sides.map(|it| it.raw);
        sides[side] = value.raw;
        // SAFETY: the operator takes those types.
        unsafe { Restriction::of_call(value.root, self.operator, sides, self.collation) }
    }
}

impl<'p> IndexInfo<'p> {
    /// A key column compared with a value, where neither has a collation.
    pub fn comparison(
        self,
        column: usize,
        strategy: i16,
        value: Expr<'p>,
    ) -> Option<Restriction<'p>> {
        let (left, right) = (self.key_types()[column], value.type_oid());
        // SAFETY: the operator takes those types.
        unsafe {
            let operator =
                server!(get_opfamily_member(self.families()[column], left, right, strategy));
            let sides = [self.column(column).raw, value.raw];
            (operator != Oid::INVALID)
                .then(|| Restriction::of_call(self.root, operator, sides, Oid::INVALID))
        }
    }

    /// `column op ANY (ARRAY[...])` with so many copies of the call's other side. It is for estimates only.
    pub fn one_of(
        self,
        column: usize,
        call: &OperatorCall<'p>,
        other_side: usize,
        count: usize,
    ) -> Option<Restriction<'p>> {
        let values = Expr::array_of(&vec![call.side(other_side); count])?;
        // SAFETY: zeros are valid for the fields that are not set.
        unsafe {
            let any = alloc0::<pg_sys::ScalarArrayOpExpr>();
            (any.xpr.type_, any.opno) =
                (NodeTag::T_ScalarArrayOpExpr, call.with_column_first(other_side)?);
            (any.useOr, any.inputcollid, any.location) = (true, call.collation, -1);
            any.args = list([self.column(column).raw, values.raw]);
            Some(Restriction::of_clause(self.root, &raw mut any.xpr))
        }
    }

    pub fn null_test(self, column: usize) -> Restriction<'p> {
        // SAFETY: zeros are valid for the fields that are not set, and one of them means IS NULL.
        unsafe {
            let test = alloc0::<pg_sys::NullTest>();
            (test.xpr.type_, test.arg, test.location) =
                (NodeTag::T_NullTest, self.column(column).raw.cast(), -1);
            Restriction::of_clause(self.root, &raw mut test.xpr)
        }
    }
}

pub(super) fn text_constant(text: &str) -> *mut Node {
    let (datum, collation) =
        (TypedValue::text(text.as_bytes()).datum(), pg_sys::DEFAULT_COLLATION_OID);
    // SAFETY: the arguments describe the datum.
    unsafe { server!(makeConst(pg_sys::TEXTOID, -1, collation, -1, datum, false, false)) }.cast()
}

/// A bigint.
pub(super) fn integer_constant(value: i64) -> *mut Node {
    // SAFETY: the arguments describe the datum.
    unsafe { server!(makeConst(pg_sys::INT8OID, -1, Oid::INVALID, 8, value.into(), false, true)) }
        .cast()
}

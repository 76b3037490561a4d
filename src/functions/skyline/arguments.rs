//! Bounds and group values, which the functions take as `"any"`.

use pgrx::pg_sys::{self, CoercionContext, Datum, Oid};
use threesided_core::group;

use super::stream::Keep;
use crate::pg::{
    Call, Code, Operand, Relation, TypedValue, compat, fail, fail_with_hint, server, type_name,
};
use crate::types::condition::{Comparison, Conditions};
use crate::types::{Codec, Column, Layout};

/// A value that is not NULL.
#[derive(Clone, Copy)]
pub struct Argument {
    name: &'static str,
    /// A base type, or `unknown` for a quoted literal.
    type_oid: Oid,
    datum: Datum,
}

impl Argument {
    pub fn of(call: Call, position: usize, name: &'static str) -> Option<Self> {
        // SAFETY: the call is under way, and has this argument.
        let type_oid = unsafe { server!(get_fn_expr_argtype((*call.0).flinfo, position as i32)) };
        call.argument(position).map(|datum| Self::new(name, type_oid, datum))
    }

    fn new(name: &'static str, type_oid: Oid, datum: Datum) -> Self {
        // SAFETY: it raises an error for a type that does not exist.
        Self { name, type_oid: unsafe { server!(getBaseType(type_oid)) }, datum }
    }

    fn category(type_oid: Oid) -> u8 {
        let (mut category, mut is_preferred) = (0, false);
        // SAFETY: it raises an error for a type that does not exist.
        unsafe { server!(get_type_category_preferred(type_oid, &mut category, &mut is_preferred)) };
        category as u8
    }

    /// As in an assignment, except that any string is read as a literal.
    fn cast(self, target: Oid) -> Self {
        let is_text = [pg_sys::TYPCATEGORY_STRING, pg_sys::TYPCATEGORY_UNKNOWN]
            .contains(&Self::category(self.type_oid));
        let context = if is_text {
            CoercionContext::COERCION_EXPLICIT
        } else {
            CoercionContext::COERCION_ASSIGNMENT
        };
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the constant describes the datum, and evaluating a cast of it gives a constant.
        let result = unsafe {
            server!(get_typlenbyval(self.type_oid, &mut len, &mut by_value));
            let value = server!(makeConst(
                self.type_oid,
                -1,
                server!(get_typcollation(self.type_oid)),
                len.into(),
                self.datum,
                false,
                by_value,
            ));
            let form = pg_sys::CoercionForm::COERCE_IMPLICIT_CAST;
            let cast = server!(coerce_to_target_type(
                std::ptr::null_mut(),
                value.cast(),
                self.type_oid,
                target,
                -1,
                context,
                form,
                -1,
            ));
            (!cast.is_null()).then(|| {
                *server!(evaluate_expr(cast.cast(), target, -1, Oid::INVALID))
                    .cast::<pg_sys::Const>()
            })
        };
        match result.filter(|result| !result.constisnull) {
            Some(result) => Self { type_oid: target, datum: result.constvalue, ..self },
            None => fail_with_hint(
                Code::ERRCODE_DATATYPE_MISMATCH,
                format!(
                    "{} has type {}, but the column has type {}",
                    self.name,
                    type_name(self.type_oid),
                    type_name(target)
                ),
                "Pass a value of the column's type, or cast it.",
            ),
        }
    }

    /// Of a type that the column can be compared with exactly.
    fn for_column(self, index: Relation, position: usize, column: &Column) -> Self {
        let own_type = index.attributes().nth(position).map_or(column.type_oid, |it| it.atttypid);
        let is_number = Self::category(self.type_oid) == pg_sys::TYPCATEGORY_NUMERIC;
        let as_column = |value: Self| Self { type_oid: column.type_oid, ..value };
        match column.codec {
            // SAFETY: it raises an error for a type that does not exist.
            Codec::Enum => as_column(self.cast(unsafe { server!(getBaseType(own_type)) })),
            _ if self.type_oid == pg_sys::TIMESTAMPTZOID
                && matches!(column.type_oid, pg_sys::DATEOID | pg_sys::TIMESTAMPOID) =>
            {
                self.cast(pg_sys::TIMESTAMPOID)
            }
            _ if column.compares_with(self.type_oid) => self,
            Codec::Float4 if is_number => self.cast(pg_sys::FLOAT8OID),
            _ => self.cast(column.type_oid),
        }
    }

    /// Adds `column <comparison> self`.
    pub fn restrict(
        self,
        index: Relation,
        layout: &Layout,
        position: usize,
        comparison: Comparison,
        conditions: &mut Conditions,
    ) {
        let column = &layout.keys[position];
        let is_fraction =
            [pg_sys::NUMERICOID, pg_sys::FLOAT4OID, pg_sys::FLOAT8OID].contains(&self.type_oid);
        if !is_fraction || !column.compares_with(pg_sys::INT8OID) {
            let value = self.for_column(index, position, column);
            // SAFETY: the value has the type given with it.
            return unsafe {
                conditions.compare(
                    position,
                    comparison,
                    Operand::new(value.type_oid, Some(value.datum), false),
                )
            };
        }
        for side in [Comparison::AtLeast, Comparison::AtMost] {
            if comparison == side || comparison == Comparison::Equal {
                let (comparison, bound) = self.as_integer_bound(side);
                conditions.compare(position, comparison, Operand::Value(TypedValue::int8(bound)));
            }
        }
    }

    /// What `>= self` or `<= self` means for integers. A cast would round to the nearest.
    fn as_integer_bound(self, side: Comparison) -> (Comparison, i64) {
        const END: f64 = -(i64::MIN as f64);
        let (is_lower, is_exact) =
            (side == Comparison::AtLeast, self.type_oid == pg_sys::NUMERICOID);
        let float = f64::from_bits(self.cast(pg_sys::FLOAT8OID).datum.value() as u64);
        if float.is_nan() || float > END {
            return (if is_lower { Comparison::Greater } else { side }, i64::MAX);
        }
        if float < -END {
            return (if is_lower { side } else { Comparison::Less }, i64::MIN);
        }
        if !is_exact {
            return (side, if is_lower { float.ceil() } else { float.floor() } as i64);
        }
        let round = if is_lower { pg_sys::F_CEIL_NUMERIC } else { pg_sys::F_FLOOR_NUMERIC };
        // SAFETY: both functions take one numeric.
        let datum =
            unsafe { server!(OidFunctionCall1Coll(round.into(), Oid::INVALID, self.datum)) };
        (side, Self { datum, ..self }.cast(pg_sys::INT8OID).datum.value() as i64)
    }

    /// The fields of a row, or else this one value.
    fn fields(self) -> Vec<Option<Self>> {
        // SAFETY: a value of a row type is a tuple that names its own descriptor.
        unsafe {
            if !server!(type_is_rowtype(self.type_oid)) {
                return vec![Some(self)];
            }
            let row = server!(pg_detoast_datum(self.datum.cast_mut_ptr()))
                .cast::<pg_sys::HeapTupleHeaderData>();
            let header = (*row).t_choice.t_datum;
            let descriptor =
                server!(lookup_rowtype_tupdesc_copy(header.datum_typeid, header.datum_typmod));
            let attributes =
                (0..(*descriptor).natts as usize).map(|at| compat::attribute(descriptor, at));
            let field = |attribute: &pg_sys::FormData_pg_attribute| {
                let mut is_null = false;
                let datum = server!(GetAttributeByNum(row, attribute.attnum, &mut is_null));
                (!is_null).then(|| Self::new(self.name, attribute.atttypid, datum))
            };
            attributes.filter(|attribute| !attribute.attisdropped).map(field).collect()
        }
    }

    /// Makes each group column equal to its value. Returns the test that hashed columns still need.
    pub fn fix_group(self, index: Relation, layout: &Layout, conditions: &mut Conditions) -> Keep {
        let (values, columns) = (self.fields(), layout.groups());
        if values.len() != columns.len() {
            fail(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!(
                    "in_group has {} values, but index \"{}\" has {} group columns",
                    values.len(),
                    index.name(),
                    columns.len()
                ),
            );
        }
        let mut hashed = vec![None; columns.len()];
        for (position, value) in values.into_iter().enumerate() {
            let Some(value) = value else {
                conditions.is_null(position);
                continue;
            };
            value.restrict(index, layout, position, Comparison::Equal, conditions);
            let column = columns[position];
            hashed[position] = column.hashed.then(|| (column, value.cast(pg_sys::TEXTOID).datum));
        }
        if hashed.iter().all(Option::is_none) {
            return Keep::all();
        }
        Keep::new(move |entry| {
            let mut group = entry.parts().group;
            hashed.iter().all(|wanted| match (wanted, group::pop(&mut group)) {
                (Some((column, text)), Some(group::Column::Bytes(bytes))) => column
                    .value_in_group(&bytes)
                    .is_some_and(|value| equal_text(value.tail, *text, column.collation)),
                _ => true,
            })
        })
    }
}

fn equal_text(bytes: &[u8], text: Datum, collation: Oid) -> bool {
    // SAFETY: both are texts.
    unsafe {
        let copy = server!(cstring_to_text_with_len(bytes.as_ptr().cast(), bytes.len() as i32));
        let equal =
            server!(OidFunctionCall2Coll(pg_sys::F_TEXTEQ.into(), collation, copy.into(), text));
        server!(pfree(copy.cast()));
        equal.value() != 0
    }
}

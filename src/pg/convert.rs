//! Casting and comparing values as SQL does.

use std::cmp::Ordering;
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, CoercionContext, Datum, Oid};

use super::boundary::server;
use super::compat;
use super::report::string;
use super::value::TypedValue;

/// The type under any domains.
pub fn base_type(type_oid: Oid) -> Oid {
    // SAFETY: it raises an error for a type that does not exist.
    unsafe { server!(getBaseType(type_oid)) }
}

/// Raises the parser's own error unless a query could put this operator between the two types.
pub fn require_operator(left: Oid, operator: &'static CStr, right: Oid) {
    // SAFETY: the name is only read, and the operator's row is released.
    unsafe {
        let name = super::list([server!(makeString(operator.as_ptr().cast_mut()))]);
        server!(ReleaseSysCache(server!(oper(null_mut(), name, left, right, false, -1))));
    }
}

impl TypedValue {
    /// One of the `TYPCATEGORY` letters.
    pub fn category(self) -> u8 {
        let (mut category, mut is_preferred) = (0, false);
        // SAFETY: it raises an error for a type that does not exist.
        unsafe {
            server!(get_type_category_preferred(self.type_oid(), &mut category, &mut is_preferred))
        };
        category as u8
    }

    /// Whether it has a string type, or is a quoted literal.
    pub fn is_string(self) -> bool {
        matches!(self.category(), pg_sys::TYPCATEGORY_STRING | pg_sys::TYPCATEGORY_UNKNOWN)
    }

    /// As in an assignment, except that any string is read as a literal. `None` if there is no cast.
    pub fn cast(self, target: Oid) -> Option<Self> {
        let context = match self.is_string() {
            true => CoercionContext::COERCION_EXPLICIT,
            false => CoercionContext::COERCION_ASSIGNMENT,
        };
        let (source, form) = (self.type_oid(), pg_sys::CoercionForm::COERCE_IMPLICIT_CAST);
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the constant describes the datum, and evaluating a cast of it gives a constant.
        unsafe {
            server!(get_typlenbyval(source, &mut len, &mut by_value));
            let collation = server!(get_typcollation(source));
            let value = server!(makeConst(
                source,
                -1,
                collation,
                len.into(),
                self.datum(),
                false,
                by_value
            ));
            let cast = server!(coerce_to_target_type(
                null_mut(),
                value.cast(),
                source,
                target,
                -1,
                context,
                form,
                -1
            ));
            let cast = cast.as_mut()?;
            let result =
                &*server!(evaluate_expr(std::ptr::from_mut(cast).cast(), target, -1, Oid::INVALID))
                    .cast::<pg_sys::Const>();
            (!result.constisnull).then(|| Self::new(target, result.constvalue))
        }
    }

    /// A value of some enum, under the type that operator classes know them all by.
    pub fn as_any_enum(self) -> Option<Self> {
        // SAFETY: every enum's values are OIDs.
        unsafe {
            server!(type_is_enum(self.type_oid()))
                .then(|| Self::new(pg_sys::ANYENUMOID, self.datum()))
        }
    }

    /// The fields of a row, with `None` for NULL. `None` if this is not a row.
    pub fn fields(self) -> Option<Vec<Option<Self>>> {
        // SAFETY: a value of a row type is a tuple that names its own descriptor.
        unsafe {
            server!(type_is_rowtype(self.type_oid())).then_some(())?;
            let row = server!(pg_detoast_datum(self.datum().cast_mut_ptr()))
                .cast::<pg_sys::HeapTupleHeaderData>();
            let header = (*row).t_choice.t_datum;
            let descriptor =
                server!(lookup_rowtype_tupdesc_copy(header.datum_typeid, header.datum_typmod));
            let attributes =
                (0..(*descriptor).natts as usize).map(|at| compat::attribute(descriptor, at));
            let field = |attribute: &pg_sys::FormData_pg_attribute| {
                let mut is_null = false;
                let datum = server!(GetAttributeByNum(row, attribute.attnum, &mut is_null));
                (!is_null).then(|| Self::new(base_type(attribute.atttypid), datum))
            };
            Some(attributes.filter(|attribute| !attribute.attisdropped).map(field).collect())
        }
    }

    /// The lower and the upper end of a range, with `None` for an infinite one. `None` if it is empty, or no range.
    pub fn range_ends(self) -> Option<[Option<Self>; 2]> {
        let (mut ends, mut is_empty) = ([pg_sys::RangeBound::default(); 2], false);
        // SAFETY: the type is checked, and the other arguments are outputs.
        unsafe {
            server!(type_is_range(self.type_oid())).then_some(())?;
            let cached =
                server!(lookup_type_cache(self.type_oid(), pg_sys::TYPECACHE_RANGE_INFO as i32));
            let range = server!(pg_detoast_datum(self.datum().cast_mut_ptr())).cast();
            server!(range_deserialize(
                cached,
                range,
                &raw mut ends[0],
                &raw mut ends[1],
                &mut is_empty
            ));
            let element = base_type((*(*cached).rngelemtype).type_id);
            (!is_empty)
                .then(|| ends.map(|end| (!end.infinite).then(|| Self::new(element, end.val))))
        }
    }

    /// The value of a `real` or a `double precision`.
    pub fn as_float(self) -> Option<f64> {
        match (self.type_oid(), self.datum().value() as u64) {
            (pg_sys::FLOAT4OID, bits) => Some(f32::from_bits(bits as u32).into()),
            (pg_sys::FLOAT8OID, bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    /// How an integer compares with a float or a numeric. `None` for any other type.
    pub fn order_of_integer(self, integer: i64) -> Option<Ordering> {
        if let Some(float) = self.as_float() {
            // The integer is rounded to a float, and NaN is above everything.
            return Some((integer as f64).partial_cmp(&float).unwrap_or(Ordering::Less));
        }
        // SAFETY: it takes two numerics.
        (self.type_oid() == pg_sys::NUMERICOID).then(|| unsafe {
            let integer = server!(int64_to_numeric(integer));
            (call_builtin(pg_sys::F_NUMERIC_CMP, integer.into(), self.datum()).value() as i32)
                .cmp(&0)
        })
    }

    /// How a `time` of so many microseconds compares with an interval or a `timetz`. `None` for any other type.
    pub fn order_of_time(self, microseconds: i64) -> Option<Ordering> {
        const DAY: i64 = 86_400_000_000;
        let compare = match self.type_oid() {
            pg_sys::INTERVALOID => pg_sys::F_INTERVAL_CMP,
            pg_sys::TIMETZOID => pg_sys::F_TIMETZ_CMP,
            _ => return None,
        };
        if !(0..=DAY).contains(&microseconds) {
            return Some(microseconds.cmp(&0));
        }
        let time = Self::time(microseconds).cast(self.type_oid())?;
        // SAFETY: both values have the function's type.
        Some((unsafe { call_builtin(compare, time.datum(), self.datum()) }.value() as i32).cmp(&0))
    }

    /// The exact sum of two finite floats.
    pub fn numeric_sum(a: f64, b: f64) -> Option<Self> {
        // No float has more places than this.
        let exact =
            |float: f64| Self::text(format!("{float:.1074}").as_bytes()).cast(pg_sys::NUMERICOID);
        let (a, b) = (exact(a)?.datum(), exact(b)?.datum());
        // SAFETY: it takes two numerics, and returns one.
        Some(unsafe { Self::new(pg_sys::NUMERICOID, call_builtin(pg_sys::F_NUMERIC_ADD, a, b)) })
    }
}

unsafe fn call_builtin(function: u32, left: Datum, right: Datum) -> Datum {
    // SAFETY: the caller passes values of the function's types.
    unsafe { server!(OidFunctionCall2Coll(function.into(), Oid::INVALID, left, right)) }
}

/// The `=` of a type that is stored as text is, such as `varchar` or `citext`.
#[derive(Clone, Copy)]
pub struct TextEquality {
    type_oid: Oid,
    collation: Oid,
    function: Oid,
}

impl TextEquality {
    /// It is that of text if the type has none, or is not stored as text is.
    pub fn of(type_oid: Oid, collation: Oid) -> Self {
        // SAFETY: the type cache never frees an entry.
        unsafe {
            let of = |type_oid| {
                let entry = server!(lookup_type_cache(type_oid, pg_sys::TYPECACHE_EQ_OPR as i32));
                Self { type_oid, collation, function: server!(get_opcode((*entry).eq_opr)) }
            };
            let own = server!(IsBinaryCoercible(type_oid, pg_sys::TEXTOID)).then(|| of(type_oid));
            own.filter(|own| own.function != Oid::INVALID).unwrap_or_else(|| of(pg_sys::TEXTOID))
        }
    }

    pub fn type_oid(self) -> Oid {
        self.type_oid
    }

    pub fn is_that_of_text(self) -> bool {
        self.function == pg_sys::F_TEXTEQ.into()
    }

    /// A test of whether the bytes of a stored value are equal to `wanted`, which must have the type.
    pub fn with(self, wanted: TypedValue) -> impl Fn(&[u8]) -> bool + use<> {
        assert_eq!(wanted.type_oid(), self.type_oid);
        move |bytes| {
            let stored = TypedValue::text(bytes).datum();
            // SAFETY: both values are of the operator's type, or are stored alike.
            unsafe {
                let equal = server!(OidFunctionCall2Coll(
                    self.function,
                    self.collation,
                    stored,
                    wanted.datum()
                ));
                server!(pfree(stored.cast_mut_ptr()));
                equal.value() != 0
            }
        }
    }
}

/// The `=` of `citext`, if this is that type or a domain over it.
pub fn citext_equality(type_oid: Oid) -> Option<Oid> {
    if matches!(type_oid, pg_sys::TEXTOID | pg_sys::VARCHAROID) {
        return None;
    }
    // SAFETY: the type cache never frees an entry, and a function's name is null or a C string.
    unsafe {
        // Only a superuser can give a type its `=`, so the name can be trusted.
        let operator =
            (*server!(lookup_type_cache(type_oid, pg_sys::TYPECACHE_EQ_OPR as i32))).eq_opr;
        let name = server!(get_func_name(server!(get_opcode(operator)))).as_ref()?;
        (string(name) == "citext_eq").then_some(operator)
    }
}

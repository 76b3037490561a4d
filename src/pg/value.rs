//! Values that know their type, so that safe code can pass them on.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::varlena::{varatt_is_1b, varatt_is_1b_e, varatt_is_4b_u, varlena_to_byte_slice};

use super::boundary::server;
use super::convert::base_type;
use super::memory::flat_copy;
use super::report::{server_text, string};

/// A value that is not NULL. It is good for as long as the memory context that it was made in.
#[derive(Clone, Copy)]
pub struct TypedValue {
    type_oid: Oid,
    datum: Datum,
}

/// What a column is compared with.
#[derive(Clone, Copy)]
pub enum Operand {
    Null,
    Value(TypedValue),
    /// As in `= ANY`.
    Any(TypedArray),
}

#[derive(Clone, Copy)]
pub struct TypedArray {
    element_type: Oid,
    array: *mut pg_sys::ArrayType,
}

impl Operand {
    /// # Safety
    /// The datum must be a value of the type, or with `is_array` an array of such values.
    #[inline]
    pub unsafe fn new(type_oid: Oid, datum: Option<Datum>, is_array: bool) -> Self {
        match datum {
            None => Self::Null,
            Some(datum) if is_array => {
                // SAFETY: an array is a varlena.
                let array = unsafe { server!(pg_detoast_datum(datum.cast_mut_ptr())) }.cast();
                Self::Any(TypedArray { element_type: type_oid, array })
            }
            Some(datum) => Self::Value(TypedValue { type_oid, datum }),
        }
    }
}

impl TypedValue {
    /// As an operand of type `operand_type(its own)`. With `is_array`, that is its elements' type.
    ///
    /// # Safety
    /// The type given must be stored as the one that it replaces, and only an array may be called one.
    pub unsafe fn as_operand(self, is_array: bool, operand_type: impl Fn(Oid) -> Oid) -> Operand {
        // SAFETY: the caller's promise.
        unsafe {
            let own = if is_array {
                base_type(server!(get_element_type(self.type_oid)))
            } else {
                self.type_oid
            };
            Operand::new(operand_type(own), Some(self.datum), is_array)
        }
    }
}

impl TypedArray {
    pub fn element_type(self) -> Oid {
        self.element_type
    }

    /// The whole array after its length word: the dimensions, the bitmap of NULLs and the elements.
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the array is detoasted.
        unsafe { varlena_to_byte_slice(self.array.cast()) }
    }

    /// NULLs included.
    pub fn len(self) -> usize {
        // SAFETY: the dimensions follow the header.
        unsafe { server!(ArrayGetNItems((*self.array).ndim, self.array.add(1).cast())) as usize }
    }

    /// The elements that are not NULL, read in place.
    pub fn elements(self) -> impl Iterator<Item = TypedValue> {
        // SAFETY: the array is detoasted, and outlives the iterator.
        let iterator = unsafe { server!(array_create_iterator(self.array, 0, null_mut())) };
        std::iter::from_fn(move || {
            let (mut datum, mut is_null) = (Datum::null(), true);
            while is_null {
                // SAFETY: the iterator is ours, and the other arguments are outputs.
                unsafe { server!(array_iterate(iterator, &mut datum, &mut is_null)) }
                    .then_some(())?;
            }
            Some(TypedValue { type_oid: self.element_type, datum })
        })
        .take(self.len())
    }
}

impl TypedValue {
    /// # Safety
    /// The datum must be a value of the type.
    pub unsafe fn new(type_oid: Oid, datum: Datum) -> Self {
        Self { type_oid, datum }
    }

    pub fn int8(value: i64) -> Self {
        Self { type_oid: pg_sys::INT8OID, datum: value.into() }
    }

    pub fn int4(value: i32) -> Self {
        Self { type_oid: pg_sys::INT4OID, datum: value.into() }
    }

    pub fn boolean(value: bool) -> Self {
        Self { type_oid: pg_sys::BOOLOID, datum: value.into() }
    }

    pub fn regclass(relation: Oid) -> Self {
        Self { type_oid: pg_sys::REGCLASSOID, datum: relation.into() }
    }

    /// For text that is made of ASCII and of the results of [`string`]. It is in the current memory context.
    pub fn string(text: &str) -> Self {
        Self::text(server_text(text).to_bytes())
    }

    /// A `text[]` of such texts.
    pub fn strings(texts: &[String]) -> Self {
        let mut elements: Vec<_> = texts.iter().map(|it| Self::string(it).datum).collect();
        let (count, align) = (elements.len() as i32, pg_sys::TYPALIGN_INT as _);
        // SAFETY: the other arguments describe the elements.
        let array = unsafe {
            server!(construct_array(
                elements.as_mut_ptr(),
                count,
                pg_sys::TEXTOID,
                -1,
                false,
                align
            ))
        };
        Self { type_oid: pg_sys::TEXTARRAYOID, datum: array.into() }
    }

    pub fn money(cents: i64) -> Self {
        Self { type_oid: pg_sys::MONEYOID, datum: cents.into() }
    }

    pub fn real(value: f32) -> Self {
        Self { type_oid: pg_sys::FLOAT4OID, datum: (value.to_bits() as i32).into() }
    }

    pub fn double(value: f64) -> Self {
        Self { type_oid: pg_sys::FLOAT8OID, datum: value.to_bits().into() }
    }

    /// In the current memory context.
    pub fn interval(value: pg_sys::Interval) -> Self {
        // SAFETY: it copies a valid struct.
        Self { type_oid: pg_sys::INTERVALOID, datum: unsafe { flat_copy(&value) }.into() }
    }

    /// In the current memory context. It raises an error unless the text is a number.
    pub fn numeric(text: &str) -> Self {
        let (text, input) = (format!("{text}\0"), pg_sys::F_NUMERIC_IN.into());
        // SAFETY: the function only reads the C string.
        let datum =
            unsafe { server!(OidInputFunctionCall(input, text.as_ptr() as _, Oid::INVALID, -1)) };
        Self { type_oid: pg_sys::NUMERICOID, datum }
    }

    pub fn time(microseconds: i64) -> Self {
        Self { type_oid: pg_sys::TIMEOID, datum: microseconds.into() }
    }

    pub fn oid(value: Oid) -> Self {
        Self { type_oid: pg_sys::OIDOID, datum: value.into() }
    }

    /// In the current memory context.
    pub fn text(bytes: &[u8]) -> Self {
        // SAFETY: it copies the bytes, and refuses a length that is too great.
        let text =
            unsafe { server!(cstring_to_text_with_len(bytes.as_ptr().cast(), bytes.len() as i32)) };
        Self { type_oid: pg_sys::TEXTOID, datum: text.into() }
    }

    #[inline]
    pub fn type_oid(self) -> Oid {
        self.type_oid
    }

    #[inline]
    pub fn datum(self) -> Datum {
        self.datum
    }

    /// `None` for any other type.
    pub fn as_integer(self) -> Option<i64> {
        let bits = self.datum.value();
        match self.type_oid {
            pg_sys::INT2OID => Some((bits as i16).into()),
            pg_sys::INT4OID => Some((bits as i32).into()),
            pg_sys::INT8OID => Some(bits as i64),
            _ => None,
        }
    }

    /// Of a number of any built-in type.
    pub fn as_number(self) -> Option<f64> {
        match self.type_oid {
            pg_sys::NUMERICOID => {
                // SAFETY: the function takes a numeric, and returns a C string.
                let text = unsafe {
                    string(server!(OidOutputFunctionCall(pg_sys::F_NUMERIC_OUT.into(), self.datum)))
                };
                text.parse().ok()
            }
            _ => self.as_float().or_else(|| self.as_integer().map(|integer| integer as f64)),
        }
    }

    /// The days of a date, the microseconds of a timestamp, or an integer.
    pub fn as_count(self) -> Option<i64> {
        let stored_as = match self.type_oid {
            pg_sys::DATEOID => pg_sys::INT4OID,
            pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => pg_sys::INT8OID,
            other => other,
        };
        Self { type_oid: stored_as, ..self }.as_integer()
    }

    pub fn as_interval(self) -> Option<pg_sys::Interval> {
        // SAFETY: an interval is passed by reference.
        (self.type_oid == pg_sys::INTERVALOID)
            .then(|| unsafe { self.datum.cast_mut_ptr::<pg_sys::Interval>().read_unaligned() })
    }

    pub fn is_true(self) -> bool {
        self.type_oid == pg_sys::BOOLOID && self.datum.value() != 0
    }

    /// The family, the mask and the address of an `inet` or a `cidr`.
    pub fn as_inet(&self) -> Option<&[u8]> {
        let is_inet = [pg_sys::INETOID, pg_sys::CIDROID].contains(&self.type_oid);
        // SAFETY: both are varlenas.
        is_inet.then(|| unsafe { content(self.datum) })
    }

    /// The bytes of a text, or `None` for any other type.
    pub fn as_text(&self) -> Option<&[u8]> {
        // SAFETY: a text is a varlena.
        (self.type_oid == pg_sys::TEXTOID).then(|| unsafe { content(self.datum) })
    }
}

/// The bytes of a varlena, without its header.
///
/// # Safety
/// The datum must be a varlena. The result lives as long as it and the current memory context do.
#[inline]
pub unsafe fn content<'a>(datum: Datum) -> &'a [u8] {
    // SAFETY: the caller's promise; after detoasting the header is a plain one.
    unsafe {
        content_in_place(datum).unwrap_or_else(|| {
            varlena_to_byte_slice(server!(pg_detoast_datum_packed(datum.cast_mut_ptr())))
        })
    }
}

/// Like [`content`], unless the value is compressed or stored elsewhere.
///
/// # Safety
/// The datum must be a varlena. The result lives as long as it does.
#[inline(always)]
pub unsafe fn content_in_place<'a>(datum: Datum) -> Option<&'a [u8]> {
    let value = datum.cast_mut_ptr();
    // SAFETY: the caller's promise.
    unsafe {
        let is_plain = varatt_is_4b_u(value) || varatt_is_1b(value) && !varatt_is_1b_e(value);
        is_plain.then(|| varlena_to_byte_slice(value))
    }
}

//! Aggregates such as `min` and `max`, whose result is the best of their inputs.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};

use super::boundary::server;
use super::compat;
use super::list;
use super::memory::{alloc0, in_context};
use super::unbound::{datum_image_eq, datumCopy};

/// Columns of `pg_aggregate`, which pgrx has no binding for. They are the same in 15 to 18.
mod column {
    pub const KIND: i16 = 2;
    pub const TRANSITION: i16 = 4;
    pub const FINAL: i16 = 5;
    pub const INVERSE: i16 = 10;
    pub const SORT_OPERATOR: i16 = 16;
    pub const STATE_TYPE: i16 = 17;
    pub const INITIAL_VALUE: i16 = 21;
}

/// `None` if the column is NULL, or the function is no aggregate. Only a value that is passed by value may be used.
fn aggregate_column(aggregate: Oid, column: i16) -> Option<Datum> {
    let (cache, mut is_null) = (pg_sys::SysCacheIdentifier::AGGFNOID as i32, true);
    // SAFETY: the cache has one key, and its row is released.
    unsafe {
        let row = server!(SearchSysCache1(cache, aggregate.into())).as_mut()?;
        let row = std::ptr::from_mut(row);
        let value = server!(SysCacheGetAttr(cache, row, column, &mut is_null));
        server!(ReleaseSysCache(row));
        (!is_null).then_some(value)
    }
}

/// The type of an aggregate's state, as it is declared.
pub fn state_type(aggregate: Oid) -> Oid {
    Oid::from(
        aggregate_column(aggregate, column::STATE_TYPE).expect("it is an aggregate").value() as u32
    )
}

/// The transition function of an aggregate that keeps the best of its inputs of this type, and has no moving form.
///
/// A sort operator (`SORTOP`) is how an aggregate declares that. PostgreSQL relies on it to read `max` from an index.
pub fn chooser_of(aggregate: Oid, input_type: Oid) -> Option<Oid> {
    let oid = |column| {
        let oid = Oid::from(aggregate_column(aggregate, column)?.value() as u32);
        (oid != Oid::INVALID).then_some(oid)
    };
    oid(column::SORT_OPERATOR)?;
    let (chooser, state_type) = (oid(column::TRANSITION)?, oid(column::STATE_TYPE)?);
    let is_plain = aggregate_column(aggregate, column::KIND)?.value() as u8 == b'n'
        && oid(column::FINAL).or(oid(column::INVERSE)).is_none()
        && aggregate_column(aggregate, column::INITIAL_VALUE).is_none();
    let (mut arguments, mut count) = (null_mut(), 0);
    // SAFETY: these only read the catalogs, and the array has `count` types.
    let fits = unsafe {
        server!(get_func_signature(aggregate, &mut arguments, &mut count));
        count == 1
            && *arguments == state_type
            && server!(IsBinaryCoercible(input_type, state_type))
            && server!(func_strict(chooser))
            && server!(func_volatile(chooser)) as u8 != pg_sys::PROVOLATILE_VOLATILE
    };
    (is_plain && fits).then_some(chooser)
}

/// Calls the transition function of such an aggregate, to learn which of two values it keeps.
pub struct Chooser {
    function: *mut pg_sys::FmgrInfo,
    collation: Oid,
    len: i16,
    by_value: bool,
}

impl Chooser {
    /// `None` if the aggregate has [no chooser](chooser_of). It raises an error unless the user may call the aggregate.
    ///
    /// # Safety
    /// The context must outlive the result.
    pub unsafe fn new(
        aggregate: Oid,
        type_oid: Oid,
        collation: Oid,
        context: pg_sys::MemoryContext,
    ) -> Option<Self> {
        let chooser = chooser_of(aggregate, type_oid)?;
        let (mut len, mut by_value) = (0, false);
        // SAFETY: the function takes two values of the type. The expression tells a polymorphic one which type that is.
        unsafe {
            if !compat::may_execute(aggregate, server!(GetUserId())) {
                let denied = pg_sys::AclResult::ACLCHECK_NO_PRIV;
                server!(aclcheck_error(
                    denied,
                    pg_sys::ObjectType::OBJECT_FUNCTION,
                    server!(get_func_name(aggregate))
                ));
            }
            server!(get_typlenbyval(type_oid, &mut len, &mut by_value));
            in_context(context, || {
                let function = alloc0::<pg_sys::FmgrInfo>();
                server!(fmgr_info(chooser, function));
                let arguments =
                    list([(); 2].map(|()| server!(makeNullConst(type_oid, -1, collation))));
                let form = pg_sys::CoercionForm::COERCE_EXPLICIT_CALL;
                function.fn_expr = server!(makeFuncExpr(
                    chooser,
                    type_oid,
                    arguments,
                    Oid::INVALID,
                    collation,
                    form
                ))
                .cast();
                Some(Self { function, collation, len, by_value })
            })
        }
    }

    /// Whether the aggregate would replace the `older` value by the `newer` one. Among equal values, some keep
    /// the first and some the last, so only their own function can tell.
    ///
    /// # Safety
    /// Both must be values of the type.
    #[inline]
    pub unsafe fn prefers_newer(&self, older: Datum, newer: Datum) -> bool {
        // SAFETY: the caller's promise, and the result has that type too.
        unsafe {
            let kept = server!(FunctionCall2Coll(self.function, self.collation, older, newer));
            if self.by_value {
                // The bits beyond a value's length mean nothing.
                return (kept.value() ^ newer.value()) << (usize::BITS - 8 * self.len as u32) == 0;
            }
            kept == newer || kept != older && datum_image_eq(kept, newer, false, self.len.into())
        }
    }

    /// The value in a form that the function can compare without unpacking it each time.
    ///
    /// # Safety
    /// It must be a value of the type. The result may be in the current memory context.
    #[inline]
    pub unsafe fn unpacked(&self, value: Datum) -> Datum {
        match self.len {
            // SAFETY: the caller's promise.
            -1 => unsafe { server!(pg_detoast_datum(value.cast_mut_ptr())) }.into(),
            _ => value,
        }
    }

    /// A copy that lasts until it is [freed](Self::free) or its context is reset, and the bytes that it takes there.
    ///
    /// # Safety
    /// It must be a value of the type, and the context must be valid.
    #[inline]
    pub unsafe fn copy(&self, value: Datum, context: pg_sys::MemoryContext) -> (Datum, usize) {
        if self.by_value {
            return (value, 0);
        }
        // SAFETY: the caller's promise.
        unsafe {
            let copy = in_context(context, || datumCopy(value, false, self.len.into()));
            (copy, server!(GetMemoryChunkSpace(copy.cast_mut_ptr())))
        }
    }

    /// Returns the bytes that it took.
    ///
    /// # Safety
    /// It must be a [copy](Self::copy), and must not be used again.
    #[inline]
    pub unsafe fn free(&self, copy: Datum) -> usize {
        if self.by_value {
            return 0;
        }
        // SAFETY: the caller's promise.
        unsafe {
            let bytes = server!(GetMemoryChunkSpace(copy.cast_mut_ptr()));
            server!(pfree(copy.cast_mut_ptr()));
            bytes
        }
    }
}

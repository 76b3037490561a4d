//! Functions that the scripts in `sql` declare. They take `"any"` and return rows of any table,
//! which `#[pg_extern]` cannot express, so they all use PostgreSQL's calling convention directly.

use pgrx::pg_sys::{self, Datum};

/// One call of a SQL function.
#[derive(Clone, Copy)]
pub struct Call(pub pg_sys::FunctionCallInfo);

impl Call {
    /// `None` if the argument is NULL.
    pub fn argument(self, position: usize) -> Option<Datum> {
        // SAFETY: the call has `nargs` arguments.
        let argument = unsafe { (*self.0).args.as_slice((*self.0).nargs as usize)[position] };
        (!argument.isnull).then_some(argument.value)
    }

    /// The type that an argument was given as.
    pub fn type_of(self, position: usize) -> pg_sys::Oid {
        // SAFETY: the call is under way.
        unsafe { server!(get_fn_expr_argtype((*self.0).flinfo, position as i32)) }
    }

    /// An argument under its base type, which is `unknown` for a quoted literal.
    pub fn value(self, position: usize) -> Option<TypedValue> {
        // SAFETY: the type is the argument's.
        self.argument(position)
            .map(|datum| unsafe { TypedValue::new(base_type(self.type_of(position)), datum) })
    }

    /// What the function must return for a result that may be NULL.
    pub fn returning(self, result: Option<Datum>) -> Datum {
        // SAFETY: the call is under way.
        unsafe { (*self.0).isnull = result.is_none() };
        result.unwrap_or(Datum::null())
    }

    /// A text argument, as [`string`](super::string) gives it.
    pub fn text(self, position: usize) -> Option<String> {
        Some(self.value(position)?.as_text()?.iter().copied().map(char::from).collect())
    }

    /// What a function that returns a table must return, with these rows. Each value must have its column's type.
    pub fn returning_rows<R: AsRef<[Option<TypedValue>]>>(
        self,
        rows: impl Iterator<Item = R>,
    ) -> Datum {
        // SAFETY: the first call checks that a table is wanted, and each value's type is checked.
        unsafe {
            server!(InitMaterializedSRF(self.0, 0));
            let result = &*(*self.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            let type_of = |at| compat::attribute(result.setDesc, at).atttypid;
            for row in rows {
                let row = row.as_ref();
                assert!(row.len() == (*result.setDesc).natts as usize);
                assert!(
                    row.iter()
                        .enumerate()
                        .all(|(at, it)| it.is_none_or(|it| it.type_oid() == type_of(at)))
                );
                let split = |it: &Option<TypedValue>| {
                    (it.map_or(Datum::null(), TypedValue::datum), it.is_none())
                };
                let (mut values, mut nulls): (Vec<_>, Vec<_>) = row.iter().map(split).unzip();
                server!(tuplestore_putvalues(
                    result.setResult,
                    result.setDesc,
                    values.as_mut_ptr(),
                    nulls.as_mut_ptr()
                ));
            }
        }
        Datum::null()
    }

    pub fn len(self) -> usize {
        // SAFETY: the call is under way.
        unsafe { (*self.0).nargs as usize }
    }

    pub fn oid(self, position: usize) -> Option<pg_sys::Oid> {
        self.argument(position).map(|datum| (datum.value() as u32).into())
    }
}

/// Exports `fn(Call) -> Datum` under a name, as `PG_FUNCTION_INFO_V1` does in C.
macro_rules! export {
    ($name:ident = $function:path) => {
        #[allow(unsafe_code, reason = "PostgreSQL calls it")]
        const _: () = {
            #[unsafe(export_name = concat!("pg_finfo_", stringify!($name)))]
            extern "C" fn version() -> &'static pgrx::pg_sys::Pg_finfo_record {
                &pgrx::pg_sys::Pg_finfo_record { api_version: 1 }
            }

            #[unsafe(no_mangle)]
            unsafe extern "C-unwind" fn $name(
                call: pgrx::pg_sys::FunctionCallInfo,
            ) -> pgrx::pg_sys::Datum {
                // SAFETY: PostgreSQL calls this with the arguments that the SQL declares.
                unsafe { $crate::pg::guard(|| $function($crate::pg::Call(call))) }
            }
        };
    };
}
pub(crate) use export;

use super::boundary::server;
use super::compat;
use super::convert::base_type;
use super::value::TypedValue;

//! Read-only SQL, run through SPI.

use std::ptr::{null, null_mut};

use pgrx::pg_sys::{self, Oid};

use super::boundary::server;
use super::memory::collect;
use super::report::{Code, fail, server_text, string};
use super::snapshot::Snapshot;
use super::value::TypedValue;

/// A prepared query, which PostgreSQL plans again when it must.
pub struct Statement {
    plan: pg_sys::SPIPlanPtr,
    types: Vec<Oid>,
}

fn expect(code: i32, wanted: u32) {
    if code != wanted as i32 {
        // SAFETY: it names any code.
        let name = unsafe { string(server!(SPI_result_code_string(code))) };
        fail(Code::ERRCODE_INTERNAL_ERROR, format!("an internal query failed: {name}"));
    }
}

impl Statement {
    /// Names in the SQL must come from [`Relation::quoted_name`].
    pub fn prepare(sql: &str, types: &[Oid]) -> Self {
        let (sql, mut types) = (server_text(sql), types.to_vec());
        // SAFETY: SPI copies the text and the types.
        unsafe {
            expect(server!(SPI_connect()), pg_sys::SPI_OK_CONNECT);
            let plan = server!(SPI_prepare(sql.as_ptr(), types.len() as i32, types.as_mut_ptr()));
            expect(server!(SPI_keepplan(plan)), 0);
            let statement = Self { plan, types };
            expect(server!(SPI_finish()), pg_sys::SPI_OK_FINISH);
            statement
        }
    }

    /// The first column of each row, which must be an OID.
    pub fn oids<const N: usize>(
        &self,
        arguments: [TypedValue; N],
        snapshot: &Snapshot,
    ) -> Vec<Oid> {
        assert!(
            arguments.map(TypedValue::type_oid)[..] == self.types,
            "the arguments fit the statement"
        );
        let mut values = arguments.map(TypedValue::datum);
        // SAFETY: the values have the plan's types, and the result lasts until `SPI_finish`.
        unsafe {
            expect(server!(SPI_connect()), pg_sys::SPI_OK_CONNECT);
            let code = server!(SPI_execute_snapshot(
                self.plan,
                values.as_mut_ptr(),
                null(),
                snapshot.raw(),
                null_mut(),
                true,
                false,
                0
            ));
            expect(code, pg_sys::SPI_OK_SELECT);
            let result = pg_sys::SPI_tuptable;
            let oids = collect((0..pg_sys::SPI_processed as usize).map(|row| {
                let datum = server!(SPI_getbinval(
                    *(*result).vals.add(row),
                    (*result).tupdesc,
                    1,
                    &mut false
                ));
                Oid::from(datum.value() as u32)
            }));
            expect(server!(SPI_finish()), pg_sys::SPI_OK_FINISH);
            oids
        }
    }
}

impl Drop for Statement {
    fn drop(&mut self) {
        // SAFETY: the plan is ours. Freeing it only releases memory, which an abort allows.
        unsafe { server!(SPI_freeplan(self.plan)) };
    }
}

//! Row security. PostgreSQL itself applies the policies, to a query for one row.

use std::ffi::CString;

use pgrx::pg_sys::{self, Oid};

use crate::pg::{Code, Relation, fail, server, string};

/// Asks whether the current user can see a row of a table or of its partitions.
pub struct Policies {
    plan: pg_sys::SPIPlanPtr,
}

fn expect(code: i32, wanted: u32) {
    if code != wanted as i32 {
        // SAFETY: it names any code.
        let name = unsafe { string(server!(SPI_result_code_string(code))) };
        fail(Code::ERRCODE_INTERNAL_ERROR, format!("could not apply row security: {name}"));
    }
}

impl Policies {
    /// The result must be dropped when its memory context goes, and may be dropped during an abort.
    pub fn new(table: Relation) -> Self {
        // SAFETY: the name is quoted by PostgreSQL, and stays in the server's encoding.
        unsafe {
            let schema = server!(get_namespace_name(table.class().relnamespace));
            let name = std::ffi::CStr::from_ptr(server!(quote_qualified_identifier(
                schema,
                table.class().relname.data.as_ptr(),
            )));
            let filter =
                b" WHERE ctid OPERATOR(pg_catalog.=) $1 AND tableoid OPERATOR(pg_catalog.=) $2";
            let sql = CString::new([b"SELECT FROM ", name.to_bytes(), filter].concat())
                .expect("no part has a zero byte");
            expect(server!(SPI_connect()), pg_sys::SPI_OK_CONNECT);
            let plan = server!(SPI_prepare(
                sql.as_ptr(),
                2,
                [pg_sys::TIDOID, pg_sys::OIDOID].as_mut_ptr()
            ));
            expect(server!(SPI_keepplan(plan)), 0);
            expect(server!(SPI_finish()), pg_sys::SPI_OK_FINISH);
            Self { plan }
        }
    }

    /// # Safety
    /// The snapshot must be valid.
    pub unsafe fn allow(
        &self,
        table: Oid,
        mut tid: pg_sys::ItemPointerData,
        snapshot: pg_sys::Snapshot,
    ) -> bool {
        let mut values = [(&raw mut tid).into(), table.into()];
        // SAFETY: the values have the plan's two types.
        unsafe {
            expect(server!(SPI_connect()), pg_sys::SPI_OK_CONNECT);
            let code = server!(SPI_execute_snapshot(
                self.plan,
                values.as_mut_ptr(),
                std::ptr::null(),
                snapshot,
                std::ptr::null_mut(),
                true,
                false,
                1,
            ));
            expect(code, pg_sys::SPI_OK_SELECT);
            let found = pg_sys::SPI_processed > 0;
            expect(server!(SPI_finish()), pg_sys::SPI_OK_FINISH);
            found
        }
    }
}

impl Drop for Policies {
    fn drop(&mut self) {
        // SAFETY: the plan is ours. Freeing it only releases memory, which an abort allows.
        unsafe { server!(SPI_freeplan(self.plan)) };
    }
}

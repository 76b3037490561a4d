//! The values of a child's first column, as an array.

use pgrx::pg_sys;

use super::host::Host;
use crate::pg::boundary::server;
use crate::pg::compat;
use crate::pg::memory::new_context;
use crate::pg::value::TypedValue;

pub struct ValueList(pg_sys::MemoryContext);

impl ValueList {
    pub fn new(host: &Host) -> Self {
        Self(host.in_query(|| new_context(c"threesided values")))
    }

    /// Reads all of a child's rows. `None` if their values take more than so many bytes, or their type has no arrays.
    /// The result lasts until the next call. `element` is the column's type, or one that it is cast to with no function.
    pub fn read(
        &mut self,
        host: &mut Host,
        child: usize,
        element: pg_sys::Oid,
        most_bytes: usize,
    ) -> Option<TypedValue> {
        // SAFETY: the context is ours, and each value is copied into it. Both types are stored alike.
        unsafe {
            let column = compat::attribute(host.columns_of(child), 0);
            assert_eq!(
                (column.attlen, column.attbyval),
                (server!(get_typlen(element)), server!(get_typbyval(element)))
            );
            server!(MemoryContextReset(self.0));
            let array =
                Some(server!(get_array_type(element))).filter(|&it| it != pg_sys::Oid::INVALID)?;
            let state = server!(initArrayResult(element, self.0, false));
            while let Some(row) = host.pull(child) {
                if let (&[value], &[false]) = row.columns(1) {
                    server!(accumArrayResult(state, value, false, element, self.0));
                }
                if server!(MemoryContextMemAllocated(self.0, false)) > most_bytes {
                    return None;
                }
            }
            let (mut len, mut first) = ((*state).nelems, 1);
            let dimensions = i32::from(len > 0);
            let datum =
                server!(makeMdArrayResult(state, dimensions, &mut len, &mut first, self.0, false));
            Some(TypedValue::new(array, datum))
        }
    }
}

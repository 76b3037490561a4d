//! Server functions that pgrx has no binding for. Their signatures are the same in 15 to 18.

use pgrx::pg_sys;

/// Declares a server function, so that its errors unwind through Rust frames.
macro_rules! server_function {
    ($visibility:vis fn $name:ident($($argument:ident: $type:ty),*) $(-> $result:ty)?) => {
        #[allow(non_snake_case)]
        $visibility unsafe fn $name($($argument: $type),*) $(-> $result)? {
            unsafe extern "C-unwind" {
                fn $name($($argument: $type),*) $(-> $result)?;
            }
            // SAFETY: the caller meets the function's own requirements.
            unsafe { $crate::pg::catch(|| $name($($argument),*)) }
        }
    };
}
pub(super) use server_function;

server_function!(pub fn CheckForSerializableConflictIn(relation: pg_sys::Relation, tid: pg_sys::ItemPointer, block: u32));
server_function!(pub fn toast_compress_datum(value: pg_sys::Datum, method: std::ffi::c_char) -> pg_sys::Datum);
server_function!(pub fn find_all_inheritors(parent: pg_sys::Oid, lock: pg_sys::LOCKMODE, parent_counts: *mut *mut pg_sys::List) -> *mut pg_sys::List);
server_function!(pub fn PredicateLockRelation(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot));

server_function!(pub fn has_superclass(relation: pg_sys::Oid) -> bool);
server_function!(pub fn datum_image_eq(a: pg_sys::Datum, b: pg_sys::Datum, by_value: bool, len: i32) -> bool);
server_function!(pub fn datum_image_hash(value: pg_sys::Datum, by_value: bool, len: i32) -> u32);

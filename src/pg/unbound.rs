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
server_function!(pub fn pglz_decompress(source: *const u8, source_len: i32, content: *mut u8, content_len: i32, check_complete: bool) -> i32);
server_function!(pub fn find_all_inheritors(parent: pg_sys::Oid, lock: pg_sys::LOCKMODE, parent_counts: *mut *mut pg_sys::List) -> *mut pg_sys::List);
server_function!(pub fn PredicateLockRelation(relation: pg_sys::Relation, snapshot: pg_sys::Snapshot));
server_function!(pub fn PredicateLockPage(relation: pg_sys::Relation, block: u32, snapshot: pg_sys::Snapshot));
server_function!(pub fn PageIsPredicateLocked(relation: pg_sys::Relation, block: u32) -> bool);

/// `MaxPredicateChildLocks`: how many locks a transaction can hold on parts of a relation before
/// PostgreSQL replaces them by one on all of it.
pub fn most_predicate_locks_per_relation() -> usize {
    unsafe extern "C" {
        static mut max_predicate_locks_per_xact: std::ffi::c_int;
        static mut max_predicate_locks_per_relation: std::ffi::c_int;
    }
    // SAFETY: a backend has one thread.
    let (in_all, setting) =
        unsafe { (max_predicate_locks_per_xact, max_predicate_locks_per_relation) };
    let most = if setting < 0 { in_all / setting.saturating_neg() - 1 } else { setting };
    most.max(0) as usize
}

server_function!(pub fn HotStandbyActive() -> bool);
server_function!(pub fn has_subclass(relation: pg_sys::Oid) -> bool);
server_function!(pub fn has_superclass(relation: pg_sys::Oid) -> bool);
server_function!(pub fn datum_image_eq(a: pg_sys::Datum, b: pg_sys::Datum, by_value: bool, len: i32) -> bool);
server_function!(pub fn datum_image_hash(value: pg_sys::Datum, by_value: bool, len: i32) -> u32);
server_function!(pub fn datumGetSize(value: pg_sys::Datum, by_value: bool, len: i32) -> usize);
server_function!(pub fn datumCopy(value: pg_sys::Datum, by_value: bool, len: i32) -> pg_sys::Datum);
server_function!(pub fn transformIndexStmt(table: pg_sys::Oid, statement: *mut pg_sys::IndexStmt, text: *const std::ffi::c_char) -> *mut pg_sys::IndexStmt);

//! Thin wrappers round the parts of PostgreSQL that the rest of the extension uses.

mod allocator;
mod boundary;
pub mod catalog;
pub mod compat;
mod convert;
pub mod ddl;
pub mod executor;
pub mod extreme;
mod function;
pub mod heap_fetches;
pub mod inheritance;
pub mod installation;
mod memory;
mod owner;
pub mod planner;
mod relation;
mod report;
pub mod snapshot;
mod statement;
mod time_zone;
pub mod unbound;
mod value;

pub(crate) use boundary::server;
pub use boundary::{Signature, attempt, catch, check_for_interrupts, guard};
pub use convert::require_operator;
pub use convert::{TextEquality, citext_equality};
pub use function::Call;
pub(crate) use function::export;
pub use memory::{
    alloc0, attach, collect, detach, in_context, in_scratch, is_aborting, new_context, work_mem,
};
pub use owner::as_owner;
use pgrx::pg_sys;
pub use relation::{OpenRelation, Relation};
pub use report::{
    Code, debug, fail, fail_with_hint, inform, notify, out_of_memory, string, warn, with_hint,
};
pub use statement::Statement;
use threesided_core::Tid;
pub use time_zone::TimeZone;
pub use value::{Operand, TypedValue, content, content_in_place};

#[inline]
pub fn tid(pointer: &pg_sys::ItemPointerData) -> Tid {
    let (block, offset) = pgrx::itemptr::item_pointer_get_both(*pointer);
    Tid::new(block, offset)
}

#[inline]
pub fn item_pointer(tid: Tid) -> pg_sys::ItemPointerData {
    let mut pointer = pg_sys::ItemPointerData::default();
    pgrx::itemptr::item_pointer_set_all(&mut pointer, tid.block(), tid.offset());
    pointer
}

/// # Safety
/// `list` must be NIL or a list of pointers to `T`, and must not change during the iteration.
pub unsafe fn items<T>(list: *mut pg_sys::List) -> impl Iterator<Item = *mut T> + Clone {
    // SAFETY: the caller's promise.
    unsafe { cells(list).map(|cell| cell.ptr_value.cast()) }
}

unsafe fn cells(list: *mut pg_sys::List) -> impl Iterator<Item = pg_sys::ListCell> + Clone {
    // SAFETY: a list has `length` cells.
    unsafe {
        let len = list.as_ref().map_or(0, |list| list.length as usize);
        (0..len).map(move |at| *(*list).elements.add(at))
    }
}

/// # Safety
/// `list` must be NIL or a list of OIDs.
pub unsafe fn oids(list: *mut pg_sys::List) -> Vec<pg_sys::Oid> {
    // SAFETY: the caller's promise.
    unsafe { collect(cells(list).map(|cell| cell.oid_value)) }
}

/// A new list in the current memory context.
pub fn list<T>(items: impl IntoIterator<Item = *mut T>) -> *mut pg_sys::List {
    // SAFETY: `lappend` stores the pointer without following it.
    items
        .into_iter()
        .fold(std::ptr::null_mut(), |list, item| unsafe { server!(lappend(list, item.cast())) })
}

/// The node, if it has this tag.
///
/// # Safety
/// `node` must be null or a node, and `T` must be the struct of `tag`.
pub unsafe fn downcast<'a, T, N>(node: *mut N, tag: pg_sys::NodeTag) -> Option<&'a mut T> {
    // SAFETY: every node starts with its tag.
    unsafe { pgrx::is_a(node.cast(), tag).then(|| &mut *node.cast()) }
}

pub fn type_name(type_oid: pg_sys::Oid) -> String {
    // SAFETY: it raises an error for an unknown type, and otherwise returns a C string.
    unsafe { string(server!(format_type_be(type_oid))) }
}

pub fn reserve_setting_prefix(prefix: &'static std::ffi::CStr) {
    // SAFETY: it copies the string.
    unsafe { server!(MarkGUCPrefixReserved(prefix.as_ptr())) }
}

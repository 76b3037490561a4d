//! Tying Rust values to memory contexts, so that an error which skips the clean-up leaks nothing.

use std::ffi::CStr;

use pgrx::{PgMemoryContexts, pg_sys};

/// A small child of the current context.
pub fn new_context(name: &'static CStr) -> pg_sys::MemoryContext {
    // SAFETY: the current context is valid, and the name outlives the new one.
    unsafe {
        pg_sys::AllocSetContextCreateInternal(
            pg_sys::CurrentMemoryContext,
            name.as_ptr(),
            pg_sys::ALLOCSET_SMALL_MINSIZE as usize,
            pg_sys::ALLOCSET_SMALL_INITSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
        )
    }
}

/// Keeps `value` until the context is reset or deleted.
///
/// # Safety
/// The context must be valid. Dropping the value must not call PostgreSQL: it may happen while a
/// transaction aborts.
pub unsafe fn attach<T>(context: pg_sys::MemoryContext, value: T) -> *mut T {
    PgMemoryContexts::For(context).leak_and_drop_on_delete(value)
}

/// Runs `work` in an emptied scratch context, or in the current one if it needs none.
///
/// # Safety
/// The context must be valid, and nothing in it may still be in use.
#[inline(always)]
pub unsafe fn in_scratch<T>(context: Option<pg_sys::MemoryContext>, work: impl FnOnce() -> T) -> T {
    let Some(context) = context else { return work() };
    // SAFETY: the caller's promise.
    unsafe {
        pg_sys::MemoryContextReset(context);
        in_context(context, work)
    }
}

/// Runs `work` with another current context. After an error, PostgreSQL chooses the context itself.
///
/// # Safety
/// The context must be valid.
#[inline(always)]
pub unsafe fn in_context<T>(context: pg_sys::MemoryContext, work: impl FnOnce() -> T) -> T {
    // SAFETY: a backend has one thread, and the caller vouches for the context.
    unsafe {
        let previous = pg_sys::CurrentMemoryContext;
        pg_sys::CurrentMemoryContext = context;
        let result = work();
        pg_sys::CurrentMemoryContext = previous;
        result
    }
}

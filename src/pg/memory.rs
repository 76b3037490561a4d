//! Tying Rust values to memory contexts, so that an error which skips the clean-up leaks nothing.

use std::cell::Cell;
use std::ffi::{CStr, c_void};
use std::mem::ManuallyDrop;

use pgrx::pg_sys;

use super::boundary::server;
use super::report::out_of_memory;

/// A small child of the current context.
pub fn new_context(name: &'static CStr) -> pg_sys::MemoryContext {
    // SAFETY: the current context is valid, and the name outlives the new one.
    unsafe {
        server!(AllocSetContextCreateInternal(
            pg_sys::CurrentMemoryContext,
            name.as_ptr(),
            pg_sys::ALLOCSET_SMALL_MINSIZE as usize,
            pg_sys::ALLOCSET_SMALL_INITSIZE as usize,
            pg_sys::ALLOCSET_DEFAULT_MAXSIZE as usize,
        ))
    }
}

/// A zeroed struct in the current context.
///
/// # Safety
/// All zeros must be a valid `T`, and the result must not outlive the context.
pub unsafe fn alloc0<'a, T>() -> &'a mut T {
    const { assert!(align_of::<T>() <= pg_sys::MAXIMUM_ALIGNOF as usize) };
    // SAFETY: the caller's promise.
    unsafe {
        &mut *server!(MemoryContextAllocZero(pg_sys::CurrentMemoryContext, size_of::<T>())).cast()
    }
}

/// A copy of a struct in the current context, which shares all that the original points to.
///
/// # Safety
/// The original must be valid.
pub unsafe fn flat_copy<T: Copy>(original: *const T) -> *mut T {
    // SAFETY: the caller's promise, and the chunk has room.
    unsafe {
        let copy = server!(palloc(size_of::<T>())).cast::<T>();
        copy.write(*original);
        copy
    }
}

#[repr(C)]
struct Attached<T> {
    value: ManuallyDrop<T>,
    is_live: bool,
    callback: pg_sys::MemoryContextCallback,
}

thread_local! {
    static IS_CONTEXT_ENDING: Cell<bool> = const { Cell::new(false) };
}

/// Whether a destructor must leave pins, locks and files alone, since an abort releases them.
#[inline]
pub fn is_aborting() -> bool {
    std::thread::panicking() || IS_CONTEXT_ENDING.get()
}

/// Keeps `value` in the context. If it is still there when the context is reset or deleted, it is
/// dropped as in [an abort](is_aborting).
///
/// # Safety
/// The context must be valid.
pub unsafe fn attach<T>(context: pg_sys::MemoryContext, value: T) -> *mut T {
    unsafe extern "C-unwind" fn end<T>(attached: *mut c_void) {
        let before = IS_CONTEXT_ENDING.replace(true);
        // SAFETY: the argument is the one registered below.
        unsafe { detach(attached.cast::<T>()) };
        IS_CONTEXT_ENDING.set(before);
    }

    const { assert!(align_of::<T>() <= pg_sys::MAXIMUM_ALIGNOF as usize) };
    // SAFETY: the caller's promise. The callback lives in the context that it is registered with.
    unsafe {
        let attached =
            server!(MemoryContextAlloc(context, size_of::<Attached<T>>())).cast::<Attached<T>>();
        let callback = pg_sys::MemoryContextCallback {
            func: Some(end::<T>),
            arg: attached.cast(),
            next: std::ptr::null_mut(),
        };
        attached.write(Attached { value: ManuallyDrop::new(value), is_live: true, callback });
        server!(MemoryContextRegisterResetCallback(context, &raw mut (*attached).callback));
        attached.cast()
    }
}

/// Drops a value that [`attach`] returned, unless that has been done.
///
/// # Safety
/// Its context must still exist, and the value must not be used again.
pub unsafe fn detach<T>(value: *mut T) {
    // SAFETY: the value starts its wrapper.
    unsafe {
        let attached = &mut *value.cast::<Attached<T>>();
        if std::mem::take(&mut attached.is_live) {
            ManuallyDrop::drop(&mut attached.value);
        }
    }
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
        server!(MemoryContextReset(context));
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

/// For as many items as there are partitions, say.
pub fn collect<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut all = Vec::new();
    for item in items {
        threesided_core::memory::reserve(&mut all, 1).unwrap_or_else(|_| out_of_memory());
        all.push(item);
    }
    all
}

/// In bytes.
#[inline]
pub fn work_mem() -> usize {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::work_mem as usize * 1024 }
}

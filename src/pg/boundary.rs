//! Calls between PostgreSQL and Rust, and the errors that cross them.
//!
//! PostgreSQL raises an error by a long jump, which must not skip a Rust frame. pgrx turns the jump
//! into a panic by copying the error, flushing it and later raising a new one. That loses custom
//! SQLSTATEs, the context and text that is not UTF-8, and the copy itself fails when memory has run
//! out. So here the error stays on PostgreSQL's own stack while Rust unwinds, as in `PG_CATCH`, and
//! is then thrown on.

use std::any::Any;
use std::mem::MaybeUninit;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use pgrx::pg_sys;
use threesided_core::memory;

/// Calls a function of the server, as in `server!(lappend(list, item))`. It takes the signature from
/// pgrx's binding. An inline function has no symbol, and needs [`catch`] instead.
macro_rules! server {
    ($name:ident($($argument:expr),* $(,)?)) => {{
        unsafe extern "C-unwind" {
            fn $name();
        }
        let binding: unsafe fn($($crate::pg::server!(@infer $argument)),*) -> _ = pgrx::pg_sys::$name;
        $crate::pg::Signature::call(binding, $name, ($($argument,)*))
    }};
    (@infer $argument:expr) => { _ };
}
pub(crate) use server;

use super::report::{Code, out_of_memory, string};

/// The type of a pgrx binding, for [`server!`].
pub trait Signature {
    type Arguments;
    type Result;

    /// # Safety
    /// The symbol must be a C function with this signature, whose own requirements are met.
    unsafe fn call(
        self,
        symbol: unsafe extern "C-unwind" fn(),
        arguments: Self::Arguments,
    ) -> Self::Result;
}

macro_rules! signatures {
    () => { signatures!(@one); };
    ($first:ident $($rest:ident)*) => {
        signatures!(@one $first $($rest)*);
        signatures!($($rest)*);
    };
    (@one $($argument:ident)*) => {
        impl<R, $($argument: Copy),*> Signature for unsafe fn($($argument),*) -> R {
            type Arguments = ($($argument,)*);
            type Result = R;

            #[inline(always)]
            #[allow(non_snake_case, reason = "each argument is named after its type")]
            unsafe fn call(self, symbol: unsafe extern "C-unwind" fn(), ($($argument,)*): Self::Arguments) -> R {
                // SAFETY: the caller's promise.
                unsafe {
                    let function: unsafe extern "C-unwind" fn($($argument),*) -> R = std::mem::transmute(symbol);
                    catch(|| function($($argument),*))
                }
            }
        }
    };
}
signatures!(A B C D E F G H I J K);

/// What Rust unwinds with while an error is on PostgreSQL's stack.
struct PendingError;

/// Runs a call into PostgreSQL, and unwinds if that raises an error.
///
/// # Safety
/// `call` must not panic, and must own nothing that needs dropping.
#[inline(always)]
pub unsafe fn catch<T>(call: impl FnOnce() -> T) -> T {
    let mut result = MaybeUninit::uninit();
    // SAFETY: this is `PG_TRY`. The jump buffer is unlisted before it goes out of scope.
    unsafe {
        let (handler, context) = (pg_sys::PG_exception_stack, pg_sys::error_context_stack);
        let jumped = cee_scape::call_with_sigsetjmp(false, |buffer| {
            pg_sys::PG_exception_stack = std::ptr::from_ref(buffer).cast_mut().cast();
            result.write(call());
            0
        });
        pg_sys::PG_exception_stack = handler;
        if jumped != 0 {
            pg_sys::error_context_stack = context;
            unwind();
        }
        result.assume_init()
    }
}

#[cold]
fn unwind() -> ! {
    resume_unwind(Box::new(PendingError))
}

/// Runs `work` in a subtransaction and in memory of its own, and then undoes it. An error's message takes the
/// place of the result, but a cancel is passed on.
pub fn attempt<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    // SAFETY: this is how PL/pgSQL runs a block that has an EXCEPTION clause.
    unsafe {
        let (context, owner) = (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner);
        let scratch = super::new_context(c"threesided attempt");
        server!(BeginInternalSubTransaction(std::ptr::null()));
        pg_sys::CurrentMemoryContext = scratch;
        let outcome = catch_unwind(AssertUnwindSafe(work));
        pg_sys::CurrentMemoryContext = context;
        let error = outcome.as_ref().is_err_and(|it| it.is::<PendingError>()).then(|| {
            let error = server!(CopyErrorData());
            server!(FlushErrorState());
            error
        });
        server!(RollbackAndReleaseCurrentSubTransaction());
        (pg_sys::CurrentMemoryContext, pg_sys::CurrentResourceOwner) = (context, owner);
        server!(MemoryContextDelete(scratch));
        let Some(error) = error else {
            return Ok(outcome.unwrap_or_else(|panic| resume_unwind(panic)));
        };
        memory::forget_shortage();
        if (*error).sqlerrcode == Code::ERRCODE_QUERY_CANCELED as i32 {
            rethrow(error);
        }
        Err((*error).message.as_ref().map(|it| string(it)).unwrap_or_default())
    }
}

unsafe fn rethrow(error: *mut pg_sys::ErrorData) {
    unsafe extern "C-unwind" {
        fn ReThrowError(error: *mut pg_sys::ErrorData);
    }
    // SAFETY: the caller has copied the error.
    unsafe { catch(|| ReThrowError(error)) }
}

/// The body of every function that PostgreSQL calls.
///
/// # Safety
/// The caller's own frame must hold nothing that needs dropping.
#[inline(always)]
pub unsafe fn guard<T>(work: impl FnOnce() -> T) -> T {
    let work = || {
        let result = work();
        check_memory();
        result
    };
    // SAFETY: the caller's promise.
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| unsafe { throw(panic) })
}

#[cold]
unsafe fn throw(panic: Box<dyn Any + Send>) -> ! {
    unsafe extern "C-unwind" {
        fn pg_re_throw() -> !;
    }
    memory::forget_shortage();
    // SAFETY: no Rust value is left between here and PostgreSQL's handler.
    unsafe {
        if panic.is::<PendingError>() {
            drop(panic);
            pg_re_throw()
        }
        pg_sys::panic::pgrx_extern_c_guard(|| resume_unwind(panic))
    }
}

/// Raises an error if an allocation has had to come from the reserve.
#[inline(always)]
fn check_memory() {
    if memory::check().is_err() {
        out_of_memory();
    }
}

#[inline(always)]
pub fn check_for_interrupts() {
    check_memory();
    // SAFETY: this is `CHECK_FOR_INTERRUPTS`.
    unsafe {
        if (&raw const pg_sys::InterruptPending).read_volatile() != 0 {
            server!(ProcessInterrupts());
        }
    }
}

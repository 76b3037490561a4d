//! Raising errors and warnings.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::panic::Location;
use std::ptr::null;

pub use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys;

use super::boundary::catch;

unsafe extern "C-unwind" {
    fn errstart(level: c_int, domain: *const c_char) -> bool;
    fn message_level_is_interesting(level: c_int) -> bool;
    fn errcode(code: c_int) -> c_int;
    fn geterrcode() -> c_int;
    fn errmsg_internal(format: *const c_char, ...) -> c_int;
    fn errhint(format: *const c_char, ...) -> c_int;
    fn errfinish(file: *const c_char, line: c_int, function: *const c_char);
}

/// A name in the server's encoding, for a message. Each byte stands as one character, and
/// [`server_text`] turns it back, so it passes unchanged whatever the encoding.
///
/// # Safety
/// `text` must be a C string.
pub unsafe fn string(text: *const c_char) -> String {
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_bytes().iter().copied().map(char::from).collect()
}

/// Text that is made of ASCII and of the results of [`string`].
pub fn server_text(text: &str) -> CString {
    let bytes =
        text.chars().map(|it| u8::try_from(it).ok().filter(|&byte| byte != 0).unwrap_or(b'?'));
    CString::new(bytes.collect::<Vec<_>>()).expect("no byte is zero")
}

#[cold]
#[track_caller]
fn report(level: u32, code: Code, message: &str, hint: Option<&str>) {
    let (message, hint, at) = (server_text(message), hint.map(server_text), Location::caller());
    // SAFETY: this is `ereport`. The strings outlive it, and the file's name is static.
    unsafe {
        catch(|| {
            if errstart(level as c_int, null()) {
                errcode(code as c_int);
                errmsg_internal(c"%s".as_ptr(), message.as_ptr());
                hint.iter().for_each(|hint| _ = errhint(c"%s".as_ptr(), hint.as_ptr()));
                errfinish(at.file_as_c_str().as_ptr(), at.line() as c_int, c"threesided".as_ptr());
            }
        })
    }
}

#[cold]
#[track_caller]
pub fn fail(code: Code, message: impl AsRef<str>) -> ! {
    report(pg_sys::PGERROR, code, message.as_ref(), None);
    unreachable!("an ERROR does not return")
}

#[cold]
#[track_caller]
pub fn fail_with_hint(code: Code, message: impl AsRef<str>, hint: impl AsRef<str>) -> ! {
    report(pg_sys::PGERROR, code, message.as_ref(), Some(hint.as_ref()));
    unreachable!("an ERROR does not return")
}

#[cold]
#[track_caller]
pub fn out_of_memory() -> ! {
    fail(Code::ERRCODE_OUT_OF_MEMORY, "out of memory")
}

#[track_caller]
pub fn warn(code: Code, message: impl AsRef<str>) {
    report(pg_sys::WARNING, code, message.as_ref(), None);
}

#[track_caller]
pub fn inform(code: Code, message: impl AsRef<str>) {
    report(pg_sys::INFO, code, message.as_ref(), None);
}

#[track_caller]
pub fn notify(message: impl AsRef<str>, hint: &str) {
    report(pg_sys::NOTICE, Code::ERRCODE_SUCCESSFUL_COMPLETION, message.as_ref(), Some(hint));
}

/// A message at level `DEBUG2`, which is put together only if someone will see it.
#[track_caller]
pub fn debug(message: impl FnOnce() -> String) {
    // SAFETY: it only reads settings.
    if unsafe { message_level_is_interesting(pg_sys::DEBUG2 as c_int) } {
        report(pg_sys::DEBUG2, Code::ERRCODE_SUCCESSFUL_COMPLETION, &message(), None);
    }
}

/// Runs `work`, and adds the hint to any error with this code that it raises.
pub fn with_hint<T>(code: Code, hint: &'static CStr, work: impl FnOnce() -> T) -> T {
    unsafe extern "C-unwind" fn add_hint(argument: *mut c_void) {
        // SAFETY: PostgreSQL calls this while it makes a report, with the argument given below.
        unsafe {
            let (code, hint) = *argument.cast::<(Code, &CStr)>();
            if geterrcode() == code as c_int {
                errhint(c"%s".as_ptr(), hint.as_ptr());
            }
        }
    }

    struct Unlist(*mut pg_sys::ErrorContextCallback);

    impl Drop for Unlist {
        fn drop(&mut self) {
            // SAFETY: a backend has one thread.
            unsafe { pg_sys::error_context_stack = self.0 }
        }
    }

    let mut argument = (code, hint);
    // SAFETY: the callback is unlisted before it and its argument go out of scope.
    unsafe {
        let previous = pg_sys::error_context_stack;
        let mut callback = pg_sys::ErrorContextCallback {
            previous,
            callback: Some(add_hint),
            arg: (&raw mut argument).cast(),
        };
        let _unlist = Unlist(previous);
        pg_sys::error_context_stack = &raw mut callback;
        work()
    }
}

//! How the library came to be loaded, and what the current database has of the extension.

use std::cell::Cell;
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use super::boundary::server;
use super::catalog::is_function_of_extension;
use super::items;

/// The name of the extension, of its library and of its access method.
const NAME: &CStr = c"threesided";

thread_local! {
    /// `None` until the settings have been read. A parallel worker loads its libraries before it has them.
    static IS_PRELOADED: Cell<Option<bool>> = const { Cell::new(None) };
}

/// Must be called once, as the library loads.
pub fn note_loading() {
    // SAFETY: a backend has one thread.
    if unsafe { !pg_sys::debug_query_string.is_null() } {
        IS_PRELOADED.set(Some(false));
    }
}

/// Whether a setting such as `session_preload_libraries` loaded the library before the first statement.
#[inline]
pub fn is_preloaded() -> bool {
    IS_PRELOADED.get().unwrap_or_else(|| {
        // SAFETY: each setting is null or a C string.
        let is_listed = unsafe {
            [
                pg_sys::shared_preload_libraries_string,
                pg_sys::session_preload_libraries_string,
                pg_sys::local_preload_libraries_string,
            ]
            .into_iter()
            .any(|setting| !setting.is_null() && lists_library(setting))
        };
        IS_PRELOADED.set(Some(is_listed));
        is_listed
    })
}

/// # Safety
/// The setting must be a C string.
unsafe fn lists_library(setting: *const std::ffi::c_char) -> bool {
    let mut paths = null_mut();
    // SAFETY: this is how `load_libraries` splits a copy of the setting into C strings.
    unsafe {
        server!(SplitDirectoriesString(server!(pstrdup(setting)), b',' as _, &mut paths));
        items(paths).any(|path| {
            let file = CStr::from_ptr(path).to_bytes().rsplit(|&byte| byte == b'/').next();
            file.and_then(|file| file.split(|&byte| byte == b'.').next()) == Some(NAME.to_bytes())
        })
    }
}

/// `None` unless the extension is installed in this database.
pub fn access_method() -> Option<Oid> {
    // SAFETY: it only reads the catalogs.
    Some(unsafe { server!(get_am_oid(NAME.as_ptr(), true)) }).filter(|&oid| oid != Oid::INVALID)
}

/// One of the extension's functions, in whichever schema that is. `None` if its installed version has no such function.
pub fn own_function(name: &CStr, argument_types: &[Oid]) -> Option<Oid> {
    let (cache, none) = (pg_sys::SysCacheIdentifier::AMOID as i32, pg_sys::Datum::null());
    let (method, column) = (access_method()?, pg_sys::Anum_pg_am_amhandler as i16);
    // SAFETY: these only read the catalogs. A lookup by the cache needs no right to use the schema.
    let function = unsafe {
        let handler = server!(GetSysCacheOid(cache, column, method.into(), none, none, none));
        let types = server!(buildoidvector(argument_types.as_ptr(), argument_types.len() as i32));
        server!(GetSysCacheOid(
            pg_sys::SysCacheIdentifier::PROCNAMEARGSNSP as i32,
            pg_sys::Anum_pg_proc_oid as i16,
            name.as_ptr().into(),
            types.into(),
            server!(get_func_namespace(handler)).into(),
            none
        ))
    };
    (function != Oid::INVALID && is_function_of_extension(function, NAME)).then_some(function)
}

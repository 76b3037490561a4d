//! Running the code of a table's owner.

use pgrx::pg_sys;

use super::boundary::server;
use super::compat;
use super::relation::Relation;

/// Index expressions are the owner's code, and must not run with the caller's rights. Even describing
/// an index runs them, to fold their constants.
pub fn as_owner<T>(table: Relation, work: impl FnOnce() -> T) -> T {
    let (mut user, mut restrictions) = (pg_sys::Oid::INVALID, 0);
    // SAFETY: an abort restores the user and the settings if `work` raises an error.
    unsafe {
        server!(GetUserIdAndSecContext(&mut user, &mut restrictions));
        server!(SetUserIdAndSecContext(
            table.class().relowner,
            restrictions | pg_sys::SECURITY_RESTRICTED_OPERATION as i32,
        ));
        let level = server!(NewGUCNestLevel());
        compat::restrict_search_path();
        let result = work();
        server!(AtEOXact_GUC(false, level));
        server!(SetUserIdAndSecContext(user, restrictions));
        result
    }
}

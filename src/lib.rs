//! The `threesided` index access method. The structure itself is in `threesided-core`; this crate
//! ties it to PostgreSQL's buffers, WAL, types, planner and executor, and has all the unsafe code.

mod am;
mod error;
mod functions;
mod pg;
mod planner;
mod storage;
#[cfg(any(test, feature = "pg_test"))]
mod tests;
mod types;

use pgrx::prelude::*;

pgrx::pg_module_magic!(name, version);

extension_sql_file!("../sql/threesided--0.1.0.sql", name = "first_release", bootstrap);

/// Opening an index loads the library, which is early enough for the query being planned.
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _PG_init() {
    let work = || {
        am::options::register();
        planner::register();
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { pg::guard(work) }
}

/// What `cargo pgrx test` asks of every extension.
#[cfg(test)]
pub mod pg_test {
    pub fn setup(_options: Vec<&str>) {}

    pub fn postgresql_conf_options() -> Vec<&'static str> {
        vec!["listen_addresses = 'localhost'"]
    }
}

//! The `threesided` index access method. The structure itself is in `threesided-core`; this crate
//! ties it to PostgreSQL's buffers, WAL, types, planner and executor.
//!
//! The modules are layers, declared below from the lowest up. Each uses only those before it.

#![deny(unsafe_code)]

#[allow(unsafe_code, reason = "it wraps PostgreSQL")]
mod pg;

mod error;

#[allow(unsafe_code, reason = "PostgreSQL parses options into a C struct")]
mod options;

#[allow(unsafe_code, reason = "it reads and writes datums")]
mod types;

#[allow(unsafe_code, reason = "it reads and writes shared buffers")]
mod storage;

mod protocol;

mod nodes;

mod planner;

#[allow(unsafe_code, reason = "it is the access method's C callbacks")]
mod am;

mod functions;

#[cfg(any(test, feature = "pg_test"))]
#[allow(unsafe_code, reason = "it encodes datums")]
mod tests;

use pgrx::prelude::*;

pgrx::pg_module_magic!(name, version);

extension_sql_file!("../sql/threesided--0.1.0.sql", name = "first_release", bootstrap);
extension_sql_file!(
    "../sql/threesided--0.1.0--0.2.0.sql",
    name = "second_release",
    requires = ["first_release"]
);
extension_sql_file!(
    "../sql/threesided--0.2.0--0.3.0.sql",
    name = "third_release",
    requires = ["second_release"]
);

/// Opening an index loads the library, which is early enough for the query being planned.
#[allow(unsafe_code, reason = "PostgreSQL calls it")]
#[unsafe(no_mangle)]
unsafe extern "C-unwind" fn _PG_init() {
    let work = || {
        pg::installation::note_loading();
        options::register();
        pg::ddl::watch::<am::definition::Definitions>();
        nodes::register();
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

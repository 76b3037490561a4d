//! Throwaway PostgreSQL servers, and helpers for talking to them.

mod installation;
mod plan;
mod server;
mod session;

pub use installation::{Installation, run};
pub use plan::Plan;
pub use server::Server;
pub use session::Session;

/// A file of the checkout.
pub fn project_file(path: &str) -> std::path::PathBuf {
    std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// A number from the environment, for tests that also have a long form.
pub fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| {
        value.parse().unwrap_or_else(|_| panic!("{name} must be a whole number"))
    })
}

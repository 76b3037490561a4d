//! The extension's SQL functions.

mod advise;
#[allow(unsafe_code, reason = "it runs a table scan")]
mod check;
#[allow(unsafe_code, reason = "it keeps datums between calls")]
mod extreme;
mod family;
mod info;
mod skyline;
#[allow(unsafe_code, reason = "it makes a ring of buffers")]
mod stats;
mod target;

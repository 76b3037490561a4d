//! The extension's SQL functions.

#[allow(unsafe_code, reason = "it runs a table scan")]
mod check;
#[allow(unsafe_code, reason = "it keeps datums between calls")]
mod extreme;
mod family;
mod skyline;
#[allow(unsafe_code, reason = "it fills a tuple store")]
mod stats;
mod target;

//! The extension's SQL functions.

mod check;
mod skyline;
mod stats;
mod target;

//! The extension's SQL functions.

mod check;
mod stats;
mod target;

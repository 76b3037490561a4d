//! Each structure against a naive model, and each bound by counting steps.

mod attrition;
mod bounds;
mod data;
mod intervals;
mod keys;
mod memory;
#[cfg(feature = "serde")]
mod serialize;
mod skylines;
mod staircase;
mod three_sided;
mod updates;

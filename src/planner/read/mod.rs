//! Reading a query: what its clauses, its order and its groups mean for an index.

pub mod aggregates;
pub mod alternatives;
mod candidate;
pub mod clauses;
pub mod dominance;
pub mod grouping;
pub mod inequalities;
pub mod infallible;
pub mod intervals;
pub mod join;
pub mod order;
pub mod passes;
pub mod rising;
pub mod scan;
pub mod summary;

pub use candidate::{Candidate, Question, usable_indexes};

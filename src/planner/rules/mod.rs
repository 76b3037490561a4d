//! One file for each kind of plan. The list of them is in [`super`].

pub mod alternatives;
pub mod count;
pub mod first_of_each;
pub mod ordered_scan;
pub mod skyline_stream;

use super::choose::Proposal;
use super::declined::Declined;
use super::read::Candidate;
use super::switch::Switch;
use crate::pg::planner::{FunctionRelation, NewPath, Stage};

pub struct Rule {
    /// Its setting, `threesided.enable_NAME`, which also gives the rule its name.
    pub switch: &'static Switch,
    pub propose: Propose,
}

/// Where the planner calls a rule. It makes a path that is right for the query, or says why there is none.
pub enum Propose {
    /// For each of our indexes on each table (`set_rel_pathlist_hook`).
    Index(for<'p> fn(&'p Candidate<'p>) -> Result<Proposal<'p>, Declined>),
    /// For each function in FROM (the same hook).
    Function(for<'p> fn(FunctionRelation<'p>) -> Result<NewPath<'p>, Declined>),
    /// For the input of aggregation, and that stage itself (`create_upper_paths_hook`).
    Aggregation(for<'p> fn(Stage<'p>, Stage<'p>) -> Result<NewPath<'p>, Declined>),
}

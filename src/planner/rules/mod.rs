//! One file for each kind of plan. The list of them is in [`super`].

pub mod alternatives;
pub mod count;
pub mod first_of_each;
pub mod joined_groups;
pub mod moving_extreme;
pub mod ordered_scan;
pub mod range_join;
pub mod skyline_join;
pub mod skyline_stream;
pub mod totals;
pub mod window_count;

use super::choose::Proposal;
use super::declined::Declined;
use super::read::Candidate;
use super::read::join::RangeJoin;
use super::switch::Switch;
use crate::pg::planner::{FunctionRelation, NewPath, Stage, WindowCall};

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
    /// For each pair of inputs of a join that has an inequality (`set_join_pathlist_hook`).
    Join(for<'p> fn(&RangeJoin<'p>) -> Result<Vec<NewPath<'p>>, Declined>),
    /// For each call of a window function, at that stage (`create_upper_paths_hook`). It changes the call in place.
    Window(for<'p> fn(Stage<'p>, WindowCall<'p>) -> Result<(), Declined>),
    /// For the input of the stage of windows, and that stage itself (the same hook). It has its path offered.
    Windows(for<'p> fn(Stage<'p>, Stage<'p>) -> Result<(), Declined>),
    /// For the input of aggregation, and that stage itself (`create_upper_paths_hook`).
    Aggregation(for<'p> fn(Stage<'p>, Stage<'p>) -> Result<NewPath<'p>, Declined>),
}

//! Estimates of rows and of work. They say what a scan will really do, and take no side.

pub mod cost;
pub mod in_pages;
pub mod join;
pub mod probe;
pub mod rows;
mod spread;
mod stabbing;
pub mod statistics;
pub mod visits;
mod work;

pub use self::spread::share_in_window;
pub use self::work::FEW_GROUPS;
use super::switch::Switch;

pub static ROW_ESTIMATES: Switch = Switch::new(
    c"threesided.enable_row_estimates",
    c"Lets the planner read a few pages of a threesided index to estimate rows.",
);

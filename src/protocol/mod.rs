//! How a plan tells a scan what PostgreSQL's own scan keys cannot say.
//!
//! Plans are not stored, so all of this may change in any release.

pub mod allowance;
pub mod arms;
pub mod direction;
pub mod groups;
pub mod picks;
pub mod tally;
pub mod totals;

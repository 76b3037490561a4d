//! How a plan tells a scan what PostgreSQL's own scan keys cannot say.
//!
//! Plans are not stored, so these texts may change in any release.

pub mod arms;
pub mod direction;

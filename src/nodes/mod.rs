//! Our plan nodes, in safe code over [`crate::pg::executor`].

mod buckets;
pub mod changeover;
pub mod count;
pub mod picks;

use crate::pg::executor;

pub fn register() {
    executor::register::<changeover::Changeover>();
    executor::register::<count::Count>();
    executor::register::<picks::Picks>();
}

//! Our plan nodes, in safe code over [`crate::pg::executor`].

pub mod buckets;
pub mod changeover;
pub mod count;
pub mod picks;
pub mod range_join;
pub mod stream;

use crate::pg::executor;

pub fn register() {
    executor::register::<changeover::Changeover>();
    executor::register::<count::Count>();
    executor::register::<picks::Picks>();
    executor::register::<range_join::RangeJoin>();
    executor::register::<stream::Stream>();
}

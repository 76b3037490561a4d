//! Our plan nodes, in safe code over [`crate::pg::executor`].

pub mod aggregates;
pub mod buckets;
pub mod changeover;
pub mod count;
pub mod joined_groups;
pub mod picks;
pub mod range_join;
pub mod stream;
pub mod totals;

use crate::pg::executor;

pub fn register() {
    executor::register::<aggregates::Aggregates>();
    executor::register::<changeover::Changeover>();
    executor::register::<count::Count>();
    executor::register::<joined_groups::KnownGroups>();
    executor::register::<picks::Picks>();
    executor::register::<range_join::RangeJoin>();
    executor::register::<stream::Stream>();
    executor::register::<totals::Totals>();
}

//! Priority queues with attrition, in which a new item removes the older ones that it beats.

mod body;
mod catenable;
mod deque;
mod record;
mod simple;
mod versions;

pub use catenable::CatenableQueue;
pub use simple::AttritionQueue;
pub(crate) use versions::Version;

//! What can be done to one tree. No operation uses another.

pub(crate) mod audit;
pub(crate) mod build;
pub(crate) mod insert;
pub(crate) mod scan;
pub(crate) mod vacuum;

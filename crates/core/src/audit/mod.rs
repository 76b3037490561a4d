//! Reading a whole index, to verify it or to count its pages.

pub(crate) mod check;
pub(crate) mod stats;

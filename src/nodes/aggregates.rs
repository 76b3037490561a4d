//! Passing on the rows of an Aggregate that combines [totals](super::totals).
//!
//! That Aggregate computes other expressions than the query names, such as a sum of counts for `count(*)`. PostgreSQL
//! finds each value that it needs by its expression, so this node gives the columns the query's own.

use std::ffi::CStr;

use crate::pg::executor::{Host, Node};

pub struct Aggregates;

impl Node for Aggregates {
    const NAME: &'static CStr = c"threesided aggregates";
    type Plan = ();

    fn begin((): (), _host: &mut Host) -> Self {
        Self
    }

    fn next(&mut self, host: &mut Host) -> bool {
        host.pull(0).map(|row| host.output(row)).is_some()
    }

    fn restart(&mut self) {}
}

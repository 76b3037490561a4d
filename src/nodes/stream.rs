//! A scan that takes a skyline's rows one at a time.
//!
//! PostgreSQL's Function Scan stores the whole result before it returns a row, so `LIMIT 1` or
//! `EXISTS` over a skyline would pay for all of it.

use std::ffi::CStr;

use serde::{Deserialize, Serialize};

use crate::pg::executor::{ExprId, Host, Node, RowFunction};

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub call: ExprId,
}

pub struct Stream(RowFunction);

impl Node for Stream {
    const NAME: &'static CStr = c"threesided stream";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        Self(RowFunction::new(host, plan.call))
    }

    fn next(&mut self, host: &mut Host) -> bool {
        self.0.output_next(host)
    }

    fn restart(&mut self) {
        self.0.restart();
    }
}

//! Taking only the first rows of each group or bucket from an index scan.
//!
//! The node returns a few of the table's rows, among them all that decide the query's result.
//! PostgreSQL's own nodes above it then group and number them. So the scan may divide the rows more
//! finely than the query does.

use std::ffi::CStr;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use threesided_core::Role;

use super::buckets::{BucketPlan, TriedBuckets};
use crate::pg::executor::{CompiledExpr, ExprId, Host, Node};
use crate::protocol::picks::{Request, ScanPlan};

const SCAN: usize = 0;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    pub scan: ScanPlan,
    /// An integer that says how many rows are wanted of each group, in each order.
    pub rows: ExprId,
    /// `None` unless the query groups by ranges of x.
    pub buckets: Option<BucketPlan>,
}

pub struct Picks {
    request: Rc<Request>,
    rows: CompiledExpr,
    has_started: bool,
}

impl Node for Picks {
    const NAME: &'static CStr = c"threesided first of each";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        let buckets = plan.buckets.map(|plan| TriedBuckets::shared(plan, host));
        let request = Rc::new(Request::new(plan.scan, buckets));
        host.tell(SCAN, request.clone());
        Self { request, rows: host.compile(plan.rows), has_started: false }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if !std::mem::replace(&mut self.has_started, true) {
            self.request.rows.set(self.rows.integer().unwrap_or(1).max(1) as usize);
        }
        while let Some(row) = host.pull(SCAN) {
            self.request.has_counted.set(true);
            if self.request.role.get() != Role::Scout {
                host.output(row);
                return true;
            }
        }
        false
    }

    fn restart(&mut self) {
        self.has_started = false;
    }
}

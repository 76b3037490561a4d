//! `count(*)`, with the matches that are visible to all transactions counted within the index's pages.

use std::ffi::CStr;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use crate::pg::TypedValue;
use crate::pg::executor::{Explanation, Host, Node};
use crate::protocol::tally::Tally;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// The node has a child for each table. This says of each whether it is an index-only scan whose
    /// every match is a row to count, and which may therefore count them itself.
    pub counts_in_pages: Vec<bool>,
}

pub struct Count {
    children: usize,
    tally: Rc<Tally>,
    /// The rows that the scans have counted themselves, in all runs.
    in_pages: u64,
    is_done: bool,
}

impl Node for Count {
    const NAME: &'static CStr = c"threesided count";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        let (tally, children) = (Rc::<Tally>::default(), plan.counts_in_pages.len());
        for child in (0..children).filter(|&child| plan.counts_in_pages[child]) {
            host.tell(child, tally.clone());
        }
        Self { children, tally, in_pages: 0, is_done: false }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if std::mem::replace(&mut self.is_done, true) {
            return false;
        }
        let rows_of = |child| std::iter::from_fn(|| host.pull(child)).count() as u64;
        let returned: u64 = (0..self.children).map(rows_of).sum();
        let in_pages = self.tally.take();
        self.in_pages += in_pages;
        host.output_values(|_| Some(TypedValue::int8((returned + in_pages) as i64)));
        true
    }

    fn restart(&mut self) {
        self.is_done = false;
    }

    fn explain(&self, out: &Explanation<'_>) {
        out.measured(c"Counted in Pages", self.in_pages);
    }
}

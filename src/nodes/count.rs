//! `count(*)`, with the matches that are visible to all counted within the index's pages.

use std::ffi::CStr;
use std::rc::Rc;

use crate::pg::executor::{Explanation, Host, Node};
use crate::protocol::tally::Tally;

/// It has a child for each table. Its numbers say which of those are index-only scans whose every match counts.
pub struct Count {
    tally: Rc<Tally>,
    in_pages: u64,
    is_done: bool,
}

impl Node for Count {
    const NAME: &'static CStr = c"threesided count";

    fn begin(host: &mut Host) -> Self {
        let tally = Rc::<Tally>::default();
        for (child, is_exact) in host.numbers().into_iter().enumerate() {
            if is_exact != 0 { host.tell(child, tally.clone()) } else { host.start(child) }
        }
        Self { tally, in_pages: 0, is_done: false }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if std::mem::replace(&mut self.is_done, true) {
            return false;
        }
        let mut returned = 0;
        for child in 0..host.child_count() {
            while host.skip(child) {
                returned += 1;
            }
        }
        let in_pages = self.tally.take();
        self.in_pages += in_pages;
        host.set_counts((returned + in_pages) as i64);
        true
    }

    fn restart(&mut self) {
        self.is_done = false;
    }

    fn explain(&self, out: &Explanation) {
        out.measured(c"Counted in Pages", self.in_pages);
    }
}

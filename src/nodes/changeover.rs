//! A bet on stopping early, with a bounded loss.
//!
//! The first child runs until its index scans have spent their allowance. Then the second, which
//! reads everything, starts from the beginning, and the rows already returned are left out of it.
//! They are known by their bytes: after an update in place, an index and a table give one row
//! different TIDs, and a join has none.

use std::ffi::CStr;
use std::rc::Rc;

use crate::pg::executor::{CompiledExpr, Explanation, Host, Node, RowBag, page_accesses};
use crate::pg::work_mem;
use crate::protocol::allowance::Allowance;

const BET: usize = 0;
const FALLBACK: usize = 1;

/// A sequential scan's page takes about as long as visiting the table for this many entries.
const ENTRIES_PER_PAGE: u64 = 4;

/// Its plan has the allowance as its number. Its expressions, if any, add up to the most rows that
/// will be taken.
pub struct Changeover {
    entries: u64,
    /// The pages that the second child took in its last run, which say more than the planner's estimate.
    fallback_pages: Option<u64>,
    allowance: Rc<Allowance>,
    limits: Vec<CompiledExpr>,
    /// Of the second child.
    rows_left: Option<i64>,
    returned: RowBag,
    phase: Phase,
    changeovers: u64,
}

#[derive(PartialEq)]
enum Phase {
    New,
    Betting,
    /// It has returned more rows than it can remember, so the first child must finish.
    Committed,
    ChangedOver,
}

impl Changeover {
    fn most_rows(&self) -> Option<i64> {
        let limits = self.limits.iter().map(CompiledExpr::integer);
        limits.reduce(|sum, more| sum?.checked_add(more?))?
    }
}

impl Node for Changeover {
    const NAME: &'static CStr = c"threesided changeover";

    fn begin(host: &mut Host) -> Self {
        let mut node = Self {
            entries: host.numbers()[0] as u64,
            fallback_pages: None,
            allowance: Rc::default(),
            limits: host.expressions(),
            rows_left: None,
            returned: RowBag::new(),
            phase: Phase::New,
            changeovers: 0,
        };
        node.restart();
        host.tell(BET, node.allowance.clone());
        node
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if self.phase == Phase::New {
            host.limit(BET, self.most_rows());
            self.phase = Phase::Betting;
        }
        if self.phase != Phase::ChangedOver {
            let has_row = host.pull(BET);
            if !self.allowance.is_spent() {
                if has_row && self.phase == Phase::Betting {
                    self.returned.add(host);
                    if self.returned.bytes() > work_mem() {
                        self.restart();
                        self.allowance.renew(u64::MAX);
                        self.phase = Phase::Committed;
                    }
                }
                return has_row;
            }
            (self.phase, self.changeovers) = (Phase::ChangedOver, self.changeovers + 1);
            self.rows_left = self.most_rows();
            host.limit(FALLBACK, self.rows_left);
            self.fallback_pages = Some(0);
        }
        let (before, mut has_row) = (page_accesses(), false);
        // A sort above may ask for more, but a sort that knows its limit must not be asked.
        while !has_row && self.rows_left.is_none_or(|rows| rows > 0) && host.pull(FALLBACK) {
            self.rows_left = self.rows_left.map(|rows| rows - 1);
            has_row = !self.returned.take(host);
        }
        self.fallback_pages = self.fallback_pages.map(|pages| pages + page_accesses() - before);
        has_row
    }

    fn restart(&mut self) {
        let measured = self.fallback_pages.map_or(u64::MAX, |pages| (pages + 1) * ENTRIES_PER_PAGE);
        self.allowance.renew(self.entries.min(measured));
        self.returned.clear();
        self.phase = Phase::New;
    }

    fn explain(&self, out: &Explanation) {
        out.estimated(c"Entries Allowed", self.entries);
        out.measured(c"Changeovers", self.changeovers);
    }
}

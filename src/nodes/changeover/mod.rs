//! A bet on stopping early, with a bounded loss.
//!
//! The first child, the *bet*, reads an index in the hope of finding the wanted rows soon. Its index
//! scans have an allowance of entries. If they spend it, the node changes over to the second child,
//! the *fallback*, which reads everything.
//!
//! ```text
//!            the allowance is spent
//!   Betting ------------------------> ChangedOver
//!      ^                                   |
//!      +------------- a rescan ------------+
//! ```
//!
//! No row may be lost or repeated at that moment. The node ensures this in one of two ways, which
//! `docs/changeover.md` argues: it [holds back](hold_back) the bet's rows until the bet has been won,
//! or it [resumes](resume) in the fallback's rows from the position that the bet had reached.

mod hold_back;
mod resume;

use std::ffi::CStr;
use std::rc::Rc;

use serde::{Deserialize, Serialize};

use self::hold_back::HoldingBack;
pub use self::resume::ResumePlan;
use self::resume::Resuming;
use crate::pg::executor::{CompiledExpr, Explanation, ExprId, Host, Node, Row, page_accesses};
use crate::protocol::allowance::Allowance;

const BET: usize = 0;
const FALLBACK: usize = 1;

/// Reading one page in a sequential scan takes about as long as visiting the table for this many entries.
const ENTRIES_PER_PAGE: u64 = 4;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// How many index entries the bet may read.
    pub allowance: u64,
    /// The query's LIMIT and OFFSET, if their sum is the most rows that it can need. Otherwise empty.
    pub limit: Vec<ExprId>,
    /// `None` if the node holds the bet's rows back.
    pub resume: Option<ResumePlan>,
}

/// One of the two ways to hand over from the bet to the fallback.
trait Handover {
    /// Called before the first row of each run, with the most rows that the query can need.
    fn start(&mut self, host: &mut Host, limit: Option<i64>, allowance: &Allowance);

    /// The bet's next row. If there is none and the allowance is spent, the node changes over.
    fn next_of_bet(&mut self, host: &mut Host, allowance: &Allowance) -> Option<Row>;

    fn change_over(&mut self, host: &mut Host, limit: Option<i64>);

    fn next_of_fallback(&mut self, host: &mut Host) -> Option<Row>;
}

pub struct Changeover {
    handover: Box<dyn Handover>,
    phase: Phase,
    planned_allowance: u64,
    allowance: Rc<Allowance>,
    limit_parts: Vec<CompiledExpr>,
    /// The sum of those for this run.
    limit: Option<i64>,
    /// How many pages the fallback read the last time that it ran.
    fallback_pages: Option<u64>,
    changeovers: u64,
}

#[derive(PartialEq)]
enum Phase {
    NotStarted,
    Betting,
    ChangedOver,
}

impl Changeover {
    fn start(&mut self, host: &mut Host) {
        // On a rescan, the pages that the fallback read last time say more than the planner's estimate.
        let measured = self.fallback_pages.map_or(u64::MAX, |pages| (pages + 1) * ENTRIES_PER_PAGE);
        self.allowance.renew(self.planned_allowance.min(measured));
        let parts = self.limit_parts.iter().map(CompiledExpr::integer);
        self.limit = parts.reduce(|sum, more| sum?.checked_add(more?)).flatten();
        self.handover.start(host, self.limit, &self.allowance);
        self.phase = Phase::Betting;
    }

    fn next_row(&mut self, host: &mut Host) -> Option<Row> {
        if self.phase == Phase::NotStarted {
            self.start(host);
        }
        if self.phase == Phase::Betting {
            let row = self.handover.next_of_bet(host, &self.allowance);
            if !self.allowance.is_spent() {
                return row;
            }
        }
        let pages_before = page_accesses();
        if self.phase == Phase::Betting {
            (self.phase, self.fallback_pages) = (Phase::ChangedOver, Some(0));
            self.changeovers += 1;
            self.handover.change_over(host, self.limit);
        }
        let row = self.handover.next_of_fallback(host);
        self.fallback_pages = self.fallback_pages.map(|it| it + page_accesses() - pages_before);
        row
    }
}

impl Node for Changeover {
    const NAME: &'static CStr = c"threesided changeover";
    type Plan = Plan;

    fn begin(plan: Plan, host: &mut Host) -> Self {
        let allowance = Rc::<Allowance>::default();
        host.tell(BET, allowance.clone());
        Self {
            handover: match plan.resume {
                Some(resume) => Box::new(Resuming::new(resume, host)),
                None => Box::new(HoldingBack::new(host)),
            },
            phase: Phase::NotStarted,
            planned_allowance: plan.allowance,
            allowance,
            limit_parts: plan.limit.iter().map(|&id| host.compile(id)).collect(),
            limit: None,
            fallback_pages: None,
            changeovers: 0,
        }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        self.next_row(host).map(|row| host.output(row)).is_some()
    }

    fn restart(&mut self) {
        self.phase = Phase::NotStarted;
    }

    fn explain(&self, out: &Explanation<'_>) {
        out.estimated(c"Entries Allowed", self.planned_allowance);
        out.measured(c"Changeovers", self.changeovers);
    }
}

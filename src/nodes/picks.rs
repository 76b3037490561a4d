//! Taking only the first rows of each group or bucket from an index scan.
//!
//! It returns a few of the table's rows, among them all that decide the query's result. PostgreSQL's own
//! nodes above then group and number them, so its pieces may be finer than the query's groups.

use std::cell::Cell;
use std::ffi::CStr;
use std::rc::Rc;

use threesided_core::Buckets;

use super::buckets::TriedBuckets;
use crate::pg::TimeZone;
use crate::pg::executor::{CompiledExpr, Explanation, Host, Node};
use crate::protocol::picks::{Plan, Request};

const SCAN: usize = 0;

/// A timestamp before this could be rounded down out of the type's range.
const EARLY_TIMESTAMP: i64 = -211_000_000_000_000_000;

/// Its numbers are those of a [`Plan`]; how many bucket expressions there are; the width in bits of an x whose
/// extreme values are infinite, or 0; whether they need UTC; and the shift of each zone. Its expressions are how many
/// rows each pick takes, those of the buckets, and the names of their zones.
pub struct Picks {
    request: Rc<Request>,
    rows: CompiledExpr,
    is_new: bool,
}

impl Node for Picks {
    const NAME: &'static CStr = c"threesided first of each";

    fn begin(host: &mut Host) -> Self {
        let (mut numbers, mut expressions) =
            (host.numbers().into_iter(), host.expressions().into_iter());
        let (plan, rows) =
            (Plan::read(&mut numbers), expressions.next().expect("the rows come first"));
        let &[bucket_count, bits, needs_utc, ref shifts @ ..] = numbers.as_slice() else {
            unreachable!("the planner wrote the numbers")
        };
        let greatest = if bits == 0 { i64::MAX } else { (i64::MAX >> (64 - bits)) - 1 };
        let zone = |name: CompiledExpr| TimeZone::named(&name.text()?);
        let buckets = (bucket_count > 0).then(|| -> Rc<dyn Buckets> {
            Rc::new(TriedBuckets {
                expressions: expressions.by_ref().take(bucket_count as usize).collect(),
                zones: expressions.map(zone).zip(shifts.iter().copied()).collect(),
                needs_utc: needs_utc != 0,
                domain: if bits == 64 { EARLY_TIMESTAMP } else { !greatest }..=greatest,
                width: Cell::new(0),
            })
        });
        let request = Rc::new(Request {
            plan,
            buckets,
            rows: Cell::new(1),
            has_counted: Cell::new(false),
            is_scout: Cell::new(false),
        });
        host.tell(SCAN, request.clone());
        Self { request, rows, is_new: true }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        if std::mem::take(&mut self.is_new) {
            self.request.rows.set(self.rows.integer().unwrap_or(1).max(1) as usize);
        }
        while host.pull(SCAN) {
            self.request.has_counted.set(true);
            if !self.request.is_scout.get() {
                return true;
            }
        }
        false
    }

    fn restart(&mut self) {
        self.is_new = true;
    }

    fn explain(&self, _out: &Explanation) {}
}

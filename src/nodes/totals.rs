//! A few rows for each group or bucket, which carry the counts and sums of all its rows.
//!
//! Each child gives the columns that the query groups by and aggregates. After those it has a *share* for each count and
//! each sum: what the row adds to it. PostgreSQL's own Aggregate above adds up the shares.
//!
//! A scan of ours makes one pass over each group or bucket, and one more for each FILTER. This node sets the shares by the row's role:
//!
//! | Role | Its shares |
//! | --- | --- |
//! | A row that the scan could not add up, most often because it is not all-visible | Its own, for the aggregates of its pass |
//! | The witness that brings the totals of its pass | Those totals |
//! | Any other witness, such as the row with the least value | None |
//!
//! Every row is a real one of its group. So `min`, `max` and the first and last values need no share, and a row may come twice.

use std::cell::{OnceCell, RefCell};
use std::ffi::CStr;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use threesided_core::Role;

use super::buckets::{BucketPlan, TriedBuckets};
use crate::pg::executor::{CompiledExpr, Explanation, ExprId, Host, Node};
use crate::protocol::arms::{self, Arm, Given};
use crate::protocol::picks::{self, ScanPlan};
use crate::protocol::tally::Tally;
use crate::protocol::totals::Request;
use crate::types::totals::Wanted;

#[derive(Serialize, Deserialize)]
pub struct Plan {
    /// The number of the first column that is a share.
    pub first_share: usize,
    /// There is a child for each table. One that has `None` is an ordinary scan, whose rows keep their shares.
    pub children: Vec<Option<ScanTotals>>,
}

#[derive(Serialize, Deserialize)]
pub struct ScanTotals {
    pub group_columns: usize,
    pub buckets: Option<BucketPlan>,
    /// What is wanted of each pass, and its FILTER. The first has none.
    pub passes: Vec<(Wanted, Option<Filter>)>,
    /// For each share, its pass and its place among the measures of that pass.
    pub shares: Vec<(usize, usize)>,
}

/// As [`arms::to_text`] gives it.
#[derive(Serialize, Deserialize)]
pub struct Filter {
    pub arms: String,
    pub values: Vec<ExprId>,
}

struct SteeredScan {
    pieces: Rc<picks::Request>,
    totals: Rc<Request>,
    filters: Vec<Option<(Vec<Arm>, Vec<CompiledExpr>)>>,
    shares: Vec<(usize, usize)>,
}

pub struct Totals {
    first_share: usize,
    children: Vec<Option<SteeredScan>>,
    /// The child that is being read, and whether it has been started.
    current: usize,
    has_started: bool,
    tally: Rc<Tally>,
}

impl SteeredScan {
    fn new(plan: ScanTotals, host: &Host) -> Self {
        let ScanTotals { group_columns, buckets, passes, shares } = plan;
        let pieces =
            ScanPlan { group_columns, entries_per_scan: 0, orders: Vec::new(), best_rows: None };
        let buckets = buckets.map(|plan| TriedBuckets::shared(plan, host));
        let (passes, filters): (_, Vec<_>) = passes.into_iter().unzip();
        let compiled = |Filter { arms, values }| {
            let arms = arms::parse(arms.as_bytes()).expect("the planner describes the arms");
            (arms, values.into_iter().map(|id| host.compile(id)).collect())
        };
        Self {
            pieces: picks::Request::new(pieces, buckets).into(),
            totals: Request { passes, filters: RefCell::default(), adder: OnceCell::new() }.into(),
            filters: filters.into_iter().map(|it: Option<Filter>| it.map(compiled)).collect(),
            shares,
        }
    }

    fn evaluate_filters(&self) {
        let given = |(arms, values): &(Vec<Arm>, Vec<CompiledExpr>)| Given {
            arms: arms.clone(),
            values: values.iter().map(CompiledExpr::value).collect(),
        };
        self.totals.filters.replace(self.filters.iter().map(|it| it.as_ref().map(given)).collect());
    }

    /// Sets the shares of the row that the scan has just given. Returns false if the row must be dropped.
    fn set_shares(&self, host: &mut Host, first_share: usize) -> bool {
        self.pieces.has_counted.set(true);
        let role = self.pieces.role.get();
        for (column, &(pass, measure)) in (first_share..).zip(&self.shares) {
            let brings_totals = role == Role::Witness { pass, brings_totals: true };
            if role != (Role::Row { pass }) {
                let adder = self.totals.adder.get().filter(|_| brings_totals);
                host.replace_output(column, || adder?.result(measure));
            }
        }
        role != Role::Scout
    }
}

impl Node for Totals {
    const NAME: &'static CStr = c"threesided totals";
    type Plan = Plan;

    fn begin(Plan { first_share, children }: Plan, host: &mut Host) -> Self {
        let tally = Rc::<Tally>::default();
        let children = children.into_iter().enumerate().map(|(child, plan)| {
            let scan = SteeredScan::new(plan?, host);
            host.tell(child, scan.pieces.clone());
            host.tell(child, scan.totals.clone());
            host.tell(child, tally.clone());
            Some(scan)
        });
        let children = children.collect();
        Self { first_share, children, current: 0, has_started: false, tally }
    }

    fn next(&mut self, host: &mut Host) -> bool {
        while let Some(scan) = self.children.get(self.current) {
            if !std::mem::replace(&mut self.has_started, true) {
                scan.iter().for_each(SteeredScan::evaluate_filters);
            }
            while let Some(row) = host.pull(self.current) {
                host.output(row);
                if scan.as_ref().is_none_or(|scan| scan.set_shares(host, self.first_share)) {
                    return true;
                }
            }
            (self.current, self.has_started) = (self.current + 1, false);
        }
        false
    }

    fn restart(&mut self) {
        (self.current, self.has_started) = (0, false);
    }

    fn explain(&self, out: &Explanation<'_>) {
        out.measured(c"Added in Pages", self.tally.total());
    }
}

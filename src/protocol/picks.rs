//! Asking a scan for only the first rows of each group or bucket.

use std::cell::Cell;
use std::rc::Rc;

use serde::{Deserialize, Serialize};
use threesided_core::{Buckets, Pick, Picking, Role};

use super::direction::{self, Direction};
use crate::types::Layout;

/// An order in which the first rows of each group are wanted.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Order {
    /// Each key column, with its direction.
    pub columns: Vec<(usize, Direction)>,
    /// Whether the rows that tie with the last one are wanted too.
    pub with_ties: bool,
}

/// What the planner has settled for the scan.
#[derive(Serialize, Deserialize)]
pub struct ScanPlan {
    /// Rows are in one group if they agree on this many of the first key columns.
    pub group_columns: usize,
    /// What starting each short scan takes from an [allowance](super::allowance).
    pub entries_per_scan: u64,
    pub orders: Vec<Order>,
    pub best_rows: Option<BestRows>,
}

/// For an input of a join that needs only the best rows of each group. With two orders, which are those of y and of
/// x, the best rows are the skyline.
#[derive(Clone, Serialize, Deserialize)]
pub struct BestRows {
    /// The key columns that the join compares. A row with a NULL in one of them matches nothing.
    pub compared_columns: Vec<usize>,
    /// Whether the join needs all such rows.
    pub with_nulls: bool,
}

/// The node and the scan both keep this.
pub struct Request {
    pub plan: ScanPlan,
    pub buckets: Option<Rc<dyn Buckets>>,
    /// How many rows each pick takes.
    pub rows: Cell<usize>,
    /// The node sets this when a row reaches it, which is then visible and has passed the filter.
    pub has_counted: Cell<bool>,
    /// The scan sets this for each row.
    pub role: Cell<Role>,
}

impl Request {
    pub fn new(plan: ScanPlan, buckets: Option<Rc<dyn Buckets>>) -> Self {
        let (rows, role) = (Cell::new(1), Cell::new(Role::Scout));
        Self { plan, buckets, rows, has_counted: Cell::new(false), role }
    }

    pub fn picking(&self, layout: &Layout) -> Picking {
        let pick = |Order { columns, with_ties }: &Order| {
            let mut keys = Vec::new();
            for &(column, direction) in columns {
                direction::extend(&mut keys, layout, column, direction)
                    .expect("the planner has tried the order");
            }
            Pick {
                keys,
                ties_on: with_ties.then(|| columns.iter().map(|&(column, _)| column).collect()),
            }
        };
        let best_rows = self.plan.best_rows.as_ref();
        Picking {
            group_columns: self.plan.group_columns,
            buckets: self.buckets.clone(),
            picks: self.plan.orders.iter().map(pick).collect(),
            passes: Vec::new(),
            is_skyline: best_rows.is_some() && self.plan.orders.len() == 2,
            required_columns: best_rows.map(|it| it.compared_columns.clone()).unwrap_or_default(),
            returns_rows_with_nulls: best_rows.is_some_and(|it| it.with_nulls),
        }
    }
}

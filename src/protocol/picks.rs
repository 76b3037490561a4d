//! Asking a scan for only the first rows of each group or bucket.

use std::cell::Cell;
use std::rc::Rc;

use threesided_core::{Buckets, Nulls, Pick, Picking, Side};

use super::direction::{self, Direction};
use crate::types::Layout;

/// The order of one pick, by key columns.
#[derive(Clone, PartialEq)]
pub struct Order {
    pub columns: Vec<(usize, Side, Nulls)>,
    /// Whether the rows that tie with its last are wanted too.
    pub with_ties: bool,
}

/// What the planner has settled.
pub struct Plan {
    pub group_columns: usize,
    /// What starting a scan takes from an [allowance](super::allowance).
    pub entries_per_scan: u64,
    pub orders: Vec<Order>,
}

impl Plan {
    pub fn to_numbers(&self) -> Vec<i32> {
        let mut numbers =
            vec![self.group_columns as i32, self.entries_per_scan as i32, self.orders.len() as i32];
        for Order { columns, with_ties } in &self.orders {
            numbers.extend([i32::from(*with_ties), columns.len() as i32]);
            for &(column, side, nulls) in columns {
                numbers.extend([
                    column as i32,
                    (side == Side::High).into(),
                    (nulls == Nulls::First).into(),
                ]);
            }
        }
        numbers
    }

    /// Takes what [`Self::to_numbers`] gave.
    pub fn read(numbers: &mut impl Iterator<Item = i32>) -> Self {
        let mut next = || numbers.next().expect("the planner wrote the numbers") as usize;
        let (group_columns, entries_per_scan, orders) = (next(), next() as u64, next());
        let order = |_| {
            let (with_ties, columns) = (next() != 0, next());
            let column =
                |_| (next(), [Side::Low, Side::High][next()], [Nulls::Last, Nulls::First][next()]);
            Order { columns: (0..columns).map(column).collect(), with_ties }
        };
        Self { group_columns, entries_per_scan, orders: (0..orders).map(order).collect() }
    }
}

/// The node and the scan both keep this.
pub struct Request {
    pub plan: Plan,
    pub buckets: Option<Rc<dyn Buckets>>,
    /// How many rows each pick takes.
    pub rows: Cell<usize>,
    /// The node sets this when a row reaches it, which is then visible and has passed the filter.
    pub has_counted: Cell<bool>,
    /// The scan sets this for a row that the node must drop.
    pub is_scout: Cell<bool>,
}

impl Request {
    pub fn picking(&self, layout: &Layout) -> Picking {
        let pick = |Order { columns, with_ties }: &Order| {
            let mut keys = Vec::new();
            for &(column, side, nulls) in columns {
                direction::extend(
                    &mut keys,
                    layout,
                    column,
                    Direction { side, nulls, expected_rows: None },
                )
                .expect("the planner has tried the order");
            }
            Pick {
                keys,
                ties_on: with_ties.then(|| columns.iter().map(|&(column, ..)| column).collect()),
            }
        };
        Picking {
            group_columns: self.plan.group_columns,
            buckets: self.buckets.clone(),
            picks: self.plan.orders.iter().map(pick).collect(),
        }
    }
}

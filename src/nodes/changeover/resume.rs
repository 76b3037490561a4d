//! Changing over in the middle of one table's ordered rows.
//!
//! The fallback scans the same table in no order. The node drops each of its rows that the bet has
//! passed, and sorts the others.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::{BET, FALLBACK, Handover};
use crate::pg::executor::{Host, OrderedColumn, Row, RowBag, RowOrder, RowSorter, SavedRow};
use crate::pg::work_mem;
use crate::protocol::allowance::Allowance;

#[derive(Serialize, Deserialize)]
pub struct ResumePlan {
    /// The row starts with this many plain columns of the table. The query can see no others, so two
    /// rows that agree on them can stand in for each other.
    pub plain_columns: usize,
    /// The order that the bet gives.
    pub order: Vec<OrderedColumn>,
    /// How the fallback's rows are sorted. It starts with `order`.
    pub fallback_order: Vec<OrderedColumn>,
}

pub struct Resuming {
    position: Position,
    /// Whether the bet must finish, because more rows tie than the position can remember.
    is_committed: bool,
    sorter: RowSorter,
}

/// How far the bet has come.
struct Position {
    order: RowOrder,
    last: SavedRow,
    /// The rows that were returned before the last one, and tie with it.
    ties: RowBag,
}

impl Position {
    fn advance_to(&mut self, row: Row) {
        match self.last.get() {
            Some(last) if self.order.compare(last, row).is_eq() => self.ties.add(last),
            _ => self.ties.clear(),
        }
        self.last.set(row);
    }

    /// Whether the bet has passed a row of the fallback. The last row must be among the ties by now.
    fn has_passed(&mut self, row: Row) -> bool {
        self.last.get().is_some_and(|last| match self.order.compare(row, last) {
            Ordering::Less => true,
            Ordering::Equal => self.ties.take(row),
            Ordering::Greater => false,
        })
    }

    fn clear(&mut self) {
        self.last.clear();
        self.ties.clear();
    }
}

impl Resuming {
    pub fn new(plan: ResumePlan, host: &Host) -> Self {
        Self {
            position: Position {
                order: RowOrder::new(host, &plan.order),
                last: SavedRow::new(host),
                ties: RowBag::new(host, plan.plain_columns),
            },
            is_committed: false,
            sorter: RowSorter::new(host, FALLBACK, plan.fallback_order),
        }
    }
}

impl Handover for Resuming {
    fn start(&mut self, _host: &mut Host, _limit: Option<i64>, _allowance: &Allowance) {
        self.position.clear();
        self.sorter.clear();
        self.is_committed = false;
    }

    fn next_of_bet(&mut self, host: &mut Host, allowance: &Allowance) -> Option<Row> {
        let row = host.pull(BET)?;
        if !self.is_committed {
            self.position.advance_to(row);
            // The other half of `work_mem` is left for the sort.
            if self.position.ties.bytes() > work_mem() / 2 {
                self.position.clear();
                self.is_committed = true;
                allowance.renew(u64::MAX);
            }
        }
        Some(row)
    }

    fn change_over(&mut self, host: &mut Host, limit: Option<i64>) {
        let position = &mut self.position;
        if let Some(last) = position.last.get() {
            position.ties.add(last);
        }
        let memory = work_mem().saturating_sub(position.ties.bytes()).max(work_mem() / 2);
        self.sorter.sort(host, memory, limit, |host| {
            std::iter::from_fn(|| host.pull(FALLBACK)).find(|&row| !position.has_passed(row))
        });
        position.clear();
    }

    fn next_of_fallback(&mut self, _host: &mut Host) -> Option<Row> {
        self.sorter.next()
    }
}

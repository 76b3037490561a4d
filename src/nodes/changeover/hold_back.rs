//! Changing over before any row has been returned, so that all the rows of a run come from one child.

use super::{BET, FALLBACK, Handover};
use crate::pg::executor::{Host, Row, RowStore};
use crate::protocol::allowance::Allowance;

pub struct HoldingBack {
    held: RowStore,
}

impl HoldingBack {
    pub fn new(host: &Host) -> Self {
        Self { held: RowStore::new(host, BET) }
    }
}

impl Handover for HoldingBack {
    /// Runs the bet until it has been won or lost.
    fn start(&mut self, host: &mut Host, limit: Option<i64>, allowance: &Allowance) {
        self.held.clear();
        host.limit(BET, limit);
        for _ in 0..limit.unwrap_or(i64::MAX) {
            match host.pull(BET) {
                Some(row) if !allowance.is_spent() => self.held.add(row),
                _ => break,
            }
        }
    }

    fn next_of_bet(&mut self, _host: &mut Host, _allowance: &Allowance) -> Option<Row> {
        self.held.next()
    }

    fn change_over(&mut self, host: &mut Host, limit: Option<i64>) {
        self.held.clear();
        host.limit(FALLBACK, limit);
    }

    fn next_of_fallback(&mut self, host: &mut Host) -> Option<Row> {
        host.pull(FALLBACK)
    }
}

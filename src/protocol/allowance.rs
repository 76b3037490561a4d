//! How many entries a scan may pass before the node above it takes another plan.

use std::cell::Cell;

#[derive(Default)]
pub struct Allowance {
    left: Cell<u64>,
    is_spent: Cell<bool>,
}

impl Allowance {
    pub fn renew(&self, entries: u64) {
        self.left.set(entries);
        self.is_spent.set(false);
    }

    /// If this returns false, the scan must say that it has ended.
    #[inline]
    pub fn spend(&self, entries: u64) -> bool {
        let left = self.left.get().checked_sub(entries);
        self.left.set(left.unwrap_or(0));
        self.is_spent.set(self.is_spent.get() || left.is_none());
        !self.is_spent.get()
    }

    /// Gives back an entry whose row was dead to everyone. It gets a dead mark, so no later scan pays for it.
    /// If it counted, a scan that starts with many would change over every time before it had marked them.
    pub fn refund(&self) {
        self.left.set(self.left.get().saturating_add(1));
    }

    /// Whether a scan has ended early. Rows that come after that may be out of order.
    pub fn is_spent(&self) -> bool {
        self.is_spent.get()
    }
}

//! Letting a scan count its visible matches, and return only what it cannot judge.

use std::cell::Cell;

#[derive(Default)]
pub struct Tally(Cell<u64>);

impl Tally {
    #[inline]
    pub fn add(&self, rows: u64) {
        self.0.set(self.0.get() + rows);
    }

    /// The rows of all runs so far.
    pub fn total(&self) -> u64 {
        self.0.get()
    }
}

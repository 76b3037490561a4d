//! Sparing an ordered scan the rows that its caller will probably never take.
//!
//! A top 10 over a dozen pages would decode ten rows of each. Once ten are in hand, a page need
//! only give those that are at least as good as the tenth.

use super::hit::Hit;
use crate::data::{Side, SidedWord};

#[derive(Default)]
pub(super) struct Cutoff {
    /// The best words of y among the hits so far, the best first.
    best: Vec<SidedWord>,
}

impl Cutoff {
    pub fn reset(&mut self) {
        self.best.clear();
    }

    /// Takes in a batch, worst first, of which `wanted` hits or fewer will be needed.
    pub fn note(&mut self, batch: &[Hit], wanted: usize, side: Side) {
        self.best.extend(batch.iter().rev().map(|hit| side.view(hit.entry.y)));
        self.best.sort();
        self.best.truncate(wanted);
    }

    /// A word of y that `wanted` hits reach or beat.
    pub fn word(&self, wanted: usize) -> Option<SidedWord> {
        self.best.get(wanted.checked_sub(1)?).copied()
    }
}

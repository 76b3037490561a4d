//! The highest of any run of a node's children.

use std::ops::Range;

use crate::budget::bytes_of;

/// Range maxima in O(1) comparisons from a table, or in O(log d) while that table is stale.
///
/// The paper rebuilds its table after every change. If y keeps rising, each insert would then
/// rebuild the root's, whose size is a power of n. So a change only updates a tournament, and the
/// tree rebuilds tables as often as it can afford to.
#[derive(Clone)]
pub struct RangeMaxima<K> {
    keys: Vec<Option<K>>,
    /// The index of each match's winner. Key i enters at `len + i`, and match m feeds `m / 2`.
    tournament: Vec<u16>,
    /// Row r has the winner of the `2 << r` keys from each index on. It is empty while stale.
    table: Vec<u16>,
}

impl<K: Ord> RangeMaxima<K> {
    pub fn new(keys: Vec<Option<K>>) -> Self {
        let len = u16::try_from(keys.len()).expect("weights keep a node's degree under 5,000");
        let tournament = (0..len).chain(0..len).collect();
        let mut maxima = Self { keys, tournament, table: Vec::new() };
        (1..usize::from(len)).rev().for_each(|at| maxima.replay(at));
        maxima
    }

    #[inline]
    pub fn get(&self, at: usize) -> Option<&K> {
        self.keys[at].as_ref()
    }

    #[inline]
    fn winner(&self, a: u16, b: u16) -> u16 {
        if self.keys[usize::from(a)] >= self.keys[usize::from(b)] { a } else { b }
    }

    fn replay(&mut self, at: usize) {
        self.tournament[at] = self.winner(self.tournament[2 * at], self.tournament[2 * at + 1]);
    }

    pub fn set(&mut self, at: usize, key: Option<K>) {
        self.keys[at] = key;
        let entered = self.keys.len() + at;
        (1..=entered.ilog2()).for_each(|round| self.replay(entered >> round));
        self.table.clear();
    }

    /// The comparisons that `build_table` takes, at most.
    pub fn table_cost(&self) -> usize {
        self.keys.len() * (self.keys.len() | 1).ilog2() as usize
    }

    pub fn build_table(&mut self) {
        let len = self.keys.len();
        self.table.clear();
        self.table.reserve_exact(self.table_cost());
        for row in 0..(len | 1).ilog2() {
            for at in 0..len {
                let halves = [at, at + (1 << row)].map(|at| self.lookup(row, at.min(len - 1)));
                self.table.push(self.winner(halves[0], halves[1]));
            }
        }
    }

    /// The winner of the `1 << log` keys from an index on.
    #[inline]
    fn lookup(&self, log: u32, at: usize) -> u16 {
        match log.checked_sub(1) {
            Some(row) => self.table[row as usize * self.keys.len() + at],
            None => at as u16,
        }
    }

    /// The index of the greatest key in a range that is not empty.
    #[inline]
    pub fn highest(&self, range: Range<usize>) -> usize {
        if !self.table.is_empty() {
            let log = range.len().ilog2();
            let halves = [range.start, range.end - (1 << log)].map(|at| self.lookup(log, at));
            return self.winner(halves[0], halves[1]).into();
        }
        let mut best = range.start as u16;
        let (mut start, mut end) = (range.start + self.keys.len(), range.end + self.keys.len());
        while start < end {
            if start % 2 == 1 {
                best = self.winner(best, self.tournament[start]);
            }
            if end % 2 == 1 {
                best = self.winner(best, self.tournament[end - 1]);
            }
            (start, end) = (start.div_ceil(2), end / 2);
        }
        best.into()
    }

    pub fn memory_bytes(&self) -> usize {
        bytes_of(&self.keys) + bytes_of(&self.tournament) + bytes_of(&self.table)
    }
}

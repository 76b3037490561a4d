//! Sundar's queue with attrition, whose every operation takes O(1) time in the worst case.
//!
//! The items stay in the caller's array, in order of arrival, and the queue is a few words that
//! describe them. A copy of those words is an old version, so persistence costs nothing more.
//!
//! Attrition is lazy. The members form four runs, from the front:
//!
//! - *clean*: falling, and beaten by nothing;
//! - *buffer*: falling, but some may be beaten by the first of the next run;
//! - *sorted*: falling, and its first beats every later member;
//! - *unsorted*: arrivals that have not been compared with the sorted run yet.
//!
//! The clean run is at least as long as the sorted run and twice the unsorted one. So it has the
//! maximum, and there is time to tidy the others before it runs out.

/// Up to 127 items may arrive, which is more than the height of any tree here.
#[derive(Clone, Copy, Default)]
pub struct Version {
    /// A bit for each item that has not been removed yet. It is a `u128` without its alignment.
    members: [u64; 2],
    clean_end: u8,
    buffer_end: u8,
    sorted_end: u8,
    arrivals: u8,
}

#[inline]
fn first(run: u128) -> usize {
    run.trailing_zeros() as usize
}

#[inline]
fn last(run: u128) -> usize {
    run.ilog2() as usize
}

impl Version {
    /// How many items have arrived, which is also the index of the next.
    pub fn arrivals(&self) -> usize {
        self.arrivals.into()
    }

    #[inline]
    fn members(&self) -> u128 {
        u128::from(self.members[1]) << 64 | u128::from(self.members[0])
    }

    #[inline]
    fn set_members(&mut self, members: u128) {
        self.members = [members as u64, (members >> 64) as u64];
    }

    #[inline]
    fn runs(&self) -> [u128; 4] {
        let [a, b, c] =
            [self.clean_end, self.buffer_end, self.sorted_end].map(|end| (1 << end) - 1);
        [a, b & !a, c & !b, !c].map(|run: u128| run & self.members())
    }

    /// The index of the maximum.
    #[inline]
    fn front(&self) -> Option<usize> {
        (self.members() != 0).then(|| first(self.members()))
    }

    /// Adds the next item. `beats` compares two items by their indexes, and no two are equal.
    pub fn push(&mut self, beats: impl Fn(usize, usize) -> bool) {
        let (new, [clean, buffer, sorted, _]) = (self.arrivals(), self.runs());
        let (start, end) = (self.arrivals, self.arrivals + 1);
        let kept = if clean == 0 || beats(new, first(clean)) {
            (self.clean_end, self.buffer_end, self.sorted_end) = (end, end, end);
            0
        } else if beats(new, last(clean)) {
            (self.clean_end, self.buffer_end, self.sorted_end) = (0, start, end);
            clean
        } else if sorted == 0 || beats(new, first(sorted)) {
            (self.buffer_end, self.sorted_end) = (start, end);
            clean | buffer
        } else {
            self.members()
        };
        self.set_members(kept | 1 << new);
        self.arrivals = end;
        self.bias(&beats);
        self.bias(&beats);
    }

    /// Removes the maximum if it is above a cutoff. Returns its index, and the next maximum or the
    /// cutoff, whichever is greater.
    #[inline]
    pub fn pop_above<K: Ord + Copy>(
        &mut self,
        cutoff: Option<K>,
        item: impl Fn(usize) -> K,
    ) -> Option<(usize, Option<K>)> {
        let at = self.front().filter(|&at| Some(item(at)) > cutoff)?;
        self.bias(&|a, b| item(a) > item(b));
        self.set_members(self.members() & !(1 << at));
        Some((at, self.front().map(item).max(cutoff)))
    }

    /// One step of tidying, which lengthens the clean run or shortens the work that is left.
    #[inline]
    fn bias(&mut self, beats: &impl Fn(usize, usize) -> bool) {
        let [_, buffer, sorted, unsorted] = self.runs();
        if unsorted != 0 {
            if beats(first(unsorted), last(sorted)) {
                self.set_members(self.members() & !(1 << last(sorted)));
            } else {
                self.sorted_end = first(unsorted) as u8 + 1;
            }
        } else if buffer != 0 && beats(first(buffer), first(sorted)) {
            self.clean_end = first(buffer) as u8 + 1;
        } else {
            self.set_members(self.members() & !buffer);
            (self.clean_end, self.buffer_end) = (self.sorted_end, self.sorted_end);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use rand::{Rng, SeedableRng};

    use super::*;
    use crate::AttritionQueue;

    #[test]
    fn every_version_agrees_with_the_simple_queue_and_no_push_compares_over_five_times() {
        let mut rng = rand::rngs::SmallRng::seed_from_u64(1);
        for noise in (1..600).map(|round| 1 + round % 60) {
            let items: Vec<_> = (0..127).map(|at| (rng.random_range(0..noise) - at, at)).collect();
            let comparisons = Cell::new(0);
            let beats = |a: usize, b: usize| {
                comparisons.set(comparisons.get() + 1);
                items[a] > items[b]
            };
            let (mut version, mut model) = (Version::default(), AttritionQueue::new());
            for &item in &items {
                comparisons.set(0);
                version.push(beats);
                assert!(comparisons.get() <= 5);
                model.push(item);
                let mut copy = version;
                for &expected in model.iter() {
                    let (at, _) = copy.pop_above(None, |at| items[at]).unwrap();
                    assert_eq!(items[at], expected);
                }
                assert_eq!(copy.front(), None);
            }
        }
    }
}

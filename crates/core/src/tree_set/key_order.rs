//! The matches of a query in the order of key, whether or not they have a y.
//!
//! The rows whose y is NULL have a tree of their own, so two scans must be merged. Most indexes have no
//! such row, and the first scan learns that from its root, at no cost.

use std::ops::Range;

use super::TreeSet;
use super::scan::SetScan;
use crate::data::{Order, Query, Result, Side, SortKey, Value};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};

pub(crate) struct KeyScan<P: Spill> {
    /// Reads the values, or the NULLs if no value matches.
    first: SetScan<P>,
    /// Reads the NULLs during a merge. It is made when first needed, and kept for the next.
    second: Option<Box<SetScan<P>>>,
    side: Side,
    state: State,
    /// The matches that follow those of the present scans, when a NULL x is not wanted where it is stored.
    later: Option<(Query, ScanOptions)>,
}

#[derive(Clone, Copy)]
enum State {
    Unbegun,
    OneTree,
    /// `has_hit` is about each of the two scans, and `leader` is the one whose hit is the current one.
    Merging {
        has_hit: [bool; 2],
        leader: usize,
    },
}

impl<P: Spill + Clone> KeyScan<P> {
    /// A scan that finds nothing until it is restarted.
    pub fn new(spill: P) -> Self {
        Self {
            first: SetScan::new(spill),
            second: None,
            side: Side::Low,
            state: State::OneTree,
            later: None,
        }
    }

    /// Starts over, keeping the memory already allocated.
    #[inline]
    pub fn restart(&mut self, query: Query, side: Side, options: ScanOptions) {
        (self.side, self.state, self.later) = (side, State::Unbegun, None);
        self.first.restart(query, None, ScanOptions { order: Order::ByKey(side), ..options });
    }

    /// Like [`Self::restart`] for a query of one group, but a NULL x goes where the `key` says.
    #[inline]
    pub fn restart_by_x(&mut self, mut query: Query, key: &SortKey, options: ScanOptions) {
        if key.has_stored_nulls() || !query.x.contains(Value::NULL) {
            return self.restart(query, key.side, options);
        }
        let (null, mut later) = (Value::NULL.to_owned(), query.clone());
        query.x.clip(&Value::word(0).to_owned()..&null);
        later.x = (null..Value::AFTER_NULL.to_owned()).into();
        if key.side == Side::Low {
            std::mem::swap(&mut query, &mut later);
        }
        self.restart(query, key.side, options);
        self.later = Some((later, options));
    }

    /// See [`SetScan::narrow_group`]. The scan must have returned a hit.
    pub fn narrow_group(&mut self, column: usize, within: Range<&Vec<u8>>) {
        if let Some(second) = &mut self.second {
            second.narrow_group(column, within.clone());
        }
        self.first.narrow_group(column, within);
    }

    #[inline(always)]
    pub fn next<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        loop {
            let has_hit = match self.state {
                State::OneTree => self.first.next(set, observer)?.is_some(),
                _ => self.step_both(set, observer)?,
            };
            if has_hit {
                return Ok(Some(self.current()));
            }
            let Some((query, options)) = self.later.take() else { return Ok(None) };
            self.restart(query, self.side, options);
        }
    }

    #[inline(never)]
    fn step_both<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        let mut step = |scan: &mut SetScan<P>| scan.next(set, observer).map(|hit| hit.is_some());
        let (mut has_hit, behind) = match self.state {
            State::Merging { has_hit, leader } => (has_hit, leader),
            State::Unbegun | State::OneTree => {
                let has_hit = step(&mut self.first)?;
                if !self.first.hand_over_nulls(&mut self.second) {
                    self.state = State::OneTree;
                    return Ok(has_hit);
                }
                ([has_hit, false], 1)
            }
        };
        let scans = [&mut self.first, self.second.as_mut().expect("a merge has two scans")];
        has_hit[behind] = step(scans[behind])?;
        let leader = usize::from(match has_hit {
            [true, true] => {
                let [first, second] = scans.map(|scan| &scan.current().entry);
                self.side.orient(second.cmp_key(first)).is_lt()
            }
            [first, _] => !first,
        });
        self.state = State::Merging { has_hit, leader };
        Ok(has_hit[leader])
    }

    #[inline(always)]
    pub fn current(&self) -> &Hit {
        match (self.state, &self.second) {
            (State::Merging { leader: 1, .. }, Some(second)) => second.current(),
            _ => self.first.current(),
        }
    }
}

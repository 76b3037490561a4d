//! The skyline of one piece of a [`Picker`](super::picks::Picker), one step at a time.
//!
//! Each step is the best y among the rows whose x beats that of the step before. Unlike a
//! [`Skyline`](super::skyline::Skyline), this leaves it to the caller to say which rows count, so a filter can apply.

use super::Scan;
use crate::data::{Axis, Entry, Narrowing, OwnedValue, Query, Result, Side, SortKey, Tid, Value};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::Observer;
use crate::store::{Spill, Store};
use crate::tree_set::TreeSet;

pub(super) struct Steps {
    /// The rows that can still be on the skyline. None has a NULL in x or y.
    arms: Vec<Query>,
    by_y: Vec<SortKey>,
    by_x: Vec<SortKey>,
    options: ScanOptions,
    stage: Stage,
    /// How many scans it has started.
    pub scans: u64,
}

enum Stage {
    BeforeStep,
    /// The scan is by y, and no row has counted yet.
    SeekingY,
    /// Several rows have the best y, so a scan by x goes through them.
    AmongTies {
        /// The row that the scan by y has already given.
        given: Tid,
        /// The best x of a row that counts, so far.
        best: Entry,
    },
}

impl Steps {
    /// Both orders start from the best end.
    pub fn new(
        arms: Vec<Query>,
        by_y: Vec<SortKey>,
        by_x: Vec<SortKey>,
        options: ScanOptions,
    ) -> Self {
        let options = ScanOptions { expected_rows: None, ..options };
        Self { arms, by_y, by_x, options, stage: Stage::BeforeStep, scans: 0 }
    }

    /// Leaves the next hit as the scan's current one. `counted` is the hit before, if that counts. Every row
    /// of the skyline comes once, and so may one other row for each step.
    pub fn next<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
        mut counted: Option<Entry>,
    ) -> Result<bool> {
        let (list, x_side) = (set.shape.rank_list, self.by_x[0].side);
        let groups = usize::from(set.shape.group_columns);
        loop {
            match (&mut self.stage, counted.take()) {
                (Stage::BeforeStep, _) => {
                    self.stage = Stage::SeekingY;
                    self.start(scan, set, self.arms.clone(), self.by_y.clone());
                }
                (Stage::SeekingY, None) => match scan.next_in(set, observer)? {
                    Some(hit) if !self.allows_x(&hit.entry) => {}
                    hit => return Ok(hit.is_some()),
                },
                (Stage::SeekingY, Some(best)) => {
                    let mut same_y = Query::everything(groups);
                    same_y.tie_with(&best, groups + 1, list);
                    if scan.next_in(set, observer)?.is_none() {
                        return Ok(false);
                    }
                    if same_y.matches(&scan.current().entry, list) {
                        let mut ties = self.arms.clone();
                        ties.iter_mut().for_each(|arm| arm.tie_with(&best, groups + 1, list));
                        self.start(scan, set, ties, self.by_x.clone());
                        self.stage = Stage::AmongTies { given: best.tid(), best };
                        continue;
                    }
                    self.pass(&best);
                    // A plain scan can go on, which saves reading its pages again.
                    if scan.other.is_none() {
                        scan.plain.narrow_to(Narrowing::towards(
                            x_side,
                            Axis::X,
                            best.parts().x,
                            false,
                        ));
                        self.stage = Stage::SeekingY;
                        if self.allows_x(&scan.current().entry) {
                            return Ok(true);
                        }
                    }
                }
                (Stage::AmongTies { given, best }, counted) => {
                    if let Some(entry) = counted {
                        *best = entry;
                    }
                    let is_as_good =
                        |entry: &Entry| x_side.orient(entry.parts().x.cmp(&best.parts().x)).is_le();
                    match scan.next_in(set, observer)? {
                        Some(hit) if hit.entry.tid() == *given => {}
                        Some(hit) if is_as_good(&hit.entry) => return Ok(true),
                        _ => {
                            let best = best.clone();
                            self.pass(&best);
                        }
                    }
                }
            }
        }
    }

    fn start<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        set: &TreeSet<'_, S>,
        arms: Vec<Query>,
        keys: Vec<SortKey>,
    ) {
        self.scans += 1;
        scan.restart_sorted(set.shape, arms, keys, self.options);
    }

    fn allows_x(&self, entry: &Entry) -> bool {
        self.arms.iter().any(|arm| arm.x.contains(entry.parts().x))
    }

    /// Keeps only the rows whose x beats that of a step.
    fn pass(&mut self, step: &Entry) {
        let x = step.parts().x.to_owned();
        let better = match self.by_x[0].side {
            Side::Low => OwnedValue::default()..x,
            Side::High => x.successor()..Value::NULL.to_owned(),
        };
        self.arms.iter_mut().for_each(|arm| arm.x.clip(&better.start..&better.end));
        self.stage = Stage::BeforeStep;
    }
}

//! Finding the points of a skyline from the best end of one axis, the lead.

use std::cmp::Ordering;

use super::{Rows, SkylineOptions};
use crate::data::{Axis, Entry, Narrowing, Nulls, Order, Parts, Query, RankList, Result, Value};
use crate::index::{Index, Scan};
use crate::ops::scan::ScanOptions;
use crate::store::{Sorter, Spill, Store};

/// Visible rows with one (x, y).
pub(super) struct Point<P: Spill> {
    pub entry: Entry,
    /// The other rows, of which there may be more than memory holds.
    pub others: Option<Box<Sorter<P>>>,
}

pub(super) struct Walk<P: Spill> {
    scan: Scan<P>,
    options: SkylineOptions<P>,
    pub lead: Axis,
    /// The last point that was final.
    last: Option<Entry>,
    /// The best visible point so far among those that tie on the lead.
    pub candidate: Option<Point<P>>,
    /// How often the candidate has been replaced.
    improvements: usize,
}

impl<P: Spill + Clone> Walk<P> {
    pub fn new(query: Query, lead: Axis, options: SkylineOptions<P>) -> Self {
        let SkylineOptions { corner, skip_dead, .. } = options;
        let order = match lead {
            Axis::X => Order::ByKey(corner.x),
            Axis::Y => Order::ByRank(corner.y, Nulls::Last),
        };
        let (mut scan, memory) = (Scan::idle(options.spill.clone()), options.memory_for_each_use());
        scan.restart(query, ScanOptions { skip_dead, memory, ..ScanOptions::new(order) });
        Self { scan, options, lead, last: None, candidate: None, improvements: 0 }
    }

    /// Narrows the scan to values on the other axis that beat, or also equal, the entry's.
    fn narrow(&mut self, entry: &Entry, keep_equal: bool) {
        let (axis, side) = (self.lead.other(), self.options.corner.side(self.lead.other()));
        self.scan.plain.narrow_to(Narrowing::towards(side, axis, axis.of(entry), keep_equal));
    }

    /// The next point. It stops early with `None` once it has replaced its candidate so many times.
    pub fn next<S: Store>(
        &mut self,
        index: &Index<S>,
        rows: &mut impl Rows,
        most_improvements: usize,
    ) -> Result<Option<Point<P>>> {
        let (corner, lead, other) = (self.options.corner, self.lead, self.lead.other());
        while self.improvements < most_improvements {
            let Some(mut hit) = self.scan.next(index, rows)?.cloned() else {
                return Ok(self.candidate.take());
            };
            if !index.shape.rank_list.is_empty() {
                hit.entry = with_own_y(&hit.entry, index.shape.rank_list);
            }
            let entry = &hit.entry;
            let done =
                self.candidate.take_if(|best| corner.compare(lead, &best.entry, entry).is_ne());
            if let Some(done) = &done {
                self.pass(&done.entry);
            }
            let beats_last =
                self.last.as_ref().is_none_or(|last| corner.compare(other, entry, last).is_lt());
            let to_candidate = self
                .candidate
                .as_ref()
                .map_or(Ordering::Less, |best| corner.compare(other, entry, &best.entry));
            // Only a row that could matter is fetched, and only a visible row prunes.
            if beats_last && to_candidate.is_le() && rows.is_visible(&hit) {
                match &mut self.candidate {
                    Some(best) if to_candidate.is_eq() => best
                        .others
                        .get_or_insert_with(|| self.options.sorter(lead).into())
                        .push(hit.entry)?,
                    _ => {
                        self.narrow(entry, true);
                        self.improvements += 1;
                        self.candidate = Some(Point { entry: hit.entry, others: None });
                    }
                }
            }
            if done.is_some() {
                return Ok(done);
            }
        }
        Ok(None)
    }

    /// Moves on past a final point.
    pub fn pass(&mut self, entry: &Entry) {
        self.narrow(entry, false);
        (self.last, self.improvements) = (Some(entry.clone()), 0);
    }
}

/// The entry without the columns that follow y in its rank.
fn with_own_y(entry: &Entry, list: RankList) -> Entry {
    let parts = entry.parts();
    let y = Value { word: parts.y.word, tail: &list.own_tail(parts.y.tail) };
    Entry::new(Parts { y, tie_words: [0; 2], ..parts })
}

//! Skylines: the rows that no visible row beats on both x and y, in ascending x.
//!
//! A skyline is a scan that each visible row narrows. Starting from the best x, a row leaves only
//! better values of y of interest; starting from the best y, only better values of x. Covers and
//! bounds then skip the rest, and nothing is stored that a deleted or hidden row could falsify.

use std::cmp::Ordering;
use std::collections::VecDeque;

use super::{Index, Scan};
use crate::data::{Bounds, Entry, Nulls, Order, OwnedValue, Query, Result, Side, Value};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::Store;

/// The best end of each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corner {
    pub x: Side,
    pub y: Side,
}

/// Visible rows with one (x, y). There is at least one.
#[derive(Debug)]
pub struct Point<R> {
    pub entry: Entry,
    pub rows: Vec<R>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Axis {
    X,
    Y,
}

impl Axis {
    fn other(self) -> Self {
        if self == Self::X { Self::Y } else { Self::X }
    }

    #[inline(always)]
    fn of(self, entry: &Entry) -> Value<'_> {
        let rank = entry.rank();
        if self == Self::X { rank.x } else { rank.y }
    }
}

impl Corner {
    fn side(self, axis: Axis) -> Side {
        if axis == Axis::X { self.x } else { self.y }
    }

    /// `Less` means that `a` is better.
    #[inline(always)]
    fn compare(self, axis: Axis, a: &Entry, b: &Entry) -> Ordering {
        let word = |entry: &Entry| if axis == Axis::X { entry.x } else { entry.y };
        self.side(axis).orient(word(a).cmp(&word(b)).then_with(|| axis.of(a).cmp(&axis.of(b))))
    }

    /// Whether `a` is at least as good as `b` on both axes.
    pub fn shadows(self, a: &Entry, b: &Entry) -> bool {
        self.compare(Axis::X, a, b).is_le() && self.compare(Axis::Y, a, b).is_le()
    }

    /// The axis whose best-first order is ascending x along the skyline.
    fn ascending_axis(self) -> Axis {
        if self.x == Side::Low { Axis::X } else { Axis::Y }
    }
}

/// The table behind an index, as one caller sees it.
pub trait Rows: Observer {
    type Row;

    /// The hit's row, if the caller can see it.
    fn visible(&mut self, hit: &Hit) -> Option<Self::Row>;
}

/// The points of a skyline, one at a time, in ascending x.
pub trait Staircase {
    type Row;

    fn next_point(&mut self) -> Result<Option<Point<Self::Row>>>;
}

/// A walk from the best end of one axis, the lead.
struct Walk<R> {
    scan: Scan,
    corner: Corner,
    lead: Axis,
    /// The last point that was final.
    last: Option<Entry>,
    /// The best visible point so far among those that tie on the lead.
    candidate: Option<Point<R>>,
    /// How often the candidate has been replaced.
    improvements: usize,
}

/// After this many improvements among equal y, asking for the best x outright is cheaper.
const MOST_IMPROVEMENTS: usize = 16;

impl<R> Walk<R> {
    fn new(query: Query, corner: Corner, lead: Axis, skip_dead: bool) -> Self {
        let order = match lead {
            Axis::X => Order::ByKey(corner.x),
            Axis::Y => Order::ByRank(corner.y, Nulls::Last),
        };
        let scan = Scan::new(query, ScanOptions { skip_dead, ..ScanOptions::new(order) });
        Self { scan, corner, lead, last: None, candidate: None, improvements: 0 }
    }

    /// Narrows the scan to values on the other axis that beat, or also equal, the entry's.
    fn narrow(&mut self, entry: &Entry, keep_equal: bool) {
        let (axis, side) = (self.lead.other(), self.corner.side(self.lead.other()));
        let value = axis.of(entry);
        let step = u64::from(!keep_equal && value.tail.is_empty());
        let words = side.view(value.word).better_by(step).map_or(Bounds::EMPTY, |worst| {
            Bounds::ALL.starting_at(worst.word(side), side.opposite())
        });
        match axis {
            Axis::X => self.scan.0.narrow(words, Bounds::ALL),
            Axis::Y => self.scan.0.narrow(Bounds::ALL, words),
        }
    }

    /// The next point. It stops early with `None` if it has a candidate and has run out of `most_improvements`.
    fn next<S: Store>(
        &mut self,
        index: &Index<S>,
        rows: &mut impl Rows<Row = R>,
        most_improvements: usize,
    ) -> Result<Option<Point<R>>> {
        let (corner, lead, other) = (self.corner, self.lead, self.lead.other());
        while self.improvements < most_improvements {
            let Some(hit) = self.scan.next(index, rows)?.cloned() else {
                return Ok(self.candidate.take());
            };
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
            if beats_last
                && to_candidate.is_le()
                && let Some(row) = rows.visible(&hit)
            {
                match &mut self.candidate {
                    Some(best) if to_candidate.is_eq() => best.rows.push(row),
                    _ => {
                        self.narrow(entry, true);
                        self.improvements += 1;
                        self.candidate = Some(Point { entry: hit.entry, rows: vec![row] });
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
    fn pass(&mut self, entry: &Entry) {
        self.narrow(entry, false);
        (self.last, self.improvements) = (Some(entry.clone()), 0);
    }
}

/// The skyline of a query on one index.
pub struct Skyline<S, T: Rows> {
    index: Index<S>,
    rows: T,
    query: Query,
    skip_dead: bool,
    one_group: bool,
    walk: Walk<T::Row>,
    /// The whole skyline, when the walk cannot go in ascending x.
    gathered: Option<VecDeque<Point<T::Row>>>,
}

impl<S: Store, T: Rows> Skyline<S, T> {
    pub fn new(
        index: Index<S>,
        mut query: Query,
        corner: Corner,
        skip_dead: bool,
        rows: T,
    ) -> Self {
        query.y_null = false;
        query.x.clip(&OwnedValue::default()..&Value::NULL.to_owned());
        // Key order is x order only within a group.
        let one_group = query.only_group().is_some();
        let lead = if one_group { corner.ascending_axis() } else { Axis::Y };
        let walk = Walk::new(query.clone(), corner, lead, skip_dead);
        Self { index, rows, query, skip_dead, one_group, walk, gathered: None }
    }

    fn walk_on(&mut self) -> Result<Option<Point<T::Row>>> {
        let walk = &mut self.walk;
        let most_improvements =
            if walk.lead == Axis::Y && self.one_group { MOST_IMPROVEMENTS } else { usize::MAX };
        let point = walk.next(&self.index, &mut self.rows, most_improvements)?;
        let Some(tied) = walk.candidate.take_if(|_| point.is_none()) else { return Ok(point) };

        // Equal y comes in the order of rank, which here is worst x first.
        let mut query = self.query.clone();
        let y = Axis::Y.of(&tied.entry).to_owned();
        query.y = (y.clone()..y.successor()).into();
        let mut from_best_x = Walk::new(query, walk.corner, Axis::X, self.skip_dead);
        let point = from_best_x.next(&self.index, &mut self.rows, usize::MAX)?.unwrap_or(tied);
        walk.pass(&point.entry);
        Ok(Some(point))
    }
}

impl<S: Store, T: Rows> Staircase for Skyline<S, T> {
    type Row = T::Row;

    fn next_point(&mut self) -> Result<Option<Point<T::Row>>> {
        if self.walk.lead == self.walk.corner.ascending_axis() {
            return self.walk_on();
        }
        if self.gathered.is_none() {
            let mut points = VecDeque::new();
            while let Some(point) = self.walk_on()? {
                points.push_front(point);
            }
            self.gathered = Some(points);
        }
        Ok(self.gathered.as_mut().and_then(VecDeque::pop_front))
    }
}

/// The skyline of several skylines, such as those of a table's partitions.
pub struct Merged<T: Staircase> {
    corner: Corner,
    /// Each part, and its next point once that has been read.
    parts: Vec<(T, Option<Point<T::Row>>)>,
    last: Option<Entry>,
}

impl<T: Staircase> Merged<T> {
    pub fn new(corner: Corner, parts: impl IntoIterator<Item = T>) -> Self {
        Self { corner, parts: parts.into_iter().map(|part| (part, None)).collect(), last: None }
    }
}

impl<T: Staircase> Staircase for Merged<T> {
    type Row = T::Row;

    fn next_point(&mut self) -> Result<Option<Point<T::Row>>> {
        if let ([(only, None)], None) = (&mut self.parts[..], &self.last) {
            return only.next_point();
        }
        let (corner, lead) = (self.corner, self.corner.ascending_axis());
        let mut at = 0;
        while let Some((part, head)) = self.parts.get_mut(at) {
            let shadowed = |point: &Point<_>| {
                self.last.as_ref().is_some_and(|last| corner.shadows(last, &point.entry))
            };
            if head.as_ref().is_some_and(|point| !shadowed(point)) {
                at += 1;
                continue;
            }
            *head = part.next_point()?;
            if head.is_none() {
                self.parts.swap_remove(at);
            }
        }
        let compare = |a: &Entry, b: &Entry| {
            corner.compare(lead, a, b).then_with(|| corner.compare(lead.other(), a, b))
        };
        let heads =
            self.parts.iter().filter_map(|(_, head)| head.as_ref().map(|point| &point.entry));
        self.last = heads.min_by(|a, b| compare(a, b)).cloned();
        let Some(best) = &self.last else { return Ok(None) };
        let equal = self
            .parts
            .iter_mut()
            .filter_map(|(_, head)| head.take_if(|point| compare(&point.entry, best).is_eq()));
        Ok(equal.reduce(|mut point, other| {
            point.rows.extend(other.rows);
            point
        }))
    }
}

//! Skylines: the rows that no visible row beats on both x and y, in ascending x.
//!
//! A skyline is a scan that each visible row narrows. Starting from the best x, a row leaves only
//! better values of y of interest; starting from the best y, only better values of x. Covers and
//! bounds then skip the rest, and nothing is stored that a deleted or hidden row could falsify.

mod corner;
mod merged;
mod walk;

pub use self::corner::Corner;
pub use self::merged::Merged;

use self::walk::{Point, Walk};
use super::Index;
use crate::data::{Axis, Entry, OwnedValue, Query, Result, Value};
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{SortOrder, Sorted, Sorter, Spill, Store};

/// After this many improvements among equal y, asking for the best x outright is cheaper.
const MOST_IMPROVEMENTS: usize = 16;

/// The table behind an index, as one caller sees it.
pub trait Rows: Observer {
    fn is_visible(&mut self, hit: &Hit) -> bool;
}

#[derive(Clone)]
pub struct SkylineOptions<P> {
    pub corner: Corner,
    /// See [`ScanOptions::skip_dead`].
    pub skip_dead: bool,
    /// The bytes that the skyline may hold before it turns to the files of `spill`.
    pub memory: usize,
    pub spill: P,
}

impl<P: Spill + Clone> SkylineOptions<P> {
    /// The uses are a scan, the rows of one point, and a result that has to be turned round.
    fn memory_for_each_use(&self) -> usize {
        self.memory / 3
    }

    /// Rows with one x keep the order in which a walk from the `lead` finds them.
    fn sorter(&self, lead: Axis) -> Sorter<P> {
        let order = SortOrder::X(self.corner.side(lead));
        Sorter::in_order(order, self.spill.clone(), self.memory_for_each_use())
    }
}

/// The skyline of a query on one index.
pub struct Skyline<S, T, P: Spill> {
    index: Index<S>,
    rows: T,
    query: Query,
    options: SkylineOptions<P>,
    one_group: bool,
    /// `None` once it has ended.
    walk: Option<Walk<P>>,
    /// Rows that come before the walk's next point.
    ready: Option<Sorted<P::File>>,
}

impl<S: Store, T: Rows, P: Spill + Clone> Skyline<S, T, P> {
    pub fn new(index: Index<S>, mut query: Query, options: SkylineOptions<P>, rows: T) -> Self {
        query.y_null = false;
        query.x.clip(&OwnedValue::default()..&Value::NULL.to_owned());
        // Key order is x order only within a group.
        let one_group = query.only_group().is_some();
        let lead = if one_group { options.corner.ascending_axis() } else { Axis::Y };
        let walk = Some(Walk::new(query.clone(), lead, options.clone()));
        Self { index, rows, query, options, one_group, walk, ready: None }
    }

    pub fn index(&self) -> &Index<S> {
        &self.index
    }

    /// The entry of the next row, in ascending x.
    pub fn next_row(&mut self) -> Result<Option<Entry>> {
        if self.walk.as_ref().is_some_and(|walk| walk.lead != self.options.corner.ascending_axis())
        {
            self.ready = Some(self.whole_skyline()?);
        }
        if let Some(ready) = &mut self.ready {
            self.index.store.check_for_interrupts()?;
            match ready.next_entry()? {
                Some(entry) => return Ok(Some(entry)),
                None => self.ready = None,
            }
        }
        let Some(Point { entry, others }) = self.next_point()? else { return Ok(None) };
        self.ready = others.map(|others| others.finish()).transpose()?;
        Ok(Some(entry))
    }

    /// For a walk that goes in descending x.
    fn whole_skyline(&mut self) -> Result<Sorted<P::File>> {
        let mut sorter = self.options.sorter(Axis::Y);
        while let Some(Point { entry, others }) = self.next_point()? {
            sorter.push(entry)?;
            if let Some(mut others) = others.map(|others| others.finish()).transpose()? {
                while let Some(entry) = others.next_entry()? {
                    sorter.push(entry)?;
                }
            }
        }
        sorter.finish()
    }

    fn next_point(&mut self) -> Result<Option<Point<P>>> {
        let Some(walk) = &mut self.walk else { return Ok(None) };
        let most_improvements =
            if walk.lead == Axis::Y && self.one_group { MOST_IMPROVEMENTS } else { usize::MAX };
        if let Some(point) = walk.next(&self.index, &mut self.rows, most_improvements)? {
            return Ok(Some(point));
        }
        let Some(tied) = walk.candidate.take() else {
            self.walk = None;
            return Ok(None);
        };

        // Equal y comes in the order of rank, which here is worst x first.
        let mut query = self.query.clone();
        let y = Axis::Y.of(&tied.entry).to_owned();
        query.y = (y.clone()..y.successor()).into();
        let mut from_best_x = Walk::new(query, Axis::X, self.options.clone());
        let point = from_best_x.next(&self.index, &mut self.rows, usize::MAX)?.unwrap_or(tied);
        walk.pass(&point.entry);
        Ok(Some(point))
    }
}

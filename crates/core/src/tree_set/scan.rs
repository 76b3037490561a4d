//! Choosing the trees and the ranges that a query reads, and joining their scans into one.

use std::ops::Range;

use super::boxes::{BoxScan, cheapest_for_estimate};
use super::slabs::choose_slabs;
use super::{TreeSet, nulls};
use crate::data::{Filter, Narrowing, Nulls, Order, OwnedRank, Query, Region, Result, Tid};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::bounded::BoundedScan;
use crate::ops::scan::estimate::{Estimate, estimate_matches};
use crate::ops::scan::hit::{Hit, Observer};
use crate::page::catalog::Catalog;
use crate::store::{Spill, Store};

pub(crate) struct SetScan<P: Spill> {
    bounded: BoundedScan<P>,
    /// Reads the values from their copies, and `bounded` only relays its hits.
    boxed: Option<Box<BoxScan<P>>>,
    /// The tree being read.
    region: Region,
    next: Next,
    /// Where a scan by rank starts among the rows that have a y.
    from: Option<OwnedRank>,
    /// Whether the values have yet to be given a place to start from.
    is_unrouted: bool,
}

/// What comes after the tree being read.
#[derive(Default)]
enum Next {
    #[default]
    Nothing,
    /// The NULLs, unless the root of the values says that there are none.
    PerhapsNulls,
    Tree(Box<(Region, Filter)>),
}

impl<P: Spill + Clone> SetScan<P> {
    /// A scan that finds nothing until it is restarted.
    pub fn new(spill: P) -> Self {
        Self {
            bounded: BoundedScan::new(spill),
            boxed: None,
            region: Region::Values,
            next: Next::Nothing,
            from: None,
            is_unrouted: false,
        }
    }

    /// Starts over, keeping the memory already allocated. No match may rank better than `from`.
    pub fn restart(&mut self, query: Query, from: Option<OwnedRank>, options: ScanOptions) {
        self.from = from;
        self.bounded.scan.reset(options);
        let has_values = !query.y.is_empty();
        self.next = if has_values && query.y_null { Next::PerhapsNulls } else { Next::Nothing };
        self.is_unrouted = has_values;
        match has_values {
            true => self.enter(Region::Values, Filter::new(query)),
            false => self.enter(Region::Nulls, nulls::filter(&query)),
        };
    }

    /// Ends the scan, and closes its files.
    pub fn stop(&mut self) {
        (self.next, self.boxed) = (Next::Nothing, None);
        self.bounded.start(None);
    }

    /// Returns the filter of the tree that it leaves.
    fn enter(&mut self, region: Region, filter: Option<Filter>) -> Option<Filter> {
        (self.region, self.boxed) = (region, None);
        let before = self.bounded.start(filter);
        if let Some(from) = self.from.as_ref().filter(|_| region != Region::Nulls) {
            self.bounded.scan.start_from(from.clone());
        }
        before
    }

    /// Adds the tree of NULLs to the scan, if the query may need it. Under `NULLS FIRST` the scan
    /// moves there now and starts the values again later, and the result is true.
    fn include_nulls(&mut self) -> bool {
        let (Next::PerhapsNulls, Some(values)) = (&self.next, self.bounded.scan.filter()) else {
            return false;
        };
        let (nulls, nulls_first) = (nulls::filter(&values.query), self.puts_nulls_first());
        let (region, later) = match nulls_first {
            true => (Region::Values, self.enter(Region::Nulls, nulls)),
            false => (Region::Nulls, nulls),
        };
        self.next = later.map_or(Next::Nothing, |filter| Next::Tree((region, filter).into()));
        nulls_first
    }

    /// If the tree of NULLs is still to come, starts `other` on it instead, and gives that scan half of the
    /// memory. Says whether it did.
    #[inline]
    pub fn hand_over_nulls(&mut self, other: &mut Option<Box<Self>>) -> bool {
        let Next::Tree(next) = std::mem::take(&mut self.next) else { return false };
        let other = other.get_or_insert_with(|| Self::new(self.bounded.spill.clone()).into());
        self.bounded.scan.options.memory /= 2;
        other.bounded.scan.reset(self.bounded.scan.options);
        other.enter(next.0, Some(next.1));
        true
    }

    fn puts_nulls_first(&self) -> bool {
        matches!(self.bounded.scan.order(), Order::ByRank(_, Nulls::First))
    }

    /// Starts the values from their copies, or from below the root, where that is likely to be cheaper.
    #[inline(never)]
    fn route<S: Store>(&mut self, set: &TreeSet<'_, S>) -> Result<()> {
        let (Region::Values, Some(filter)) = (self.region, self.bounded.scan.filter()) else {
            return Ok(());
        };
        self.is_unrouted = false;
        let (options, spill) = (self.bounded.scan.options, &self.bounded.spill);
        let in_slabs = choose_slabs(set, filter, &options)?;
        let boxed =
            BoxScan::open(set, filter, in_slabs.as_ref(), self.from.as_ref(), options, spill)?;
        if boxed.is_some() || in_slabs.is_some() {
            if self.include_nulls() {
                self.is_unrouted = true;
            } else if boxed.is_some() {
                self.bounded.start(None);
                self.boxed = boxed;
            } else if let Some((tier, filter)) = in_slabs {
                self.enter(tier.region(), Some(filter));
            }
            return Ok(());
        }
        // The root is the cheapest way to learn that there are no NULLs to put first.
        let needs_root = matches!(self.next, Next::PerhapsNulls) && self.puts_nulls_first();
        if set.shape.has_guides()
            && !needs_root
            && self.bounded.scan.skip_root(&set.tree(Region::Values))?
        {
            self.include_nulls();
        }
        Ok(())
    }

    /// See [`crate::ops::scan::TreeScan::narrow`].
    #[inline]
    pub fn narrow_to(&mut self, narrowing: Narrowing) {
        match &mut self.boxed {
            None => self.bounded.scan.narrow_to(&narrowing),
            Some(boxed) => boxed.narrow(narrowing),
        }
    }

    /// See [`crate::ops::scan::TreeScan::narrow_group`]. The scan must be by key, and of one tree.
    pub fn narrow_group(&mut self, column: usize, within: Range<&Vec<u8>>) {
        self.bounded.scan.narrow_group(column, within);
    }

    #[inline(always)]
    pub fn next<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        while !self.bounded.scan.step() {
            if !self.advance(set, observer)? {
                return Ok(None);
            }
        }
        Ok(Some(self.current()))
    }

    #[inline(always)]
    pub fn current(&self) -> &Hit {
        self.bounded.scan.current()
    }

    pub fn take_tally(&mut self) -> u64 {
        std::mem::take(&mut self.bounded.scan.tally)
    }

    /// Does one piece of work. Returns false when none is left.
    #[inline(never)]
    fn advance<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        if self.is_unrouted && (set.shape.copies() > 0 || set.shape.has_guides()) {
            self.route(set)?;
        }
        let mut has_nulls = None;
        let read_flag = |root: &Catalog<'_>| has_nulls = Some(root.index_has_nulls());
        let goes_on = match &mut self.boxed {
            None => self.bounded.advance(&set.tree(self.region), observer, read_flag)?,
            Some(boxed) => {
                let goes_on =
                    self.bounded.scan.relay(|batch| boxed.advance(set, observer, batch))?;
                self.bounded.scan.tally += boxed.take_tally();
                goes_on
            }
        };
        if !goes_on {
            let Next::Tree(next) = std::mem::take(&mut self.next) else {
                self.stop();
                return Ok(false);
            };
            self.enter(next.0, Some(next.1));
        }
        match (&self.next, has_nulls) {
            (Next::PerhapsNulls, Some(true)) => _ = self.include_nulls(),
            (Next::PerhapsNulls, Some(false)) => self.next = Next::Nothing,
            _ => {}
        }
        Ok(true)
    }
}

/// The trees that may have matches, slabs aside.
fn filters(query: Query) -> impl Iterator<Item = (Region, Filter)> {
    let nulls = nulls::filter(&query);
    let both = [(Region::Values, Filter::new(query)), (Region::Nulls, nulls)];
    both.into_iter().filter_map(|(region, filter)| Some((region, filter?)))
}

/// The matches and page reads of a query, as if it took no slabs of groups.
pub(crate) fn estimate_query(
    set: &TreeSet<'_, impl Store>,
    query: Query,
    breadth: usize,
    on_match: &mut dyn FnMut(Tid),
) -> Result<Estimate> {
    let mut total = Estimate::default();
    for (region, filter) in filters(query) {
        let copy =
            if region == Region::Values { cheapest_for_estimate(set, &filter)? } else { None };
        let (region, filter) = copy.unwrap_or((region, filter));
        total.add(estimate_matches(&set.tree(region), &filter, breadth, on_match)?, 1.0);
    }
    Ok(total)
}

//! A scan of any one tree that gives the entries of the values, and keeps count of the pages that it wastes.

use crate::data::{
    Axis, Copying, Entry, Filter, Narrowing, Order, Query, RankList, Region, Result,
};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::bounded::BoundedScan;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};
use crate::tree_set::slabs::{Restringer, Tier};
use crate::tree_set::{TreeSet, UNFIT_COPY, transposed};

/// A page that gives so many hits is not wasted.
const HITS_PER_PAGE: f64 = 64.0;

/// A scan looks for a better tree when it has wasted so many pages, at first and after it was narrowed.
pub(super) const PATIENCE: f64 = 7.0;

/// Fewer hits than this say little of how far apart they are.
const FEW_HITS: usize = 4;

pub(super) struct Reader<P: Spill> {
    pub scan: BoundedScan<P>,
    /// The caller's, less the hits so far.
    pub options: ScanOptions,
    /// Pages, since it last started.
    pub wasted: f64,
    served: usize,
    region: Region,
    is_transposed: bool,
    tier: Option<Tier>,
    restringer: Restringer,
    list: RankList,
    /// The query, where the tree's filter passes more.
    recheck: Option<Query>,
}

impl<P: Spill + Clone> Reader<P> {
    /// It finds nothing until it is started.
    pub fn new(options: ScanOptions, spill: P) -> Self {
        Self {
            scan: BoundedScan::new(spill),
            options,
            wasted: 0.0,
            served: 0,
            region: Region::Values,
            is_transposed: false,
            tier: None,
            restringer: Restringer::default(),
            list: RankList::default(),
            recheck: None,
        }
    }

    pub fn another(&self) -> Self {
        Self::new(self.options, self.scan.spill.clone())
    }

    /// `filter` and `order` are in the terms of the tree, and `query` in those of the values.
    pub fn start(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        region: Region,
        filter: Option<Filter>,
        order: Order,
        query: &Query,
    ) {
        let number = |region| if let Region::Copies(number) = region { Some(number) } else { None };
        let source = match number(region).map(|number| set.shape.copying(number)) {
            Some(Copying::Transposed(source)) => source,
            _ => region,
        };
        (self.region, self.is_transposed, self.list) =
            (region, source != region, set.shape.rank_list);
        self.tier = number(source).map(|number| Tier::of(set.shape, number));
        let is_lossy = self.is_transposed && (self.tier.is_some() || !self.list.is_empty());
        (self.recheck, self.wasted) = (is_lossy.then(|| query.clone()), 0.0);
        let ScanOptions { tallies, expected_rows, .. } = self.options;
        self.scan.scan.reset(ScanOptions {
            order,
            tallies: tallies && !is_lossy && self.options.order == Order::Any,
            // One more shows where a run of ties ends.
            expected_rows: expected_rows.map(|rows| rows + usize::from(self.is_transposed)),
            ..self.options
        });
        self.scan.start(filter);
    }

    /// Notes that the caller has been given so many hits.
    pub fn count_served(&mut self, hits: usize) {
        self.served += hits;
        let expected = &mut self.options.expected_rows;
        *expected = expected.and_then(|rows| rows.checked_sub(hits)).filter(|&rows| rows > 0);
    }

    /// What it has wasted, or more if it will waste more before the caller has the rows that it expects.
    pub fn likely_waste(&self) -> f64 {
        let to_come =
            self.options.expected_rows.unwrap_or(0) as f64 / (self.served + FEW_HITS) as f64;
        self.wasted * to_come.max(1.0)
    }

    pub fn narrow(&mut self, narrowing: &Narrowing) {
        if !self.is_transposed {
            return self.scan.scan.narrow_to(narrowing);
        }
        let mut exchanged = Narrowing { axis: narrowing.axis.other(), ..narrowing.clone() };
        // Under a rank list, the tail of a copy's x is not that of y.
        exchanged.values.take_if(|_| narrowing.axis == Axis::Y && !self.list.is_empty());
        self.scan.scan.narrow_to(&exchanged);
    }

    /// Does one piece of work, and puts the hits that are then ready in the empty `batch`. Returns false when none was left.
    pub fn read_into(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
        batch: &mut Vec<Hit>,
    ) -> Result<bool> {
        let read_before = self.scan.scan.pages_read;
        let goes_on = self.scan.advance(&set.tree(self.region), observer, |_| {})?;
        self.scan.take_ready(batch)?;
        for Hit { entry, location, .. } in batch.iter_mut() {
            let is_fit = (!self.is_transposed || transposed::restore(entry, self.list))
                && self.tier.is_none_or(|tier| {
                    self.restringer.apply(entry, |it| tier.original(it.parts()).map(Entry::new))
                });
            location.block().ensure(is_fit, UNFIT_COPY)?;
        }
        if let Some(query) = &self.recheck {
            batch.retain(|hit| query.matches(&hit.entry, self.list));
        }
        let pages = (self.scan.scan.pages_read - read_before) as f64;
        // It tells a stalled scan by the pages since its last hit.
        if !batch.is_empty() {
            self.scan.scan.pages_read = 0;
        }
        self.wasted = (self.wasted + pages - batch.len() as f64 / HITS_PER_PAGE).max(0.0);
        Ok(goes_on)
    }
}

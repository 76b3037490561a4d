//! The index: the one face that the core shows to its host.

pub(crate) mod passes;
pub(crate) mod picks;
pub(crate) mod skyline;
mod steps;

use crate::data::{
    Entry, Order, OwnedValue, Query, Region, Result, Shape, SortColumn, SortKey, Tid,
};
use crate::ops::audit::Table;
use crate::ops::scan::ScanOptions;
use crate::ops::scan::estimate::{self, Estimate};
use crate::ops::scan::hit::{self, Hit, Location, Observer};
use crate::ops::vacuum::Vacuumed;
use crate::page::meta;
use crate::store::{NoFiles, Shared, Sorter, Spill, Store};
use crate::tree_set::boxes::with_groups_apart;
use crate::tree_set::build::build;
use crate::tree_set::key_order::KeyScan;
use crate::tree_set::scan::{SetScan, estimate_query};
use crate::tree_set::sorted::SortedScan;
use crate::tree_set::stats::{self, Stats};
use crate::tree_set::{OpenEdge, TreeSet};

pub const DEFAULT_FILLFACTOR: u8 = 90;

pub struct Index<S> {
    pub store: S,
    pub shape: Shape,
    /// How full, in percent, a build or an append leaves buckets and catalogs.
    pub fillfactor: u8,
}

impl<S: Store> Index<S> {
    /// Reads the metapage.
    pub fn open(store: S) -> Result<Self> {
        let shape = meta::decode(&store.lock(meta::BLOCK, Shared)?)?;
        Ok(Self { store, shape, fillfactor: DEFAULT_FILLFACTOR })
    }

    #[inline(always)]
    fn trees(&self) -> TreeSet<'_, S> {
        TreeSet { store: &self.store, shape: &self.shape, fillfactor: self.fillfactor, kept: None }
    }

    /// Refuses an entry so large that pages could not split around it.
    #[inline(always)]
    pub fn check_size(&self, entry: &Entry) -> Result<()> {
        self.trees().check_size(entry)
    }

    /// Fills an empty store. `source` appends up to the given number of entries, and fewer only at
    /// its end. They must pass [`Self::check_size`] and be in the order of [`Entry::cmp_place`].
    /// Only copies need a rough count of the entries that have a y. Each tree of them gets a `sorter` like this one.
    pub fn build(
        &self,
        source: impl FnMut(usize, &mut Vec<Entry>) -> Result<()>,
        entries_with_y: usize,
        sorter: Sorter<impl Spill + Clone>,
    ) -> Result<()> {
        build(&self.trees(), source, entries_with_y, sorter)
    }

    pub fn insert(&self, entry: &Entry, edge: &mut OpenEdge) -> Result<()> {
        self.trees().insert(entry, edge)
    }

    /// Removes every entry that `is_dead`, frees empty pages, and rebuilds the covers that need it.
    /// `is_dead` sees every entry at least once. Entries that wait for a full bucket are left to [`Self::drain_buffers`].
    pub fn vacuum(&self, is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
        self.trees().vacuum(is_dead)
    }

    /// Moves the entries that wait in insert buffers to their buckets, which may have to split.
    pub fn drain_buffers(&self) -> Result<()> {
        self.trees().drain_buffers()
    }

    /// Tells the store of every free page, since it may have forgotten some, and counts them.
    pub fn recycle_free_pages(&self) -> Result<u32> {
        self.trees().recycle_free_pages()
    }

    /// Marks entries whose rows are dead to everyone, so that later scans can skip them.
    pub fn mark_dead(&self, locations: &mut [Location]) -> Result<()> {
        hit::mark_dead(&self.store, locations)
    }

    /// A query's matches and page reads, from a few of the pages that it would read: about `breadth`
    /// of each kind in a catalog. `on_match` sees one match from each, while the page is locked.
    pub fn estimate(
        &self,
        query: Query,
        breadth: usize,
        mut on_match: impl FnMut(Tid),
    ) -> Result<Estimate> {
        estimate_query(&self.trees(), query, breadth, &mut on_match)
    }

    /// The group and the x of some entry about `fraction` of the way through the index.
    pub fn sample(&self, fraction: f64) -> Result<Option<(Vec<u8>, OwnedValue)>> {
        estimate::sample(&self.trees().tree(Region::Values), fraction)
    }

    /// Verifies the index against itself and the table. Only copies need the `sorter`.
    pub fn check(&self, table: &mut impl Table, sorter: Sorter<impl Spill>) -> Result<()> {
        self.trees().check(table, sorter)
    }

    pub fn stats(&self) -> Result<Stats> {
        stats::stats(&self.trees())
    }
}

/// Returns, once each, every match whose insert ended before the scan began and that VACUUM has not
/// removed. It may also return matches that were inserted or removed meanwhile.
pub struct Scan<P: Spill = NoFiles> {
    plain: SetScan<P>,
    /// Takes the place of the plain scan, for an order or an OR that it cannot serve.
    other: Option<OtherScan<P>>,
    spill: P,
}

enum OtherScan<P: Spill> {
    /// One group in the order of x. It is kept from one restart to the next.
    ByKey(Box<KeyScan<P>>),
    Sorted(Box<SortedScan<P>>),
}

impl Scan {
    pub fn new(query: Query, options: ScanOptions) -> Self {
        let mut scan = Self::idle(NoFiles);
        scan.restart(query, options);
        scan
    }
}

impl<P: Spill + Clone> Scan<P> {
    /// A scan that finds nothing until it is restarted.
    pub fn idle(spill: P) -> Self {
        Self { plain: SetScan::new(spill.clone()), other: None, spill }
    }

    /// Starts over, keeping the memory already allocated.
    pub fn restart(&mut self, query: Query, options: ScanOptions) {
        self.other = None;
        self.plain.restart(query, None, options);
    }

    /// Starts over, for the rows that match any of the `arms`. The `keys` take the place of the
    /// options' order.
    pub fn restart_sorted(
        &mut self,
        shape: &Shape,
        mut arms: Vec<Query>,
        keys: Vec<SortKey>,
        options: ScanOptions,
    ) {
        let order = match keys[..] {
            [] => Some(Order::Any),
            [SortKey { column: SortColumn::Rank, side, nulls }] => Some(Order::ByRank(side, nulls)),
            _ => None,
        };
        if let (true, Some(Order::ByRank(side, _))) = (shape.has_boxes(), order) {
            arms = with_groups_apart(arms, side);
        }
        // In the order of rank, the entries between two ranges of x would fill the covers.
        if keys.is_empty() {
            arms.dedup_by(|next, kept| next.is_empty() || kept.unite(next));
        }
        if let ([arm], Some(order)) = (&arms[..], order)
            && (arm.after_y.is_empty() || order == Order::Any)
        {
            return self.restart(arms.swap_remove(0), ScanOptions { order, ..options });
        }
        if let ([arm], [key]) = (&arms[..], &keys[..])
            && key.column == SortColumn::X
            && arm.fixes_groups()
        {
            return self.restart_by_x(arms.swap_remove(0), key, options);
        }
        self.plain.stop();
        let sorted = SortedScan::new(arms, keys, shape.rank_list, options, self.spill.clone());
        self.other = Some(OtherScan::Sorted(sorted.into()));
    }

    fn restart_by_x(&mut self, query: Query, key: &SortKey, options: ScanOptions) {
        if !matches!(self.other, Some(OtherScan::ByKey(_))) {
            self.plain.stop();
            self.other = Some(OtherScan::ByKey(KeyScan::new(self.spill.clone()).into()));
        }
        if let Some(OtherScan::ByKey(scan)) = &mut self.other {
            scan.restart_by_x(query, key, options);
        }
    }

    #[inline(always)]
    pub fn next<S: Store>(
        &mut self,
        index: &Index<S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        self.next_in(&index.trees(), observer)
    }

    #[inline(always)]
    fn next_in<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        match &mut self.other {
            None => self.plain.next(set, observer),
            Some(OtherScan::ByKey(scan)) => scan.next(set, observer),
            Some(OtherScan::Sorted(scan)) => scan.next(set, observer),
        }
    }

    /// How many matches it has counted and not returned since the last call. See [`ScanOptions::tallies`].
    pub fn take_tally(&mut self) -> u64 {
        self.plain.take_tally()
    }

    /// The hit that [`Self::next`] has just returned.
    pub fn current(&self) -> &Hit {
        match &self.other {
            None => self.plain.current(),
            Some(OtherScan::ByKey(scan)) => scan.current(),
            Some(OtherScan::Sorted(scan)) => scan.current(),
        }
    }
}

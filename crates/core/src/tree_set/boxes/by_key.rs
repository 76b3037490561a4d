//! A box within one group, in the order of x.
//!
//! It starts among the values. If matches are rare there, it merges the slabs that hold them, or sorts
//! all that are left.

use super::reader::{PATIENCE, Reader};
use super::route::has_three_sides;
use super::sought::{Sought, ids_of};
use crate::data::{Bounds, Entry, Filter, Key, Narrowing, Order, Region, Result, Side, memory};
use crate::ops::scan::hit::{Hit, Observer, SORTED_BATCH, take_sorted};
use crate::store::{SortOrder, Sorted, Sorter, Spill, Store};
use crate::tree::reach::reach;
use crate::tree_set::TreeSet;
use crate::tree_set::slabs::Tier;

/// Each slab of a merge takes a descent, and may hold a page of hits.
const PAGES_PER_DESCENT: f64 = 4.0;
const BYTES_PER_SLAB: usize = 96 << 10;
const MOST_MERGED: usize = 32;

/// A sort of more hits than this must be one that can be cancelled.
const MOST_HELD: usize = 1 << 16;

/// Sorting a page of hits costs more than passing over one.
const SORTING: f64 = 2.0;

pub(super) struct ByKey<P: Spill> {
    sought: Sought,
    side: Side,
    /// The last hit so far.
    last: Option<Entry>,
    reader: Reader<P>,
    leg: Leg<P>,
    /// How many pages the leg may waste before the scan looks for a better one.
    allowance: f64,
}

enum Leg<P: Spill> {
    Values,
    /// A reader of each slab, and its hits that are ready, last first.
    Slabs(Vec<(Reader<P>, Vec<Hit>)>),
    /// All that is left, last first. Unlike those of a [`Sorter`], these hits can still be marked dead.
    Held(Vec<Hit>),
    Sorted(Sorted<P::File>),
}

impl<P: Spill + Clone> ByKey<P> {
    pub fn new(
        set: &TreeSet<'_, impl Store>,
        sought: Sought,
        side: Side,
        mut reader: Reader<P>,
    ) -> Self {
        let filter = &sought.filter;
        reader.start(set, Region::Values, Some(filter.clone()), Order::ByKey(side), &filter.query);
        Self { sought, side, last: None, reader, leg: Leg::Values, allowance: PATIENCE }
    }

    /// For matches that are known to be far apart among the values.
    pub fn without_patience(mut self) -> Self {
        self.reader.wasted = 2.0 * PATIENCE;
        self
    }

    /// Returns false if nothing is left.
    pub fn narrow(&mut self, narrowing: &Narrowing) -> bool {
        self.reader.narrow(narrowing);
        if let Leg::Slabs(readers) = &mut self.leg {
            readers.iter_mut().for_each(|(reader, _)| reader.narrow(narrowing));
        }
        self.allowance = self.allowance.min(self.wasted() + PATIENCE);
        self.sought.narrow(narrowing)
    }

    fn wasted(&self) -> f64 {
        match &self.leg {
            Leg::Values => self.reader.wasted,
            Leg::Slabs(readers) => readers.iter().map(|(reader, _)| reader.wasted).sum(),
            Leg::Held(_) | Leg::Sorted(_) => 0.0,
        }
    }

    /// See [`super::BoxScan::advance`]. It must not be called again after it has returned false.
    pub fn advance(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
        batch: &mut Vec<Hit>,
    ) -> Result<bool> {
        if self.wasted() > self.allowance && !self.reconsider(set, observer)? {
            return Ok(false);
        }
        let goes_on = match &mut self.leg {
            Leg::Values => self.reader.read_into(set, observer, batch)?,
            Leg::Slabs(readers) => merge(readers, self.side, set, observer, batch)?,
            Leg::Held(hits) => {
                batch.extend(hits.drain(hits.len().saturating_sub(SORTED_BATCH)..).rev());
                !batch.is_empty()
            }
            Leg::Sorted(sorted) => {
                set.store.check_for_interrupts()?;
                take_sorted(sorted, batch)?
            }
        };
        if let Some(last) = &self.last {
            let is_served = |hit: &Hit| self.side.orient(hit.entry.cmp_within_group(last)).is_le();
            batch.drain(..batch.partition_point(is_served));
        }
        self.last = batch.last().map(|hit| hit.entry.clone()).or(self.last.take());
        self.reader.count_served(batch.len());
        Ok(goes_on)
    }

    /// Changes legs if it has wasted what another costs. Returns false if nothing is left.
    fn reconsider(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        if self.last.as_ref().is_some_and(|last| !self.sought.start_at_x(last, self.side)) {
            return Ok(false);
        }
        let (filter, query) = (&self.sought.filter, &self.sought.filter.query);
        if query.after_y.is_empty() && has_three_sides(set, filter, Bounds::ALL, None) {
            self.allowance = f64::MAX;
            return Ok(true);
        }
        let region = set.shape.transposed(Region::Values);
        let Some(transposed) = self.sought.transposed(&query.groups) else { return Ok(false) };
        let by_sorting =
            (SORTING * reach(&set.tree(region), &transposed)?.pages - PATIENCE).max(0.0);
        let (mut slabs, mut by_merging) = (Vec::new(), f64::MAX);
        if matches!(self.leg, Leg::Values) && by_sorting > PAGES_PER_DESCENT {
            slabs = ids_of(&self.sought.slabs(set)?);
            if slabs.len() <= (self.reader.options.memory / BYTES_PER_SLAB).clamp(2, MOST_MERGED) {
                by_merging = slabs.len() as f64 * PAGES_PER_DESCENT;
            }
        }
        self.allowance = by_sorting.min(by_merging);
        let mut wasted = self.wasted();
        if let Leg::Values = self.leg {
            wasted = self.reader.likely_waste();
            // Under a list of x, the values may have far fewer pages left than the hits so far suggest.
            if let Some(ranges @ [_, _, ..]) = query.x.listed() {
                wasted = wasted.min(ranges.len() as f64).max(self.wasted());
            }
        }
        if wasted >= self.allowance {
            (self.leg, self.allowance) = match by_merging < by_sorting {
                true => (self.open_slabs(set, &slabs), by_sorting),
                false => (self.sort(set, observer, region, transposed)?, f64::MAX),
            };
        }
        Ok(true)
    }

    fn open_slabs(&self, set: &TreeSet<'_, impl Store>, ids: &[u32]) -> Leg<P> {
        let (region, query) = (Tier::of_rank(set.shape).region(), &self.sought.filter.query);
        let open = |id: &[u32]| {
            let mut reader = self.reader.another();
            reader.start(
                set,
                region,
                self.sought.in_slabs(set, id),
                Order::ByKey(self.side),
                query,
            );
            (reader, Vec::new())
        };
        Leg::Slabs(ids.chunks(1).map(open).collect())
    }

    fn sort(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
        region: Region,
        filter: Filter,
    ) -> Result<Leg<P>> {
        // Any merge gives its memory back first.
        self.leg = Leg::Values;
        let reader = &mut self.reader;
        let (spill, memory) = (reader.scan.spill.clone(), reader.options.memory);
        reader.start(set, region, Some(filter), Order::Any, &self.sought.filter.query);
        let (mut batch, mut held, mut bytes) = (Vec::new(), Vec::new(), 0);
        // The vector may have twice the room that it needs, and then has to empty into the sorter.
        while bytes < memory / 4 && held.len() < MOST_HELD {
            if !reader.read_into(set, observer, &mut batch)? {
                held.sort_unstable_by(|a: &Hit, b: &Hit| {
                    self.side.orient(b.entry.cmp_within_group(&a.entry))
                });
                return Ok(Leg::Held(held));
            }
            bytes +=
                batch.iter().map(|hit| size_of::<Hit>() + hit.entry.heap_bytes()).sum::<usize>();
            memory::reserve(&mut held, batch.len())?;
            held.append(&mut batch);
        }
        let mut sorter = Sorter::in_order(SortOrder::WithinGroup(self.side), spill, memory);
        held.into_iter().try_for_each(|hit| sorter.push(hit.for_sorting()))?;
        while reader.read_into(set, observer, &mut batch)? {
            batch.drain(..).try_for_each(|hit| sorter.push(hit.for_sorting()))?;
        }
        sorter.finish().map(Leg::Sorted)
    }
}

/// The key that a slab has come to, without its group.
fn front<P: Spill>((reader, ready): &(Reader<P>, Vec<Hit>), side: Side) -> Option<Key<'_>> {
    let key = ready.last().map(|hit| hit.entry.key()).or_else(|| {
        let keys = reader.scan.scan.next_keys()?;
        Some(if side == Side::Low { keys.start.get() } else { keys.end.get() })
    });
    key.map(|key| Key { group: &[], ..key })
}

/// Takes hits for as long as no slab could have one before them, or else does one task of the slab
/// that is furthest behind. So a slab with few matches is not read ahead of the others.
fn merge<P: Spill + Clone>(
    readers: &mut Vec<(Reader<P>, Vec<Hit>)>,
    side: Side,
    set: &TreeSet<'_, impl Store>,
    observer: &mut impl Observer,
    batch: &mut Vec<Hit>,
) -> Result<bool> {
    loop {
        let fronts = readers.iter().enumerate().filter_map(|(at, it)| Some((at, front(it, side)?)));
        let Some((at, _)) = fronts.min_by(|(_, a), (_, b)| side.orient(a.cmp(b))) else {
            return Ok(false);
        };
        let (reader, ready) = &mut readers[at];
        match ready.pop() {
            Some(hit) => {
                memory::reserve(batch, 1)?;
                batch.push(hit);
                continue;
            }
            None if !batch.is_empty() => {}
            None if reader.read_into(set, observer, ready)? => ready.reverse(),
            None => drop(readers.swap_remove(at)),
        }
        return Ok(true);
    }
}

//! A box in the order of rank, which starts at a bound that covers do not reach.
//!
//! Within one group it starts among the transposed copies, which cost nothing to enter. If the range of
//! x is narrow, few of those match, and it goes on through the slabs, and at last among the values.

use super::by_key::ByKey;
use super::edges::Edge;
use super::reader::{PATIENCE, Reader};
use super::route::PAGES_PER_SLAB;
use super::sought::{Sought, ids_of};
use crate::data::{
    Entry, Filter, Key, Narrowing, Order, OwnedRank, Rank, Region, Result, Side, Tid, memory,
};
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};
use crate::tree::reach::reach;
use crate::tree_set::TreeSet;
use crate::tree_set::slabs::Tier;
use crate::tree_set::transposed::transpose;

/// Sorting so many ties costs less than a scan of their own, if memory allows.
const SHORT_RUN: usize = 384;

/// The most active slabs, of each group, that one leg takes in.
const WIDEST_LEG: usize = 8;

pub(super) struct ByRank<P: Spill> {
    sought: Sought,
    side: Side,
    position: Position,
    reader: Reader<P>,
    leg: Leg<P>,
    /// How many pages the leg may waste before the scan looks for a better one.
    allowance: f64,
    /// What the rest costs among the values, unless it has been narrowed since that was found.
    by_values: Option<f64>,
}

/// The best rank that is owed, or the last that was served.
struct Position {
    rank: OwnedRank,
    is_served: bool,
}

enum Leg<P: Spill> {
    /// With the hits so far that tie on all but x and the TID, which are in no order.
    Transposed(Vec<Hit>),
    /// A long run of such ties, unless none is owed, and one of them.
    Ties(Option<Box<ByKey<P>>>, Entry),
    /// So many slabs, which hold every match up to an edge. `wasted` is of the slabs before.
    Slabs {
        width: usize,
        last: Edge,
        wasted: f64,
    },
    Values,
}

/// The next leg through the slabs.
struct SlabLeg {
    filter: Option<Filter>,
    last: Edge,
    slabs: usize,
}

impl Position {
    fn has_passed(&self, hit: &Hit, side: Side) -> bool {
        let order = side.orient(hit.entry.cmp_rank(&self.rank.0));
        order.is_lt() || order.is_eq() && self.is_served
    }

    fn move_to(&mut self, rank: Rank<'_>, side: Side) {
        if side.better(self.rank.get(), rank) {
            *self = Self { rank: rank.to_owned(), is_served: false };
        }
    }
}

impl<P: Spill + Clone> ByRank<P> {
    /// No match may rank better than `from`. `None` if nothing can match.
    pub fn new(
        set: &TreeSet<'_, impl Store>,
        sought: Sought,
        side: Side,
        from: Option<&OwnedRank>,
        by_values: f64,
        reader: Reader<P>,
    ) -> Option<Self> {
        let (rank, is_served) = sought.ranks.edge(side).resumption(side)?;
        let (position, by_values) = (Position { rank, is_served }, Some(by_values));
        let mut scan = Self {
            sought,
            side,
            position,
            reader,
            leg: Leg::Values,
            allowance: PATIENCE,
            by_values,
        };
        from.inspect(|from| scan.position.move_to(from.get(), side));
        scan.catch_up().then_some(())?;
        match scan.sought.filter.query.only_group() {
            Some(_) => scan.enter_transposed(set, None),
            None => scan.enter(set, Region::Values, Some(scan.sought.filter.clone())),
        }
        Some(scan)
    }

    /// Returns false if nothing is left.
    pub fn narrow(&mut self, narrowing: &Narrowing) -> bool {
        self.reader.narrow(narrowing);
        if let Leg::Ties(ties, _) = &mut self.leg {
            ties.take_if(|ties| !ties.narrow(narrowing));
        }
        if self.allowance < f64::MAX {
            self.allowance = self.allowance.min(self.reader.wasted + PATIENCE);
        }
        self.by_values = None;
        self.sought.narrow(narrowing)
    }

    /// See [`ByKey::advance`].
    pub fn advance(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        observer: &mut impl Observer,
        batch: &mut Vec<Hit>,
    ) -> Result<bool> {
        if self.reader.wasted > self.allowance && !self.reconsider(set)? {
            return Ok(false);
        }
        let (side, mut long_run) = (self.side, None);
        let goes_on = match &mut self.leg {
            Leg::Transposed(run) => {
                let goes_on = self.reader.read_into(set, observer, batch)?;
                long_run = sort_ties(batch, run, side, goes_on, self.reader.options.memory)?;
                goes_on
            }
            Leg::Ties(None, _) => false,
            Leg::Ties(Some(ties), _) => ties.advance(set, observer, batch)?,
            Leg::Slabs { last, .. } => {
                let goes_on = self.reader.read_into(set, observer, batch)?;
                let within =
                    batch.partition_point(|hit| !last.is_passed_at(hit.entry.rank(), side));
                batch.drain(within..).len() == 0 && goes_on
            }
            Leg::Values => self.reader.read_into(set, observer, batch)?,
        };
        batch.drain(..batch.partition_point(|hit| self.position.has_passed(hit, side)));
        if let Some(hit) = batch.last() {
            self.position = Position { rank: OwnedRank(hit.entry.clone()), is_served: true };
        }
        self.reader.count_served(batch.len());
        if let Some(tie) = long_run {
            (self.leg, self.allowance) = (Leg::Ties(self.open_ties(set, &tie), tie), f64::MAX);
        }
        Ok(goes_on || self.end_leg(set)?)
    }

    /// Brings what is sought in line with the position. Returns false if nothing is left.
    fn catch_up(&mut self) -> bool {
        self.sought.start_at(Edge::before(self.position.rank.get(), self.side), self.side)
    }

    /// Returns false if it was the last.
    fn end_leg(&mut self, set: &TreeSet<'_, impl Store>) -> Result<bool> {
        let (width, last, wasted) = match std::mem::replace(&mut self.leg, Leg::Values) {
            Leg::Ties(_, tie) => {
                let Rank { x, tid, .. } = Rank::best_with(tie.rank_prefix(), self.side.opposite());
                self.position.move_to(Rank { x, tid, ..tie.rank() }, self.side);
                return Ok(self
                    .catch_up()
                    .then(|| self.enter_transposed(set, Some(&tie)))
                    .is_some());
            }
            Leg::Slabs { width, last, wasted } => {
                (width, last, (wasted + self.reader.wasted).max(0.0))
            }
            Leg::Transposed(_) | Leg::Values => return Ok(false),
        };
        let Some((rank, is_served)) = last.resumption(self.side) else { return Ok(false) };
        if self.side.better(self.position.rank.get(), rank.get()) {
            self.position = Position { rank, is_served };
        }
        if !self.sought.start_at(last, self.side) || !self.catch_up() {
            return Ok(false);
        }
        let width = (2 * width).min(WIDEST_LEG);
        let leg = self.next_slabs(set, width)?;
        if wasted + leg.slabs as f64 * PAGES_PER_SLAB < self.by_values(set)? {
            self.enter_slabs(set, leg, width, wasted);
        } else {
            self.enter_values(set);
        }
        Ok(true)
    }

    /// Changes legs if it has wasted what another costs. Returns false if nothing is left.
    fn reconsider(&mut self, set: &TreeSet<'_, impl Store>) -> Result<bool> {
        if !self.catch_up() {
            return Ok(false);
        }
        let (by_values, leg) = (self.by_values(set)?, self.next_slabs(set, 1)?);
        let tree = set.tree(Tier::of_rank(set.shape).region());
        let by_slabs =
            leg.filter.as_ref().map_or(Ok(0.0), |it| reach(&tree, it).map(|it| it.pages))?;
        // One slab is seldom enough.
        let prefers_values = by_values <= 2.0 * by_slabs;
        self.allowance = if prefers_values { by_values } else { by_slabs };
        match self.leg {
            Leg::Values if prefers_values => self.allowance = f64::MAX,
            _ if self.reader.likely_waste() < self.allowance => {}
            _ if prefers_values => self.enter_values(set),
            _ => self.enter_slabs(set, leg, 1, 0.0),
        }
        Ok(true)
    }

    fn by_values(&mut self, set: &TreeSet<'_, impl Store>) -> Result<f64> {
        match self.by_values {
            Some(pages) => Ok(pages),
            None => Ok(*self
                .by_values
                .insert(reach(&set.tree(Region::Values), &self.sought.filter)?.pages)),
        }
    }

    /// Starts a scan by rank from the position.
    fn enter(&mut self, set: &TreeSet<'_, impl Store>, region: Region, filter: Option<Filter>) {
        let order = self.reader.options.order;
        self.reader.start(set, region, filter, order, &self.sought.filter.query);
        self.reader.scan.scan.start_from(self.position.rank.clone());
    }

    fn enter_values(&mut self, set: &TreeSet<'_, impl Store>) {
        self.enter(set, Region::Values, Some(self.sought.filter.clone()));
        (self.leg, self.allowance) = (Leg::Values, f64::MAX);
    }

    fn enter_slabs(
        &mut self,
        set: &TreeSet<'_, impl Store>,
        leg: SlabLeg,
        width: usize,
        wasted: f64,
    ) {
        self.enter(set, Tier::of_rank(set.shape).region(), leg.filter);
        (self.leg, self.allowance) = (Leg::Slabs { width, last: leg.last, wasted }, f64::MAX);
    }

    /// Leaves out all that ties with `served`.
    fn enter_transposed(&mut self, set: &TreeSet<'_, impl Store>, served: Option<&Entry>) {
        let (query, region) = (&self.sought.filter.query, set.shape.transposed(Region::Values));
        let filter = self.sought.transposed(&query.groups);
        let hull = served.and(filter.as_ref()).map(|filter| filter.hull.clone());
        self.reader.start(set, region, filter, Order::ByKey(self.side), query);
        if let (Some(served), Some(hull)) = (served, hull) {
            let (copy, mut keys) =
                (transpose(served, set.shape.rank_list), hull.start.get()..hull.end.get());
            match self.side {
                Side::Low => keys.start = keys.start.max(Key { tid: Tid::MAX, ..copy.key() }),
                Side::High => keys.end = keys.end.min(Key { tid: Tid::MIN, ..copy.key() }),
            }
            self.reader.scan.scan.confine(keys);
        }
        (self.leg, self.allowance) = (Leg::Transposed(Vec::new()), PATIENCE);
    }

    /// A scan of the rows that tie with this one, in the order of x.
    fn open_ties(&self, set: &TreeSet<'_, impl Store>, tie: &Entry) -> Option<Box<ByKey<P>>> {
        let (list, mut query) = (set.shape.rank_list, self.sought.filter.query.clone());
        let y = query.groups.len() + 1;
        (y..=y + list.len()).rev().for_each(|column| query.tie_with(tie, column, list));
        let mut sought = Sought::new(Filter::new(query)?, list)?;
        // A cursor may stand part-way through them, or beyond.
        let from = &self.position.rank.0;
        let is_owed = match ties(from, tie) {
            true => sought.start_at_x(from, self.side),
            false => self.side.better(from.rank(), tie.rank()),
        };
        is_owed.then(|| {
            ByKey::new(set, sought, self.side, self.reader.another()).without_patience().into()
        })
    }

    /// A leg that ends with the `width`th active slab of each group, about. Only speed depends on where.
    fn next_slabs(&self, set: &TreeSet<'_, impl Store>, width: usize) -> Result<SlabLeg> {
        let (side, first) = (self.side, self.sought.ranks.edge(self.side));
        let mut slabs = self.sought.slabs(set)?;
        let is_ahead = |edge: &Edge| side.orient(edge.cmp(first)).is_gt();
        let ahead = || {
            let active = slabs.iter().filter(|slab| slab.is_active).map(|slab| &slab.ranks);
            active.filter(|ranks| is_ahead(ranks.edge(side.opposite())))
        };
        let mut ends: Vec<_> = ahead().map(|ranks| ranks.edge(side.opposite())).collect();
        ends.sort_unstable_by(|a, b| side.orient(a.cmp(b)));
        let abreast = ahead().filter(|ranks| !is_ahead(ranks.edge(side))).count().max(1);
        let last = ends.get(width * abreast - 1).copied();
        let last = last.unwrap_or(self.sought.ranks.edge(side.opposite())).clone();

        let mut leg = self.sought.clone();
        let filter = leg.start_at(last.clone(), side.opposite()).then(|| {
            slabs.retain(|slab| slab.may_hold(&leg.ranks));
            leg.in_slabs(set, &ids_of(&slabs))
        });
        Ok(SlabLeg { filter: filter.flatten(), last, slabs: slabs.len() })
    }
}

/// Whether two entries differ in rank only by x and the TID.
#[inline(always)]
fn ties(a: &Entry, b: &Entry) -> bool {
    a.y == b.y && a.tie_words == b.tie_words && a.rank().y == b.rank().y
}

/// Puts transposed copies in the order of rank. If the scan `goes_on`, the last run of ties is `held` for
/// the next batch, unless it is too long. Then one of its entries is returned.
fn sort_ties(
    batch: &mut Vec<Hit>,
    held: &mut Vec<Hit>,
    side: Side,
    goes_on: bool,
    memory: usize,
) -> Result<Option<Entry>> {
    if !held.is_empty() {
        memory::reserve(held, batch.len())?;
        held.append(batch);
        std::mem::swap(held, batch);
    }
    if let (true, Some(last)) = (goes_on, batch.last()) {
        let start =
            batch.iter().rposition(|hit| !ties(&hit.entry, &last.entry)).map_or(0, |at| at + 1);
        held.extend(batch.drain(start..));
    }
    for run in batch.chunk_by_mut(|a, b| ties(&a.entry, &b.entry)).filter(|run| run.len() > 1) {
        run.sort_unstable_by(|a, b| side.orient(a.entry.cmp_within_group(&b.entry)));
    }
    let is_long = |one: &&Hit| {
        held.len() > SHORT_RUN
            || (held.len() - 1) * (size_of::<Hit>() + one.entry.heap_bytes()) > memory / 4
    };
    Ok(held.first().filter(is_long).map(|hit| hit.entry.clone()))
}

//! Scans. They hold one page at a time, and none between calls.

mod cutoff;
mod estimate;
mod hit;
mod plan;
mod queue;
mod read;
mod select;
mod task;
mod trend;

pub use estimate::Estimate;
pub use hit::{Hit, Location, Observer};

use std::ops::Range;

use self::cutoff::Cutoff;
use self::queue::WorkQueue;
use self::task::{Replan, Step, Task};
use crate::data::{Bounds, Filter, Key, Nulls, Order, OwnedValue, Query, Region, Result};
use crate::index::Index;
use crate::page::catalog::Catalog;
use crate::store::Store;

#[derive(Clone, Copy, Debug)]
pub struct ScanOptions {
    pub order: Order,
    /// Whether to trust [`Index::mark_dead`]. A standby may have older snapshots, and must not.
    pub skip_dead: bool,
    /// With [`Order::Any`], sort each page's hits by TID, for a caller that will visit the table.
    pub in_table_order: bool,
    /// How many rows the caller will probably take. It may take more.
    pub expected_rows: Option<usize>,
}

impl ScanOptions {
    pub const fn new(order: Order) -> Self {
        Self { order, skip_dead: false, in_table_order: false, expected_rows: None }
    }
}

/// Returns, once each, every match whose insert ended before the scan began and that VACUUM has not
/// removed. It may also return matches that were inserted or removed meanwhile.
pub struct Scan {
    options: ScanOptions,
    /// The region being read.
    current: Option<(Region, Filter)>,
    /// The region after it.
    next: Next,
    /// Whether the values have yet to be given a place to start from.
    is_unrouted: bool,
    /// Words of x and y that the filter has yet to be narrowed to.
    narrowed: Option<[Bounds; 2]>,
    queue: WorkQueue,
    cutoff: Cutoff,
    served: usize,
    rows: Vec<u16>,
    planned: Vec<Task>,
}

impl Default for Scan {
    fn default() -> Self {
        Self {
            options: ScanOptions::new(Order::Any),
            current: None,
            next: Next::Nothing,
            is_unrouted: false,
            narrowed: None,
            queue: WorkQueue::default(),
            cutoff: Cutoff::default(),
            served: 0,
            rows: Vec::new(),
            planned: Vec::new(),
        }
    }
}

enum Next {
    Nothing,
    /// The NULLs, unless the root of the values says that there are none.
    PerhapsNulls,
    Region(Box<(Region, Filter)>),
}

/// The first region that can hold a match.
fn first_region(query: Query) -> Option<(Region, Filter)> {
    match query.y.is_empty() {
        true => nulls_region(&query),
        false => Some((Region::Values, Filter::new(query)?)),
    }
}

fn nulls_region(query: &Query) -> Option<(Region, Filter)> {
    // Every word of y in that region is 0.
    let y =
        query.y_null.then(|| (OwnedValue::default()..OwnedValue::default().successor()).into())?;
    let query = Query { groups: query.groups.clone(), x: query.x.clone(), y, y_null: true };
    Some((Region::Nulls, Filter::new(query)?))
}

impl Scan {
    pub fn new(query: Query, options: ScanOptions) -> Self {
        let mut scan = Self::default();
        scan.restart(query, options);
        scan
    }

    /// Starts over, keeping the memory already allocated.
    pub fn restart(&mut self, query: Query, options: ScanOptions) {
        (self.options, self.served, self.narrowed) = (options, 0, None);
        let has_both = query.y_null && !query.y.is_empty();
        self.next = if has_both { Next::PerhapsNulls } else { Next::Nothing };
        self.is_unrouted = !query.y.is_empty();
        self.enter(first_region(query));
    }

    /// Takes it that there are NULLs, and says whether the scan has turned to them first.
    fn expect_nulls(&mut self) -> bool {
        let (Next::PerhapsNulls, Some((_, values))) = (&self.next, &self.current) else {
            return false;
        };
        let mut later = nulls_region(&values.query);
        let nulls_first = matches!(self.options.order, Order::ByRank(_, Nulls::First));
        if nulls_first {
            let values = self.current.take();
            self.enter(std::mem::replace(&mut later, values));
        }
        self.next = later.map_or(Next::Nothing, |region| Next::Region(region.into()));
        nulls_first
    }

    /// Starts the values from the slabs, or from below the root, where that is likely to be cheaper.
    #[inline(never)]
    fn route<S: Store>(&mut self, index: &Index<S>) -> Result<()> {
        let Some((Region::Values, filter)) = &self.current else { return Ok(()) };
        self.is_unrouted = false;
        let order = self.options.order;
        if !matches!(order, Order::ByKey(_))
            && let Some((region, slabs)) = index.choose_slabs(filter)?
        {
            if self.expect_nulls() {
                self.is_unrouted = true;
            } else {
                let filter = self.current.take().and_then(|(_, filter)| filter.in_slabs(slabs));
                self.enter(filter.map(|filter| (region, filter)));
            }
            return Ok(());
        }
        // The root is the cheapest way to learn that there are no NULLs to put first.
        let needs_root =
            matches!((&self.next, order), (Next::PerhapsNulls, Order::ByRank(_, Nulls::First)));
        let (tree, Bounds { min, max }) = (index.tree(Region::Values), filter.x_words);
        if tree.has_guides()
            && !needs_root
            && let Some(block) = tree.interpolate(min..=max)?
            && let Some(whole) = self.queue.next_task()
        {
            self.queue.add_tasks([Task { step: Step::Guess(block), ..whole }].into_iter());
            self.expect_nulls();
        }
        Ok(())
    }

    fn enter(&mut self, region: Option<(Region, Filter)>) {
        self.queue.reset(match self.options.order {
            Order::ByRank(side, _) => Some(side),
            _ => None,
        });
        self.cutoff.reset();
        self.queue.add_tasks(region.iter().map(|(_, filter)| Task::whole(filter)));
        self.current = region;
    }

    /// Keeps a scan that has not begun, and has one region to read, to a range of keys.
    pub(crate) fn confine(&mut self, keys: Range<Key<'_>>) {
        let keys = keys.start.to_owned()..keys.end.to_owned();
        let task = self.queue.next_task().map(|whole| Task { keys, ..whole });
        self.queue.add_tasks(task.into_iter());
    }

    /// Says that only these words of x and y are still of interest. Others may be returned yet.
    #[inline]
    pub(crate) fn narrow(&mut self, x: Bounds, y: Bounds) {
        self.narrowed = Some([x, y]);
    }

    #[inline(always)]
    pub fn next<S: Store>(
        &mut self,
        index: &Index<S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        while !self.queue.step() {
            if !self.advance(index, observer)? {
                return Ok(None);
            }
        }
        self.served += 1;
        Ok(Some(self.queue.hit()))
    }

    /// The hit that [`Self::next`] has just returned.
    pub fn current(&self) -> &Hit {
        self.queue.hit()
    }

    /// Does one task. Returns false when none is left.
    #[inline(never)]
    fn advance<S: Store>(
        &mut self,
        index: &Index<S>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        index.store.check_for_interrupts()?;
        if let Some([x, y]) = self.narrowed.take() {
            let narrow = |(region, filter): (_, Filter)| Some((region, filter.narrowed(x, y)?));
            self.current = self.current.take().and_then(narrow);
        }
        if self.is_unrouted && (index.shape.slabs.tiers > 0 || index.shape.has_guides()) {
            self.route(index)?;
        }
        let (Some((region, filter)), Some(task)) = (&self.current, self.queue.next_task()) else {
            let Next::Region(next) = std::mem::replace(&mut self.next, Next::Nothing) else {
                self.enter(None);
                return Ok(false);
            };
            self.enter(Some(*next));
            return Ok(true);
        };
        if task.keys.end.get() <= filter.hull.start.get()
            || filter.hull.end.get() <= task.keys.start.get()
        {
            return Ok(true);
        }
        let tree = index.tree(*region);
        let planner = tree.planner(filter, self.options.order);
        let emit = |task| self.planned.push(task);
        if let Step::Replan(copy @ Replan { number, page, .. }) = &task.step {
            planner.plan(&Catalog::read(*number, page)?, Some(copy), &task, emit)?;
        } else if task.step.reads_entries() {
            self.read_entries(&tree, task, observer)?;
        } else if let Some(locked) = tree.take_step(&task, filter, self.options.order)? {
            let catalog = locked.catalog()?;
            planner.plan(&catalog, None, &task, emit)?;
            if matches!(self.next, Next::PerhapsNulls) {
                if !catalog.index_has_nulls() {
                    self.next = Next::Nothing;
                } else if self.expect_nulls() {
                    self.planned.clear();
                }
            }
        } else {
            let stale = task.step.link();
            self.planned.push(task.after_miss(stale)?);
        }
        if self.options.order == Order::Any {
            let blocks = self.planned.iter().skip(1).filter_map(|task| task.step.block());
            blocks.for_each(|block| index.store.prefetch(block));
        }
        self.queue.add_tasks(self.planned.drain(..));
        Ok(true)
    }
}

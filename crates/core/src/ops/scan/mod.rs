//! The scan of one tree. It holds one page at a time, and none between calls.

mod batch;
pub(crate) mod bounded;
mod companion;
mod cutoff;
mod dive;
pub(crate) mod estimate;
pub(crate) mod hit;
mod narrow;
mod plan;
mod queue;
mod read;
mod select;
mod task;
mod threshold;
pub(crate) mod totals;
mod trend;

use std::ops::Range;

use self::companion::Companions;
use self::cutoff::Cutoff;
use self::dive::dive;
use self::hit::{Hit, Observer};
use self::plan::Planner;
use self::queue::WorkQueue;
use self::task::{CatalogPage, Replan, Step, Task, open_catalog, take_step};
use crate::data::{Bounds, Filter, Key, Order, OwnedKey, OwnedRank, Region, Result, Side};
use crate::page::catalog::Catalog;
use crate::store::Store;
use crate::tree::Tree;
use crate::tree::guides::interpolate;

/// A scan by key keeps a copy of a catalog for each level only if its memory would hold this many pages.
const PAGES_FOR_COPIES: usize = 12;

/// The catalogs on the way to a bucket, in an index of some millions of rows.
const USUAL_HEIGHT: usize = 3;

/// A scan by key that is still short of rows after this many dives is not a short one, and plans its work.
const MOST_DIVES: u8 = 2;

#[derive(Clone, Copy, Debug)]
pub struct ScanOptions {
    pub order: Order,
    /// Whether to trust dead marks and live bounds, and with an order to set such bounds. A standby may have older snapshots, and must not.
    pub skip_dead: bool,
    /// With [`Order::Any`], sort each page's hits by TID, for a caller that will visit the table unless all are all-visible.
    pub in_table_order: bool,
    /// With [`Order::Any`], it may count all-visible matches instead of returning them, and give them to the observer's totals.
    pub tallies: bool,
    /// How many rows the caller will probably take. It may take more.
    pub expected_rows: Option<usize>,
    /// The bytes that an ordered scan may hold. Beyond that it reads pages again, or turns to temporary files.
    pub memory: usize,
}

impl ScanOptions {
    pub const fn new(order: Order) -> Self {
        Self {
            order,
            skip_dead: false,
            in_table_order: false,
            tallies: false,
            expected_rows: None,
            memory: usize::MAX,
        }
    }
}

impl Default for ScanOptions {
    fn default() -> Self {
        Self::new(Order::Any)
    }
}

/// The caller takes hits with [`Self::step`], and calls [`Self::advance`] whenever none is ready.
#[derive(Default)]
pub(crate) struct TreeScan {
    pub options: ScanOptions,
    /// `None` if nothing can match.
    filter: Option<Filter>,
    /// Words of x and y that the filter has yet to be narrowed to.
    narrowed: Option<[Bounds; 2]>,
    queue: WorkQueue,
    cutoff: Cutoff,
    companions: Companions,
    /// The word of y, if the scan starts part-way through the rows that have it.
    resumed_tie: Option<u64>,
    served: usize,
    dives: u8,
    /// Lets a scan by key leave out all but one match of each group in a page.
    pub wants_only_groups: bool,
    has_set_live_bounds: bool,
    pub tally: u64,
    pub pages_read: usize,
    /// The selected rows of the page being read, and those of its companion.
    rows: Vec<u16>,
    companion_rows: Vec<u16>,
    planned: Vec<Task>,
}

impl TreeScan {
    /// Prepares for a new query, keeping the memory already allocated.
    pub fn reset(&mut self, options: ScanOptions) {
        (self.options, self.narrowed, self.has_set_live_bounds) = (options, None, false);
        (self.served, self.tally, self.pages_read) = (0, 0, 0);
    }

    /// Starts from the root, of this tree or of another. Returns the filter that it had before.
    pub fn start(&mut self, filter: Option<Filter>) -> Option<Filter> {
        self.queue.reset(match self.options.order {
            Order::ByRank(side, _) => Some(side),
            _ => None,
        });
        self.cutoff.reset();
        self.companions.forget();
        (self.resumed_tie, self.dives) = (None, 0);
        self.queue.add_tasks(filter.iter().map(Task::whole));
        std::mem::replace(&mut self.filter, filter)
    }

    pub fn order(&self) -> Order {
        self.options.order
    }

    pub fn filter(&self) -> Option<&Filter> {
        self.filter.as_ref()
    }

    /// Starts a scan that has not begun from below the root, if the guides know a likely catalog.
    /// Says whether they did.
    pub fn skip_root(&mut self, tree: &Tree<'_, impl Store>) -> Result<bool> {
        let Some(Bounds { min, max }) = self.filter().map(|it| it.x_words) else {
            return Ok(false);
        };
        let Some(block) = interpolate(tree, min..=max)? else { return Ok(false) };
        let task = self.queue.next_task().map(|whole| Task { step: Step::Guess(block), ..whole });
        self.queue.add_tasks(task.into_iter());
        Ok(true)
    }

    /// Starts a scan by rank that has not begun from this rank.
    pub fn start_from(&mut self, from: OwnedRank) {
        if let Order::ByRank(side, _) = self.options.order {
            self.resumed_tie = (!from.starts_tie(side)).then_some(from.0.y);
        }
        let task = self.queue.next_task().map(|whole| Task { from: Some(from), ..whole });
        self.queue.add_tasks(task.into_iter());
    }

    /// Says that only these values of a group column are still of interest. Others may be returned yet.
    pub fn narrow_group(&mut self, column: usize, within: Range<&Vec<u8>>) {
        self.filter = self.filter.take().and_then(|Filter { mut query, .. }| {
            query.groups[column].clip(within);
            Filter::new(query)
        });
    }

    /// Keeps a scan that has not begun to a range of keys.
    pub fn confine(&mut self, keys: Range<Key<'_>>) {
        let task = self.queue.next_task().and_then(|whole| {
            let keys = keys.start.max(whole.keys.start.get())..keys.end.min(whole.keys.end.get());
            (!keys.is_empty()).then(|| whole.part(keys, whole.from.clone(), whole.step.clone()))
        });
        self.queue.add_tasks(task.into_iter());
    }

    /// Says that only these words of x and y are still of interest. Others may be returned yet.
    #[inline]
    pub fn narrow(&mut self, x: Bounds, y: Bounds) {
        self.narrowed = Some([x, y]);
    }

    #[inline]
    fn apply_narrowing(&mut self) {
        if let Some([x, y]) = self.narrowed.take() {
            self.filter = self.filter.take().and_then(|filter| filter.narrowed(x, y));
        }
    }

    /// The keys of the next task of a scan by key.
    pub fn next_keys(&self) -> Option<&Range<OwnedKey>> {
        self.queue.newest_task().map(|task| &task.keys)
    }

    /// For a scan with no task. It will return the hits that `find` appends, in that order.
    pub fn relay<T>(&mut self, find: impl FnOnce(&mut Vec<Hit>) -> T) -> T {
        let mut batch = self.queue.spare_batch();
        let result = find(&mut batch);
        batch.reverse();
        self.queue.add_in_order(batch);
        result
    }

    /// Moves to the next hit, if one is ready.
    #[inline(always)]
    pub fn step(&mut self) -> bool {
        let is_ready = self.queue.step();
        self.served += usize::from(is_ready);
        is_ready
    }

    /// The hit that [`Self::step`] moved to.
    #[inline(always)]
    pub fn current(&self) -> &Hit {
        self.queue.hit()
    }

    pub fn next(
        &mut self,
        tree: &Tree<'_, impl Store>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        while !self.step() {
            if !self.advance(tree, observer, |_| {})? {
                return Ok(None);
            }
        }
        Ok(Some(self.current()))
    }

    /// Does one task, and shows `on_catalog` the catalog that it reads, if any. Returns false when
    /// no task is left.
    #[inline]
    pub fn advance<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        observer: &mut impl Observer,
        mut on_catalog: impl FnMut(&Catalog<'_>),
    ) -> Result<bool> {
        tree.store.check_for_interrupts()?;
        self.apply_narrowing();
        let (Some(filter), Some(mut task)) = (&self.filter, self.queue.next_task()) else {
            return Ok(false);
        };
        if task.keys.end.get() <= filter.hull.start.get()
            || filter.hull.end.get() <= task.keys.start.get()
        {
            return Ok(true);
        }
        let skip_dead = self.options.skip_dead;
        if let Some(side) = self.side_to_dive(tree, &task, filter) {
            self.dives += 1;
            let put_off = |rest| self.queue.add_tasks(std::iter::once(rest));
            dive(tree, &mut task, filter, side, skip_dead, &mut on_catalog, put_off)?;
        }
        // A scan for one row most often finds it under the first child of each catalog.
        let rereads_catalogs = self.options.memory < PAGES_FOR_COPIES * tree.store.page_len()
            || self.few_expected() == Some(1) && self.pages_read < USUAL_HEIGHT;
        let order = self.options.order;
        let may_stop_early =
            order == Order::Any && self.served == 0 && !matches!(task.step, Step::Replan(_));
        let planner = Planner {
            rereads_catalogs,
            may_stop_early,
            ..Planner::new(filter, order, &tree.shape)
        };
        let emit = |task| self.planned.push(task);
        if let Step::Replan(copy @ Replan { number, page, .. }) = &task.step {
            planner.plan(&Catalog::read(*number, page)?, Some(copy), &task, emit)?;
        } else if task.step.reads_entries() {
            self.pages_read += 1;
            self.read_entries(tree, task, observer)?;
        } else if let Some(page) = match task.step {
            Step::Guess(_) => take_step(tree, &task, filter, self.options.order)?
                .map(|locked| CatalogPage::new(tree, locked, skip_dead))
                .transpose()?,
            _ => open_catalog(tree, &task.step, skip_dead)?,
        } {
            self.pages_read += 1;
            let catalog = page.catalog()?;
            planner.plan(&catalog, page.as_replan().as_ref(), &task, emit)?;
            on_catalog(&catalog);
        } else {
            let stale = task.step.link();
            self.planned.push(task.after_miss(tree, stale)?);
        }
        if self.options.order == Order::Any {
            let blocks = self.planned.iter().skip(1).filter_map(|task| task.step.block());
            blocks.for_each(|block| tree.store.prefetch(block));
        }
        self.queue.reserve(self.planned.len())?;
        self.queue.add_tasks(self.planned.drain(..));
        Ok(true)
    }

    /// The side of a short scan by key that is at the root, if it has no bound on y for covers to serve.
    #[inline(always)]
    fn side_to_dive(
        &self,
        tree: &Tree<'_, impl Store>,
        task: &Task,
        filter: &Filter,
    ) -> Option<Side> {
        let (Order::ByKey(side), Step::Root) = (self.options.order, &task.step) else {
            return None;
        };
        let takes_any_y = filter.y_words == Bounds::ALL || tree.region == Region::Nulls;
        (takes_any_y && self.dives < MOST_DIVES && self.few_expected().is_some()).then_some(side)
    }
}

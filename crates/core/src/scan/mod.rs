//! Scans. They hold one page at a time, and none between calls.

mod agenda;
mod estimate;
mod hit;
mod plan;
mod select;

pub use estimate::Estimate;
pub use hit::{Hit, Observer, Spot};

use self::agenda::Agenda;
use self::plan::{Planner, Replan, Step, Task};
use self::select::Selector;
use crate::entry::{OwnedRank, OwnedValue, Side};
use crate::error::Result;
use crate::index::{Index, Region};
use crate::page::block::{Block, Claim};
use crate::page::catalog::{Bounds, Catalog};
use crate::page::{Header, Kind};
use crate::query::{Filter, Nulls, Order, Query};
use crate::store::{Lock, Store};
use crate::tree::{Locked, Retry, Tree};

/// An ordered scan takes rows from a page in batches that grow with the rows served. So a short
/// scan decodes little, and a long one reads each page once.
const FIRST_BATCH: usize = 112;
const BATCH_GROWTH: usize = 8;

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
    /// The region being read, and the one after it.
    current: Option<(Region, Filter)>,
    next: Option<(Region, Filter)>,
    /// Whether the root of the values has yet to say if there are NULLs to read.
    nulls_unknown: bool,
    /// Words of x and y that the filter has yet to be narrowed to.
    narrowed: Option<[Bounds; 2]>,
    agenda: Agenda,
    served: usize,
    rows: Vec<u16>,
    planned: Vec<Task>,
}

impl Default for Scan {
    fn default() -> Self {
        Self {
            options: ScanOptions::new(Order::Any),
            current: None,
            next: None,
            nulls_unknown: false,
            narrowed: None,
            agenda: Agenda::default(),
            served: 0,
            rows: Vec::new(),
            planned: Vec::new(),
        }
    }
}

/// The regions that can hold a match, values first.
fn filters(query: Query) -> [Option<(Region, Filter)>; 2] {
    let nulls = query.y_null.then(|| {
        // Every word of y in that region is 0.
        let y = (OwnedValue::default()..OwnedValue::default().successor()).into();
        Filter::new(Query { groups: query.groups.clone(), x: query.x.clone(), y, y_null: true })
    });
    let values = Filter::new(query);
    [
        values.map(|filter| (Region::Values, filter)),
        nulls.flatten().map(|filter| (Region::Nulls, filter)),
    ]
}

impl Task {
    fn whole(filter: &Filter) -> Self {
        Self { keys: filter.hull.clone(), from: None, step: Step::Root, retry: Retry::default() }
    }

    /// The same work, by way of pages that have not gone stale.
    fn after_miss(mut self) -> Result<Self> {
        if let Some(stale) = self.step.link() {
            self.retry.after(stale)?;
        }
        self.step = match self.step {
            Step::Top { link, level, .. } => Step::Child { link, level, spent: None },
            _ => Step::Root,
        };
        Ok(self)
    }
}

impl<'s, S: Store> Tree<'s, S> {
    /// Locks the page that a task's step names. `None` means that it is no longer the right page.
    fn take_step(
        &self,
        task: &Task,
        filter: &Filter,
        order: Order,
    ) -> Result<Option<Locked<'s, S>>> {
        match task.step {
            Step::Child { link, level, .. } => self.follow_child(link, level, Lock::Shared),
            Step::Cover { link, level, side, .. } => {
                self.follow(link, Kind::Cover(side), level, Lock::Shared)
            }
            Step::Root | Step::Replan(_) => self.root(Lock::Shared).map(Some),
            Step::Top { block: number, side, level, .. } => {
                // A cover is listed and unlisted in the writes that make and free it, so any page
                // that says it is a cover can be believed.
                let page = self.store.lock(number, Lock::Shared)?;
                let header = Header::read(number, &page)?;
                if (header.kind, header.region, header.level)
                    != (Kind::Cover(side), self.region, level)
                {
                    return Ok(None);
                }
                let Claim { keys, limit } = Block::read(number, &page)?.claim()?;
                let spans = keys.start <= task.keys.start.get() && task.keys.end.get() <= keys.end;
                let worst = side.flip(filter.y_words.worst(side));
                let will_do = matches!(order, Order::ByRank(..))
                    || limit.is_none_or(|limit| worst < side.flip(limit.y.word));
                Ok((spans && will_do).then_some(Locked { number, page }))
            }
        }
    }

    fn planner<'f>(&self, filter: &'f Filter, order: Order) -> Planner<'f> {
        let y_has_tails = self.shape.y_has_tails && self.region == Region::Values;
        Planner { filter, order, y_has_tails }
    }
}

impl Scan {
    pub fn new(query: Query, options: ScanOptions) -> Self {
        let mut scan = Self::default();
        scan.restart(query, options);
        scan
    }

    /// Starts over, keeping the memory already allocated.
    pub fn restart(&mut self, query: Query, options: ScanOptions) {
        let mut regions = filters(query).into_iter().flatten();
        (self.options, self.served, self.narrowed) = (options, 0, None);
        let first = regions.next();
        self.next = regions.next();
        self.nulls_unknown = self.next.is_some();
        self.enter(first);
    }

    fn enter(&mut self, region: Option<(Region, Filter)>) {
        self.agenda.reset(match self.options.order {
            Order::ByRank(side, _) => Some(side),
            _ => None,
        });
        self.agenda.add_tasks(region.iter().map(|(_, filter)| Task::whole(filter)));
        self.current = region;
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
        while !self.agenda.step() {
            if !self.advance(index, observer)? {
                return Ok(None);
            }
        }
        self.served += 1;
        Ok(Some(self.agenda.hit()))
    }

    /// The hit that [`Self::next`] has just returned.
    pub fn current(&self) -> &Hit {
        self.agenda.hit()
    }

    /// Does one task. Returns false when none is left.
    #[inline(never)]
    fn advance<S: Store>(
        &mut self,
        index: &Index<S>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        index.store.breathe()?;
        if let Some([x, y]) = self.narrowed.take() {
            let narrow = |(region, filter): (_, Filter)| Some((region, filter.narrowed(x, y)?));
            self.current = self.current.take().and_then(narrow);
        }
        let (Some((region, filter)), Some(task)) = (&self.current, self.agenda.next_task()) else {
            let next = self.next.take();
            self.enter(next);
            return Ok(self.current.is_some());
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
        } else if let Some(locked) = tree.take_step(&task, filter, self.options.order)? {
            if task.step.reads_block() {
                self.read_block(&Block::read(locked.number, &locked.page)?, task, observer)?;
            } else {
                let catalog = locked.catalog()?;
                if std::mem::take(&mut self.nulls_unknown) {
                    if !catalog.index_has_nulls() {
                        self.next = None;
                    } else if matches!(self.options.order, Order::ByRank(_, Nulls::First)) {
                        let nulls = std::mem::replace(&mut self.next, self.current.take());
                        self.enter(nulls);
                        return Ok(true);
                    }
                }
                planner.plan(&catalog, None, &task, emit)?;
            }
        } else {
            self.planned.push(task.after_miss()?);
        }
        if self.options.order == Order::Any {
            let blocks = self.planned.iter().skip(1).filter_map(|task| task.step.block());
            blocks.for_each(|block| index.store.prefetch(block));
        }
        self.agenda.add_tasks(self.planned.drain(..));
        Ok(true)
    }

    fn read_block(
        &mut self,
        block: &Block<'_>,
        task: Task,
        observer: &mut impl Observer,
    ) -> Result<()> {
        let Some((_, filter)) = &self.current else { return Ok(()) };
        let ScanOptions { order, skip_dead, in_table_order, expected_rows } = self.options;
        let batch_len = match order {
            Order::ByRank(..) => match expected_rows {
                Some(rows) if self.served < rows && rows < FIRST_BATCH => rows,
                _ => FIRST_BATCH.max(self.served.saturating_mul(BATCH_GROWTH)),
            },
            _ => usize::MAX - 1,
        };
        let selector = Selector::new(block, filter, &task, order, skip_dead)?;
        let in_order = selector.select(batch_len + 1, &mut self.rows)?;

        let mut batch = self.agenda.spare_batch();
        let (link, edition) = (block.link(), block.header.edition);
        block.decode(self.rows.iter().rev().map(|&row| row.into()), &mut batch, |row, entry| {
            Hit { entry, spot: Spot { link, edition, row: row as u16 }, all_visible: false }
        })?;
        match order {
            Order::Any if in_table_order => {
                batch.sort_unstable_by_key(|hit| std::cmp::Reverse(hit.entry.tid()))
            }
            Order::Any => {}
            Order::ByKey(side) => {
                batch.sort_unstable_by(|a, b| side.orient(b.entry.cmp_key(&a.entry)))
            }
            Order::ByRank(side, _) => {
                let left_out = keep_best(&mut batch, batch_len, side, in_order);
                self.planned.extend(rest_of(task, block, left_out, filter.y_words, side)?);
            }
        }
        for hit in &mut batch {
            hit.all_visible = observer.all_visible(hit.entry.tid());
        }
        self.agenda.add_batch(batch);
        Ok(())
    }
}

/// Sorts a batch worst first and cuts it to its best `len`. Returns the best rank that was cut.
fn keep_best(batch: &mut Vec<Hit>, len: usize, side: Side, in_order: bool) -> Option<OwnedRank> {
    let worst_first = |a: &Hit, b: &Hit| side.orient(b.entry.cmp_rank(&a.entry));
    let mut left_out = None;
    if let Some(cut) = batch.len().checked_sub(len + 1) {
        if !in_order {
            batch.select_nth_unstable_by(cut, worst_first);
        }
        left_out = batch.drain(..=cut).next_back().map(|hit| OwnedRank(hit.entry));
    }
    if !in_order {
        batch.sort_unstable_by(worst_first);
    }
    left_out
}

/// What an ordered scan still owes of a task after one reading of its block.
fn rest_of(
    task: Task,
    block: &Block<'_>,
    left_out: Option<OwnedRank>,
    y_words: Bounds,
    side: Side,
) -> Result<Option<Task>> {
    if left_out.is_some() {
        return Ok(Some(Task { from: left_out, ..task }));
    }
    let Some(limit) = block.limit()? else { return Ok(None) };
    let step = match task.step {
        Step::Cover { below: Some(below), .. } => Step::Replan(below),
        Step::Top { link, level, .. } => Step::Child { link, level, spent: Some(block.link()) },
        _ => return Ok(None),
    };
    let from = task.from.filter(|from| side.better(limit, from.get()));
    let from = from.unwrap_or_else(|| limit.to_owned());
    let owed = !y_words.starting_at(from.0.y, side).is_empty();
    Ok(owed.then_some(Task { keys: task.keys, from: Some(from), step, retry: task.retry }))
}

//! Turning the page that a task names into a batch of hits.

use super::TreeScan;
use super::hit::{Hit, Location, Observer};
use super::select::{SAMPLE_STEP, Selector};
use super::task::{Step, Task, take_step};
use crate::data::{
    Bounds, Entry, Filter, Order, OwnedRank, Rank, RankPrefix, Result, Side, SidedWord, Tid,
};
use crate::page::Kind;
use crate::page::entries::EntryPage;
use crate::page::frame::Field;
use crate::store::{Shared, Store};
use crate::tree::Tree;
use crate::tree::live_bounds::set_live_bounds;

/// An ordered scan takes rows from a page in batches that grow with the rows served. So a short
/// scan decodes little, and a long one reads each page once.
const FIRST_BATCH: usize = 112;
const BATCH_GROWTH: usize = 8;

/// A scan by rank has nearly always found its first hit in so many pages.
const STALLED_PAGES: usize = 8;

impl TreeScan {
    /// The hits of a list and of its auxiliary page count only if both links are still good.
    pub(super) fn read_entries<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        task: Task,
        observer: &mut impl Observer,
    ) -> Result<()> {
        let Some(filter) = &self.filter else { return Ok(()) };
        let (order, skip_dead) = (self.options.order, self.options.skip_dead);
        let mut violations = Vec::new();
        if let Step::Cover { auxiliary: Some(link), level, side, .. } = task.step {
            let is_static = tree.policy(level).defers_violations();
            let kind = if is_static { Kind::Auxiliary } else { Kind::Cover(side) };
            let Some(locked) = tree.follow(link, kind, level, Shared)? else {
                self.planned.push(task.after_miss(Some(link))?);
                return Ok(());
            };
            let page = EntryPage::read(locked.number, &locked.page)?;
            let selector =
                Selector::new(&page, filter, &task, order, tree.shape.rank_list, skip_dead)?;
            selector.select(usize::MAX, &mut self.rows)?;
            decode(&page, &self.rows, filter, &mut violations)?;
            observe(&mut violations, observer);
        }
        let Some(locked) = take_step(tree, &task, filter, order)? else {
            let stale = task.step.link();
            self.planned.push(task.after_miss(stale)?);
            return Ok(());
        };
        let page = EntryPage::read(locked.number, &locked.page)?;
        let (batch_len, few) = (self.batch_len(), self.few_expected());
        let mut selector =
            Selector::new(&page, filter, &task, order, tree.shape.rank_list, skip_dead)?;
        let wasted = self
            .side_if_wasted(&page, filter)
            .filter(|_| !tree.shape.is_first_format && tree.store.note_wasted_page());
        let wasted = wasted.map(|side| (task.keys.start.clone(), side));
        let mut unread = None;
        // An auxiliary page has been read whole, so its list must be too.
        if let (Order::ByRank(side, _), []) = (order, &violations[..])
            && let Some(word) = self.last_word_for_now(&page, &task, side)
            && let Some(beyond) = word.worse_by(1)
            && page.limit()?.is_none_or(|limit| word < side.view(limit.y.word))
        {
            selector.stop_after(word.word(side), side);
            unread = Some(Rank::best_with(RankPrefix::best_with(beyond.word(side), side), side));
        }
        let by_key = few.filter(|_| violations.is_empty());
        selector.enough_by_key = by_key.map_or(usize::MAX, |few| few + 1);
        let in_order = selector.select(batch_len + 1, &mut self.rows)? && violations.is_empty();
        // A violation may be in its list too.
        if self.options.tallies && order == Order::Any && violations.is_empty() {
            self.tally += take_all_visible(&page, &mut self.rows, observer) as u64;
        }
        let mut batch = self.queue.spare_batch();
        decode(&page, &self.rows, filter, &mut batch)?;
        let is_observed = order == Order::Any || !violations.is_empty();
        if is_observed {
            observe(&mut batch, observer);
        }
        if !violations.is_empty() {
            merge(&mut batch, violations, &page)?;
        }
        match order {
            Order::Any
                if self.options.in_table_order && batch.iter().any(|hit| !hit.all_visible) =>
            {
                batch.sort_unstable_by_key(|hit| std::cmp::Reverse(hit.entry.tid()))
            }
            Order::Any => {}
            Order::ByKey(side) if in_order => {
                if by_key.is_some_and(|few| batch.len() > few) {
                    self.planned.push(rest_by_key(task, &mut batch, side));
                }
            }
            Order::ByKey(side) => {
                batch.sort_unstable_by(|a, b| side.orient(b.entry.cmp_key(&a.entry)))
            }
            Order::ByRank(side, _) => {
                let left_out = keep_best(&mut batch, batch_len, side, in_order);
                let left_out = left_out.or_else(|| unread.map(Rank::to_owned));
                self.planned.extend(rest_of(task, &page, left_out, filter.y_words, side)?);
                if let Some(few) = few {
                    self.cutoff.note(&batch, few, side);
                }
            }
        }
        if !is_observed {
            observe(&mut batch, observer);
        }
        self.queue.add_batch(batch);
        drop(locked);
        let Some((key, side)) = wasted else { return Ok(()) };
        self.has_set_live_bounds = true;
        set_live_bounds(tree, key.get(), side)
    }

    /// The side whose live bounds might have spared a stalled scan this page. Its work is planned already, so they
    /// help only later scans, and it sets those of one node at most.
    #[inline]
    fn side_if_wasted(&self, page: &EntryPage<'_>, filter: &Filter) -> Option<Side> {
        let may_gain = self.pages_read > STALLED_PAGES.max(self.served)
            && self.options.skip_dead
            && !self.has_set_live_bounds
            && page.header.level <= 1;
        let side = match self.options.order {
            Order::ByRank(side, _) if may_gain => side,
            Order::ByKey(_) if may_gain && filter.y_words.min > 0 => Side::High,
            Order::ByKey(_) if may_gain => Side::Low,
            _ => return None,
        };
        let dead = (0..page.len()).step_by(SAMPLE_STEP).filter(|&row| page.is_dead(row)).count();
        (dead * SAMPLE_STEP * 8 > page.len()).then_some(side)
    }

    /// A word of y after which the page's rows will probably not be needed.
    fn last_word_for_now(
        &self,
        page: &EntryPage<'_>,
        task: &Task,
        side: Side,
    ) -> Option<SidedWord> {
        // Most buckets before a cursor have nothing left of its tie, and much of the next. So do those
        // of a queue whose first entries are dead.
        let is_stalled = self.served == 0 && self.pages_read > STALLED_PAGES;
        let from = task.from.as_ref().filter(|from| {
            self.resumed_tie == Some(from.0.y) || is_stalled && !from.starts_tie(side)
        });
        let in_tie = from.map(|from| from.0.y).filter(|_| {
            page.header.kind == Kind::Bucket
                && page.frame.column(Field::Y).has_fewer_values_than(page.len() / 4)
        });
        in_tie.map(|word| side.view(word)).or_else(|| self.cutoff.word(self.few_expected()?))
    }

    /// How many rows the caller expects, if they are few and it has yet to get them.
    fn few_expected(&self) -> Option<usize> {
        self.options.expected_rows.filter(|&rows| self.served < rows && rows < FIRST_BATCH)
    }

    fn batch_len(&self) -> usize {
        let lacking = self.options.expected_rows.and_then(|rows| rows.checked_sub(self.served + 1));
        let growing = self
            .served
            .saturating_mul(BATCH_GROWTH)
            .min(lacking.map_or(usize::MAX, |rows| rows + 1))
            .max(FIRST_BATCH);
        match self.options.order {
            Order::ByRank(..) => self.few_expected().unwrap_or(growing),
            _ => usize::MAX - 1,
        }
    }
}

/// Appends the hits of the `rows`, last first.
#[inline]
fn decode(page: &EntryPage<'_>, rows: &[u16], filter: &Filter, out: &mut Vec<Hit>) -> Result<()> {
    let (link, edition) = (page.link(), page.header.edition);
    let hit = |row: usize, entry| Hit {
        entry,
        location: Location { link, edition, row: row as u16 },
        all_visible: false,
    };
    let rows = rows.iter().rev().map(|&row| row.into());
    let Some(mapping) = &filter.mapping else { return page.decode(rows, out, hit) };
    out.reserve(rows.len());
    for row in rows {
        let parts = mapping.original(page.parts(row)?);
        out.extend(parts.map(|parts| hit(row, Entry::new(parts))));
    }
    Ok(())
}

/// The page that the hits came from must still be locked.
#[inline]
fn observe(hits: &mut [Hit], observer: &mut impl Observer) {
    for hit in hits {
        hit.all_visible = observer.all_visible(hit.entry.tid());
    }
}

/// Leaves only the `rows` that are not all-visible, and returns how many others there were.
fn take_all_visible(
    page: &EntryPage<'_>,
    rows: &mut Vec<u16>,
    observer: &mut impl Observer,
) -> usize {
    let (block, before) = (page.frame.column(Field::Block), rows.len());
    let mut is_visible = |block: u64| observer.all_visible(Tid::new(block as u32, 1));
    // Where x follows the table's order, a page has many rows from each of a few blocks.
    if block.has_fewer_values_than(before / 2) && block.values().all(&mut is_visible) {
        rows.clear();
    } else {
        rows.retain(|&row| !is_visible(block.get(page.row(row.into()))));
    }
    before - rows.len()
}

/// Adds the violations that a list claims and its batch lacks.
fn merge(batch: &mut Vec<Hit>, mut violations: Vec<Hit>, list: &EntryPage<'_>) -> Result<()> {
    if let (Kind::Cover(side), Some(limit)) = (list.header.kind, list.limit()?) {
        violations.retain(|hit| side.better(hit.entry.rank(), limit));
    }
    batch.append(&mut violations);
    batch.sort_unstable_by_key(|hit| hit.entry.tid());
    batch.dedup_by(|a, b| a.entry.parts() == b.entry.parts());
    Ok(())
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

/// Takes the last hit out of a batch, and returns the task of finding it and those after it.
fn rest_by_key(task: Task, batch: &mut Vec<Hit>, side: Side) -> Task {
    let left_out = batch.remove(0).entry;
    let keys = match side {
        Side::Low => left_out.key().to_owned()..task.keys.end,
        Side::High => task.keys.start..batch[0].entry.key().to_owned(),
    };
    Task { keys, ..task }
}

/// What an ordered scan still owes of a task after one reading of its page.
fn rest_of(
    task: Task,
    page: &EntryPage<'_>,
    left_out: Option<OwnedRank>,
    y_words: Bounds,
    side: Side,
) -> Result<Option<Task>> {
    let owes = |from: &OwnedRank| !y_words.starting_at(from.0.y, side).is_empty();
    if let Some(from) = left_out {
        return Ok(owes(&from).then_some(Task { from: Some(from), ..task }));
    }
    let Some(limit) = page.limit()? else { return Ok(None) };
    let step = match task.step {
        Step::Cover { below: Some(below), .. } => Step::Replan(below),
        Step::Top { link, level, .. } => Step::Child { link, level, exhausted: Some(page.link()) },
        _ => return Ok(None),
    };
    let from = task.from.filter(|from| side.better(limit, from.get()));
    let from = from.unwrap_or_else(|| limit.to_owned());
    Ok(owes(&from).then_some(Task { from: Some(from), step, ..task }))
}

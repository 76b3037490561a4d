//! Turning the page that a task names into a batch of hits.

use std::ops::Range;

use super::TreeScan;
use super::batch::{
    count_within, decode, drop_repeats, keep_best, merge, observe, take_all_visible,
};
use super::hit::{Hit, Observer};
use super::select::{SAMPLE_STEP, Selector};
use super::task::{Step, Task, instead_of_short_cover, take_step};
use super::threshold::ends_before;
use crate::data::{
    Filter, Order, OwnedRank, Rank, RankList, RankPrefix, Region, Result, Side, SidedWord,
};
use crate::page::Kind;
use crate::page::entries::{EntryPage, OUT_OF_RANGE};
use crate::page::frame::Field;
use crate::store::Store;
use crate::tree::Tree;
use crate::tree::kept::PageCopy;
use crate::tree::live_bounds::set_live_bounds;

/// An ordered scan takes rows from a page in batches that grow with the rows served. So a short
/// scan decodes little, and a long one reads each page once.
const FIRST_BATCH: usize = 112;
const BATCH_GROWTH: usize = 8;

/// A scan by rank has nearly always found its first hit in so many pages.
const STALLED_PAGES: usize = 8;

/// A scan by rank may spend one part in this many of its memory on copies of companions.
const COMPANIONS_SHARE: usize = 8;
const MOST_COMPANIONS: usize = 128;

/// Which rows one reading takes, from a page and from its companion alike.
#[derive(Clone, Copy)]
struct Reading {
    list: RankList,
    /// How many hits an ordered scan keeps.
    batch_len: usize,
    /// In a scan by rank, the rows with a worse word of y are left for a later reading.
    last_word: Option<SidedWord>,
}

impl TreeScan {
    /// The hits of a page and of its companion count only if both links are still good.
    pub(super) fn read_entries<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        task: Task,
        observer: &mut impl Observer,
    ) -> Result<()> {
        let mut copy = None;
        if let Some(companion) = task.companion {
            let most = self.most_companions(tree.store.page_len());
            copy = self.companions.get(tree, companion, most, observer)?;
            if copy.is_none() {
                self.planned.push(task.after_miss(tree, Some(companion.link))?);
                return Ok(());
            }
        }
        let (Some(filter), order) = (&self.filter, self.options.order) else { return Ok(()) };
        let Some(locked) = take_step(tree, &task, filter, order)? else {
            let stale = task.step.link();
            self.planned.push(task.after_miss(tree, stale)?);
            return Ok(());
        };
        let (page, list) = (EntryPage::read(locked.number, &locked.page)?, tree.shape.rank_list);
        if !matches!(order, Order::ByRank(..))
            && let Some(instead) = instead_of_short_cover(&task, &page, filter, list)?
        {
            self.planned.push(instead);
            return Ok(());
        }
        let wasted = self
            .side_if_wasted(&page, filter)
            .filter(|_| tree.shape.format_version >= 2 && tree.store.note_wasted_page());
        let wasted = wasted.map(|side| (task.keys.start.clone(), side));
        self.read_page(&page, copy.as_ref(), task, list, observer)?;
        drop(locked);
        let Some((key, side)) = wasted else { return Ok(()) };
        self.has_set_live_bounds = true;
        set_live_bounds(tree, key.get(), side)
    }

    /// Only a scan by rank goes back and forth between nodes.
    fn most_companions(&self, page_len: usize) -> usize {
        match self.options.order {
            Order::ByRank(..) => {
                (self.options.memory / COMPANIONS_SHARE / page_len).min(MOST_COMPANIONS)
            }
            _ => 1,
        }
    }

    /// Queues the hits of a locked page, and what is then left of the task.
    #[inline(always)]
    fn read_page(
        &mut self,
        page: &EntryPage<'_>,
        companion: Option<&PageCopy>,
        task: Task,
        list: RankList,
        observer: &mut impl Observer,
    ) -> Result<()> {
        let reading =
            Reading { list, batch_len: self.batch_len(), last_word: self.last_word(page, &task)? };
        let mut rows = std::mem::take(&mut self.rows);
        let in_order = self.select(page, &task, reading, &mut rows)?;
        self.rows = rows;
        let others = match companion {
            Some(copy) => self.read_companion(copy, page, &task, reading)?,
            None => Vec::new(),
        };
        let mut batch = match self.options.order {
            Order::Any => self.unordered_batch(page, others, observer)?,
            Order::ByKey(side) => {
                let batch = self.decode_rows(page)?;
                self.batch_by_key(batch, in_order, others, task, reading, side)
                    .ok_or_else(|| page.number.corrupt(OUT_OF_RANGE))?
            }
            Order::ByRank(side, _) => {
                let mut batch = self.decode_rows(page)?;
                let in_order = in_order || !others.is_empty();
                if !others.is_empty() {
                    merge(&mut batch, others, |a, b| side.orient(b.cmp_rank(a)));
                }
                let left_out = keep_best(&mut batch, reading.batch_len, side, in_order);
                self.plan_rest_by_rank(task, page, left_out, reading, side)?;
                if let Some(few) = self.few_expected() {
                    self.cutoff.note(&batch, few, side);
                }
                batch
            }
        };
        if self.options.order != Order::Any {
            observe(&mut batch, page, observer);
        }
        self.queue.add_batch(batch);
        Ok(())
    }

    /// Leaves the rows to take in `rows`, and says whether they are in the order of the scan.
    #[inline(always)]
    fn select(
        &self,
        page: &EntryPage<'_>,
        task: &Task,
        reading: Reading,
        rows: &mut Vec<u16>,
    ) -> Result<bool> {
        let Some(filter) = &self.filter else { return Ok(true) };
        let (order, skip_dead) = (self.options.order, self.options.skip_dead);
        let mut selector = Selector::new(page, filter, task, order, reading.list, skip_dead)?;
        selector.enough_by_key = reading.batch_len + 1;
        selector.wants_only_groups = self.wants_only_groups;
        let Order::ByRank(side, _) = order else { return selector.select(usize::MAX, rows) };
        if let Some(word) = reading.last_word {
            selector.stop_after(word.word(side), side);
        }
        selector.select(reading.batch_len + 1, rows)
    }

    #[inline(always)]
    fn decode_rows(&mut self, page: &EntryPage<'_>) -> Result<Vec<Hit>> {
        let mut batch = self.queue.spare_batch();
        if let Some(filter) = &self.filter {
            decode(page, &self.rows, filter, &mut batch)?;
        }
        Ok(batch)
    }

    /// The hits of a companion that `page` claims. The rows of `page` have been selected.
    #[inline(never)]
    fn read_companion(
        &mut self,
        copy: &PageCopy,
        page: &EntryPage<'_>,
        task: &Task,
        mut reading: Reading,
    ) -> Result<Vec<Hit>> {
        let (companion, limit) = (EntryPage::read(copy.link.block, &copy.page)?, page.limit()?);
        if let Order::ByRank(side, _) = self.options.order {
            // Rows beyond the limit are not the page's, and rows behind a full batch would be cut.
            let is_full = self.rows.len() > reading.batch_len;
            let words = self.rows.iter().map(|&row| side.view(page.field(row.into(), Field::Y)));
            let worst = is_full.then(|| words.max()).flatten();
            let limit = limit.map(|limit| side.view(limit.y.word));
            reading.last_word = [reading.last_word, worst, limit].into_iter().flatten().min();
        }
        let (mut rows, mut hits) = (std::mem::take(&mut self.companion_rows), Vec::new());
        self.select(&companion, task, reading, &mut rows)?;
        if let Some(filter) = self.filter.as_ref().filter(|_| !rows.is_empty()) {
            decode(&companion, &rows, filter, &mut hits)?;
        }
        self.companion_rows = rows;
        if let (Kind::Cover(side), Some(limit)) = (page.header.kind, limit) {
            hits.retain(|hit| side.better(hit.entry.rank(), limit));
        }
        for hit in &mut hits {
            hit.all_visible = copy.all_visible[usize::from(hit.location.row)];
        }
        Ok(hits)
    }

    #[inline(always)]
    fn unordered_batch(
        &mut self,
        page: &EntryPage<'_>,
        mut others: Vec<Hit>,
        observer: &mut impl Observer,
    ) -> Result<Vec<Hit>> {
        if !others.is_empty() {
            drop_repeats(&mut others, page, &self.rows);
        }
        // The fields of a copy are not those of its entry.
        let is_copy = matches!(page.header.region, Region::Copies(_));
        if self.options.tallies && !(observer.totals().is_some() && is_copy) {
            self.tally += take_all_visible(page, &mut self.rows, observer)? as u64;
        }
        let mut batch = self.decode_rows(page)?;
        observe(&mut batch, page, observer);
        batch.append(&mut others);
        if self.options.in_table_order && batch.iter().any(|hit| !hit.all_visible) {
            batch.sort_unstable_by_key(|hit| std::cmp::Reverse(hit.entry.tid()))
        }
        Ok(batch)
    }

    /// Sorts a batch, cuts it to size, and plans for what was cut. Returns `None` if the page is damaged.
    #[inline(always)]
    fn batch_by_key(
        &mut self,
        mut batch: Vec<Hit>,
        in_order: bool,
        others: Vec<Hit>,
        task: Task,
        reading: Reading,
        side: Side,
    ) -> Option<Vec<Hit>> {
        if !others.is_empty() {
            merge(&mut batch, others, |a, b| side.orient(b.cmp_key(a)));
        } else if !in_order {
            batch.sort_unstable_by(|a, b| side.orient(b.entry.cmp_key(&a.entry)));
        }
        let kept = count_within(&batch, self.options.memory / 2).min(reading.batch_len);
        // The hit of a copy does not have the copy's key, so the scan could not go on from it.
        if kept < batch.len() && self.filter.as_ref().is_some_and(|it| it.mapping.is_none()) {
            self.planned.push(rest_by_key(task, &mut batch, kept, side)?);
        }
        Some(batch)
    }

    /// Plans what a scan by rank still owes of a task after one reading of its page. `left_out` is the best hit that was cut.
    #[inline(always)]
    fn plan_rest_by_rank(
        &mut self,
        task: Task,
        page: &EntryPage<'_>,
        left_out: Option<OwnedRank>,
        reading: Reading,
        side: Side,
    ) -> Result<()> {
        let Some(filter) = &self.filter else { return Ok(()) };
        let unread = reading.last_word.and_then(|word| word.worse_by(1));
        let unread = unread.map(|word| RankPrefix::best_with(word.word(side), side));
        let next = match &left_out {
            Some(rank) => Some(rank.get()),
            None => page.limit()?.filter(|_| unread.is_none()),
        };
        if next.is_some_and(|rank| ends_before(filter, rank, side, reading.list)) {
            return Ok(());
        }
        let left_out = left_out.or_else(|| Some(Rank::best_with(unread?, side).to_owned()));
        let owes = |from: &OwnedRank| !filter.y_words.starting_at(from.0.y, side).is_empty();
        let rest = rest_of(task, page, left_out, side)?;
        self.planned.extend(rest.filter(|rest| rest.from.as_ref().is_some_and(owes)));
        Ok(())
    }

    /// The word of y at which a scan by rank should stop reading a page for now, if that leaves any of its rows.
    #[inline(always)]
    fn last_word(&self, page: &EntryPage<'_>, task: &Task) -> Result<Option<SidedWord>> {
        let Order::ByRank(side, _) = self.options.order else { return Ok(None) };
        let Some(word) = self.last_word_for_now(page, task, side) else { return Ok(None) };
        let end = page.limit()?.map_or(SidedWord::WORST, |limit| side.view(limit.y.word));
        Ok((word < end).then_some(word))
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
    pub(super) fn few_expected(&self) -> Option<usize> {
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
            Order::ByKey(_) => {
                let few = self.few_expected().filter(|_| !self.wants_only_groups);
                few.unwrap_or(self.options.memory / 2 / size_of::<Hit>()).max(1)
            }
            Order::Any => usize::MAX - 1,
        }
    }
}

/// Cuts a batch to its first `kept` hits, and returns the task of finding the others again. Returns `None`
/// if that task would be no smaller, which only a damaged page can cause.
fn rest_by_key(task: Task, batch: &mut Vec<Hit>, kept: usize, side: Side) -> Option<Task> {
    let (cut, Range { start, end }) = (batch.len() - kept, task.keys);
    let keys = match side {
        Side::Low => {
            Some(batch[cut - 1].entry.key()).filter(|&it| start.get() < it)?.to_owned()..end
        }
        Side::High => start..Some(batch[cut].entry.key()).filter(|&it| it < end.get())?.to_owned(),
    };
    batch.drain(..cut);
    if cut > kept {
        batch.shrink_to(2 * kept);
    }
    Some(Task { keys, ..task })
}

/// The part of a task that lies beyond one reading of its page, whether the query reaches that far or not.
fn rest_of(
    task: Task,
    page: &EntryPage<'_>,
    left_out: Option<OwnedRank>,
    side: Side,
) -> Result<Option<Task>> {
    if let Some(from) = left_out {
        return Ok(Some(Task { from: Some(from), ..task }));
    }
    let Some(limit) = page.limit()? else { return Ok(None) };
    let step = match task.step {
        Step::Cover { below: Some(below), .. } => Step::Replan(below),
        Step::Top { link, level, .. } => Step::Child { link, level, exhausted: Some(page.link()) },
        _ => return Ok(None),
    };
    let from = task.from.filter(|from| side.better(limit, from.get()));
    let from = from.unwrap_or_else(|| limit.to_owned());
    Ok(Some(Task { from: Some(from), step, ..task }))
}

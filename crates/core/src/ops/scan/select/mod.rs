//! Finding the rows of one page that a task is owed.

mod first;
mod groups;

use std::ops::Range;

use self::groups::GroupJudge;
use super::task::Task;
use crate::data::{
    Bounds, Entry, Filter, Order, OwnedRank, Query, Rank, RankList, Result, Side, compare_bytes,
};
use crate::page::Kind;
use crate::page::entries::EntryPage;
use crate::page::frame::{Field, Test};

/// The words of y that a task can still be owed.
pub(super) fn remaining_words(filter: &Filter, order: Order, task: &Task) -> Bounds {
    match (order, &task.from) {
        (Order::ByRank(side, _), Some(from)) => filter.y_words.starting_at(from.0.y, side),
        _ => filter.y_words,
    }
}

/// A prime, which a pattern in the rows is unlikely to follow.
pub(super) const SAMPLE_STEP: usize = 13;
/// With fewer matches than this in a sample, they are counted in full.
const LEAST_SAMPLE: usize = 8;

/// Where the words rule out all but a smaller share of the rows, they are tested before the groups.
const LEAST_SHARE_TO_TRIM: f32 = 0.1;

pub(super) struct Selector<'a> {
    page: &'a EntryPage<'a>,
    filter: &'a Filter,
    task: &'a Task,
    order: Order,
    rank_list: RankList,
    skip_dead: bool,
    x_words: Bounds,
    y_words: Bounds,
    /// How many rows a scan by key needs for now.
    pub enough_by_key: usize,
    /// Whether one match of each group is enough for a scan by key.
    pub wants_only_groups: bool,
    /// It looks at one row in this many.
    step: usize,
    /// Whether the page may hold matches that belong to other tasks.
    spills: bool,
    one_wanted_group: bool,
    /// Whether the words and the group alone cannot tell a match.
    needs_parts: bool,
    /// Whether that is so only for rows that share a word with a bound.
    only_tails_need_parts: bool,
}

impl<'a> Selector<'a> {
    pub fn new(
        page: &'a EntryPage<'a>,
        filter: &'a Filter,
        task: &'a Task,
        order: Order,
        rank_list: RankList,
        skip_dead: bool,
    ) -> Result<Self> {
        let (page_keys, hull) = (page.keys()?, &filter.hull);
        let spills = task.keys.start.get() > page_keys.start.max(hull.start.get())
            || task.keys.end.get() < page_keys.end.min(hull.end.get());
        let one_wanted_group = !page.mixes_groups()
            && (page.len() == 0 || wants_group(filter, task, spills, &page.group(0)?));
        let (x_words, words_are_exact) =
            match filter.query.x.is_contiguous() || !one_wanted_group || page.len() == 0 {
                true => (filter.x_words, filter.words_are_exact),
                false => filter.words_within(&page.group(0)?, page_keys),
            };
        let needs_parts =
            spills || !words_are_exact || page.has_extras() || filter.mapping.is_some();
        let Query { x, y, after_y, .. } = &filter.query;
        let only_tails_need_parts = needs_parts
            && !spills
            && filter.mapping.is_none()
            && x.is_contiguous()
            && y.is_contiguous()
            && after_y.is_empty();
        let y_words = remaining_words(filter, order, task);
        Ok(Self {
            page,
            filter,
            task,
            order,
            rank_list,
            skip_dead,
            x_words,
            y_words,
            enough_by_key: usize::MAX,
            wants_only_groups: false,
            step: 1,
            spills,
            one_wanted_group,
            needs_parts,
            only_tails_need_parts,
        })
    }

    /// Leaves out the rows whose y has a worse word than this.
    pub fn stop_after(&mut self, word: u64, side: Side) {
        self.y_words = self.y_words.starting_at(word, side.opposite());
    }

    /// How many rows match: exactly if they are few, and otherwise going by a sample. Also one of them.
    pub fn count(self) -> Result<(usize, Option<usize>)> {
        let (mut rows, mut step) = (Vec::new(), SAMPLE_STEP);
        Self { step, ..self }.select(usize::MAX, &mut rows)?;
        if rows.len() < LEAST_SAMPLE {
            step = 1;
            self.select(usize::MAX, &mut rows)?;
        }
        Ok((rows.len() * step, rows.get(rows.len() / 2).map(|&row| row.into())))
    }

    /// Leaves the matches in `rows`. It may leave out any that come behind `enough` others.
    /// Returns whether they are in the order of the scan.
    pub fn select(&self, enough: usize, rows: &mut Vec<u16>) -> Result<bool> {
        rows.clear();
        let (page, mut y_words) = (self.page, self.y_words);
        if !self.one_wanted_group && !page.mixes_groups() {
            return Ok(true);
        }
        let is_one_group = self.one_wanted_group || self.filter.fixes_groups;
        if let Order::ByKey(side) = self.order
            && self.collect_first(side, rows)?
        {
            return Ok(is_one_group && page.sort_by_key(rows, side, self.enough_by_key));
        }
        let mut unsorted = 0..page.len();
        if let Kind::Cover(side) = page.header.kind {
            unsorted.start = page.sorted();
            let mut sorted = self.sorted_within(y_words, side)?;
            let mut stretch = enough;
            while !sorted.is_empty() && rows.len() < enough {
                // The stretches double, since it is not known how many rows miss the range of x.
                stretch = stretch.saturating_mul(2);
                let batch = sorted.len().min(stretch);
                self.collect(sorted.start..sorted.start + batch, y_words, rows)?;
                sorted.start += batch;
            }
            if rows.len() >= enough {
                rows.truncate(enough);
                let last = page.field(rows[enough - 1].into(), Field::Y);
                y_words = y_words.starting_at(last, side.opposite());
            }
        }
        let in_order = rows.len();
        self.collect(unsorted, y_words, rows)?;
        let is_own_order = self.filter.mapping.is_none();
        let is_in_order = match self.order {
            Order::Any => false,
            Order::ByKey(side) => {
                is_own_order && is_one_group && page.sort_by_key(rows, side, self.enough_by_key)
            }
            Order::ByRank(side, _) => {
                rows.len() == in_order || is_own_order && page.sort_by_rank(rows, side, enough)
            }
        };
        if let Order::ByRank(side, _) = self.order
            && rows.len() / 2 > enough
        {
            let (page, y) = (self.page, self.page.frame.column(Field::Y));
            match page.has_tie_words() {
                true => keep_best_words(enough, rows, |row| page.rank_prefix(row).view(side)),
                false => keep_best_words(enough, rows, |row| side.view(y.get(page.row(row)))),
            }
        }
        Ok(is_in_order)
    }

    /// The sorted rows whose y is within `y_words`, less those already served.
    fn sorted_within(&self, y_words: Bounds, side: Side) -> Result<Range<usize>> {
        let page = self.page;
        let word = |row| side.view(page.field(row, Field::Y));
        let (best, worst) = (side.view(y_words.best(side)), side.view(y_words.worst(side)));
        let end = partition_point(0..page.sorted(), |row| Ok(word(row) <= worst))?;
        let start = partition_point(0..end, |row| {
            Ok(word(row) < best || word(row) == best && self.was_served(row)?)
        })?;
        Ok(start..end)
    }

    #[inline(always)]
    fn was_served(&self, row: usize) -> Result<bool> {
        Ok(match (self.order, &self.task.from) {
            (Order::ByRank(side, _), Some(OwnedRank(from))) => match self.page.rank_prefix(row) {
                prefix if prefix != from.rank_prefix() => {
                    prefix.is_better(from.rank_prefix(), side)
                }
                _ if from.strings.is_none() && !self.page.has_extras() => {
                    let own = (self.page.field(row, Field::X), self.page.tid(row));
                    side.orient(own.cmp(&(from.x, from.tid()))).is_lt()
                }
                _ => self.is_better(row, from.rank(), side)?,
            },
            _ => false,
        })
    }

    /// Whether no row with the same word of y ranks better.
    fn starts_tie(&self, from: &OwnedRank) -> bool {
        matches!(self.order, Order::ByRank(side, _) if from.starts_tie(side))
    }

    #[inline(never)]
    fn is_better(&self, row: usize, other: Rank<'_>, side: Side) -> Result<bool> {
        self.page.with_parts(row, |parts| side.better(parts.rank(), other))
    }

    /// The first tie words that are still owed, if the rows wanted all tie with the last one served.
    fn owed_tie_words(&self, y_words: Bounds) -> Option<Bounds> {
        let (Order::ByRank(side, _), Some(from)) = (self.order, &self.task.from) else {
            return None;
        };
        (self.page.has_tie_words() && y_words == Bounds { min: from.0.y, max: from.0.y })
            .then(|| Bounds::ALL.starting_at(from.0.tie_words[0], side))
    }

    /// Likewise the words of x, where x comes next in the rank.
    fn owed_x_words(&self, y_words: Bounds) -> Bounds {
        let is_next = |from: &Entry| {
            self.rank_list.is_empty() && from.rank().y.tail.is_empty() && !self.page.has_extras()
        };
        match (self.order, &self.task.from) {
            (Order::ByRank(side, _), Some(OwnedRank(from)))
                if y_words == (Bounds { min: from.y, max: from.y }) && is_next(from) =>
            {
                self.x_words.starting_at(from.x, side)
            }
            _ => self.x_words,
        }
    }

    #[inline(always)]
    fn wants_group(&self, group: &[u8]) -> bool {
        wants_group(self.filter, self.task, self.spills, group)
    }

    /// Whether a row matches whose words and group do.
    #[inline(always)]
    fn accepts_parts(&self, row: usize) -> Result<bool> {
        if self.is_settled_by_words(row) {
            return Ok(true);
        }
        let keys = &self.task.keys;
        self.page.with_parts(row, |parts| {
            self.filter.accepts_values(&parts, self.rank_list)
                && (!self.spills || (keys.start.get()..keys.end.get()).contains(&parts.key()))
        })
    }

    /// Tests of x and y that say the same as [`Self::is_settled_by_words`], and are quicker for many rows.
    fn tests_that_settle(&self) -> Option<[Test; 2]> {
        let inside = |field, Bounds { min, max }| {
            self.page.frame.column(field).test(min.checked_add(1)?, max.checked_sub(1)?)
        };
        if !self.only_tails_need_parts {
            return None;
        }
        Some([inside(Field::X, self.filter.x_words)?, inside(Field::Y, self.filter.y_words)?])
    }

    /// Whether a row's words lie strictly within the query's, so that its tails cannot matter.
    #[inline(always)]
    fn is_settled_by_words(&self, row: usize) -> bool {
        let is_inside = |field, Bounds { min, max }| {
            let word = self.page.field(row, field);
            min < word && word < max
        };
        self.only_tails_need_parts
            && is_inside(Field::X, self.filter.x_words)
            && is_inside(Field::Y, self.filter.y_words)
    }

    fn collect(&self, mut range: Range<usize>, y_words: Bounds, rows: &mut Vec<u16>) -> Result<()> {
        if range.is_empty() || y_words.is_empty() {
            return Ok(());
        }
        let (page, x_words, first) = (self.page, self.owed_x_words(y_words), rows.len());
        if x_words.is_empty() {
            return Ok(());
        }
        let [x, y, dead] = [Field::X, Field::Y, Field::Dead].map(|field| page.frame.column(field));
        let (Some(x_test), Some(y_test)) =
            (x.test(x_words.min, x_words.max), y.test(y_words.min, y_words.max))
        else {
            return Ok(());
        };
        let alive = dead.test(0, u64::from(!self.skip_dead)).unwrap_or_default();
        // The dead mark follows y, which starts the row. So one test most often does for both.
        let live_y = if self.skip_dead { y_test.with_next_bit_clear() } else { Some(y_test) };
        let (is_x_stricter, y_test) = (x_test.share() < y_test.share(), live_y.unwrap_or(y_test));
        let [strict, lax] = if is_x_stricter { [x_test, y_test] } else { [y_test, x_test] };
        let tied =
            self.task.from.as_ref().filter(|from| !self.starts_tie(from)).map(|from| from.0.y);
        let mut judge = (!self.one_wanted_group).then(|| {
            let judge = GroupJudge::new(page, |it| self.wants_group(it));
            // Every task lies within the hull, so it is owed the only group there.
            if self.filter.fixes_groups {
                judge.for_only(self.filter.hull.start.group())
            } else {
                judge
            }
        });
        // A bucket keeps most rows of a group together, and a cover does not.
        if let (Some(judge), Kind::Bucket, 1) = (&mut judge, page.header.kind, self.step)
            && strict.share() >= LEAST_SHARE_TO_TRIM
        {
            judge.trim(&mut range)?;
        }
        match (self.owed_tie_words(y_words), live_y) {
            (None, Some(_)) if lax.passes_all() => {
                page.filter_rows(range, self.step, [strict], rows)
            }
            (None, Some(_)) => page.filter_rows(range, self.step, [strict, lax], rows),
            (None, None) => page.filter_rows(range, self.step, [strict, lax, alive], rows),
            (Some(Bounds { min, max }), _) => {
                let Some(owed) = page.frame.tie_columns()[0].test(min, max) else { return Ok(()) };
                page.filter_rows(range, self.step, [owed, strict, lax, alive], rows);
            }
        }
        let inside = self.tests_that_settle();
        let needs_parts =
            self.needs_parts && !inside.is_some_and(|it| it.iter().all(Test::passes_all));
        if !needs_parts && tied.is_none() && judge.is_none() {
            return Ok(());
        }
        if let (Some(judge), false, None) = (&mut judge, needs_parts, tied) {
            return judge.retain_wanted(rows, first);
        }
        let mut len = first;
        for at in first..rows.len() {
            let row = rows[at].into();
            let wanted = judge.as_mut().map_or(Ok(true), |judge| judge.wants(row))?
                && (tied.is_none_or(|word| word != y.get(page.row(row)))
                    || !self.was_served(row)?)
                && (!needs_parts
                    || inside
                        .is_some_and(|it| it.iter().all(|test| test.passes(page.row(row), 0)))
                    || self.accepts_parts(row)?);
            rows[len] = rows[at];
            len += usize::from(wanted);
        }
        rows.truncate(len);
        Ok(())
    }
}

/// Whether a task may be owed rows of a group. See [`Selector::spills`].
#[inline]
fn wants_group(filter: &Filter, task: &Task, spills: bool, group: &[u8]) -> bool {
    let Range { start, end } = &task.keys;
    let is_between =
        || compare_bytes(start.group(), group).is_le() && compare_bytes(group, end.group()).is_le();
    (!spills || is_between()) && filter.accepts_group(group)
}

fn partition_point(
    mut range: Range<usize>,
    before: impl Fn(usize) -> Result<bool>,
) -> Result<usize> {
    while !range.is_empty() {
        let middle = range.start.midpoint(range.end);
        if before(middle)? { range.start = middle + 1 } else { range.end = middle }
    }
    Ok(range.start)
}

/// Ranking words costs a fraction of decoding entries and ranking those.
#[inline(always)]
fn keep_best_words<W: Ord + Copy>(
    enough: usize,
    rows: &mut Vec<u16>,
    words_of: impl Fn(usize) -> W,
) {
    let mut all: Vec<_> = rows.iter().map(|&row| words_of(row.into())).collect();
    let worst = *all.select_nth_unstable(enough - 1).1;
    rows.retain(|&row| words_of(row.into()) <= worst);
}

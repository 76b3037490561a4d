//! Turning a catalog and a key range into smaller pieces of work.

use std::ops::{Range, RangeInclusive};
use std::rc::Rc;

use super::companion::Companion;
use super::select::remaining_words;
use super::task::{Replan, Step, Task};
use super::threshold::side_to_try;
use super::trend::{clear_leader, dominant_end};
use crate::data::{
    BEYOND, Filter, Key, Order, OwnedRank, Rank, RankPrefix, Result, Side, SidedWord, Tid, Value,
    compare_bytes,
};
use crate::page::Kind;
use crate::page::catalog::Catalog;
use crate::page::cover::{RawCover, Role, inbox_of};
use crate::policy::{Candidates, CoverPolicy, PerCatalog, policy_at};
use crate::tree::TreeShape;

/// Making this many tasks costs more than copying a catalog.
const TASKS_PER_COPY: usize = 4;

pub(super) struct Planner<'a> {
    pub filter: &'a Filter,
    pub order: Order,
    pub shape: &'a TreeShape,
    /// Whether a scan by key should read a catalog again when it needs the next child, rather than
    /// keep a copy of the page.
    pub rereads_catalogs: bool,
    /// Whether an unordered scan may be left after its first page, as under `EXISTS`.
    pub may_stop_early: bool,
    /// See [`side_to_try`].
    pub tried_side: Option<Side>,
}

impl<'a> Planner<'a> {
    #[inline(always)]
    pub fn new(filter: &'a Filter, order: Order, shape: &'a TreeShape) -> Self {
        let tried_side = shape.y_has_tails.then(|| side_to_try(filter, shape.rank_list)).flatten();
        Self { filter, order, shape, rereads_catalogs: false, may_stop_early: false, tried_side }
    }

    /// Splits `task` among the fewest covers and children. `copy` is the catalog's own copy, if
    /// that is what the caller is reading.
    pub fn plan(
        &self,
        catalog: &Catalog<'_>,
        copy: Option<&Replan>,
        task: &Task,
        mut emit: impl FnMut(Task),
    ) -> Result<()> {
        let hull = &self.filter.hull;
        let keys =
            task.keys.start.get().max(hull.start.get())..task.keys.end.get().min(hull.end.get());
        let mut wanted = PerCatalog::new();
        self.find_wanted(catalog, copy, &keys, task, &mut wanted)?;
        let width = copy.map_or(usize::MAX, |copy| copy.width);
        let dominant = dominant_end(self.order, catalog, &wanted, &keys)?;
        let is_usable = |cover: &RawCover| {
            cover.children().len() < width && self.is_usable(cover, task, dominant)
        };
        let page = copy.map(|copy| copy.page.clone());
        let mut subtasks = Subtasks { planner: self, catalog, task, keys: keys.clone(), page };

        if let Some(at) = clear_leader(self.filter, self.order, catalog, &wanted, task, is_usable) {
            emit(subtasks.enter(wanted[at])?);
            for rest in [&wanted[..at], &wanted[at + 1..]].into_iter().filter(|it| !it.is_empty()) {
                emit(subtasks.put_off(rest, width)?);
            }
            return Ok(());
        }

        let policy = policy_at(self.shape.upper, catalog.header.level);
        let mut candidates = Candidates::new(policy, catalog, is_usable);
        let mut rest = &wanted[..];
        while let (Some(&first), Some(&last)) = (rest.first(), rest.last()) {
            let spent = self.spent_prefix(catalog, rest);
            if spent == wanted.len() {
                return wanted.iter().try_for_each(|&child| subtasks.enter(child).map(&mut emit));
            } else if spent > 1 {
                emit(subtasks.put_off(&rest[..spent], width)?);
                rest = &rest[spent..];
                continue;
            }
            let covers = candidates.between(catalog, first.into(), last.into());
            let choice = self.choose_cover(catalog, covers, rest, task, &keys)?;
            let taken;
            (taken, rest) = rest.split_at(choice.map_or(1, |(_, reach)| reach));
            emit(match choice {
                Some((cover, _)) => subtasks.read_cover(taken, cover, policy)?,
                None => subtasks.enter(first)?,
            });
            // A scan by key may be narrowed before it goes on, which can bring covers into play.
            if matches!(self.order, Order::ByKey(_)) && !rest.is_empty() {
                emit(match copy {
                    None if self.rereads_catalogs => subtasks.come_back_for(rest)?,
                    _ => subtasks.put_off(rest, width)?,
                });
                break;
            }
            if self.may_stop_early && rest.len() > TASKS_PER_COPY {
                emit(subtasks.put_off(rest, width)?);
                break;
            }
        }
        Ok(())
    }

    /// How many of the first `children` have no live entry in any cover, for a scan by rank.
    #[inline]
    fn spent_prefix(&self, catalog: &Catalog<'_>, children: &[u8]) -> usize {
        let (Order::ByRank(side, _), true) = (self.order, catalog.has_live_bounds()) else {
            return 0;
        };
        let is_spent = |&&child: &&u8| {
            let best = Rank::best_with(catalog.bounds_of(child.into()).best(side), side);
            !catalog.covers.iter().any(|cover| {
                cover.side() == side
                    && cover.children().contains(&child.into())
                    && catalog.may_hold(cover, best)
            })
        };
        children.iter().take_while(is_spent).count()
    }

    /// `dominant` is a child whose entries outside the range would fill a cover that spans it. An inbox
    /// is read even so, since every cover behind it needs it until then.
    #[inline(always)]
    fn is_usable(&self, cover: &RawCover, task: &Task, dominant: Option<usize>) -> bool {
        let serves = match self.order {
            Order::ByRank(side, _) => {
                side == cover.side()
                    && (dominant.is_none_or(|end| !cover.children().contains(&end))
                        || cover.role() == Role::Inbox
                        || self.answers_all(cover))
            }
            _ => self.may_answer_all(cover),
        };
        serves
            && !matches!(task.step, Step::Child { exhausted: Some(link), .. } if link == cover.link())
    }

    /// Lists the children that can hold a match, in the order of the scan.
    fn find_wanted(
        &self,
        catalog: &Catalog<'_>,
        copy: Option<&Replan>,
        keys: &Range<Key>,
        task: &Task,
        wanted: &mut PerCatalog<u8>,
    ) -> Result<()> {
        if keys.is_empty() {
            return Ok(());
        }
        let y_words = remaining_words(self.filter, self.order, task);
        let (mut child, mut last) = (catalog.find(keys.start)?, catalog.find(keys.end)?);
        if last > child && catalog.start(last)? == keys.end {
            last -= 1;
        }
        if let Some(Replan { children, .. }) = copy {
            (child, last) =
                (child.max((*children.start()).into()), last.min((*children.end()).into()));
        }
        let is_served = |child| match (self.order, &task.from) {
            (Order::ByRank(side, _), Some(from)) if catalog.has_tie_words() => {
                catalog.bounds_of(child).worst(side).is_better(from.0.rank_prefix(), side)
            }
            _ => false,
        };
        while child <= last {
            let (slot, mut next) = (&catalog.children[child], child + 1);
            if !slot.y_bounds().intersection(y_words).is_empty()
                && slot.link().is_some()
                && !is_served(child)
            {
                if self.filter.hull_is_exact || self.filter.meets(catalog.keys(child..next)?) {
                    wanted.push(child as u8);
                } else if let Some(key) = self.filter.skip_from(catalog.start(next)?) {
                    next = next.max(catalog.find(key)?);
                }
            }
            child = next;
        }
        if self.order == Order::ByKey(Side::High) {
            wanted.reverse();
        }
        Ok(())
    }

    /// The step into one child: by its top cover if that is likely to do, or else by its own page.
    fn step_into(
        &self,
        catalog: &Catalog<'_>,
        child: usize,
        span: &Range<Key>,
        from: Option<&OwnedRank>,
    ) -> Result<Step> {
        let (slot, level) = (&catalog.children[child], catalog.header.level - 1);
        let link = slot.link().expect("gaps are not wanted");
        // A static list is true only beside its insert buffer, which only its own catalog knows.
        let is_static = policy_at(self.shape.upper, level).defers_violations();
        for side in Side::BOTH.into_iter().filter(|_| !is_static) {
            let Some((block, limit)) = slot.top(side) else { continue };
            let inside =
                |word| side.view(word) < side.view(limit) || side.view(limit) == SidedWord::WORST;
            // A hint has no tie words, and the best ranks of a child are most likely in its cover.
            let may_tie = |word| {
                word == limit
                    && catalog.has_tie_words()
                    && from.is_some_and(|from| {
                        from.0.rank_prefix() == catalog.bounds_of(child).best(side)
                    })
            };
            let complete = inside(self.filter.y_words.worst(side));
            let will_do = match (self.order, from) {
                // For part of a child, one of its narrower covers goes further.
                (Order::ByRank(wanted, _), Some(from)) => {
                    wanted == side
                        && (complete
                            || (inside(from.0.y) || may_tie(from.0.y))
                                && catalog.keys(child..child + 1)? == *span)
                }
                _ => complete || self.is_worth_trying(side, limit),
            };
            if will_do {
                return Ok(Step::Top { block, side, link, level });
            }
        }
        Ok(Step::Child { link, level, exhausted: None })
    }

    fn answers_all(&self, cover: &RawCover) -> bool {
        cover.holds_all_of(self.filter.y_words.worst(cover.side()))
    }

    /// Whether only a cover's page can say if a limit with this word lies beyond the threshold.
    #[inline(always)]
    fn is_worth_trying(&self, side: Side, limit: u64) -> bool {
        self.tried_side == Some(side) && limit == self.filter.y_words.worst(side)
    }

    #[inline(always)]
    fn may_answer_all(&self, cover: &RawCover) -> bool {
        self.answers_all(cover)
            || cover.limit_word().is_some_and(|limit| self.is_worth_trying(cover.side(), limit))
    }

    /// The cover that spans the most of the first `wanted` children, and how many. Of two
    /// that span as many, the narrower has the looser limit.
    fn choose_cover<'c>(
        &self,
        catalog: &Catalog<'c>,
        covers: &[&'c RawCover],
        wanted: &[u8],
        task: &Task,
        keys: &Range<Key>,
    ) -> Result<Option<(&'c RawCover, usize)>> {
        let mut best: Option<(&RawCover, usize)> = None;
        for &cover in covers.iter().filter(|cover| cover.children().contains(&wanted[0].into())) {
            let (children, complete) = (cover.children(), self.answers_all(cover));
            let reach = spanned(wanted, &children).len();
            let beaten = best.is_some_and(|(other, most)| {
                (most, children.len()) >= (reach, other.children().len())
            });
            // For one child, its own page or covers go further than a cover that it shares.
            if beaten || !complete && reach == 1 {
                continue;
            }
            // An inbox is not worth reading to spare one page.
            if reach == 1 && self.inbox_needed(catalog, cover, &wanted[..1], task).is_some() {
                continue;
            }
            if !complete && matches!(self.order, Order::ByRank(..)) {
                let span = catalog.keys(wanted[0].into()..usize::from(wanted[reach - 1]) + 1)?;
                let span = span.start.max(keys.start)..span.end.min(keys.end);
                if !catalog.may_hold(
                    cover,
                    self.best_owed_rank(catalog, &wanted[..reach], &span, cover.side(), task)?,
                ) {
                    continue;
                }
            }
            best = Some((cover, reach));
        }
        Ok(best)
    }

    /// The inbox of a cover, if it may have entries that these children owe and the cover lacks.
    #[inline(always)]
    fn inbox_needed<'c>(
        &self,
        catalog: &Catalog<'c>,
        cover: &RawCover,
        children: &[u8],
        task: &Task,
    ) -> Option<&'c RawCover> {
        let inbox = inbox_of(catalog.covers, cover)?;
        let owed = remaining_words(self.filter, self.order, task);
        let may_owe = |&child: &u8| {
            let words = catalog.children[usize::from(child)].y_bounds().intersection(owed);
            inbox.may_hold_word(words.best(inbox.side()))
        };
        children.iter().any(may_owe).then_some(inbox)
    }

    /// A rank that nothing still owed from these children can beat.
    fn best_owed_rank<'k>(
        &'k self,
        catalog: &Catalog<'k>,
        children: &[u8],
        keys: &Range<Key<'k>>,
        side: Side,
        task: &'k Task,
    ) -> Result<Rank<'k>> {
        let bests = children
            .iter()
            .map(|&child| (catalog.bounds_of(child.into()).best(side), usize::from(child)));
        let allowed = RankPrefix::best_with(self.filter.y_words.best(side), side);
        let leader = match side {
            Side::Low => bests.min_by_key(|(best, _)| *best),
            Side::High => bests.max_by_key(|(best, _)| *best),
        };
        let leader = leader.filter(|(best, _)| !best.is_better(allowed, side));
        let prefix = leader.map_or(allowed, |(best, _)| best);
        let (word, mut tie_words) = (prefix.y(), prefix.tie_words());
        if !catalog.has_tie_words() {
            tie_words = [0; 2];
        }
        // Among equal y the key decides, so heavy ties do not open every child at once.
        let one_group = compare_bytes(keys.start.group, keys.end.group).is_eq();
        // No child that comes before the leader in that order has so good a prefix.
        let leader = leader.map(|(_, child)| child).filter(|_| one_group && children.len() > 1);
        let best = match side {
            Side::Low => {
                let start =
                    leader.map_or(Ok(keys.start), |child| catalog.start(child))?.max(keys.start);
                let Key { x, tid, .. } = if one_group { start } else { Key::MIN };
                Rank { y: Value::word(word), tie_words, x, tid }
            }
            Side::High => {
                let end =
                    leader.map_or(Ok(keys.end), |child| catalog.start(child + 1))?.min(keys.end);
                let (x, tid) = if one_group { (end.x, end.tid) } else { (Value::NULL, Tid::MAX) };
                Rank {
                    y: Value { word, tail: if self.shape.y_has_tails { BEYOND } else { &[] } },
                    tie_words,
                    x,
                    tid,
                }
            }
        };
        let from = task.from.as_ref().map(OwnedRank::get);
        Ok(from.filter(|&from| side.better(best, from)).unwrap_or(best))
    }
}

/// Makes the tasks that one task is split into, each for some children of its catalog.
struct Subtasks<'a> {
    planner: &'a Planner<'a>,
    catalog: &'a Catalog<'a>,
    task: &'a Task,
    /// The task's keys, within the query's.
    keys: Range<Key<'a>>,
    /// A copy of the catalog, once a subtask has needed one.
    page: Option<Rc<[u8]>>,
}

impl<'a> Subtasks<'a> {
    fn enter(&self, child: u8) -> Result<Task> {
        let (keys, from) = self.owed(&[child])?;
        let step = self.planner.step_into(self.catalog, child.into(), &keys, from.as_ref())?;
        let is_bucket = self.catalog.header.level == 1;
        let companion = Companion::buffer_of(self.catalog).filter(|_| is_bucket);
        Ok(Task { companion, ..self.task.part(keys, from, step) })
    }

    fn read_cover(
        &mut self,
        children: &[u8],
        cover: &RawCover,
        policy: &dyn CoverPolicy,
    ) -> Result<Task> {
        let below = (!self.planner.answers_all(cover))
            .then(|| self.replan(children, policy.width_after(cover.children().len())));
        let (level, side) = (self.catalog.header.level, cover.side());
        let companion = if cover.role() == Role::Buffered || policy.defers_violations() {
            Companion::buffer_of(self.catalog)
        } else {
            let inbox = self.planner.inbox_needed(self.catalog, cover, children, self.task);
            inbox.map(|inbox| Companion { link: inbox.link(), kind: Kind::Cover(side), level })
        };
        let (keys, from) = self.owed(children)?;
        let step = Step::Cover { link: cover.link(), level, side, below };
        Ok(Task { companion, ..self.task.part(keys, from, step) })
    }

    /// Leaves the planning for these children until they fall due.
    fn put_off(&mut self, children: &[u8], width: usize) -> Result<Task> {
        let (keys, from) = self.owed(children)?;
        let step = Step::Replan(self.replan(children, width));
        Ok(self.task.part(keys, from, step))
    }

    /// Like [`Self::put_off`] for a scan by key, but the task will read the catalog again.
    fn come_back_for(&self, children: &[u8]) -> Result<Task> {
        let (keys, from) = self.owed(children)?;
        // Each visit leaves fewer keys, so even a damaged catalog ends the scan.
        self.catalog.number.ensure(keys != self.keys, "the children are out of order")?;
        Ok(self.task.part(keys, from, Step::back_to(self.catalog)))
    }

    fn replan(&mut self, children: &[u8], width: usize) -> Replan {
        let page = self.page.get_or_insert_with(|| self.catalog.bytes().into()).clone();
        Replan { number: self.catalog.number, page, children: extremes(children), width }
    }

    /// The keys that these children owe, and in an ordered scan the rank that they start from.
    #[inline(always)]
    fn owed(&self, children: &[u8]) -> Result<(Range<Key<'a>>, Option<OwnedRank>)> {
        let (first, last) = extremes(children).into_inner();
        let span = self.catalog.keys(first.into()..usize::from(last) + 1)?;
        self.catalog.number.ensure(span.start < span.end, "the children are out of order")?;
        let keys = span.start.max(self.keys.start)..span.end.min(self.keys.end);
        let Order::ByRank(side, _) = self.planner.order else { return Ok((keys, None)) };
        let from =
            self.planner.best_owed_rank(self.catalog, children, &keys, side, self.task)?.to_owned();
        Ok((keys, Some(from)))
    }
}

/// The first of the `wanted` children, as far as they lie in a span.
#[inline(always)]
fn spanned<'w>(wanted: &'w [u8], span: &Range<usize>) -> &'w [u8] {
    &wanted[..wanted.partition_point(|&child| span.contains(&child.into()))]
}

/// The least and the greatest of some children, which are in order one way or the other.
fn extremes(children: &[u8]) -> RangeInclusive<u8> {
    let (a, b) = (children[0], children[children.len() - 1]);
    a.min(b)..=a.max(b)
}

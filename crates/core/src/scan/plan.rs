//! Turning a catalog and a key range into smaller pieces of work.

use std::ops::{Range, RangeInclusive};

use arrayvec::ArrayVec;

use super::select::remaining_words;
use super::task::{Replan, Step, Task};
use crate::data::{
    BEYOND, Filter, Key, Order, OwnedRank, Rank, Region, Result, Side, Tid, Upper, Value,
    compare_bytes,
};
use crate::page::catalog::{Catalog, RawCover};
use crate::store::Store;
use crate::tree::Tree;
use crate::upper::empst::Lists;

/// A catalog counts its children and its covers in a byte each.
type Few<T> = ArrayVec<T, { u8::MAX as usize }>;

pub(super) struct Planner<'a> {
    pub filter: &'a Filter,
    pub order: Order,
    y_has_tails: bool,
    /// Of the levels above the lowest.
    upper: Upper,
}

impl<S: Store> Tree<'_, S> {
    pub(super) fn planner<'f>(&self, filter: &'f Filter, order: Order) -> Planner<'f> {
        let y_has_tails = self.shape.y_has_tails && self.region != Region::Nulls;
        Planner { filter, order, y_has_tails, upper: self.upper_at(2) }
    }
}

impl Planner<'_> {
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
        let mut wanted = Few::new();
        self.find_wanted(catalog, copy, &keys, task, &mut wanted)?;
        let width = copy.map_or(usize::MAX, |copy| copy.width);
        let mut page = copy.map(|copy| copy.page.clone());
        let mut replan = |children: &[u8], width| {
            let page = page.get_or_insert_with(|| catalog.bytes().into()).clone();
            Replan { number: catalog.number, page, children: extremes(children), width }
        };
        let clip = |children: &[u8]| -> Result<Range<Key>> {
            let (first, last) = extremes(children).into_inner();
            let span = catalog.keys(first.into()..usize::from(last) + 1)?;
            catalog.number.ensure(span.start < span.end, "the children are out of order")?;
            Ok(span.start.max(keys.start)..span.end.min(keys.end))
        };
        let level = catalog.header.level;

        let dominant = self.dominant_end(catalog, &wanted, &keys)?;
        let usable = |cover: &&RawCover| {
            if dominant.is_some_and(|end| cover.children().contains(&end))
                && !self.answers_all(cover)
            {
                return false;
            }
            let serves = match self.order {
                Order::ByRank(side, _) => side == cover.side(),
                _ => self.answers_all(cover),
            };
            let is_exhausted = matches!(task.step, Step::Child { exhausted: Some(exhausted), .. } if exhausted == cover.link());
            serves && !is_exhausted && cover.children().len() < width
        };
        // With no step, it enters the one child.
        let piece = |children: &[u8], step: Option<Step>| -> Result<Task> {
            let span = clip(children)?;
            let from = match self.order {
                Order::ByRank(side, _) => {
                    Some(self.best_owed_rank(catalog, children, &span, side, task).to_owned())
                }
                _ => None,
            };
            let step = step.map_or_else(
                || self.enter(catalog, children[0].into(), &span, from.as_ref()),
                Ok,
            )?;
            Ok(Task {
                keys: span.start.to_owned()..span.end.to_owned(),
                from,
                step,
                stale_links: task.stale_links,
            })
        };

        if let Some(at) = self.clear_leader(catalog, &wanted, task, usable) {
            emit(piece(&wanted[at..=at], None)?);
            for rest in [&wanted[..at], &wanted[at + 1..]].into_iter().filter(|it| !it.is_empty()) {
                emit(piece(rest, Some(Step::Replan(replan(rest, width))))?);
            }
            return Ok(());
        }

        let upper = if level > 1 { self.upper } else { Upper::Epst };
        let lists = (upper == Upper::Empst).then(|| Lists::of(catalog));
        let mut covers = Few::new();
        if lists.is_none() {
            covers.extend(catalog.covers.iter().filter(usable));
        }
        let mut rest = &wanted[..];
        while let (Some(&first), Some(&last)) = (rest.first(), rest.last()) {
            if let Some(lists) = &lists {
                covers.clear();
                covers.extend(lists.on_path(first.into(), last.into()).filter(usable));
            }
            let choice = self.choose_cover(catalog, &covers, rest, task, &keys)?;
            let taken;
            (taken, rest) = rest.split_at(choice.map_or(1, |(_, reach)| reach));
            let step = choice.map(|(cover, _)| {
                // In a full table, a cover of one child fewer would reach hardly any further.
                let len = cover.children().len();
                let width = if upper == Upper::Exponential { len.min(len / 2 + 2) } else { len };
                let below = (!self.answers_all(cover)).then(|| replan(taken, width));
                let (link, auxiliary) = (cover.link(), catalog.auxiliary());
                Step::Cover { link, level, side: cover.side(), below, auxiliary }
            });
            emit(piece(taken, step)?);
            // A scan by key may be narrowed before it goes on, which can bring covers into play.
            if matches!(self.order, Order::ByKey(_)) && !rest.is_empty() {
                emit(piece(rest, Some(Step::Replan(replan(rest, width))))?);
                break;
            }
        }
        Ok(())
    }

    /// Lists the children that can hold a match, in the order of the scan.
    fn find_wanted(
        &self,
        catalog: &Catalog<'_>,
        copy: Option<&Replan>,
        keys: &Range<Key>,
        task: &Task,
        wanted: &mut Few<u8>,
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
        while child <= last {
            let (slot, mut next) = (&catalog.children[child], child + 1);
            if !slot.bounds().intersection(y_words).is_empty() && slot.link().is_some() {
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
    fn enter(
        &self,
        catalog: &Catalog<'_>,
        child: usize,
        span: &Range<Key>,
        from: Option<&OwnedRank>,
    ) -> Result<Step> {
        let (slot, level) = (&catalog.children[child], catalog.header.level - 1);
        let link = slot.link().expect("gaps are not wanted");
        // A static list is true only beside its auxiliary page, which only its own catalog knows.
        let is_static = level > 1 && self.upper == Upper::Empst;
        for side in Side::BOTH.into_iter().filter(|_| !is_static) {
            let Some((block, limit)) = slot.top(side) else { continue };
            let inside = |word| side.flip(word) < side.flip(limit) || side.flip(limit) == u64::MAX;
            let complete = inside(self.filter.y_words.worst(side));
            let will_do = match (self.order, from) {
                // For part of a child, one of its narrower covers goes further.
                (Order::ByRank(wanted, _), Some(from)) => {
                    wanted == side
                        && (complete
                            || inside(from.0.y) && catalog.keys(child..child + 1)? == *span)
                }
                _ => complete,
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
            let reach = wanted.partition_point(|&child| children.contains(&child.into()));
            let beaten = best.is_some_and(|(other, most)| {
                (most, children.len()) >= (reach, other.children().len())
            });
            // For one child, its own page or covers go further than a cover that it shares.
            if beaten || !complete && reach == 1 {
                continue;
            }
            if !complete {
                let span = catalog.keys(wanted[0].into()..usize::from(wanted[reach - 1]) + 1)?;
                let span = span.start.max(keys.start)..span.end.min(keys.end);
                if !cover.may_hold(self.best_owed_rank(
                    catalog,
                    &wanted[..reach],
                    &span,
                    cover.side(),
                    task,
                )) {
                    continue;
                }
            }
            best = Some((cover, reach));
        }
        Ok(best)
    }

    /// A rank that nothing still owed from these children can beat.
    fn best_owed_rank<'k>(
        &'k self,
        catalog: &Catalog<'_>,
        children: &[u8],
        keys: &Range<Key<'k>>,
        side: Side,
        task: &'k Task,
    ) -> Rank<'k> {
        let bounds = children.iter().map(|&child| catalog.children[usize::from(child)].bounds());
        let best = bounds.map(|bounds| side.flip(bounds.best(side))).min().unwrap_or(0);
        let word = side.flip(best.max(side.flip(self.filter.y_words.best(side))));
        // Among equal y the key decides, so heavy ties do not open every child at once.
        let one_group = compare_bytes(keys.start.group, keys.end.group).is_eq();
        let best = match side {
            Side::Low => {
                let Key { x, tid, .. } = if one_group { keys.start } else { Key::MIN };
                Rank { y: Value::word(word), x, tid }
            }
            Side::High => {
                let (x, tid) =
                    if one_group { (keys.end.x, keys.end.tid) } else { (Value::NULL, Tid::MAX) };
                Rank {
                    y: Value { word, tail: if self.y_has_tails { BEYOND } else { &[] } },
                    x,
                    tid,
                }
            }
        };
        task.from
            .as_ref()
            .map(OwnedRank::get)
            .filter(|&from| side.better(best, from))
            .unwrap_or(best)
    }
}

/// The least and the greatest of some children, which are in order one way or the other.
fn extremes(children: &[u8]) -> RangeInclusive<u8> {
    let (a, b) = (children[0], children[children.len() - 1]);
    a.min(b)..=a.max(b)
}

//! What an ordered scan does differently where y follows x, so that covers mostly hold one child.

use std::ops::Range;

use super::select::remaining_words;
use super::task::Task;
use crate::data::{Filter, Key, Order, Rank, RankBounds, RankPrefix, Result};
use crate::page::catalog::Catalog;
use crate::page::cover::RawCover;

/// A child at an end of an ordered scan's range whose every entry beats most of the child at the
/// other end. Its entries outside the range would fill any cover that spans it.
pub(super) fn dominant_end(
    order: Order,
    catalog: &Catalog<'_>,
    wanted: &[u8],
    keys: &Range<Key>,
) -> Result<Option<usize>> {
    let (Order::ByRank(side, _), &[first, .., last]) = (order, wanted) else {
        return Ok(None);
    };
    let dominates = |end: u8, other: u8| {
        let best = catalog.bounds_of(other.into()).best(side);
        let limit = catalog.children[usize::from(other)].top(side).map(|(_, limit)| limit);
        let typical = limit
            .filter(|&limit| limit != best.y())
            .map_or(best, |it| RankPrefix::new(it, best.tie_words()));
        catalog.bounds_of(end.into()).worst(side).is_better(typical, side)
    };
    Ok(if dominates(first, last) && catalog.start(first.into())? < keys.start {
        Some(first.into())
    } else if dominates(last, first) && keys.end < catalog.start(usize::from(last) + 1)? {
        Some(last.into())
    } else {
        None
    })
}

/// Which of the `wanted` children an ordered scan should enter before it plans for the others.
/// Where y follows x, one is so far ahead that its covers have nothing from the rest.
pub(super) fn clear_leader(
    filter: &Filter,
    order: Order,
    catalog: &Catalog<'_>,
    wanted: &[u8],
    task: &Task,
    is_usable: impl Fn(&RawCover) -> bool,
) -> Option<usize> {
    let (Order::ByRank(side, _), [_, _, ..]) = (order, wanted) else { return None };
    let allowed = RankPrefix::best_with(remaining_words(filter, order, task).best(side), side);
    let from = task.from.as_ref().map(|from| from.0.rank_prefix());
    let owed = from.filter(|&from| allowed.is_better(from, side)).unwrap_or(allowed);
    let worst = RankBounds::ALL.worst(side);
    let (mut leader, mut best, mut second) = (0, worst, worst);
    for (at, &child) in wanted.iter().enumerate() {
        let own = catalog.bounds_of(child.into()).best(side);
        let own = if owed.is_better(own, side) { own } else { owed };
        if own.is_better(best, side) {
            (leader, best, second) = (at, own, best);
        } else if own.is_better(second, side) {
            second = own;
        }
    }
    let is_shared = |cover: &RawCover| {
        cover.children().contains(&wanted[leader].into())
            && catalog.may_hold(cover, Rank::best_with(second, side))
    };
    let is_ahead =
        best.is_better(second, side) && (catalog.has_tie_words() || best.y() != second.y());
    let is_open = catalog.children[usize::from(wanted[leader])].is_open();
    (is_ahead && !is_open && !catalog.covers.iter().filter(|it| is_usable(it)).any(is_shared))
        .then_some(leader)
}

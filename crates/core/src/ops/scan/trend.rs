//! What an ordered scan does differently where y follows x, so that covers mostly hold one child.

use std::ops::Range;

use super::select::remaining_words;
use super::task::Task;
use crate::data::{Filter, Key, Order, Result, SidedWord};
use crate::page::catalog::{Catalog, RawCover};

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
        let [end, other] = [end, other].map(|child| &catalog.children[usize::from(child)]);
        let typical = other.top(side).map_or(other.bounds().best(side), |(_, limit)| limit);
        side.view(end.bounds().worst(side)) < side.view(typical)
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
    let owed = remaining_words(filter, order, task);
    let (mut leader, mut best, mut second) = (0, SidedWord::WORST, SidedWord::WORST);
    for (at, &child) in wanted.iter().enumerate() {
        let bounds = catalog.children[usize::from(child)].bounds().intersection(owed);
        let word = side.view(bounds.best(side));
        second = second.min(word.max(best));
        if word < best {
            (leader, best) = (at, word);
        }
    }
    let is_shared = |cover: &RawCover| {
        cover.children().contains(&wanted[leader].into()) && cover.may_hold_word(second.word(side))
    };
    let is_open = catalog.children[usize::from(wanted[leader])].is_open();
    (best < second && !is_open && !catalog.covers.iter().filter(|it| is_usable(it)).any(is_shared))
        .then_some(leader)
}

//! A threshold that falls among ranks with one word of y, which is all that a catalog knows of a limit.
//!
//! That is the rule for values with a long common prefix, and for a bound on a later column of a rank list.
//! A cover whose limit has that word is then tried, and the limit in its own page decides. One that falls short
//! is full of entries that pass the threshold, so such tries add only a constant factor.

use std::ops::Range;

use crate::data::{
    Allowed, Filter, Nulls, OwnedValue, Query, Rank, RankList, Side, Value, only_value,
};

/// The side whose covers should be tried if their limit has the query's worst word of y.
#[inline]
pub(super) fn side_to_try(filter: &Filter, list: RankList) -> Option<Side> {
    let Query { y, after_y, .. } = &filter.query;
    let Range { start, end } = y.hull()?;
    if after_y.is_empty() || only_value(y).is_none() {
        return bounded_side(|side| {
            if side == Side::Low { end } else { start }.get().divides_word()
        });
    }
    let (column, allowed) = after_y.iter().find(|(_, it)| only_value(&it.values).is_none())?;
    let Range { start, end } = allowed.values.hull()?;
    bounded_side(|side| match ascends(list, *column, side) {
        true => end.word != u64::MAX,
        false => start.word != 0,
    })
}

fn bounded_side(is_bounded: impl Fn(Side) -> bool) -> Option<Side> {
    Side::BOTH.into_iter().find(|&side| is_bounded(side))
}

/// Whether the values of a column of a rank list rise, going from one side of the rank.
fn ascends(list: RankList, column: usize, side: Side) -> bool {
    list.order_of(column).0 == side
}

/// Whether every match ranks better than `limit`, which must be the rank of an entry and no mere bound. It may say no although that is so.
pub(super) fn ends_before(filter: &Filter, limit: Rank<'_>, side: Side, list: RankList) -> bool {
    let worst = filter.y_words.worst(side);
    if limit.y.word != worst {
        return side.view(worst) < side.view(limit.y.word);
    }
    let (query, own_tail) = (&filter.query, list.own_tail(limit.y.tail));
    let y = Value { tail: &own_tail, ..limit.y };
    if query.y.hull().is_none_or(|hull| lies_beyond(y, hull, side == Side::Low)) {
        return true;
    }
    if query.after_y.is_empty() || only_value(&query.y) != Some(y) {
        return false;
    }
    for (column, value) in list.decode(limit.tie_words, limit.y.tail).enumerate() {
        let Some((_, Allowed { values, null: false })) =
            query.after_y.iter().find(|(at, _)| *at == column)
        else {
            return false;
        };
        let Some(value) = value else {
            return (list.order_of(column).1 == Nulls::Last) == (side == Side::Low);
        };
        let is_rising = ascends(list, column, side);
        if values.hull().is_none_or(|hull| lies_beyond(value.get(), hull, is_rising)) {
            return true;
        }
        if only_value(values) != Some(value.get()) {
            return false;
        }
    }
    false
}

/// Whether a value comes after all of a range, going upwards or downwards.
fn lies_beyond(value: Value<'_>, range: Range<&OwnedValue>, is_rising: bool) -> bool {
    if is_rising { range.end.get() <= value } else { value < range.start.get() }
}

//! A query, prepared for testing the keys and entries of one tree.

use std::borrow::Cow;
use std::ops::Range;
use std::rc::Rc;

use super::bounds::Bounds;
use super::entry::{Key, OwnedKey, OwnedValue, Parts, Tid, Value, compare_bytes};
use super::group;
use super::narrowing::{Axis, Narrowing};
use super::query::{Query, only_column};
use super::ranges::Ranges;
use super::rank_list::RankList;

/// For a tree whose rows stand for other entries.
pub(crate) trait RowMapping {
    /// Whether the row meets the conditions that its own key does not show.
    fn accepts(&self, row: &Parts<'_>) -> bool;

    /// The entry that it stands for. `None` if the row is damaged.
    fn original<'a>(&self, row: Parts<'a>) -> Option<Parts<'a>>;
}

#[derive(Clone)]
pub(crate) struct Filter {
    pub query: Query,
    pub hull: Range<OwnedKey>,
    pub x_words: Bounds,
    pub y_words: Bounds,
    /// Whether the query allows exactly one group, which both ends of the hull then have.
    pub fixes_groups: bool,
    /// Whether every key in the hull matches.
    pub hull_is_exact: bool,
    /// Whether a value without a tail matches as soon as its word is within the words above.
    pub words_are_exact: bool,
    /// The same, for all but x.
    pub rank_words_are_exact: bool,
    pub mapping: Option<Rc<dyn RowMapping>>,
}

impl Filter {
    /// `None` if nothing can match.
    pub fn new(query: Query) -> Option<Self> {
        let is_plain = |allowed: &Ranges<OwnedValue>| {
            allowed.is_contiguous() && allowed.hull().is_some_and(|hull| hull.start.tail.is_empty())
        };
        let rank_words_are_exact = is_plain(&query.y) && query.after_y.is_empty();
        let (hull, fixes_groups) = hull(&query)?;
        Some(Self {
            hull,
            fixes_groups,
            x_words: words(&query.x),
            y_words: Some(words(&query.y)).filter(|words| !words.is_empty())?,
            hull_is_exact: query.x.is_contiguous() && fixes_groups,
            words_are_exact: is_plain(&query.x) && rank_words_are_exact,
            rank_words_are_exact,
            mapping: None,
            query,
        })
    }

    /// The filter without the values whose words are outside these.
    pub fn narrowed(mut self, x: Bounds, y: Bounds) -> Option<Self> {
        for (allowed, words) in [(&mut self.query.x, x), (&mut self.query.y, y)] {
            let end = words.max.checked_add(1).map(|word| Value::word(word).to_owned());
            let end = end.unwrap_or_else(|| Value::NULL.to_owned().successor());
            allowed.clip(&Value::word(words.min).to_owned()..&end);
        }
        Some(Self { mapping: self.mapping, ..Self::new(self.query)? })
    }

    /// The filter without the values that are of no more interest.
    pub fn narrowed_to(mut self, narrowing: &Narrowing) -> Option<Self> {
        let Some(values) = &narrowing.values else {
            let [x, y] = narrowing.words_of_both();
            return self.narrowed(x, y);
        };
        let allowed = if narrowing.axis == Axis::X { &mut self.query.x } else { &mut self.query.y };
        allowed.clip(&values.start..&values.end);
        Some(Self { mapping: self.mapping, ..Self::new(self.query)? })
    }

    /// [`Self::x_words`] and [`Self::words_are_exact`] for the entries of one group within some keys. Most
    /// pages meet only one of several ranges of x.
    pub fn words_within(&self, group: &[u8], keys: Range<Key<'_>>) -> (Bounds, bool) {
        let is_own = |key: &Key<'_>| compare_bytes(key.group, group).is_eq();
        let Some(first) = self.query.x.seek(|end| is_own(&keys.start) && end <= keys.start.x)
        else {
            return (Bounds::EMPTY, true);
        };
        match self.query.x.seek(|end| end <= first.end) {
            Some(next) if !is_own(&keys.end) || next.start <= keys.end.x => (self.x_words, false),
            _ => {
                (words_of(first.clone()), first.start.tail.is_empty() && self.rank_words_are_exact)
            }
        }
    }

    /// Whether a key range that overlaps the hull can hold a match.
    #[inline]
    pub fn meets(&self, keys: Range<Key<'_>>) -> bool {
        let Range { start, end } = keys;
        if compare_bytes(start.group, end.group).is_eq() {
            let (start_x, end_x) = (Key { group: &[], ..start }, Key { group: &[], ..end });
            meets(&self.query, self.query.groups.len(), Some(start_x), Some(end_x))
                && self.accepts_group(start.group)
        } else {
            meets(&self.query, 0, Some(start), Some(end))
        }
    }

    /// A later key of the same group, if no match lies from `key` up to that.
    pub fn skip_from<'k>(&'k self, key: Key<'k>) -> Option<Key<'k>> {
        let x = match self.query.x.seek(|to| to <= key.x) {
            Some(next) if self.accepts_group(key.group) => next.start,
            _ => Value::NULL,
        };
        (key.x < x).then_some(Key { x, tid: Tid::MIN, ..key })
    }

    #[inline]
    pub fn accepts_group(&self, group: &[u8]) -> bool {
        match self.fixes_groups {
            true => compare_bytes(group, self.hull.start.group()).is_eq(),
            false => allows_all(&self.query.groups, group),
        }
    }

    /// For an entry whose words are within those above. Its group is left to [`Self::accepts_group`].
    #[inline]
    pub fn accepts_values(&self, parts: &Parts<'_>, list: RankList) -> bool {
        let is_plain = parts.x.tail.is_empty() && parts.y.tail.is_empty();
        self.mapping.as_ref().is_none_or(|mapping| mapping.accepts(parts))
            && (is_plain && self.words_are_exact
                || self.query.x.contains(parts.x) && self.query.allows_rank(parts, list))
    }
}

/// The smallest key range around every match, and whether it lies in one group. `None` if nothing can match.
#[inline(always)]
fn hull(query: &Query) -> Option<(Range<OwnedKey>, bool)> {
    let key = |group: &[u8], x: Value| Key { group, x, tid: Tid::MIN }.to_owned();
    let x = query.x.hull().filter(|_| !query.groups.iter().any(Ranges::is_empty))?;
    let mut prefix = Cow::Borrowed(&[][..]);
    for column in &query.groups {
        match only_column(column) {
            Some(value) if prefix.is_empty() => prefix = Cow::Borrowed(value),
            Some(value) => prefix.to_mut().extend_from_slice(value),
            None => {
                let bound = |value: &Vec<u8>| key(&[&prefix[..], value].concat(), Value::word(0));
                return column.hull().map(|hull| (bound(hull.start)..bound(hull.end), false));
            }
        }
    }
    Some((key(&prefix, x.start.get())..key(&prefix, x.end.get()), true))
}

/// Whether a match can lie between two keys, of which the first `column` columns are gone.
/// An end that is `None` does not constrain the remaining columns.
fn meets(query: &Query, column: usize, start: Option<Key<'_>>, end: Option<Key<'_>>) -> bool {
    let Some(allowed) = query.groups.get(column) else {
        let first = query.x.seek(|to| start.is_some_and(|start| to <= start.x));
        let end = end.filter(|end| end.group.is_empty());
        return first
            .is_some_and(|first| end.is_none_or(|end| (first.start, Tid::MIN) < (end.x, end.tid)));
    };
    fn split(key: Key<'_>) -> Option<(&[u8], Key<'_>)> {
        group::split_first(key.group).map(|(value, group)| (value, Key { group, ..key }))
    }
    let (low, high) = (start.and_then(split), end.and_then(split));
    let via = |value, start, end| allows(allowed, value) && meets(query, column + 1, start, end);
    if let (Some((low, start)), Some((high, end))) = (low, high)
        && compare_bytes(low, high).is_eq()
    {
        return via(low, Some(start), Some(end));
    }
    // A bound that starts with `low` is its successor, which is behind it too.
    let is_behind =
        |to: &[u8], low: &[u8]| compare_bytes(&to[..to.len().min(low.len())], low).is_le();
    let above_low = allowed.seek(|to| low.is_some_and(|(low, _)| is_behind(to.tail, low)));
    above_low.is_some_and(|range| {
        high.is_none_or(|(high, _)| compare_bytes(range.start.tail, high).is_lt())
    }) || low.is_some_and(|(low, start)| via(low, Some(start), None))
        || high.is_some_and(|(high, end)| via(high, None, Some(end)))
}

#[inline]
pub(super) fn allows(allowed: &Ranges<Vec<u8>>, value: &[u8]) -> bool {
    let is_reached = |bound: Value<'_>| compare_bytes(bound.tail, value).is_le();
    allowed.seek(is_reached).is_some_and(|range| is_reached(range.start))
}

/// Whether the columns at the start of `group` are each allowed.
#[inline]
pub(crate) fn allows_all(columns: &[Ranges<Vec<u8>>], mut group: &[u8]) -> bool {
    columns.iter().all(|allowed| {
        group::split_first(group).is_some_and(|(value, rest)| {
            group = rest;
            allows(allowed, value)
        })
    })
}

/// The words that allowed values can have.
pub(crate) fn words(allowed: &Ranges<OwnedValue>) -> Bounds {
    allowed.hull().map_or(Bounds::EMPTY, |Range { start, end }| words_of(start.get()..end.get()))
}

fn words_of(Range { start, end }: Range<Value<'_>>) -> Bounds {
    Bounds { min: start.word, max: end.word - u64::from(end.tail.is_empty()) }
}

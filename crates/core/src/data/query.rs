//! What a scan is asked for.

use std::ops::Range;

use super::bounds::RankPrefix;
use super::entry::{BEYOND, Entry, OwnedValue, Parts, Side, SidedWord, Value};
use super::error::Result;
use super::filter::{allows, allows_all, words};
use super::group;
use super::ranges::Ranges;
use super::rank_list::RankList;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nulls {
    First,
    Last,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Any,
    /// By (y, the rest of a rank list, x, TID), starting from this side.
    ByRank(Side, Nulls),
    /// By (group, x, TID), starting from this side, within each region.
    ByKey(Side),
}

/// A set of allowed values for each column.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// Over single columns as [`crate::group`] encodes them.
    pub groups: Vec<Ranges<Vec<u8>>>,
    /// May include [`Value::NULL`].
    pub x: Ranges<OwnedValue>,
    pub y: Ranges<OwnedValue>,
    pub y_null: bool,
    /// Conditions on the columns of a [`RankList`], each with its position there.
    pub after_y: Vec<(usize, Allowed)>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Allowed {
    pub values: Ranges<OwnedValue>,
    pub null: bool,
}

impl Query {
    pub fn everything(group_columns: usize) -> Self {
        let any_value = || OwnedValue::default()..Value::AFTER_NULL.to_owned();
        Self {
            groups: vec![(Vec::new()..BEYOND.to_vec()).into(); group_columns],
            x: any_value().into(),
            y: any_value().into(),
            y_null: true,
            after_y: Vec::new(),
        }
    }

    /// Whether a row's y and the columns after it are allowed.
    #[inline]
    pub(crate) fn allows_rank(&self, parts: &Parts<'_>, list: RankList) -> bool {
        let allows_y = match parts.y_is_null {
            true => self.y_null,
            false => {
                self.y.contains(Value { word: parts.y.word, tail: &list.own_tail(parts.y.tail) })
            }
        };
        allows_y
            && self.after_y.iter().all(|(column, allowed)| {
                match list.decode(parts.tie_words, parts.y.tail).nth(*column) {
                    Some(Some(value)) => allowed.values.contains(value.get()),
                    _ => allowed.null,
                }
            })
    }

    pub(crate) fn matches(&self, entry: &Entry, list: RankList) -> bool {
        let parts = entry.parts();
        allows_all(&self.groups, parts.group)
            && self.x.contains(parts.x)
            && self.allows_rank(&parts, list)
    }

    /// Keeps only the rows that tie with an entry on one column. The groups, x, y and the rest of the rank
    /// are numbered in that order.
    pub fn tie_with(&mut self, entry: &Entry, column: usize, list: RankList) {
        let only = |value: Value<'_>| value.to_owned()..value.to_owned().successor();
        let parts = entry.parts();
        match column.checked_sub(self.groups.len()) {
            None => {
                let value = group::column(parts.group, column);
                self.groups[column].clip(&value.to_vec()..&group::successor(value));
            }
            Some(0) => clip(&mut self.x, only(parts.x)),
            Some(1) if parts.y_is_null => self.y = Ranges::none(),
            Some(1) => {
                clip(
                    &mut self.y,
                    only(Value { word: parts.y.word, tail: &list.own_tail(parts.y.tail) }),
                );
                self.y_null = false;
            }
            Some(from_x) => {
                let value = list.decode(parts.tie_words, parts.y.tail).nth(from_x - 2).flatten();
                let values = Ranges::union(value.as_ref().map(|it| only(it.get())));
                self.after_y.insert(0, (from_x - 2, Allowed { values, null: value.is_none() }));
            }
        }
    }

    /// Leaves the matches that have a value in a group column, x or y, and returns a query for the others.
    pub(crate) fn split_off_nulls(&mut self, column: usize) -> Self {
        let mut nulls = self.clone();
        match column.checked_sub(self.groups.len()) {
            None => {
                for (query, kept) in [(&mut *self, group::not_null()), (&mut nulls, group::null())]
                {
                    query.groups[column].clip(&kept.start..&kept.end);
                }
            }
            Some(0) => {
                clip(&mut self.x, OwnedValue::default()..Value::NULL.to_owned());
                clip(&mut nulls.x, Value::NULL.to_owned()..Value::AFTER_NULL.to_owned());
            }
            Some(_) => (self.y_null, nulls.y) = (false, Ranges::none()),
        }
        nulls
    }

    /// A query for the rows that match both. See [`Ranges::union_of_many`] for `check_for_interrupts`.
    pub fn and(&self, other: &Self, check_for_interrupts: impl Fn() + Copy) -> Result<Self> {
        let mut both = self.clone();
        for (own, other) in both.groups.iter_mut().zip(&other.groups) {
            own.intersect(other.clone(), check_for_interrupts)?;
        }
        both.x.intersect(other.x.clone(), check_for_interrupts)?;
        both.y.intersect(other.y.clone(), check_for_interrupts)?;
        both.y_null &= other.y_null;
        both.after_y.extend_from_slice(&other.after_y);
        Ok(both)
    }

    /// Takes in the matches of a query that differs only in x, if it can.
    pub(crate) fn unite(&mut self, other: &Self) -> bool {
        let is_alike = (&self.groups, &self.y, self.y_null, &self.after_y)
            == (&other.groups, &other.y, other.y_null, &other.after_y);
        is_alike.then(|| self.x.united(&other.x)).flatten().map(|x| self.x = x).is_some()
    }

    /// False only if no entry can match both.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        self.groups.iter().zip(&other.groups).all(|(own, other)| own.may_overlap(other))
            && self.x.may_overlap(&other.x)
            && (self.y.may_overlap(&other.y) || self.y_null && other.y_null)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.groups.iter().any(Ranges::is_empty)
            || self.x.is_empty()
            || self.y.is_empty() && !self.y_null
    }

    /// Whether y has one value, which its word settles.
    pub fn fixes_y(&self) -> bool {
        only_value(&self.y).is_some_and(|y| y.tail.is_empty())
    }

    /// A prefix that no match with a y can beat. It says more than the bound on y does if y is fixed.
    pub(crate) fn best_prefix(&self, list: RankList, side: Side) -> Option<RankPrefix> {
        let best_word = |allowed: &Ranges<OwnedValue>, side| {
            Some(words(allowed)).filter(|it| !it.is_empty()).map(|it| it.best(side))
        };
        let (y, mut tie_words) = (best_word(&self.y, side)?, [SidedWord::BEST.word(side); 2]);
        let columns = if !self.after_y.is_empty() && self.fixes_y() { list.len() } else { 0 };
        for (column, word) in tie_words.iter_mut().enumerate().take(columns) {
            let Some((_, allowed)) = self.after_y.iter().find(|(at, it)| *at == column && !it.null)
            else {
                break;
            };
            let own_side = if list.order_of(column).0 == side { Side::Low } else { Side::High };
            *word = list.orient(column, best_word(&allowed.values, own_side)?);
            if only_value(&allowed.values).and_then(|it| list.settling_word(column, it)).is_none() {
                break;
            }
        }
        Some(RankPrefix::new(y, tie_words))
    }

    /// A copy with other conditions on the groups.
    pub(crate) fn with_groups(&self, groups: Vec<Ranges<Vec<u8>>>) -> Self {
        let Self { x, y, y_null, after_y, .. } = self;
        Self { groups, x: x.clone(), y: y.clone(), y_null: *y_null, after_y: after_y.clone() }
    }

    /// A copy for the matches that share the first so many group `columns` with a group.
    pub(crate) fn within_group(&self, group: &[u8], columns: usize) -> Self {
        let narrowed = self.groups.iter().enumerate().map(|(column, allowed)| {
            let value = group::column(group, column);
            match column < columns {
                true if allows(allowed, value) => (value.to_vec()..group::successor(value)).into(),
                true => Ranges::none(),
                false => allowed.clone(),
            }
        });
        self.with_groups(narrowed.collect())
    }

    /// A query for each group, if it lists them and they are at `most` so many.
    pub(crate) fn for_each_group(&self, most: usize) -> Option<Vec<Self>> {
        let mut parts = vec![self.with_groups(Vec::new())];
        for allowed in &self.groups {
            let values = allowed.listed().filter(|it| it.len() * parts.len() <= most)?;
            let narrowed = parts.iter().flat_map(|part| {
                values.iter().map(|value| {
                    let mut part = part.clone();
                    let column = Ranges::from(value.clone());
                    only_column(&column)?;
                    part.groups.push(column);
                    Some(part)
                })
            });
            parts = narrowed.collect::<Option<_>>()?;
        }
        Some(parts)
    }

    /// Whether the query allows exactly one group.
    pub(crate) fn fixes_groups(&self) -> bool {
        self.groups.iter().all(|column| only_column(column).is_some())
    }

    /// The group, if the query allows exactly one.
    pub fn only_group(&self) -> Option<Vec<u8>> {
        let columns: Option<Vec<_>> = self.groups.iter().map(only_column).collect();
        columns.map(|columns| columns.concat())
    }
}

fn clip(allowed: &mut Ranges<OwnedValue>, within: Range<OwnedValue>) {
    allowed.clip(&within.start..&within.end);
}

pub(crate) fn only_value(allowed: &Ranges<OwnedValue>) -> Option<Value<'_>> {
    let hull = allowed.hull()?;
    (hull.start.clone().successor() == *hull.end).then(|| hull.start.get())
}

pub(crate) fn only_column(allowed: &Ranges<Vec<u8>>) -> Option<&[u8]> {
    let hull = allowed.hull()?;
    let whole = group::split_first(hull.start).is_some_and(|(_, rest)| rest.is_empty());
    (whole && hull.end.strip_suffix(BEYOND) == Some(hull.start)).then_some(hull.start)
}

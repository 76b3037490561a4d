//! Pairing the keys of a wanted order with an index's columns.

use std::iter::Peekable;

use pgrx::pg_sys::Oid;
use threesided_core::{SortColumn, SortKey};

use super::Candidate;
use crate::pg::planner::{IndexInfo, PathKey, SortItem};
use crate::protocol::direction::{self, Direction};
use crate::types::{Codec, Layout};

/// One key of an order that a query wants: a `PathKey`, or an item of a clause such as ORDER BY.
pub trait Wanted<'p>: Copy {
    /// Whether it sorts by a key column, in its type's default order.
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool;

    fn collation(self) -> Oid;

    fn direction(self) -> Direction;
}

impl<'p> Wanted<'p> for PathKey<'p> {
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        self.sorts_by(index, column)
    }

    fn collation(self) -> Oid {
        self.collation()
    }

    fn direction(self) -> Direction {
        Direction { is_descending: self.is_descending(), has_nulls_first: self.has_nulls_first() }
    }
}

impl<'p> Wanted<'p> for SortItem<'p> {
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        self.sorts_by(index, column)
    }

    fn collation(self) -> Oid {
        self.collation
    }

    fn direction(self) -> Direction {
        Direction { is_descending: self.is_descending(), has_nulls_first: self.has_nulls_first }
    }
}

/// The longest start of an order that a scan can give.
pub struct Match<K> {
    /// Each of the wanted keys that it gives, with the key column that holds it.
    pub served: Vec<(K, usize)>,
    /// The same order, as the core takes it.
    pub keys: Vec<SortKey>,
    pub is_whole_order: bool,
}

impl<K> Match<K> {
    /// The key columns that give the order.
    pub fn columns(&self) -> Vec<usize> {
        self.served.iter().map(|&(_, column)| column).collect()
    }
}

/// `fixed` says of each key column whether the scan leaves it one value.
pub fn match_order<'p, K: Wanted<'p>>(
    candidate: &Candidate<'p>,
    fixed: Vec<bool>,
    wanted: impl Iterator<Item = K>,
) -> Match<K> {
    let mut matcher = Matcher {
        index: candidate.index,
        layout: &candidate.layout,
        fixed,
        wanted: wanted.peekable(),
        served: Vec::new(),
        keys: Vec::new(),
    };
    matcher.run();
    Match {
        is_whole_order: matcher.wanted.peek().is_none(),
        served: matcher.served,
        keys: matcher.keys,
    }
}

struct Matcher<'a, 'p, I: Iterator> {
    index: IndexInfo<'p>,
    layout: &'a Layout,
    fixed: Vec<bool>,
    wanted: Peekable<I>,
    served: Vec<(I::Item, usize)>,
    keys: Vec<SortKey>,
}

impl<'p, I: Iterator<Item: Wanted<'p>>> Matcher<'_, 'p, I> {
    fn run(&mut self) {
        let x = self.layout.x_position();
        let is_one_group = (0..x).all(|column| self.take(column, true) || self.is_settled(column));
        let is_whole_rank = (x + 1..self.layout.keys.len())
            .all(|column| self.take(column, false) || self.is_settled(column));
        // x breaks the ties of a rank. In one group it is also the order of the keys.
        let is_ranked = self.keys.last().is_some_and(|key| key.column == SortColumn::Rank);
        // The scan merges the orders of x of several groups, but only as the query's first key.
        let may_read_by_key = is_one_group || self.served.is_empty();
        if if is_ranked { is_whole_rank } else { may_read_by_key } {
            self.take(x, may_read_by_key);
        }
    }

    /// Whether rows that tie on the keys so far tie on this column too.
    fn is_settled(&self, column: usize) -> bool {
        let is_group = column < self.layout.x_position();
        self.fixed[column]
            || !is_group
                && (0..column).any(|other| {
                    (self.fixed[other] || self.served.iter().any(|&(_, it)| it == other))
                        && self.index.repeats(column, other)
                })
    }

    /// Serves the next wanted key with a column, if that can be done.
    fn take(&mut self, position: usize, may_read_by_key: bool) -> bool {
        let Some(&key) = self.wanted.peek() else { return false };
        let (column, mut keys) = (&self.layout.keys[position], self.keys.clone());
        let is_served = key.sorts_by(self.index, position)
            && (column.codec == Codec::Enum || column.is_in_order_of(key.collation()))
            && direction::extend(&mut keys, self.layout, position, key.direction()).is_some()
            && (may_read_by_key || keys.last().is_some_and(|key| key.column == SortColumn::Rank));
        if is_served {
            self.served.push((key, position));
            self.keys = keys;
            self.wanted.next();
        }
        is_served
    }
}

//! Pairing the keys of a wanted order with an index's columns.

use std::iter::Peekable;

use pgrx::pg_sys::Oid;
use threesided_core::{Nulls, Side, SortColumn, SortKey};

use crate::pg::planner::{IndexInfo, PathKey, SortItem};
use crate::protocol::direction::{self, Direction};
use crate::types::{Codec, Layout};

/// One key of an order.
pub trait Wanted<'p>: Copy {
    /// Whether it sorts by a key column, in its type's default order.
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool;

    fn collation(self) -> Oid;

    fn direction(self) -> Direction;
}

fn direction(is_descending: bool, has_nulls_first: bool) -> Direction {
    Direction {
        side: if is_descending { Side::High } else { Side::Low },
        nulls: if has_nulls_first { Nulls::First } else { Nulls::Last },
        expected_rows: None,
    }
}

impl<'p> Wanted<'p> for PathKey<'p> {
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        self.sorts_by(index, column)
    }

    fn collation(self) -> Oid {
        self.collation()
    }

    fn direction(self) -> Direction {
        direction(self.is_descending(), self.has_nulls_first())
    }
}

impl<'p> Wanted<'p> for SortItem<'p> {
    fn sorts_by(self, index: IndexInfo<'p>, column: usize) -> bool {
        self.sorts_by(index, column)
    }

    fn collation(self) -> Oid {
        self.value.collation()
    }

    fn direction(self) -> Direction {
        direction(self.is_descending(), self.has_nulls_first)
    }
}

/// The longest start of an order that a scan can give.
pub struct Match<K> {
    /// Each key with its column.
    pub served: Vec<(K, usize)>,
    /// What the scan will make of those.
    pub keys: Vec<SortKey>,
    pub is_whole_order: bool,
}

/// `fixed` says of each key column whether the scan leaves it one value.
pub fn match_order<'p, K: Wanted<'p>>(
    index: IndexInfo<'p>,
    layout: &Layout,
    fixed: Vec<bool>,
    wanted: impl Iterator<Item = K>,
) -> Match<K> {
    let mut matcher = Matcher {
        index,
        layout,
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
        if if is_ranked { is_whole_rank } else { is_one_group } {
            self.take(x, is_one_group);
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

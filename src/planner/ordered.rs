//! Paths that return rows in the order that the query wants, or in a prefix of it.
//!
//! PostgreSQL expects an ordered index to be ordered by its columns from the first on, so it never
//! makes these.

use std::iter::Peekable;

use threesided_core::{Nulls, Side, SortColumn, SortKey};

use super::alternatives::describe_clauses;
use super::clauses::fixed_columns;
use super::probe::Probe;
use crate::pg::planner::{IndexInfo, IndexScan, PathKey};
use crate::protocol::direction::{self, Direction};
use crate::types::{Codec, Layout};

pub fn add_path(index: IndexInfo<'_>) {
    let table = index.table();
    let Some(first) = table.wanted_order().next() else { return };
    let is_served = (0..index.key_types().len()).any(|column| first.sorts_by(index, column));
    let Some(Probe { layout, .. }) = &is_served.then(|| Probe::open(index)).flatten() else {
        return;
    };

    let mut scan = IndexScan::unordered(index);
    let fixed = fixed_columns(index, layout, &scan.conditions());
    let wanted = table.wanted_order().peekable();
    let served =
        Matcher { index, layout, fixed, wanted, served: Vec::new(), keys: Vec::new() }.run();
    // A bound on x that only the filter knows would have the scan fetch every row outside it.
    if served.is_empty() || describe_clauses(&mut scan, index, layout, usize::MAX).tests_of_x {
        return;
    }
    let mut expected_rows = table.limit().map(|rows| rows as usize);
    let scan = served.into_iter().try_fold(scan, |scan, (key, column)| {
        let direction = Direction { expected_rows: expected_rows.take(), ..direction_of(key) };
        scan.then_by(key, column, direction::STRATEGY, &direction.to_text())
    });
    if let Some(scan) = scan {
        scan.add_path();
    }
}

fn direction_of(key: PathKey<'_>) -> Direction {
    Direction {
        side: if key.is_descending() { Side::High } else { Side::Low },
        nulls: if key.has_nulls_first() { Nulls::First } else { Nulls::Last },
        expected_rows: None,
    }
}

/// Pairs the keys of the wanted order with key columns.
struct Matcher<'a, 'p, I: Iterator<Item = PathKey<'p>>> {
    index: IndexInfo<'p>,
    layout: &'a Layout,
    /// See [`fixed_columns`].
    fixed: Vec<bool>,
    wanted: Peekable<I>,
    served: Vec<(PathKey<'p>, usize)>,
    /// What the scan will make of `served`.
    keys: Vec<SortKey>,
}

impl<'p, I: Iterator<Item = PathKey<'p>>> Matcher<'_, 'p, I> {
    fn run(mut self) -> Vec<(PathKey<'p>, usize)> {
        let x = self.layout.x_position();
        let is_one_group = (0..x).all(|column| self.take(column, true) || self.is_settled(column));
        let is_whole_rank = (x + 1..self.layout.keys.len())
            .all(|column| self.take(column, false) || self.is_settled(column));
        // x breaks the ties of a rank. In one group it is also the order of the keys.
        let is_ranked = self.keys.last().is_some_and(|key| key.column == SortColumn::Rank);
        if if is_ranked { is_whole_rank } else { is_one_group } {
            self.take(x, is_one_group);
        }
        self.served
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
            && direction::extend(&mut keys, self.layout, position, direction_of(key)).is_some()
            && (may_read_by_key || keys.last().is_some_and(|key| key.column == SortColumn::Rank));
        if is_served {
            self.served.push((key, position));
            self.keys = keys;
            self.wanted.next();
        }
        is_served
    }
}

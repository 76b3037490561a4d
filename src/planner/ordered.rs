//! Paths that return rows in the order of y, or of (y, x).
//!
//! PostgreSQL expects an ordered index to be ordered by its first column, so it never makes these.

use threesided_core::{Nulls, Order, Side};

use crate::direction::{self, Direction};
use crate::pg::planner::{IndexInfo, IndexScan, PathKey, Table};

pub fn add_path(index: IndexInfo<'_>) {
    let (table, y) = (index.table(), index.key_types().len() - 1);
    let mut wanted = table.wanted_order();
    let Some(first) = wanted.next().filter(|key| key.sorts_by(index, y)) else { return };
    // Ties come in the order of x, with NULL as its greatest value.
    let second = wanted.next().filter(|key| {
        key.sorts_by(index, y - 1)
            && key.is_descending() == first.is_descending()
            && key.has_nulls_first() == first.is_descending()
    });
    let mut keys = [(first, y)].into_iter().chain(second.map(|key| (key, y - 1)));
    let scan = keys.try_fold(IndexScan::unordered(index), |scan, (key, column)| {
        scan.then_by(key, column, direction::STRATEGY, &direction_of(key, table).to_text()?)
    });
    if let Some(scan) = scan {
        scan.add_path();
    }
}

fn direction_of(key: PathKey<'_>, table: Table<'_>) -> Direction {
    let side = if key.is_descending() { Side::High } else { Side::Low };
    let nulls = if key.has_nulls_first() { Nulls::First } else { Nulls::Last };
    Direction {
        order: Order::ByRank(side, nulls),
        expected_rows: table.limit().map(|rows| rows as usize),
    }
}

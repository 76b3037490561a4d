//! Queries with a fourth side, on pages of the real size, and the pages that they read.

use std::ops::Range;

use rand::Rng as _;
use threesided_core::*;

use crate::distribution::word;
use crate::page_counts::{Bound, Cost, cost_with, entry, index_of, x_word};
use crate::store::Memory;
use crate::{Rng, rng};

/// Rows in the order of x.
pub struct Plane {
    ys: Vec<u64>,
    /// Whether x and y have a long common prefix.
    prefixed: [bool; 2],
    pub index: Index<Memory<'static>>,
}

/// The kinds of query that [`Plane::costs`] asks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ask {
    Box,
    TopFromBound,
    FirstInX,
    Skyline,
}

impl Ask {
    pub const ALL: [Self; 4] = [Self::Box, Self::TopFromBound, Self::FirstInX, Self::Skyline];
}

struct AllVisible;

impl Observer for AllVisible {
    fn all_visible(&mut self, _tid: Tid) -> bool {
        true
    }
}

impl Rows for AllVisible {
    fn is_visible(&mut self, _hit: &Hit) -> bool {
        true
    }
}

fn value(number: u64, is_prefixed: bool) -> OwnedValue {
    match is_prefixed {
        true => OwnedValue { word: 7, tail: [&[b'/'; 22][..], &number.to_be_bytes()].concat() },
        false => Value::word(number).to_owned(),
    }
}

impl Plane {
    /// The index is built over the first rows, and takes the others by inserts.
    pub fn new(ys: impl Iterator<Item = f64>, boxes: Boxes, built: usize) -> Self {
        Self::with_prefixes(ys, boxes, built, [false; 2])
    }

    /// The values of x, and those of y, may share their first 30 bytes.
    pub fn with_prefixes(
        ys: impl Iterator<Item = f64>,
        boxes: Boxes,
        built: usize,
        prefixed: [bool; 2],
    ) -> Self {
        let ys: Vec<_> = ys.map(word).collect();
        let mut entries = ys.iter().enumerate().map(|(row, &y)| {
            let (x, tid) = (value(x_word(row), prefixed[0]), entry(row, y, row).tid());
            Entry::new(Parts {
                x: x.get(),
                y: value(y, prefixed[1]).get(),
                tid,
                ..Parts::default()
            })
        });
        let shape = Shape { boxes, ..Shape::new(Covers::Both, 0, prefixed[1]) };
        let index = index_of(entries.by_ref().take(built), shape, DEFAULT_FILLFACTOR);
        let mut edge = OpenEdge::default();
        entries.for_each(|entry| index.insert(&entry, &mut edge).expect("the insert succeeds"));
        Self { ys, prefixed, index }
    }

    /// Of queries for 1 to 5,000 rows, in each of so many windows of 0.01% to all of the rows.
    pub fn costs(&self, ask: Ask, windows: usize) -> Vec<Cost> {
        let (rng, mut costs) = (&mut rng(4), Vec::new());
        for nth in 0..windows {
            let len = self.ys.len() / [1, 3, 10, 30, 100, 300, 1000, 10_000][nth % 8];
            let start = rng.random_range(0..=self.ys.len() - len);
            self.ask_in(ask, start..start + len, rng, &mut costs);
        }
        costs
    }

    fn ask_in(&self, ask: Ask, rows: Range<usize>, rng: &mut Rng, costs: &mut Vec<Cost>) {
        let mut ys = self.ys[rows.clone()].to_vec();
        ys.sort_unstable();
        let between = |from, to, axis: usize| -> Ranges<OwnedValue> {
            (value(from, self.prefixed[axis])..value(to, self.prefixed[axis]).successor()).into()
        };
        let x = between(x_word(rows.start), x_word(rows.end - 1), 0);
        let query = |from, to| Query {
            x: x.clone(),
            y: between(from, to, 1),
            y_null: false,
            ..Query::everything(0)
        };
        for (t, side) in
            [1, 20, 100, 1000, 5000].into_iter().flat_map(|t| Side::BOTH.map(|side| (t, side)))
        {
            let Some(first) = ys.len().checked_sub(t).map(|last| rng.random_range(0..=last)) else {
                continue;
            };
            let (low, high) = (ys[first], ys[first + t - 1]);
            let onward = if side == Side::Low { query(low, u64::MAX) } else { query(0, high) };
            let matches = ys.partition_point(|&y| y <= high) - ys.partition_point(|&y| y < low);
            let of = |query, order, rows| {
                let options = ScanOptions { expected_rows: Some(rows), ..ScanOptions::new(order) };
                cost_with(&self.index, query, options, rows, Bound::BOXES)
            };
            costs.push(match ask {
                Ask::Box => of(query(low, high), Order::Any, matches),
                Ask::TopFromBound => of(onward, Order::ByRank(side, Nulls::Last), t),
                Ask::FirstInX => of(query(low, high), Order::ByKey(side), t.min(20)),
                Ask::Skyline => {
                    self.skyline(onward, Corner { x: Side::BOTH[rng.random_range(0..2)], y: side })
                }
            });
        }
    }

    fn skyline(&self, query: Query, corner: Corner) -> Cost {
        let Index { store, shape, fillfactor } = &self.index;
        let index = Index { store: store.disk().connect(), shape: *shape, fillfactor: *fillfactor };
        let options =
            SkylineOptions { corner, skip_dead: true, memory: usize::MAX, spill: NoFiles };
        let mut skyline = Skyline::new(index, query, options, AllVisible);
        let rows = std::iter::from_fn(|| skyline.next_row().expect("the scan succeeds")).count();
        let pages = skyline.index().store.take_counts().locks;
        Cost {
            pages,
            pages_to_start: 0,
            rows,
            share: Bound::SKYLINES.share(pages as f64, rows as f64),
        }
    }
}

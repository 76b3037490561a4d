//! Rows of (z, x, y) in x order, boxes over them, and the pages that the boxes read.

use std::ops::{Range, RangeInclusive};

use rand::Rng as _;
use threesided_core::*;

use crate::distribution::word;
use crate::page_counts::{Bound, Cost, cost, cost_with, entry, index_of, words, x_word};
use crate::store::Memory;
use crate::{Rng, rng};

/// The shares of the rows, in percent, that a box's range of z takes in.
pub const Z_RANGES: [f64; 5] = [0.1, 1.0, 10.0, 50.0, 90.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scatter {
    Uniform,
    /// Four rows in five belong to one of a few swarms, each with its own z, span of x and level of y.
    Clustered,
    /// z rises with x.
    Drifting,
    /// z is one of twenty values.
    FewValues,
}

impl Scatter {
    pub fn name(self) -> &'static str {
        ["uniform", "clustered", "drifting", "few_values"][self as usize]
    }
}

pub struct Points {
    pub zs: Vec<f64>,
    pub ys: Vec<f64>,
    sorted_zs: Vec<f64>,
}

/// Ranges of z and of rows, and the values of y within both, from the highest down.
pub struct Cuboid {
    pub z: RangeInclusive<f64>,
    pub rows: Range<usize>,
    pub best_ys: Vec<f64>,
}

impl Points {
    pub fn new(scatter: Scatter, rows: usize) -> Self {
        let rng = &mut rng(scatter as u64);
        let swarm = |rng: &mut Rng| (rng.random_range(0.0..700.0), rng.random::<f64>());
        let mut swarms = [(); 4].map(|()| swarm(rng));
        let point = |row: usize| {
            let (u, v, y): (f64, f64, f64) = rng.random();
            if rng.random_ratio(100, rows.max(100) as u32) {
                swarms[rng.random_range(0..swarms.len())] = swarm(rng);
            }
            match (scatter, swarms.get(row % 5)) {
                (Scatter::Clustered, Some((z, level))) => {
                    (z + 4.0 * (u - v), y * (1.0 + level) / 2.0)
                }
                (Scatter::Drifting, _) => (700.0 * row as f64 / rows as f64 + u / 100.0, y),
                (Scatter::FewValues, _) => ((20.0 * u).floor(), y),
                _ => (700.0 * u, y),
            }
        };
        let (zs, ys): (Vec<_>, _) = (0..rows).map(point).unzip();
        let mut sorted_zs = zs.clone();
        sorted_zs.sort_unstable_by(f64::total_cmp);
        Self { zs, ys, sorted_zs }
    }

    /// Shares are in percent. It lies round a random row, so it is not empty.
    pub fn cuboid(&self, rng: &mut Rng, z_share: f64, x_share: f64, most_ys: usize) -> Cuboid {
        let (all, centre) = (self.zs.len(), rng.random_range(0..self.zs.len()));
        let mut round = |centre: usize, share: f64| {
            let len = ((all as f64 * share / 100.0) as usize).max(1);
            let start = centre.saturating_sub(rng.random_range(0..len)).min(all - len);
            start..start + len
        };
        let zs = round(self.sorted_zs.partition_point(|&z| z < self.zs[centre]), z_share);
        let (z, rows) =
            (self.sorted_zs[zs.start]..=self.sorted_zs[zs.end - 1], round(centre, x_share));
        let inside = rows.clone().filter(|&row| z.contains(&self.zs[row]));
        let mut best_ys: Vec<_> = inside.map(|row| self.ys[row]).collect();
        if best_ys.len() > most_ys {
            best_ys.select_nth_unstable_by(most_ys, |a, b| b.total_cmp(a));
            best_ys.truncate(most_ys);
        }
        best_ys.sort_unstable_by(|a, b| b.total_cmp(a));
        Cuboid { z, rows, best_ys }
    }

    fn entry(&self, row: usize) -> Entry {
        Entry::new(Parts {
            group: &column(self.zs[row]),
            ..entry(row, word(self.ys[row]), row).parts()
        })
    }

    /// An index that was built over the first rows, and took the others by inserts.
    pub fn index(&self, slabs: Slabs, built: usize) -> Index<Memory<'static>> {
        self.index_with(slabs, Boxes::OFF, built)
    }

    pub fn index_with(&self, slabs: Slabs, boxes: Boxes, built: usize) -> Index<Memory<'static>> {
        let mut order: Vec<_> = (0..built).collect();
        order.sort_unstable_by_key(|&row| (word(self.zs[row]), row));
        let shape = Shape { slabs, boxes, ..Shape::new(Covers::Both, 1, false) };
        let index =
            index_of(order.into_iter().map(|row| self.entry(row)), shape, DEFAULT_FILLFACTOR);
        let mut edge = OpenEdge::default();
        for row in built..self.zs.len() {
            index.insert(&self.entry(row), &mut edge).expect("the insert succeeds");
        }
        index
    }

    /// The costs of thresholds and top-k queries for 1 to 10,000 rows, in each of so many boxes.
    /// Their ranges of z go through [`Z_RANGES`], and then 0.3% and 3%.
    pub fn costs(&self, index: &Index<Memory>, bound: Bound, boxes: usize) -> Vec<Vec<Cost>> {
        let (rng, mut all) = (&mut rng(3), vec![Vec::new(); boxes]);
        for (nth, costs) in all.iter_mut().enumerate() {
            let z_share = [&Z_RANGES[..], &[0.3, 3.0]].concat()[nth % 7];
            let Cuboid { z, rows, best_ys } =
                self.cuboid(rng, z_share, [50.0, 10.0, 1.0][nth % 3], 10_000);
            let query = window(&z, &rows);
            for t in [1, 10, 100, 1000, 10_000].into_iter().filter(|&t| t <= best_ys.len()) {
                let y = words(word(best_ys[t - 1]), u64::MAX);
                costs.push(cost(
                    index,
                    Query { y, y_null: false, ..query.clone() },
                    Order::Any,
                    t,
                    bound,
                ));
                let top = ScanOptions {
                    expected_rows: Some(t),
                    ..ScanOptions::new(Order::ByRank(Side::High, Nulls::First))
                };
                costs.push(cost_with(index, query.clone(), top, t, bound));
            }
        }
        all
    }

    /// The costs of full boxes for 1 to 10,000 rows, whose range of y lies part-way down.
    pub fn costs_of_full_boxes(&self, index: &Index<Memory>, boxes: usize) -> Vec<Cost> {
        let (rng, mut costs) = (&mut rng(3), Vec::new());
        for nth in 0..boxes {
            let Cuboid { z, rows, best_ys } =
                self.cuboid(rng, Z_RANGES[nth % 5], [50.0, 10.0, 1.0][nth % 3], usize::MAX);
            for t in [1, 100, 10_000].into_iter().filter(|&t| t <= best_ys.len()) {
                let ys = &best_ys[rng.random_range(0..=best_ys.len() - t)..][..t];
                let query = Query {
                    y: words(word(ys[t - 1]), word(ys[0])),
                    y_null: false,
                    ..window(&z, &rows)
                };
                costs.push(cost(index, query, Order::Any, t, Bound::SLABS));
            }
        }
        costs
    }
}

fn window(z: &RangeInclusive<f64>, rows: &Range<usize>) -> Query {
    Query {
        groups: vec![(column(*z.start())..group::successor(&column(*z.end()))).into()],
        x: words(x_word(rows.start), x_word(rows.end - 1)),
        ..Query::everything(0)
    }
}

fn column(z: f64) -> Vec<u8> {
    let mut bytes = Vec::new();
    group::push_word(&mut bytes, word(z));
    bytes
}

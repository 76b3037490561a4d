//! The three upper levels on the in-memory store, and the paper's count of violations.

use std::time::Instant;

use anyhow::Result;
use rand::Rng as _;
use threesided_core::{
    Entry, Index, Nulls, OpenEdge, Order, Parts, Query, Scan, ScanOptions, Side, Upper, Value,
};
use threesided_model::distribution::word;
use threesided_model::page_counts::{
    Bound, Cost, cost, entry, index_of, plain_shape, words, worst,
};
use threesided_model::store::Memory;
use threesided_model::{Rng, rng};

use super::Bench;
use crate::results::mean;

/// A name, and a map from a quantile to a value between 0 and 1.
type XLaw = (&'static str, fn(f64) -> f64);

const X_LAWS: [XLaw; 3] = [
    ("uniform", |u| u),
    // The density is a bell, three times as high in the middle as at the ends.
    ("smooth", |u| u + (u * std::f64::consts::TAU).sin() / 4.0 / std::f64::consts::PI),
    // Twenty clusters, each a thousandth as wide as the space to the next.
    ("clustered", |u| ((u * 20.0).floor() + (u * 20.0).fract() / 1000.0) / 20.0),
];

/// Maps a random share, and the quantile of x, to a y.
type YLaw = fn(f64, f64) -> f64;

const Y_LAWS: [(&str, YLaw); 4] = [
    ("uniform", |u, _| u),
    ("Zipf", |u, _| 1001_f64.powf(u).floor()),
    ("power law", |u, _| (1.0 - u).powf(-1.0 / 1.1)),
    ("trending", |u, x| 10.0 * x + u),
];

/// In percent of the rows. The narrowest lie within one lowest node even at 100 million rows.
const WINDOWS: [f64; 5] = [50.0, 10.0, 1.0, 0.1, 0.01];
const PLACES: usize = 20;

/// About the entries in a bucket.
const BUCKET: usize = 512;

#[derive(Clone, Copy)]
struct Data {
    x: XLaw,
    y: YLaw,
    rows: usize,
}

impl Data {
    fn x_word(self, quantile: f64) -> u64 {
        (self.x.1(quantile) * 1e15) as u64
    }

    fn entry(self, rng: &mut Rng, quantile: f64, position: usize) -> Entry {
        let y = word((self.y)(rng.random(), quantile));
        Entry::new(Parts { x: Value::word(self.x_word(quantile)), ..entry(0, y, position).parts() })
    }

    /// Top-k queries for 10 to 10,000 rows, and the thresholds that they end at. Also the mean time.
    fn queries(self, index: &Index<Memory>, bound: Bound) -> Result<(Vec<Cost>, f64)> {
        let (rng, mut costs, mut seconds) = (&mut rng(1), Vec::new(), 0.0);
        for nth in 0..WINDOWS.len() * PLACES {
            let (width, side) = (WINDOWS[nth % WINDOWS.len()] / 100.0, Side::BOTH[nth % 2]);
            let start = rng.random_range(0.0..1.0 - width);
            let x = words(self.x_word(start), self.x_word(start + width));
            let window = Query { x, y_null: false, ..Query::everything(0) };
            let order = Order::ByRank(side, Nulls::Last);
            let (mut scan, mut ys) =
                (Scan::new(window.clone(), ScanOptions::new(order)), Vec::new());
            while ys.len() <= 10_000
                && let Some(hit) = scan.next(index, &mut ())?
            {
                ys.extend(hit.entry.words().map(|(_, [_, y])| y));
            }
            let started = Instant::now();
            for t in [10, 100, 10_000].into_iter().filter(|&t| t < ys.len()) {
                costs.push(cost(index, window.clone(), order, t, bound));
                // Short of the next value, so that ties do not let in more than was ranked.
                let y = if side == Side::Low {
                    words(0, ys[t] - 1)
                } else {
                    words(ys[t] + 1, u64::MAX)
                };
                let matches = ys.iter().take_while(|&&y| y != ys[t]).count();
                costs.push(cost(index, Query { y, ..window.clone() }, Order::Any, matches, bound));
            }
            seconds += started.elapsed().as_secs_f64();
        }
        let micros = seconds * 1e6 / costs.len() as f64;
        Ok((costs, micros))
    }

    /// Builds the index, queries it, inserts rows like the others, and queries it again.
    fn measure(self, upper: Upper) -> Result<Vec<(&'static str, f64)>> {
        let (rng, rows) = (&mut rng(0), self.rows);
        let entries = (0..rows).map(|row| self.entry(rng, row as f64 / rows as f64, row));
        // With the room that a grown index has, so that inserts do not all meet a full bucket.
        let index = index_of(entries, plain_shape(upper), 80);
        let bytes = f64::from(index.stats()?.pages) * 8192.0 / rows as f64;
        let (built, query_micros) = self.queries(&index, Bound::BUILT)?;

        let (inserts, started) = ((rows / 5).min(100_000), Instant::now());
        let (mut accesses, mut written, mut violations) = (0, 0, 0);
        for position in rows..rows + inserts {
            let quantile = rng.random();
            index.insert(&self.entry(rng, quantile, position), &mut OpenEdge::default())?;
            let counts = index.store.take_counts();
            (accesses, written) = (accesses + counts.locks, written + counts.pages_written);
            violations += u64::from(counts.upper_pages_written > 0);
        }
        let insert_micros = started.elapsed().as_secs_f64() * 1e6 / inserts as f64;
        let (grown, _) = self.queries(&index, Bound::GROWN)?;
        let small = built.iter().filter(|it| it.rows <= 100);
        Ok(vec![
            ("pages_to_start", mean(built.iter().map(|cost| cost.pages_to_start as f64))),
            ("index_pages", mean(small.map(|it| it.pages as f64))),
            ("worst_share_of_bound", worst(built).share),
            ("worst_share_grown", worst(grown).share),
            ("query_us", query_micros),
            ("insert_us", insert_micros),
            ("accesses", accesses as f64 / inserts as f64),
            ("pages_written", written as f64 / inserts as f64),
            ("upper_violations", violations as f64 / inserts as f64),
            ("bytes_per_row", bytes),
        ])
    }

    /// As the paper counts them: of n inserts, those that beat the least y of their bucket. The law
    /// of x plays no part, since the buckets have equal shares of it.
    fn violations_of_buckets(self) -> f64 {
        let (rng, buckets) = (&mut rng(5), self.rows / BUCKET);
        let mut violations = 0;
        for bucket in 0..buckets {
            let mut ys = std::iter::repeat_with(|| {
                (self.y)(rng.random(), (bucket as f64 + rng.random::<f64>()) / buckets as f64)
            });
            let mut least = ys.by_ref().take(BUCKET).fold(f64::MAX, f64::min);
            for y in ys.take(BUCKET) {
                violations += u32::from(y < least);
                least = least.min(y);
            }
        }
        violations.into()
    }
}

pub fn run(bench: &mut Bench) -> Result<()> {
    for rows in [bench.rows / 100, bench.rows / 10, bench.rows, bench.rows * 10] {
        let size = rows.to_string();
        for (y_name, y) in Y_LAWS {
            let per_n = Data { x: X_LAWS[0], y, rows }.violations_of_buckets();
            let per_log_n = per_n / rows as f64 * (rows as f64).log2();
            let values = [("per_n", per_n), ("per_log_n", per_log_n)];
            bench.results.add(["violations", y_name, &size, "buckets"], &values);
            for x in X_LAWS {
                let name = format!("{} x, {y_name} y", x.0);
                bench.announce(format!("upper levels: {rows} rows, {name}"));
                for upper in Upper::ALL {
                    let values = Data { x, y, rows }.measure(upper)?;
                    bench.results.add(["uppers", &name, &size, upper.name()], &values);
                }
            }
        }
    }
    Ok(())
}

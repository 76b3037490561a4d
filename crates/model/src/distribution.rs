//! The benchmark's data: rows in x order, with y drawn in several ways.

use rand::Rng as _;

use crate::rng;

/// The x of neighbouring rows, in microseconds.
pub const X_STEP: i64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Distribution {
    Independent,
    /// `10 * i / n`, plus noise between 0 and 1.
    Trending,
    RandomWalk,
    /// Whole numbers from 1 to 1,000, each about as likely as its inverse: heavy ties.
    Zipf,
    /// y is the end, in seconds, of an interval that starts at x and has a Pareto length.
    Intervals,
    /// Narrow bands at a few levels at a time, each of which lasts for a while.
    Clustered,
}

impl Distribution {
    /// Those of the grid of 3-sided queries.
    pub const ALL: [Self; 5] =
        [Self::Independent, Self::Trending, Self::RandomWalk, Self::Zipf, Self::Intervals];

    pub fn name(self) -> &'static str {
        match self {
            Self::Independent => "independent",
            Self::Trending => "trending",
            Self::RandomWalk => "walk",
            Self::Zipf => "zipf",
            Self::Intervals => "intervals",
            Self::Clustered => "clustered",
        }
    }

    /// The y of each of `rows` rows. Row `i` has x = `i * X_STEP`.
    pub fn values(self, rows: usize) -> impl Iterator<Item = f64> {
        let mut rng = rng(self as u64);
        let (mut position, mut levels) = (0.0, [0.2, 0.4, 0.6, 0.8]);
        (0..rows).map(move |i| {
            let uniform: f64 = rng.random();
            match self {
                Self::Independent => uniform,
                Self::Trending => 10.0 * i as f64 / rows as f64 + uniform,
                Self::RandomWalk => {
                    position += uniform - 0.5;
                    position
                }
                Self::Clustered => {
                    if rng.random_ratio(100, rows.max(100) as u32) {
                        levels[i % 4] = rng.random();
                    }
                    levels
                        .get(i % 5)
                        .map_or(uniform, |level| level + (uniform - rng.random::<f64>()) / 200.0)
                }
                Self::Zipf => 1001_f64.powf(uniform).floor(),
                Self::Intervals => {
                    i as f64 + (10.0 * (1.0 - uniform).powf(-1.0 / 1.1)).min(rows as f64)
                }
            }
        })
    }
}

/// The order-preserving word of a finite float.
pub fn word(y: f64) -> u64 {
    let magnitude = y.abs().to_bits();
    if y < 0.0 { (1 << 63) - magnitude } else { (1 << 63) + magnitude }
}

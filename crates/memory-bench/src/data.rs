//! Seeded points.

use rand::rngs::StdRng;
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_distr::{Normal, Pareto, Zipf};

/// x, y and an id. Both keys are exact as an `f64`, which some peers need.
pub type Point = (i64, i64, u32);
pub type Distribution = (&'static str, fn(&mut StdRng) -> (i64, i64));

const WIDTH: i64 = 1 << 40;

pub fn seeded() -> StdRng {
    StdRng::seed_from_u64(1)
}

fn uniform(rng: &mut StdRng) -> i64 {
    rng.random_range(0..WIDTH)
}

fn normal(rng: &mut StdRng) -> i64 {
    rng.sample(Normal::new(0.0, WIDTH as f64 / 8.0).expect("the deviation is finite")) as i64
}

/// A power law with the exponent 1.5, from `scale` up.
pub fn pareto(scale: f64, rng: &mut StdRng) -> i64 {
    (rng.sample(Pareto::new(scale, 1.5).expect("both are positive")) as i64).min(1 << 52)
}

/// The paper ranks by least y, so the last two negate y to keep their common values the best.
pub const DISTRIBUTIONS: [Distribution; 4] = [
    ("uniform", |rng| (uniform(rng), uniform(rng))),
    ("smooth", |rng| (normal(rng), normal(rng))),
    ("Zipf", |rng| {
        (
            uniform(rng),
            -rng.sample::<f64, _>(Zipf::new(1e6, 2.0).expect("both are positive")) as i64,
        )
    }),
    ("power law", |rng| (pareto(1e9, rng), -pareto(1e9, rng))),
];

/// A falling band, whose skylines are long.
pub const BAND: Distribution = ("band", |rng| {
    let x = uniform(rng);
    (x, uniform(rng) / 1000 - x)
});

/// Distinct points in random order, since a `BTreeMap` cannot hold equal ones.
pub fn points((_, draw): Distribution, len: usize, rng: &mut StdRng) -> Vec<Point> {
    let mut keys = Vec::new();
    while keys.len() < len {
        keys.extend((keys.len()..len + 1000).map(|_| draw(rng)));
        keys.sort_unstable();
        keys.dedup();
    }
    keys.shuffle(rng);
    keys.into_iter().zip(0..len as u32).map(|((x, y), id)| (x, y, id)).collect()
}

pub fn sorted<T: Ord + Clone>(items: &[T]) -> Vec<T> {
    let mut items = items.to_vec();
    items.sort_unstable();
    items
}

/// The sum of each prefix, from the empty one on.
pub fn prefix_sums(items: impl Iterator<Item = u64>) -> Vec<u64> {
    let sums = items.scan(0, |sum, item| {
        *sum += item;
        Some(*sum)
    });
    [0].into_iter().chain(sums).collect()
}

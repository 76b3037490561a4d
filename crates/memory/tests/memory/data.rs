//! Seeded points and queries, and the naive answers.

use std::ops::{Bound, RangeBounds};

use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

/// x, y and a value that tells equal points apart.
pub type Point = (i64, i64, u32);
pub type Sides = (Bound<i64>, Bound<i64>);

pub fn seeded(seed: u64) -> SmallRng {
    SmallRng::seed_from_u64(seed)
}

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Uniform,
    FewValues,
    AllEqual,
    Rising,
    Falling,
    /// Both keys are spread over every power of two, which defeats interpolation.
    Skewed,
    /// A noisy falling diagonal, which has a long skyline.
    Band,
    /// A uniform x, and a y whose best value is that of half of the points.
    Zipf,
}

impl Shape {
    pub const ALL: [Self; 8] = [
        Self::Uniform,
        Self::FewValues,
        Self::AllEqual,
        Self::Rising,
        Self::Falling,
        Self::Skewed,
        Self::Band,
        Self::Zipf,
    ];

    pub fn point(self, id: u32, rng: &mut impl Rng) -> Point {
        let at = i64::from(id);
        let mut below = |end: i64| rng.random_range(0..end);
        let (x, y) = match self {
            Self::Uniform => (below(1 << 40), below(1 << 40)),
            Self::FewValues => (below(9), below(9)),
            Self::AllEqual => (7, 7),
            Self::Rising => (at, at),
            Self::Falling => (at, -at),
            Self::Skewed => (below(1 << 62) >> below(62), -below(1 << 62) >> below(62)),
            Self::Zipf => (below(1 << 40), -(1 << 30) / (1 + below(1 << 30))),
            Self::Band => {
                let x = below(1 << 20);
                (x, below(1 << 10) - x)
            }
        };
        (x, y, id)
    }

    pub fn points(self, len: usize, rng: &mut impl Rng) -> Vec<Point> {
        (0..len as u32).map(|id| self.point(id, rng)).collect()
    }
}

/// A bound on or beside the key of some point.
pub fn bound(points: &[Point], key: fn(&Point) -> i64, rng: &mut impl Rng) -> Bound<i64> {
    let near = points.get(rng.random_range(0..points.len().max(1))).map_or(0, key);
    let key = near + rng.random_range(-2..=2) / 2;
    match rng.random_range(0..7) {
        0 => Bound::Unbounded,
        1..4 => Bound::Included(key),
        _ => Bound::Excluded(key),
    }
}

/// A range, which is now and then reversed.
pub fn sides(points: &[Point], key: fn(&Point) -> i64, rng: &mut impl Rng) -> Sides {
    let (a, b) = (bound(points, key, rng), bound(points, key, rng));
    let is_empty = !points.iter().any(|point| (a, b).contains(&key(point)));
    if is_empty && rng.random_bool(0.8) { (b, a) } else { (a, b) }
}

pub fn within(points: &[Point], x: Sides, y: Sides) -> Vec<Point> {
    sorted(points.iter().copied().filter(|point| x.contains(&point.0) && y.contains(&point.1)))
}

pub fn dominates(a: &Point, b: &Point) -> bool {
    a.0 >= b.0 && a.1 >= b.1 && (a.0 > b.0 || a.1 > b.1)
}

pub fn skyline(points: &[Point]) -> Vec<Point> {
    // Equal points are compared once, which keeps this quick when there are many of them.
    let mut rivals = sorted(points.iter().copied());
    rivals.dedup_by_key(|point| (point.0, point.1));
    let is_maximal = |point: &Point| {
        let from = rivals.partition_point(|rival| rival.0 < point.0);
        !rivals[from..].iter().any(|rival| dominates(rival, point))
    };
    sorted(points.iter().copied().filter(is_maximal))
}

pub fn sorted(points: impl IntoIterator<Item = Point>) -> Vec<Point> {
    let mut points: Vec<_> = points.into_iter().collect();
    points.sort_unstable();
    points
}

pub fn owned((x, y, id): (&i64, &i64, &u32)) -> Point {
    (*x, *y, *id)
}

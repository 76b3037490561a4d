//! The bounds, from a thousand points to a million. A *step* is a comparison or a copy of a key.
//!
//! Run with `--nocapture` to see each figure beside its limit.

mod skylines;
mod three_sided;

use std::cell::Cell;
use std::cmp::Ordering;
use std::ops::RangeInclusive;

use rand::Rng;
use threesided_memory::Key;

use crate::data::{Point, Shape, seeded};

const SIZES: [usize; 3] = [1_000, 32_000, 1_000_000];

thread_local!(static STEPS: Cell<u64> = const { Cell::new(0) });

/// A key that counts its steps.
#[derive(Debug)]
struct Counted(i64);

impl Clone for Counted {
    fn clone(&self) -> Self {
        STEPS.set(STEPS.get() + 1);
        Self(self.0)
    }
}

impl Ord for Counted {
    fn cmp(&self, other: &Self) -> Ordering {
        STEPS.set(STEPS.get() + 1);
        self.0.cmp(&other.0)
    }
}

impl PartialOrd for Counted {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Counted {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Counted {}

impl Key for Counted {
    fn position(&self) -> f64 {
        self.0.position()
    }
}

type CountedPoint = (Counted, Counted, u32);

fn counted(&(x, y, id): &Point) -> CountedPoint {
    (Counted(x), Counted(y), id)
}

fn steps<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let before = STEPS.get();
    let result = work();
    ((STEPS.get() - before) as f64, result)
}

fn log(len: usize) -> f64 {
    (len as f64).log2()
}

/// Points that are sorted by x.
fn sorted_points(shape: Shape, len: usize) -> Vec<Point> {
    crate::data::sorted(shape.points(len, &mut seeded(8)))
}

/// A range with about `width` of some sorted points.
fn window(points: &[Point], width: usize, rng: &mut impl Rng) -> RangeInclusive<Counted> {
    let first = rng.random_range(0..=points.len() - width);
    Counted(points[first].0)..=Counted(points[first + width - 1].0)
}

/// A range whose width is as likely to have any number of digits as any other.
fn any_window(points: &[Point], rng: &mut impl Rng) -> RangeInclusive<Counted> {
    window(points, (points.len() as f64).powf(rng.random()) as usize, rng)
}

/// The figures of a test. They are all printed before any fails it.
#[derive(Default)]
struct Figures {
    over_limit: Vec<String>,
}

impl Figures {
    fn at_most(&mut self, what: String, figure: f64, limit: f64) {
        let line = format!("{what}: {figure:.1}, with a limit of {limit:.1}");
        println!("{line}");
        if !(0.0 < figure && figure <= limit) {
            self.over_limit.push(line);
        }
    }

    fn check(self) {
        assert!(self.over_limit.is_empty(), "{:#?}", self.over_limit);
    }
}

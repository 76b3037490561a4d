//! Skylines of ranges and boxes, and visibility. The model is a scan of points sorted by x.

use std::ops::RangeInclusive;

use anyhow::{Result, ensure};
use rand::Rng;
use threesided_memory::*;

use crate::data::{self, BAND, DISTRIBUTIONS, Distribution, Point, sorted};
use crate::measure::{Checked, checksum, checksum_of, per_point, per_query, per_update};
use crate::results::{Contender, Metrics, Run};

pub const DATA: [Distribution; 2] = [DISTRIBUTIONS[0], BAND];

pub const CONTENDERS: [Contender<Workload>; 7] = [
    ("MaximaTree", |workload| ranges::<MaximaTree<_, _, _>>(workload, |_| Ok(Vec::new()))),
    ("WideMaximaTree", |workload| ranges::<WideMaximaTree<_, _, _>>(workload, |_| Ok(Vec::new()))),
    ("BlockMaximaTree", |workload| ranges(workload, |tree| Ok(block_reads(workload, tree)))),
    ("BoxMaximaTree", |workload| ranges(workload, |tree| boxes(workload, tree))),
    ("VisibilityTree", visibility),
    ("Staircase", staircase),
    ("sorted scan", scan),
];

pub struct Workload {
    /// The first `by_x.len()` are built on. Each later one then replaces the oldest.
    points: Vec<Point>,
    by_x: Vec<Point>,
    /// Ranges with a tenth of the points.
    ranges: Vec<Checked<RangeInclusive<i64>>>,
    /// The same ranges, under the y of a point from their middle.
    boxes: Vec<Checked<(RangeInclusive<i64>, i64)>>,
}

/// The checksum of the points whose score is a record, and no more than `most`.
fn records<'a>(points: impl Iterator<Item = &'a Point>, score: fn(i64) -> i64, most: i64) -> u64 {
    let mut best = i64::MIN;
    let is_record = |point: &&Point| {
        let is_record = score(point.1) > best && score(point.1) <= most;
        best = if is_record { score(point.1) } else { best };
        is_record
    };
    points.filter(is_record).map(|point| checksum(point.2)).sum()
}

fn scan_skyline(by_x: &[Point], x: &RangeInclusive<i64>, top: i64) -> u64 {
    let (start, end) = (*x.start(), *x.end());
    let window = by_x.partition_point(|it| it.0 < start)..by_x.partition_point(|it| it.0 <= end);
    records(by_x[window].iter().rev(), |y| y, top)
}

fn scan_visible(by_x: &[Point], (x, y): (i64, i64)) -> u64 {
    let (left, right) = by_x.split_at(by_x.partition_point(|point| point.0 < x));
    let below = records(left.iter().rev(), |y| y, y) + records(right.iter(), |y| y, y);
    below + records(left.iter().rev(), |y| -y, -y) + records(right.iter(), |y| -y, -y)
}

impl Workload {
    fn new(distribution: Distribution, size: usize) -> Self {
        let rng = &mut data::seeded();
        let points = data::points(distribution, size + 5000, rng);
        let by_x = sorted(&points[..size]);
        let (mut ranges, mut boxes) = (Vec::new(), Vec::new());
        for _ in 0..2000 {
            let window = &by_x[rng.random_range(0..size * 9 / 10)..][..size / 10];
            let (x, top) = (window[0].0..=window[size / 10 - 1].0, window[size / 20].1);
            ranges.push((x.clone(), scan_skyline(&by_x, &x, i64::MAX)));
            boxes.push(((x.clone(), top), scan_skyline(&by_x, &x, top)));
        }
        Self { points, by_x, ranges, boxes }
    }

    fn build<S: FromIterator<Point>>(&self) -> (S, f64) {
        per_point(self.by_x.len(), || self.points[..self.by_x.len()].iter().copied().collect())
    }

    fn update(&self, replace: impl FnMut(&Point, &Point) -> bool) -> Result<f64> {
        let new = &self.points[self.by_x.len()..];
        per_update(&self.points[..new.len()], new, replace)
    }
}

fn ranges<S: RangeSkyline<X = i64, Y = i64, Value = u32> + FromIterator<Point>>(
    workload: &Workload,
    own_metrics: impl Fn(&S) -> Result<Metrics>,
) -> Result<Metrics> {
    let (mut tree, build) = workload.build::<S>();
    let range = per_query(&workload.ranges, |x| checksum_of(tree.skyline(x.clone(), ..)))?;
    let own_metrics = own_metrics(&tree)?;
    let update = workload.update(|old, new| {
        tree.insert(new.0, new.1, new.2);
        tree.remove(&old.0, &old.1) == Some(old.2)
    })?;
    Ok([vec![("build", build), ("range", range), ("update", update)], own_metrics].concat())
}

fn block_reads(workload: &Workload, tree: &BlockMaximaTree<i64, i64, u32>) -> Metrics {
    let (before, queries) = (tree.block_reads(), workload.ranges.len() as f64);
    let points: usize =
        workload.ranges.iter().map(|it| tree.skyline(it.0.clone(), ..).count()).sum();
    let blocks = tree.block_reads() - before;
    vec![("points", points as f64 / queries), ("blocks", blocks as f64 / queries)]
}

fn boxes(workload: &Workload, tree: &BoxMaximaTree<i64, i64, u32>) -> Result<Metrics> {
    let answer =
        |(x, top): &(RangeInclusive<_>, _)| checksum_of(tree.skyline_in_box(x.clone(), ..=*top));
    Ok(vec![("box", per_query(&workload.boxes, answer)?)])
}

/// Places that are drawn as the points are, and are none of them.
fn viewers(workload: &Workload) -> Vec<Checked<(i64, i64)>> {
    let places = workload.points[workload.by_x.len()..].iter().map(|point| (point.0, point.1));
    places.take(500).map(|place| (place, scan_visible(&workload.by_x, place))).collect()
}

fn visibility(workload: &Workload) -> Result<Metrics> {
    let (mut tree, build) = workload.build::<VisibilityTree<_, _, _>>();
    let visible = per_query(&viewers(workload), |&(x, y)| checksum_of(tree.visible_from(x, y)))?;
    let update = workload.update(|old, new| {
        tree.insert(new.0, new.1, new.2);
        tree.remove(&old.0, &old.1) == Some(old.2)
    })?;
    Ok(vec![("build", build), ("visible", visible), ("update", update)])
}

fn staircase(workload: &Workload) -> Result<Metrics> {
    let (staircase, build) = workload.build::<Staircase<_, _, _>>();
    let expected = scan_skyline(&workload.by_x, &(i64::MIN..=i64::MAX), i64::MAX);
    ensure!(checksum_of(staircase.iter()) == expected, "the staircase differs from the model's");
    Ok(vec![("build", build)])
}

fn scan(workload: &Workload) -> Result<Metrics> {
    let by_x = &workload.by_x;
    Ok(vec![
        ("build", per_point(by_x.len(), || sorted(&workload.points[..by_x.len()])).1),
        ("range", per_query(&workload.ranges, |x| scan_skyline(by_x, x, i64::MAX))?),
        ("box", per_query(&workload.boxes, |(x, top)| scan_skyline(by_x, x, *top))?),
        ("visible", per_query(&viewers(workload), |&place| scan_visible(by_x, place))?),
    ])
}

pub fn run(run: &mut Run, size: usize) -> Result<()> {
    DATA.into_iter().try_for_each(|data| {
        run.measure(("skylines", data.0, size), || Workload::new(data, size), &CONTENDERS)
    })
}

//! Three-sided queries and updates, against the number of points.

mod subjects;

use anyhow::Result;
use rand::Rng;
use rand::rngs::StdRng;
use subjects::Subject;
use threesided_memory::*;

use crate::data::{self, DISTRIBUTIONS, Distribution, Point, prefix_sums, sorted};
use crate::measure::{Checked, checksum, per_point, per_query, per_update};
use crate::results::{Contender, Metrics, Run};

/// An update is timed over twice this many replacements, with queries in between.
const BATCH: usize = 50_000;

/// The name of a case, its matches, and the points in its range of x. `None` is half of all.
pub const CASES: [(&str, usize, Option<usize>); 5] = [
    ("10 of 100", 10, Some(100)),
    ("10 of 1k", 10, Some(1000)),
    ("10 of half", 10, None),
    ("1k of 10k", 1000, Some(10_000)),
    ("1k of half", 1000, None),
];

pub const CONTENDERS: [Contender<Workload>; 10] = [
    ("Pyramid", measure::<Pyramid<_, _, _>>),
    ("FlatTree", measure::<FlatTree<_, _, _>>),
    ("PrioritySearchTree", measure::<PrioritySearchTree<_, _, _>>),
    ("BucketTree", measure::<BucketTree<_, _, _>>),
    ("ExponentialTree", measure::<ExponentialTree<_, _, _>>),
    ("ModifiedTree", measure::<ModifiedTree<_, _, _>>),
    ("kd-tree", measure::<subjects::KdTree>),
    ("kdbush", measure::<kdbush::KDBush>),
    ("rstar", measure::<subjects::RTree>),
    ("BTreeMap", measure::<subjects::BTree>),
];

/// Every side is included.
pub struct Query {
    start: i64,
    end: i64,
    floor: i64,
}

pub struct Workload {
    size: usize,
    /// The first `size` are built on. Each later one then replaces the oldest.
    points: Vec<Point>,
    cases: Vec<(&'static str, Vec<Checked<Query>>)>,
    /// The checksum of a top 10 is the sum of its y, since ties leave the choice of points open.
    tops: Vec<Checked<Query>>,
    /// The first case again, for the points that are present after one batch of replacements.
    halfway: Vec<Checked<Query>>,
}

/// Ranges of about `window` points, with the floor that gives them `matches` on average. If ties
/// admit more points than that floor should, the ranges shrink to make up for it.
fn queries(
    by_x: &[Point],
    (_, matches, window): (&str, usize, Option<usize>),
    rng: &mut StdRng,
) -> Vec<Checked<Query>> {
    let len = by_x.len();
    let wanted = len * matches / window.unwrap_or(len).min(len / 2);
    let mut ys: Vec<_> = by_x.iter().map(|point| point.1).collect();
    let floor = *ys.select_nth_unstable(len - wanted).1;
    let admitted: Vec<_> = by_x.iter().filter(|point| point.1 >= floor).collect();
    let sums = prefix_sums(admitted.iter().map(|point| checksum(point.2)));
    let window = len * matches / admitted.len();
    let query = |_| {
        let first = rng.random_range(0..=len - window);
        let (start, end) = (by_x[first].0, by_x[first + window - 1].0);
        let expected = sums[admitted.partition_point(|point| point.0 <= end)]
            - sums[admitted.partition_point(|point| point.0 < start)];
        (Query { start, end, floor }, expected)
    };
    (0..if matches > 10 { 20_000 } else { 100_000 }).map(query).collect()
}

/// Ranges of a tenth of the points. The model reads all points by falling y until it has ten.
fn tops(by_x: &[Point], rng: &mut StdRng) -> Vec<Checked<Query>> {
    let mut by_y = by_x.to_vec();
    by_y.sort_unstable_by_key(|point| (-point.1, point.2));
    let query = |_| {
        let first = rng.random_range(0..by_x.len() * 9 / 10);
        let (start, end) = (by_x[first].0, by_x[first + by_x.len() / 10].0);
        let best = by_y.iter().filter(|point| (start..=end).contains(&point.0)).take(10);
        (Query { start, end, floor: i64::MIN }, best.map(|point| point.1).sum::<i64>() as u64)
    };
    (0..20_000).map(query).collect()
}

impl Workload {
    fn new(distribution: Distribution, size: usize) -> Self {
        let rng = &mut data::seeded();
        let points = data::points(distribution, size + (size / 4).max(2 * BATCH), rng);
        let by_x = sorted(&points[..size]);
        let cases = CASES.into_iter().filter(|case| case.1 <= size / 10);
        Self {
            size,
            cases: cases.map(|case| (case.0, queries(&by_x, case, rng))).collect(),
            tops: tops(&by_x, rng),
            halfway: queries(&sorted(&points[BATCH..][..size]), CASES[0], rng),
            points,
        }
    }
}

fn measure<S: Subject>(workload: &Workload) -> Result<Metrics> {
    let Workload { size, ref points, .. } = *workload;
    let (mut subject, build) = per_point(size, || S::build(&points[..size]));
    let mut metrics = vec![("build", build)];
    for (name, queries) in &workload.cases {
        metrics.push((name, per_query(queries, |query| subject.answer(query))?));
    }
    if let Some(top) = S::TOP_TEN {
        metrics.push(("top 10", per_query(&workload.tops, |query| top(&subject, query))?));
    }
    metrics.extend(subject.bytes().map(|bytes| ("bytes", bytes as f64 / size as f64)));
    if let Some(replace) = S::REPLACE {
        let replacements = if S::REBUILDS { points.len() - size } else { 2 * BATCH };
        let replace_all = |subject: &mut S, turns: std::ops::Range<usize>| {
            let (old, new) = (&points[turns.clone()], &points[size + turns.start..]);
            let each = per_update(old, new, |old, new| replace(subject, old, new))?;
            anyhow::Ok(each * turns.len() as f64 / replacements as f64)
        };
        let first = replace_all(&mut subject, 0..BATCH)?;
        let later = per_query(&workload.halfway, |query| subject.answer(query))?;
        let update = first + replace_all(&mut subject, BATCH..replacements)?;
        metrics.extend([("after updates", later), ("update", update)]);
    }
    Ok(metrics)
}

pub fn run(run: &mut Run, size: usize) -> Result<()> {
    DISTRIBUTIONS.into_iter().try_for_each(|data| {
        run.measure(("points", data.0, size), || Workload::new(data, size), &CONTENDERS)
    })
}

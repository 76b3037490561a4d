//! Stabbing queries, on closed intervals of `i32`, which is the only key that two peers take.

use std::ops::RangeInclusive;

use anyhow::Result;
use coitrees::{COITree, GenericInterval, IntervalTree};
use rand::Rng;
use rand::rngs::StdRng;
use rust_lapper::Lapper;
use threesided_memory::{BucketTree, FlatTree, Intervals, Pyramid, ThreeSided};

use crate::data::{self, prefix_sums, sorted};
use crate::measure::{Checked, checksum, checksum_of, per_point, per_query};
use crate::results::{Contender, Metrics, Run};

const WIDTH: i32 = 1 << 30;

/// Draws a length, given the mean distance between two starts.
type Lengths = (&'static str, fn(f64, &mut StdRng) -> f64);

/// These give about 2, 2 and 100 matches. The second has a few very long intervals.
pub const LENGTHS: [Lengths; 3] = [
    ("short", |gap, rng| rng.random_range(0.0..4.0 * gap)),
    ("power law", |gap, rng| data::pareto(gap * 2.0 / 3.0, rng) as f64),
    ("long", |gap, rng| rng.random_range(0.0..200.0 * gap)),
];

pub const CONTENDERS: [Contender<Workload>; 6] = [
    ("Pyramid", ours::<Pyramid<_, _, _>>),
    ("FlatTree", ours::<FlatTree<_, _, _>>),
    ("BucketTree", ours::<BucketTree<_, _, _>>),
    ("coitrees", coitrees),
    ("rust-lapper", lapper),
    ("superintervals", superintervals),
];

pub struct Workload {
    intervals: Vec<(i32, i32, u32)>,
    queries: Vec<Checked<i32>>,
}

impl Workload {
    fn new((_, length): Lengths, size: usize) -> Self {
        let rng = &mut data::seeded();
        let interval = |id| {
            let start = rng.random_range(0..WIDTH);
            let length = length(f64::from(WIDTH) / size as f64, rng) as i32;
            (start, start + length.min(WIDTH - 1), id)
        };
        let intervals: Vec<_> = (0..size as u32).map(interval).collect();

        // The model takes the intervals that have started, less those that have ended.
        let [starts, ends] = [0, 1].map(|side| {
            let keys = intervals.iter().map(|it| ([it.0, it.1 + 1][side], it.2));
            let keys = sorted(&Vec::from_iter(keys));
            (prefix_sums(keys.iter().map(|it| checksum(it.1))), keys)
        });
        let query = |_| {
            let at = rng.random_range(0..WIDTH);
            let [started, ended] =
                [&starts, &ends].map(|(sums, keys)| sums[keys.partition_point(|it| it.0 <= at)]);
            (at, started - ended)
        };
        Self { queries: (0..1_000_000).map(query).collect(), intervals }
    }

    fn measure<S>(
        &self,
        build: impl Fn(&[(i32, i32, u32)]) -> S,
        mut stab: impl FnMut(&S, i32) -> u64,
    ) -> Result<Metrics> {
        let (subject, build) = per_point(self.intervals.len(), || build(&self.intervals));
        Ok(vec![("build", build), ("stab", per_query(&self.queries, |&at| stab(&subject, at))?)])
    }
}

fn ours<S>(workload: &Workload) -> Result<Metrics>
where
    S: ThreeSided<X = i32, Y = i32, Value = u32> + FromIterator<(i32, i32, u32)>,
{
    workload.measure(
        |all| all.iter().map(|&(start, end, id)| (start..=end, id)).collect(),
        |intervals: &Intervals<RangeInclusive<i32>, u32, S>, at| checksum_of(intervals.stab(at)),
    )
}

fn coitrees(workload: &Workload) -> Result<Metrics> {
    let interval = |&(start, end, id): &(i32, i32, u32)| coitrees::Interval::new(start, end, id);
    workload.measure(
        |all| COITree::<u32, u32>::new(&Vec::from_iter(all.iter().map(interval))),
        |tree, at| {
            let mut sum = 0;
            tree.query(at, at, |found| sum += checksum(*GenericInterval::<u32>::metadata(found)));
            sum
        },
    )
}

fn lapper(workload: &Workload) -> Result<Metrics> {
    let interval = |&(start, end, val): &(i32, i32, u32)| rust_lapper::Interval {
        start: start as u32,
        stop: end as u32 + 1,
        val,
    };
    workload.measure(
        |all| Lapper::new(all.iter().map(interval).collect()),
        |lapper, at| lapper.find(at as u32, at as u32 + 1).map(|found| checksum(found.val)).sum(),
    )
}

/// It has three ways to ask, and the fastest counts.
fn superintervals(workload: &Workload) -> Result<Metrics> {
    type Map = superintervals::IntervalMap<u32>;
    let (map, build) = per_point(workload.intervals.len(), || {
        let mut map = Map::new();
        workload.intervals.iter().for_each(|&(start, end, id)| map.add(start, end, id));
        map.build();
        map
    });
    let (queries, mut found) = (&workload.queries, Vec::new());
    let drain = |found: &mut Vec<u32>| found.drain(..).map(checksum).sum();
    let stabbed = per_query(queries, |&at| {
        map.search_stabbed(at, &mut found);
        drain(&mut found)
    })?;
    let searched = per_query(queries, |&at| {
        map.search_values(at, at, &mut found);
        drain(&mut found)
    })?;
    let iterated =
        per_query(queries, |&at| map.search_values_iter(at, at).map(|id| checksum(*id)).sum())?;
    Ok(vec![("build", build), ("stab", stabbed.min(searched).min(iterated))])
}

pub fn run(run: &mut Run, size: usize) -> Result<()> {
    LENGTHS.into_iter().try_for_each(|data| {
        run.measure(("intervals", data.0, size), || Workload::new(data, size), &CONTENDERS)
    })
}

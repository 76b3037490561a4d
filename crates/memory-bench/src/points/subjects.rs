//! Our structures and their peers behind one interface. Each peer is built in bulk, and uses its
//! fastest way to visit the matches.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use kdbush::KDBush;
use rstar::primitives::GeomWithData;
use threesided_memory::*;

use super::Query;
use crate::data::Point;
use crate::measure::{checksum, checksum_of};

/// Removes the first point and inserts the second. Returns whether the first was found.
type Replace<S> = fn(&mut S, &Point, &Point) -> bool;

pub trait Subject: Sized {
    const TOP_TEN: Option<fn(&Self, &Query) -> u64> = None;
    const REPLACE: Option<Replace<Self>> = None;
    /// Whether it is rebuilt after n / 2 updates, so that no fewer may be timed.
    const REBUILDS: bool = false;

    fn build(points: &[Point]) -> Self;
    fn answer(&self, query: &Query) -> u64;

    fn bytes(&self) -> Option<usize> {
        None
    }
}

fn replace<S: ThreeSidedMut<X = i64, Y = i64, Value = u32>>(
    subject: &mut S,
    old: &Point,
    new: &Point,
) -> bool {
    subject.insert(new.0, new.1, new.2);
    subject.remove(&old.0, &old.1) == Some(old.2)
}

macro_rules! ours {
    ($($name:ident),+ => $replace:expr, rebuilds: $rebuilds:expr) => {$(
        impl Subject for $name<i64, i64, u32> {
            const TOP_TEN: Option<fn(&Self, &Query) -> u64> = Some(|subject, query| {
                let best = subject.top(query.start..=query.end).take(10);
                best.map(|point| point.1).sum::<i64>() as u64
            });
            const REPLACE: Option<Replace<Self>> = $replace;
            const REBUILDS: bool = $rebuilds;

            fn build(points: &[Point]) -> Self {
                points.iter().copied().collect()
            }

            fn answer(&self, query: &Query) -> u64 {
                checksum_of(self.query(query.start..=query.end, query.floor..))
            }

            fn bytes(&self) -> Option<usize> {
                Some(self.memory_bytes())
            }
        }
    )+};
}

ours!(Pyramid, FlatTree => None, rebuilds: false);
ours!(PrioritySearchTree, BucketTree, ExponentialTree => Some(replace), rebuilds: false);
ours!(ModifiedTree => Some(replace), rebuilds: true);

pub type KdTree = kd_tree::KdTree<([i64; 2], u32)>;

impl Subject for KdTree {
    fn build(points: &[Point]) -> Self {
        Self::build(points.iter().map(|&(x, y, id)| ([x, y], id)).collect())
    }

    fn answer(&self, query: &Query) -> u64 {
        let matches = self.within(&[[query.start, query.floor], [query.end, i64::MAX]]);
        matches.iter().map(|point| checksum(point.1)).sum()
    }
}

impl Subject for KDBush {
    fn build(points: &[Point]) -> Self {
        let mut bush = Self::new(points.len(), kdbush::DEFAULT_NODE_SIZE);
        points.iter().for_each(|&(x, y, id)| bush.add_point(id as usize, x as f64, y as f64));
        bush.build_index();
        bush
    }

    fn answer(&self, query: &Query) -> u64 {
        let (mut sum, [start, floor, end]) = (0, as_floats(query));
        self.range(start, floor, end, f64::MAX, |id| sum += checksum(id as u32));
        sum
    }
}

fn as_floats(query: &Query) -> [f64; 3] {
    [query.start, query.floor, query.end].map(|side| side as f64)
}

pub type RTree = rstar::RTree<GeomWithData<[f64; 2], u32>>;

fn geometry(&(x, y, id): &Point) -> GeomWithData<[f64; 2], u32> {
    GeomWithData::new([x as f64, y as f64], id)
}

impl Subject for RTree {
    const REPLACE: Option<Replace<Self>> = Some(|tree, old, new| {
        tree.insert(geometry(new));
        tree.remove(&geometry(old)).is_some()
    });

    fn build(points: &[Point]) -> Self {
        Self::bulk_load(points.iter().map(geometry).collect())
    }

    fn answer(&self, query: &Query) -> u64 {
        let (mut sum, [start, floor, end]) = (0, as_floats(query));
        let envelope = rstar::AABB::from_corners([start, floor], [end, f64::MAX]);
        let _: ControlFlow<()> = self.locate_in_envelope_int(envelope, |point| {
            sum += checksum(point.data);
            ControlFlow::Continue(())
        });
        sum
    }
}

pub type BTree = BTreeMap<(i64, i64), u32>;

impl Subject for BTree {
    const REPLACE: Option<Replace<Self>> = Some(|tree, old, new| {
        tree.insert((new.0, new.1), new.2);
        tree.remove(&(old.0, old.1)) == Some(old.2)
    });

    fn build(points: &[Point]) -> Self {
        points.iter().map(|&(x, y, id)| ((x, y), id)).collect()
    }

    fn answer(&self, query: &Query) -> u64 {
        let window = self.range((query.start, i64::MIN)..=(query.end, i64::MAX));
        window.filter(|((_, y), _)| *y >= query.floor).map(|(_, id)| checksum(*id)).sum()
    }
}

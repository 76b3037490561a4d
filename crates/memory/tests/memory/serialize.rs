//! Storing and loading, in a format that needs each length first.

use std::ops::Range;

use postcard::{from_bytes, to_allocvec};
use threesided_memory::*;

use crate::data::{Point, Shape, seeded, skyline, sorted};

macro_rules! round_trip {
    ($type:ty, $items:expr) => {{
        let stored = to_allocvec(&<$type>::from_iter($items)).unwrap();
        assert!(from_bytes::<$type>(&stored[..stored.len() - 1]).is_err());
        from_bytes::<$type>(&stored).unwrap()
    }};
}

#[test]
fn every_structure_comes_back_with_its_points() {
    let points = sorted(Shape::FewValues.points(200, &mut seeded(19)));
    macro_rules! check {
        ($($name:ident),+) => {$(
            assert_eq!(sorted(round_trip!($name<i64, i64, u32>, points.clone())), points);
        )+};
    }
    check!(Pyramid, FlatTree, PrioritySearchTree, BucketTree, ExponentialTree, ModifiedTree);
    check!(MaximaTree, WideMaximaTree, BoxMaximaTree, VisibilityTree);
    assert_eq!(sorted(round_trip!(BlockMaximaTree<i64, i64, u32, 4>, points.clone())), points);
    assert_eq!(sorted(round_trip!(Staircase<i64, i64, u32>, points.clone())), skyline(&points));
}

#[test]
fn queues_keys_and_intervals_come_back() {
    let items = [9, 3, 7, 7, 1].map(Opaque);
    let survivors = [9, 7, 7, 1].map(Opaque);
    assert!(round_trip!(AttritionQueue<Opaque<i64>>, items).into_iter().eq(survivors));
    assert!(round_trip!(CatenableQueue<Opaque<i64>, 1>, items).iter().eq(survivors));
    assert_eq!(round_trip!(Intervals<Range<i64>, u32>, [(1..3, 7)]).stab(2).count(), 1);
}

#[test]
fn loading_intervals_drops_the_reversed_ones() {
    let stored = to_allocvec::<[Point]>(&[(1, 3, 0), (3, 1, 1)]).unwrap();
    assert_eq!(from_bytes::<Intervals<Range<i64>, u32>>(&stored).unwrap().points().len(), 1);
}

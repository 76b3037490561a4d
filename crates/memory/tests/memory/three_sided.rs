//! Queries and rankings against a filter over all points.

use std::ops::Bound::Unbounded;

use rand::Rng;
use threesided_memory::{
    BucketTree, ExponentialTree, FlatTree, ModifiedTree, PrioritySearchTree, Pyramid, ThreeSided,
    ThreeSidedMut,
};

use crate::data::{Point, Shape, bound, owned, seeded, sides, sorted, within};
use crate::updates::{Updated, check_updates};

pub trait Subject: ThreeSided<X = i64, Y = i64, Value = u32> + FromIterator<Point> {}
impl<S: ThreeSided<X = i64, Y = i64, Value = u32> + FromIterator<Point>> Subject for S {}

fn check_a_query(subject: &impl Subject, model: &[Point], rng: &mut impl Rng) {
    assert_eq!(subject.len(), model.len());
    let (x, y) = (sides(model, |point| point.0, rng), bound(model, |point| point.1, rng));
    let expected = within(model, x, (y, Unbounded));
    assert_eq!(sorted(subject.query(x, y).map(owned)), expected, "{x:?} {y:?}");

    // A query that is begun with `next` may be finished by `for_each`, which has its own loop.
    let mut rest = subject.query(x, y).map(owned);
    let mut found: Vec<_> = rest.by_ref().take(rng.random_range(0..3)).collect();
    rest.for_each(|point| found.push(point));
    assert_eq!(sorted(found), expected, "{x:?} {y:?}");

    let ranked: Vec<_> = subject.top(x).map(owned).collect();
    assert!(ranked.is_sorted_by(|a, b| a.1 >= b.1), "{x:?}");
    assert_eq!(sorted(ranked), within(model, x, (Unbounded, Unbounded)), "{x:?}");
}

fn check_builds<S: Subject>() {
    let rng = &mut seeded(1);
    for shape in Shape::ALL {
        for len in (0..70).chain([255, 256, 257, 1000, 4097]) {
            let model = shape.points(len, rng);
            let subject: S = model.iter().copied().collect();
            assert_eq!(sorted(subject.iter().map(owned)), sorted(model.iter().copied()));
            (0..25).for_each(|_| check_a_query(&subject, &model, rng));
        }
    }
}

#[test]
fn a_pyramid_agrees_with_the_model() {
    check_builds::<Pyramid<_, _, _>>();
}

#[test]
fn a_flat_tree_agrees_with_the_model() {
    check_builds::<FlatTree<_, _, _>>();
}

fn check_dynamic<S: Subject + ThreeSidedMut + Updated>() {
    check_builds::<S>();
    check_updates::<S>(3000, check_a_query);
}

#[test]
fn a_priority_search_tree_agrees_with_the_model() {
    check_dynamic::<PrioritySearchTree<_, _, _>>();
}

#[test]
fn a_bucket_tree_agrees_with_the_model() {
    check_dynamic::<BucketTree<_, _, _>>();
}

#[test]
fn an_exponential_tree_agrees_with_the_model() {
    check_dynamic::<ExponentialTree<_, _, _>>();
}

#[test]
fn a_modified_tree_agrees_with_the_model() {
    check_dynamic::<ModifiedTree<_, _, _>>();
}

/// At this size the exponential tree's second level splits and merges.
#[test]
fn a_large_exponential_tree_agrees_with_the_model() {
    check_updates::<ExponentialTree<_, _, _>>(40_000, check_a_query);
}

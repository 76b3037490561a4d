//! The dynamic skylines against the definition of dominance.

use std::ops::Bound::{Included, Unbounded};

use rand::Rng;
use rand::rngs::SmallRng;
use threesided_memory::*;

use crate::data::{Point, bound, dominates, owned, sides, skyline, sorted, within};
use crate::updates::{Updated, check_updates};

fn assert_steps<'a>(found: impl Iterator<Item = PointRef<'a, i64, i64, u32>>, among: &[Point]) {
    let found: Vec<_> = found.map(owned).collect();
    assert!(found.is_sorted_by_key(|point| point.0));
    assert_eq!(sorted(found), skyline(among));
}

/// A place on or beside the coordinates of some points.
fn place(model: &[Point], rng: &mut SmallRng) -> Point {
    let mut any =
        || model.get(rng.random_range(0..model.len().max(1))).copied().unwrap_or_default();
    let (a, b) = (any(), any());
    let y = if rng.random() { a.1 } else { b.1 };
    (a.0 + rng.random_range(-2..=2) / 2, y + rng.random_range(-2..=2) / 2, 0)
}

fn check_a_query<S: RangeSkyline<X = i64, Y = i64, Value = u32>>(
    subject: &S,
    model: &[Point],
    rng: &mut SmallRng,
) {
    assert_eq!((subject.len(), subject.iter().count()), (model.len(), model.len()));
    let (x, y) = (sides(model, |point| point.0, rng), bound(model, |point| point.1, rng));
    assert_steps(subject.skyline(x, y), &within(model, x, (y, Unbounded)));

    let corner = place(model, rng);
    let better: Vec<_> = model.iter().copied().filter(|point| dominates(point, &corner)).collect();
    assert_steps(subject.dominating(corner.0, corner.1), &better);
    let on_left = within(model, (Unbounded, Included(corner.0)), (Unbounded, Unbounded));
    assert_steps(subject.contour(corner.0), &on_left);
}

fn check<S: RangeSkyline<X = i64, Y = i64, Value = u32> + Updated>() {
    check_updates::<S>(1000, check_a_query);
}

#[test]
fn a_maxima_tree_agrees_with_the_model() {
    check::<MaximaTree<_, _, _>>();
}

#[test]
fn a_wide_maxima_tree_agrees_with_the_model() {
    check::<WideMaximaTree<_, _, _>>();
}

#[test]
fn a_block_maxima_tree_agrees_with_the_model() {
    check::<BlockMaximaTree<_, _, _, 1>>();
    check::<BlockMaximaTree<_, _, _, 4>>();
}

#[test]
fn a_box_maxima_tree_agrees_with_the_model() {
    check_updates::<BoxMaximaTree<_, _, _>>(1500, |subject, model, rng| {
        check_a_query(subject, model, rng);
        let (x, y) = (sides(model, |point| point.0, rng), sides(model, |point| point.1, rng));
        assert_steps(subject.skyline_in_box(x, y), &within(model, x, y));
    });
}

#[test]
fn a_visibility_tree_agrees_with_the_model() {
    check_updates::<VisibilityTree<_, _, _>>(300, |subject, model, rng| {
        assert_eq!((subject.len(), subject.iter().count()), (model.len(), model.len()));
        let (x, y, _) = place(model, rng);
        let is_between = |a: i64, key: i64, b: i64| a.min(b) <= key && key <= a.max(b);
        let is_visible = |&(far_x, far_y, _): &Point| {
            let hides = |&(a, b, _): &Point| {
                let is_corner = [(x, y), (far_x, far_y)].contains(&(a, b));
                !is_corner && is_between(x, a, far_x) && is_between(y, b, far_y)
            };
            (far_x, far_y) != (x, y) && !model.iter().any(hides)
        };
        let expected = sorted(model.iter().copied().filter(is_visible));
        assert_eq!(sorted(subject.visible_from(x, y).map(owned)), expected);
    });
}

//! The skyline of a whole set.

use std::ops::Bound::Unbounded;

use threesided_memory::Staircase;

use crate::data::{Shape, bound, dominates, owned, seeded, skyline, sorted, within};

#[test]
fn a_staircase_agrees_with_the_model() {
    let rng = &mut seeded(2);
    for shape in Shape::ALL {
        for len in (0..40).chain([700]) {
            let model = shape.points(len, rng);
            let staircase: Staircase<_, _, _> = model.iter().copied().collect();
            assert!(staircase.iter().is_sorted_by_key(|point| point.0));
            assert_eq!(sorted(staircase.iter().map(owned)), skyline(&model));
            for probe in model.iter().chain(&shape.points(20, rng)) {
                let expected = model.iter().any(|point| dominates(point, probe));
                assert_eq!(staircase.dominates(&probe.0, &probe.1), expected);
                let x = bound(&model, |point| point.0, rng);
                let admitted = within(&model, (x, Unbounded), (Unbounded, Unbounded));
                let highest = admitted.iter().map(|point| point.1).max();
                assert_eq!(staircase.highest(x).map(|point| *point.1), highest);
            }
        }
    }
}

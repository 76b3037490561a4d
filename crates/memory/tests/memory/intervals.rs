//! Intervals against the sets of integers that they contain.

use std::ops::{Range, RangeInclusive};

use rand::Rng;
use threesided_memory::{BucketTree, Interval, Intervals};

use crate::data::{Point, owned, seeded, sorted};

fn check<I: Interval<End = i64> + Iterator<Item = i64>>(interval: fn(i64, i64) -> I) {
    let rng = &mut seeded(16);
    let mut ends = || (rng.random_range(0..20), rng.random_range(0..20));
    let mut model: Vec<Point> =
        (0..300).map(|id| (ends(), id)).map(|((a, b), id)| (a, b, id)).collect();
    let mut dynamic: Intervals<I, u32, BucketTree<_, _, _>> = Intervals::default();
    for &(start, end, id) in &model {
        assert_eq!(dynamic.insert(interval(start, end), id), interval(start, end).count() > 0);
    }
    for (start, end, id) in model.split_off(200) {
        let removed = dynamic.remove_if(interval(start, end), |value| *value == id);
        assert_eq!(removed, interval(start, end).next().map(|_| id));
    }
    let fixed: Intervals<I, u32> = model.iter().map(|it| (interval(it.0, it.1), it.2)).collect();

    let holds = |it: &Point, key: i64| interval(it.0, it.1).any(|own| own == key);
    let expected = |test: &dyn Fn(&Point) -> bool| sorted(model.iter().copied().filter(test));
    for start in -1..21 {
        assert_eq!(sorted(fixed.stab(start).map(owned)), expected(&|it| holds(it, start)));
        for end in -1..21 {
            let other = || interval(start, end);
            let overlapping = expected(&|it| other().any(|key| holds(it, key)));
            assert_eq!(sorted(fixed.overlapping(other()).map(owned)), overlapping);
            assert_eq!(sorted(dynamic.overlapping(other()).map(owned)), overlapping);
            if other().count() > 0 {
                let containing = expected(&|it| other().all(|key| holds(it, key)));
                assert_eq!(sorted(fixed.containing(other()).map(owned)), containing);
            }
        }
    }
}

#[test]
fn half_open_intervals_agree_with_the_model() {
    check::<Range<i64>>(|start, end| start..end);
}

#[test]
fn closed_intervals_agree_with_the_model() {
    check::<RangeInclusive<i64>>(|start, end| start..=end);
}

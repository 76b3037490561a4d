//! The steps and the block reads of skylines.

use threesided_memory::*;

use super::*;
use crate::updates::Updated;

/// Short skylines, and long ones.
const SHAPES: [Shape; 2] = [Shape::Uniform, Shape::Band];

/// Inserts and removes points. Every other one dominates all to its left, and so changes much of
/// the skyline. Returns the cost of each update, as `meter` counts it.
fn update_costs<S: Updated<Counted>>(
    subject: &mut S,
    points: &[Point],
    meter: fn(&S) -> u64,
) -> Vec<f64> {
    let (rng, mut costs) = (&mut seeded(11), Vec::new());
    for turn in 0..500 {
        let (x, y, _) = points[rng.random_range(0..points.len())];
        let (x, y) = (Counted(x), Counted(if turn % 2 == 0 { y + 1 } else { i64::MAX }));
        let before = meter(subject);
        subject.extend([(x.clone(), y.clone(), u32::MAX)]);
        let between = meter(subject);
        assert!(subject.take(&x, &y, Some(u32::MAX)).is_some());
        costs.extend([between - before, meter(subject) - between].map(|cost| cost as f64));
    }
    costs
}

fn worst(costs: impl IntoIterator<Item = f64>) -> f64 {
    costs.into_iter().fold(0.0, f64::max)
}

/// Queries take O(log n + t) steps and updates O(log n), both in the worst case.
fn check_steps<S>(query_limit: f64, update_limit: f64)
where
    S: RangeSkyline<X = Counted, Y = Counted> + Updated<Counted>,
{
    let (rng, mut figures) = (&mut seeded(12), Figures::default());
    for (shape, len) in SHAPES.into_iter().flat_map(|shape| SIZES.map(|len| (shape, len))) {
        let points = sorted_points(shape, len);
        let mut subject: S = points.iter().map(counted).collect();
        let update = worst(update_costs(&mut subject, &points, |_| STEPS.get()));
        figures.at_most(format!("update, {shape:?}, {len}"), update / log(len), update_limit);
        let query = worst((0..300).map(|_| {
            let (x, floor) = (any_window(&points, rng), points[rng.random_range(0..len)].1);
            let (cost, found) = steps(|| subject.skyline(x, Counted(floor)..).count());
            cost / (log(len) + found as f64)
        }));
        figures.at_most(format!("query, {shape:?}, {len}"), query, query_limit);
    }
    figures.check();
}

#[test]
fn a_maxima_tree_is_logarithmic() {
    check_steps::<MaximaTree<_, _, _>>(5.0, 9.0);
}

#[test]
fn a_wide_maxima_tree_is_logarithmic() {
    check_steps::<WideMaximaTree<_, _, _>>(5.0, 14.0);
}

/// Theorem 4.1 of the paper on catenable queues, with ε = 0.
#[test]
fn a_block_maxima_tree_reads_log_n_blocks_and_a_few_for_each_block_of_its_answer() {
    type Tree = BlockMaximaTree<Counted, Counted, u32, 32>;
    let (rng, mut figures) = (&mut seeded(13), Figures::default());
    for shape in [Shape::Band, Shape::Falling] {
        for len in SIZES {
            let points = sorted_points(shape, len);
            let mut tree: Tree = points.iter().map(counted).collect();
            let update = worst(update_costs(&mut tree, &points, Tree::block_reads));
            figures.at_most(format!("update, {shape:?}, {len}"), update / log(len), 14.0);
            let query = worst((0..100).map(|_| {
                let before = tree.block_reads();
                let found = tree.skyline(any_window(&points, rng), ..).count();
                (tree.block_reads() - before) as f64 / (log(len) + found as f64 / 32.0)
            }));
            figures.at_most(format!("query, {shape:?}, {len}"), query, 4.5);
        }
    }
    figures.check();
}

/// Theorem 1 of the paper on range maxima. `query` counts the points around two given ones.
fn check_range_tree<S: Updated<Counted>>(
    query: fn(&S, [Point; 2]) -> usize,
    [query_limit, update_limit]: [f64; 2],
) {
    let (rng, mut figures) = (&mut seeded(14), Figures::default());
    for len in SIZES {
        let (points, log_squared) = (sorted_points(Shape::Uniform, len), log(len).powi(2));
        let mut subject: S = points.iter().map(counted).collect();
        let costs = update_costs(&mut subject, &points, |_| STEPS.get());
        let update = costs.iter().sum::<f64>() / costs.len() as f64;
        figures.at_most(format!("update, {len}"), update / log_squared, update_limit);
        let query = worst((0..300).map(|_| {
            let corners = [(); 2].map(|()| points[rng.random_range(0..len)]);
            let (cost, found) = steps(|| query(&subject, corners));
            cost / (log_squared + found as f64)
        }));
        figures.at_most(format!("query, {len}"), query, query_limit);
    }
    figures.check();
}

#[test]
fn a_box_takes_log_squared_steps() {
    let query = |tree: &BoxMaximaTree<_, _, _>, [a, b]: [Point; 2]| {
        let side = |a: i64, b: i64| Counted(a.min(b))..=Counted(a.max(b));
        tree.skyline_in_box(side(a.0, b.0), side(a.1, b.1)).count()
    };
    check_range_tree(query, [6.0, 4.0]);
}

#[test]
fn visibility_takes_log_squared_steps() {
    let query = |tree: &VisibilityTree<_, _, _>, [a, b]: [Point; 2]| {
        tree.visible_from(Counted(a.0), Counted(b.1)).count()
    };
    check_range_tree(query, [24.0, 16.0]);
}

/// A window that slides upward splits nodes at the top of the range tree, and empties the others.
#[test]
fn a_range_tree_stays_balanced_under_a_sliding_window() {
    let (len, mut figures) = (2000, Figures::default());
    let points = sorted_points(Shape::Rising, 20 * len);
    let mut tree: BoxMaximaTree<_, _, _> = points[..len].iter().map(counted).collect();
    let (cost, ()) = steps(|| {
        for (old, new) in points.iter().zip(&points[len..]) {
            tree.extend([counted(new)]);
            assert_eq!(tree.remove(&Counted(old.0), &Counted(old.1)), Some(old.2));
        }
    });
    figures.at_most("update".into(), cost / (38 * len) as f64 / log(len).powi(2), 6.0);
    let (cost, found) = steps(|| tree.skyline_in_box(..Counted(0), ..).count());
    figures.at_most("query".into(), cost / (log(len).powi(2) + found as f64), 6.0);
    figures.check();
}

#[test]
fn ties_do_not_slow_a_staircase_and_a_push_takes_constant_steps() {
    let mut figures = Figures::default();
    for len in SIZES {
        for shape in [Shape::AllEqual, Shape::FewValues, Shape::Falling] {
            let points = shape.points(len, &mut seeded(15));
            let (cost, _) = steps(|| Staircase::from_iter(points.iter().map(counted)));
            figures.at_most(format!("{shape:?}, {len}"), cost / len as f64 / log(len), 6.0);
        }
        let points = Shape::Uniform.points(len, &mut seeded(15));
        let (cost, _) = steps(|| AttritionQueue::from_iter(points.iter().map(|it| Counted(it.1))));
        figures.at_most(format!("queue, {len}"), cost / len as f64, 2.0);
    }
    figures.check();
}

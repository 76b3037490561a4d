//! The steps of three-sided queries and updates.

use threesided_memory::*;

use super::*;

trait Subject: ThreeSided<X = Counted, Y = Counted, Value = u32> + FromIterator<CountedPoint> {}
impl<S: ThreeSided<X = Counted, Y = Counted, Value = u32> + FromIterator<CountedPoint>> Subject
    for S
{
}

/// The most steps for each unit of log n + t, in any query and in any top 10.
fn worst_queries(subject: &impl Subject, points: &[Point]) -> [f64; 2] {
    let (rng, mut worst) = (&mut seeded(9), [0.0_f64; 2]);
    for rank in [0, 10, 300].repeat(100) {
        let x = any_window(points, rng);
        let (cost, _) = steps(|| subject.top(x.clone()).take(10).count());
        worst[1] = worst[1].max(cost / (log(points.len()) + 10.0));
        // The floor is excluded, so that ties do not make the answer long enough to hide a scan.
        let Some(lowest) = subject.top(x.clone()).take(rank + 1).last() else { continue };
        let floor = std::ops::Bound::Excluded(lowest.1.clone());
        let (cost, matches) = steps(|| subject.query(x, floor).count());
        worst[0] = worst[0].max(cost / (log(points.len()) + matches as f64));
    }
    worst
}

/// Queries take O(log n + t) steps, also on keys that defeat interpolation and on ties.
fn check_queries<S: Subject>(limits: [f64; 2]) {
    let mut figures = Figures::default();
    for shape in [Shape::Uniform, Shape::Skewed, Shape::FewValues] {
        for len in SIZES {
            let points = sorted_points(shape, len);
            let worst = worst_queries(&points.iter().map(counted).collect::<S>(), &points);
            figures.at_most(format!("query, {shape:?}, {len}"), worst[0], limits[0]);
            figures.at_most(format!("top 10, {shape:?}, {len}"), worst[1], limits[1]);
        }
    }
    figures.check();
}

/// Its bound has a logarithm for each match, so its limit is that of these sizes alone.
#[test]
fn a_pyramid_takes_a_few_blocks_for_each_match() {
    check_queries::<Pyramid<_, _, _>>([45.0, 70.0]);
}

#[test]
fn a_flat_tree_is_logarithmic() {
    check_queries::<FlatTree<_, _, _>>([30.0, 30.0]);
}

#[test]
fn a_priority_search_tree_is_logarithmic() {
    check_queries::<PrioritySearchTree<_, _, _>>([12.0, 20.0]);
}

#[test]
fn a_bucket_tree_is_logarithmic() {
    check_queries::<BucketTree<_, _, _>>([12.0, 20.0]);
}

#[test]
fn an_exponential_tree_is_logarithmic() {
    check_queries::<ExponentialTree<_, _, _>>([12.0, 20.0]);
}

#[test]
fn a_modified_tree_is_logarithmic() {
    check_queries::<ModifiedTree<_, _, _>>([12.0, 20.0]);
}

/// Inserts points one by one. Returns the structure, and the mean steps of an insert.
fn grown<S: Subject + ThreeSidedMut>(points: &[Point]) -> (S, f64) {
    let mut subject = S::from_iter([]);
    let (cost, ()) =
        steps(|| points.iter().map(counted).for_each(|(x, y, id)| subject.insert(x, y, id)));
    (subject, cost / points.len() as f64)
}

/// How the mean steps of an insert, of a removal and of a query with ten matches grow, from the
/// least size to the greatest. log n doubles, and log log n grows by 1.3.
fn growth<S: Subject + ThreeSidedMut>(shape: Shape) -> [f64; 3] {
    let [small, large] = [SIZES[0], SIZES[2]].map(|len| {
        let rng = &mut seeded(10);
        let points = shape.points(len, rng);
        let (mut subject, insert) = grown::<S>(&points);
        let by_x = crate::data::sorted(points.iter().copied());
        let (query, _) = steps(|| {
            (0..500).map(|_| subject.query(window(&by_x, 10, rng), ..).count()).sum::<usize>()
        });
        let removed = points[..len / 2].iter().map(counted);
        let (removal, ()) =
            steps(|| removed.for_each(|(x, y, _)| assert!(subject.remove(&x, &y).is_some())));
        [insert, removal / (len / 2) as f64, query / 500.0]
    });
    println!("{small:.1?} steps grow to {large:.1?}");
    [0, 1, 2].map(|at| large[at] / small[at])
}

/// This shows that `growth` can tell the two bounds apart.
#[test]
fn the_priority_search_tree_grows_as_log_n() {
    let growth = growth::<PrioritySearchTree<_, _, _>>(Shape::Uniform);
    assert!(growth.iter().all(|it| (1.5..2.3).contains(it)), "{growth:?}");
}

/// Theorems 5, 7 and 9, each on the data that it assumes.
#[test]
fn the_three_solutions_grow_as_log_log_n() {
    let growths = [
        growth::<BucketTree<_, _, _>>(Shape::Uniform),
        growth::<ExponentialTree<_, _, _>>(Shape::Uniform),
        growth::<ModifiedTree<_, _, _>>(Shape::Zipf),
    ];
    // The first solution promises it for updates alone.
    let mut promised = growths[0][..2].iter().chain(growths[1..].as_flattened());
    assert!(promised.all(|it| *it <= 1.35), "{growths:?}");
}

/// Every insert is a violation at the right edge, and then every removal takes the highest point.
fn check_adversary<S: Subject + ThreeSidedMut>(name: &str, figures: &mut Figures) {
    for len in SIZES {
        let mut points = sorted_points(Shape::Rising, len);
        let (mut subject, insert) = grown::<S>(&points);
        figures.at_most(format!("{name}, insert, {len}"), insert / log(len), 9.0);
        let removed = points.split_off(len - len / 10);
        let (cost, ()) = steps(|| {
            for (x, y, id) in removed.iter().rev().map(counted) {
                assert_eq!(subject.top(..).next().map(|point| *point.2), Some(id));
                subject.remove(&x, &y);
            }
        });
        figures.at_most(
            format!("{name}, pop, {len}"),
            cost / removed.len() as f64 / log(len),
            12.0,
        );
        figures.at_most(format!("{name}, query, {len}"), worst_queries(&subject, &points)[0], 12.0);
    }
}

#[test]
fn adversarial_updates_cost_a_logarithm() {
    let mut figures = Figures::default();
    check_adversary::<PrioritySearchTree<_, _, _>>("PrioritySearchTree", &mut figures);
    check_adversary::<BucketTree<_, _, _>>("BucketTree", &mut figures);
    check_adversary::<ExponentialTree<_, _, _>>("ExponentialTree", &mut figures);
    check_adversary::<ModifiedTree<_, _, _>>("ModifiedTree", &mut figures);
    figures.check();
}

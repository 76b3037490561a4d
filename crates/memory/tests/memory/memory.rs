//! Reported memory and limits, against what the allocator sees.

use allocation_counter::measure;
use threesided_memory::*;

use crate::data::{Point, Shape, seeded};

/// What some work returns, the bytes that it leaves allocated, and the most that it held.
fn allocating<T>(work: impl FnOnce() -> T) -> (T, usize, usize) {
    let mut result = None;
    let counts = measure(|| result = Some(work()));
    (result.unwrap(), counts.bytes_current as usize, counts.bytes_max as usize)
}

type TryBuild<S> = fn(Vec<Point>, usize) -> Result<S, BuildError>;

fn check_limit<S: ThreeSided>(build_bytes: fn(usize) -> usize, try_build: TryBuild<S>) {
    for len in [1, 16, 17, 1000, 50_000] {
        let (points, needed) = (Shape::Uniform.points(len, &mut seeded(17)), build_bytes(len));
        let (built, kept, most) = allocating(|| try_build(points.clone(), needed).unwrap());
        assert_eq!(built.memory_bytes(), kept);
        assert!(most <= needed && needed <= most + 8, "{most} {needed}");
        let limit = needed - 1;
        assert_eq!(try_build(points, limit).err(), Some(BuildError::OverLimit { needed, limit }));
    }
    assert!(try_build(Vec::with_capacity(1000), 1000).is_err());
    assert_eq!(build_bytes(usize::MAX), usize::MAX);
}

#[test]
fn a_static_build_stays_within_its_limit() {
    check_limit(Pyramid::<i64, i64, u32>::build_bytes, Pyramid::try_build);
    check_limit(FlatTree::<i64, i64, u32>::build_bytes, FlatTree::try_build);
}

#[test]
fn a_staircase_needs_memory_only_for_its_skyline() {
    let short = Shape::Uniform.points(100_000, &mut seeded(17));
    let (staircase, kept, _) = allocating(|| Staircase::try_build(short.iter().copied(), 2000));
    assert_eq!(staircase.unwrap().memory_bytes(), kept);

    let mut builder = StaircaseBuilder::new();
    let added = (0..).take_while(|&x| builder.try_push(x, -x, 0_u32, 2000).is_ok()).count();
    assert!(builder.memory_bytes() <= 2000 && added >= 2000 / 2 / size_of::<(i32, i32, u32)>());
    assert_eq!(builder.finish().len(), added);
}

/// The structure after as many inserts as it was built with, and its bytes.
fn grown<S: FromIterator<Point> + Extend<Point>>(shape: Shape, len: usize) -> (S, usize) {
    let points = shape.points(len, &mut seeded(18));
    let (subject, kept, _) = allocating(|| {
        let mut subject: S = points[..len / 2].iter().copied().collect();
        subject.extend(points[len / 2..].iter().copied());
        subject
    });
    (subject, kept)
}

fn check_report<S: ThreeSided + FromIterator<Point> + Extend<Point>>() {
    for shape in [Shape::Uniform, Shape::FewValues] {
        let (subject, kept) = grown::<S>(shape, 5000);
        assert_eq!(subject.memory_bytes(), kept);
    }
}

#[test]
fn a_dynamic_structure_reports_every_byte() {
    check_report::<PrioritySearchTree<_, _, _>>();
    check_report::<BucketTree<_, _, _>>();
    check_report::<ExponentialTree<_, _, _>>();
    check_report::<ModifiedTree<_, _, _>>();
}

fn bytes_per_point<S: FromIterator<Point> + Extend<Point>>() -> [usize; 2] {
    [1000, 30_000].map(|len| grown::<S>(Shape::Falling, len).1 / len)
}

/// Every point is in the skyline, so a copy of each subtree's skyline would take n log n.
#[test]
fn skylines_with_three_sides_take_linear_space() {
    let sizes = [
        bytes_per_point::<MaximaTree<_, _, _>>(),
        bytes_per_point::<WideMaximaTree<_, _, _>>(),
        bytes_per_point::<BlockMaximaTree<_, _, _, 4>>(),
    ];
    println!("{sizes:?}");
    assert!(sizes.iter().all(|[small, large]| 4 * large <= 5 * small), "{sizes:?}");
}

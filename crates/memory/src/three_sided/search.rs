//! The lazy searches that the structures share.
//!
//! A structure describes itself as *parts*. A part is a set of points with a known ceiling on y,
//! and opening it gives points and smaller parts. A query opens the parts that reach its floor,
//! and a top k always opens the highest.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::Floor;

/// A structure together with a query's range of x.
pub trait Parts<'a, X: 'a, Y: 'a, P: 'a> {
    type Part;

    /// Gives the parts and points that make up the whole range.
    fn start(&self, sink: &mut impl Sink<'a, X, Y, P, Self::Part>);

    /// Gives what a part holds within the range.
    fn open(&self, part: Self::Part, sink: &mut impl Sink<'a, X, Y, P, Self::Part>);
}

/// Receives what a part holds.
pub trait Sink<'a, X, Y, P, Part> {
    /// Whether the search wants only the highest points, and so is best given one at a time.
    const IS_RANKED: bool;

    /// Takes a point, and returns whether lower points may still be wanted.
    fn point(&mut self, point: &'a (X, Y, P)) -> bool;

    fn part(&mut self, ceiling: &'a Y, part: Part);
}

struct Pending<'a, X, Y, P, Part, F> {
    floor: F,
    parts: Vec<Part>,
    points: Vec<&'a (X, Y, P)>,
}

impl<'a, X, Y: Ord, P, Part, F: Floor<Y>> Sink<'a, X, Y, P, Part>
    for Pending<'a, X, Y, P, Part, F>
{
    const IS_RANKED: bool = false;

    #[inline]
    fn point(&mut self, point: &'a (X, Y, P)) -> bool {
        let is_match = self.floor.admits(&point.1);
        if is_match {
            self.points.push(point);
        }
        is_match
    }

    #[inline]
    fn part(&mut self, ceiling: &'a Y, part: Part) {
        if self.floor.admits(ceiling) {
            self.parts.push(part);
        }
    }
}

/// The points of the range that reach a floor.
pub fn depth_first<'a, X: 'a, Y: Ord + 'a, P: 'a>(
    parts: impl Parts<'a, X, Y, P>,
    floor: impl Floor<Y>,
) -> impl Iterator<Item = &'a (X, Y, P)> {
    let mut pending =
        Pending { floor, parts: Vec::with_capacity(32), points: Vec::with_capacity(32) };
    parts.start(&mut pending);
    std::iter::from_fn(move || {
        while pending.points.is_empty() {
            parts.open(pending.parts.pop()?, &mut pending);
        }
        pending.points.pop()
    })
}

enum Found<Point, Part> {
    Point(Point),
    Part(Part),
}

struct Ranked<'a, Y, T> {
    y: &'a Y,
    /// Among equal heights the newest comes first, so that ties do not open every part.
    arrival: usize,
    found: T,
}

impl<Y: Ord, T> Ord for Ranked<'_, Y, T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (self.y, self.arrival).cmp(&(other.y, other.arrival))
    }
}

impl<Y: Ord, T> PartialOrd for Ranked<'_, Y, T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Y: Ord, T> PartialEq for Ranked<'_, Y, T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<Y: Ord, T> Eq for Ranked<'_, Y, T> {}

struct Frontier<'a, Y, T> {
    heap: BinaryHeap<Ranked<'a, Y, T>>,
    arrivals: usize,
}

impl<'a, X, Y: Ord, P, Part> Sink<'a, X, Y, P, Part>
    for Frontier<'a, Y, Found<&'a (X, Y, P), Part>>
{
    const IS_RANKED: bool = true;

    fn point(&mut self, point: &'a (X, Y, P)) -> bool {
        self.heap.push(Ranked { y: &point.1, arrival: usize::MAX, found: Found::Point(point) });
        true
    }

    fn part(&mut self, y: &'a Y, part: Part) {
        self.arrivals += 1;
        self.heap.push(Ranked { y, arrival: self.arrivals, found: Found::Part(part) });
    }
}

/// The points of the range, by falling y.
pub fn best_first<'a, X: 'a, Y: Ord + 'a, P: 'a>(
    parts: impl Parts<'a, X, Y, P>,
) -> impl Iterator<Item = &'a (X, Y, P)> {
    let mut frontier = Frontier { heap: BinaryHeap::with_capacity(64), arrivals: 0 };
    parts.start(&mut frontier);
    std::iter::from_fn(move || {
        loop {
            match frontier.heap.pop()?.found {
                Found::Point(point) => return Some(point),
                Found::Part(part) => parts.open(part, &mut frontier),
            }
        }
    })
}

/// The public traits of a dynamic structure, which has the methods `window` and `bytes`.
macro_rules! three_sided {
    ($name:ident, X: $x:path) => {
        $crate::parts::distinct::collection!($name, X: $x);

        impl<X: $x + Clone, Y: Ord + Clone, V> $crate::ThreeSided for $name<X, Y, V> {
            type X = X;
            type Y = Y;
            type Value = V;

            fn len(&self) -> usize {
                self.len
            }

            fn query(
                &self,
                x: impl std::ops::RangeBounds<X>,
                y: impl $crate::Floor<Y>,
            ) -> impl Iterator<Item = $crate::PointRef<'_, X, Y, V>> {
                let entries = $crate::three_sided::search::depth_first(self.window(x), y);
                entries.flat_map($crate::parts::values::points)
            }

            fn top(
                &self,
                x: impl std::ops::RangeBounds<X>,
            ) -> impl Iterator<Item = $crate::PointRef<'_, X, Y, V>> {
                let entries = $crate::three_sided::search::best_first(self.window(x));
                entries.flat_map($crate::parts::values::points)
            }

            fn memory_bytes(&self) -> usize {
                self.bytes()
            }
        }

        impl<X: $x + Clone, Y: Ord + Clone, V> $crate::ThreeSidedMut for $name<X, Y, V> {
            $crate::parts::distinct::updates!();
        }
    };
}

pub(super) use three_sided;

//! The skyline of a whole set, which keeps nothing else.

use crate::budget::{BuildError, bytes_of, check_limit, or_panic};
use crate::{Floor, PointRef, point_ref};

/// The skyline (or Pareto front) of a set: the points that no other point dominates.
///
/// A point dominates another if it is at least as great in both x and y, and greater in one.
/// Equal points are all kept. Wrap a coordinate in [`Reverse`](std::cmp::Reverse) where less is
/// better. A build takes O(n log s) time and O(s) memory, where s is the size of the largest
/// skyline of any prefix of the input.
///
/// ```
/// use std::cmp::Reverse;
/// use threesided_memory::Staircase;
///
/// let hotels = [(90, 3, "Inn"), (120, 3, "Plaza"), (200, 5, "Ritz")];
/// let best: Staircase<_, _, _> =
///     hotels.into_iter().map(|(price, stars, name)| (Reverse(price), stars, name)).collect();
/// assert!(best.iter().map(|hotel| *hotel.2).eq(["Ritz", "Inn"]));
/// assert!(best.dominates(&Reverse(100), &2));
/// ```
#[derive(Clone, Debug)]
pub struct Staircase<X, Y, V = ()> {
    /// The points by rising x, and so by falling y.
    steps: Vec<(X, Y, V)>,
}

impl<X: Ord, Y: Ord, V> Staircase<X, Y, V> {
    /// Builds the skyline, and fails if that would take more than `limit` bytes at any time.
    pub fn try_build(
        points: impl IntoIterator<Item = (X, Y, V)>,
        limit: usize,
    ) -> Result<Self, BuildError> {
        let mut builder = StaircaseBuilder::new();
        for (x, y, value) in points {
            builder.try_push(x, y, value, limit)?;
        }
        Ok(builder.finish())
    }

    /// Whether some point dominates `(x, y)`.
    pub fn dominates(&self, x: &X, y: &Y) -> bool {
        dominates(&self.steps, x, y)
    }

    /// The highest point among those whose x is admitted, in the skyline and so in the whole set.
    pub fn highest(&self, x: impl Floor<X>) -> Option<PointRef<'_, X, Y, V>> {
        self.steps.get(self.steps.partition_point(|step| !x.admits(&step.0))).map(point_ref)
    }
}

impl<X, Y, V> Staircase<X, Y, V> {
    /// The skyline, by rising x and falling y.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = PointRef<'_, X, Y, V>> {
        self.steps.iter().map(point_ref)
    }

    /// The number of points in the skyline.
    pub fn len(&self) -> usize {
        self.steps.len()
    }

    /// Whether there are no points.
    pub fn is_empty(&self) -> bool {
        self.steps.is_empty()
    }

    /// The bytes that it has allocated, without any that its keys and values own.
    pub fn memory_bytes(&self) -> usize {
        bytes_of(&self.steps)
    }
}

fn dominates<X: Ord, Y: Ord, V>(steps: &[(X, Y, V)], x: &X, y: &Y) -> bool {
    let highest = steps.get(steps.partition_point(|step| step.0 < *x));
    highest.is_some_and(|step| (&step.1, &step.0) > (y, x))
}

impl<X: Ord, Y: Ord, V> FromIterator<(X, Y, V)> for Staircase<X, Y, V> {
    fn from_iter<I: IntoIterator<Item = (X, Y, V)>>(points: I) -> Self {
        or_panic(Self::try_build(points, usize::MAX))
    }
}

impl<X, Y, V> IntoIterator for Staircase<X, Y, V> {
    type Item = (X, Y, V);
    type IntoIter = std::vec::IntoIter<(X, Y, V)>;

    fn into_iter(self) -> Self::IntoIter {
        self.steps.into_iter()
    }
}

/// Builds a [`Staircase`] one point at a time, as when each group of rows has its own.
///
/// ```
/// use threesided_memory::StaircaseBuilder;
///
/// let mut builder = StaircaseBuilder::new();
/// for (x, y) in [(1, 9), (2, 2), (3, 4), (3, 4)] {
///     builder.try_push(x, y, (), 1 << 20)?;
/// }
/// assert_eq!(builder.finish().len(), 3);
/// # Ok::<(), threesided_memory::BuildError>(())
/// ```
#[derive(Clone, Debug)]
pub struct StaircaseBuilder<X, Y, V = ()> {
    /// A skyline of `settled` points, and then the later points that it does not dominate.
    points: Vec<(X, Y, V)>,
    settled: usize,
}

impl<X: Ord, Y: Ord, V> StaircaseBuilder<X, Y, V> {
    /// A builder with no points, which has allocated nothing.
    pub const fn new() -> Self {
        Self { points: Vec::new(), settled: 0 }
    }

    /// Whether `(x, y)` is already known to be dominated, so that its value need not be made.
    pub fn rejects(&self, x: &X, y: &Y) -> bool {
        dominates(&self.points[..self.settled], x, y)
    }

    /// Adds a point, unless the builder would then hold more than `limit` bytes.
    /// After an error it still has the earlier points.
    pub fn try_push(&mut self, x: X, y: Y, value: V, limit: usize) -> Result<(), BuildError> {
        if self.rejects(&x, &y) {
            return Ok(());
        }
        if self.points.len() == self.points.capacity() {
            self.settle();
            // With half of the room free, the pushes that fill it pay for the next sort.
            let room = (2 * self.settled).max(4).max(self.points.capacity());
            check_limit(room.saturating_mul(size_of::<(X, Y, V)>()), limit)?;
            let reserved = self.points.try_reserve_exact(room - self.settled);
            reserved.map_err(|_| BuildError::OutOfMemory)?;
        }
        self.points.push((x, y, value));
        Ok(())
    }

    /// The bytes that it has allocated, without any that its keys and values own.
    pub fn memory_bytes(&self) -> usize {
        bytes_of(&self.points)
    }

    /// The skyline of the points that were added.
    pub fn finish(mut self) -> Staircase<X, Y, V> {
        self.settle();
        Staircase { steps: self.points }
    }

    fn settle(&mut self) {
        self.points.sort_unstable_by(|a, b| (&b.0, &b.1).cmp(&(&a.0, &a.1)));
        // Going left, a point survives if it is higher than the last survivor, or equal to it.
        self.points.dedup_by(|next, kept| (&next.1, &next.0) < (&kept.1, &kept.0));
        self.points.reverse();
        self.settled = self.points.len();
    }
}

impl<X: Ord, Y: Ord, V> Default for StaircaseBuilder<X, Y, V> {
    fn default() -> Self {
        Self::new()
    }
}

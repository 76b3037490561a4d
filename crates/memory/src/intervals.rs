//! Intervals as points: the start is x, and the end is y.

use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeInclusive};

use crate::{PointRef, Pyramid, ThreeSided, ThreeSidedMut};

/// A kind of interval: `start..end` without its end, or `start..=end` with it.
///
/// ```
/// use threesided_memory::Interval;
///
/// assert_eq!((3..=5).into_ends(), (3, 5));
/// ```
pub trait Interval {
    /// The type of both ends.
    type End: Ord;

    /// Whether the end belongs to the interval. The start always does.
    const IS_CLOSED: bool;

    /// The start and the end.
    fn into_ends(self) -> (Self::End, Self::End);
}

impl<T: Ord> Interval for Range<T> {
    type End = T;
    const IS_CLOSED: bool = false;

    #[inline]
    fn into_ends(self) -> (T, T) {
        (self.start, self.end)
    }
}

impl<T: Ord> Interval for RangeInclusive<T> {
    type End = T;
    const IS_CLOSED: bool = true;

    #[inline]
    fn into_ends(self) -> (T, T) {
        self.into_inner()
    }
}

/// Intervals of the kind `I` with values, in any three-sided structure `S`.
///
/// By default that is a [`Pyramid`], which is built once. With a dynamic structure it also has
/// `insert` and `remove`. Equal intervals are all kept, and an empty or reversed one is dropped.
/// Queries return the start, the end and the value.
///
/// ```
/// use std::ops::Range;
/// use threesided_memory::{BucketTree, Intervals};
///
/// let talks: Intervals<_, _> = [(9..11, "keynote"), (10..12, "workshop")].into_iter().collect();
/// assert!(talks.stab(11).map(|talk| *talk.2).eq(["workshop"]));
///
/// let mut rooms: Intervals<Range<u32>, char, BucketTree<u32, u32, char>> = Intervals::default();
/// rooms.insert(14..16, 'A');
/// assert_eq!(rooms.overlapping(15..20).count(), 1);
/// assert_eq!(rooms.overlapping(16..20).count(), 0);
/// ```
#[derive(Clone, Debug)]
pub struct Intervals<
    I: Interval,
    V = (),
    S = Pyramid<<I as Interval>::End, <I as Interval>::End, V>,
> {
    points: S,
    kind: PhantomData<fn() -> (I, V)>,
}

#[inline]
fn holds_anything<I: Interval>(start: &I::End, end: &I::End) -> bool {
    if I::IS_CLOSED { start <= end } else { start < end }
}

/// A bound that compares an end with a start, which only a closed interval can touch.
#[inline]
fn touching<I: Interval>(key: I::End) -> Bound<I::End> {
    if I::IS_CLOSED { Bound::Included(key) } else { Bound::Excluded(key) }
}

impl<I: Interval, V, S: ThreeSided<X = I::End, Y = I::End, Value = V>> Intervals<I, V, S> {
    /// The intervals that contain a point.
    #[inline]
    pub fn stab(&self, point: I::End) -> impl Iterator<Item = PointRef<'_, I::End, I::End, V>>
    where
        I::End: Clone,
    {
        self.points.query(..=point.clone(), touching::<I>(point))
    }

    /// The intervals that overlap another. An empty or reversed one overlaps none.
    #[inline]
    pub fn overlapping(&self, other: I) -> impl Iterator<Item = PointRef<'_, I::End, I::End, V>> {
        let (start, end) = other.into_ends();
        let starts = holds_anything::<I>(&start, &end).then(|| touching::<I>(end));
        let matches =
            starts.map(|it| self.points.query((Bound::Unbounded, it), touching::<I>(start)));
        matches.into_iter().flatten()
    }

    /// The intervals that start no later than another, and end no earlier.
    pub fn containing(&self, other: I) -> impl Iterator<Item = PointRef<'_, I::End, I::End, V>> {
        let (start, end) = other.into_ends();
        self.points.query(..=start, end..)
    }

    /// The structure that holds the intervals, for its length, its memory and its own queries.
    pub fn points(&self) -> &S {
        &self.points
    }
}

impl<I: Interval, V, S: ThreeSidedMut<X = I::End, Y = I::End, Value = V>> Intervals<I, V, S> {
    /// Adds an interval, unless it is empty or reversed. Returns whether it was added.
    pub fn insert(&mut self, interval: I, value: V) -> bool {
        let (start, end) = interval.into_ends();
        let is_added = holds_anything::<I>(&start, &end);
        if is_added {
            self.points.insert(start, end, value);
        }
        is_added
    }

    /// Removes one interval with these ends, and returns its value.
    pub fn remove(&mut self, interval: I) -> Option<V> {
        self.remove_if(interval, |_| true)
    }

    /// Removes one interval with these ends whose value `is_wanted`, and returns that value.
    pub fn remove_if(&mut self, interval: I, is_wanted: impl FnMut(&V) -> bool) -> Option<V> {
        let (start, end) = interval.into_ends();
        self.points.remove_if(&start, &end, is_wanted)
    }
}

impl<I: Interval, V, S: FromIterator<(I::End, I::End, V)>> Intervals<I, V, S> {
    pub(crate) fn from_ends(ends: impl IntoIterator<Item = (I::End, I::End, V)>) -> Self {
        let kept = ends.into_iter().filter(|(start, end, _)| holds_anything::<I>(start, end));
        Self { points: kept.collect(), kind: PhantomData }
    }
}

impl<I: Interval, V, S: FromIterator<(I::End, I::End, V)>> FromIterator<(I, V)>
    for Intervals<I, V, S>
{
    fn from_iter<T: IntoIterator<Item = (I, V)>>(intervals: T) -> Self {
        Self::from_ends(intervals.into_iter().map(|(interval, value)| {
            let (start, end) = interval.into_ends();
            (start, end, value)
        }))
    }
}

impl<I: Interval, V, S: FromIterator<(I::End, I::End, V)>> Default for Intervals<I, V, S> {
    fn default() -> Self {
        Self::from_ends([])
    }
}

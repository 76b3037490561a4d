//! The sides of a query.

use std::ops::{Bound, RangeBounds, RangeFrom, RangeFull};

/// A lower bound: `5..` includes 5, `Bound::Excluded(5)` does not, and `..` admits everything.
///
/// ```
/// use std::ops::Bound;
/// use threesided_memory::Floor;
///
/// assert!((5..).admits(&5));
/// assert!(!Bound::Excluded(5).admits(&5));
/// ```
pub trait Floor<T> {
    /// The bound itself.
    fn floor(&self) -> Bound<&T>;

    /// Whether `key` is high enough.
    #[inline]
    fn admits(&self, key: &T) -> bool
    where
        T: Ord,
    {
        is_after_start(self.floor(), key)
    }
}

impl<T> Floor<T> for RangeFrom<T> {
    #[inline]
    fn floor(&self) -> Bound<&T> {
        Bound::Included(&self.start)
    }
}

impl<T> Floor<T> for RangeFull {
    #[inline]
    fn floor(&self) -> Bound<&T> {
        Bound::Unbounded
    }
}

impl<T> Floor<T> for Bound<T> {
    #[inline]
    fn floor(&self) -> Bound<&T> {
        self.as_ref()
    }
}

#[inline]
pub(crate) fn is_after_start<T: Ord>(start: Bound<&T>, key: &T) -> bool {
    match start {
        Bound::Included(start) => key >= start,
        Bound::Excluded(start) => key > start,
        Bound::Unbounded => true,
    }
}

#[inline]
pub(crate) fn is_before_end<T: Ord>(end: Bound<&T>, key: &T) -> bool {
    match end {
        Bound::Included(end) => key <= end,
        Bound::Excluded(end) => key < end,
        Bound::Unbounded => true,
    }
}

/// A bit for each of up to `N` items that passes a test. It does not branch on the results, which
/// would be unpredictable, and a full block has a loop of fixed length that the compiler unrolls.
#[inline(always)]
pub(crate) fn mask_of<const N: usize, T>(items: &[T], passes: impl Fn(&T) -> bool) -> u32 {
    let add = |mask, (at, item)| mask | u32::from(passes(item)) << at;
    match items.first_chunk::<N>() {
        Some(block) => block.iter().enumerate().fold(0, add),
        None => items.iter().enumerate().fold(0, add),
    }
}

/// The ends of a query's range of x that may still cut through a subtree.
///
/// Below the two search paths neither does, so a search compares no x there.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cuts {
    pub start: bool,
    pub end: bool,
}

impl Cuts {
    pub const BOTH: Self = Self { start: true, end: true };

    #[inline]
    pub fn of<X>(range: &impl RangeBounds<X>) -> Self {
        Self {
            start: !matches!(range.start_bound(), Bound::Unbounded),
            end: !matches!(range.end_bound(), Bound::Unbounded),
        }
    }

    /// Whether an x from the subtree is in the range.
    #[inline]
    pub fn admit<X: Ord>(self, range: &impl RangeBounds<X>, x: &X) -> bool {
        (!self.start || is_after_start(range.start_bound(), x))
            & (!self.end || is_before_end(range.end_bound(), x))
    }

    /// The cuts of the two children, or `None` for a child that lies outside the range.
    /// Keys on the left are at most `split`, and those on the right at least `split`.
    #[inline]
    pub fn children<X: Ord>(self, range: &impl RangeBounds<X>, split: &X) -> [Option<Self>; 2] {
        let after_start = !self.start || is_after_start(range.start_bound(), split);
        let before_end = !self.end || is_before_end(range.end_bound(), split);
        [
            after_start.then_some(Self { end: !before_end, ..self }),
            before_end.then_some(Self { start: !after_start, ..self }),
        ]
    }
}

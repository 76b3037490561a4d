//! Sets of values, as sorted and disjoint half-open ranges.

use std::ops::Range;

use super::entry::{OwnedValue, Value};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ranges<T>(Vec<Range<T>>);

impl<T: Ord + Clone> Ranges<T> {
    pub fn none() -> Self {
        Self(Vec::new())
    }

    /// The union of any ranges.
    pub fn union(ranges: impl IntoIterator<Item = Range<T>>) -> Self {
        let mut ranges: Vec<_> = ranges.into_iter().filter(|range| !range.is_empty()).collect();
        ranges.sort_unstable_by(|a, b| a.start.cmp(&b.start));
        ranges.dedup_by(|next, kept| {
            let touches = next.start <= kept.end;
            if touches && next.end > kept.end {
                kept.end = next.end.clone();
            }
            touches
        });
        Self(ranges)
    }

    pub fn intersect(&mut self, other: &Self) {
        let mut common = Vec::new();
        let (mut i, mut j) = (0, 0);
        while let (Some(a), Some(b)) = (self.0.get(i), other.0.get(j)) {
            let (start, end) = ((&a.start).max(&b.start), (&a.end).min(&b.end));
            if start < end {
                common.push(start.clone()..end.clone());
            }
            if a.end < b.end { i += 1 } else { j += 1 }
        }
        self.0 = common;
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The smallest range around the set.
    pub fn hull(&self) -> Option<Range<&T>> {
        Some(&self.0.first()?.start..&self.0.last()?.end)
    }

    pub(crate) fn is_contiguous(&self) -> bool {
        self.0.len() == 1
    }

    /// The first range whose end is not `passed`.
    #[inline]
    pub(crate) fn seek(&self, passed: impl Fn(&T) -> bool) -> Option<&Range<T>> {
        self.0.get(self.0.partition_point(|range| passed(&range.end)))
    }
}

impl<T: Ord + Clone> From<Range<T>> for Ranges<T> {
    fn from(range: Range<T>) -> Self {
        Self::union([range])
    }
}

impl Ranges<OwnedValue> {
    #[inline]
    pub fn contains(&self, value: Value<'_>) -> bool {
        self.seek(|to| to.get() <= value).is_some_and(|range| range.start.get() <= value)
    }
}

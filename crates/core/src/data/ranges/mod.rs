//! Sets of values, as sorted and disjoint half-open ranges.

mod listed;
mod packed;

use std::ops::Range;
use std::rc::Rc;

use self::listed::Listed;
use self::packed::Packed;
use super::entry::{OwnedValue, Value};
use super::error::Result;
use super::memory;

/// More ranges than this are packed.
const MOST_LISTED: usize = 128;

/// An end of a range: a value of x or y, or a group column, which is all tail.
pub trait RangeEnd: Ord + Clone {
    fn view(&self) -> Value<'_>;

    fn from_view(value: Value<'_>) -> Self;
}

impl RangeEnd for OwnedValue {
    #[inline(always)]
    fn view(&self) -> Value<'_> {
        self.get()
    }

    fn from_view(value: Value<'_>) -> Self {
        value.to_owned()
    }
}

impl RangeEnd for Vec<u8> {
    #[inline(always)]
    fn view(&self) -> Value<'_> {
        Value { word: 0, tail: self }
    }

    fn from_view(value: Value<'_>) -> Self {
        value.tail.to_vec()
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ranges<T> {
    /// With `packed`, this is one range: the smallest around the set.
    listed: Listed<Range<T>>,
    /// The set is those of these that lie in the listed range. Clones share them.
    packed: Option<Rc<Packed>>,
}

impl<T: RangeEnd> Ranges<T> {
    pub fn none() -> Self {
        Self { listed: Listed::EMPTY, packed: None }
    }

    /// The union of a few ranges.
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
        Self { listed: Listed::Any(ranges), packed: None }
    }

    /// The union of any number of ranges, in about the memory of an array of their starts.
    /// `check_for_interrupts` is called often, and can only stop the work by unwinding.
    pub fn union_of_many(
        ranges: impl IntoIterator<Item = Range<T>>,
        check_for_interrupts: impl Fn(),
    ) -> Result<Self> {
        let (mut listed, mut packed) = (Vec::<Range<T>>::new(), None::<Packed>);
        let ranges = ranges.into_iter();
        let expected = ranges.size_hint().1.unwrap_or(0);
        let pack = |packed: &mut Packed, listed: &mut Vec<Range<T>>| {
            listed
                .drain(..)
                .try_for_each(|range| packed.push(range.start.view()..range.end.view(), expected))
        };
        for range in ranges.filter(|range| !range.is_empty()) {
            check_for_interrupts();
            memory::check()?;
            // All the ranges of `< ANY` overlap, and so stay one.
            match listed.pop_if(|last| last.start < range.end && range.start < last.end) {
                Some(last) => listed.push(last.start.min(range.start)..last.end.max(range.end)),
                None if listed.len() < MOST_LISTED => listed.push(range),
                None => {
                    pack(packed.get_or_insert_default(), &mut listed)?;
                    listed.push(range);
                }
            }
        }
        let Some(mut packed) = packed else { return Ok(Self::union(listed)) };
        pack(&mut packed, &mut listed)?;
        packed.sort_and_merge(check_for_interrupts)?;
        Ok(Self::clipped(Rc::new(packed), Value::word(0)..END_OF_VALUES))
    }

    fn clipped(packed: Rc<Packed>, within: Range<Value<'_>>) -> Self {
        let first = packed.partition_point(|range| range.end <= within.start);
        let end = packed.partition_point(|range| range.start < within.end);
        if first >= end || within.is_empty() {
            return Self::none();
        }
        let start = T::from_view(packed.get(first).start.max(within.start));
        let hull = start..T::from_view(packed.get(end - 1).end.min(within.end));
        Self { listed: Listed::One(hull), packed: Some(packed) }
    }

    /// Keeps only what lies in one range.
    pub fn clip(&mut self, within: Range<&T>) {
        if let (Some(packed), Some(hull)) = (self.packed.take(), self.hull()) {
            *self = Self::clipped(
                packed,
                hull.start.max(within.start).view()..hull.end.min(within.end).view(),
            );
            return;
        }
        self.listed.retain_mut(|range| {
            if range.start < *within.start {
                range.start = within.start.clone();
            }
            if *within.end < range.end {
                range.end = within.end.clone();
            }
            !range.is_empty()
        });
    }

    /// See [`Self::union_of_many`] for `check_for_interrupts`.
    pub fn intersect(&mut self, mut other: Self, check_for_interrupts: impl Fn()) -> Result<()> {
        if self.is_contiguous() {
            std::mem::swap(self, &mut other);
        }
        if let (true, Some(only)) = (other.is_contiguous(), other.hull()) {
            self.clip(only);
            return Ok(());
        }
        let mut from = Value::word(0);
        let common = std::iter::from_fn(|| {
            loop {
                check_for_interrupts();
                let (a, b) = (self.seek(|end| end <= from)?, other.seek(|end| end <= from)?);
                let (start, end) = (a.start.max(b.start), a.end.min(b.end));
                from = start.max(end);
                if start < end {
                    return Some(T::from_view(start)..T::from_view(end));
                }
            }
        });
        *self = Self::union_of_many(common, &check_for_interrupts)?;
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.listed.is_empty()
    }

    /// The smallest range around the set.
    pub fn hull(&self) -> Option<Range<&T>> {
        Some(&self.listed.first()?.start..&self.listed.last()?.end)
    }

    /// True only if every value of `other` is in this set. It may be false even so.
    pub(crate) fn encloses(&self, other: &Self) -> bool {
        let hulls = self.hull().zip(other.hull()).filter(|_| self.is_contiguous());
        hulls.is_some_and(|(own, other)| own.start <= other.start && other.end <= own.end)
            || self == other
    }

    /// `None` if either has too many ranges.
    pub(crate) fn united(&self, other: &Self) -> Option<Self> {
        let are_few = self.packed.is_none()
            && other.packed.is_none()
            && self.listed.len() + other.listed.len() <= MOST_LISTED;
        are_few.then(|| Self::union(self.listed.iter().chain(other.listed.iter()).cloned()))
    }

    /// False only if the sets have no value in common.
    pub(crate) fn may_overlap(&self, other: &Self) -> bool {
        let hulls = self.hull().zip(other.hull());
        hulls.is_some_and(|(own, other)| own.start < other.end && other.start < own.end)
    }

    /// The ranges, unless there are very many.
    pub(crate) fn listed(&self) -> Option<&[Range<T>]> {
        self.packed.is_none().then_some(&*self.listed)
    }

    pub(crate) fn is_contiguous(&self) -> bool {
        self.listed.len() == 1 && self.packed.is_none()
    }

    /// The first range whose end is not `passed`.
    #[inline(always)]
    pub(crate) fn seek(&self, passed: impl Fn(Value<'_>) -> bool) -> Option<Range<Value<'_>>> {
        let listed =
            self.listed.get(self.listed.partition_point(|range| passed(range.end.view())))?;
        let listed = listed.start.view()..listed.end.view();
        Some(match &self.packed {
            None => listed,
            Some(packed) => packed.seek_within(listed, &passed),
        })
    }

    #[inline]
    pub fn contains(&self, value: Value<'_>) -> bool {
        self.seek(|end| end <= value).is_some_and(|range| range.start <= value)
    }
}

/// Above every end of a range.
const END_OF_VALUES: Value<'static> = Value { word: u64::MAX, tail: &[0xFF; 2] };

impl<T: RangeEnd> From<Range<T>> for Ranges<T> {
    #[inline]
    fn from(range: Range<T>) -> Self {
        let listed = if range.is_empty() { Listed::EMPTY } else { Listed::One(range) };
        Self { listed, packed: None }
    }
}

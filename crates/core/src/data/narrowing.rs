//! What a caller tells a scan that is under way: that some values of x or y are of no more interest.

use std::ops::Range;

use super::bounds::Bounds;
use super::entry::{Entry, OwnedValue, Side, Value};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Axis {
    X,
    Y,
}

impl Axis {
    pub fn other(self) -> Self {
        if self == Self::X { Self::Y } else { Self::X }
    }

    #[inline(always)]
    pub fn of(self, entry: &Entry) -> Value<'_> {
        let rank = entry.rank();
        if self == Self::X { rank.x } else { rank.y }
    }
}

/// The values of one axis that are still of interest.
#[derive(Clone)]
pub(crate) struct Narrowing {
    pub axis: Axis,
    pub words: Bounds,
    /// Says more than the words do, if the bound has a tail. Values with a long common prefix all have one word.
    pub values: Option<Box<Range<OwnedValue>>>,
}

impl Narrowing {
    /// Keeps the values that lie towards one `side` of a value.
    #[inline]
    pub fn towards(side: Side, axis: Axis, value: Value<'_>, keep_equal: bool) -> Self {
        let step = u64::from(!keep_equal && value.tail.is_empty());
        let words = side.view(value.word).better_by(step).map_or(Bounds::EMPTY, |worst| {
            Bounds::ALL.starting_at(worst.word(side), side.opposite())
        });
        let values = (!value.tail.is_empty()).then(|| {
            let is_above = keep_equal == (side == Side::Low);
            let bound = if is_above { value.to_owned().successor() } else { value.to_owned() };
            Box::new(match side {
                Side::Low => OwnedValue::default()..bound,
                Side::High => bound..Value::AFTER_NULL.to_owned(),
            })
        });
        Self { axis, words, values }
    }

    /// The words of x and of y that it keeps.
    #[inline(always)]
    pub fn words_of_both(&self) -> [Bounds; 2] {
        match self.axis {
            Axis::X => [self.words, Bounds::ALL],
            Axis::Y => [Bounds::ALL, self.words],
        }
    }
}

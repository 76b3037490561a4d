//! What "better" means on each axis of a skyline.

use std::cmp::Ordering;

use crate::data::{Axis, Entry, Side};

/// The best end of each axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Corner {
    pub x: Side,
    pub y: Side,
}

impl Corner {
    pub(super) fn side(self, axis: Axis) -> Side {
        if axis == Axis::X { self.x } else { self.y }
    }

    /// `Less` means that `a` is better.
    #[inline(always)]
    pub(super) fn compare(self, axis: Axis, a: &Entry, b: &Entry) -> Ordering {
        let word = |entry: &Entry| if axis == Axis::X { entry.x } else { entry.y };
        self.side(axis).orient(word(a).cmp(&word(b)).then_with(|| axis.of(a).cmp(&axis.of(b))))
    }

    /// Whether `a` is at least as good as `b` on both axes.
    pub(super) fn shadows(self, a: &Entry, b: &Entry) -> bool {
        self.compare(Axis::X, a, b).is_le() && self.compare(Axis::Y, a, b).is_le()
    }

    /// The axis whose best-first order is ascending x along the skyline.
    pub(super) fn ascending_axis(self) -> Axis {
        if self.x == Side::Low { Axis::X } else { Axis::Y }
    }
}

//! Skylines: the points that no other point dominates.
//!
//! Among entries with distinct keys, one is dominated exactly if an entry to its right is higher.
//! (`parts::values` defines both orders.) So a skyline is what survives in a queue with attrition
//! that gets the heights from left to right.

mod block_maxima;
mod box_maxima;
mod maxima;
mod range_tree;
mod staircase;
mod visibility;
mod wide_maxima;
mod wide_tree;

use std::ops::RangeBounds;

pub use block_maxima::BlockMaximaTree;
pub use box_maxima::BoxMaximaTree;
pub use maxima::MaximaTree;
pub use staircase::{Staircase, StaircaseBuilder};
pub use visibility::VisibilityTree;
pub use wide_maxima::WideMaximaTree;

use crate::{Floor, PointRef};

/// A multiset of points that can be changed, and that gives the skyline of any range.
///
/// A point dominates another if it is at least as great in both x and y, and greater in one. The
/// skyline (or Pareto front) of a set is the points that no other in that set dominates. It has
/// all of some equal points or none. Wrap a coordinate in [`Reverse`](std::cmp::Reverse) where
/// less is better.
///
/// ```
/// use threesided_memory::{RangeSkyline, WideMaximaTree};
///
/// let mut cars = WideMaximaTree::from_iter([(180, 900, 'a'), (200, 500, 'b'), (250, 600, 'c')]);
/// assert!(cars.skyline(.., ..).map(|car| *car.2).eq(['a', 'c']));
/// assert!(cars.contour(220).map(|car| *car.2).eq(['a', 'b']));
/// assert!(cars.dominating(200, 500).map(|car| *car.2).eq(['c']));
/// cars.remove(&250, &600);
/// assert_eq!(cars.dominating(200, 500).count(), 0);
/// ```
pub trait RangeSkyline {
    /// The key that a query bounds on both sides.
    type X: Ord + Clone;
    /// The key that a query bounds from below.
    type Y: Ord + Clone;
    /// What is stored with each point.
    type Value;

    /// The number of points, whether dominated or not.
    fn len(&self) -> usize;

    /// Whether there are no points.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Every point, in no promised order.
    fn iter(&self) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>>;

    /// Adds a point, even if an equal one is present.
    fn insert(&mut self, x: Self::X, y: Self::Y, value: Self::Value);

    /// Removes one point at `(x, y)`, and returns its value.
    fn remove(&mut self, x: &Self::X, y: &Self::Y) -> Option<Self::Value> {
        self.remove_if(x, y, |_| true)
    }

    /// Removes one point at `(x, y)` whose value `is_wanted`, and returns that value.
    /// It may test every value at those coordinates.
    fn remove_if(
        &mut self,
        x: &Self::X,
        y: &Self::Y,
        is_wanted: impl FnMut(&Self::Value) -> bool,
    ) -> Option<Self::Value>;

    /// The skyline of the points in a range of x whose y reaches a floor, lazily, by rising x and
    /// falling y.
    fn skyline(
        &self,
        x: impl RangeBounds<Self::X>,
        y: impl Floor<Self::Y>,
    ) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>>;

    /// The points of the whole skyline that dominate `(x, y)`.
    fn dominating(
        &self,
        x: Self::X,
        y: Self::Y,
    ) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>> {
        // If the corner itself is in this skyline, nothing else is.
        let quadrant = self.skyline(x.clone().., y.clone()..);
        quadrant.take_while(move |point| (point.0, point.1) != (&x, &y))
    }

    /// The skyline of the points that are not to the right of `x`.
    fn contour(
        &self,
        x: Self::X,
    ) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>> {
        self.skyline(..=x, ..)
    }
}

/// The public traits of a structure with the methods `entries` and `steps`. The second gives the
/// skyline of a range of x, lazily and by falling y, so a floor only has to stop it.
macro_rules! range_skyline {
    ($name:ident $(<$block:ident>)?) => {
        $crate::parts::distinct::collection!($name $(<$block>)?, X: Ord);

        impl<X: Ord + Clone, Y: Ord + Clone, V $(, const $block: usize)?> RangeSkyline
            for $name<X, Y, V $(, $block)?>
        {
            type X = X;
            type Y = Y;
            type Value = V;

            fn len(&self) -> usize {
                self.len
            }

            fn iter(&self) -> impl Iterator<Item = $crate::PointRef<'_, X, Y, V>> {
                self.entries().flat_map($crate::parts::values::points)
            }

            $crate::parts::distinct::updates!();

            fn skyline(
                &self,
                x: impl std::ops::RangeBounds<X>,
                y: impl $crate::Floor<Y>,
            ) -> impl Iterator<Item = $crate::PointRef<'_, X, Y, V>> {
                let steps = self.steps(x).take_while(move |entry| y.admits(&entry.1));
                steps.flat_map($crate::parts::values::points)
            }
        }
    };
}

use range_skyline;

/// The height of the highest entry to the right of a subtree, or `None` if there is none. Only
/// higher entries of the subtree are in the skyline.
type Cutoff<'a, X, Y> = Option<(&'a Y, &'a X)>;

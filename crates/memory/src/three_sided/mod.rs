//! Structures for a range of x and a floor on y.

mod bucket;
mod bucket_row;
mod bucket_tree;
mod exponential;
mod flat_tree;
mod heap_tree;
mod interpolation_tree;
mod modified;
mod priority_search_tree;
mod pyramid;
mod search;
mod two_levels;

use std::ops::RangeBounds;

pub use bucket_tree::BucketTree;
pub use exponential::ExponentialTree;
pub use flat_tree::FlatTree;
pub use modified::ModifiedTree;
pub use priority_search_tree::PrioritySearchTree;
pub use pyramid::Pyramid;

use crate::{Floor, PointRef};

/// A multiset of points that answers a range of x with a floor on y, or with a ranking by y.
///
/// Greater y is better. For a ceiling on y, or for the lowest points, store
/// [`Reverse(y)`](std::cmp::Reverse). A range whose start is after its end is empty.
///
/// ```
/// use std::cmp::Reverse;
/// use threesided_memory::{FlatTree, ThreeSided};
///
/// let flights = [(9, 120, "early"), (13, 80, "noon"), (15, 95, "tea"), (22, 40, "late")];
/// let by_price: FlatTree<_, _, _> =
///     flights.into_iter().map(|(hour, price, name)| (hour, Reverse(price), name)).collect();
///
/// // The flights from 8:00 to 18:00 that cost at most 100, and then the cheapest.
/// assert_eq!(by_price.query(8..=18, Reverse(100)..).count(), 2);
/// assert_eq!(by_price.top(8..=18).next(), Some((&13, &Reverse(80), &"noon")));
/// ```
pub trait ThreeSided {
    /// The key that a query bounds on both sides.
    type X: Ord;
    /// The key that a query bounds from below, or ranks by.
    type Y: Ord;
    /// What is stored with each point.
    type Value;

    /// The number of points.
    fn len(&self) -> usize;

    /// Whether there are no points.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The points in a range of x whose y reaches a floor, lazily and in no promised order.
    fn query(
        &self,
        x: impl RangeBounds<Self::X>,
        y: impl Floor<Self::Y>,
    ) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>>;

    /// The points in a range of x by falling y, lazily. Follow it with `take(k)` for a top k.
    fn top(
        &self,
        x: impl RangeBounds<Self::X>,
    ) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>>;

    /// Every point, in no promised order.
    fn iter(&self) -> impl Iterator<Item = PointRef<'_, Self::X, Self::Y, Self::Value>> {
        self.query(.., ..)
    }

    /// The bytes that the structure has allocated, without any that its keys and values own.
    fn memory_bytes(&self) -> usize;
}

/// A three-sided structure that can be changed.
///
/// ```
/// use threesided_memory::{BucketTree, ThreeSided, ThreeSidedMut};
///
/// let mut bids = BucketTree::new();
/// bids.insert(100, 5, "ann");
/// bids.insert(100, 5, "bob");
/// assert_eq!(bids.remove_if(&100, &5, |name| *name == "bob"), Some("bob"));
/// assert_eq!(bids.len(), 1);
/// ```
pub trait ThreeSidedMut: ThreeSided {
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
}

/// The standard traits of a static structure, which has `try_build` and a vector of `points`.
macro_rules! static_collection {
    ($name:ident, X: $x:path, Y: $($y:tt)+) => {
        impl<X: $x + Clone, Y: $($y)+, V> FromIterator<(X, Y, V)> for $name<X, Y, V> {
            fn from_iter<I: IntoIterator<Item = (X, Y, V)>>(points: I) -> Self {
                $crate::budget::or_panic(Self::try_build(points.into_iter().collect(), usize::MAX))
            }
        }

        impl<X, Y, V> IntoIterator for $name<X, Y, V> {
            type Item = (X, Y, V);
            type IntoIter = std::vec::IntoIter<(X, Y, V)>;

            fn into_iter(self) -> Self::IntoIter {
                self.points.into_iter()
            }
        }
    };
}

use static_collection;

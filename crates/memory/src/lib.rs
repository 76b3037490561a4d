#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod attrition;
mod bounds;
mod budget;
mod intervals;
mod key;
mod parts;
#[cfg(feature = "serde")]
mod serialize;
mod skyline;
mod three_sided;

pub use attrition::{AttritionQueue, CatenableQueue};
pub use bounds::Floor;
pub use budget::BuildError;
pub use intervals::{Interval, Intervals};
pub use key::{Key, Opaque};
/// A float with a total order, in which NaN is the greatest value and the two zeros are equal.
pub use ordered_float::OrderedFloat;
pub use skyline::{
    BlockMaximaTree, BoxMaximaTree, MaximaTree, RangeSkyline, Staircase, StaircaseBuilder,
    VisibilityTree, WideMaximaTree,
};
pub use three_sided::{
    BucketTree, ExponentialTree, FlatTree, ModifiedTree, PrioritySearchTree, Pyramid, ThreeSided,
    ThreeSidedMut,
};

/// A stored point as a query returns it: x, y and the value.
pub type PointRef<'a, X, Y, V> = (&'a X, &'a Y, &'a V);

fn point_ref<X, Y, V>((x, y, value): &(X, Y, V)) -> PointRef<'_, X, Y, V> {
    (x, y, value)
}

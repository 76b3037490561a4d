//! Keys whose place in sorted order can be guessed.

use std::cmp::Reverse;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::{Duration, SystemTime};

use ordered_float::OrderedFloat;

/// An x for the structures that search by interpolation.
///
/// A type with no numeric position needs only an empty `impl`, and is then found by binary
/// search. [`Opaque`] does that for a type from another crate.
///
/// ```
/// use threesided_memory::Key;
///
/// #[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
/// struct Day(u32);
///
/// impl Key for Day {
///     fn position(&self) -> f64 {
///         self.0.into()
///     }
/// }
/// assert!(Day(3).position() < Day(4).position());
/// ```
pub trait Key: Ord + Clone {
    /// A number that never falls as the key rises, and is never NaN. Keys may share a position.
    fn position(&self) -> f64 {
        0.0
    }
}

/// Makes any ordered type a [`Key`] that is found by binary search.
///
/// ```
/// use std::path::Path;
/// use threesided_memory::{Opaque, Pyramid, ThreeSided};
///
/// let name = |name| Opaque(Path::new(name));
/// let sizes = Pyramid::from_iter([(name("a"), 10, ()), (name("b"), 30, ())]);
/// assert_eq!(sizes.query(name("b").., 20..).count(), 1);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Opaque<T>(pub T);

impl<T: Ord + Clone> Key for Opaque<T> {}
impl Key for String {}
impl Key for &str {}
impl<T: Ord + Clone> Key for Vec<T> {}
impl<T: Ord> Key for &[T] {}
impl<T: Ord + Clone, const N: usize> Key for [T; N] {}

macro_rules! keys {
    ($($type:ty),+ => |$key:ident| $position:expr) => {$(
        impl Key for $type {
            #[inline]
            fn position(&self) -> f64 {
                let $key = *self;
                $position
            }
        }
    )+};
}

keys!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize => |key| key as f64);
keys!(bool, char => |key| u32::from(key).into());
keys!(Ipv4Addr, Ipv6Addr => |key| key.to_bits().position());
keys!(Duration => |key| key.as_nanos().position());
keys!(SystemTime => |key| match key.duration_since(SystemTime::UNIX_EPOCH) {
    Ok(after) => after.position(),
    Err(before) => -before.duration().position(),
});
keys!(OrderedFloat<f64> => |key| if key.is_nan() { f64::INFINITY } else { key.0 });
keys!(OrderedFloat<f32> => |key| OrderedFloat(f64::from(key.0)).position());

impl<T: Key> Key for Reverse<T> {
    #[inline]
    fn position(&self) -> f64 {
        -self.0.position()
    }
}

impl<T: Key> Key for Option<T> {
    #[inline]
    fn position(&self) -> f64 {
        self.as_ref().map_or(f64::NEG_INFINITY, T::position)
    }
}

/// A pair has the position of its first part, and the second is found by binary search.
impl<A: Key, B: Ord + Clone> Key for (A, B) {
    #[inline]
    fn position(&self) -> f64 {
        self.0.position()
    }
}

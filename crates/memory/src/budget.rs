//! Allocation that can fail, and that counts its bytes against a limit.

use std::fmt;

/// Why a build stopped.
///
/// ```
/// use threesided_memory::{BuildError, Pyramid};
///
/// let points: Vec<_> = (0..1000_u64).map(|x| (x, x % 7, ())).collect();
/// let built = Pyramid::try_build(points, 4096);
/// assert!(matches!(built, Err(BuildError::OverLimit { limit: 4096, .. })));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildError {
    /// The build would pass the caller's limit.
    OverLimit {
        /// The bytes that it needs, as far as it could tell when it stopped.
        needed: usize,
        /// The caller's limit, in bytes.
        limit: usize,
    },
    /// The allocator refused.
    OutOfMemory,
}

impl fmt::Display for BuildError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OverLimit { needed, limit } => {
                write!(out, "the build needs {needed} bytes, and its limit is {limit}")
            }
            Self::OutOfMemory => out.write_str("out of memory"),
        }
    }
}

impl std::error::Error for BuildError {}

pub(crate) fn check_limit(needed: usize, limit: usize) -> Result<(), BuildError> {
    if needed > limit {
        return Err(BuildError::OverLimit { needed, limit });
    }
    Ok(())
}

/// An empty vector with room for exactly `len` items.
pub(crate) fn try_vec<T>(len: usize) -> Result<Vec<T>, BuildError> {
    let mut items = Vec::new();
    items.try_reserve_exact(len).map_err(|_| BuildError::OutOfMemory)?;
    Ok(items)
}

pub(crate) fn bytes_of<T>(items: &Vec<T>) -> usize {
    items.capacity() * size_of::<T>()
}

/// The bytes that a vector has allocated and does not use.
pub(crate) fn spare_bytes<T>(items: &Vec<T>) -> usize {
    bytes_of(items) - size_of_val(&items[..])
}

/// The result of a build that had no limit, for callers that cannot return an error.
pub(crate) fn or_panic<T>(built: Result<T, BuildError>) -> T {
    built.unwrap_or_else(|error| panic!("{error}"))
}

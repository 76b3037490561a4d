//! Running out of memory as an error, where Rust would abort.
//!
//! Whatever grows with the data is allocated through [`reserve`]. Every other allocation is at most
//! [`LARGEST_INFALLIBLE`] bytes. If one of those fails, the host serves it from memory that it has
//! set aside, and calls [`note_shortage`]. The next [`check`] then ends the operation.

use std::sync::atomic::{AtomicBool, Ordering};

use super::error::{Error, Result};

pub const LARGEST_INFALLIBLE: usize = 512 << 10;

/// What the host must set aside: the most that is allocated between two checks, with room to report
/// the error. Decoding a page repeats its group for each row, which can take over a megabyte.
pub const EMERGENCY_BYTES: usize = 4 << 20;

static IS_SHORT: AtomicBool = AtomicBool::new(false);

pub fn note_shortage() {
    IS_SHORT.store(true, Ordering::Relaxed);
}

/// For when the operation that ran short has ended, and has given its memory back.
pub fn forget_shortage() {
    IS_SHORT.store(false, Ordering::Relaxed);
}

/// Called at least once for each page that is read or written.
#[inline(always)]
pub fn check() -> Result<()> {
    if IS_SHORT.load(Ordering::Relaxed) { Err(Error::OutOfMemory) } else { Ok(()) }
}

/// Makes room for `more` items, with some to spare.
#[inline]
pub fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    items.try_reserve(more)?;
    check()
}

pub fn with_capacity<T>(len: usize) -> Result<Vec<T>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    check().map(|()| items)
}

pub fn collect<T>(items: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>> {
    let mut all = with_capacity(items.len())?;
    all.extend(items);
    Ok(all)
}

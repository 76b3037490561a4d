//! How long keys and entries may be.

/// A catalog must hold four keys besides its end and its covers.
pub(crate) fn max_key_len(page_len: usize) -> usize {
    page_len / 9
}

/// A bucket must hold three entries besides its key range, and a cover two besides its limit.
pub(crate) fn max_entry_len(page_len: usize) -> usize {
    page_len / 4 - page_len / 32
}

pub(crate) const TOO_LONG: &str = "a stored key or entry is longer than the limit";

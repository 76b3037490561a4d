//! How long pages, keys and entries may be.

use super::node::max_fanout;
use crate::data::Shape;

/// A catalog must hold four keys besides its end and its covers.
pub(crate) const fn max_key_len(page_len: usize) -> usize {
    page_len / 9
}

/// A bucket must hold three entries besides its key range, and a cover two besides its limit.
pub(crate) fn max_entry_len(page_len: usize) -> usize {
    page_len / 4 - page_len / 32
}

pub(crate) const TOO_LONG: &str = "a stored key or entry is longer than the limit";

/// Whether an index of the usual shape works on pages of this length. A catalog must hold its
/// children and covers, and a string's length and offset have 15 bits.
pub const fn serves_page_len(page_len: usize) -> bool {
    max_fanout(page_len, false) >= Shape::FANOUT as usize
        && max_fanout(page_len, true) >= Shape::FANOUT_WITH_TIE_WORDS as usize
        && page_len < 1 << 15
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_blocks_of_8_to_32_kb_are_served() {
        let served =
            [1, 2, 4, 8, 16, 32, 64].into_iter().filter(|kb| serves_page_len(kb * 1024 - 24));
        assert!(served.eq([8, 16, 32]));
    }
}

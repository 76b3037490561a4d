//! `numeric` as a word and a tail.
//!
//! The word holds the weight and the first three base-10000 digits, so most amounts need no tail.

const DIGIT_BITS: u32 = 14;
const WORD_DIGITS: usize = 3;
const BASE: u16 = 10_000;
const ZERO: u64 = 1 << 63;

/// The header bits of the stored form, from `numeric.c`.
const CLASS: u16 = 0xC000;
const LONG_NEGATIVE: u16 = 0x4000;
const SHORT: u16 = 0x8000;
const SPECIAL: u16 = 0xC000;
const SHORT_NEGATIVE: u16 = 0x2000;
const POSITIVE_INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;

/// `content` is a stored numeric without its varlena header. It has no leading or trailing zero
/// digits.
pub fn encode(content: &[u8], tail: &mut Vec<u8>) -> u64 {
    let mut halves = content.as_chunks::<2>().0.iter().map(|&half| u16::from_ne_bytes(half));
    let header = halves.next().unwrap_or(SPECIAL);
    let (negative, weight) = match header & CLASS {
        SPECIAL => {
            return match header {
                NEGATIVE_INFINITY => 0,
                POSITIVE_INFINITY => u64::MAX - 2,
                _nan => u64::MAX - 1,
            };
        }
        // A short weight is the low seven bits, signed.
        SHORT => (header & SHORT_NEGATIVE != 0, ((header << 9) as i16) >> 9),
        class => (class == LONG_NEGATIVE, halves.next().unwrap_or(0) as i16),
    };
    if halves.len() == 0 {
        return ZERO;
    }
    let mut magnitude = u64::from(weight.abs_diff(i16::MIN));
    for _ in 0..WORD_DIGITS {
        magnitude = magnitude << DIGIT_BITS | u64::from(halves.next().unwrap_or(0));
    }
    // The last bit keeps a value without a tail alone in its word.
    let has_tail = halves.len() > 0;
    magnitude = magnitude << 1 | u64::from(has_tail);
    if !negative {
        tail.extend(halves.flat_map(u16::to_be_bytes));
        return ZERO + magnitude;
    }
    // Below zero, more digits mean a smaller value, so the end sorts above any digit.
    let inverted = halves.map(|digit| BASE.saturating_sub(digit));
    tail.extend(inverted.chain(has_tail.then_some(BASE + 1)).flat_map(u16::to_be_bytes));
    ZERO - magnitude
}

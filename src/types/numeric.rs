//! `numeric` as a word and a tail.
//!
//! The word holds the weight and the first three base-10000 digits, so most amounts need no tail.

const DIGIT_BITS: u32 = 14;
const WORD_DIGITS: usize = 3;
/// Below the weight, a word has its digits, and a bit that says whether there is a tail.
const WEIGHT_SHIFT: u32 = 1 + DIGIT_BITS * WORD_DIGITS as u32;
pub const BASE: u16 = 10_000;
pub const ZERO: u64 = 1 << 63;

/// The header bits of the stored form, from `numeric.c`.
const CLASS: u16 = 0xC000;
const LONG_NEGATIVE: u16 = 0x4000;
const SHORT: u16 = 0x8000;
const SPECIAL: u16 = 0xC000;
const SHORT_NEGATIVE: u16 = 0x2000;
const SHORT_WEIGHT_BITS: u32 = 7;
const POSITIVE_INFINITY: u16 = 0xD000;
const NEGATIVE_INFINITY: u16 = 0xF000;

/// A stored numeric, taken apart.
pub enum Parsed<'a> {
    Finite {
        negative: bool,
        /// The power of 10000 that the first digit stands for.
        weight: i16,
        /// How many decimal digits it shows after the point.
        scale: u16,
        /// There is no leading or trailing zero.
        digits: &'a [[u8; 2]],
    },
    NegativeInfinity,
    PositiveInfinity,
    NotANumber,
}

/// `content` is a stored numeric without its varlena header.
#[inline(always)]
pub fn parse(content: &[u8]) -> Parsed<'_> {
    let mut digits = content.as_chunks::<2>().0;
    let mut next = || digits.split_off_first().map(|&half| u16::from_ne_bytes(half));
    let header = next().unwrap_or(SPECIAL);
    let (negative, weight, scale) = match header & CLASS {
        SPECIAL => {
            return match header {
                NEGATIVE_INFINITY => Parsed::NegativeInfinity,
                POSITIVE_INFINITY => Parsed::PositiveInfinity,
                _ => Parsed::NotANumber,
            };
        }
        // A short weight is the low seven bits, signed.
        SHORT => (
            header & SHORT_NEGATIVE != 0,
            ((header << 9) as i16) >> 9,
            (header % SHORT_NEGATIVE) >> SHORT_WEIGHT_BITS,
        ),
        class => (class == LONG_NEGATIVE, next().unwrap_or(0) as i16, header & !CLASS),
    };
    Parsed::Finite { negative, weight, scale, digits }
}

/// Whether the values with this word have tails.
pub fn may_have_tail(word: u64) -> bool {
    word & 1 != 0
}

/// `content` is as for [`parse`].
pub fn encode(content: &[u8], tail: &mut Vec<u8>) -> u64 {
    let (negative, weight, digits) = match parse(content) {
        Parsed::Finite { negative, weight, digits, .. } => (negative, weight, digits),
        Parsed::NegativeInfinity => return 0,
        Parsed::PositiveInfinity => return u64::MAX - 2,
        Parsed::NotANumber => return u64::MAX - 1,
    };
    let mut halves = digits.iter().map(|&half| u16::from_ne_bytes(half));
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

/// Distances from the word of zero, for [`super::Codec::landmarks`]: three for each usual weight.
pub fn landmarks() -> impl Iterator<Item = u64> {
    let of_weight = |weight: i16| {
        let start = u64::from(weight.abs_diff(i16::MIN)) << DIGIT_BITS;
        [0, 32, 1024].map(|digit| (start | digit) << ((WORD_DIGITS as u32 - 1) * DIGIT_BITS + 1))
    };
    (-2..6).flat_map(of_weight)
}

/// The stored form of a numeric without its varlena header, and its length.
pub struct Content([u8; 2 * (1 + WORD_DIGITS)], usize);

impl Content {
    pub fn bytes(&self) -> &[u8] {
        &self.0[..self.1]
    }

    /// A call of `memcmp` would take longer.
    #[inline]
    pub fn is(&self, other: &[u8]) -> bool {
        self.1 == other.len() && self.0.iter().zip(other).all(|(own, other)| own == other)
    }
}

/// The weight and the digits that a word holds. Zero has the least weight.
#[inline(always)]
pub fn parts_of_word(word: u64) -> (i64, [u16; WORD_DIGITS]) {
    let magnitude = word.abs_diff(ZERO);
    let digit =
        |from_last: u32| (magnitude >> (1 + DIGIT_BITS * from_last)) as u16 % (1 << DIGIT_BITS);
    let weight = (magnitude >> WEIGHT_SHIFT) as i64 + i64::from(i16::MIN);
    (weight, [digit(2), digit(1), digit(0)])
}

/// Whether each word is that of a finite value with no tail.
pub fn are_plain(words: &[u64]) -> bool {
    let bits = words.iter().fold(0, |bits, word| bits | word.abs_diff(ZERO));
    !may_have_tail(bits) && bits >> WEIGHT_SHIFT <= u16::MAX.into()
}

/// Whether two words have the same sign and weight.
#[inline(always)]
pub fn are_alike(a: &u64, b: &u64) -> bool {
    (a ^ b) >> WEIGHT_SHIFT == 0
}

/// The value with this word and no tail, with `scale` digits after the point or as many more as it needs.
/// `None` unless PostgreSQL stores that in its short form.
#[inline]
pub fn decode(word: u64, scale: u8) -> Option<Content> {
    if may_have_tail(word) {
        return None;
    }
    let (own_weight, digits) = parts_of_word(word);
    let len = digits.iter().rposition(|&digit| digit != 0).map_or(0, |last| last + 1);
    let (mut weight, mut scale) = (0, i64::from(scale));
    if let Some(&last) = digits[..len].last() {
        weight = own_weight;
        let zeros = [10, 100, 1000].into_iter().filter(|power| last % power == 0).count();
        scale = scale.max(4 * (len as i64 - 1 - weight) - zeros as i64);
    }
    ((-64..64).contains(&weight) && scale < 64 && (len > 0 || word == ZERO)).then_some(())?;
    let sign = if word < ZERO { SHORT_NEGATIVE } else { 0 };
    let header = SHORT
        | sign
        | (scale as u16) << SHORT_WEIGHT_BITS
        | weight as u16 & ((1 << SHORT_WEIGHT_BITS) - 1);
    let halves = [header, digits[0], digits[1], digits[2]].map(u16::to_ne_bytes);
    Some(Content(*halves.as_flattened().first_chunk()?, 2 * (1 + len)))
}

/// Like [`scale_of`], and `None` unless every value has just that scale.
pub fn declared_scale(modifier: i32) -> Option<u8> {
    Some(scale_of(modifier)).filter(|&scale| modifier >= 0 && scale < 63)
}

/// The digits after the point that a type modifier gives every value.
pub fn scale_of(modifier: i32) -> u8 {
    // After the length of a varlena header, the scale is the low eleven bits, signed.
    let scale = (modifier.max(4) - 4) << 21 >> 21;
    scale.clamp(0, 63) as u8
}

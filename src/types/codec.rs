//! One type's values as words and tails, in PostgreSQL's own order.

use pgrx::pg_sys::{self, Datum, Oid};
use serde::{Deserialize, Serialize};
use threesided_core::Value;

use super::inet::{self, InetForm};
use super::numeric;
use super::varlena::{self, TAIL_LIMIT};
use crate::pg::content;

const SIGN: u64 = 1 << 63;
pub const MICROSECONDS_PER_DAY: i64 = 86_400_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Codec {
    Bool,
    Int2,
    /// Also `date`.
    Int4,
    /// Also `time`, `timestamp`, `timestamptz` and `money`.
    Int8,
    Float4,
    Float8,
    Numeric,
    Interval,
    Uuid,
    Inet,
    Oid,
    /// By OID, which unlike the sort order never changes. Only for groups.
    Enum,
    /// This and those below go by bytes, so no collation upgrade can disorder an index.
    Text,
    /// `char(n)`, without its trailing spaces.
    PaddedText,
    Name,
    Bytea,
}

#[inline(always)]
pub fn integer_word(integer: i64) -> u64 {
    integer as u64 ^ SIGN
}

pub fn word_integer(word: u64) -> i64 {
    (word ^ SIGN) as i64
}

/// NaN sorts above infinity, and -0 equals 0. Negating the magnitude, rather than inverting it,
/// keeps the trailing zero bits that pack well.
#[inline(always)]
fn float_word(float: f64) -> u64 {
    let magnitude = if float.is_nan() { f64::NAN } else { float }.to_bits() & !SIGN;
    if float < 0.0 { SIGN - magnitude } else { SIGN + magnitude }
}

#[inline(always)]
pub fn word_float(word: u64) -> f64 {
    f64::from_bits(if word < SIGN { (SIGN - word) | SIGN } else { word - SIGN })
}

/// The first eight bytes, and a tail of the others.
fn split_bytes(bytes: &[u8], tail: &mut Vec<u8>) -> u64 {
    let (word, rest) = bytes.split_first_chunk().expect("the value has eight bytes or more");
    // A tail must not be empty, nor start with 0xFF.
    tail.push(0);
    tail.extend_from_slice(rest);
    u64::from_be_bytes(*word)
}

/// Intervals compare by length, with 30-day months. That can exceed 64 bits.
pub fn encode_interval(interval: pg_sys::Interval, tail: &mut Vec<u8>) -> u64 {
    let days = i128::from(interval.month) * 30 + i128::from(interval.day);
    let length = days * i128::from(MICROSECONDS_PER_DAY) + i128::from(interval.time);
    let clamped = length.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
    if clamped == i64::MIN || clamped == i64::MAX {
        tail.extend((length as u128 ^ 1 << 127).to_be_bytes());
    }
    integer_word(clamped)
}

/// The interval of this length that a subtraction of timestamps gives: whole days, and the rest.
pub fn usual_interval(word: u64) -> pg_sys::Interval {
    let length = word_integer(word);
    pg_sys::Interval {
        time: length % MICROSECONDS_PER_DAY,
        day: (length / MICROSECONDS_PER_DAY) as i32,
        month: 0,
    }
}

impl Codec {
    /// By the input type of an operator class.
    pub fn of(type_oid: Oid) -> Option<Self> {
        Some(match type_oid {
            pg_sys::BOOLOID => Self::Bool,
            pg_sys::INT2OID => Self::Int2,
            pg_sys::INT4OID | pg_sys::DATEOID => Self::Int4,
            pg_sys::INT8OID
            | pg_sys::TIMEOID
            | pg_sys::TIMESTAMPOID
            | pg_sys::TIMESTAMPTZOID
            | pg_sys::MONEYOID => Self::Int8,
            pg_sys::FLOAT4OID => Self::Float4,
            pg_sys::FLOAT8OID => Self::Float8,
            pg_sys::NUMERICOID => Self::Numeric,
            pg_sys::INTERVALOID => Self::Interval,
            pg_sys::UUIDOID => Self::Uuid,
            pg_sys::INETOID => Self::Inet,
            pg_sys::ANYENUMOID => Self::Enum,
            pg_sys::TEXTOID => Self::Text,
            pg_sys::BPCHAROID => Self::PaddedText,
            pg_sys::NAMEOID => Self::Name,
            pg_sys::BYTEAOID => Self::Bytea,
            pg_sys::OIDOID => Self::Oid,
            _ => return None,
        })
    }

    /// Whether its order and its equality depend on a collation.
    pub fn is_text(self) -> bool {
        matches!(self, Self::Text | Self::PaddedText | Self::Name)
    }

    pub fn is_string(self) -> bool {
        self.is_text() || self == Self::Bytea
    }

    /// Whether usual values have no tail.
    pub fn is_mostly_word(self) -> bool {
        !self.has_tails() || matches!(self, Self::Numeric | Self::Interval)
    }

    pub fn has_tails(self) -> bool {
        self.is_string() || matches!(self, Self::Numeric | Self::Interval | Self::Uuid | Self::Inet)
    }

    /// Ascending words that divide the type's usual values by their order of magnitude. Each ends in
    /// many zero bits. They are not stored, but all backends of a server must agree on them.
    pub fn landmarks(self) -> Vec<u64> {
        let magnitudes: Vec<u64> = match self {
            Self::Int2 | Self::Int4 | Self::Int8 | Self::Interval => {
                (0..32).map(|power| 1 << (2 * power)).collect()
            }
            Self::Float4 | Self::Float8 => {
                (-8..32).map(|power| (2.0 * 4_f64.powi(power)).to_bits()).collect()
            }
            Self::Numeric => numeric::landmarks().collect(),
            Self::Oid => return (0..=16).map(|power| 1 << (2 * power)).collect(),
            _ => return (1..16).map(|first_digit| first_digit << 60).collect(),
        };
        let below_zero = magnitudes.iter().rev().map(|magnitude| SIGN - magnitude);
        below_zero
            .chain([SIGN])
            .chain(magnitudes.iter().map(|magnitude| SIGN + magnitude))
            .collect()
    }

    /// The bytes of a string that its comparisons look at.
    ///
    /// # Safety
    /// The datum must be a value of this type.
    pub unsafe fn string<'a>(self, datum: Datum) -> &'a [u8] {
        // SAFETY: the caller's promise, and a name is terminated by a zero.
        unsafe {
            match self {
                Self::Name => std::ffi::CStr::from_ptr(datum.cast_mut_ptr()).to_bytes(),
                Self::PaddedText => {
                    let bytes = content(datum);
                    &bytes[..bytes.iter().rposition(|&byte| byte != b' ').map_or(0, |at| at + 1)]
                }
                _ => content(datum),
            }
        }
    }

    /// Returns the word and appends the tail. A string is all tail, and is cut at [`TAIL_LIMIT`].
    ///
    /// # Safety
    /// The datum must be a value of this type.
    #[inline(always)]
    pub unsafe fn encode(self, datum: Datum, addresses: InetForm, tail: &mut Vec<u8>) -> u64 {
        // SAFETY: the caller's promise. Heap tuples align fixed-length values.
        unsafe {
            match self {
                Self::Numeric => numeric::encode(content(datum), tail),
                Self::Interval => encode_interval(*datum.cast_mut_ptr(), tail),
                Self::Uuid => split_bytes(&*datum.cast_mut_ptr::<[u8; 16]>(), tail),
                Self::Inet => inet::encode(content(datum), addresses, tail),
                _ if self.is_string() => {
                    let bytes = self.string(datum);
                    tail.extend_from_slice(&bytes[..bytes.len().min(TAIL_LIMIT)]);
                    0
                }
                _ => self.word_of_bits(datum),
            }
        }
    }

    /// The word of a value that is passed by value.
    #[inline(always)]
    pub fn word_of_bits(self, datum: Datum) -> u64 {
        let bits = datum.value() as u64;
        match self {
            Self::Bool => u64::from(bits as u8 != 0),
            Self::Int2 => integer_word((bits as i16).into()),
            Self::Int4 => integer_word((bits as i32).into()),
            Self::Float4 => float_word(f32::from_bits(bits as u32).into()),
            Self::Float8 => float_word(f64::from_bits(bits)),
            Self::Oid | Self::Enum => (bits as u32).into(),
            _ => integer_word(bits as i64),
        }
    }

    /// The bits of a pass-by-value type. Those above its length are meaningless.
    #[inline(always)]
    pub fn decode_bits(self, word: u64) -> u64 {
        match self {
            Self::Int2 | Self::Int4 | Self::Int8 => word ^ SIGN,
            Self::Float4 => (word_float(word) as f32).to_bits().into(),
            Self::Float8 => word_float(word).to_bits(),
            _ => word,
        }
    }

    /// Appends a pass-by-reference value as a tuple holds it, if its encoding is enough for that.
    pub fn decode_bytes(self, value: Value<'_>, out: &mut Vec<u8>) -> Option<()> {
        match self {
            Self::Uuid if value.tail.len() == 9 => {
                out.extend(value.word.to_be_bytes().iter().chain(&value.tail[1..]));
            }
            Self::Interval => {
                let pg_sys::Interval { time, day, month } = usual_interval(value.word);
                out.extend(
                    time.to_ne_bytes()
                        .into_iter()
                        .chain([day, month].into_iter().flat_map(i32::to_ne_bytes)),
                );
            }
            Self::Inet => {
                let (content, len) = inet::decode(value.word, value.tail)?;
                varlena::push(out, &content[..len], false);
            }
            Self::Text | Self::PaddedText | Self::Bytea => varlena::push(out, value.tail, false),
            Self::Name => {
                let padding = (pg_sys::NAMEDATALEN as usize)
                    .checked_sub(value.tail.len())
                    .filter(|&len| len > 0)?;
                out.extend(value.tail.iter().copied().chain(std::iter::repeat_n(0, padding)));
            }
            _ => return None,
        }
        Some(())
    }

    /// Whether equal values can differ, as -0 and 0 or 1.0 and 1.00 do, so that an index-only scan
    /// needs a copy of this one.
    ///
    /// # Safety
    /// The datum must be a value of this type.
    #[inline(always)]
    pub unsafe fn needs_copy(self, datum: Datum, word: u64) -> bool {
        match self {
            Self::Float4 => self.decode_bits(word) as u32 != datum.value() as u32,
            Self::Float8 => self.decode_bits(word) != datum.value() as u64,
            Self::Numeric | Self::Interval | Self::Inet => true,
            // SAFETY: the caller's promise.
            Self::PaddedText => unsafe { content(datum) }.ends_with(b" "),
            _ => false,
        }
    }
}

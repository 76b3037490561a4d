//! The sum of a column's values. All but those of floats are exact.

use pgrx::pg_sys::{self, Oid};
use serde::{Deserialize, Serialize};

use super::decimal::Decimal;
use super::values::{interval, short_content};
use crate::pg::{Code, TypedValue, fail, type_name};
use crate::types::codec::{Codec, usual_interval, word_float, word_integer};
use crate::types::numeric;
use crate::types::payload::Stored;

/// A larger finite float is left to the executor. A sum of smaller ones cannot overflow, nor can the squares that `avg` keeps.
const LARGEST_DOUBLE: f64 = 1e100;
const LARGEST_REAL: f64 = 1e25;

const ZERO_WORD: u64 = 1 << 63;

/// The type of a sum.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum SumKind {
    Bigint,
    Money,
    Numeric,
    /// It is added in single precision, as `sum(real)` is.
    Real,
    Double,
    Interval,
}

impl SumKind {
    /// The type in which PostgreSQL's `sum` or `avg` adds values of a type.
    pub fn of(type_oid: Oid, is_average: bool) -> Option<Self> {
        Some(match type_oid {
            pg_sys::INT2OID | pg_sys::INT4OID => Self::Bigint,
            pg_sys::INT8OID | pg_sys::NUMERICOID => Self::Numeric,
            pg_sys::FLOAT4OID if !is_average => Self::Real,
            pg_sys::FLOAT4OID | pg_sys::FLOAT8OID => Self::Double,
            pg_sys::MONEYOID => Self::Money,
            pg_sys::INTERVALOID => Self::Interval,
            _ => return None,
        })
    }

    pub fn type_oid(self) -> Oid {
        match self {
            Self::Bigint => pg_sys::INT8OID,
            Self::Money => pg_sys::MONEYOID,
            Self::Numeric => pg_sys::NUMERICOID,
            Self::Real => pg_sys::FLOAT4OID,
            Self::Double => pg_sys::FLOAT8OID,
            Self::Interval => pg_sys::INTERVALOID,
        }
    }
}

#[derive(Clone)]
pub(super) struct Sum {
    pub codec: Codec,
    pub kind: SumKind,
    /// The scale of a numeric key that has no copy.
    scale: u8,
    /// Whether the column's type gives every value that scale.
    has_one_scale: bool,
    total: Total,
}

#[derive(Clone)]
#[allow(clippy::large_enum_variant, reason = "it is copied for each page, and must not allocate")]
enum Total {
    Integer(i128),
    Real(f32),
    Double(f64),
    Decimal(Decimal),
    /// Months, days and microseconds, which PostgreSQL adds apart.
    Interval([i128; 3]),
}

impl Sum {
    pub fn new(codec: Codec, kind: SumKind, scale: u8, has_one_scale: bool) -> Self {
        // Unlike 0, -0 leaves every float as it is.
        let total = match (codec, kind) {
            (_, SumKind::Real) => Total::Real(-0.0),
            (_, SumKind::Double) => Total::Double(-0.0),
            (_, SumKind::Interval) => Total::Interval([0; 3]),
            (Codec::Numeric, _) => Total::Decimal(Decimal::default()),
            _ => Total::Integer(0),
        };
        Self { codec, kind, scale, has_one_scale, total }
    }

    pub fn reset(&mut self) {
        *self = Self::new(self.codec, self.kind, self.scale, self.has_one_scale);
    }

    /// Whether a key with one of these words may have a copy, which says more of its value than the word does.
    pub fn may_need_copies(&self, words: &[u64]) -> bool {
        match self.codec {
            Codec::Int2 | Codec::Int4 | Codec::Int8 => false,
            // The word of 0 stands for -0 too.
            Codec::Float4 | Codec::Float8 => words.contains(&ZERO_WORD),
            Codec::Numeric if self.has_one_scale => !numeric::are_plain(words),
            _ => true,
        }
    }

    /// Adds keys that their words hold in full. `None` if a value must be left to the executor, which spoils the sum.
    pub fn add_words(&mut self, all: &[u64]) -> Option<()> {
        let mut words = all.iter().copied();
        match &mut self.total {
            Total::Integer(total) => {
                *total += words.map(|word| i128::from(word_integer(word))).sum::<i128>()
            }
            Total::Real(total) => {
                *total = words.try_fold(*total, |sum, it| {
                    Some(sum + within(word_float(it), LARGEST_REAL)? as f32)
                })?
            }
            Total::Double(total) => {
                // Four sums need not wait for each other.
                let mut sums = [*total, -0.0, -0.0, -0.0];
                for some in all.chunks(sums.len()) {
                    for (sum, &word) in sums.iter_mut().zip(some) {
                        *sum += within(word_float(word), LARGEST_DOUBLE)?;
                    }
                }
                *total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
            }
            Total::Decimal(total) if self.has_one_scale => total.add_words(all, self.scale)?,
            Total::Decimal(total) => {
                words.try_for_each(|word| total.add(numeric::decode(word, self.scale)?.bytes()))?
            }
            Total::Interval(total) => {
                words.try_for_each(|word| add_interval(total, usual_interval(word)))?
            }
        }
        Some(())
    }

    /// `None` as for [`Self::add_words`].
    #[inline(always)]
    pub fn add_stored(&mut self, stored: Stored<'_>) -> Option<()> {
        let float = |bits: u64| match self.codec {
            Codec::Float4 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        };
        match (&mut self.total, stored) {
            (Total::Integer(total), Stored::Bits(bits)) => {
                *total += i128::from(word_integer(self.codec.word_of_bits(bits.into())))
            }
            (Total::Real(total), Stored::Bits(bits)) => {
                *total += within(float(bits), LARGEST_REAL)? as f32
            }
            (Total::Double(total), Stored::Bits(bits)) => {
                *total += within(float(bits), LARGEST_DOUBLE)?
            }
            (Total::Decimal(total), Stored::Bytes(bytes)) => total.add(short_content(bytes)?)?,
            (Total::Interval(total), Stored::Bytes(bytes)) => {
                add_interval(total, interval(bytes)?)?
            }
            _ => return None,
        }
        Some(())
    }

    /// In the current memory context. It raises an error if the sum does not fit its type.
    pub fn value(&self) -> TypedValue {
        let value = || {
            Some(match (&self.total, self.kind) {
                (&Total::Integer(it), SumKind::Bigint) => TypedValue::int8(it.try_into().ok()?),
                (&Total::Integer(it), SumKind::Money) => TypedValue::money(it.try_into().ok()?),
                (Total::Integer(it), _) => TypedValue::numeric(&it.to_string()),
                (&Total::Real(it), _) => TypedValue::real(it),
                (&Total::Double(it), _) => TypedValue::double(it),
                (Total::Decimal(it), _) => TypedValue::numeric(&it.to_text()),
                (&Total::Interval([month, day, time]), _) => {
                    TypedValue::interval(pg_sys::Interval {
                        month: month.try_into().ok()?,
                        day: day.try_into().ok()?,
                        time: time.try_into().ok()?,
                    })
                }
            })
        };
        value().unwrap_or_else(|| {
            let code = match self.kind {
                SumKind::Interval => Code::ERRCODE_DATETIME_FIELD_OVERFLOW,
                _ => Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
            };
            fail(code, format!("{} out of range", type_name(self.kind.type_oid())))
        })
    }
}

/// Infinities and NaN pass, since their sums are the same in any order.
#[inline(always)]
fn within(value: f64, largest: f64) -> Option<f64> {
    (value.abs() <= largest || !value.is_finite()).then_some(value)
}

fn add_interval(total: &mut [i128; 3], interval: pg_sys::Interval) -> Option<()> {
    // From 17 on, these months may stand for an infinity.
    if [i32::MIN, i32::MAX].contains(&interval.month) {
        return None;
    }
    let fields = [interval.month.into(), interval.day.into(), i128::from(interval.time)];
    total.iter_mut().zip(fields).for_each(|(total, field)| *total += field);
    Some(())
}

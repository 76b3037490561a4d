//! The values that a range join compares, as words and tails. Unlike an index's, these are never stored.

use std::cmp::Ordering;

use pgrx::pg_sys::{self, DATEOID, Datum, Oid, TIMESTAMPOID, TIMESTAMPTZOID};
use serde::{Deserialize, Serialize};

use super::codec::{Codec, integer_word};
use super::datetime;
use super::inet::InetForm;
use crate::pg::{TypedValue, compat, out_of_memory, server};

/// The two types that a comparison takes, and its collation.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct KeyTypes {
    types: [Oid; 2],
    collation: Oid,
}

/// Gives the values of one side of a comparison their words and tails.
pub struct KeyEncoder {
    codec: Codec,
    /// A date or a local time is converted from the first of these types to the second, as its operator does.
    conversion: Option<(Oid, Oid)>,
    tails: TailOrder,
}

/// How two values that have the same word compare.
#[derive(Clone, Copy, PartialEq)]
pub enum TailOrder {
    Bytes,
    /// Each tail is a whole text.
    Collation(Oid),
    /// Each tail is the OID of a value.
    Enum,
}

impl KeyTypes {
    /// `None` unless their values can be given one order. The types must be those of an operator in the default
    /// B-tree family of either.
    pub fn new(types: [Oid; 2], collation: Oid) -> Option<Self> {
        let [a, b] = [Codec::of(types[0])?, Codec::of(types[1])?];
        let families: [&[Oid]; 4] = [
            &[pg_sys::INT2OID, pg_sys::INT4OID, pg_sys::INT8OID],
            &[pg_sys::FLOAT4OID, pg_sys::FLOAT8OID],
            &[DATEOID, TIMESTAMPOID, TIMESTAMPTZOID],
            &[pg_sys::TEXTOID, pg_sys::NAMEOID],
        ];
        let is_one_family =
            families.iter().any(|family| types.iter().all(|it| family.contains(it)));
        let has_collation = collation != Oid::INVALID || !(a.is_text() || b.is_text());
        ((types[0] == types[1] || is_one_family) && has_collation)
            .then_some(Self { types, collation })
    }

    pub fn swapped(self) -> Self {
        Self { types: [self.types[1], self.types[0]], ..self }
    }

    /// Whether each type's own order is the one that the comparison has.
    pub fn keeps_order(self) -> bool {
        self.types[0] == self.types[1] || !self.types.contains(&TIMESTAMPTZOID)
    }

    pub fn collation(self) -> Oid {
        self.collation
    }

    pub fn tail_order(self) -> TailOrder {
        match Codec::of(self.types[0]) {
            Some(Codec::Enum) => TailOrder::Enum,
            Some(codec) if codec.is_text() && !compat::collates_by_bytes(self.collation) => {
                TailOrder::Collation(self.collation)
            }
            _ => TailOrder::Bytes,
        }
    }

    /// For the first type.
    pub fn encoder(self) -> KeyEncoder {
        let [own, other] = self.types;
        let is_converted = matches!(
            (own, other),
            (DATEOID, TIMESTAMPOID) | (DATEOID | TIMESTAMPOID, TIMESTAMPTZOID)
        );
        KeyEncoder {
            codec: Codec::of(own).expect("the planner has checked the type"),
            conversion: is_converted.then_some((own, other)),
            tails: self.tail_order(),
        }
    }
}

impl KeyEncoder {
    /// Returns the word of a value, and fills an empty tail. The value must be stored as the encoder's type is.
    #[inline(always)]
    pub fn encode(&self, value: TypedValue, tail: &mut Vec<u8>) -> u64 {
        if self.conversion.is_none() && self.tails == TailOrder::Bytes && !self.codec.has_tails() {
            return self.codec.word_of_bits(value.datum());
        }
        // SAFETY: the planner has taken the type from the operator that the value is given to.
        unsafe { self.encode_any(value.datum(), tail) }
    }

    #[inline(never)]
    unsafe fn encode_any(&self, datum: Datum, tail: &mut Vec<u8>) -> u64 {
        if let Some((from, to)) = self.conversion {
            let (converted, overflow) =
                datetime::convert(datum, from, to).expect("the types convert");
            // A value that overflows lies beyond every finite one, and short of infinity.
            return integer_word(match overflow {
                Ordering::Less => i64::MIN + 1,
                Ordering::Equal => converted,
                Ordering::Greater => i64::MAX - 1,
            });
        }
        if self.tails == TailOrder::Enum {
            tail.extend_from_slice(&(datum.value() as u32).to_ne_bytes());
            return 0;
        }
        // SAFETY: the caller's promise.
        unsafe {
            if !self.codec.is_string() {
                return self.codec.encode(datum, InetForm::Compact, tail);
            }
            let (string, mut word) = (self.codec.string(datum), [0; size_of::<u64>()]);
            let in_word =
                if self.tails == TailOrder::Bytes { string.len().min(word.len()) } else { 0 };
            word[..in_word].copy_from_slice(&string[..in_word]);
            // The word alone would not tell a string that ends with a zero from the one without it.
            if string.len() > in_word || string.ends_with(&[0]) {
                tail.try_reserve(string.len()).unwrap_or_else(|_| out_of_memory());
                tail.extend_from_slice(string);
            }
            u64::from_be_bytes(word)
        }
    }
}

impl TailOrder {
    pub fn compare(self, a: &[u8], b: &[u8]) -> Ordering {
        let oid = |tail: &[u8]| {
            Datum::from(u32::from_ne_bytes(*tail.first_chunk().expect("it is an OID")))
        };
        // SAFETY: each function is given what the encoder has taken from values of its type.
        let order = unsafe {
            match self {
                _ if a == b => 0,
                Self::Bytes => return a.cmp(b),
                Self::Collation(collation) => {
                    let [(a, a_len), (b, b_len)] =
                        [a, b].map(|it| (it.as_ptr().cast(), it.len() as i32));
                    server!(varstr_cmp(a, a_len, b, b_len, collation))
                }
                Self::Enum => {
                    let mut function = pg_sys::FmgrInfo::default();
                    server!(fmgr_info(pg_sys::F_ENUM_CMP.into(), &mut function));
                    server!(FunctionCall2Coll(&mut function, Oid::INVALID, oid(a), oid(b))).value()
                        as i32
                }
            }
        };
        order.cmp(&0)
    }
}

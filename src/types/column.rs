//! One column of an index.

use std::borrow::Cow;

use pgrx::pg_sys::{self, Datum, Oid};
use threesided_core::{OwnedValue, Value, group};

use super::codec::{Codec, usual_interval};
use super::inet::InetForm;
use super::numeric;
use super::varlena::{self, TAIL_LIMIT, too_long};
use crate::pg::{TypedValue, compat, content, content_in_place, server};

/// How a tuple holds a column.
#[derive(Clone, Copy)]
pub struct Storage {
    /// Negative for a varlena.
    pub len: i16,
    pub by_value: bool,
    pub align: u8,
    /// Whether the type's storage is `plain`, which rules out compression and short headers.
    pub is_plain: bool,
}

impl Storage {
    pub(super) fn of(attribute: &pg_sys::FormData_pg_attribute) -> Self {
        // A type can stop being plain without a rebuild, but cannot become so.
        // SAFETY: it raises an error for a type that does not exist.
        let is_plain = attribute.attlen >= 0
            || unsafe { server!(get_typstorage(attribute.atttypid)) } as u8
                == pg_sys::TYPSTORAGE_PLAIN;
        let align = match attribute.attalign as u8 {
            pg_sys::TYPALIGN_CHAR => 1,
            pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT,
            pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT,
            _ => pg_sys::ALIGNOF_DOUBLE,
        };
        Self { len: attribute.attlen, by_value: attribute.attbyval, align: align as u8, is_plain }
    }
}

/// A key column.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Column {
    pub codec: Codec,
    /// The input type of the operator class.
    pub type_oid: Oid,
    pub collation: Oid,
    pub text: TextForm,
    /// A `numeric` with so many digits after the point needs no copy. In format 1 it is `None`, and every `numeric` and `interval` has one.
    pub scale: Option<u8>,
    pub addresses: InetForm,
}

/// How a column of text has its word.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TextForm {
    /// It has none. Columns of other types say this too.
    Plain,
    /// As x or in a rank: the first eight bytes, with zeros after a shorter text.
    Prefix,
    /// In a group whose collation calls different bytes equal: the collation's hash.
    CollationHash,
    /// In a group that was built as `citext`: the hash of its lower case. The column's type can change
    /// without a rebuild, so the metapage records this. Has the `=` of `citext` while that is the type.
    LowerCaseHash(Option<Oid>),
}

/// Moves the first bytes of a text into a word. Only a text that fills the word keeps a tail, which
/// starts with a zero. No text holds a zero, so a shorter one is alone in its word.
fn take_prefix(tail: &mut Vec<u8>) -> u64 {
    let mut word = [0; size_of::<u64>()];
    let len = tail.len().min(word.len());
    word[..len].copy_from_slice(&tail[..len]);
    if len == word.len() {
        tail[len - 1] = 0;
        tail.drain(..len - 1);
    } else {
        tail.clear();
    }
    u64::from_be_bytes(word)
}

impl Column {
    /// Whether equal values are a range of groups, among which others may lie.
    pub fn is_hashed(&self) -> bool {
        matches!(self.text, TextForm::CollationHash | TextForm::LowerCaseHash(_))
    }

    /// Whether the index keeps the column in the order that it has under a collation.
    pub fn is_in_order_of(&self, collation: Oid) -> bool {
        match self.codec {
            Codec::Enum => false,
            codec if codec.is_text() => {
                !self.is_hashed()
                    && collation != Oid::INVALID
                    && compat::collates_by_bytes(collation)
            }
            _ => true,
        }
    }

    /// Whether the index keeps the column in the order that its comparisons use.
    pub fn is_in_order(&self) -> bool {
        self.is_in_order_of(self.collation)
    }

    /// Whether a scan can apply `<` and `>` to the column itself.
    pub fn takes_bounds(&self) -> bool {
        self.codec == Codec::Enum || self.is_in_order()
    }

    /// Fills an empty tail, and returns the word and the length that counts against [`TAIL_LIMIT`].
    ///
    /// # Safety
    /// The datum must be a value of the column's type.
    #[inline]
    unsafe fn encode_start(&self, datum: Datum, tail: &mut Vec<u8>) -> (u64, usize) {
        // SAFETY: the caller's promise. Each function takes one text.
        unsafe {
            let (word, len) = (self.codec.encode(datum, self.addresses, tail), tail.len());
            // An operand brings its own codec, so even a column of text can meet a `name` here.
            let as_text = || match self.codec {
                Codec::Text => datum,
                codec => TypedValue::text(codec.string(datum)).datum(),
            };
            let (text, collation) = match self.text {
                TextForm::Plain => return (word, len),
                TextForm::Prefix => return (take_prefix(tail), len),
                TextForm::CollationHash => (as_text(), self.collation),
                // This is how `citext` compares.
                TextForm::LowerCaseHash(_) => {
                    let (lower, collation) =
                        (pg_sys::F_LOWER_TEXT.into(), pg_sys::DEFAULT_COLLATION_OID);
                    (server!(OidFunctionCall1Coll(lower, collation, as_text())), collation)
                }
            };
            let hash = server!(OidFunctionCall1Coll(pg_sys::F_HASHTEXT.into(), collation, text));
            ((hash.value() as u32).into(), len)
        }
    }

    /// Returns the word of a value to store, and fills an empty tail.
    ///
    /// # Safety
    /// The datum must be a value of the column's type.
    #[inline]
    pub unsafe fn encode(&self, datum: Datum, tail: &mut Vec<u8>) -> u64 {
        // SAFETY: the caller's promise, and only a varlena can be that long.
        unsafe {
            let (word, len) = self.encode_start(datum, tail);
            if len >= TAIL_LIMIT {
                too_long(content(datum).len());
            }
            word
        }
    }

    /// The word of a value, if the index need store nothing else of it. This allocates nothing in a memory context.
    ///
    /// # Safety
    /// The datum must be a value of the column's type, which must be [mostly a word](Codec::is_mostly_word).
    #[inline(always)]
    pub unsafe fn whole_word(&self, datum: Datum) -> Option<u64> {
        // SAFETY: the caller's promise.
        unsafe {
            if matches!(self.codec, Codec::Numeric | Codec::Interval) {
                return self.word_without_tail(datum);
            }
            let word = self.codec.word_of_bits(datum);
            (!self.codec.needs_copy(datum, word)).then_some(word)
        }
    }

    /// [`Self::whole_word`] of a numeric or an interval.
    #[inline(never)]
    unsafe fn word_without_tail(&self, datum: Datum) -> Option<u64> {
        let mut tail = Vec::new();
        // SAFETY: the caller's promise.
        unsafe {
            if self.codec == Codec::Numeric {
                let bytes = content_in_place(datum)?;
                let word = numeric::encode(bytes, &mut tail);
                return numeric::decode(word, self.scale?)?.is(bytes).then_some(word);
            }
            let word = self.codec.encode(datum, self.addresses, &mut tail);
            (tail.is_empty() && !self.needs_copy(datum, word)).then_some(word)
        }
    }

    /// A value to compare stored ones with.
    ///
    /// # Safety
    /// The datum must be a value of the column's type.
    pub unsafe fn value(&self, datum: Datum) -> OwnedValue {
        let mut tail = Vec::new();
        // SAFETY: the caller's promise.
        let (word, _) = unsafe { self.encode_start(datum, &mut tail) };
        tail.truncate(TAIL_LIMIT);
        OwnedValue { word, tail }
    }

    /// Appends a pass-by-reference value as a tuple holds it, if its encoding is enough for that.
    pub fn decode_bytes(&self, value: Value<'_>, out: &mut Vec<u8>) -> Option<()> {
        if self.codec == Codec::Numeric {
            varlena::push(out, numeric::decode(value.word, self.scale?)?.bytes(), false);
            return Some(());
        }
        let tail: Cow<[u8]> = match self.text {
            TextForm::Prefix => {
                let bytes = value.word.to_be_bytes().into_iter().chain(value.tail.iter().copied());
                bytes.filter(|&byte| byte != 0).collect()
            }
            _ => value.tail.into(),
        };
        self.codec.decode_bytes(Value { tail: &tail, ..value }, out)
    }

    /// Whether an index-only scan needs a copy of a value, because [`Self::decode_bytes`] would give another.
    ///
    /// # Safety
    /// The datum must be a value of the column's type, and have this word.
    #[inline]
    pub unsafe fn needs_copy(&self, datum: Datum, word: u64) -> bool {
        // SAFETY: the caller's promise. Heap tuples align fixed-length values.
        unsafe {
            match (self.codec, self.scale) {
                (Codec::Numeric, Some(scale)) => {
                    numeric::decode(word, scale).is_none_or(|usual| !usual.is(content(datum)))
                }
                (Codec::Interval, Some(_)) => {
                    let fields = |it: pg_sys::Interval| (it.time, it.day, it.month);
                    fields(usual_interval(word)) != fields(*datum.cast_mut_ptr())
                }
                (Codec::Inet, _) => self.addresses == InetForm::Repeated,
                (codec, _) => codec.needs_copy(datum, word),
            }
        }
    }

    /// Whether a group stores this column's word.
    fn has_word(&self) -> bool {
        !self.codec.is_string() || self.is_hashed()
    }

    pub fn push_to_group(&self, value: Value<'_>, out: &mut Vec<u8>) {
        match (self.codec.has_tails(), self.has_word()) {
            (false, _) => group::push_word(out, value.word),
            (true, true) => group::push_bytes(out, &[&value.word.to_be_bytes(), value.tail]),
            (true, false) => group::push_bytes(out, &[value.tail]),
        }
    }

    /// The value in what [`group::pop`] gives for a column with tails.
    pub fn value_in_group<'a>(&self, bytes: &'a [u8]) -> Option<Value<'a>> {
        if !self.has_word() {
            return Some(Value { word: 0, tail: bytes });
        }
        bytes
            .split_first_chunk()
            .map(|(word, tail)| Value { word: u64::from_be_bytes(*word), tail })
    }
}

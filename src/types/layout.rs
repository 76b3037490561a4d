//! The columns of an index, and how a row of them becomes an entry.

use pgrx::pg_sys::{self, Datum, Oid};
use threesided_core::{Entry, Parts, Tid, Value, group};

use super::codec::Codec;
use super::payload;
use super::varlena::{TAIL_LIMIT, too_long};
use crate::pg::{Code, Relation, content, fail, fail_with_hint, server, type_name};

/// How a tuple holds a column.
#[derive(Clone, Copy)]
pub struct Storage {
    /// Negative for a varlena.
    pub len: i16,
    pub by_value: bool,
    pub align: u8,
    /// One of the `TYPSTORAGE` letters.
    pub toast: u8,
}

impl Storage {
    fn of(attribute: &pg_sys::FormData_pg_attribute) -> Self {
        // The column's own storage can be altered without a rebuild, but the type's stays.
        let toast = if attribute.attlen < 0 {
            // SAFETY: it raises an error for a type that does not exist.
            unsafe { server!(get_typstorage(attribute.atttypid)) as u8 }
        } else {
            pg_sys::TYPSTORAGE_PLAIN
        };
        let align = match attribute.attalign as u8 {
            pg_sys::TYPALIGN_CHAR => 1,
            pg_sys::TYPALIGN_SHORT => pg_sys::ALIGNOF_SHORT,
            pg_sys::TYPALIGN_INT => pg_sys::ALIGNOF_INT,
            _ => pg_sys::ALIGNOF_DOUBLE,
        };
        Self { len: attribute.attlen, by_value: attribute.attbyval, align: align as u8, toast }
    }
}

/// A key column.
#[derive(Clone, Copy)]
pub struct Column {
    pub codec: Codec,
    /// The input type of the operator class.
    pub type_oid: Oid,
    pub collation: Oid,
    /// Text whose collation calls different bytes equal. Its word is the collation's hash.
    pub hashed: bool,
}

impl Column {
    /// # Safety
    /// The datum must be a value of the column's type.
    #[inline]
    pub unsafe fn encode(&self, datum: Datum, tail: &mut Vec<u8>) -> u64 {
        // SAFETY: the caller's promise; `hashtext` takes one text.
        unsafe {
            let word = self.codec.encode(datum, tail);
            if !self.hashed {
                return word;
            }
            let hash =
                server!(OidFunctionCall1Coll(pg_sys::F_HASHTEXT.into(), self.collation, datum));
            (hash.value() as u32).into()
        }
    }

    /// Whether a group stores this column's word.
    fn has_word(&self) -> bool {
        self.codec != Codec::Text || self.hashed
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

#[derive(Clone)]
pub struct Layout {
    /// The groups, then x, then y.
    pub keys: Vec<Column>,
    /// The keys, then the INCLUDE columns.
    pub storage: Vec<Storage>,
}

impl Layout {
    /// Raises an error if the method cannot index these columns.
    pub fn of(index: Relation) -> Self {
        let data = index.data();
        // SAFETY: an open index has its pg_index row, and a type and a collation for each key.
        let (types, collations) = unsafe {
            let count = (*data.rd_index).indnkeyatts as usize;
            (
                std::slice::from_raw_parts(data.rd_opcintype, count),
                std::slice::from_raw_parts(data.rd_indcollation, count),
            )
        };
        if types.len() < 2 {
            fail_with_hint(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "a threesided index needs at least two key columns",
                "List the column that queries take a range of, then the one that they compare or rank by. For a single column, use a B-tree.",
            );
        }
        let keys = types.iter().zip(collations).enumerate().map(|(at, (&type_oid, &collation))| {
            let is_group = at + 2 < types.len();
            let Some(codec) = Codec::of(type_oid).filter(|codec| is_group || codec.is_ordered())
            else {
                let column = index.attributes().nth(at).map_or(type_oid, |column| column.atttypid);
                unsupported(column, is_group)
            };
            // SAFETY: a text column has a collation.
            let hashed = codec == Codec::Text
                && !unsafe { server!(get_collation_isdeterministic(collation)) };
            Column { codec, type_oid, collation, hashed }
        });
        let layout =
            Self { keys: keys.collect(), storage: index.attributes().map(Storage::of).collect() };
        if layout.storage.iter().any(|storage| storage.len < -1) {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "a threesided index cannot include a C string",
            );
        }
        layout
    }

    pub fn x_position(&self) -> usize {
        self.keys.len() - 2
    }

    pub fn y_position(&self) -> usize {
        self.keys.len() - 1
    }

    pub fn groups(&self) -> &[Column] {
        &self.keys[..self.x_position()]
    }

    /// The codecs of x and y, if those are the only columns and each is passed by value. That common
    /// case has a short cut.
    fn plain_codecs(&self) -> Option<[Codec; 2]> {
        matches!(self.storage[..], [x, y] if x.by_value && y.by_value)
            .then(|| [self.keys[0].codec, self.keys[1].codec])
    }

    /// Whether encoding a row can allocate in the current memory context.
    pub fn allocates(&self) -> bool {
        self.storage.iter().any(|storage| storage.len < 0)
    }
}

fn unsupported(type_oid: Oid, is_group: bool) -> ! {
    let place = if is_group { "a group column" } else { "one of the last two key columns" };
    fail_with_hint(
        Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        format!("type {} cannot be {place} of a threesided index", type_name(type_oid)),
        "The last two key columns can be numbers, dates, times, intervals, money, uuid or inet. Those before them can also be text or enums, and INCLUDE takes any type.",
    )
}

/// Makes entries, reusing its buffers.
pub struct Encoder {
    pub layout: Layout,
    plain: Option<[Codec; 2]>,
    group: Vec<u8>,
    tails: [Vec<u8>; 2],
    payload: Vec<u8>,
}

impl Encoder {
    pub fn new(layout: Layout) -> Self {
        Self {
            plain: layout.plain_codecs(),
            layout,
            group: Vec::new(),
            tails: Default::default(),
            payload: Vec::new(),
        }
    }

    /// # Safety
    /// `values` and `nulls` must describe a row of the index's columns.
    #[inline(always)]
    pub unsafe fn entry(&mut self, values: *const Datum, nulls: *const bool, tid: Tid) -> Entry {
        // SAFETY: the caller's promise.
        unsafe {
            self.plain_entry(values, nulls, tid)
                .unwrap_or_else(|| self.any_entry(values, nulls, tid))
        }
    }

    /// The entry, if two words are all of it. Making that allocates nothing.
    ///
    /// # Safety
    /// As for [`Self::entry`].
    #[inline(always)]
    pub unsafe fn plain_entry(
        &self,
        values: *const Datum,
        nulls: *const bool,
        tid: Tid,
    ) -> Option<Entry> {
        let [x_codec, y_codec] = self.plain?;
        // SAFETY: the caller's promise, and a plain index has two columns.
        let ([x_datum, y_datum], nulls) =
            unsafe { (*values.cast::<[Datum; 2]>(), *nulls.cast::<[bool; 2]>()) };
        if nulls != [false; 2] {
            return None;
        }
        let (x, y) = (x_codec.word_of_bits(x_datum), y_codec.word_of_bits(y_datum));
        if x_codec.needs_copy(x_datum, x) || y_codec.needs_copy(y_datum, y) {
            return None;
        }
        Some(Entry::new(Parts {
            x: Value::word(x),
            y: Some(Value::word(y)),
            tid,
            ..Parts::default()
        }))
    }

    unsafe fn any_entry(&mut self, values: *const Datum, nulls: *const bool, tid: Tid) -> Entry {
        let Self { layout, group, tails, payload, .. } = self;
        group.clear();
        payload.clear();
        let mut words = [None; 2];
        for (at, &storage) in layout.storage.iter().enumerate() {
            // SAFETY: the caller's promise.
            unsafe {
                let datum = (!*nulls.add(at)).then(|| *values.add(at));
                let mut copied = datum;
                if let Some(column) = layout.keys.get(at) {
                    // A group column borrows the tail of x, which comes after it.
                    let axis = at.checked_sub(layout.x_position());
                    let tail = &mut tails[axis.unwrap_or(0)];
                    tail.clear();
                    let word = datum.map(|datum| column.encode(datum, tail));
                    if let Some(datum) = datum.filter(|_| tail.len() >= TAIL_LIMIT) {
                        too_long(content(datum).len());
                    }
                    match (axis, word) {
                        (Some(axis), _) => words[axis] = word,
                        (None, Some(word)) => column.push_to_group(Value { word, tail }, group),
                        (None, None) => group::push_null(group),
                    }
                    copied =
                        datum.filter(|&datum| column.codec.needs_copy(datum, word.unwrap_or(0)));
                }
                if let Some(datum) = copied {
                    payload::push(payload, at, storage, datum);
                }
            }
        }
        let [x, y] = [0, 1].map(|axis| words[axis].map(|word| Value { word, tail: &tails[axis] }));
        Entry::new(Parts { group, x: x.unwrap_or(Value::NULL), y, tid, payload })
    }
}

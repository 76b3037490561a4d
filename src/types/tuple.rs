//! An entry as an index tuple, for index-only scans.

use pgrx::pg_sys;
use threesided_core::{Entry, OwnedValue, Value, group};

use super::codec::Codec;
use super::column::{Column, Storage};
use super::layout::Layout;
use super::payload::{self, Stored};
use super::varlena;

const HEADER: usize = size_of::<pg_sys::IndexTupleData>();
/// With a bitmap of the columns that are not NULL, and padding.
const HEADER_WITH_NULLS: usize = 16;
const _: () = assert!(HEADER == 8 && pg_sys::INDEX_MAX_KEYS == 32 && pg_sys::MAXIMUM_ALIGNOF == 8);

/// Writes tuples into one buffer, with no call into PostgreSQL and no allocation per row.
pub struct TupleBuilder {
    /// Room for either header, then the columns from `HEADER_WITH_NULLS` on.
    words: Vec<u64>,
    /// The end of the columns so far, in bytes from the first.
    len: usize,
    /// The codecs of x and y, if those are the last columns and each column fills a word.
    word_codecs: Option<[Codec; 2]>,
    /// Whether there are only keys, each passed by value.
    is_by_value: bool,
    /// How x and the rank are written, if they are the last columns and each is passed by value. Otherwise it is empty.
    from_x: Vec<ByValue>,
    /// The last entry and the word where its tuple starts, if the tuple of another entry of its group can be
    /// made by overwriting the columns from x on.
    reusable: Option<(Entry, usize)>,
    /// Where the group columns of the last tuple end, as [`Self::len`] counts.
    groups_len: usize,
    scratch: Vec<u8>,
}

/// A column that is passed by value, and how to get it from the word that an entry holds.
#[derive(Clone, Copy)]
struct ByValue {
    codec: Codec,
    /// The bits of the word to invert first: all of them in a tie word that descends.
    inverted: u64,
    len: u8,
    align: u8,
    /// Where it was last written, as [`TupleBuilder::len`] counts.
    start: usize,
}

impl ByValue {
    fn new(column: &Column, storage: &Storage, inverted: u64) -> Self {
        Self {
            codec: column.codec,
            inverted,
            len: storage.len as u8,
            align: storage.align,
            start: 0,
        }
    }

    /// Puts the column after the one that ends at `end`, and returns its own end.
    #[inline(always)]
    fn place_after(&mut self, end: usize) -> usize {
        self.start = (end + usize::from(self.align) - 1) & !(usize::from(self.align) - 1);
        self.start + usize::from(self.len)
    }

    /// All eight bytes are written, and the next column overwrites the spare ones.
    #[inline(always)]
    fn write(&self, word: u64, columns: &mut [u8]) -> Option<()> {
        let bits = self.codec.decode_bits(word ^ self.inverted);
        let bits = if cfg!(target_endian = "big") { bits << (64 - 8 * self.len) } else { bits };
        *columns.get_mut(self.start..)?.first_chunk_mut()? = bits.to_ne_bytes();
        Some(())
    }
}

impl TupleBuilder {
    pub fn new(layout: &Layout) -> Self {
        let fills_word = |storage: &Storage| storage.by_value && storage.len == 8;
        let columns = layout.storage.len();
        let word_codecs = (columns == layout.y_position() + 1
            && layout.storage.iter().all(fills_word))
        .then(|| [layout.x_position(), layout.y_position()].map(|at| layout.keys[at].codec));
        let (x, mut from_x) = (layout.x_position(), Vec::new());
        // An entry has words for x, y and two more columns of the rank.
        if columns == layout.keys.len()
            && columns - x <= 4
            && layout.storage[x..].iter().all(|it| it.by_value)
        {
            let inverted = [0, 0, layout.rank_list.orient(0, 0), layout.rank_list.orient(1, 0)];
            let columns = layout.keys[x..].iter().zip(&layout.storage[x..]).zip(inverted);
            from_x.extend(
                columns.map(|((column, storage), bits)| ByValue::new(column, storage, bits)),
            );
        }
        Self {
            words: vec![0; 2 + columns],
            len: 0,
            word_codecs,
            is_by_value: !from_x.is_empty() && layout.storage.iter().all(|it| it.by_value),
            from_x,
            reusable: None,
            groups_len: 0,
            scratch: Vec::new(),
        }
    }

    /// The tuple is good until the next call. `None` means that the entry is damaged.
    #[inline(always)]
    pub fn build(&mut self, layout: &Layout, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        self.build_words(layout, entry)
            .or_else(|| self.reuse(entry))
            .or_else(|| self.build_afresh(layout, entry))
    }

    /// `None` unless the entry has the group of the last one, and nothing but words besides.
    #[inline(always)]
    fn reuse(&mut self, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        let &(ref last, start) = self.reusable.as_ref()?;
        self.write_from_x(entry.words_beside(last)?)?;
        Some(self.words.as_mut_ptr().wrapping_add(start).cast())
    }

    #[inline(never)]
    fn build_afresh(&mut self, layout: &Layout, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        self.reusable = None;
        let tuple = self.build_by_value(layout, entry).or_else(|| self.build_any(layout, entry))?;
        // Where every column fills a word, `build_words` overwrites the buffer unnoticed.
        if entry.words().is_some() && self.word_codecs.is_none() && !self.from_x.is_empty() {
            let start = (tuple.addr() - self.words.as_ptr().addr()) / size_of::<u64>();
            self.reusable = Some((entry.clone(), start));
            self.place_from_x();
        }
        Some(tuple)
    }

    /// Puts the columns from x on after the groups, and returns their end.
    #[inline(always)]
    fn place_from_x(&mut self) -> usize {
        self.from_x.iter_mut().fold(self.groups_len, |end, column| column.place_after(end))
    }

    #[inline(always)]
    fn write_from_x(&mut self, words: [u64; 4]) -> Option<()> {
        let columns = as_bytes(&mut self.words).get_mut(HEADER_WITH_NULLS..)?;
        self.from_x.iter().zip(&words).try_for_each(|(column, &word)| column.write(word, columns))
    }

    /// `None` unless every column is a word that the entry has in full.
    #[inline(always)]
    fn build_words(&mut self, layout: &Layout, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        let (codecs, (mut group, [x, y])) = (self.word_codecs?, entry.words()?);
        let count = layout.keys.len();
        let [_, header, groups @ .., first, second] = self.words.get_mut(..2 + count)? else {
            return None;
        };
        for (word, column) in groups.iter_mut().zip(&layout.keys) {
            *word = column.codec.decode_bits(group::pop_word(&mut group)?);
        }
        let [low, high] = ((HEADER + count * size_of::<u64>()) as u16).to_ne_bytes();
        *header = u64::from_ne_bytes([0, 0, 0, 0, 0, 0, low, high]);
        (*first, *second) = (codecs[0].decode_bits(x), codecs[1].decode_bits(y));
        Some(self.words.as_mut_ptr().wrapping_add(1).cast())
    }

    /// Like [`Self::build_words`], for columns of any width and with tie words.
    #[inline(always)]
    fn build_by_value(&mut self, layout: &Layout, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        let (mut group, [x, y]) = entry.words().filter(|_| self.is_by_value)?;
        let (columns, mut end) = (&mut self.bytes()[HEADER_WITH_NULLS..], 0);
        for (column, storage) in layout.groups().iter().zip(&layout.storage) {
            let mut column = ByValue::new(column, storage, 0);
            end = column.place_after(end);
            column.write(group::pop_word(&mut group)?, columns)?;
        }
        self.groups_len = end;
        self.len = self.place_from_x();
        let [first, second] = entry.tie_words();
        self.write_from_x([x, y, first, second])?;
        Some(self.finish(None, 0))
    }

    #[inline(never)]
    fn build_any(&mut self, layout: &Layout, entry: &Entry) -> Option<pg_sys::IndexTuple> {
        self.len = 0;
        let mut parts = entry.parts();
        let (mut present, mut flags) = (0u32, 0);
        let y_tail = layout.rank_list.own_tail(parts.y.tail);
        let mut after_y = layout.rank_list.decode(parts.tie_words, parts.y.tail);
        for (at, &storage) in layout.storage.iter().enumerate() {
            if at == layout.x_position() {
                self.groups_len = self.len;
            }
            let (bytes, owned);
            let key = match at.checked_sub(layout.x_position()) {
                None => match group::pop(&mut parts.group)? {
                    group::Column::Null => None,
                    group::Column::Word(word) => Some(Value::word(word)),
                    group::Column::Bytes(popped) => {
                        bytes = popped;
                        Some(layout.keys[at].value_in_group(&bytes)?)
                    }
                },
                Some(0) => Some(parts.x).filter(|&x| x != Value::NULL),
                Some(1) => (!parts.y_is_null).then_some(Value { tail: &y_tail, ..parts.y }),
                Some(_) if at < layout.keys.len() => {
                    owned = after_y.next()?;
                    owned.as_ref().map(OwnedValue::get)
                }
                Some(_) => None,
            };
            if payload::is_next(parts.payload, at) {
                match payload::pop(&mut parts.payload, storage)? {
                    Stored::Bits(bits) => self.push_bits(storage, bits),
                    Stored::Bytes(bytes) => self.push_bytes(storage, bytes),
                }
            } else if let Some(key) = key {
                self.push_key(&layout.keys[at], storage, key)?;
            } else {
                continue;
            }
            present |= 1 << at;
            flags |= if storage.len < 0 { pg_sys::INDEX_VAR_MASK as u16 } else { 0 };
        }
        let has_nulls = present.count_ones() as usize != layout.storage.len();
        Some(self.finish(has_nulls.then_some(present), flags))
    }

    #[inline]
    fn push_key(&mut self, column: &Column, storage: Storage, key: Value<'_>) -> Option<()> {
        if storage.by_value {
            self.push_bits(storage, column.codec.decode_bits(key.word));
            return Some(());
        }
        let mut bytes = std::mem::take(&mut self.scratch);
        bytes.clear();
        column.decode_bytes(key, &mut bytes)?;
        self.push_bytes(storage, &bytes);
        self.scratch = bytes;
        Some(())
    }

    #[inline(always)]
    fn push_bits(&mut self, storage: Storage, bits: u64) {
        match storage.len {
            1 => self.push(storage.align, &[bits as u8]),
            2 => self.push(storage.align, &(bits as u16).to_ne_bytes()),
            4 => self.push(storage.align, &(bits as u32).to_ne_bytes()),
            _ => self.push(storage.align, &bits.to_ne_bytes()),
        }
    }

    fn push_bytes(&mut self, storage: Storage, bytes: &[u8]) {
        let is_short = storage.len < 0 && varlena::is_short(bytes);
        let padding_from = self.len;
        self.push(if is_short { 1 } else { storage.align }, bytes);
        // A reader tells padding from a short header by its being zero.
        let padding = padding_from..self.len - bytes.len();
        self.bytes()[HEADER_WITH_NULLS..][padding].fill(0);
    }

    #[inline(always)]
    fn push(&mut self, align: u8, bytes: &[u8]) {
        let start = (self.len + usize::from(align) - 1) & !(usize::from(align) - 1);
        self.len = start + bytes.len();
        // The spare word is for `ByValue::write`.
        let words = (HEADER_WITH_NULLS + self.len).div_ceil(size_of::<u64>()) + 1;
        if words > self.words.len() {
            self.words.resize(words, 0);
        }
        self.bytes()[HEADER_WITH_NULLS + start..][..bytes.len()].copy_from_slice(bytes);
    }

    #[inline(always)]
    fn bytes(&mut self) -> &mut [u8] {
        as_bytes(&mut self.words)
    }

    /// Puts a header just before the columns.
    #[inline(always)]
    fn finish(&mut self, present: Option<u32>, mut flags: u16) -> pg_sys::IndexTuple {
        let mut start = HEADER_WITH_NULLS - HEADER;
        if let Some(present) = present {
            self.bytes()[HEADER..][..size_of::<u32>()].copy_from_slice(&present.to_le_bytes());
            (start, flags) = (0, flags | pg_sys::INDEX_NULL_MASK as u16);
        }
        let size = (HEADER_WITH_NULLS - start + self.len) as u16 & pg_sys::INDEX_SIZE_MASK as u16;
        let header = &mut self.bytes()[start..];
        header[std::mem::offset_of!(pg_sys::IndexTupleData, t_info)..HEADER]
            .copy_from_slice(&(size | flags).to_ne_bytes());
        header.as_mut_ptr().cast()
    }
}

#[inline(always)]
fn as_bytes(words: &mut [u64]) -> &mut [u8] {
    // SAFETY: any word is valid as bytes, and the length is the slice's own.
    unsafe { std::slice::from_raw_parts_mut(words.as_mut_ptr().cast(), size_of_val(words)) }
}

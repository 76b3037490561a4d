//! A row of an index's columns as an entry.

use pgrx::pg_sys::Datum;
use threesided_core::{Entry, Parts, Tid, TieWords, Value, group};

use super::layout::Layout;
use super::payload;

/// Makes entries, reusing its buffers.
pub struct Encoder {
    pub layout: Layout,
    /// Whether x, y and the tie words are all the columns, and each is most often one word. That common
    /// case has a short cut.
    is_plain: bool,
    group: Vec<u8>,
    /// The word, unless it is NULL, and the tail of each column from x on.
    values: Vec<(Option<u64>, Vec<u8>)>,
    rank_tail: Vec<u8>,
    payload: Vec<u8>,
}

impl Encoder {
    pub fn new(layout: Layout) -> Self {
        let from_x = layout.keys.len() - layout.x_position();
        Self {
            is_plain: layout.storage.len() == from_x
                && layout.x_position() == 0
                && layout.rank_list.len() <= TieWords::default().len()
                && layout.keys.iter().all(|key| key.codec.is_mostly_word()),
            layout,
            group: Vec::new(),
            values: vec![Default::default(); from_x],
            rank_tail: Vec::new(),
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

    /// The entry, if words are all of it. Making that allocates nothing.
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
        let rank_list = self.is_plain.then_some(&self.layout.rank_list)?;
        // SAFETY: the caller's promise.
        let value = |at: usize| unsafe { self.plain_word(values, nulls, at) }.map(Value::word);
        let mut tie_words = TieWords::default();
        for (column, word) in tie_words.iter_mut().enumerate().take(rank_list.len()) {
            *word = rank_list.settling_word(column, value(2 + column)?)?;
        }
        Some(Entry::new(Parts { x: value(0)?, y: value(1)?, tie_words, tid, ..Parts::default() }))
    }

    #[inline(always)]
    unsafe fn plain_word(&self, row: *const Datum, nulls: *const bool, at: usize) -> Option<u64> {
        let column = self.layout.keys.get(at)?;
        // SAFETY: the caller's promise, and a row has every key column.
        unsafe { column.whole_word((!*nulls.add(at)).then(|| *row.add(at))?) }
    }

    unsafe fn any_entry(&mut self, row: *const Datum, nulls: *const bool, tid: Tid) -> Entry {
        let Self { layout, group, values, rank_tail, payload, .. } = self;
        group.clear();
        payload.clear();
        for (at, &storage) in layout.storage.iter().enumerate() {
            // SAFETY: the caller's promise.
            unsafe {
                let datum = (!*nulls.add(at)).then(|| *row.add(at));
                let mut copied = datum;
                if let Some(column) = layout.keys.get(at) {
                    // A group column borrows the place of x, which comes after it.
                    let (word, tail) = &mut values[at.saturating_sub(layout.x_position())];
                    tail.clear();
                    *word = datum.map(|datum| column.encode(datum, tail));
                    match *word {
                        _ if at >= layout.x_position() => {}
                        Some(word) => column.push_to_group(Value { word, tail }, group),
                        None => group::push_null(group),
                    }
                    copied = datum.filter(|&datum| column.needs_copy(datum, word.unwrap_or(0)));
                }
                if let Some(datum) = copied {
                    payload::push(payload, at, storage, datum);
                }
            }
        }
        let value = |at: usize| values[at].0.map(|word| Value { word, tail: &values[at].1 });
        let (mut y, mut tie_words) = (value(1).unwrap_or_default(), TieWords::default());
        if !layout.rank_list.is_empty() {
            rank_tail.clear();
            tie_words = layout.rank_list.encode(y.tail, |column| value(2 + column), rank_tail);
            y.tail = rank_tail;
        }
        let (x, y_is_null) = (value(0).unwrap_or(Value::NULL), value(1).is_none());
        Entry::new(Parts { group, x, y, y_is_null, tie_words, tid, payload })
    }
}

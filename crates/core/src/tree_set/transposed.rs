//! Transposed copies, whose x is the rank of their entry and whose y is its x.

use super::TreeSet;
use crate::data::{Entry, Parts, RankList, Region, Result, Shape, TieWords, Value};
use crate::ops::insert::insert;
use crate::store::Store;

/// Under a rank list, the tail of a copy's x starts with a zero and the tie words.
pub(super) const TIE_BYTES: usize = 1 + size_of::<TieWords>();

/// What a copy takes beyond its entry.
pub(super) fn overhead(shape: &Shape) -> usize {
    if shape.has_boxes() && !shape.rank_list.is_empty() { TIE_BYTES } else { 0 }
}

pub(super) fn push_tie_words(out: &mut Vec<u8>, tie_words: TieWords) {
    out.push(0);
    out.extend(tie_words.map(u64::to_be_bytes).as_flattened());
}

#[inline(always)]
pub(super) fn transpose(entry: &Entry, list: RankList) -> Entry {
    if list.is_empty() {
        return swap(entry);
    }
    let parts = entry.parts();
    let mut tail = Vec::with_capacity(TIE_BYTES + parts.y.tail.len());
    push_tie_words(&mut tail, parts.tie_words);
    tail.extend(parts.y.tail);
    Entry::new(Parts {
        x: Value { tail: &tail, ..parts.y },
        y: parts.x,
        tie_words: [0; 2],
        ..parts
    })
}

/// The entry that a copy was made from. `None` if the copy is damaged.
#[inline(always)]
pub(super) fn original(copy: &Entry, list: RankList) -> Option<Entry> {
    if list.is_empty() {
        return Some(swap(copy));
    }
    let parts = copy.parts();
    let ([_, words @ ..], tail) = parts.x.tail.split_first_chunk::<TIE_BYTES>()?;
    let tie_words = [0, 1].map(|at| u64::from_be_bytes(words.as_chunks().0[at]));
    Some(Entry::new(Parts { x: parts.y, y: Value { tail, ..parts.x }, tie_words, ..parts }))
}

/// [`original`] in place. Says whether the copy was sound.
#[inline(always)]
pub(super) fn restore(copy: &mut Entry, list: RankList) -> bool {
    if list.is_empty() && copy.strings.as_ref().is_none_or(|it| it.only_group().is_some()) {
        std::mem::swap(&mut copy.x, &mut copy.y);
        return true;
    }
    original(copy, list).map(|entry| *copy = entry).is_some()
}

#[inline(always)]
fn swap(entry: &Entry) -> Entry {
    let parts = entry.parts();
    match parts.x.tail.is_empty() && parts.y.tail.is_empty() {
        true => Entry { x: entry.y, y: entry.x, ..entry.clone() },
        false => Entry::new(Parts { x: parts.y, y: parts.x, ..parts }),
    }
}

/// `entry` has just gone into the `source`.
pub(super) fn insert_transposed(
    set: &TreeSet<'_, impl Store>,
    source: Region,
    entry: &Entry,
) -> Result<()> {
    if !set.shape.has_boxes() {
        return Ok(());
    }
    insert(&set.tree(set.shape.transposed(source)), &transpose(entry, set.shape.rank_list))
        .map(drop)
}

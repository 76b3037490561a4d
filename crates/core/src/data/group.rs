//! The group columns of an entry as one byte string that sorts column by column.
//!
//! Each column starts with a tag and delimits itself, so no column's encoding is a prefix of
//! another's, and pages can be checked without knowing the column types.

use std::ops::Range;

use super::entry::BEYOND;

pub(crate) const WORD: u8 = 1;
const BYTES: u8 = 2;
const NULL: u8 = 3;

/// Inside `BYTES`, a zero is followed by one of these.
const END: u8 = 0;
const ESCAPED_ZERO: u8 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Column {
    Word(u64),
    Bytes(Vec<u8>),
    Null,
}

pub fn push_word(group: &mut Vec<u8>, word: u64) {
    // The spare byte lets the column become its own successor in place.
    group.reserve(2 + size_of::<u64>());
    group.push(WORD);
    group.extend_from_slice(&word.to_be_bytes());
}

/// Appends the concatenation of `pieces` as one column.
pub fn push_bytes(group: &mut Vec<u8>, pieces: &[&[u8]]) {
    group.reserve(4 + pieces.iter().map(|piece| piece.len()).sum::<usize>());
    group.push(BYTES);
    for &byte in pieces.iter().copied().flatten() {
        group.push(byte);
        if byte == 0 {
            group.push(ESCAPED_ZERO);
        }
    }
    group.extend_from_slice(&[0, END]);
}

pub fn push_null(group: &mut Vec<u8>) {
    group.push(NULL);
}

/// A bound above this column and every group that starts with it, and below every greater column.
pub fn successor(column: &[u8]) -> Vec<u8> {
    [column, BEYOND].concat()
}

/// Like [`successor`], in the column's own memory.
pub fn into_successor(mut column: Vec<u8>) -> Vec<u8> {
    column.extend_from_slice(BEYOND);
    column
}

pub fn not_null() -> Range<Vec<u8>> {
    vec![WORD]..vec![NULL]
}

pub fn null() -> Range<Vec<u8>> {
    vec![NULL]..successor(&[NULL])
}

/// The first column and the rest, or `None` if `group` does not start with a whole column.
#[inline]
pub fn split_first(group: &[u8]) -> Option<(&[u8], &[u8])> {
    let len = match *group.first()? {
        WORD => 1 + size_of::<u64>(),
        NULL => 1,
        BYTES => group.windows(2).position(|pair| pair == [0, END])? + 2,
        _ => return None,
    };
    group.split_at_checked(len)
}

/// One column of a group. It is empty if the group is too short.
#[inline]
pub(crate) fn column(mut group: &[u8], at: usize) -> &[u8] {
    let mut columns = std::iter::from_fn(|| {
        let first;
        (first, group) = split_first(group)?;
        Some(first)
    });
    columns.nth(at).unwrap_or_default()
}

/// The first `count` columns and the rest, or `None` if there are not so many whole ones.
#[inline]
pub(crate) fn split_at(group: &[u8], count: u8) -> Option<(&[u8], &[u8])> {
    let rest = (0..count).try_fold(group, |rest, _| Some(split_first(rest)?.1))?;
    Some(group.split_at(group.len() - rest.len()))
}

pub(crate) fn is_null(column: &[u8]) -> bool {
    column == [NULL]
}

/// Like [`pop`], for a first column that is a word.
#[inline(always)]
pub fn pop_word(group: &mut &[u8]) -> Option<u64> {
    let ([WORD, word @ ..], rest) = group.split_first_chunk::<9>()? else { return None };
    *group = rest;
    Some(u64::from_be_bytes(*word))
}

/// Decodes the first column and steps past it.
pub fn pop(group: &mut &[u8]) -> Option<Column> {
    let (column, rest) = split_first(group)?;
    *group = rest;
    Some(match column {
        [WORD, word @ ..] => Column::Word(u64::from_be_bytes(word.try_into().ok()?)),
        [BYTES, escaped @ .., 0, END] => {
            let mut bytes = escaped.to_vec();
            let mut after_zero = false;
            bytes.retain(|&byte| !std::mem::replace(&mut after_zero, byte == 0));
            Column::Bytes(bytes)
        }
        _ => Column::Null,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn byte_strings_keep_their_order_and_content() {
        let ascending: [&[u8]; 7] = [b"", b"\0", b"\0\0", b"\0\x01", b"\x01", b"a\0", b"\xff"];
        let mut previous = Vec::new();
        for string in ascending {
            let mut group = Vec::new();
            push_bytes(&mut group, &[string]);
            assert!(previous < group);
            previous = successor(&group);
            push_word(&mut group, 7);
            assert!(group < previous);

            let mut rest = group.as_slice();
            assert_eq!(pop(&mut rest), Some(Column::Bytes(string.to_vec())));
            assert_eq!(pop(&mut rest), Some(Column::Word(7)));
            assert_eq!(pop(&mut rest), None);
        }
    }
}

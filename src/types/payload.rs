//! An entry's payload: the INCLUDE columns, and copies of key values that their keys lose.
//!
//! Each value that is not NULL is one byte and then the value. The byte has the column in its low
//! five bits. A pass-by-value type is little-endian without its high zero bytes, and the byte's top
//! three bits are its length less one. Any other type is stored as a tuple would hold it.

use pgrx::pg_sys::Datum;

use super::column::Storage;
use super::varlena;

const COLUMN_BITS: u32 = 5;
const _: () = assert!(pgrx::pg_sys::INDEX_MAX_KEYS <= 1 << COLUMN_BITS);

#[derive(Clone, Copy)]
pub enum Stored<'a> {
    Bits(u64),
    Bytes(&'a [u8]),
}

/// # Safety
/// The datum must be a value of a type with this storage.
pub unsafe fn push(out: &mut Vec<u8>, column: usize, storage: Storage, datum: Datum) {
    if storage.by_value {
        let bits = datum.value() as u64 & u64::MAX >> (64 - 8 * storage.len);
        let len = (bits | 1).ilog2() as usize / 8 + 1;
        out.push(column as u8 | (len as u8 - 1) << COLUMN_BITS);
        return out.extend_from_slice(&bits.to_le_bytes()[..len]);
    }
    out.push(column as u8);
    // SAFETY: the caller's promise.
    unsafe {
        match usize::try_from(storage.len) {
            Ok(len) => out.extend_from_slice(std::slice::from_raw_parts(datum.cast_mut_ptr(), len)),
            Err(_) => varlena::push_datum(out, datum, storage.is_plain),
        }
    }
}

/// The column of the payload's next value, if it has one.
#[inline]
pub fn next_column(payload: &[u8]) -> Option<usize> {
    payload.first().map(|&tag| usize::from(tag) % (1 << COLUMN_BITS))
}

/// Whether the payload's next value is this column's.
#[inline]
pub fn is_next(payload: &[u8], column: usize) -> bool {
    next_column(payload) == Some(column)
}

/// Takes the next value. `None` means that the payload is damaged.
#[inline]
pub fn pop<'a>(payload: &mut &'a [u8], storage: Storage) -> Option<Stored<'a>> {
    let tag = *payload.split_off_first()?;
    if storage.by_value {
        let bytes = payload.split_off(..usize::from(tag >> COLUMN_BITS) + 1)?;
        return Some(Stored::Bits(
            bytes.iter().rfold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        ));
    }
    let len = usize::try_from(storage.len).ok().or_else(|| varlena::stored_len(payload))?;
    payload.split_off(..len).map(Stored::Bytes)
}

/// Whether a stored payload has the values of a `fresh` one. Their bytes can differ, since a type's
/// storage can be altered, and another server may compress a value in another way.
pub fn has_same_values(columns: &[Storage], mut stored: &[u8], mut fresh: &[u8]) -> bool {
    if stored == fresh {
        return true;
    }
    for (column, &storage) in columns.iter().enumerate() {
        if !is_next(fresh, column) {
            continue;
        }
        let is_same = stored.first() == fresh.first()
            && match (pop(&mut stored, storage), pop(&mut fresh, storage)) {
                (Some(Stored::Bits(a)), Some(Stored::Bits(b))) => a == b,
                (Some(Stored::Bytes(a)), Some(Stored::Bytes(b))) if storage.is_plain => a == b,
                (Some(Stored::Bytes(a)), Some(Stored::Bytes(b))) => varlena::stored_content(a)
                    .is_some_and(|a| Some(a) == varlena::stored_content(b)),
                _ => false,
            };
        if !is_same {
            return false;
        }
    }
    stored.is_empty()
}

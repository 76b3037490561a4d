//! Variable-length values.

use std::borrow::Cow;

use pgrx::pg_sys::{self, Datum};

use crate::pg::unbound::{pglz_decompress, toast_compress_datum};
use crate::pg::{Code, content, fail_with_hint, server};

/// Longer values are compressed, as in a B-tree.
const COMPRESS_ABOVE: usize = 510;
/// The method that every server has.
const PGLZ: u8 = b'p';
/// Three bytes of it stand for at most 273.
const PGLZ_BEST_RATIO: usize = 91;
const LONG_HEADER: usize = pg_sys::VARHDRSZ;
const MAX_SHORT: usize = 0x7F;

/// No stored key is this long. So this much of a longer one compares with them as the whole does.
pub const TAIL_LIMIT: usize = pg_sys::BLCKSZ as usize / 4;

fn ensure_fits_page(len: usize) {
    if len > pg_sys::BLCKSZ as usize {
        too_long(len);
    }
}

fn short_header(len: usize) -> u8 {
    if cfg!(target_endian = "little") { (len as u8) << 1 | 1 } else { len as u8 | 0x80 }
}

fn long_header(len: usize) -> [u8; LONG_HEADER] {
    (if cfg!(target_endian = "little") { (len as u32) << 2 } else { len as u32 }).to_ne_bytes()
}

/// Appends a value with this content, in its shortest form unless the type is stored `plain`.
pub fn push(out: &mut Vec<u8>, content: &[u8], plain: bool) {
    if content.len() < MAX_SHORT && !plain {
        out.push(short_header(content.len() + 1));
    } else {
        out.extend_from_slice(&long_header(content.len() + LONG_HEADER));
    }
    out.extend_from_slice(content);
}

/// Appends a value in a form that depends on its content alone, not on how the table stores it. A long
/// one is compressed unless its type is stored `plain`, whose functions could not read it then.
///
/// # Safety
/// The datum must be a varlena.
pub unsafe fn push_datum(out: &mut Vec<u8>, datum: Datum, plain: bool) {
    // SAFETY: the caller's promise. Compression takes a value that is not toasted.
    unsafe {
        let bytes = content(datum);
        if bytes.len() > COMPRESS_ABOVE && !plain {
            let whole = Datum::from(server!(pg_detoast_datum(datum.cast_mut_ptr())));
            let compressed = toast_compress_datum(whole, PGLZ as _);
            if !compressed.is_null() {
                let len = pgrx::varlena::varsize_any(compressed.cast_mut_ptr());
                ensure_fits_page(len);
                return out
                    .extend_from_slice(std::slice::from_raw_parts(compressed.cast_mut_ptr(), len));
            }
        }
        ensure_fits_page(bytes.len());
        push(out, bytes, plain);
    }
}

pub fn is_short(value: &[u8]) -> bool {
    value.first().is_some_and(|&first| first & short_header(0) != 0)
}

/// The length of the stored value that `bytes` starts with. `None` for a TOAST pointer, which an
/// index never holds, or a header that is cut short.
pub fn stored_len(bytes: &[u8]) -> Option<usize> {
    let little = cfg!(target_endian = "little");
    if is_short(bytes) {
        let len = if little { bytes[0] >> 1 } else { bytes[0] & 0x7F };
        return Some(usize::from(len)).filter(|&len| len > 0);
    }
    let (len, is_compressed) = read_long_header(bytes)?;
    Some(len).filter(|&len| len >= if is_compressed { 2 * LONG_HEADER } else { LONG_HEADER })
}

/// The stored length, and whether the value is compressed.
fn read_long_header(bytes: &[u8]) -> Option<(usize, bool)> {
    let header = u32::from_ne_bytes(*bytes.first_chunk()?);
    let (len, compressed) = if cfg!(target_endian = "little") {
        (header >> 2, header & 2)
    } else {
        (header << 2 >> 2, header >> 30)
    };
    Some((len as usize, compressed != 0))
}

/// The content of a value that [`stored_len`] has measured, or `None` if it is damaged.
pub fn stored_content(value: &[u8]) -> Option<Cow<'_, [u8]>> {
    if is_short(value) {
        return Some(value[1..].into());
    }
    let (body, (_, is_compressed)) = (value.get(LONG_HEADER..)?, read_long_header(value)?);
    if !is_compressed {
        return Some(body.into());
    }
    // The top bits of the length name the method, and are zero for pglz.
    let (len, compressed) = body.split_first_chunk()?;
    let len = u32::from_ne_bytes(*len) as usize;
    if len > compressed.len() * PGLZ_BEST_RATIO {
        return None;
    }
    let (mut content, len) = (vec![0; len], len as i32);
    // SAFETY: it stays within both lengths, whatever the bytes are.
    let written = unsafe {
        pglz_decompress(
            compressed.as_ptr(),
            compressed.len() as i32,
            content.as_mut_ptr(),
            len,
            true,
        )
    };
    (written == len).then_some(content.into())
}

/// A value can be a gigabyte long, so it is refused before it is copied.
#[cold]
pub fn too_long(len: usize) -> ! {
    fail_with_hint(
        Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
        format!("a value of {len} bytes is too long for a threesided index"),
        "Leave the long column out of the index, or index a hash or a prefix of it.",
    )
}

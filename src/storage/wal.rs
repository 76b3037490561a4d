//! Changing pages, and logging the change as one generic WAL record.
//!
//! `GenericXLogFinish` copies and compares whole pages, which alone costs more than a B-tree insert.
//! So this module writes the record itself, in the form that `generic_redo` replays: for each page,
//! fragments of a 16-bit offset, a 16-bit length and that many bytes. Redo then zeroes the hole
//! between `pd_lower` and `pd_upper`. It cannot initialise a page, so a new page gets a full image.

use std::cell::RefCell;
use std::mem::{ManuallyDrop, offset_of};
use std::ops::Range;

use pgrx::pg_sys::{self, PageHeaderData};
use threesided_core::page::serves_page_len;
use threesided_core::{Edit, MAX_PAGES_PER_WRITE};

use crate::pg::{compat, server};

/// The core's part of a page follows PostgreSQL's own header.
pub const CONTENT_START: usize = offset_of!(PageHeaderData, pd_linp);
pub const PAGE_LEN: usize = pg_sys::BLCKSZ as usize - CONTENT_START;

const _: () = assert!(serves_page_len(PAGE_LEN), "threesided needs a block size of 8, 16 or 32 kB");
const _: () = assert!(size_of::<pg_sys::Datum>() == 8, "threesided needs a 64-bit server");
const _: () = assert!(MAX_PAGES_PER_WRITE <= pg_sys::MAX_GENERIC_XLOG_PAGES as usize);

/// Pages are compared in pieces of this many bytes.
const PIECE: usize = 16;

/// How far a patch moves `pd_lower` or `pd_upper` beyond need.
pub const AHEAD: u16 = 384;

thread_local! {
    /// The fragments of the record being written. Kept, so that an append allocates nothing.
    /// Registering a destructor would allocate, and abort if that failed.
    static FRAGMENTS: RefCell<ManuallyDrop<Vec<u8>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

#[inline]
fn push_fragment(out: &mut Vec<u8>, page_offset: usize, bytes: &[u8]) {
    out.extend_from_slice(&(page_offset as u16).to_ne_bytes());
    out.extend_from_slice(&(bytes.len() as u16).to_ne_bytes());
    out.extend_from_slice(bytes);
}

/// `pd_lower` and `pd_upper` after an edit. They need only lie within its hole, which is all zeros. So a patch
/// that has to move one moves it further, and most patches leave both out of their record.
#[inline]
fn hole_pointers(header: &PageHeaderData, edit: &Edit<'_>) -> [u16; 2] {
    let hole = edit.hole();
    let [start, end] = [hole.start, hole.end].map(|at| (CONTENT_START + at) as u16);
    let (lower, upper) = (header.pd_lower, header.pd_upper);
    match edit {
        Edit::Replace(_) => [start, end],
        Edit::Patch { .. } if lower == upper => [lower, upper],
        Edit::Patch { .. } => {
            let upper = if upper > end { end.saturating_sub(AHEAD).max(start) } else { upper };
            [if lower < start { start + AHEAD } else { lower }.min(upper), upper]
        }
    }
}

fn push_differences(out: &mut Vec<u8>, old: &[u8], new: &[u8], range: Range<usize>) {
    let mut changed_from = None;
    for start in range.clone().step_by(PIECE) {
        let end = range.end.min(start + PIECE);
        let same = match (
            old[start..end].first_chunk::<PIECE>(),
            new[start..end].first_chunk::<PIECE>(),
        ) {
            (Some(old), Some(new)) => old == new,
            _ => old[start..end] == new[start..end],
        };
        if !same {
            changed_from.get_or_insert(start);
        } else if let Some(from) = changed_from.take() {
            push_fragment(out, CONTENT_START + from, &new[from..start]);
        }
    }
    if let Some(from) = changed_from {
        push_fragment(out, CONTENT_START + from, &new[from..range.end]);
    }
}

/// Appends the fragments of an edit, or returns `None` if an image of the page is the better log.
#[inline]
fn describe(
    out: &mut Vec<u8>,
    header: &PageHeaderData,
    old: &[u8],
    edit: &Edit<'_>,
) -> Option<Range<usize>> {
    if header.pd_upper == 0 {
        return None;
    }
    let start = out.len();
    let [lower, upper] = hole_pointers(header, edit);
    if [lower, upper] != [header.pd_lower, header.pd_upper] {
        let pointers = [lower.to_ne_bytes(), upper.to_ne_bytes()];
        push_fragment(out, offset_of!(PageHeaderData, pd_lower), pointers.as_flattened());
    }
    match edit {
        Edit::Patch { runs, .. } => {
            runs.iter().for_each(|(at, bytes)| push_fragment(out, CONTENT_START + at, bytes));
        }
        Edit::Replace(image) => {
            push_differences(out, old, &image.bytes, 0..image.hole.start);
            push_differences(out, old, &image.bytes, image.hole.end..PAGE_LEN);
            // An image is then no larger, and `wal_compression` applies to it.
            if (out.len() - start) * 8 > (PAGE_LEN - image.hole.len()) * 7 {
                out.truncate(start);
                return None;
            }
        }
    }
    Some(start..out.len())
}

/// # Safety
/// The buffer must be pinned and exclusively locked, with no other reference to its page in use.
#[inline]
unsafe fn parts<'a>(buffer: pg_sys::Buffer) -> (&'a mut PageHeaderData, &'a mut [u8]) {
    // SAFETY: a page is a header and then the content.
    unsafe {
        let page = pg_sys::BufferGetPage(buffer);
        let content =
            std::slice::from_raw_parts_mut(page.cast::<u8>().add(CONTENT_START), PAGE_LEN);
        (&mut *page.cast(), content)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Log {
    Nothing,
    Changes,
    /// For an init fork. Recovery ends by copying it from disk, and redo flushes its pages only when
    /// it restores an image.
    Images,
}

/// Applies the edits atomically.
///
/// # Safety
/// The buffers must be distinct, pinned and exclusively locked.
#[inline]
pub unsafe fn write<'e>(edits: impl Iterator<Item = (pg_sys::Buffer, Edit<'e>)> + Clone, log: Log) {
    let logged = log != Log::Nothing;
    FRAGMENTS.with_borrow_mut(|fragments| {
        fragments.clear();
        let mut spans = [const { None }; MAX_PAGES_PER_WRITE];
        // SAFETY: this follows access/transam/README: nothing that can fail is left for the
        // critical section, in which the pages change, are marked dirty and get the record's LSN.
        unsafe {
            if logged {
                for (at, (buffer, edit)) in
                    edits.clone().enumerate().filter(|_| log == Log::Changes)
                {
                    let (header, content) = parts(buffer);
                    spans[at] = describe(fragments, header, content, &edit);
                }
                server!(XLogBeginInsert());
            }
            pg_sys::CritSectionCount += 1;
            for (at, (buffer, edit)) in edits.clone().enumerate() {
                if parts(buffer).0.pd_upper == 0 {
                    server!(PageInit(pg_sys::BufferGetPage(buffer), pg_sys::BLCKSZ as usize, 0));
                }
                let (header, content) = parts(buffer);
                edit.apply(content);
                [header.pd_lower, header.pd_upper] = hole_pointers(header, &edit);
                server!(MarkBufferDirty(buffer));
                if logged {
                    let image = if spans[at].is_none() { pg_sys::REGBUF_FORCE_IMAGE } else { 0 };
                    server!(XLogRegisterBuffer(
                        at as u8,
                        buffer,
                        (pg_sys::REGBUF_STANDARD | image) as u8,
                    ));
                    if let Some(span) = spans[at].take().filter(|span| !span.is_empty()) {
                        compat::register_block_data(at as u8, &fragments[span]);
                    }
                }
            }
            if logged {
                let lsn = server!(XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0));
                for (buffer, _) in edits {
                    parts(buffer).0.pd_lsn =
                        pg_sys::PageXLogRecPtr { xlogid: (lsn >> 32) as u32, xrecoff: lsn as u32 };
                }
            }
            pg_sys::CritSectionCount -= 1;
        }
    });
}

//! Temporary files for sorts. They count towards `temp_file_limit` and go to `temp_tablespaces`.

use std::io::{self, Read, Write};

use pgrx::pg_sys;
use threesided_core::{Result, Sorter, Spill};

use crate::pg::{self, compat, in_context, is_aborting, server};

pub struct TempFile(*mut pg_sys::BufFile);

impl TempFile {
    /// # Safety
    /// The file must be open, and nothing else may close it.
    pub unsafe fn new(file: *mut pg_sys::BufFile) -> Self {
        Self(file)
    }
}

impl TempFile {
    #[inline]
    pub fn write_words(&mut self, words: &[u64]) {
        // SAFETY: the file is open, and any word can be read as bytes. A failure is an ERROR.
        unsafe { compat::write_file(self.0, words.align_to().1) }
    }

    /// Returns false if the file has fewer words left.
    #[inline]
    pub fn read_words(&mut self, words: &mut [u64]) -> bool {
        let bytes = size_of_val(words);
        // SAFETY: the file is open, and any bytes make a word. A failure is an ERROR.
        unsafe { server!(BufFileRead(self.0, words.as_mut_ptr().cast(), bytes)) == bytes }
    }
}

impl Read for TempFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        // SAFETY: the file is open, and the buffer has that length. A failure is an ERROR.
        Ok(unsafe { server!(BufFileRead(self.0, buffer.as_mut_ptr().cast(), buffer.len())) })
    }
}

impl Write for TempFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        // SAFETY: the file is open. A failure is an ERROR.
        unsafe { compat::write_file(self.0, bytes) };
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        if !is_aborting() {
            // SAFETY: the file is open, and is not used again.
            unsafe { server!(BufFileClose(self.0)) }
        }
    }
}

/// Below this, a sort would spend most of its memory on the buffers of its files.
pub const LEAST_SCAN_MEMORY: usize = 256 << 10;

#[derive(Clone, Copy)]
pub struct TempFiles {
    /// Outlives the files, unlike the per-row context that is current when one is needed.
    context: pg_sys::MemoryContext,
}

impl TempFiles {
    /// The files must be dropped before the current memory context is reset.
    pub fn new() -> Self {
        // SAFETY: a backend has one thread.
        Self { context: unsafe { pg_sys::CurrentMemoryContext } }
    }

    /// A sorter that is one of `sharers` within `maintenance_work_mem`.
    pub fn sorter(self, sharers: usize) -> Sorter<Self> {
        // SAFETY: a backend has one thread.
        let kilobytes = unsafe { pg_sys::maintenance_work_mem };
        Sorter::new(self, kilobytes as usize * 1024 / sharers)
    }
}

impl Spill for TempFiles {
    type File = TempFile;

    fn create(&mut self) -> io::Result<TempFile> {
        // SAFETY: the context is still valid, as `new` requires.
        Ok(unsafe { TempFile::new(in_context(self.context, || server!(BufFileCreateTemp(false)))) })
    }

    fn rewind(&mut self, file: &mut TempFile) -> io::Result<()> {
        // SAFETY: the file is open.
        match unsafe { server!(BufFileSeek(file.0, 0, 0, libc::SEEK_SET)) } {
            0 => Ok(()),
            _ => Err(io::ErrorKind::NotSeekable.into()),
        }
    }

    fn check_for_interrupts(&mut self) -> Result<()> {
        pg::check_for_interrupts();
        Ok(())
    }
}

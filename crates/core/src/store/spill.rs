//! Temporary files.

use std::io::{self, Read, Write};

use crate::data::Result;

/// Temporary files.
pub trait Spill {
    type File: Read + Write;

    fn create(&mut self) -> io::Result<Self::File>;

    /// Ends writing, and prepares to read from the start.
    fn rewind(&mut self, file: &mut Self::File) -> io::Result<()>;

    /// Called between bounded pieces of work: the place to cancel.
    fn check_for_interrupts(&mut self) -> Result<()>;
}

/// Keeps what would be files in memory.
#[derive(Clone, Copy, Default)]
pub struct NoFiles;

impl Spill for NoFiles {
    type File = io::Cursor<Vec<u8>>;

    fn create(&mut self) -> io::Result<Self::File> {
        Ok(io::Cursor::default())
    }

    fn rewind(&mut self, file: &mut Self::File) -> io::Result<()> {
        file.set_position(0);
        Ok(())
    }

    fn check_for_interrupts(&mut self) -> Result<()> {
        Ok(())
    }
}

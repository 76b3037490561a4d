//! What can go wrong.

use super::block_number::BlockNumber;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("block {block} is damaged: {what}")]
    Corrupt { block: BlockNumber, what: &'static str },

    #[error("format version {0} is unknown")]
    UnknownVersion(u32),

    #[error("{what} size {size} exceeds maximum {max}")]
    TooLarge { what: &'static str, size: usize, max: usize },

    #[error("out of memory")]
    OutOfMemory,

    #[error("a temporary file failed: {0}")]
    Spill(std::io::ErrorKind),

    /// The store gave up. The index is as valid as it is after a crash.
    #[error("the operation was stopped")]
    Stopped,
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Spill(error.kind())
    }
}

impl From<std::collections::TryReserveError> for Error {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::OutOfMemory
    }
}

impl BlockNumber {
    #[cold]
    pub fn corrupt(self, what: &'static str) -> Error {
        Error::Corrupt { block: self, what }
    }

    /// Reports this block as damaged unless `sound`.
    #[inline]
    pub(crate) fn ensure(self, sound: bool, what: &'static str) -> Result<()> {
        if sound { Ok(()) } else { Err(self.corrupt(what)) }
    }
}

//! Changes to a page, in the form that a store applies and logs.

use std::ops::Range;

use zerocopy::{Immutable, IntoBytes};

use crate::data::Result;

/// The whole new content of a page.
#[derive(Clone, Debug)]
pub struct Image {
    pub bytes: Vec<u8>,
    /// The unused middle of the page. It is all zeros, so a log may leave it out.
    pub hole: Range<usize>,
}

/// A change to one page.
#[derive(Clone, Copy, Debug)]
pub enum Edit<'a> {
    Replace(&'a Image),
    /// Overwrites a few runs of bytes, each given with its offset.
    Patch {
        runs: &'a [(usize, &'a [u8])],
        hole: &'a Range<usize>,
    },
}

impl Edit<'_> {
    pub fn hole(&self) -> Range<usize> {
        match self {
            Self::Replace(image) => image.hole.clone(),
            Self::Patch { hole, .. } => (*hole).clone(),
        }
    }

    pub fn apply(&self, page: &mut [u8]) {
        match self {
            Self::Replace(image) => page.copy_from_slice(&image.bytes),
            Self::Patch { runs, .. } => {
                for (offset, bytes) in *runs {
                    page[*offset..][..bytes.len()].copy_from_slice(bytes);
                }
            }
        }
    }
}

/// A small change that has been worked out, and has yet to be written.
pub(crate) trait Patch {
    /// Hands the change to `write`, unless it is empty.
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()>;
}

/// A new value for one field of a page.
pub(crate) struct Overwrite<T> {
    pub(super) at: usize,
    pub(super) value: T,
    pub(super) hole: Range<usize>,
}

impl<T: IntoBytes + Immutable> Patch for Overwrite<T> {
    fn with_edit(&self, write: impl FnOnce(Edit<'_>) -> Result<()>) -> Result<()> {
        write(Edit::Patch { runs: &[(self.at, self.value.as_bytes())], hole: &self.hole })
    }
}

//! The core's errors, as PostgreSQL's.

use threesided_core::Error;
use threesided_core::FORMAT_VERSION;

use crate::pg::{Code, Relation, fail, fail_with_hint, out_of_memory};

/// Raises an error of the core as one about `index`.
#[cold]
pub fn raise(index: Relation, error: Error) -> ! {
    let name = index.name();
    match error {
        Error::Corrupt { block, what } => fail_with_hint(
            Code::ERRCODE_INDEX_CORRUPTED,
            format!("index \"{name}\" is damaged at block {block}: {what}"),
            "Please REINDEX it.",
        ),
        Error::UnknownVersion(version) => fail_with_hint(
            Code::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!(
                "index \"{name}\" has format version {version}, but this library reads up to version {FORMAT_VERSION}"
            ),
            "Install the version of threesided that wrote the index, or REINDEX it.",
        ),
        Error::TooLarge { .. } => fail_with_hint(
            Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
            format!("{error} for index \"{name}\""),
            "Leave the long column out of the index, or index a hash or a prefix of it.",
        ),
        Error::OutOfMemory => out_of_memory(),
        Error::Spill(_) | Error::Stopped => {
            fail(Code::ERRCODE_IO_ERROR, format!("could not process index \"{name}\": {error}"))
        }
    }
}

pub trait OrRaise<T> {
    fn or_raise(self, index: Relation) -> T;
}

impl<T> OrRaise<T> for Result<T, Error> {
    #[inline(always)]
    fn or_raise(self, index: Relation) -> T {
        match self {
            Ok(value) => value,
            Err(error) => raise(index, error),
        }
    }
}

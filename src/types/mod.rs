//! PostgreSQL's values as the core's: order-preserving words and tails.
//!
//! These encodings are stored in indexes. They must never change within a format version.

mod codec;
mod column;
pub mod condition;
mod datetime;
mod encoder;
mod enums;
mod inet;
pub mod join_key;
mod layout;
mod memo;
pub mod numeric;
mod payload;
pub mod totals;
mod tuple;
mod varlena;

pub use codec::{Codec, integer_word, word_integer};
pub use column::{Column, TextForm};
pub use datetime::compare_with_instant;
pub use encoder::Encoder;
pub use inet::InetForm;
pub use layout::Layout;
pub use memo::Memo;
pub use payload::has_same_values;
pub use tuple::TupleBuilder;

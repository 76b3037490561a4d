//! Plain data: entries and their orders, queries, the shape of an index, block numbers and errors.

mod block_number;
mod bounds;
mod entry;
mod error;
mod filter;
pub mod group;
pub mod memory;
mod narrowing;
mod query;
mod ranges;
mod rank_list;
mod region;
mod shape;
mod sort_key;

pub use self::block_number::BlockNumber;
pub(crate) use self::bounds::{Bounds, RankBounds, RankPrefix};
pub(crate) use self::entry::{
    BEYOND, Key, OwnedKey, OwnedRank, Rank, SidedWord, Strings, Tag, compare_bytes, copy_bytes,
    order_by, separator,
};
pub use self::entry::{Entry, OwnedValue, Parts, Side, Tid, Value};
pub use self::error::{Error, Result};
pub(crate) use self::filter::{Filter, RowMapping, allows_all, words};
pub(crate) use self::narrowing::{Axis, Narrowing};
pub use self::query::{Allowed, Nulls, Order, Query};
pub(crate) use self::query::{only_column, only_value};
pub use self::ranges::{RangeEnd, Ranges};
pub use self::rank_list::{RankList, TieWords};
pub(crate) use self::region::Copying;
pub use self::region::Region;
pub use self::shape::{Boxes, Covers, FORMAT_VERSION, Shape, Slabs, Upper};
pub(crate) use self::sort_key::compare_by;
pub use self::sort_key::{SortColumn, SortKey};

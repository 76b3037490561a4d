//! An external priority search tree (EPST) over a [`Store`] of pages.
//!
//! Every entry lives in exactly one *bucket*. A node's *catalog* lists its children and its
//! *covers*: pages of copies, each of which holds every entry of a key range that ranks better
//! than the cover's *limit*. An insert that ranks better than a limit is a *violation* and is
//! copied too. An *epoch* ends when a node's covers are rebuilt.
//!
//! `docs/architecture.md` describes the structure; `docs/concurrency.md` argues that it is right.

#![forbid(unsafe_code)]

mod audit;
mod bounds;
mod build;
mod entry;
mod epoch;
mod error;
pub mod group;
mod index;
mod insert;
pub mod page;
mod query;
mod ranges;
mod scan;
mod skyline;
mod slabs;
mod store;
mod survey;
mod tree;
mod upper;
mod vacuum;

pub use audit::check::Table;
pub use audit::stats::Stats;
pub use build::runs::Sorted;
pub use build::sort::{NoFiles, Sorter, Spill};
pub use entry::{Entry, OwnedValue, Parts, Side, Tid, Value};
pub use error::{Error, Result};
pub use index::{Covers, DEFAULT_FILLFACTOR, Index, Region, Shape};
pub use insert::OpenEdge;
pub use query::{Nulls, Order, Query};
pub use ranges::Ranges;
pub use scan::{Estimate, Hit, Location, Observer, Scan, ScanOptions};
pub use skyline::{Corner, Merged, Point, Rows, Skyline, Staircase};
pub use slabs::Slabs;
pub use store::{
    BlockNumber, Edit, Exclusive, Image, Lock, LockMode, MAX_PAGES_PER_WRITE, Shared, Store,
};
pub use upper::Upper;
pub use vacuum::Vacuumed;

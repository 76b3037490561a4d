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
mod build;
mod data;
mod index;
mod insert;
pub mod page;
mod policy;
mod scan;
mod skyline;
mod slabs;
mod store;
mod tree;
mod vacuum;

pub use audit::check::Table;
pub use audit::stats::Stats;
pub use data::{
    BlockNumber, Covers, Entry, Error, Nulls, Order, OwnedValue, Parts, Query, Ranges, Region,
    Result, Shape, Side, Slabs, Tid, Upper, Value, group,
};
pub use index::{DEFAULT_FILLFACTOR, Index};
pub use insert::OpenEdge;
pub use page::{Edit, Image};
pub use scan::{Estimate, Hit, Location, Observer, Scan, ScanOptions};
pub use skyline::{Corner, Merged, Point, Rows, Skyline, Staircase};
pub use store::{
    Exclusive, Lock, LockMode, MAX_PAGES_PER_WRITE, NoFiles, Shared, Sorted, Sorter, Spill, Store,
};
pub use vacuum::Vacuumed;

//! An external priority search tree (EPST) over a [`Store`] of pages.
//!
//! Every entry lives in exactly one *bucket*, or waits for it in its lowest node's *insert buffer*. A node's *catalog* lists its children and its
//! *covers*: pages of copies, each of which holds every entry of a key range that ranks better
//! than the cover's *limit*. An insert that ranks better than a limit is a *violation* and is
//! copied too. An *epoch* ends when a node's covers are rebuilt.
//!
//! The modules are layers, declared below from the lowest up. Each uses only those before it.
//! `docs/architecture.md` describes the structure; `docs/concurrency.md` argues that it is right.

#![forbid(unsafe_code)]

mod data;

pub mod page;

mod store;

mod policy;

mod tree;

mod ops;

mod tree_set;

mod index;

pub use data::{
    Allowed, BlockNumber, Boxes, Covers, Entry, Error, FORMAT_VERSION, Nulls, Order, OwnedValue,
    Parts, Query, RangeEnd, Ranges, RankList, Region, Result, Shape, Side, Slabs, SortColumn,
    SortKey, Tid, TieWords, Upper, Value, group, memory,
};
pub use index::passes::Pass;
pub use index::picks::{Buckets, Pick, Picker, Picking, Role};
pub use index::skyline::{Corner, Merged, Rows, Skyline, SkylineOptions};
pub use index::{DEFAULT_FILLFACTOR, Index, Scan};
pub use ops::audit::Table;
pub use ops::scan::ScanOptions;
pub use ops::scan::estimate::Estimate;
pub use ops::scan::hit::{Hit, Location, Observer};
pub use ops::scan::totals::{Lent, Totals};
pub use ops::vacuum::Vacuumed;
pub use page::{Edit, Image};
pub use store::{
    Exclusive, KnownNodes, Lock, LockMode, MAX_PAGES_PER_WRITE, NoFiles, Shared, Sorted, Sorter,
    Spill, Store, Waste,
};
pub use tree_set::OpenEdge;
pub use tree_set::boxes::MOST_GROUPS_APART;
pub use tree_set::stats::Stats;

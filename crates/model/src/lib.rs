//! A model of the core's surroundings: pages in memory, a table with snapshots, and workloads.
//!
//! The store counts page accesses, stops after any write, and lets other work run before any lock,
//! so that crashes and races are found in milliseconds and repeat exactly.

pub mod boxes;
pub mod distribution;
pub mod page_counts;
pub mod random;
pub mod schedule;
pub mod store;
pub mod three_columns;
pub mod world;
pub mod write_costs;

use rand::SeedableRng;
use threesided_core::{Entry, Index, Result, Sorter, Store};

/// Its output is the same on every platform and in every version.
pub type Rng = rand_chacha::ChaCha8Rng;

pub fn rng(seed: u64) -> Rng {
    Rng::seed_from_u64(seed)
}

/// Builds an index from entries that are already in order.
pub fn build(index: &Index<impl Store>, entries: impl IntoIterator<Item = Entry>) -> Result<()> {
    let mut entries = entries.into_iter();
    let (len, _) = entries.size_hint();
    let source = |count, out: &mut Vec<Entry>| {
        out.extend(entries.by_ref().take(count));
        Ok(())
    };
    index.build(source, len, Sorter::default())
}

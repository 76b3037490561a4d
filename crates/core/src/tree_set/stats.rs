//! Counts of an index's pages.

use super::TreeSet;
use crate::data::{BlockNumber, Region, Result, Side};
use crate::page::buffer::Buffer;
use crate::page::catalog::Catalog;
use crate::page::cover::Role;
use crate::page::directory::Listing;
use crate::page::entries::EntryPage;
use crate::page::node::Node;
use crate::page::{Header, Kind};
use crate::store::{Shared, Store};

/// Beside writers, pages are counted as they are when each is read.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stats {
    pub entries: u64,
    /// Those of the entries whose y is NULL.
    pub null_entries: u64,
    /// Levels of catalogs above the buckets.
    pub height: u8,
    pub pages: u32,
    pub catalogs: u32,
    pub buckets: u32,
    pub low_covers: u32,
    pub high_covers: u32,
    pub free_pages: u32,
    /// The share of their bytes that buckets use.
    pub bucket_fill: f64,
    pub cover_fill: f64,
    pub open_buckets: u32,
    /// Covers that the next writer in their node will rebuild.
    pub covers_due: u32,
    /// Covers that take violations for others too.
    pub inboxes: u32,
    /// Insert buffers.
    pub auxiliary_pages: u32,
    /// The entries and copies that wait in those.
    pub auxiliary_entries: u64,
    pub guides: u32,
    /// Of all levels, open or closed.
    pub slabs: u32,
    /// The directories and the trees of copies, whose pages also count under their kinds.
    pub slab_pages: u32,
}

impl Stats {
    fn count_entries(&mut self, region: Region, entries: usize) {
        self.entries += if region.is_copies() { 0 } else { entries as u64 };
        self.null_entries += if region == Region::Nulls { entries as u64 } else { 0 };
    }
}

pub fn stats<S: Store>(set: &TreeSet<'_, S>) -> Result<Stats> {
    let height = set.tree(Region::Values).height()?;
    let mut stats = Stats { pages: set.store.page_count(), height, ..Stats::default() };
    for number in (0..stats.pages).map(BlockNumber) {
        set.store.check_for_interrupts()?;
        count_page(set, number, &set.store.lock(number, Shared)?, &mut stats)?;
    }
    stats.bucket_fill /= f64::from(stats.buckets.max(1));
    stats.cover_fill /= f64::from((stats.low_covers + stats.high_covers).max(1));
    Ok(stats)
}

fn count_page<S: Store>(
    set: &TreeSet<'_, S>,
    number: BlockNumber,
    page: &[u8],
    stats: &mut Stats,
) -> Result<()> {
    let header = Header::read(number, page)?;
    let fill = |entries: &EntryPage| entries.used_bytes() as f64 / page.len() as f64;
    stats.slab_pages += u32::from(header.region.is_copies());
    match header.kind {
        Kind::Meta => {}
        Kind::Guide => stats.guides += 1,
        Kind::Directory => stats.slabs += Listing::read(number, page)?.slabs.len() as u32,
        Kind::Buffer => {
            let waiting = Buffer::read(number, page)?.waiting().count();
            stats.auxiliary_pages += 1;
            stats.auxiliary_entries += waiting as u64;
            if header.level == 1 {
                stats.count_entries(header.region, waiting);
            }
        }
        Kind::Free => stats.free_pages += 1,
        Kind::Catalog => {
            let node = Node::decode(&Catalog::read(number, page)?)?;
            stats.catalogs += 1;
            stats.inboxes += node.covers.iter().filter(|c| c.role() == Role::Inbox).count() as u32;
            if header.level == 1 {
                stats.open_buckets += node.children.iter().filter(|c| c.open).count() as u32;
            }
            if let Some(due) = set.tree(header.region).due(&node) {
                let within = node.covers.iter().filter(|c| due.includes(c));
                stats.covers_due += (within.count() as u32).max(1);
            }
        }
        Kind::Bucket => {
            let entries = EntryPage::read(number, page)?;
            stats.buckets += 1;
            stats.bucket_fill += fill(&entries);
            stats.count_entries(header.region, entries.len());
        }
        Kind::Cover(side) => {
            stats.cover_fill += fill(&EntryPage::read(number, page)?);
            match side {
                Side::Low => stats.low_covers += 1,
                Side::High => stats.high_covers += 1,
            }
        }
    }
    Ok(())
}

//! Reads the files of an index from a stopped cluster or a backup. It never writes.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, ensure};
use memmap2::Mmap;
use threesided_core::{
    BlockNumber, Edit, Entry, Error, Index, LockMode, Result, Shared, Sorter, Stats, Store, Table,
    Tid, page,
};

/// PostgreSQL's defaults.
const BLOCK_LEN: usize = 8192;
const BLOCKS_PER_SEGMENT: usize = 131_072;
const PAGE_HEADER_LEN: usize = 24;

pub struct IndexFile {
    segments: Vec<Mmap>,
}

/// What a structural check found.
#[derive(Debug)]
pub struct Findings {
    pub stats: Stats,
    /// Disagreements between levels. An interrupted insert or VACUUM leaves some, for rows that are
    /// dead, and only a server can tell those from damage.
    pub unconfirmed: u64,
}

/// Stands in for the table, and counts the times that it is asked.
struct NoTable(u64);

impl Table for NoTable {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        Ok(None)
    }

    fn is_visible(&mut self, _tid: Tid) -> bool {
        self.0 += 1;
        false
    }

    fn trusts_dead_marks(&self) -> bool {
        false
    }

    fn lists_entries(&self) -> bool {
        false
    }
}

impl IndexFile {
    /// `path` is the first segment. Those that follow it end in `.1`, `.2` and so on.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let mut segments: Vec<Mmap> = Vec::new();
        let mut next = path.to_owned();
        loop {
            let file =
                File::open(&next).with_context(|| format!("could not open {}", next.display()))?;
            // SAFETY: the mapping is read-only. No server may be changing the file, as the docs say.
            let segment = unsafe { Mmap::map(&file) }
                .with_context(|| format!("could not read {}", next.display()))?;
            ensure!(
                segment.len() % BLOCK_LEN == 0,
                "{} is not a whole number of 8 kB pages",
                next.display()
            );
            let is_full = segment.len() == BLOCKS_PER_SEGMENT * BLOCK_LEN;
            segments.push(segment);
            next = path.with_added_extension(segments.len().to_string());
            if !is_full || !next.exists() {
                return Ok(Self { segments });
            }
        }
    }

    pub fn check(&self) -> Result<Findings> {
        let (index, mut table) = (Index::open(self)?, NoTable(0));
        index.check(&mut table, Sorter::default())?;
        Ok(Findings { stats: index.stats()?, unconfirmed: table.0 })
    }

    pub fn describe(&self, block: u32) -> Result<Vec<String>> {
        page::describe(BlockNumber(block), (&self).lock(BlockNumber(block), Shared)?)
    }
}

impl Store for &IndexFile {
    type Page<'a, M: LockMode>
        = &'a [u8]
    where
        Self: 'a;

    fn page_len(&self) -> usize {
        BLOCK_LEN - PAGE_HEADER_LEN
    }

    fn page_count(&self) -> u32 {
        self.segments.iter().map(|segment| (segment.len() / BLOCK_LEN) as u32).sum()
    }

    fn lock<M: LockMode>(&self, block: BlockNumber, _mode: M) -> Result<&[u8]> {
        let (segment, within) =
            (block.0 as usize / BLOCKS_PER_SEGMENT, block.0 as usize % BLOCKS_PER_SEGMENT);
        let page = self
            .segments
            .get(segment)
            .and_then(|segment| segment.chunks_exact(BLOCK_LEN).nth(within));
        Ok(&page.ok_or(block.corrupt("the file ends before it"))?[PAGE_HEADER_LEN..])
    }

    fn allocate(&self) -> Result<(BlockNumber, &[u8])> {
        Err(Error::Stopped)
    }

    fn recycle(&self, _block: BlockNumber) {}

    fn write<'a>(&'a self, _edits: &mut [(&mut &'a [u8], Edit<'_>)]) -> Result<()> {
        Err(Error::Stopped)
    }

    fn check_for_interrupts(&self) -> Result<()> {
        Ok(())
    }
}

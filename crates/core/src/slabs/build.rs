//! Cutting slabs of equal size while a build passes the entries in order.

use super::{SlabId, Slabs, cut};
use crate::build::runs::Sorted;
use crate::build::sort::{Sorter, Spill};
use crate::entry::Entry;
use crate::error::Result;
use crate::index::Index;
use crate::page::directory::Directory;
use crate::store::Store;

/// How full a build leaves a directory at most, in percent. The rest is for adapting.
const DIRECTORY_FILL: usize = 60;

struct Level {
    directory: Directory,
    /// The rows that the last slab should get.
    quota: u64,
}

pub(crate) struct Slicer<P: Spill> {
    slabs: Slabs,
    page_len: usize,
    /// A slab smaller than a page would gain nothing.
    least_quota: u64,
    rows_left: u64,
    levels: Vec<Level>,
    previous: Option<Entry>,
    copies: Sorter<P>,
}

impl<P: Spill> Slicer<P> {
    /// `rows` is about how many entries with a y will come.
    pub fn new(index: &Index<impl Store>, rows: usize, copies: Sorter<P>) -> Self {
        let (slabs, rows) = (index.shape.slabs, rows as u64);
        let least_quota = index.shape.max_rows.into();
        let level = |level| Level {
            directory: Directory::new(level),
            quota: rows.div_ceil(slabs.wanted(level)).max(least_quota),
        };
        Self {
            slabs,
            page_len: index.store.page_len(),
            least_quota,
            rows_left: rows,
            levels: (0..slabs.levels).map(level).collect(),
            previous: None,
            copies,
        }
    }

    pub fn add(&mut self, entries: &[Entry]) -> Result<()> {
        if self.levels.is_empty() {
            return Ok(());
        }
        for entry in entries.iter().filter(|entry| entry.has_y()) {
            for level in 0..self.slabs.levels {
                self.cut_before(entry, level);
                let open = &mut self.levels[usize::from(level)].directory.open;
                let slab = open.last_mut().expect("a directory has an open slab");
                slab.rows += 1;
                self.copies.push(SlabId { level, id: slab.id }.copy(entry))?;
            }
            self.previous = Some(entry.clone());
            self.rows_left = self.rows_left.saturating_sub(1);
        }
        Ok(())
    }

    fn cut_before(&mut self, entry: &Entry, level: u8) {
        let Level { directory, quota } = &mut self.levels[usize::from(level)];
        let (last, budget) = (directory.open.len() - 1, self.page_len * DIRECTORY_FILL / 100);
        let previous = self.previous.as_ref().filter(|_| directory.open[last].rows >= *quota);
        let Some(cut) =
            previous.and_then(|it| cut(it.parts().group, entry.parts().group, self.page_len))
        else {
            return;
        };
        let end = std::mem::replace(&mut directory.open[last].holds.end, cut.to_vec());
        let slab = directory.new_slab(cut.to_vec()..end);
        directory.open.push(slab);

        // Long cuts leave room for fewer slabs than the level wants.
        let (made, used) = (directory.open.len(), directory.encoded_len());
        let fitting = (budget.saturating_sub(used) * made / used) as u64;
        *quota = match self.slabs.wanted(level).saturating_sub(made as u64).min(fitting) {
            0 => u64::MAX,
            more => self.rows_left.div_ceil(more + 1).max(self.least_quota),
        };
    }

    /// Writes the directories, and returns the copies in order.
    pub fn finish(self, index: &Index<impl Store>) -> Result<Sorted<P::File>> {
        for (level, Level { directory, .. }) in (0..).zip(self.levels) {
            index.edit_directory(level, |_| Some(directory))?;
        }
        self.copies.finish()
    }
}

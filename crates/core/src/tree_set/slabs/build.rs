//! Cutting slabs of equal size while a build passes the entries in order.

use super::{SlabId, cut, edit_directory};
use crate::data::{Entry, Result, Slabs};
use crate::page::directory::Directory;
use crate::store::{Sorted, Sorter, Spill, Store};
use crate::tree_set::TreeSet;

/// How full a build leaves a directory at most, in percent. The rest is for adapting.
const DIRECTORY_FILL: usize = 60;

struct Tier {
    directory: Directory,
    /// The rows that the last slab should get.
    quota: u64,
}

pub(crate) struct SlabCutter<P: Spill> {
    slabs: Slabs,
    page_len: usize,
    /// A slab smaller than a page would gain nothing.
    least_quota: u64,
    rows_left: u64,
    tiers: Vec<Tier>,
    previous: Option<Entry>,
    copies: Sorter<P>,
}

impl<P: Spill> SlabCutter<P> {
    /// `rows` is about how many entries with a y will come.
    pub fn new(set: &TreeSet<'_, impl Store>, rows: usize, copies: Sorter<P>) -> Self {
        let (slabs, rows) = (set.shape.slabs, rows as u64);
        let least_quota = set.shape.max_rows.into();
        let tier = |tier| Tier {
            directory: Directory::new(tier),
            quota: rows.div_ceil(slabs.wanted(tier)).max(least_quota),
        };
        Self {
            slabs,
            page_len: set.store.page_len(),
            least_quota,
            rows_left: rows,
            tiers: (0..slabs.tiers).map(tier).collect(),
            previous: None,
            copies,
        }
    }

    pub fn add(&mut self, entries: &[Entry]) -> Result<()> {
        if self.tiers.is_empty() {
            return Ok(());
        }
        for entry in entries.iter().filter(|entry| entry.has_y()) {
            for tier in 0..self.slabs.tiers {
                self.cut_before(entry, tier);
                let active = &mut self.tiers[usize::from(tier)].directory.active;
                let slab = active.last_mut().expect("a directory has an active slab");
                slab.rows += 1;
                self.copies.push(SlabId { tier, id: slab.id }.copy(entry))?;
            }
            self.previous = Some(entry.clone());
            self.rows_left = self.rows_left.saturating_sub(1);
        }
        Ok(())
    }

    fn cut_before(&mut self, entry: &Entry, tier: u8) {
        let Tier { directory, quota } = &mut self.tiers[usize::from(tier)];
        let (last, budget) = (directory.active.len() - 1, self.page_len * DIRECTORY_FILL / 100);
        let previous = self.previous.as_ref().filter(|_| directory.active[last].rows >= *quota);
        let Some(cut) =
            previous.and_then(|it| cut(it.parts().group, entry.parts().group, self.page_len))
        else {
            return;
        };
        let end = std::mem::replace(&mut directory.active[last].holds.end, cut.to_vec());
        let slab = directory.new_slab(cut.to_vec()..end);
        directory.active.push(slab);

        // Long cuts leave room for fewer slabs than the tier wants.
        let (made, used) = (directory.active.len(), directory.encoded_len());
        let fitting = (budget.saturating_sub(used) * made / used) as u64;
        *quota = match self.slabs.wanted(tier).saturating_sub(made as u64).min(fitting) {
            0 => u64::MAX,
            more => self.rows_left.div_ceil(more + 1).max(self.least_quota),
        };
    }

    /// Writes the directories, and returns the copies in order.
    pub fn finish(self, set: &TreeSet<'_, impl Store>) -> Result<Sorted<P::File>> {
        for (tier, Tier { directory, .. }) in (0..).zip(self.tiers) {
            edit_directory(set, tier, |_| Some(directory))?;
        }
        self.copies.finish()
    }
}

//! Cutting slabs of equal size while a build passes the entries of a tier's source, in order.

use super::{Tier, cut, edit_directory};
use crate::data::{Entry, Result};
use crate::page::directory::{Directory, Slab};
use crate::store::Store;
use crate::tree_set::TreeSet;

/// How full a build leaves a directory at most, in percent. The rest is for adapting.
const DIRECTORY_FILL: usize = 60;

pub(crate) struct Cutter {
    pub tier: Tier,
    directory: Directory,
    page_len: usize,
    wanted: u64,
    /// The rows that the last slab should get, and those that it has.
    quota: u64,
    rows: u64,
    /// A slab smaller than a page would gain nothing.
    least_quota: u64,
    /// For the last slab and those after it.
    rows_left: u64,
}

impl Cutter {
    /// `rows` is about how many entries will come.
    pub fn new(set: &TreeSet<'_, impl Store>, tier: Tier, rows: usize) -> Self {
        let (wanted, least_quota) = (tier.wanted(rows as u64), set.shape.max_rows.into());
        Self {
            tier,
            directory: Directory::new(tier.number),
            page_len: set.store.page_len(),
            wanted,
            quota: (rows as u64).div_ceil(wanted).max(least_quota),
            rows: 0,
            least_quota,
            rows_left: rows as u64,
        }
    }

    #[inline(always)]
    pub fn count_row(&mut self) {
        self.rows += 1;
    }

    /// The id of the slab that has so many after it.
    pub fn id_before(&self, later_slabs: usize) -> u32 {
        self.directory.active[self.directory.active.len() - 1 - later_slabs].ids.start
    }

    /// Starts a new slab with `entry`, if one is due and can start there.
    #[inline(always)]
    pub fn cuts_between(&mut self, previous: &Entry, entry: &Entry) -> bool {
        self.rows >= self.quota && self.try_to_cut(previous, entry)
    }

    fn try_to_cut(&mut self, previous: &Entry, entry: &Entry) -> bool {
        let [below, key] = [previous, entry].map(|it| self.tier.key_in_source(it.key()));
        let Some(cut) = cut(&below, &key, self.page_len) else { return false };
        let end = std::mem::replace(&mut self.close_slab().holds.end, cut.to_vec());
        let slab = self.directory.new_slab(cut.to_vec()..end);
        self.directory.active.push(slab);

        // Long cuts leave room for fewer slabs than the tier wants.
        let (made, used) = (self.directory.active.len(), self.directory.encoded_len());
        let budget = self.page_len * DIRECTORY_FILL / 100;
        let fitting = (budget.saturating_sub(used) * made / used) as u64;
        self.quota = match self.wanted.saturating_sub(made as u64).min(fitting) {
            0 => u64::MAX,
            more => self.rows_left.div_ceil(more + 1).max(self.least_quota),
        };
        true
    }

    fn close_slab(&mut self) -> &mut Slab {
        let slab = self.directory.active.last_mut().expect("a directory has an active slab");
        slab.rows = std::mem::take(&mut self.rows);
        self.rows_left = self.rows_left.saturating_sub(slab.rows);
        slab
    }

    /// Writes the directory.
    pub fn finish(mut self, set: &TreeSet<'_, impl Store>) -> Result<()> {
        self.close_slab();
        edit_directory(set, self.tier.number, |_| Some(self.directory)).map(drop)
    }
}

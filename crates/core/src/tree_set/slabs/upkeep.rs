//! What VACUUM does for the directories: it corrects their counts, retires empty slabs, and merges small ones.
//!
//! One VACUUM deactivates a slab that it has emptied, and a later one unlists it. That one is sure that
//! the slab is empty, because an insert that finds its slab inactive raises the count.

use std::collections::HashMap;

use super::{directories, edit_directory, make_room, slab_of};
use crate::data::Result;
use crate::page::directory::{Directory, Slab};
use crate::page::entries::EntryPage;
use crate::store::Store;
use crate::tree_set::TreeSet;

pub(crate) struct SlabCounts {
    /// As they were before any bucket was counted.
    directories: Vec<Directory>,
    /// The live copies of each slab that had any copies at all.
    counts: HashMap<(u8, u32), u64>,
}

impl SlabCounts {
    pub fn begin(set: &TreeSet<'_, impl Store>) -> Result<Self> {
        Ok(Self { directories: directories(set)?, counts: HashMap::new() })
    }

    /// `kept` are the bucket's live rows, in ascending order.
    pub fn count(&mut self, bucket: &EntryPage<'_>, kept: &[usize]) -> Result<()> {
        let step = if bucket.mixes_groups() { 1 } else { bucket.len().max(1) };
        for row in (0..bucket.len()).step_by(step) {
            let slab = slab_of(&bucket.group(row)?);
            let slab = slab.ok_or_else(|| bucket.number.corrupt("a copy names no slab"))?;
            let before = |end| kept.partition_point(|&kept| kept < end) as u64;
            *self.counts.entry(slab).or_default() += before(row + step) - before(row);
        }
        Ok(())
    }

    pub fn finish(self, set: &TreeSet<'_, impl Store>) -> Result<()> {
        for (tier, before) in (0..).zip(&self.directories) {
            let count = |slab: &Slab| {
                slab.ids
                    .clone()
                    .filter_map(|id| self.counts.get(&(tier, id)).copied())
                    .reduce(|a, b| a + b)
            };
            edit_directory(set, tier, |mut directory| {
                directory.inactive.retain(|slab| {
                    let is_untouched = |old: &Slab| (&old.ids, old.rows) == (&slab.ids, slab.rows);
                    count(slab).unwrap_or(0) > 0 || !before.inactive.iter().any(is_untouched)
                });
                for slab in directory.active.iter_mut().chain(&mut directory.inactive) {
                    let old = before.slabs().find(|old| old.ids == slab.ids);
                    let since = slab.rows.saturating_sub(old.map_or(slab.rows, |old| old.rows));
                    slab.rows = count(slab).unwrap_or(0).saturating_add(since);
                }
                let page_len = set.store.page_len();
                make_room(set, &mut directory);
                // A slab that has never had a copy may yet get some, unless its room is needed.
                let is_crowded = !directory.leaves_spare(page_len, 4);
                let is_idle = |slab: &Slab| slab.rows == 0 && (count(slab).is_some() || is_crowded);
                while directory.active.len() > 1
                    && let Some(at) = directory.active.iter().position(is_idle)
                {
                    let mut retired = directory.clone();
                    retired.hand_over(at);
                    if !retired.leaves_spare(page_len, 32) {
                        break;
                    }
                    directory = retired;
                }
                Some(directory)
            })?;
        }
        Ok(())
    }
}

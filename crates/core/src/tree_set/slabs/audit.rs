//! Verifying that every visible row with a y has one copy at each tier, where scans will find it.

use std::io::Read;

use super::{SlabId, directories, original};
use crate::data::{BlockNumber, Entry, Parts, Region, Result, Slabs, Tid};
use crate::ops::audit::{DIFFERS, REPEATED, Table, check_unlisted};
use crate::store::{Sorted, Sorter, Spill, Store};
use crate::tree_set::TreeSet;

/// A copy is sorted as its entry, with its tier and its bucket after the payload.
const SUFFIX_LEN: usize = 1 + size_of::<u32>();

/// A table that compares each row with the copies as it lists it.
pub(crate) struct Audited<'t, S, T, F> {
    store: &'t S,
    table: &'t mut T,
    slabs: Slabs,
    copies: Sorted<F>,
}

/// Checks the trees of the slabs, and sorts their copies into the order of the table's entries.
pub(crate) fn audit_slabs<'t, S: Store, T: Table, P: Spill>(
    set: &TreeSet<'t, S>,
    table: &'t mut T,
    mut sorter: Sorter<P>,
) -> Result<Audited<'t, S, T, P::File>> {
    let has_rows = table.lists_entries();
    for (tier, directory) in (0..).zip(directories(set)?) {
        check_unlisted(&set.tree(Region::Slabs(tier)), table, |bucket, copy| {
            let (SlabId { id, .. }, parts) = SlabId::of(copy.parts().group)
                .filter(|slab| slab.tier == tier)
                .zip(original(copy.parts(), set.shape.group_columns))
                .ok_or_else(|| bucket.corrupt("a copy does not fit the index's columns"))?;
            let is_reachable = directory.slabs().find(|slab| slab.id == id).is_some_and(|slab| {
                (&slab.holds.start[..]..&slab.holds.end[..]).contains(&parts.group)
            });
            if !is_reachable || !has_rows {
                return Ok(());
            }
            let payload = &[parts.payload, &[tier], &bucket.0.to_le_bytes()].concat();
            sorter.push(Entry::new(Parts { payload, ..parts }))
        })?;
    }
    Ok(Audited { store: set.store, table, slabs: set.shape.slabs, copies: sorter.finish()? })
}

impl<S: Store, T: Table, F: Read> Table for Audited<'_, S, T, F> {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        let (entry, mut found) = (self.table.next_entry()?, 0_u8);
        let is_due = |copy: &Entry| entry.as_ref().is_none_or(|it| copy.cmp_place(it).is_le());
        while self.copies.peek().is_some_and(is_due) {
            self.store.check_for_interrupts()?;
            let Some(copy) = self.copies.next_entry()? else { break };
            let parts = copy.parts();
            let (payload, &[tier, bucket @ ..]) =
                parts.payload.split_last_chunk::<SUFFIX_LEN>().expect("each copy has a suffix");
            let bucket = BlockNumber(u32::from_le_bytes(bucket));
            if entry.as_ref().is_some_and(|entry| entry.parts() == Parts { payload, ..parts }) {
                bucket.ensure(found & 1 << tier == 0, REPEATED)?;
                found |= 1 << tier;
            } else {
                bucket.ensure(!self.table.is_visible(copy.tid()), DIFFERS)?;
            }
        }
        let lacking = found.trailing_ones() as u8;
        let is_whole =
            lacking == self.slabs.tiers || entry.as_ref().is_none_or(|it| it.tag.y_is_null());
        self.slabs.directory(lacking).ensure(is_whole, "a visible row is in none of the slabs")?;
        Ok(entry)
    }

    fn is_visible(&mut self, tid: Tid) -> bool {
        self.table.is_visible(tid)
    }

    fn trusts_dead_marks(&self) -> bool {
        self.table.trusts_dead_marks()
    }

    fn lists_entries(&self) -> bool {
        self.table.lists_entries()
    }
}

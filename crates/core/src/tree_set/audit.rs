//! Verifying that every visible row with a y has one copy in each tree of copies, where scans will find it.

use std::io::Read;

use super::slabs::{Tier, directories, slab_of};
use super::{TreeSet, UNFIT_COPY, transposed};
use crate::data::{BlockNumber, Copying, Entry, Parts, Region, Result, Shape, Tid};
use crate::ops::audit::{DIFFERS, REPEATED, Table, check_unlisted, is_entry_of};
use crate::page::directory::Directory;
use crate::store::{Sorted, Sorter, Spill, Store};

/// A copy is sorted as its entry, with the number of its tree and its bucket after the payload.
const SUFFIX_LEN: usize = 1 + size_of::<u32>();

/// A table that compares each row with the copies as it lists it.
pub(crate) struct Audited<'t, S, T, F> {
    store: &'t S,
    table: &'t mut T,
    trees: u8,
    copies: Sorted<F>,
}

/// Checks the trees of copies, and sorts those into the order of the table's entries.
pub(crate) fn audit_copies<'t, S: Store, T: Table, P: Spill>(
    set: &TreeSet<'t, S>,
    table: &'t mut T,
    mut sorter: Sorter<P>,
) -> Result<Audited<'t, S, T, P::File>> {
    let (has_rows, directories) = (table.lists_entries(), directories(set)?);
    for number in 0..set.shape.copies() {
        check_unlisted(&set.tree(Region::Copies(number)), table, |bucket, copy| {
            let (entry, is_reachable) =
                trace(set.shape, &directories, Region::Copies(number), copy)
                    .ok_or_else(|| bucket.corrupt(UNFIT_COPY))?;
            if !is_reachable || !has_rows {
                return Ok(());
            }
            let parts = entry.parts();
            let payload = &[parts.payload, &[number], &bucket.0.to_le_bytes()].concat();
            sorter.push(Entry::new(Parts { payload, ..parts }))
        })?;
    }
    Ok(Audited { store: set.store, table, trees: set.shape.copies(), copies: sorter.finish()? })
}

/// The entry that a copy was made from, and whether the directories lead to the copy.
fn trace(
    shape: &Shape,
    directories: &[Directory],
    region: Region,
    copy: &Entry,
) -> Option<(Entry, bool)> {
    let Region::Copies(number) = region else { return Some((copy.clone(), true)) };
    if let Copying::Transposed(source) = shape.copying(number) {
        return trace(shape, directories, source, &transposed::original(copy, shape.rank_list)?);
    }
    let (_, id) = slab_of(copy.key().group).filter(|&(tier, _)| tier == number)?;
    let tier = Tier::of(shape, number);
    let entry = Entry::new(tier.original(copy.parts())?);
    let slab = directories[usize::from(number)].slabs().find(|slab| slab.ids.contains(&id));
    let is_held = slab.is_some_and(|slab| {
        slab.holds.contains(&tier.key_of(&entry).into_owned()) && slab.x_words.contains(entry.x)
    });
    Some((entry, is_held))
}

impl<S: Store, T: Table, F: Read> Table for Audited<'_, S, T, F> {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        let (entry, mut found) = (self.table.next_entry()?, 0_u16);
        let is_due = |copy: &Entry| entry.as_ref().is_none_or(|it| copy.cmp_place(it).is_le());
        while self.copies.peek().is_some_and(is_due) {
            self.store.check_for_interrupts()?;
            let Some(copy) = self.copies.next_entry()? else { break };
            let parts = copy.parts();
            let (payload, &[tree, bucket @ ..]) =
                parts.payload.split_last_chunk::<SUFFIX_LEN>().expect("each copy has a suffix");
            let bucket = BlockNumber(u32::from_le_bytes(bucket));
            let stored = Parts { payload, ..parts };
            if entry.as_ref().is_some_and(|entry| is_entry_of(self.table, stored, entry.parts())) {
                bucket.ensure(found & 1 << tree == 0, REPEATED)?;
                found |= 1 << tree;
            } else {
                bucket.ensure(!self.table.is_visible(copy.tid()), DIFFERS)?;
            }
        }
        let lacking = found.trailing_ones() as u8;
        let is_whole = lacking == self.trees || entry.as_ref().is_none_or(|it| it.tag.y_is_null());
        Region::Copies(lacking)
            .root()
            .ensure(is_whole, "a visible row has no copy that a scan would find")?;
        Ok(entry)
    }

    fn is_visible(&mut self, tid: Tid) -> bool {
        self.table.is_visible(tid)
    }

    fn is_same_payload(&self, stored: &[u8], listed: &[u8]) -> bool {
        self.table.is_same_payload(stored, listed)
    }

    fn trusts_dead_marks(&self) -> bool {
        self.table.trusts_dead_marks()
    }

    fn lists_entries(&self) -> bool {
        self.table.lists_entries()
    }
}

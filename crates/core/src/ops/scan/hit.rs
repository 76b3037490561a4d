//! What a scan returns, and the hint that it can leave behind.

use std::io::Read;

use super::totals::Totals;
use crate::data::{BlockNumber, Entry, Result, Tid};
use crate::page::entries::EntryPage;
use crate::page::{Header, Link};
use crate::store::{Exclusive, Sorted, Store, write_patch};

/// Looks at each entry while a page that holds it is locked, so VACUUM cannot have finished with it.
pub trait Observer {
    /// Whether the row is known to be visible to everyone.
    fn all_visible(&mut self, tid: Tid) -> bool;

    /// What a scan that [tallies](super::ScanOptions::tallies) gives such rows to, if they are not just counted.
    fn totals(&self) -> Option<&dyn Totals> {
        None
    }
}

impl Observer for () {
    fn all_visible(&mut self, _tid: Tid) -> bool {
        false
    }
}

/// Where an entry was read. While the page keeps its stamp and edition the entry is still there, so
/// its TID cannot have passed to another row. The default stands for an entry that has been through a sort.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Location {
    pub(super) link: Link,
    pub(super) edition: u32,
    pub(super) row: u16,
}

impl Location {
    pub fn block(self) -> BlockNumber {
        self.link.block
    }
}

#[derive(Clone, Debug)]
pub struct Hit {
    pub entry: Entry,
    pub location: Location,
    /// The [`Observer`]'s answer.
    pub all_visible: bool,
}

impl Hit {
    /// The entry, with what [`Self::after_sorting`] needs to make a hit of it again.
    pub(crate) fn for_sorting(self) -> Entry {
        Entry { tag: self.entry.tag.with_all_visible(self.all_visible), ..self.entry }
    }

    /// The reverse of [`Self::for_sorting`]. The hit no longer knows where it was read.
    pub(crate) fn after_sorting(entry: Entry) -> Self {
        Self { all_visible: entry.tag.is_all_visible(), entry, location: Location::default() }
    }
}

/// How many sorted hits are handed on at a time.
pub(crate) const SORTED_BATCH: usize = 128;

/// Fills an empty batch, and says whether there was any hit left.
pub(crate) fn take_sorted(sorted: &mut Sorted<impl Read>, batch: &mut Vec<Hit>) -> Result<bool> {
    while batch.len() < SORTED_BATCH
        && let Some(entry) = sorted.next_entry()?
    {
        batch.push(Hit::after_sorting(entry));
    }
    Ok(!batch.is_empty())
}

/// Marks entries whose rows are dead to everyone, so that later scans can skip them.
pub(crate) fn mark_dead(store: &impl Store, locations: &mut [Location]) -> Result<()> {
    locations.sort_unstable_by_key(|location| {
        (location.link.block, location.link.stamp.0, location.edition)
    });
    for locations in locations.chunk_by(|a, b| (a.link, a.edition) == (b.link, b.edition)) {
        let Location { link, edition, .. } = locations[0];
        if link == Link::default() {
            continue;
        }
        let mut page = store.lock(link.block, Exclusive)?;
        let header = Header::read(link.block, &page)?;
        if (header.stamp, header.edition) == (link.stamp, edition) {
            let rows = locations.iter().map(|location| location.row.into());
            let marks = EntryPage::read(link.block, &page)?.mark_dead(rows);
            write_patch(store, &mut page, &marks)?;
        }
    }
    Ok(())
}

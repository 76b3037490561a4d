//! Adding an entry to a bucket, a cover or an auxiliary page.

use super::{Locked, Tree};
use crate::data::{Entry, Result};
use crate::page::entries::EntryPage;
use crate::page::limits::TOO_LONG;
use crate::page::pack::Fit;
use crate::page::{Edit, Kind};
use crate::store::{Exclusive, Store, write_patch};

/// A repacked page must leave room for a good many appends, or it would be repacked again soon.
const REPACK_FILLS: [(Fit, usize); 2] = [(Fit::Roomy, 90), (Fit::Tight, 80)];

/// Adds an entry to a page without changing its claim, unless it is full.
pub(crate) fn add_to_page<'s, S: Store>(
    tree: &Tree<'s, S>,
    locked: &mut Locked<'s, S, Exclusive>,
    entry: &Entry,
) -> Result<bool> {
    let room = tree.capacity();
    let page = EntryPage::read(locked.number, &locked.page)?;
    if let Some(append) = page.append(entry, room.max_rows) {
        return write_patch(tree.store, &mut locked.page, &append).map(|()| true);
    }
    let mut entries = page.entries()?;
    entries.push(entry.clone());
    if let Kind::Cover(side) = page.header.kind {
        entries.sort_by(|a, b| side.orient(a.cmp_rank(b)));
    }
    let (header, claim) = (page.header.next_edition(), page.claim()?);
    // Two entries always fit, and a bucket with fewer could not split.
    let fills = if entries.len() > 2 { &REPACK_FILLS[..] } else { &[(Fit::Roomy, 100)] };
    match fills.iter().find_map(|&(fit, fill)| room.pack(header, &claim, &entries, fit, fill)) {
        Some(image) => {
            tree.store.write(&mut [(&mut locked.page, Edit::Replace(&image))]).map(|()| true)
        }
        None => locked.number.ensure(entries.len() > 2, TOO_LONG).map(|()| false),
    }
}

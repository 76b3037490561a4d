//! Adding an entry to a bucket, a cover or the insert buffer of an EMPST node.

use super::{Locked, Tree};
use crate::data::{Entry, Result, Side};
use crate::page::entries::EntryPage;
use crate::page::limits::TOO_LONG;
use crate::page::pack::Fit;
use crate::page::{Edit, Kind};
use crate::store::{Exclusive, Store, write_patch};

/// A repacked page must leave room for a good many appends, or it would be repacked again soon.
const REPACK_FILLS: [(Fit, usize); 2] = [(Fit::Roomy, 90), (Fit::Tight, 80)];

/// A fuller cover than this, of entries that keep getting better, is soon tightened anyway.
const RISING_REPACK_FILL: usize = 60;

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
    repack(tree, locked, &[entry])
}

/// Like [`add_to_page`], for all of the entries or none.
pub(super) fn add_all_to_page<'s, S: Store>(
    tree: &Tree<'s, S>,
    locked: &mut Locked<'s, S, Exclusive>,
    entries: &[&Entry],
) -> Result<bool> {
    let page = EntryPage::read(locked.number, &locked.page)?;
    match page.append_all(entries, tree.capacity().max_rows) {
        Some(appends) => write_patch(tree.store, &mut locked.page, &appends).map(|()| true),
        None => repack(tree, locked, entries),
    }
}

#[inline(never)]
fn repack<'s, S: Store>(
    tree: &Tree<'s, S>,
    locked: &mut Locked<'s, S, Exclusive>,
    added: &[&Entry],
) -> Result<bool> {
    let (room, page) = (tree.capacity(), EntryPage::read(locked.number, &locked.page)?);
    let mut fills = REPACK_FILLS;
    let mut entries = page.entries()?;
    entries.extend(added.iter().copied().cloned());
    if let (Kind::Cover(side), 2..) = (page.header.kind, page.len())
        && is_rising(&entries, page.sorted(), side)
    {
        if page.fill(tree.shape.max_rows) > RISING_REPACK_FILL {
            return Ok(false);
        }
        fills[0].0 = Fit::Rising;
    }
    if let Kind::Cover(side) = page.header.kind {
        entries.sort_by(|a, b| side.orient(a.cmp_rank(b)));
    }
    let (header, claim) = (page.header.next_edition(), page.claim()?);
    // Two entries always fit, and a bucket with fewer could not split.
    let fills = if entries.len() > 2 { &fills[..] } else { &[(Fit::Roomy, 100)] };
    match fills.iter().find_map(|&(fit, fill)| room.pack(header, &claim, &entries, fit, fill)) {
        Some(image) => {
            tree.store.write(&mut [(&mut locked.page, Edit::Replace(&image))]).map(|()| true)
        }
        None => locked.number.ensure(entries.len() > 2, TOO_LONG).map(|()| false),
    }
}

/// Whether the last few entries that a cover took all beat most of those that it had before. The `entries` are in
/// the order of its rows, of which the first are `sorted`.
pub(super) fn is_rising(entries: &[Entry], sorted: usize, side: Side) -> bool {
    const LATEST: usize = 7;
    let latest = &entries[sorted.max(entries.len().saturating_sub(LATEST))..];
    sorted > 0 && latest.iter().all(|it| side.orient(it.cmp_rank(&entries[sorted / 8])).is_lt())
}

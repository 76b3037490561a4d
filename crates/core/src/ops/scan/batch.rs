//! Making hits of the rows of a page, and cutting a batch of them to size. A batch is kept last to first.

use std::cmp::Ordering;

use rustc_hash::FxHashSet;

use super::hit::{Hit, Location, Observer};
use super::totals::Lent;
use crate::data::{Entry, Filter, OwnedRank, Result, Side, Tid};
use crate::page::Kind;
use crate::page::entries::EntryPage;
use crate::page::frame::Field;

/// Appends the hits of the `rows`, last first.
#[inline]
pub(super) fn decode(
    page: &EntryPage<'_>,
    mut rows: &[u16],
    filter: &Filter,
    out: &mut Vec<Hit>,
) -> Result<()> {
    let (link, edition) = (page.link(), page.header.edition);
    let hit = |row: usize, entry| Hit {
        entry,
        location: Location { link, edition, row: row as u16 },
        all_visible: false,
    };
    // A bucket keeps most rows of a group together, and they can share the work on its strings.
    if page.header.kind == Kind::Bucket
        && page.mixes_groups()
        && !page.has_extras()
        && filter.mapping.is_none()
    {
        out.reserve(rows.len());
        while let Some(&last) = rows.last() {
            let alike;
            (rows, alike) =
                rows.split_at(rows.len() - page.count_in_first_group(rows.iter().rev()));
            page.decode_like(last.into(), alike.iter().rev().map(|&row| row.into()), out, hit)?;
        }
        return Ok(());
    }
    let rows = rows.iter().rev().map(|&row| row.into());
    let Some(mapping) = &filter.mapping else { return page.decode(rows, out, hit) };
    out.reserve(rows.len());
    for row in rows {
        let entry = page.with_parts(row, |copy| mapping.original(copy).map(Entry::new))?;
        out.extend(entry.map(|entry| hit(row, entry)));
    }
    Ok(())
}

/// Asks about the hits that came from `page`, which must still be locked.
#[inline]
pub(super) fn observe(hits: &mut [Hit], page: &EntryPage<'_>, observer: &mut impl Observer) {
    for hit in hits.iter_mut().filter(|hit| hit.location.block() == page.number) {
        hit.all_visible = observer.all_visible(hit.entry.tid());
    }
}

/// Takes the all-visible ones out of the `rows`, and returns how many those were. Any totals are given them.
pub(super) fn take_all_visible(
    page: &EntryPage<'_>,
    rows: &mut Vec<u16>,
    observer: &mut impl Observer,
) -> Result<usize> {
    let (block, before) = (page.frame.column(Field::Block), rows.len());
    let mut is_visible = |block: u64| observer.all_visible(Tid::new(block as u32, 1));
    let mut others = Vec::new();
    // Where x follows the table's order, a page has many rows from each of a few blocks.
    if !(block.has_fewer_values_than(before / 2) && block.values().all(&mut is_visible)) {
        others.extend(rows.extract_if(.., |row| !is_visible(block.get(page.row((*row).into())))));
    }
    let is_taken = match observer.totals() {
        Some(totals) if !rows.is_empty() => totals.add(&Lent::in_page(page, rows))?,
        _ => true,
    };
    if is_taken {
        rows.clear();
    }
    rows.append(&mut others);
    Ok(before - rows.len())
}

/// Sorts a batch worst first and cuts it to its best `len`. Returns the best rank that was cut.
pub(super) fn keep_best(
    batch: &mut Vec<Hit>,
    len: usize,
    side: Side,
    in_order: bool,
) -> Option<OwnedRank> {
    let worst_first = |a: &Hit, b: &Hit| side.orient(b.entry.cmp_rank(&a.entry));
    let mut left_out = None;
    if let Some(cut) = batch.len().checked_sub(len + 1) {
        if !in_order {
            batch.select_nth_unstable_by(cut, worst_first);
        }
        left_out = batch.drain(..=cut).next_back().map(|hit| OwnedRank(hit.entry));
    }
    if !in_order {
        batch.sort_unstable_by(worst_first);
    }
    left_out
}

/// How many of the first hits of a batch fit in `memory` bytes. The first always does.
pub(super) fn count_within(batch: &[Hit], mut memory: usize) -> usize {
    let fits = |hit: &&Hit| {
        memory = memory.saturating_sub(size_of::<Hit>() + hit.entry.heap_bytes());
        memory > 0
    };
    batch.iter().rev().take_while(fits).count().max(1)
}

/// Adds the hits of a companion to those of its page, and drops repeats. `worst_first` is the order of the result.
pub(super) fn merge(
    batch: &mut Vec<Hit>,
    mut others: Vec<Hit>,
    worst_first: impl Fn(&Entry, &Entry) -> Ordering,
) {
    batch.append(&mut others);
    // The sort is stable, so the page's own hit stays. It is quick on two runs that are in order.
    batch.sort_by(|a, b| worst_first(&a.entry, &b.entry));
    batch
        .dedup_by(|a, b| a.entry.tid() == b.entry.tid() && worst_first(&a.entry, &b.entry).is_eq());
}

/// Drops the hits of a companion whose TID is among the `rows` of its page.
pub(super) fn drop_repeats(others: &mut Vec<Hit>, page: &EntryPage<'_>, rows: &[u16]) {
    let blocks = || others.iter().map(|hit| u64::from(hit.entry.tid().block()));
    let range = blocks().min().zip(blocks().max());
    let test = range.and_then(|(min, max)| page.frame.column(Field::Block).test(min, max));
    let Some(test) = test else { return };
    let near =
        rows.iter().map(|&row| usize::from(row)).filter(|&row| test.passes(page.row(row), 0));
    let held: FxHashSet<_> = near.map(|row| page.tid(row)).collect();
    if !held.is_empty() {
        others.retain(|hit| !held.contains(&hit.entry.tid()));
    }
}

//! Replacing a slab that has grown too large. It reads a few dozen catalogs and moves no entry.
//!
//! Each change is worked out with no lock held, and is dropped if the directory has changed since.

use std::ops::Range;

use super::{Tier, cut, edit_directory, make_room, max_cut_len, with_listing};
use crate::data::{
    Bounds, Entry, Filter, Key, Order, OwnedKey, Query, Region, Result, Side, group, memory,
};
use crate::ops::scan::{ScanOptions, TreeScan};
use crate::page::directory::{Directory, Listing, Slab};
use crate::store::Store;
use crate::tree::survey::survey;
use crate::tree_set::TreeSet;

/// About how many keys the cuts are chosen from.
const SAMPLE_LEN: usize = 1024;

/// An entry in this outermost share of its slab suggests that the keys are drifting.
const EDGE_SHARE: f64 = 0.02;

/// How often a full slab is tried for drift while it gains its share of rows. Each try may be misled by chance.
const TRIES_PER_SHARE: u64 = 6;

/// How large an active slab has become.
#[derive(Clone, Copy)]
pub(super) enum Growth {
    /// It has half as much again as its share of the rows.
    Full,
    /// It has twice its share, and should give way to this many.
    Overfull(usize),
}

/// `added` rows are about to be counted.
pub(super) fn growth(tier: Tier, listing: &Listing<'_>, at: usize, added: u64) -> Option<Growth> {
    let total = listing.rows().max(1);
    // Slabs grow as the directory fills, so that it lasts under a steady drift.
    let wanted = tier.wanted(total).min(listing.spare_slots() as u64).max(1);
    let (rows, share) = (listing.slabs[at].rows.get(), (total / wanted).max(tier.least_rows));
    if at >= listing.active || rows / 3 * 2 < share {
        None
    } else if rows / 2 >= share {
        Some(Growth::Overfull(
            (rows.saturating_mul(wanted) / total).max(tier.least_pieces()) as usize
        ))
    } else {
        let step = share.div_ceil(TRIES_PER_SHARE);
        (rows % step < added).then_some(Growth::Full)
    }
}

/// An entry with this slab key has just gone into the slab.
pub(super) fn adapt<S: Store>(
    set: &TreeSet<'_, S>,
    tier: Tier,
    id: u32,
    growth: Growth,
    key: &[u8],
) -> Result<()> {
    let directory = with_listing(set, tier.number, Directory::decode)?;
    let Some(at) = directory.active.iter().position(|active| active.ids.start == id) else {
        return Ok(());
    };
    let takes = directory.takes(at);
    let sample = sample_keys(set, tier, takes.clone())?;
    let below = sample.partition_point(|other| **other < *key);
    let above = sample.len() - sample.partition_point(|other| **other <= *key);
    let is_edge = |beyond: usize| (beyond as f64) < EDGE_SHARE * sample.len() as f64;
    // A slab that holds more than it takes has been left behind on that side already.
    let holds = &directory.active[at].holds;
    let edge = match (is_edge(below), is_edge(above)) {
        (true, false) if holds.start == takes.start => Some(Side::Low),
        (false, true) if holds.end == takes.end => Some(Side::High),
        _ => None,
    };
    let edition = directory.header.edition;
    let can_cut =
        takes.start < key && key < takes.end && key.len() <= max_cut_len(set.store.page_len());
    match (growth, edge) {
        (_, Some(side)) if can_cut => follow_drift(set, tier, &directory, at, side, key),
        (Growth::Overfull(pieces), _) => {
            // Long cuts may leave room for fewer.
            for pieces in std::iter::successors(Some(pieces), |it| (*it > 3).then_some(it / 2)) {
                let cuts = quantiles(&sample, takes.clone(), pieces, set.store.page_len());
                if cuts.is_empty() {
                    break;
                }
                if deactivate(set, tier.number, edition, at, &cuts)? {
                    return bound_x(set, tier, id);
                }
            }
            Ok(())
        }
        (Growth::Full, _) => Ok(()),
    }
}

/// Evenly spaced slab keys of a range, in order, from the catalogs of the tier's source.
fn sample_keys<S: Store>(
    set: &TreeSet<'_, S>,
    tier: Tier,
    range: Range<&[u8]>,
) -> Result<Vec<Vec<u8>>> {
    let [start, end] = [range.start, range.end].map(|bound| tier.place_in_source(bound));
    let lowest = survey(&set.tree(tier.source), start.get()..end.get(), 0, SAMPLE_LEN)?.pop();
    let starts = lowest.iter().flatten().map(|span| span.keys.start.get());
    let keys = starts.filter(|&key| key > Key::MIN).map(|key| tier.key_in_source(key));
    keys.filter(|key| range.contains(&&key[..])).map(|key| memory::check().map(|()| key)).collect()
}

/// Makes a change that was planned from this `edition`, if the directory has room to spare.
fn update_directory<S: Store>(
    set: &TreeSet<'_, S>,
    tier: u8,
    edition: u32,
    change: impl FnOnce(&mut Directory),
) -> Result<Option<u32>> {
    edit_directory(set, tier, |mut directory| {
        (directory.header.edition == edition).then(|| change(&mut directory))?;
        make_room(set, &mut directory);
        directory.leaves_spare(set.store.page_len(), 16).then_some(directory)
    })
}

/// Deactivates a slab, and shares what it took among new ones. Says whether it did.
fn deactivate<S: Store>(
    set: &TreeSet<'_, S>,
    tier: u8,
    edition: u32,
    at: usize,
    cuts: &[Vec<u8>],
) -> Result<bool> {
    let replace = |directory: &mut Directory| {
        let Range { start, end } = directory.takes(at);
        let bounds = [&[start.to_vec()], cuts, &[end.to_vec()]].concat();
        let new: Vec<_> = bounds
            .windows(2)
            .map(|ends| directory.new_slab(ends[0].clone()..ends[1].clone()))
            .collect();
        let old: Vec<_> = directory.active.splice(at..=at, new).collect();
        directory.inactive.extend(old);
    };
    update_directory(set, tier, edition, replace).map(|edition| edition.is_some())
}

/// Records the least and the greatest x of a slab that has just been deactivated. Where x is a time, most queries can
/// then leave it out. An insert that comes too late to be seen here raises the slab's count, or later finds the bounds.
fn bound_x<S: Store>(set: &TreeSet<'_, S>, tier: Tier, id: u32) -> Result<()> {
    // Within a slab of the rank, the groups come before x.
    if tier.is_of_rank && set.shape.group_columns > 0 || set.shape.is_first_format() {
        return Ok(());
    }
    let before = with_listing(set, tier.number, Directory::decode)?;
    let Some(at) = before.inactive.iter().position(|slab| slab.ids == (id..id + 1)) else {
        return Ok(());
    };
    let column = tier.column_of(id);
    let keys =
        [&column, &group::successor(&column)].map(|group| Key { group, ..Key::MIN }.to_owned());
    let outermost_x =
        |side| outermost(set, tier.region(), 1, &keys, side).map(|it| it.map(|entry| entry.x));
    let (Some(min), Some(max)) = (outermost_x(Side::Low)?, outermost_x(Side::High)?) else {
        return Ok(());
    };
    let bound = |directory: &mut Directory| {
        if directory.inactive[at].rows == before.inactive[at].rows {
            directory.inactive[at].x_words = Bounds { min, max };
        }
    };
    update_directory(set, tier.number, before.header.edition, bound).map(drop)
}

/// The first entry between two keys, from one side, of a tree with so many group columns.
fn outermost<S: Store>(
    set: &TreeSet<'_, S>,
    region: Region,
    group_columns: u8,
    [start, end]: &[OwnedKey; 2],
    side: Side,
) -> Result<Option<Entry>> {
    let mut scan = TreeScan::default();
    scan.reset(ScanOptions { expected_rows: Some(1), ..ScanOptions::new(Order::ByKey(side)) });
    scan.start(Filter::new(Query { y_null: false, ..Query::everything(group_columns.into()) }));
    scan.confine(start.get()..end.get());
    Ok(scan.next(&set.tree(region), &mut ())?.map(|hit| hit.entry.clone()))
}

/// Gives the keys beyond `cut` to a new slab, and then narrows what the old one claims to hold.
/// An insert that the old directory routed had already completed its entry in the tier's source, so
/// the outermost key in the range there bounds it.
fn follow_drift<S: Store>(
    set: &TreeSet<'_, S>,
    tier: Tier,
    old: &Directory,
    at: usize,
    side: Side,
    cut: &[u8],
) -> Result<()> {
    let takes = old.takes(at);
    let beyond = if side == Side::Low { takes.start..cut } else { cut..takes.end };
    let divide = |directory: &mut Directory| {
        let slab = directory.new_slab(beyond.start.to_vec()..beyond.end.to_vec());
        if side == Side::Low {
            directory.active[at].from = cut.to_vec();
        }
        directory.active.insert(at + usize::from(side == Side::High), slab);
    };
    let Some(edition) = update_directory(set, tier.number, old.header.edition, divide)? else {
        return Ok(());
    };

    let keys = [beyond.start, beyond.end].map(|bound| tier.place_in_source(bound));
    let found = outermost(set, tier.source, set.shape.group_columns, &keys, side)?;
    let found = found.map(|entry| tier.key_in_source(entry.key()));
    let outermost = found.as_deref().unwrap_or(cut);
    let narrow = |directory: &mut Directory| {
        let is_old = |slab: &Slab| slab.ids == old.active[at].ids;
        let Some(at) = directory.active.iter().position(is_old) else { return };
        // Making room may have left it the keys of a neighbour again.
        match side {
            Side::Low if directory.takes(at).start == cut => {
                // Without its last byte it lies below the cut, even if it is the cut.
                let (_, start) = outermost.split_last().unwrap_or((&0, &[]));
                directory.active[at].holds.start = start.to_vec();
            }
            Side::High if directory.takes(at).end == cut => {
                directory.active[at].holds.end = group::successor(outermost);
            }
            _ => {}
        }
    };
    update_directory(set, tier.number, edition, narrow).map(drop)
}

/// Cuts strictly inside `range` that share the `sample` among about so many `pieces`.
fn quantiles(
    sample: &[Vec<u8>],
    range: Range<&[u8]>,
    pieces: usize,
    page_len: usize,
) -> Vec<Vec<u8>> {
    let pieces = pieces.min(sample.len());
    let mut cuts = Vec::new();
    for at in (1..pieces).map(|piece| piece * sample.len() / pieces) {
        let (below, group) = (&sample[at - 1], &sample[at]);
        if below != group {
            cuts.extend(cut(below, group, page_len).map(<[u8]>::to_vec));
        } else if group.len() < max_cut_len(page_len) {
            // A common group gets a slab to itself, which nothing will try to cut again.
            cuts.extend([group.clone(), group::successor(group)]);
        }
    }
    cuts.retain(|cut| range.start < &cut[..] && &cut[..] < range.end);
    cuts.sort_unstable();
    cuts.dedup();
    cuts
}

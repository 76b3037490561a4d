//! Replacing a slab that has grown too large. It reads a few dozen catalogs and moves no entry.
//!
//! Each change is worked out with no lock held, and is dropped if the directory has changed since.

use std::ops::Range;

use super::{SlabId, cut, edit_directory, first_key, max_cut_len, with_listing};
use crate::data::{Entry, Filter, Order, Query, Region, Result, Side, group, memory};
use crate::ops::scan::{ScanOptions, TreeScan};
use crate::page::directory::{Directory, Listing};
use crate::store::Store;
use crate::tree::survey::survey;
use crate::tree_set::TreeSet;

/// About how many keys the cuts are chosen from.
const SAMPLE_LEN: usize = 1024;

/// An entry in this outermost share of its slab suggests that the groups are drifting.
const EDGE_SHARE: f64 = 0.05;

/// How large an active slab has become.
#[derive(Clone, Copy)]
pub(super) enum Growth {
    /// It has half as much again as its share of the rows.
    Full,
    /// It has twice its share, and should give way to this many.
    Overfull(usize),
}

pub(super) fn growth<S: Store>(
    set: &TreeSet<'_, S>,
    tier: u8,
    listing: &Listing<'_>,
    at: usize,
) -> Option<Growth> {
    let (slabs, total) = (set.shape.slabs, listing.rows().max(1));
    // Slabs grow as the directory fills, so that it lasts under a steady drift.
    let wanted = slabs.wanted(tier).min(listing.spare_slots() as u64 * 2 / 3).max(1);
    let least = u64::from(slabs.least_rows) * u64::from(slabs.tiers - tier).pow(2);
    let (rows, share) = (listing.slabs[at].rows.get(), (total / wanted).max(least));
    if at >= listing.active || rows / 3 * 2 < share {
        None
    } else if rows / 2 >= share {
        Some(Growth::Overfull((rows.saturating_mul(wanted) / total).max(2) as usize))
    } else {
        Some(Growth::Full)
    }
}

/// `newest` has just gone into the slab.
pub(super) fn adapt<S: Store>(
    set: &TreeSet<'_, S>,
    slab: SlabId,
    growth: Growth,
    newest: &Entry,
) -> Result<()> {
    let directory = with_listing(set, slab.tier, Directory::decode)?;
    let Some(at) = directory.active.iter().position(|active| active.id == slab.id) else {
        return Ok(());
    };
    let (takes, group) = (directory.takes(at), newest.parts().group);
    let sample = sample_groups(set, takes.clone())?;
    let below = sample.partition_point(|other| **other < *group);
    let above = sample.len() - sample.partition_point(|other| **other <= *group);
    let is_edge = |beyond: usize| (beyond as f64) < EDGE_SHARE * sample.len() as f64;
    // A slab that holds more than it takes has been left behind on that side already.
    let holds = &directory.active[at].holds;
    let edge = match (is_edge(below), is_edge(above)) {
        (true, false) if holds.start == takes.start => Some(Side::Low),
        (false, true) if holds.end == takes.end => Some(Side::High),
        _ => None,
    };
    let edition = directory.header.edition;
    let can_cut = takes.start < group
        && group < takes.end
        && group.len() <= max_cut_len(set.store.page_len());
    match (growth, edge) {
        (_, Some(side)) if can_cut => follow_drift(set, slab.tier, &directory, at, side, group),
        (Growth::Overfull(pieces), _) => {
            // Long cuts may leave room for fewer.
            for pieces in std::iter::successors(Some(pieces), |it| (*it > 3).then_some(it / 2)) {
                let cuts = quantiles(&sample, takes.clone(), pieces, set.store.page_len());
                if cuts.is_empty() || deactivate(set, slab.tier, edition, at, &cuts)? {
                    break;
                }
            }
            Ok(())
        }
        (Growth::Full, _) => Ok(()),
    }
}

/// Evenly spaced groups of a range, in order, from the catalogs over the values.
fn sample_groups<S: Store>(set: &TreeSet<'_, S>, groups: Range<&[u8]>) -> Result<Vec<Vec<u8>>> {
    let keys = first_key(groups.start)..first_key(groups.end);
    let lowest = survey(&set.tree(Region::Values), keys, 0, SAMPLE_LEN)?.pop();
    let starts = lowest.iter().flatten().map(|span| span.keys.start.get().group);
    let within = starts.filter(|group| groups.contains(group) && !group.is_empty());
    within.map(|group| memory::check().map(|()| group.to_vec())).collect()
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

/// Gives the groups beyond `cut` to a new slab, and then narrows what the old one claims to hold.
/// An insert that the old directory routed had already completed its entry among the values, so
/// their outermost group in the range bounds it.
fn follow_drift<S: Store>(
    set: &TreeSet<'_, S>,
    tier: u8,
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
    let Some(edition) = update_directory(set, tier, old.header.edition, divide)? else {
        return Ok(());
    };

    let query = Query { y_null: false, ..Query::everything(set.shape.group_columns.into()) };
    let (values, mut scan) = (set.tree(Region::Values), TreeScan::default());
    scan.reset(ScanOptions::new(Order::ByKey(side)));
    scan.start(Filter::new(query));
    scan.confine(first_key(beyond.start)..first_key(beyond.end));
    let outermost = scan.next(&values, &mut ())?.map_or(cut, |hit| hit.entry.parts().group);
    let narrow = |directory: &mut Directory| match side {
        Side::Low => {
            // Without its last byte it lies below the cut, even if it is the cut.
            let (_, start) = outermost.split_last().unwrap_or((&0, &[]));
            directory.active[at + 1].holds.start = start.to_vec();
        }
        Side::High => directory.active[at].holds.end = group::successor(outermost),
    };
    update_directory(set, tier, edition, narrow).map(drop)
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

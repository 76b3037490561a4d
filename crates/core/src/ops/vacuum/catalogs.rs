//! Bringing a catalog up to date after VACUUM has removed entries below it.

use super::merge::{are_sparse, fill_of, merge_children};
use crate::data::{BlockNumber, Entry, RankBounds, Result};
use crate::page::catalog::RawChild;
use crate::page::entries::EntryPage;
use crate::page::node::{Child, Node};
use crate::store::{Exclusive, LockMode, Shared, Store};
use crate::tree::buffer::within;
use crate::tree::rebuild::finish_epoch;
use crate::tree::slots::refresh_slot;
use crate::tree::{Locked, NodeWriter, Tree};

/// Unlinks a node's empty children, narrows the bounds of the others, merges sparse ones, and ends its epoch if due.
/// The catalog comes with a shared lock, which does for reading the children. Scans and inserts
/// are shut out only if something has to change.
pub(crate) fn refresh_catalog<'s, S: Store>(
    tree: &Tree<'s, S>,
    locked: Locked<'s, S, Shared>,
    depleted: bool,
) -> Result<()> {
    let catalog = locked.catalog()?;
    let (level, start) = (catalog.header.level, catalog.start(0)?.to_owned());
    let (mut outdated, mut fills) = (Vec::new(), Vec::new());
    for (child, slot) in catalog.children.iter().enumerate() {
        let Some(link) = slot.link() else { continue };
        let below = tree.child(link, level - 1, Shared)?;
        if !is_up_to_date(slot, catalog.bounds_of(child), &below, level - 1)? {
            outdated.push(link.block);
        }
        fills.push(fill_of(tree, &below, level - 1)?);
    }
    let may_merge = fills.windows(2).any(|pair| are_sparse(tree, [pair[0], pair[1]]));
    let has_loose_gaps =
        catalog.children.windows(2).any(|pair| pair.iter().all(|slot| slot.link().is_none()));
    let has_work = depleted || has_loose_gaps || catalog.is_due() || !outdated.is_empty();
    drop(locked);
    if has_work && let Some(mut writer) = tree.lock_node(start.get(), level)? {
        refresh_children(tree, &mut writer, &outdated, depleted)?;
        // Merging ends with a rebuild of its own.
        if !may_merge {
            finish_epoch(tree, &mut writer)?;
        }
    }
    if may_merge { merge_children(tree, start.get(), level) } else { Ok(()) }
}

fn refresh_children<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    outdated: &[BlockNumber],
    depleted: bool,
) -> Result<()> {
    let level = writer.node.header.level - 1;
    let buffer = writer.node.buffer.filter(|_| level == 0);
    let waiting = tree.waiting(buffer, 1, writer.node.all_keys())?;
    let mut changed = depleted;
    if depleted {
        writer.node.tightenings = Node::MUST_REBUILD;
    }
    for child in 0..writer.node.children.len() {
        if !writer.node.children[child].link.is_some_and(|link| outdated.contains(&link.block)) {
            continue;
        }
        if level > 0 {
            refresh_slot(tree, writer, child)?;
        }
        let waiting = within(&waiting, writer.node.keys(child..child + 1));
        let slot = &mut writer.node.children[child];
        let Some(link) = slot.link else { continue };
        let mut bounds = content_bounds(&tree.child(link, level, Shared)?, level)?;
        if !waiting.is_empty() {
            let buffered = RankBounds::of(waiting.iter().map(Entry::rank_prefix));
            bounds = Some(bounds.map_or(buffered, |own| own.union(buffered)));
        }
        if bounds.is_none() {
            let locked = tree.child(link, level, Exclusive)?;
            bounds = content_bounds(&locked, level)?;
            if bounds.is_none() {
                slot.replace(Child::gap(slot.start.clone()));
                tree.write_node_and_free(writer, locked)?;
                continue;
            }
        }
        // An entry that is missing below belongs to an insert that has yet to come here.
        let narrowed = bounds.map_or(slot.bounds, |below| below.intersection(slot.bounds));
        if !slot.open && narrowed != slot.bounds {
            (slot.bounds, slot.live_bound) = (narrowed, None);
            changed = true;
        }
    }
    if join_gaps(tree, writer)? || changed {
        tree.write_node(writer, &mut [])?;
    }
    Ok(())
}

/// Makes neighbouring gaps one, in the working copy, and says whether there were any.
fn join_gaps<'s, S: Store>(tree: &Tree<'s, S>, writer: &mut NodeWriter<'s, S>) -> Result<bool> {
    let is_gap: Vec<_> = writer.node.children.iter().map(|child| child.link.is_none()).collect();
    let vanishes = |boundary: usize| boundary > 0 && is_gap[boundary - 1..].starts_with(&[true; 2]);
    tree.drop_covers(writer, |children| {
        vanishes(children.start) || vanishes(children.end) || !is_gap[children].contains(&false)
    })?;
    writer.node.renumber(|boundary| (0..boundary).filter(|&before| !vanishes(before)).count());
    writer.node.children.dedup_by(|next, kept| next.link.is_none() && kept.link.is_none());
    Ok(writer.node.children.len() < is_gap.len())
}

/// The bounds of a child's content, or `None` if it has none and links to no page.
fn content_bounds<S: Store>(
    locked: &Locked<'_, S, impl LockMode>,
    level: u8,
) -> Result<Option<RankBounds>> {
    if level > 0 {
        let catalog = locked.catalog()?;
        return Ok(catalog.links().next().map(|_| catalog.bounds()));
    }
    let page = EntryPage::read(locked.number, &locked.page)?;
    Ok((page.len() > 0).then(|| RankBounds::of((0..page.len()).map(|row| page.rank_prefix(row)))))
}

/// Whether a child has content, and its slot says no more than it must.
fn is_up_to_date<S: Store>(
    slot: &RawChild,
    listed: RankBounds,
    locked: &Locked<'_, S, Shared>,
    level: u8,
) -> Result<bool> {
    let Some(bounds) = content_bounds(locked, level)? else { return Ok(false) };
    let is_narrow = slot.is_open() || bounds.intersection(listed) == listed;
    Ok(is_narrow && (level == 0 || slot.follows(&locked.catalog()?)))
}

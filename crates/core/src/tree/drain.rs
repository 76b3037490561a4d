//! Moving the entries of a lowest node's buffer to their buckets, a few neighbouring children at a time.
//!
//! These are the update buffers of Brodal, "External Memory Three-Sided Range Reporting and Top-k Queries with
//! Sublogarithmic Updates", section 4. An entry goes to its covers first, then to its bucket, and only then is it
//! marked as moved. So a move that stops half-way leaves repeats, which the next one skips, and loses nothing.

use std::ops::Range;

use super::append::add_all_to_page;
use super::buffer::{keep_lacking, waiting_within};
use super::rebuild::finish_epoch;
use super::slots::refresh_slots;
use super::split::split_bucket;
use super::tighten::copy_to_covers;
use super::{NodeWriter, Tree};
use crate::data::{Entry, Key, Result};
use crate::page::buffer::Buffer;
use crate::page::cover::Role;
use crate::page::entries::EntryPage;
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::{Edit, Link};
use crate::store::{Exclusive, Shared, Store, write_patch};

/// From this fill on, in percent, each insert into a buffer does one step of draining it.
const DRAIN_FILL: usize = 96;

/// Draining ends when this share of the rows still wait, in percent. They belong to the children with the fewest,
/// and will be part of a larger batch next time.
const LEFT_WAITING: usize = 45;

/// A buffer that is packed again is at most this full, in percent.
const REPACK_FILL: usize = 85;

/// How many neighbouring children one step serves.
const CHILDREN_PER_STEP: usize = 6;

/// About how many rows are looked at to choose those children.
const SAMPLE: usize = 48;

/// A bucket that is this full, in percent, is split rather than given only part of its batch.
const SPLIT_FILL: usize = 70;

/// What a move does about a bucket that has no room for its entries.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum FullBuckets {
    Split,
    /// A split may have to extend the file. So on a full disk it could stop the VACUUM that would make room.
    Leave,
}

/// Whether the insert that is about to append to a buffer should then call [`relieve_buffer`].
#[inline(always)]
pub(crate) fn is_nearly_full(buffer: &Buffer<'_>, max_rows: usize) -> bool {
    buffer.rows.fill(max_rows as u16) >= DRAIN_FILL || buffer.rows.len() + 1 >= max_rows
}

/// Takes one step towards room in the buffer of the node that owns `key`. If an entry is given that could not be
/// appended, and the buffer can be packed again with it, that is done instead and the result is true.
pub(crate) fn relieve_buffer<S: Store>(
    tree: &Tree<'_, S>,
    key: Key<'_>,
    refused: Option<&Entry>,
) -> Result<bool> {
    let Some(mut writer) = tree.lock_node(key, 1)? else { return Ok(false) };
    let node = &writer.node;
    let (Some(link), Some(_)) = (node.buffer, node.children[node.find(key)].link) else {
        return Ok(false);
    };
    let locked = tree.buffer(link, 1, Shared)?;
    let buffer = Buffer::read(link.block, &locked.page)?;
    let is_full = is_nearly_full(&buffer, tree.capacity().of_buffer(1).max_rows);
    let is_drained = buffer.waiting().count() * 100 <= buffer.rows.len() * LEFT_WAITING;
    // Another insert may have made room meanwhile.
    if refused.is_none() && !is_full {
        return Ok(false);
    }
    drop(locked);
    if (is_drained || !is_full) && compact(tree, &mut writer, refused)? {
        return Ok(refused.is_some());
    }
    let batch = next_batch(tree, &writer.node)?;
    if batch.is_empty() {
        link.block.ensure(compact(tree, &mut writer, refused)?, TOO_LONG)?;
        return Ok(refused.is_some());
    }
    move_batch(tree, writer, link, &batch, FullBuckets::Split).map(|_| false)
}

/// Moves every entry that waits within some keys to its bucket, and frees the buffers. A buffer stays if
/// inserts refill it as fast as it is drained.
pub(crate) fn settle<S: Store>(
    tree: &Tree<'_, S>,
    keys: Range<Key<'_>>,
    full_buckets: FullBuckets,
) -> Result<()> {
    tree.each_node(1, keys, Shared, |locked| {
        let catalog = locked.catalog()?;
        let Range { start, end } = catalog.all_keys()?;
        let (mut from, end) = (start.to_owned(), end.to_owned());
        // Each step moves an entry or splits a page, so this is ample for the entries that are there now.
        let mut work_left =
            if catalog.buffer().is_some() { 8 * tree.capacity().max_rows } else { 0 };
        drop(locked);
        while work_left > 0 && from.get() < end.get() {
            tree.store.check_for_interrupts()?;
            let Some(mut writer) = tree.lock_node(from.get(), 1)? else { break };
            let batch = next_batch(tree, &writer.node)?;
            let mut moved = 0;
            if let (Some(link), false) = (writer.node.buffer, batch.is_empty()) {
                moved = move_batch(tree, writer, link, &batch, full_buckets)?;
                if moved == 0 && full_buckets == FullBuckets::Leave {
                    break;
                }
            } else {
                tree.drop_buffer(&mut writer)?;
                from = writer.node.end;
            }
            work_left = work_left.saturating_sub(moved + 1);
        }
        Ok(())
    })
}

/// Rewrites a buffer with only the entries that still wait for its node, and any `added` one. Returns false,
/// having written nothing, if it would then have too little room.
pub(super) fn compact<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    added: Option<&Entry>,
) -> Result<bool> {
    let Some(link) = writer.node.buffer else { return Ok(false) };
    let mut locked = tree.buffer(link, 1, Exclusive)?;
    let buffer = Buffer::read(link.block, &locked.page)?;
    let (mut entries, mut rows): (Vec<_>, Vec<_>) =
        waiting_within(&buffer, writer.node.all_keys())?.into_iter().unzip();
    // A scan that began before the node split may still need the rows that belong to the other half.
    let has_shrunk = rows.len() < buffer.waiting().count();
    let (page, mut header) = (&buffer.rows, buffer.rows.header.next_edition());
    if has_shrunk {
        header.stamp = header.stamp.next();
    }
    let image = if added.is_none() && !has_shrunk && !page.has_extras() && !page.mixes_groups() {
        rows.sort_unstable();
        Some(buffer.retain(&rows))
    } else {
        let fill = if added.is_some() && !entries.is_empty() { REPACK_FILL } else { 100 };
        entries.extend(added.cloned());
        tree.pack_buffer(&writer.node, header, &entries, fill)
    };
    let Some(image) = image else { return Ok(false) };
    if has_shrunk {
        writer.node.buffer = Some(Link { stamp: header.stamp, ..link });
        tree.write_node(writer, &mut [(&mut locked.page, &image)])?;
    } else {
        tree.store.write(&mut [(&mut locked.page, Edit::Replace(&image))])?;
    }
    Ok(true)
}

/// The entries of the neighbouring children for which the most are waiting, in the order of key and each with its row.
fn next_batch<S: Store>(tree: &Tree<'_, S>, node: &Node) -> Result<Vec<(Entry, usize)>> {
    let Some(link) = node.buffer else { return Ok(Vec::new()) };
    let locked = tree.buffer(link, 1, Shared)?;
    let buffer = Buffer::read(link.block, &locked.page)?;
    let batch = waiting_within(&buffer, node.keys(fullest_run(node, &buffer)?))?;
    // Rows that a split has left behind can mislead the sample.
    if batch.is_empty() { waiting_within(&buffer, node.all_keys()) } else { Ok(batch) }
}

/// Moves a `batch` from the buffer behind `link`, as far as the buckets have room, and says how many entries
/// that were.
fn move_batch<'s, S: Store>(
    tree: &Tree<'s, S>,
    mut writer: NodeWriter<'s, S>,
    link: Link,
    batch: &[(Entry, usize)],
    full_buckets: FullBuckets,
) -> Result<usize> {
    let entries: Vec<_> = batch.iter().map(|(entry, _)| entry).collect();
    let children: Vec<_> = entries.iter().map(|entry| writer.node.find(entry.key())).collect();
    let slots = children.chunk_by(|a, b| a == b).map(|run| &writer.node.children[run[0]]);
    slots.flat_map(|slot| slot.link).for_each(|link| tree.store.prefetch(link.block));
    let before = writer.node.summary();
    copy_to_covers(tree, &mut writer, &entries, &children, |it| it.role() == Role::Buffered)?;

    let (mut moved, mut full, mut start) = (Vec::with_capacity(batch.len()), Vec::new(), 0);
    for run in children.chunk_by(|a, b| a == b) {
        let bucket = writer.node.children[run[0]].link;
        let bucket = bucket.ok_or_else(|| link.block.corrupt("an entry waits for a gap"))?;
        let taken = fill_bucket(tree, bucket, &entries[start..][..run.len()])?;
        moved.extend(batch[start..][..taken].iter().map(|&(_, row)| row));
        full.extend((taken == 0).then_some((bucket, entries[start])));
        start += run.len();
    }
    if !moved.is_empty() {
        let mut locked = tree.buffer(link, 1, Exclusive)?;
        let marks = Buffer::read(link.block, &locked.page)?.mark_moved(&moved);
        write_patch(tree.store, &mut locked.page, &marks)?;
    }
    finish_epoch(tree, &mut writer)?;
    let changed = before != writer.node.summary();
    drop(writer);
    if changed {
        refresh_slots(tree, entries[0].key(), 2)?;
    }
    for (bucket, entry) in full.into_iter().filter(|_| full_buckets == FullBuckets::Split) {
        tree.store.check_for_interrupts()?;
        split_bucket(tree, bucket, entry)?;
    }
    Ok(moved.len())
}

/// The neighbouring children with the most waiting entries, going by a sample.
fn fullest_run(node: &Node, buffer: &Buffer<'_>) -> Result<Range<usize>> {
    let waiting: Vec<_> = buffer.waiting().collect();
    let (mut sample, mut counts) = (Vec::with_capacity(SAMPLE), vec![0_usize; node.children.len()]);
    let rows = waiting.iter().copied().step_by(waiting.len().div_ceil(SAMPLE).max(1));
    buffer.rows.decode(rows, &mut sample, |_, entry| entry)?;
    sample.iter().for_each(|entry| counts[node.find(entry.key())] += 1);
    let runs = counts.chunks(CHILDREN_PER_STEP).map(|run| run.iter().sum::<usize>());
    let fullest = runs.enumerate().max_by_key(|&(_, count)| count).map_or(0, |(run, _)| run);
    Ok(fullest * CHILDREN_PER_STEP..counts.len().min((fullest + 1) * CHILDREN_PER_STEP))
}

/// Gives a bucket as many of the first `entries` as it has room for, and says how many. 0 means that it must split.
fn fill_bucket<S: Store>(tree: &Tree<'_, S>, bucket: Link, entries: &[&Entry]) -> Result<usize> {
    let mut locked = tree.child(bucket, 0, Exclusive)?;
    let mut count = entries.len();
    while count > 0 {
        let page = EntryPage::read(locked.number, &locked.page)?;
        let is_crowded = page.fill(tree.shape.max_rows) >= SPLIT_FILL && page.len() > 1;
        let mut lacking = entries[..count].to_vec();
        keep_lacking(&mut lacking, &page)?;
        if lacking.is_empty() || add_all_to_page(tree, &mut locked, &lacking)? {
            break;
        }
        count = if is_crowded { 0 } else { count / 2 };
    }
    Ok(count)
}

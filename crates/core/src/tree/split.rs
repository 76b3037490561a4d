//! Splitting buckets and nodes. Each split is one write that includes the parent's catalog.

use super::buffer::within;
use super::drain::compact;
use super::guides::note_new_lowest_node;
use super::rebuild::finish_epoch;
use super::slots::refresh_slots;
use super::split_point::{append_cut, ends_stream, holds_edge, is_appending};
use super::{NodeWriter, Tree};
use crate::data::{Entry, Key, OwnedKey, RankBounds, Result, separator};
use crate::page::entries::{Claim, EntryPage, OUT_OF_RANGE};
use crate::page::limits::TOO_LONG;
use crate::page::node::Child;
use crate::page::pack::Fit;
use crate::page::{Header, Image, Kind, Link, MAX_LEVEL};
use crate::store::{Exclusive, Shared, Store};

/// Takes one step towards room for `entry` in the `full` bucket. The caller then starts over.
pub(crate) fn split_bucket<S: Store>(tree: &Tree<'_, S>, full: Link, entry: &Entry) -> Result<()> {
    let key = entry.key();
    let lists_bucket = |it: &NodeWriter<S>| it.node.children[it.node.find(key)].link == Some(full);
    let Some(mut writer) = tree.lock_node(key, 1)?.filter(lists_bucket) else {
        // Only a bucket that has been split, merged or freed meanwhile can be missing from its key's path.
        let is_stale = tree.follow_child(full, 0, Shared)?.is_none();
        return full.block.ensure(is_stale, "no catalog leads to the bucket");
    };
    let child = writer.node.find(key);
    if !tree.has_room_for(&writer.node, 1) {
        drop(writer);
        return split_node(tree, key, 1);
    }
    let waiting = tree.waiting(writer.node.buffer, 1, writer.node.keys(child..child + 1))?;
    let mut left = tree.child(full, 0, Exclusive)?;
    let mut entries = EntryPage::read(full.block, &left.page)?.entries()?;
    if entries.len() < 2 {
        return Ok(());
    }
    // Rows in order are not enough: a build, or appends that have moved on, leave those too.
    let is_edge = writer.node.children[child].open || ends_stream(&entries, key);
    let appending = is_edge && is_appending(&entries);
    entries.sort_by(Entry::cmp_key);
    let (start, end) = (writer.node.start(child), writer.node.start(child + 1));
    let preferred = if appending {
        let claim = Claim { keys: start.get()..Key::MIN, limit: None };
        append_cut(&entries, key, tree.capacity().count_fitting(&claim, &entries, tree.fillfactor))
    } else {
        entries.len() / 2
    };

    let left_link = Link::renew(full.block, &left.page)?;
    let (right_link, mut right) = tree.allocate()?;
    let halve = |cut: usize| {
        let (lower, upper) = entries.split_at(cut);
        let middle = separator(lower[cut - 1].key(), upper[0].key()).to_owned();
        Some((
            half(tree, left_link, start, &middle, lower, &waiting, appending)?,
            half(tree, right_link, &middle, end, upper, &waiting, appending)?,
        ))
    };
    // A long separator can make a half overflow; the nearest cut that works will do.
    let mut cuts: Vec<usize> = (1..entries.len()).collect();
    cuts.sort_by_key(|cut| cut.abs_diff(preferred));
    let ((left_child, left_image), (right_child, right_image)) =
        cuts.into_iter().find_map(halve).ok_or_else(|| full.block.corrupt(TOO_LONG))?;
    let middle = right_child.start.get();
    full.block.ensure(start.get() < middle && middle < end.get(), OUT_OF_RANGE)?;

    let before = writer.node.summary();
    let opens = left_child.open || right_child.open;
    if opens {
        tree.drop_covers(&mut writer, |children| children.contains(&child))?;
    }
    writer.node.split_child(child, [left_child, right_child]);
    tree.write_node(&mut writer, &mut [(&mut left.page, &left_image), (&mut right, &right_image)])?;
    drop((left, right));
    finish_epoch(tree, &mut writer)?;
    let changed = before != writer.node.summary();
    drop(writer);
    if changed { refresh_slots(tree, key, 2) } else { Ok(()) }
}

fn half<S: Store>(
    tree: &Tree<'_, S>,
    link: Link,
    start: &OwnedKey,
    end: &OwnedKey,
    entries: &[Entry],
    waiting: &[Entry],
    appending: bool,
) -> Option<(Child, Image)> {
    let open = appending && holds_edge(entries, end.get());
    let fit = if appending && !open { Fit::Tight } else { Fit::Roomy };
    let header = Header::new(Kind::Bucket, tree.region, 0, link.stamp);
    let claim = Claim { keys: start.get()..end.get(), limit: None };
    let image = tree.capacity().pack(header, &claim, entries, fit, 100)?;
    let bounds =
        RankBounds::of(entries.iter().chain(within(waiting, claim.keys)).map(Entry::rank_prefix));
    Some((Child::new(start.clone(), link, bounds, open), image))
}

/// Takes one step towards room in the node that owns `key` at `level`.
fn split_node<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8) -> Result<()> {
    let Some(mut parent) = tree.lock_node(key, level + 1)? else { return grow(tree, level) };
    let child = parent.node.find(key);
    let slot = parent.node.children[child].clone();
    let Some(link) = slot.link else { return Ok(()) };
    let mut left = NodeWriter::new(tree.child(link, level, Exclusive)?)?;
    if tree.has_room_for(&left.node, 1) {
        return Ok(());
    }
    if !tree.has_room_for(&parent.node, 1) {
        drop((left, parent));
        return split_node(tree, key, level + 1);
    }
    let len = left.node.children.len();
    link.block.ensure(len > 1, TOO_LONG)?;
    let appending = left.node.find(key) == len - 1 && left.node.children[len - 1].open;
    let policy = tree.policy(level);
    let cut = match appending {
        true => (len * tree.fillfactor / 100).max(len / 2),
        false => policy.split_point(&left.node),
    };
    let cut = cut.clamp(1, len - 1);
    // Static lists are rebuilt for each half, so their buffer is not needed beyond here.
    let is_static = policy.defers_violations();
    tree.drop_covers(&mut left, |it| is_static || it.start < cut && cut < it.end)?;
    if is_static {
        tree.drop_buffer(&mut left)?;
    }
    let waiting = tree.waiting(left.node.buffer, level, left.node.keys(cut..len))?;

    let (right_link, right_page) = tree.allocate()?;
    let mut right =
        NodeWriter::<S> { page: right_page, node: left.node.split_off(cut, right_link) };
    left.node.move_to(Link::renew(link.block, &left.page)?);
    // An insert on its way up will widen these bounds, or has been here already.
    let halves = [&left.node, &right.node].map(|half| {
        let child = half.as_child(slot.open && half.has_open_child());
        Child { bounds: child.bounds.intersection(slot.bounds), ..child }
    });
    parent.node.split_child(child, halves);
    let new_buffer = (!waiting.is_empty()).then(|| tree.new_buffer(&mut right.node, &waiting));
    let mut right_buffer = new_buffer.transpose()?;
    let images = [tree.encode(&mut left.node)?, tree.encode(&mut right.node)?];
    let mut others = vec![(&mut left.page, &images[0]), (&mut right.page, &images[1])];
    others.extend(right_buffer.as_mut().map(|(page, image)| (page, &*image)));
    tree.write_node(&mut parent, &mut others)?;
    drop((parent, right_buffer));
    // The record had no room for a fifth page, so the left buffer still has the rows of the right one. They
    // lie outside its node, and are ignored until they are dropped.
    compact(tree, &mut left, None)?;

    // One at a time and bottom-up, so that no lock is held for more than one rebuild.
    let starts = [left.node.start(0).clone(), right.node.start(0).clone()];
    drop((left, right));
    for start in &starts {
        if let Some(mut half) = tree.lock_node(start.get(), level)? {
            finish_epoch(tree, &mut half)?;
        }
    }
    starts.iter().try_for_each(|start| refresh_slots(tree, start.get(), level + 1))?;
    if level > 1 {
        return Ok(());
    }
    // The parent has gained weight.
    refresh_slots(tree, key, 3)?;
    note_new_lowest_node(tree)
}

/// Moves the content of a full root into a new only child.
fn grow<S: Store>(tree: &Tree<'_, S>, level: u8) -> Result<()> {
    let mut root = NodeWriter::new(tree.root(Exclusive)?)?;
    if root.node.header.level != level || tree.has_room_for(&root.node, 1) {
        return Ok(());
    }
    root.node.number.ensure(level < MAX_LEVEL, "the tree is impossibly tall")?;
    let (link, mut page) = tree.allocate()?;
    let mut moved = root.node.clone();
    moved.move_to(link);
    let child = moved.as_child(moved.has_open_child());
    root.node = tree.new_node(tree.root_link(), level + 1, child, moved.end.clone());
    root.node.index_has_nulls = std::mem::take(&mut moved.index_has_nulls);
    let image = tree.encode(&mut moved)?;
    tree.write_node(&mut root, &mut [(&mut page, &image)])
}

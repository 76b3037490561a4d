//! Merging sparse neighbours, so that a thinned table gives its pages back and keeps its page bounds.
//!
//! A B-tree cannot move entries leftwards under a paused scan. Here a scan owes ranges of keys, not pages. A merge
//! is one write that ends the lives of both pages, so the scan finds its keys again from the root.

use crate::data::{Entry, Key, OwnedKey, Result};
use crate::page::entries::{Claim, EntryPage};
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{self, Header, Image, Link};
use crate::store::{Exclusive, Shared, Store};
use crate::tree::rebuild::finish_epoch;
use crate::tree::slots::{refresh_slot, refresh_slots};
use crate::tree::{Locked, NodeWriter, Tree};

/// Neighbours merge if they then fill at most this share, in percent, of what a build would put in a page. So pages stay
/// at least about 40% as full as after a build, and the halves of a split are far from merging again.
const MERGED_SHARE: usize = 80;

/// How full a child is, in percent of a page or of the fan-out.
pub(super) fn fill_of<S: Store>(
    tree: &Tree<'_, S>,
    child: &Locked<'_, S, Shared>,
    level: u8,
) -> Result<usize> {
    if level > 0 {
        return Ok(child.catalog()?.children.len() * 100 / usize::from(tree.shape.fanout));
    }
    let page = EntryPage::read(child.number, &child.page)?;
    let by_rows = page.len() * 100 / usize::from(tree.shape.max_rows);
    Ok(by_rows.max(page.entry_bytes() * 100 / child.page.len()))
}

/// Whether two neighbours that are so full are worth trying to merge.
pub(super) fn are_sparse(tree: &Tree<'_, impl Store>, fills: [usize; 2]) -> bool {
    fills[0] + fills[1] <= merged_fill(tree)
}

fn merged_fill(tree: &Tree<'_, impl Store>) -> usize {
    tree.fillfactor * MERGED_SHARE / 100
}

/// Merges the sparse children of the node that owns `key` at `level`, and then those of the merged ones, and so on
/// down. The caller holds no lock.
pub(super) fn merge_children<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8) -> Result<()> {
    loop {
        let merged = merge_one_level(tree, key, level)?;
        for start in merged.iter().filter(|_| level > 1) {
            merge_children(tree, start.get(), level - 1)?;
        }
        let Some(mut writer) = tree.lock_node(key, level)? else { return Ok(()) };
        let before = writer.node.summary();
        for start in merged.iter().filter(|_| level > 1) {
            let child = writer.node.find(start.get());
            refresh_slot(tree, &mut writer, child)?;
        }
        finish_epoch(tree, &mut writer)?;
        let changed = before != writer.node.summary();
        drop(writer);
        if changed || !merged.is_empty() {
            refresh_slots(tree, key, level + 1)?;
        }
        // Merging below has left these children with fewer of their own, so they may fit together again.
        if merged.is_empty() || level == 1 {
            return Ok(());
        }
    }
}

/// Returns the first key of each child that has taken in a neighbour. It holds the node for one merge at a time.
fn merge_one_level<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8) -> Result<Vec<OwnedKey>> {
    let (mut merged, mut from): (Vec<OwnedKey>, _) = (Vec::new(), Key::MIN.to_owned());
    loop {
        tree.store.check_for_interrupts()?;
        let Some(mut writer) = tree.lock_node(key, level)? else { return Ok(merged) };
        let node = &writer.node;
        let mut linked = (node.find(from.get())..node.children.len())
            .filter_map(|child| Some((child, node.children[child].link?)));
        let (Some(left), Some(right)) = (linked.next(), linked.next()) else { return Ok(merged) };
        let starts = [left, right].map(|(child, _)| node.start(child).clone());
        let fill = |(_, link)| fill_of(tree, &tree.child(link, level - 1, Shared)?, level - 1);
        let is_merged = are_sparse(tree, [fill(left)?, fill(right)?])
            && match level {
                1 => merge_buckets(tree, &mut writer, [left, right])?,
                _ => merge_nodes(tree, &mut writer, [left, right])?,
            };
        let [own, next] = starts;
        if is_merged && merged.last().is_none_or(|last| last.get() != own.get()) {
            merged.push(own.clone());
        }
        from = if is_merged { own } else { next };
    }
}

/// Two children of a node that have only gaps between them, each with its place and its link.
type Pair = [(usize, Link); 2];

fn merge_buckets<'s, S: Store>(
    tree: &Tree<'s, S>,
    parent: &mut NodeWriter<'s, S>,
    pair @ [(first, left), (last, right)]: Pair,
) -> Result<bool> {
    let (left, right) = (tree.child(left, 0, Exclusive)?, tree.child(right, 0, Exclusive)?);
    let page = EntryPage::read(left.number, &left.page)?;
    let mut entries = page.entries()?;
    entries.extend(EntryPage::read(right.number, &right.page)?.entries()?);
    entries.sort_by(Entry::cmp_key);
    let link = Link::renew(left.number, &left.page)?;
    let header = Header { stamp: link.stamp, ..page.header };
    let claim = Claim { keys: parent.node.keys(first..last + 1), limit: None };
    // The two may pack worse together than apart.
    let packed =
        tree.capacity().pack(header, &claim, &entries, Fit::Tight, tree.fillfactor.max(50));
    let Some(image) = packed else { return Ok(false) };
    let slot = joint_slot(&parent.node, pair, link);
    replace_pair(tree, parent, pair, slot, (left.page, &image), right).map(|()| true)
}

fn merge_nodes<'s, S: Store>(
    tree: &Tree<'s, S>,
    parent: &mut NodeWriter<'s, S>,
    pair @ [(first, left), (last, right)]: Pair,
) -> Result<bool> {
    let level = parent.node.header.level - 1;
    let mut left = NodeWriter::new(tree.child(left, level, Exclusive)?)?;
    let mut right = NodeWriter::new(tree.child(right, level, Exclusive)?)?;
    // VACUUM has just drained the buffers of the lowest nodes, so one that is there belongs to a growing node.
    if level == 1 && (left.node.buffer.is_some() || right.node.buffer.is_some()) {
        return Ok(false);
    }
    let link = Link::renew(left.node.number, &left.page)?;
    let gap = (first + 1 < last).then(|| Child::gap(parent.node.start(first + 1).clone()));
    let mut children =
        left.node.children.iter().cloned().chain(gap).chain(right.node.children.clone());
    let only = children.next().expect("a node has a child");
    let mut node = tree.new_node(link, level, only, right.node.end.clone());
    node.children.extend(children);
    node.children.dedup_by(|next, kept| next.link.is_none() && kept.link.is_none());
    if !tree.has_room_for(&node, 1) || tree.policy(level).is_complete(&node) {
        return Ok(false);
    }
    for half in [&mut left, &mut right] {
        tree.drop_covers(half, |_| true)?;
        tree.drop_buffer(half)?;
    }
    let slot = Child { weight: node.weight(), ..joint_slot(&parent.node, pair, link) };
    let (image, right) =
        (tree.encode(&mut node)?, Locked { number: right.node.number, page: right.page });
    replace_pair(tree, parent, pair, slot, (left.page, &image), right).map(|()| true)
}

/// The bounds come from the slots, which also hold for the entries that wait in a buffer.
fn joint_slot(parent: &Node, [(first, _), (last, _)]: Pair, link: Link) -> Child {
    let (left, right) = (&parent.children[first], &parent.children[last]);
    Child::new(left.start.clone(), link, left.bounds.union(right.bounds), left.open || right.open)
}

/// In one write, gives the left page its new content, frees the right one, and lists the `slot` in the place of both.
fn replace_pair<'s, S: Store>(
    tree: &Tree<'s, S>,
    parent: &mut NodeWriter<'s, S>,
    [(first, _), (last, _)]: Pair,
    slot: Child,
    (mut left, image): (S::Page<'s, Exclusive>, &Image),
    mut right: Locked<'s, S, Exclusive>,
) -> Result<()> {
    let (vanishes, covers) =
        (|boundary| first < boundary && boundary <= last, parent.node.covers.len());
    tree.drop_covers(parent, |children| vanishes(children.start) || vanishes(children.end))?;
    let node = &mut parent.node;
    if node.covers.len() < covers {
        node.tightenings = Node::MUST_REBUILD;
    }
    node.renumber(|boundary| if boundary > last { boundary - (last - first) } else { boundary });
    node.children[first].replace(slot);
    node.children.drain(first + 1..=last);
    let freed = page::freed(Link::renew(right.number, &right.page)?, tree.store.page_len());
    tree.write_node(parent, &mut [(&mut left, image), (&mut right.page, &freed)])?;
    let number = right.number;
    drop((left, right));
    tree.store.recycle(number);
    Ok(())
}

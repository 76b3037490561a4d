//! Verifying an index, beside writers.
//!
//! The walk goes through the buckets in key order, with a copy of one node of each level at hand.
//! An entry that is half-way in or half-way out is legal, so a disagreement between levels is
//! damage only if the [`Table`] says that its row is visible to a snapshot older than the walk.

use std::collections::HashMap;
use std::ops::Range;

use crate::data::{BlockNumber, Entry, Key, OwnedRank, Parts, Region, Result, Side, Tid};
use crate::page::Link;
use crate::page::buffer::Buffer;
use crate::page::cover::{RawCover, Role, inbox_of};
use crate::page::entries::{EntryPage, OUT_OF_RANGE};
use crate::page::node::Node;
use crate::store::{Shared, Store};
use crate::tree::buffer::{entries_with, within};
use crate::tree::guides::check_guides;
use crate::tree::nested::check_nested;
use crate::tree::{StaleLinks, Tree};

/// The rows that an index should hold.
pub trait Table {
    /// The entry of the next visible row, in the order of [`Entry::cmp_place`].
    fn next_entry(&mut self) -> Result<Option<Entry>>;

    /// Whether the row is visible.
    fn is_visible(&mut self, tid: Tid) -> bool;

    /// Whether a stored payload means the same as that of the row's listed entry.
    fn is_same_payload(&self, stored: &[u8], listed: &[u8]) -> bool {
        stored == listed
    }

    /// False on a standby, whose snapshots can see rows that are dead on the primary.
    fn trusts_dead_marks(&self) -> bool {
        true
    }

    /// False if there is no table to compare with, and `next_entry` has nothing to give.
    fn lists_entries(&self) -> bool {
        true
    }
}

/// Whether a stored entry is the one that the table lists for a row.
pub(crate) fn is_entry_of(table: &impl Table, stored: Parts<'_>, listed: Parts<'_>) -> bool {
    Parts { payload: listed.payload, ..stored } == listed
        && table.is_same_payload(stored.payload, listed.payload)
}

/// Checks trees that between them hold every entry that the table lists, in its order.
pub(crate) fn check_listed<S: Store>(trees: &[Tree<'_, S>], table: &mut impl Table) -> Result<()> {
    let (expected, is_listed) = (table.next_entry()?, table.lists_entries());
    let mut check = Check { table, expected, is_listed, visit: |_, _: &Entry| Ok(()) };
    trees.iter().try_for_each(|tree| check.tree(tree))
}

/// Checks a tree whose entries the table cannot list, and shows `visit` each with its bucket.
pub(crate) fn check_unlisted<S: Store>(
    tree: &Tree<'_, S>,
    table: &mut impl Table,
    visit: impl FnMut(BlockNumber, &Entry) -> Result<()>,
) -> Result<()> {
    Check { table, expected: None, is_listed: false, visit }.tree(tree)
}

struct CoverCopy {
    number: BlockNumber,
    side: Side,
    children: Range<usize>,
    limit: Option<OwnedRank>,
    /// The entries that the walk has not met in a bucket yet.
    unmet: HashMap<Tid, Entry>,
}

struct NodeCopy {
    node: Node,
    covers: Vec<CoverCopy>,
    /// The rows of the node's insert buffer that wait, and those that are marked as moved, each in the order of key.
    waiting: Vec<Entry>,
    moved: Vec<Entry>,
}

struct Check<'t, T, V> {
    table: &'t mut T,
    expected: Option<Entry>,
    /// Whether the table lists the entries of the tree.
    is_listed: bool,
    visit: V,
}

const MISSING: &str = "a visible row that belongs here has no entry";

impl<T: Table, V: FnMut(BlockNumber, &Entry) -> Result<()>> Check<'_, T, V> {
    fn tree<S: Store>(&mut self, tree: &Tree<'_, S>) -> Result<()> {
        // The node at each level, from 1 up, that owns `from`; `None` below a gap.
        let mut path: Vec<Option<NodeCopy>> = (0..tree.height()?).map(|_| None).collect();
        let mut from = Key::MIN.to_owned();
        let mut stale_links = StaleLinks::default();
        while from.get() < Key::MAX {
            tree.store.check_for_interrupts()?;
            for (at, copy) in path.iter_mut().enumerate() {
                if copy.as_ref().is_none_or(|copy| copy.node.end.get() <= from.get()) {
                    self.finish(copy.take())?;
                    *copy = copy_node(tree, from.get(), at as u8 + 1)?;
                }
            }
            let locked = tree.descend(from.get(), 1, Shared, |_, _| {})?;
            let (catalog, mut owner) = (locked.catalog()?, locked.number);
            let child = catalog.find(from.get())?;
            let keys = catalog.keys(child..child + 1)?;
            owner.ensure(keys.contains(&from.get()), "the catalog does not own its key range")?;
            let (start, end) = (keys.start.to_owned(), keys.end.to_owned());
            let link = catalog.children[child].link();
            drop(locked);
            // A bucket that has just been merged can reach beyond the nodes that were copied.
            let ends = path.iter().flatten().map(|copy| copy.node.end.get());
            let reached = ends.fold(end.get(), Key::min).to_owned();
            if let Some(link) = link {
                let Some(bucket) = tree.follow_child(link, 0, Shared)? else {
                    stale_links.after(link)?;
                    continue;
                };
                let mut entries = checked_entries(
                    &EntryPage::read(link.block, &bucket.page)?,
                    start.get()..end.get(),
                )?;
                drop(bucket);
                entries.sort_by(Entry::cmp_key);
                owner = link.block;
                if let Some(Some(lowest)) = path.first() {
                    self.add_buffered(lowest, from.get()..reached.get(), &mut entries)?;
                }
                entries.retain(|entry| (from.get()..reached.get()).contains(&entry.key()));
                self.bucket(owner, &entries, &mut path)?;
            }
            let missed =
                |next: &Entry| Region::of(next) == tree.region && next.key() < reached.get();
            owner.ensure(!self.expected.as_ref().is_some_and(missed), MISSING)?;
            owner.ensure(from.get() < reached.get(), "the catalog does not own its key range")?;
            from = reached;
        }
        path.into_iter().try_for_each(|copy| self.finish(copy))?;
        check_guides(tree)
    }

    /// Adds what waits for a bucket to its sorted `entries`. The buffer was read first, so nothing is missed.
    fn add_buffered(
        &mut self,
        lowest: &NodeCopy,
        keys: Range<Key<'_>>,
        entries: &mut Vec<Entry>,
    ) -> Result<()> {
        let Some(Link { block, .. }) = lowest.node.buffer else { return Ok(()) };
        let own = entries.len();
        for (rows, is_moved) in [(&lowest.waiting, false), (&lowest.moved, true)] {
            for entry in within(rows, keys.clone()) {
                match entries[..own].binary_search_by(|other| other.cmp_key(entry)) {
                    Ok(at) if entries[at].parts() != entry.parts() => {
                        self.require_invisible(block, entry, DIFFERS)?
                    }
                    Ok(_) if entry.tag.is_dead() && self.table.trusts_dead_marks() => {
                        self.require_invisible(block, entry, MARKED_DEAD)?
                    }
                    Ok(_) => {}
                    Err(_) if is_moved => self.require_invisible(block, entry, NOT_MOVED)?,
                    Err(_) => entries.push(entry.clone()),
                }
            }
        }
        entries.sort_by(Entry::cmp_key);
        Ok(())
    }

    fn bucket(
        &mut self,
        number: BlockNumber,
        entries: &[Entry],
        path: &mut [Option<NodeCopy>],
    ) -> Result<()> {
        let distinct = entries.windows(2).all(|pair| pair[0].cmp_key(&pair[1]).is_lt());
        number.ensure(distinct, REPEATED)?;
        for entry in entries {
            (self.visit)(number, entry)?;
            match self.expected.as_ref().map(|next| (next.cmp_place(entry), next)) {
                Some((std::cmp::Ordering::Less, _)) => return Err(number.corrupt(MISSING)),
                Some((std::cmp::Ordering::Equal, next)) => {
                    number.ensure(is_entry_of(self.table, entry.parts(), next.parts()), DIFFERS)?;
                    self.expected = self.table.next_entry()?;
                }
                _ if self.is_listed => self.require_invisible(number, entry, DIFFERS)?,
                _ => {}
            }
            if entry.tag.is_dead() && self.table.trusts_dead_marks() {
                self.require_invisible(number, entry, MARKED_DEAD)?;
            }
            for copy in path.iter_mut().flatten() {
                self.node_knows(copy, entry)?;
            }
        }
        Ok(())
    }

    fn node_knows(&mut self, copy: &mut NodeCopy, entry: &Entry) -> Result<()> {
        let child = copy.node.find(entry.key());
        if !copy.node.children[child].bounds.contains(entry.rank_prefix()) {
            self.require_invisible(
                copy.node.number,
                entry,
                "an entry lies outside its child's bounds",
            )?;
        }
        let live_bound = copy.node.children[child].live_bound;
        if live_bound.is_some_and(|it| it.excludes(entry.rank_prefix()))
            && self.table.trusts_dead_marks()
        {
            self.require_invisible(copy.node.number, entry, MARKED_DEAD)?;
        }
        for cover in copy.covers.iter_mut().filter(|cover| cover.children.contains(&child)) {
            if cover
                .limit
                .as_ref()
                .is_some_and(|limit| !cover.side.better(entry.rank(), limit.get()))
            {
                continue;
            }
            match cover.unmet.remove(&entry.tid()) {
                None => self.require_invisible(
                    cover.number,
                    entry,
                    "the cover lacks an entry that it claims",
                )?,
                Some(copy) if copy.parts() != entry.parts() => {
                    self.require_invisible(cover.number, entry, DIFFERS)?
                }
                Some(copy) if copy.tag.is_dead() && self.table.trusts_dead_marks() => {
                    self.require_invisible(cover.number, entry, MARKED_DEAD)?
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn finish(&mut self, copy: Option<NodeCopy>) -> Result<()> {
        for cover in copy.into_iter().flat_map(|copy| copy.covers) {
            for entry in cover.unmet.values() {
                self.require_invisible(
                    cover.number,
                    entry,
                    "the cover holds an entry that no bucket has",
                )?;
            }
        }
        Ok(())
    }

    /// Reports damage unless the entry's row is invisible.
    fn require_invisible(
        &mut self,
        number: BlockNumber,
        entry: &Entry,
        what: &'static str,
    ) -> Result<()> {
        number.ensure(!self.table.is_visible(entry.tid()), what)
    }
}

pub(crate) const DIFFERS: &str = "an entry differs from its row";
pub(crate) const REPEATED: &str = "an entry is repeated";
const MARKED_DEAD: &str = "a visible row is marked dead";
const NOT_MOVED: &str = "an entry is marked as moved, but its bucket lacks it";
const WRONG_RANGE: &str = "the page's key range is not the one in its catalog";

/// The entries of a page, after checking it on its own.
fn checked_entries(page: &EntryPage<'_>, keys: Range<Key<'_>>) -> Result<Vec<Entry>> {
    page.number.ensure(page.keys()? == keys, WRONG_RANGE)?;
    let entries = page.entries()?;
    page.number.ensure(entries.iter().all(|entry| keys.contains(&entry.key())), OUT_OF_RANGE)?;
    Ok(entries)
}

fn copy_node<S: Store>(tree: &Tree<'_, S>, key: Key<'_>, level: u8) -> Result<Option<NodeCopy>> {
    let locked = tree.descend(key, level, Shared, |_, _| {})?;
    let catalog = locked.catalog()?;
    if catalog.header.level != level {
        return Ok(None);
    }
    let node = Node::decode(&catalog)?;
    let all = node.keys(0..node.children.len());
    node.number
        .ensure(node.number != tree.region.root() || all == (Key::MIN..Key::MAX), WRONG_RANGE)?;
    node.number.ensure(
        catalog.has_open_child() == node.has_open_child()
            && node.has_tie_words() != tree.shape.rank_list.is_empty(),
        "a flag is wrong",
    )?;
    for (at, child) in node.children.iter().enumerate().filter(|_| level > 1) {
        let Some(link) = child.link else { continue };
        let below = tree.child(link, level - 1, Shared)?;
        link.block.ensure(below.catalog()?.all_keys()? == node.keys(at..at + 1), WRONG_RANGE)?;
    }
    let (mut waiting, mut moved) = (Vec::new(), Vec::new());
    if let Some(link) = node.buffer {
        let locked = tree.buffer(link, level, Shared)?;
        let buffer = Buffer::read(link.block, &locked.page)?;
        let keys = if level == 1 { Key::MIN..Key::MAX } else { all };
        for (row, entry) in checked_entries(&buffer.rows, keys)?.into_iter().enumerate() {
            if buffer.is_moved(row) { moved.push(entry) } else { waiting.push(entry) }
        }
        [&mut waiting, &mut moved].into_iter().for_each(|rows| rows.sort_by(Entry::cmp_key));
        link.block.ensure(waiting.is_sorted_by(|a, b| a.key() < b.key()), REPEATED)?;
    }
    let mut covers = Vec::with_capacity(node.covers.len());
    for cover in &node.covers {
        let waiting = if tree.relies_on_buffer(cover, level) { &waiting[..] } else { &[] };
        let mut copy = copy_cover(tree, &node, cover, waiting)?;
        // A node that has just been merged starts before the key that the walk has reached.
        copy.unmet.retain(|_, entry| entry.key() >= key);
        covers.push(copy);
    }
    if catalog.is_nested() {
        drop(locked);
        check_nested(tree, key)?;
    }
    Ok(Some(NodeCopy { node, covers, waiting, moved }))
}

fn copy_cover<S: Store>(
    tree: &Tree<'_, S>,
    node: &Node,
    cover: &RawCover,
    violations: &[Entry],
) -> Result<CoverCopy> {
    let (side, children) = (cover.side(), cover.children());
    let spans_open = node.children[children.clone()].iter().any(|child| child.open);
    node.number.ensure(!spans_open, "a cover spans an open child")?;
    let in_inbox = held_by_inbox(tree, node, cover)?;
    let violations = in_inbox.as_deref().unwrap_or(violations);
    let locked = tree.cover(cover, node.header.level, Shared)?;
    let (page, number) = (EntryPage::read(locked.number, &locked.page)?, locked.number);
    number.ensure(
        page.header.may_be_behind || matches!(cover.role(), Role::Plain | Role::Inbox),
        "a flag is wrong",
    )?;
    let (entries, limit) = (checked_entries(&page, node.keys(children.clone()))?, page.limit()?);

    let listed = RawCover::new(side, children.clone(), cover.link(), limit).with_role(cover.role());
    let tie_words = limit.map_or([0; 2], |limit| limit.tie_words);
    node.number.ensure(
        listed == *cover && tie_words == node.limit_tie_words(cover),
        "a cover's limit is not the one in its catalog",
    )?;
    let sorted = entries[..page.sorted()].is_sorted_by(|a, b| side.better(a.rank(), b.rank()));
    number.ensure(sorted, "the cover is out of order")?;
    let inside = |entry: &Entry| limit.is_none_or(|limit| side.better(entry.rank(), limit));
    number.ensure(entries.iter().all(inside), "an entry is beyond the cover's limit")?;
    let claimed = if violations.is_empty() { entries } else { entries_with(&page, violations)? };
    let count = claimed.len();
    let unmet: HashMap<_, _> = claimed.into_iter().map(|entry| (entry.tid(), entry)).collect();
    number.ensure(unmet.len() == count, REPEATED)?;
    Ok(CoverCopy { number, side, children, limit: limit.map(|limit| limit.to_owned()), unmet })
}

/// The entries that a cover behind an inbox may lack.
fn held_by_inbox<S: Store>(
    tree: &Tree<'_, S>,
    node: &Node,
    cover: &RawCover,
) -> Result<Option<Vec<Entry>>> {
    if cover.role() != Role::Behind {
        return Ok(None);
    }
    let inbox = inbox_of(&node.covers, cover);
    let inbox = inbox.ok_or_else(|| node.number.corrupt("a cover is behind no inbox"))?;
    let locked = tree.cover(inbox, node.header.level, Shared)?;
    let mut entries = EntryPage::read(locked.number, &locked.page)?.entries()?;
    entries.sort_by(Entry::cmp_key);
    Ok(Some(entries))
}

//! A node's insert buffer, where entries wait so that the pages below can take many at a time.
//!
//! The buffer of a lowest node holds new entries themselves, until [`super::drain`] moves them to their
//! buckets. That of an EMPST node holds the copies that its lists lack, until the epoch ends. Either way, a
//! page's claim is true of that page and the buffer together, and an entry may be in both.

use std::ops::Range;

use rustc_hash::FxHashSet;

use super::append::add_to_page;
use super::{Locked, NodeWriter, Tree};
use crate::data::{Entry, Key, Result, compare_bytes};
use crate::page::buffer::Buffer;
use crate::page::cover::{RawCover, Role};
use crate::page::entries::{Claim, EntryPage};
use crate::page::frame::Field;
use crate::page::limits::TOO_LONG;
use crate::page::node::Node;
use crate::page::{Header, Image, Kind, Link};
use crate::store::{Exclusive, LockMode, Shared, Store};

impl<'s, S: Store> Tree<'s, S> {
    /// Locks the buffer of a catalog that the caller has locked.
    #[inline]
    pub fn buffer<M: LockMode>(&self, link: Link, level: u8, mode: M) -> Result<Locked<'s, S, M>> {
        self.listed(link, Kind::Buffer, level, mode)
    }

    /// Whether a cover of a node at this level may lack the entries in the node's buffer.
    #[inline(always)]
    pub fn relies_on_buffer(&self, cover: &RawCover, level: u8) -> bool {
        cover.role() == Role::Buffered || self.policy(level).defers_violations()
    }

    /// The entries within some keys that wait in the buffer of a locked catalog, in the order of key.
    pub fn waiting(
        &self,
        buffer: Option<Link>,
        level: u8,
        keys: Range<Key<'_>>,
    ) -> Result<Vec<Entry>> {
        let Some(link) = buffer else { return Ok(Vec::new()) };
        let locked = self.buffer(link, level, Shared)?;
        let rows = waiting_within(&Buffer::read(link.block, &locked.page)?, keys)?;
        Ok(rows.into_iter().map(|(entry, _)| entry).collect())
    }

    /// The image of a node's buffer, unless the `entries` would fill more than `percent` of it.
    pub fn pack_buffer(
        &self,
        node: &Node,
        header: Header,
        entries: &[Entry],
        percent: usize,
    ) -> Option<Image> {
        // A lowest node's buffer names no keys, so that either half of its entries fits a page after a split.
        let keys = if header.level == 1 { Key::MIN..Key::MAX } else { node.all_keys() };
        self.capacity().pack_buffer(header, &Claim { keys, limit: None }, entries, percent)
    }

    /// Lists a new buffer in the working copy of a catalog. The caller writes both pages at once.
    pub fn new_buffer(
        &self,
        node: &mut Node,
        entries: &[Entry],
    ) -> Result<(S::Page<'s, Exclusive>, Image)> {
        let (link, page) = self.allocate()?;
        let header = Header::new(Kind::Buffer, self.region, node.header.level, link.stamp);
        let image = self.pack_buffer(node, header, entries, 100);
        node.buffer = Some(link);
        Ok((page, image.ok_or_else(|| link.block.corrupt(TOO_LONG))?))
    }

    /// Gives a node its buffer.
    pub fn add_buffer(&self, writer: &mut NodeWriter<'s, S>, entries: &[Entry]) -> Result<()> {
        let (mut page, image) = self.new_buffer(&mut writer.node, entries)?;
        self.write_node(writer, &mut [(&mut page, &image)])
    }

    /// Frees a node's buffer. No page may rely on any entry in it.
    pub fn drop_buffer(&self, writer: &mut NodeWriter<'s, S>) -> Result<()> {
        let Some(link) = writer.node.buffer.take() else { return Ok(()) };
        let locked = self.buffer(link, writer.node.header.level, Exclusive)?;
        self.write_node_and_free(writer, locked)
    }
}

/// The entries within some keys that have not been moved, in the order of key and each with its row.
pub(super) fn waiting_within(
    buffer: &Buffer<'_>,
    keys: Range<Key<'_>>,
) -> Result<Vec<(Entry, usize)>> {
    let (page, mut rows) = (&buffer.rows, Vec::new());
    let (min, max) = match compare_bytes(keys.start.group, keys.end.group).is_eq() {
        true => (keys.start.x.word, keys.end.x.word),
        false => (0, u64::MAX),
    };
    if let Some(test) = page.frame.column(Field::X).test(min, max) {
        page.filter_rows(0..page.len(), 1, [test], &mut rows);
    }
    rows.retain(|&row| !buffer.is_moved(row.into()));
    let mut found = Vec::with_capacity(rows.len());
    page.decode(rows.iter().map(|&row| row.into()), &mut found, |row, entry| (entry, row))?;
    found.retain(|(entry, _)| keys.contains(&entry.key()));
    found.sort_unstable_by(|a, b| a.0.cmp_key(&b.0));
    Ok(found)
}

/// Those of the `sorted` entries that lie within some keys.
pub(crate) fn within<'e>(sorted: &'e [Entry], keys: Range<Key<'_>>) -> &'e [Entry] {
    let rest = &sorted[sorted.partition_point(|entry| entry.key() < keys.start)..];
    &rest[..rest.partition_point(|entry| entry.key() < keys.end)]
}

/// Keeps the `entries` that a bucket or a cover should hold and does not. They must lie within its keys.
/// A rebuild, or a move that was interrupted, may have given the page some of them.
pub(super) fn keep_lacking(entries: &mut Vec<&Entry>, page: &EntryPage<'_>) -> Result<()> {
    if let (Kind::Cover(side), Some(limit)) = (page.header.kind, page.limit()?) {
        entries.retain(|entry| side.better(entry.rank(), limit));
    }
    // New rows are most often in a few blocks of the table, which rules out nearly all of the page.
    let blocks = || entries.iter().map(|entry| u64::from(entry.tid().block()));
    let test = blocks().min().zip(blocks().max());
    let mut rows = Vec::new();
    if let Some(test) = test.and_then(|(min, max)| page.frame.column(Field::Block).test(min, max)) {
        page.filter_rows(0..page.len(), 1, [test], &mut rows);
    }
    if !rows.is_empty() {
        let mut lacking: FxHashSet<_> = entries.iter().map(|entry| entry.tid()).collect();
        rows.iter().for_each(|&row| _ = lacking.remove(&page.tid(row.into())));
        entries.retain(|entry| lacking.contains(&entry.tid()));
    }
    Ok(())
}

/// All that a bucket or a cover claims: its own entries, and those of the `waiting` ones that it lacks.
/// Those must be in the order of key.
pub(crate) fn entries_with(page: &EntryPage<'_>, waiting: &[Entry]) -> Result<Vec<Entry>> {
    let mut entries = page.entries()?;
    let mut lacking: Vec<_> = within(waiting, page.keys()?).iter().collect();
    keep_lacking(&mut lacking, page)?;
    entries.extend(lacking.into_iter().cloned());
    Ok(entries)
}

/// Adds a copy to the buffer of an EMPST node. Returns false if the page is too full.
pub(crate) fn add_violation<S: Store>(
    tree: &Tree<'_, S>,
    link: Link,
    level: u8,
    entry: &Entry,
) -> Result<bool> {
    let mut locked = tree.buffer(link, level, Exclusive)?;
    Ok(EntryPage::read(locked.number, &locked.page)?.contains(entry)
        || add_to_page(tree, &mut locked, entry)?)
}

/// Records a violation of an EMPST node. If there is no room for it, the epoch ends, and the caller's
/// rebuild finds the entry in the level below.
pub(crate) fn defer_violation<'s, S: Store>(
    tree: &Tree<'s, S>,
    writer: &mut NodeWriter<'s, S>,
    entry: &Entry,
) -> Result<()> {
    let node = &mut writer.node;
    let Some(link) = node.buffer else {
        return tree.add_buffer(writer, std::slice::from_ref(entry));
    };
    if !add_violation(tree, link, node.header.level, entry)? {
        node.tightenings = Node::MUST_REBUILD;
    }
    Ok(())
}

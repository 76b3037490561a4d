//! Building a tree from sorted entries, left to right, with one unfinished node per level.

use crate::data::{Entry, Key, OwnedKey, RankBounds, Result, separator};
use crate::page::entries::Claim;
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::{Fit, Fitting};
use crate::page::{Edit, Header, Image, Kind};
use crate::store::{Exclusive, Store};
use crate::tree::rebuild::finish_epoch;
use crate::tree::{NodeWriter, Tree};

/// With this many bytes of strings, entries that might all fit one page are worth sizing.
const MOST_WAITING: usize = 64 << 10;

/// The root of a tree without entries.
pub(crate) fn empty_root(tree: &Tree<'_, impl Store>) -> Result<Image> {
    tree.encode(&mut rightmost_node(tree, 1, Child::gap(Key::MIN.to_owned())))
}

/// A node that is the root unless it is moved, and reaches to the end unless it is cut.
fn rightmost_node(tree: &Tree<'_, impl Store>, level: u8, child: Child) -> Node {
    tree.new_node(tree.root_link(), level, child, Key::MAX.to_owned())
}

/// Fills an empty tree.
pub(crate) struct Builder<'s, S> {
    tree: Tree<'s, S>,
    /// The entries that are in no bucket yet. The caller appends to them, in order.
    pub queue: Vec<Entry>,
    /// Of the next bucket.
    start: OwnedKey,
    /// The rightmost node of each level so far, from level 1 up.
    levels: Vec<Node>,
}

impl<'s, S: Store> Builder<'s, S> {
    pub fn new(tree: Tree<'s, S>) -> Self {
        Self { tree, queue: Vec::new(), start: Key::MIN.to_owned(), levels: Vec::new() }
    }

    /// How many entries to append at a time.
    pub fn batch_len(&self) -> usize {
        4 * self.tree.capacity().max_rows
    }

    /// Writes the buckets that no later entry can change.
    pub fn write_full_buckets(&mut self) -> Result<()> {
        self.write_buckets(true)
    }

    fn write_buckets(&mut self, may_get_more: bool) -> Result<()> {
        let (room, mut done) = (self.tree.capacity(), 0);
        while let waiting @ [_, ..] = &self.queue[done..] {
            self.tree.store.check_for_interrupts()?;
            let is_small = || waiting.iter().map(Entry::heap_bytes).sum::<usize>() < MOST_WAITING;
            if may_get_more && waiting.len() <= room.max_rows && is_small() {
                break;
            }
            let claim = Claim { keys: self.start.get()..Key::MAX, limit: None };
            let fitting = room.take_fitting(&claim, waiting, self.tree.fillfactor);
            let count = fitting.entries.len();
            if may_get_more && count == waiting.len() {
                break;
            }
            let last = waiting[count - 1].key();
            let end = waiting.get(count).map_or(Key::MAX, |next| separator(last, next.key()));
            let end = end.to_owned();
            let bucket = self.write_bucket(self.start.clone(), &end, &fitting)?;
            self.add(1, bucket)?;
            (self.start, done) = (end, done + count);
        }
        self.queue.drain(..done);
        Ok(())
    }

    fn write_bucket(
        &self,
        start: OwnedKey,
        end: &OwnedKey,
        fitting: &Fitting<'_, Entry>,
    ) -> Result<Child> {
        let tree = &self.tree;
        let (link, mut page) = tree.allocate()?;
        let header = Header::new(Kind::Bucket, tree.region, 0, link.stamp);
        let claim = Claim { keys: start.get()..end.get(), limit: None };
        let image = fitting.pack(header, &claim, Fit::Tight, 100);
        let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;
        tree.store.write(&mut [(&mut page, Edit::Replace(&image))])?;
        Ok(Child::new(
            start,
            link,
            RankBounds::of(fitting.entries.iter().map(Entry::rank_prefix)),
            false,
        ))
    }

    fn add(&mut self, level: u8, child: Child) -> Result<()> {
        let fresh = rightmost_node(&self.tree, level, child);
        let Some(node) = self.levels.get_mut(usize::from(level) - 1) else {
            self.levels.push(fresh);
            return Ok(());
        };
        let most = (usize::from(self.tree.shape.fanout) * self.tree.fillfactor / 100).max(4);
        let is_full = node.children.len() >= most || self.tree.policy(level).is_complete(node);
        // The node's end is not known yet, and may be a long key.
        if !is_full && self.tree.has_room_for(node, 2) {
            node.children.extend(fresh.children);
            return Ok(());
        }
        node.end = fresh.start(0).clone();
        let full = std::mem::replace(node, fresh);
        self.close_node(full)
    }

    fn close_node(&mut self, mut node: Node) -> Result<()> {
        let (link, page) = self.tree.allocate()?;
        node.move_to(link);
        let node = self.write(NodeWriter { page, node })?;
        self.add(node.header.level + 1, node.as_child(false))
    }

    fn write(&self, mut writer: NodeWriter<'s, S>) -> Result<Node> {
        self.tree.write_node(&mut writer, &mut [])?;
        finish_epoch(&self.tree, &mut writer)?;
        Ok(writer.node)
    }

    /// Says whether there were any entries.
    pub fn finish(mut self) -> Result<bool> {
        self.write_buckets(false)?;
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close_node(self.levels[level].clone())?;
            level += 1;
        }
        let Some(node) = self.levels.pop() else { return Ok(false) };
        self.write(NodeWriter { page: self.tree.root(Exclusive)?.page, node }).map(|_| true)
    }
}

//! Building a tree from sorted entries, left to right, with one unfinished node per level.

use crate::data::{Entry, Key, OwnedKey, RankBounds, Result, separator};
use crate::page::entries::Claim;
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{Edit, Header, Image, Kind};
use crate::store::{Exclusive, Store};
use crate::tree::rebuild::finish_epoch;
use crate::tree::{NodeWriter, Tree};

/// The root of a tree without entries.
pub(crate) fn empty_root(tree: &Tree<'_, impl Store>) -> Result<Image> {
    tree.encode(&mut rightmost_node(tree, 1, Child::gap(Key::MIN.to_owned())))
}

/// Fills an empty tree with the leading entries that `belongs` accepts, and says whether there were
/// any. They come from the `queue`, to which `source` appends up to the given number.
pub(crate) fn build<S: Store>(
    tree: Tree<'_, S>,
    source: &mut impl FnMut(usize, &mut Vec<Entry>) -> Result<()>,
    queue: &mut Vec<Entry>,
    belongs: impl Fn(&Entry) -> bool,
) -> Result<bool> {
    Builder { tree, levels: Vec::new() }.run(source, queue, belongs)
}

/// A node that is the root unless it is moved, and reaches to the end unless it is cut.
fn rightmost_node(tree: &Tree<'_, impl Store>, level: u8, child: Child) -> Node {
    tree.new_node(tree.root_link(), level, child, Key::MAX.to_owned())
}

struct Builder<'s, S> {
    tree: Tree<'s, S>,
    /// The rightmost node of each level so far, from level 1 up.
    levels: Vec<Node>,
}

impl<'s, S: Store> Builder<'s, S> {
    fn run(
        mut self,
        source: &mut impl FnMut(usize, &mut Vec<Entry>) -> Result<()>,
        queue: &mut Vec<Entry>,
        belongs: impl Fn(&Entry) -> bool,
    ) -> Result<bool> {
        let room = self.tree.capacity();
        let (mut start, mut done) = (Key::MIN.to_owned(), 0);
        loop {
            self.tree.store.check_for_interrupts()?;
            if queue.len() - done <= room.max_rows {
                queue.drain(..std::mem::take(&mut done));
                source(4 * room.max_rows, queue)?;
            }
            let waiting = &queue[done..];
            let waiting = &waiting[..waiting.partition_point(&belongs)];
            if waiting.is_empty() {
                queue.drain(..done);
                let has_entries = !self.levels.is_empty();
                return self.finish().map(|()| has_entries);
            }

            let claim = Claim { keys: start.get()..Key::MAX, limit: None };
            let count = room.count_fitting(&claim, waiting, self.tree.fillfactor);
            let last = waiting[count - 1].key();
            let end = waiting.get(count).map_or(Key::MAX, |next| separator(last, next.key()));
            let end = end.to_owned();
            let bucket = self.write_bucket(start, &end, &waiting[..count])?;
            self.add(1, bucket)?;
            (start, done) = (end, done + count);
        }
    }

    fn write_bucket(&self, start: OwnedKey, end: &OwnedKey, entries: &[Entry]) -> Result<Child> {
        let tree = &self.tree;
        let (link, mut page) = tree.allocate()?;
        let header = Header::new(Kind::Bucket, tree.region, 0, link.stamp);
        let claim = Claim { keys: start.get()..end.get(), limit: None };
        let image = tree.capacity().pack(header, &claim, entries, Fit::Tight, 100);
        let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;
        tree.store.write(&mut [(&mut page, Edit::Replace(&image))])?;
        Ok(Child::new(start, link, RankBounds::of(entries.iter().map(Entry::rank_prefix)), false))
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

    fn finish(mut self) -> Result<()> {
        let mut level = 0;
        while level + 1 < self.levels.len() {
            self.close_node(self.levels[level].clone())?;
            level += 1;
        }
        match self.levels.pop() {
            Some(node) => {
                self.write(NodeWriter { page: self.tree.root(Exclusive)?.page, node }).map(drop)
            }
            None => Ok(()),
        }
    }
}

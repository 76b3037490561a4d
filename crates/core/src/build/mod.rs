//! Building an index from sorted entries, left to right, with one unfinished node per level.

use crate::data::{BlockNumber, Bounds, Entry, Key, OwnedKey, Region, Result, separator};
use crate::index::Index;
use crate::page::directory::Directory;
use crate::page::entries::Claim;
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{CellMap, Edit, Header, Image, Kind, Link, Stamp, guide, meta};
use crate::slabs::{self, SlabCutter};
use crate::store::{Exclusive, Sorter, Spill, Store};
use crate::tree::{NodeWriter, Tree};

impl<S: Store> Index<S> {
    /// The first pages of an index without entries, in block order.
    fn empty_pages(&self) -> Result<Vec<Image>> {
        let page_len = self.store.page_len();
        let mut pages = vec![meta::encode(self.shape, page_len)];
        for tree in self.trees() {
            pages.push(tree.encode(&mut tree.node(1, vec![Child::gap(Key::MIN.to_owned())]))?);
        }
        pages.extend(
            (0..self.shape.slabs.tiers).flat_map(|tier| Directory::new(tier).encode(page_len)),
        );
        if self.shape.has_guides() {
            let link = Link { block: guide::FIRST, stamp: Stamp::FIRST };
            pages.push(guide::encode(link, &CellMap::unused(), &[], page_len));
        }
        Ok(pages)
    }

    /// Fills an empty store. `source` appends up to the given number of entries, and fewer only at
    /// its end. They must pass [`Self::check_size`] and be in the order of [`Entry::cmp_place`].
    /// Only slabs need the `sorter`, and a rough count of the entries that have a y.
    pub fn build(
        &self,
        mut source: impl FnMut(usize, &mut Vec<Entry>) -> Result<()>,
        entries_with_y: usize,
        sorter: Sorter<impl Spill>,
    ) -> Result<()> {
        for (expected, image) in (0..).map(BlockNumber).zip(self.empty_pages()?) {
            let (block, mut page) = self.store.allocate()?;
            block.ensure(block == expected, "the index already has pages")?;
            self.store.write(&mut [(&mut page, Edit::Replace(&image))])?;
        }
        let builder = |region| Builder { tree: self.tree(region), levels: Vec::new() };
        let (mut cutter, mut waiting) = (SlabCutter::new(self, entries_with_y, sorter), Vec::new());
        let mut sliced = |count, out: &mut Vec<Entry>| {
            let before = out.len();
            source(count, out)?;
            cutter.add(&out[before..])
        };
        for region in Region::ORIGINALS {
            builder(region).run(&mut sliced, &mut waiting)?;
        }
        let mut copies = cutter.finish(self)?;
        let mut source = |count, out: &mut Vec<Entry>| copies.take_into(count, out).map(drop);
        for tier in 0..self.shape.slabs.tiers {
            builder(Region::Slabs(tier)).run(&mut source, &mut waiting)?;
        }
        self.tree(Region::Values).refresh_guides()
    }
}

impl<S: Store> Tree<'_, S> {
    /// A node that is the root unless it is moved, and reaches to the end unless it is cut.
    fn node(&self, level: u8, children: Vec<Child>) -> Node {
        Node::new(self.root_link(), self.region, level, children, Key::MAX.to_owned())
    }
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
    ) -> Result<()> {
        let room = self.tree.capacity();
        let region = self.tree.region;
        let belongs = |entry: &Entry| match region {
            Region::Slabs(tier) => slabs::tier_of(entry) == Some(tier),
            _ => Region::of(entry) == region,
        };
        let (mut start, mut done) = (Key::MIN.to_owned(), 0);
        loop {
            self.tree.store.check_for_interrupts()?;
            if queue.len() - done <= room.max_rows {
                queue.drain(..std::mem::take(&mut done));
                source(4 * room.max_rows, queue)?;
            }
            let waiting = &queue[done..];
            let waiting = &waiting[..waiting.partition_point(belongs)];
            if waiting.is_empty() {
                queue.drain(..done);
                return self.finish();
            }
            if self.levels.is_empty() {
                self.tree.before_first_page()?;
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
        Ok(Child::new(start, link, Bounds::of(entries.iter().map(|entry| entry.y)), false))
    }

    fn add(&mut self, level: u8, child: Child) -> Result<()> {
        let fresh = self.tree.node(level, vec![child]);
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
        self.tree.finish_epoch(&mut writer)?;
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

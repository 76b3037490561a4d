//! Removing dead entries: from a lowest node's insert buffer, then from its buckets, and then level by level upwards.
//!
//! An entry moves only from a buffer to the pages of its node, and a rebuild copies only from the level below its own. Once that level is clean for a key range,
//! no new cover there can hold a dead entry, and the old ones stay where this walk will find them.

mod catalogs;
mod merge;

use std::ops::{AddAssign, Range};

use self::catalogs::refresh_catalog;
use crate::data::{Key, Result, Tid};
use crate::page::buffer::Buffer;
use crate::page::entries::EntryPage;
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{Edit, Kind, Link};
use crate::store::{Exclusive, Shared, Store};
use crate::tree::drain::{FullBuckets, settle};
use crate::tree::{Locked, StaleLinks, Tree};

/// A cover that VACUUM leaves less full than this, in percent, is rebuilt.
const DEPLETED_FILL: usize = 45;

/// Copies are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vacuumed {
    pub removed: u64,
    pub remaining: u64,
}

impl AddAssign for Vacuumed {
    fn add_assign(&mut self, other: Self) {
        self.removed += other.removed;
        self.remaining += other.remaining;
    }
}

/// Removes every entry that `is_dead`, frees empty pages, and rebuilds the covers that need it.
/// `on_bucket` sees each bucket and each lowest node's buffer, and the rows that it will keep.
pub(crate) fn vacuum<S: Store>(
    tree: &Tree<'_, S>,
    is_dead: impl FnMut(Tid) -> bool,
    on_bucket: impl FnMut(&EntryPage<'_>, &[usize]) -> Result<()>,
) -> Result<Vacuumed> {
    let mut vacuum = Vacuum { tree, is_dead, on_bucket, counts: Vacuumed::default() };
    vacuum.run().map(|()| vacuum.counts)
}

struct Vacuum<'s, S, D, B> {
    tree: &'s Tree<'s, S>,
    is_dead: D,
    on_bucket: B,
    counts: Vacuumed,
}

impl<'s, S, D, B> Vacuum<'s, S, D, B>
where
    S: Store,
    D: FnMut(Tid) -> bool,
    B: FnMut(&EntryPage<'_>, &[usize]) -> Result<()>,
{
    fn run(&mut self) -> Result<()> {
        let tree = self.tree;
        // Each lowest node is finished right after its buckets, which it reads again.
        let mut from = Key::MIN.to_owned();
        let mut stale_links = StaleLinks::default();
        while from.get() < Key::MAX {
            let locked = tree.descend(from.get(), 1, Shared, |_, _| {})?;
            let node = Node::decode(&locked.catalog()?)?;
            if let (1, Some(link)) = (node.header.level, node.buffer) {
                self.clean_buffer(&node, link)?;
            }
            drop(locked);
            let first = node.find(from.get());
            let last = if node.header.level == 1 { node.children.len() } else { first + 1 };
            let done = first + self.clean_buckets(&node.children[first..last], &mut stale_links)?;
            if done > first {
                let keys = from.get()..node.start(done).get();
                node.number
                    .ensure(!keys.is_empty(), "the catalog ends before a key that it owns")?;
                settle(tree, keys.clone(), FullBuckets::Leave)?;
                self.clean_nodes(1, keys)?;
                from = node.start(done).clone();
            }
        }
        let mut level = 2;
        while level <= tree.height()? {
            self.clean_nodes(level, Key::MIN..Key::MAX)?;
            level += 1;
        }
        Ok(())
    }

    /// The caller must hold the catalog of this lowest node. Rows that have been moved go too, dead or not.
    fn clean_buffer(&mut self, node: &Node, link: Link) -> Result<()> {
        let mut locked = self.tree.buffer(link, 1, Exclusive)?;
        let buffer = Buffer::read(link.block, &locked.page)?;
        let (page, waiting) = (&buffer.rows, buffer.waiting().count());
        let kept: Vec<_> = buffer.waiting().filter(|&row| !(self.is_dead)(page.tid(row))).collect();
        (self.on_bucket)(page, &kept)?;
        self.counts +=
            Vacuumed { removed: (waiting - kept.len()) as u64, remaining: kept.len() as u64 };
        if kept.len() == page.len() {
            return Ok(());
        }
        let mut entries = Vec::with_capacity(kept.len());
        page.decode(kept.iter().copied(), &mut entries, |_, entry| entry)?;
        let image = self.tree.pack_buffer(node, page.header.next_edition(), &entries, 100);
        let image = image.ok_or_else(|| link.block.corrupt(TOO_LONG))?;
        self.tree.store.write(&mut [(&mut locked.page, Edit::Replace(&image))])
    }

    /// Returns how many it got through before meeting a stale link.
    fn clean_buckets(&mut self, children: &[Child], stale_links: &mut StaleLinks) -> Result<usize> {
        let tree = self.tree;
        children
            .iter()
            .flat_map(|child| child.link)
            .for_each(|link| tree.store.prefetch(link.block));
        for (done, child) in children.iter().enumerate() {
            tree.store.check_for_interrupts()?;
            let Some(link) = child.link else { continue };
            let Some(mut bucket) = tree.follow_child(link, 0, Exclusive)? else {
                return stale_links.after(link).map(|()| done);
            };
            let counts = self.clean_page(&mut bucket)?;
            self.counts += counts;
        }
        Ok(children.len())
    }

    fn clean_nodes(&mut self, level: u8, keys: Range<Key<'_>>) -> Result<()> {
        let tree = self.tree;
        tree.each_node(level, keys, Shared, |locked| {
            // The shared lock keeps rebuilds and splits out, and lets scans and inserts in.
            let catalog = locked.catalog()?;
            let mut depleted = false;
            for cover in catalog.covers {
                let mut locked = tree.cover(cover, level, Exclusive)?;
                if self.clean_page(&mut locked)?.removed > 0 {
                    let page = EntryPage::read(locked.number, &locked.page)?;
                    depleted |=
                        page.limit()?.is_some() && page.fill(tree.shape.max_rows) < DEPLETED_FILL;
                }
            }
            if let Some(link) = catalog.buffer().filter(|_| level > 1) {
                self.clean_page(&mut tree.buffer(link, level, Exclusive)?)?;
            }
            refresh_catalog(tree, locked, depleted)
        })
    }

    fn clean_page(&mut self, locked: &mut Locked<'s, S, Exclusive>) -> Result<Vacuumed> {
        let page = EntryPage::read(locked.number, &locked.page)?;
        let mut kept = Vec::with_capacity(page.len());
        kept.extend((0..page.len()).filter(|&row| !(self.is_dead)(page.tid(row))));
        if page.header.kind == Kind::Bucket {
            (self.on_bucket)(&page, &kept)?;
        }
        let counts =
            Vacuumed { removed: (page.len() - kept.len()) as u64, remaining: kept.len() as u64 };
        if counts.removed == 0 {
            return Ok(counts);
        }
        let image = if page.has_extras() || page.mixes_groups() {
            // Repacking also drops the strings of the dead.
            let mut entries = Vec::new();
            page.decode(kept.iter().copied(), &mut entries, |_, entry| entry)?;
            if let Kind::Cover(side) = page.header.kind {
                entries.sort_by(|a, b| side.orient(a.cmp_rank(b)));
            }
            let (header, room) = (page.header.next_edition(), self.tree.capacity());
            let image = room.pack(header, &page.claim()?, &entries, Fit::Roomy, 100);
            image.ok_or_else(|| page.number.corrupt(TOO_LONG))?
        } else {
            page.retain(&kept)
        };
        self.tree.store.write(&mut [(&mut locked.page, Edit::Replace(&image))])?;
        Ok(counts)
    }
}

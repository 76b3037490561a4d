//! Removing dead entries, level by level from the buckets up.
//!
//! A rebuild copies only from the level below its own. Once that level is clean for a key range,
//! no new cover there can hold a dead entry, and the old ones stay where this walk will find them.

mod tidy;

use std::ops::Range;

use crate::data::{BlockNumber, Key, Region, Result, Tid};
use crate::index::Index;
use crate::page::entries::EntryPage;
use crate::page::limits::TOO_LONG;
use crate::page::node::{Child, Node};
use crate::page::pack::Fit;
use crate::page::{self, Edit, Kind, meta};
use crate::slabs::SlabCounts;
use crate::store::{Exclusive, Shared, Store};
use crate::tree::{Locked, StaleLinks, Tree};

/// A cover that VACUUM leaves less full than this, in percent, is rebuilt.
const DEPLETED_FILL: usize = 45;

/// Copies are not counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Vacuumed {
    pub removed: u64,
    pub remaining: u64,
}

impl<S: Store> Index<S> {
    /// Removes every entry that `is_dead`, frees empty pages, and rebuilds the covers that need it.
    /// `is_dead` sees every entry at least once.
    pub fn vacuum(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
        let mut counts = Vacuumed::default();
        let mut slab_counts = SlabCounts::begin(self)?;
        for tree in self.trees() {
            Vacuum {
                tree,
                is_dead: &mut is_dead,
                counts: &mut counts,
                slab_counts: &mut slab_counts,
            }
            .run()?;
        }
        slab_counts.finish(self)?;
        if counts.removed > 0 {
            self.tree(Region::Values).refresh_guides()?;
        }
        Ok(counts)
    }

    /// Tells the store of every free page, since it may have forgotten some, and counts them.
    /// Reads the catalogs and the pages that no catalog links to.
    pub fn recycle_free_pages(&self) -> Result<u32> {
        let mut linked = vec![false; self.store.page_count() as usize];
        let mut note =
            |block: BlockNumber| linked.get_mut(block.0 as usize).map(|seen| *seen = true);
        note(meta::BLOCK);
        for tree in self.trees() {
            note(tree.region.root());
            for level in 1..=tree.height()? {
                tree.each_node(level, Key::MIN..Key::MAX, Shared, |locked| {
                    for link in locked.catalog()?.links() {
                        note(link.block);
                    }
                    Ok(())
                })?;
            }
        }
        let mut free = 0;
        for block in (0..).map(BlockNumber).zip(linked).filter(|(_, linked)| !linked) {
            self.store.check_for_interrupts()?;
            if page::is_free(&self.store.lock(block.0, Shared)?) {
                self.store.recycle(block.0);
                free += 1;
            }
        }
        Ok(free)
    }
}

struct Vacuum<'s, 'v, S, F> {
    tree: Tree<'s, S>,
    is_dead: &'v mut F,
    counts: &'v mut Vacuumed,
    slab_counts: &'v mut SlabCounts,
}

impl<'s, S: Store, F: FnMut(Tid) -> bool> Vacuum<'s, '_, S, F> {
    fn run(&mut self) -> Result<()> {
        let tree = Tree { ..self.tree };
        // Each lowest node is finished right after its buckets, which it reads again.
        let mut from = Key::MIN.to_owned();
        let mut stale_links = StaleLinks::default();
        while from.get() < Key::MAX {
            let locked = tree.descend(from.get(), 1, Shared, |_, _| {})?;
            let node = Node::decode(&locked.catalog()?)?;
            drop(locked);
            let first = node.find(from.get());
            let last = if node.header.level == 1 { node.children.len() } else { first + 1 };
            let done = first + self.clean_buckets(&node.children[first..last], &mut stale_links)?;
            if done > first {
                let keys = from.get()..node.start(done).get();
                node.number
                    .ensure(!keys.is_empty(), "the catalog ends before a key that it owns")?;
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

    /// Returns how many it got through before meeting a stale link.
    fn clean_buckets(&mut self, children: &[Child], stale_links: &mut StaleLinks) -> Result<usize> {
        let tree = Tree { ..self.tree };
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
            if !tree.region.is_slabs() {
                self.counts.removed += counts.removed;
                self.counts.remaining += counts.remaining;
            }
        }
        Ok(children.len())
    }

    fn clean_nodes(&mut self, level: u8, keys: Range<Key<'_>>) -> Result<()> {
        let tree = Tree { ..self.tree };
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
            if let Some(link) = catalog.auxiliary() {
                self.clean_page(&mut tree.auxiliary(link, level, Exclusive)?)?;
            }
            tree.tidy(locked, depleted)
        })
    }

    fn clean_page(&mut self, locked: &mut Locked<'s, S, Exclusive>) -> Result<Vacuumed> {
        let page = EntryPage::read(locked.number, &locked.page)?;
        let mut kept = Vec::with_capacity(page.len());
        kept.extend((0..page.len()).filter(|&row| !(self.is_dead)(page.tid(row))));
        if page.header.kind == Kind::Bucket && self.tree.region.is_slabs() {
            self.slab_counts.count(&page, &kept)?;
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

//! The trees of one index: the values, the NULLs, and a tree of copies for each tier of slabs.
//!
//! This layer decides which of them an entry or a query goes to. The layers below see one at a time.

pub(crate) mod nulls;
pub(crate) mod scan;
mod slabs;
pub(crate) mod sorted;
pub(crate) mod stats;

use self::slabs::{COPY_OVERHEAD, SlabCounts, SlabCutter, audit_slabs, insert_in_slabs};
use crate::data::{BlockNumber, Entry, Error, Key, Region, Result, Shape, Tid, Upper, memory};
use crate::ops::audit::{Table, check_listed};
use crate::ops::build::{build, empty_root};
use crate::ops::insert::{OpenEdge, insert_in_run};
use crate::ops::vacuum::{Vacuumed, vacuum};
use crate::page::directory::Directory;
use crate::page::entries::EntryPage;
use crate::page::limits::{max_entry_len, max_key_len};
use crate::page::{self, CellMap, Edit, Image, Link, Stamp, guide, meta};
use crate::store::{Shared, Sorter, Spill, Store};
use crate::tree::guides::refresh_guides;
use crate::tree::{Tree, TreeShape};

pub(crate) struct TreeSet<'s, S> {
    pub store: &'s S,
    pub shape: &'s Shape,
    pub fillfactor: u8,
}

impl<'s, S: Store> TreeSet<'s, S> {
    #[inline]
    pub fn tree(&self, region: Region) -> Tree<'s, S> {
        let &Shape { covers, upper, y_has_tails, rank_list, fanout, max_rows, .. } = self.shape;
        let has_guides = region == Region::Values && self.shape.has_guides();
        let mut shape = TreeShape {
            sides: covers.sides(),
            upper,
            has_guides,
            y_has_tails,
            rank_list,
            fanout,
            max_rows,
        };
        // Rows without a y have nothing to be ranked by, unless other columns follow it.
        if region == Region::Nulls && rank_list.is_empty() {
            shape = TreeShape { sides: &[], upper: Upper::Epst, y_has_tails: false, ..shape };
        }
        Tree { store: self.store, region, shape, fillfactor: self.fillfactor.into() }
    }

    fn trees(&self) -> impl Iterator<Item = Tree<'s, S>> {
        (0..2 + self.shape.slabs.tiers).map(|number| self.tree(Region::numbered(number)))
    }

    /// The first pages of an index without entries, in block order.
    fn empty_pages(&self) -> Result<Vec<Image>> {
        let page_len = self.store.page_len();
        let mut pages = vec![meta::encode(*self.shape, page_len)];
        for tree in self.trees() {
            pages.push(empty_root(&tree)?);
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
        let (mut cutter, mut queue) = (SlabCutter::new(self, entries_with_y, sorter), Vec::new());
        let mut originals = |count, out: &mut Vec<Entry>| {
            let before = out.len();
            source(count, out)?;
            cutter.add(&out[before..])
        };
        build(self.tree(Region::Values), &mut originals, &mut queue, Entry::has_y)?;
        if build(self.tree(Region::Nulls), &mut originals, &mut queue, |entry| !entry.has_y())? {
            nulls::set_flag(self)?;
        }
        let mut sorted = cutter.finish(self)?;
        let mut copies = |count, out: &mut Vec<Entry>| sorted.take_into(count, out).map(drop);
        for tier in 0..self.shape.slabs.tiers {
            let belongs = |copy: &Entry| slabs::tier_of(copy) == Some(tier);
            build(self.tree(Region::Slabs(tier)), &mut copies, &mut queue, belongs)?;
        }
        refresh_guides(&self.tree(Region::Values))
    }

    #[inline]
    pub fn insert(&self, entry: &Entry, edge: &mut OpenEdge) -> Result<()> {
        self.check_size(entry)?;
        if !entry.has_y() && !edge.follows_insert_in(Region::Nulls) {
            nulls::set_flag(self)?;
        }
        insert_in_run(&self.tree(Region::of(entry)), entry, edge)?;
        if entry.has_y() { insert_in_slabs(self, entry) } else { Ok(()) }
    }

    #[inline(always)]
    pub fn check_size(&self, entry: &Entry) -> Result<()> {
        if entry.strings.is_none() {
            return Ok(());
        }
        let [group, x_tail, y_tail, payload] = entry.strings().map(<[u8]>::len);
        let key = group + x_tail + y_tail;
        let page_len = self.store.page_len();
        let reserved = if self.shape.slabs.tiers > 0 { COPY_OVERHEAD } else { 0 };
        let limits = [
            ("index key", key, max_key_len(page_len) - reserved),
            ("index row", key + payload, max_entry_len(page_len) - reserved),
        ];
        match limits.into_iter().find(|(_, size, max)| size > max) {
            Some((what, size, max)) => Err(Error::TooLarge { what, size, max }),
            None => Ok(()),
        }
    }

    pub fn vacuum(&self, mut is_dead: impl FnMut(Tid) -> bool) -> Result<Vacuumed> {
        let (mut counts, mut slab_counts) = (Vacuumed::default(), SlabCounts::begin(self)?);
        for tree in self.trees() {
            let is_slabs = tree.region.is_slabs();
            let count_copies = |bucket: &EntryPage<'_>, kept: &[usize]| {
                if is_slabs { slab_counts.count(bucket, kept) } else { Ok(()) }
            };
            let in_tree = vacuum(&tree, &mut is_dead, count_copies)?;
            if !is_slabs {
                counts += in_tree;
            }
        }
        slab_counts.finish(self)?;
        if counts.removed > 0 {
            refresh_guides(&self.tree(Region::Values))?;
        }
        Ok(counts)
    }

    /// Reads the catalogs and the pages that no catalog links to.
    pub fn recycle_free_pages(&self) -> Result<u32> {
        let mut linked = memory::collect((0..self.store.page_count()).map(|_| false))?;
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

    pub fn check(&self, table: &mut impl Table, sorter: Sorter<impl Spill>) -> Result<()> {
        let table = &mut audit_slabs(self, table, sorter)?;
        check_listed(&Region::ORIGINALS.map(|region| self.tree(region)), table)?;
        nulls::check_flag(self)
    }
}

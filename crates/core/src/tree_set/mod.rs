//! The trees of one index: the values, the NULLs, and any trees of copies.
//!
//! This layer decides which of them an entry or a query goes to. The layers below see one at a time.

mod audit;
pub(crate) mod boxes;
pub(crate) mod build;
pub(crate) mod key_order;
pub(crate) mod nulls;
pub(crate) mod scan;
pub(crate) mod seeker;
mod slabs;
pub(crate) mod sorted;
pub(crate) mod stats;
mod transposed;

use rustc_hash::FxHashMap;

use self::audit::audit_copies;
use self::slabs::{COPY_OVERHEAD, SlabCounts, insert_in_slabs};
use self::transposed::insert_transposed;
use crate::data::{
    BlockNumber, Copying, Entry, Error, Key, RankList, Region, Result, Shape, Tid, Upper, memory,
};
use crate::ops::audit::{Table, check_listed};
use crate::ops::insert::{TreeEdge, insert_in_run};
use crate::ops::vacuum::{Vacuumed, vacuum};
use crate::page::entries::EntryPage;
use crate::page::limits::{max_entry_len, max_key_len};
use crate::page::{self, meta};
use crate::store::{Shared, Sorter, Spill, Store};
use crate::tree::drain::{FullBuckets, settle};
use crate::tree::guides::refresh_guides;
use crate::tree::kept::KeptCatalogs;
use crate::tree::{Tree, TreeShape};

const UNFIT_COPY: &str = "a copy does not fit the index's columns";

/// Remembers where a run of inserts keeps appending. It must not outlive the index's present storage.
#[derive(Default)]
pub struct OpenEdge {
    originals: TreeEdge,
    /// By tier and id. Where x rises, each slab has an edge of its own.
    slabs: FxHashMap<(u8, u32), TreeEdge>,
}

pub(crate) struct TreeSet<'s, S> {
    pub store: &'s S,
    pub shape: &'s Shape,
    pub fillfactor: u8,
    /// See [`Tree::kept`].
    pub kept: Option<&'s KeptCatalogs>,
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
            format_version: self.shape.format_version,
        };
        let without_covers = TreeShape { sides: &[], upper: Upper::Epst, ..shape };
        match region {
            // Rows without a y have nothing to be ranked by, unless other columns follow it.
            Region::Nulls if rank_list.is_empty() => {
                shape = TreeShape { y_has_tails: false, ..without_covers }
            }
            // A box is read where it is thinnest, and covers would spare little of that.
            Region::Copies(number) => match self.shape.copying(number) {
                Copying::GroupSlabs => {}
                Copying::RankSlabs => shape = without_covers,
                Copying::Transposed(_) => {
                    let rank_list = RankList::default();
                    shape = TreeShape { y_has_tails: true, rank_list, ..without_covers }
                }
            },
            _ => {}
        }
        Tree {
            store: self.store,
            region,
            shape,
            fillfactor: self.fillfactor.into(),
            kept: self.kept,
        }
    }

    fn trees(&self) -> impl Iterator<Item = Tree<'s, S>> {
        (0..2 + self.shape.copies()).map(|number| self.tree(Region::numbered(number)))
    }

    #[inline]
    pub fn insert(&self, entry: &Entry, edge: &mut OpenEdge) -> Result<()> {
        self.check_size(entry)?;
        if !entry.has_y() && !edge.originals.follows_insert_in(Region::Nulls) {
            nulls::set_flag(self)?;
        }
        insert_in_run(&self.tree(Region::of(entry)), entry, &mut edge.originals)?;
        if !entry.has_y() || self.shape.copies() == 0 {
            return Ok(());
        }
        insert_transposed(self, Region::Values, entry)?;
        insert_in_slabs(self, entry, edge)
    }

    #[inline(always)]
    pub fn check_size(&self, entry: &Entry) -> Result<()> {
        if entry.strings.is_none() {
            return Ok(());
        }
        let [group, x_tail, y_tail, payload] = entry.strings().map(<[u8]>::len);
        let key = group + x_tail + y_tail;
        let page_len = self.store.page_len();
        let reserved = if self.shape.copies() > 0 { COPY_OVERHEAD } else { 0 }
            + transposed::overhead(self.shape);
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
            let is_slabs = matches!(tree.region, Region::Copies(it) if it < self.shape.tiers());
            let count_copies = |bucket: &EntryPage<'_>, kept: &[usize]| {
                if is_slabs { slab_counts.count(bucket, kept) } else { Ok(()) }
            };
            let in_tree = vacuum(&tree, &mut is_dead, count_copies)?;
            if !tree.region.is_copies() {
                counts += in_tree;
            }
        }
        slab_counts.finish(self)?;
        if counts.removed > 0 {
            refresh_guides(&self.tree(Region::Values))?;
        }
        Ok(counts)
    }

    pub fn drain_buffers(&self) -> Result<()> {
        self.trees().try_for_each(|tree| settle(&tree, Key::MIN..Key::MAX, FullBuckets::Split))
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
        let table = &mut audit_copies(self, table, sorter)?;
        check_listed(&Region::ORIGINALS.map(|region| self.tree(region)), table)?;
        nulls::check_flag(self)
    }
}

//! Building all the trees in one pass over the sorted entries.
//!
//! Each tree of copies is fed by the tree that has its entries in the nearest order. So only the
//! transposed values need a sort of everything, and the others sort one slab at a time.

use super::slabs::{Cutter, Restringer, Tier};
use super::transposed::{self, transpose};
use super::{TreeSet, nulls};
use crate::data::{BlockNumber, Copying, Entry, Region, Result, Side, compare_bytes, memory};
use crate::ops::build::{Builder, empty_root};
use crate::page::directory::Directory;
use crate::page::{CellMap, Edit, Image, Link, Stamp, guide, meta};
use crate::store::{SortOrder, Sorter, Spill, Store};
use crate::tree::guides::refresh_guides;

/// A sort of transposed copies may end with a group once it has so many.
const LEAST_SORT: usize = 4096;

/// See [`crate::Index::build`].
pub(crate) fn build<S: Store>(
    set: &TreeSet<'_, S>,
    mut source: impl FnMut(usize, &mut Vec<Entry>) -> Result<()>,
    entries_with_y: usize,
    sorter: Sorter<impl Spill + Clone>,
) -> Result<()> {
    for (expected, image) in (0..).map(BlockNumber).zip(empty_pages(set)?) {
        let (block, mut page) = set.store.allocate()?;
        block.ensure(block == expected, "the index already has pages")?;
        set.store.write(&mut [(&mut page, Edit::Replace(&image))])?;
    }
    let [mut values, mut nulls] = Region::ORIGINALS.map(|region| Builder::new(set.tree(region)));
    let mut copies = Copies::fed_by(Region::Values, set, entries_with_y, &sorter);
    loop {
        let before = values.queue.len();
        source(values.batch_len(), &mut values.queue)?;
        if values.queue.len() == before {
            break;
        }
        nulls.queue.extend(values.queue.drain(values.queue.partition_point(Entry::has_y)..));
        copies.iter_mut().try_for_each(|copies| copies.add(&values.queue[before..]))?;
        values.write_full_buckets()?;
        nulls.write_full_buckets()?;
    }
    values.finish()?;
    if nulls.finish()? {
        nulls::set_flag(set)?;
    }
    copies.into_iter().try_for_each(Copies::finish)?;
    refresh_guides(&set.tree(Region::Values))
}

/// The first pages of an index without entries, in block order.
fn empty_pages(set: &TreeSet<'_, impl Store>) -> Result<Vec<Image>> {
    let page_len = set.store.page_len();
    let mut pages = vec![meta::encode(*set.shape, page_len)];
    for tree in set.trees() {
        pages.push(empty_root(&tree)?);
    }
    pages.extend((0..set.shape.tiers()).flat_map(|tier| Directory::new(tier).encode(page_len)));
    if set.shape.has_guides() {
        let link = Link { block: guide::FIRST, stamp: Stamp::FIRST };
        pages.push(guide::encode(link, &CellMap::unused(), &[], page_len));
    }
    Ok(pages)
}

/// One tree of copies, and those that it feeds.
struct Copies<'a, S, P: Spill> {
    set: &'a TreeSet<'a, S>,
    builder: Builder<'a, S>,
    /// `None` for a transposed tree.
    cutter: Option<Cutter>,
    sorter: Sorter<P>,
    unsorted: usize,
    /// The last entry of the batch before.
    previous: Option<Entry>,
    fed: Vec<Self>,
}

impl<'a, S: Store, P: Spill + Clone> Copies<'a, S, P> {
    fn fed_by(source: Region, set: &'a TreeSet<'a, S>, rows: usize, like: &Sorter<P>) -> Vec<Self> {
        let copies = (0..set.shape.copies()).filter_map(|number| {
            let (own_source, tier) = match set.shape.copying(number) {
                Copying::Transposed(source) => (source, None),
                _ => Some(Tier::of(set.shape, number)).map(|it| (it.source, Some(it)))?,
            };
            (own_source == source).then(|| Self {
                set,
                builder: Builder::new(set.tree(Region::Copies(number))),
                cutter: tier.map(|tier| Cutter::new(set, tier, rows)),
                sorter: like.another(order_of(tier)),
                unsorted: 0,
                previous: None,
                fed: Self::fed_by(Region::Copies(number), set, rows, like),
            })
        });
        copies.collect()
    }

    /// Takes the next entries of the tree that feeds it.
    fn add(&mut self, entries: &[Entry]) -> Result<()> {
        let (list, carried) = (self.set.shape.rank_list, self.previous.take());
        let mut previous = carried.as_ref();
        for entry in entries {
            let begins_anew = match (&mut self.cutter, previous) {
                (Some(cutter), Some(previous)) => cutter.cuts_between(previous, entry),
                (None, Some(previous)) => {
                    self.unsorted >= LEAST_SORT
                        && compare_bytes(previous.key().group, entry.key().group).is_ne()
                }
                (_, None) => false,
            };
            if begins_anew {
                self.write_sorted(1)?;
            }
            self.sorter.push(match &mut self.cutter {
                None => transpose(entry, list),
                Some(cutter) => {
                    cutter.count_row();
                    match cutter.tier.is_of_rank {
                        true => transposed::original(entry, list).expect("the copy was just made"),
                        false => entry.clone(),
                    }
                }
            })?;
            (previous, self.unsorted) = (Some(entry), self.unsorted + 1);
        }
        self.previous = previous.cloned();
        Ok(())
    }

    /// Writes what the sorter has, which is for the slab that has so many after it.
    fn write_sorted(&mut self, later_slabs: usize) -> Result<()> {
        let empty = self.sorter.another(order_of(self.cutter.as_ref().map(|cutter| cutter.tier)));
        let mut sorted = std::mem::replace(&mut self.sorter, empty).finish()?;
        let slab = self.cutter.as_ref().map(|it| (it.tier, it.id_before(later_slabs)));
        let mut restringer = Restringer::default();
        self.unsorted = 0;
        loop {
            let before = self.builder.queue.len();
            if !sorted.take_into(self.builder.batch_len(), &mut self.builder.queue)? {
                return Ok(());
            }
            let batch = &mut self.builder.queue[before..];
            if let Some((tier, id)) = slab {
                for entry in batch.iter_mut() {
                    memory::check()?;
                    restringer.apply(entry, |entry| Some(tier.copy(id, entry)));
                }
            }
            self.fed.iter_mut().try_for_each(|copies| copies.add(batch))?;
            self.builder.write_full_buckets()?;
        }
    }

    fn finish(mut self) -> Result<()> {
        self.write_sorted(0)?;
        self.builder.finish()?;
        self.cutter.map_or(Ok(()), |cutter| cutter.finish(self.set))?;
        self.fed.into_iter().try_for_each(Self::finish)
    }
}

/// The order of copies, in terms of the entries that are sorted.
fn order_of(tier: Option<Tier>) -> SortOrder {
    match tier {
        Some(Tier { is_of_rank: false, .. }) => SortOrder::WithinGroup(Side::Low),
        _ => SortOrder::Place,
    }
}

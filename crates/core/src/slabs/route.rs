//! Choosing where a query reads: the slabs of one tier, or the tree of the values.

use std::ops::Range;

use super::SlabId;
use crate::data::{Filter, Ranges, Region, Result, compare_bytes, group};
use crate::index::Index;
use crate::page::directory::Listing;
use crate::store::Store;

/// About what a 3-sided query reads of one slab, however few rows match.
const PAGES_PER_SLAB: f64 = 5.0;

/// About what a typical answer fills. Slabs that hold twice the query's groups read twice that.
const PAGES_PER_ANSWER: f64 = 15.0;

/// With this many slabs in range, the two at its ends cannot waste much.
const PLENTY: usize = 4;

/// The slabs of one tier that a range of groups overlaps.
struct Overlap {
    tier: u8,
    slabs: Vec<SlabId>,
    /// Of the rows.
    share: f64,
}

impl Overlap {
    fn of(listing: &Listing<'_>, tier: u8, groups: &Range<&[u8]>) -> Result<Self> {
        let (mut slabs, mut rows) = (Vec::new(), 0.0);
        for (at, slab) in listing.slabs.iter().enumerate() {
            let holds = listing.holds(at)?;
            let is_below = |a, b| compare_bytes(a, b).is_lt();
            if is_below(holds.start, groups.end) && is_below(groups.start, holds.end) {
                slabs.push(SlabId { tier, id: slab.id.get() });
                rows += slab.rows.get() as f64;
            }
        }
        Ok(Self { tier, slabs, share: (rows + 1.0) / (listing.rows() as f64 + 1.0) })
    }

    fn groups(self) -> (Region, Ranges<Vec<u8>>) {
        // One range for a run of slabs would allow groups between them, and cost a page at each join.
        let groups = self.slabs.into_iter().map(SlabId::group);
        let ranges = groups.map(|group| group.clone()..group::successor(&group));
        (Region::Slabs(self.tier), Ranges::union(ranges))
    }
}

impl<S: Store> Index<S> {
    /// The tier and the groups of the copies to read, unless the values themselves are cheaper.
    pub(crate) fn choose_slabs(
        &self,
        filter: &Filter,
    ) -> Result<Option<(Region, Ranges<Vec<u8>>)>> {
        if self.shape.slabs.tiers == 0 || !filter.query.suits_slabs() {
            return Ok(None);
        }
        let keys = filter.hull.start.get()..filter.hull.end.get();
        let groups = keys.start.group..keys.end.group;
        let overlap = |tier| self.with_listing(tier, |it| Overlap::of(it, tier, &groups));
        let coarsest = overlap(0)?;
        let is_even = coarsest.share * f64::from(self.shape.slabs.fanout) >= PLENTY as f64 - 0.5;
        if is_even && coarsest.slabs.len() >= PLENTY {
            return Ok(Some(coarsest.groups()));
        }
        let extent = self.tree(Region::Values).extent(keys)?;
        let mut best = (extent.buckets, None);
        let finer = (1..self.shape.slabs.tiers).map(overlap);
        for overlap in [Ok(coarsest)].into_iter().chain(finer) {
            let overlap = overlap?;
            let waste = (overlap.share / extent.share).max(1.0);
            let pages = overlap.slabs.len() as f64 * PAGES_PER_SLAB + waste * PAGES_PER_ANSWER;
            if pages < best.0 {
                best = (pages, Some(overlap));
            }
        }
        Ok(best.1.map(Overlap::groups))
    }
}

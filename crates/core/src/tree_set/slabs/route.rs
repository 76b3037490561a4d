//! Choosing where a query reads: the slabs of one tier, or the tree of the values.

use std::ops::Range;
use std::rc::Rc;

use super::{SlabId, original, with_listing};
use crate::data::{
    Filter, OwnedValue, Parts, Query, Ranges, Region, Result, RowMapping, allows_all,
    compare_bytes, group, only_column,
};
use crate::page::directory::Listing;
use crate::store::Store;
use crate::tree::survey::extent;
use crate::tree_set::TreeSet;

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

/// The tier and the groups of the copies to read, unless the values themselves are cheaper.
pub(crate) fn choose_slabs<S: Store>(
    set: &TreeSet<'_, S>,
    filter: &Filter,
) -> Result<Option<(Region, Ranges<Vec<u8>>)>> {
    if set.shape.slabs.tiers == 0 || !suits_slabs(&filter.query) {
        return Ok(None);
    }
    let keys = filter.hull.start.get()..filter.hull.end.get();
    let groups = keys.start.group..keys.end.group;
    let overlap = |tier| with_listing(set, tier, |it| Overlap::of(it, tier, &groups));
    let coarsest = overlap(0)?;
    let is_even = coarsest.share * f64::from(set.shape.slabs.fanout) >= PLENTY as f64 - 0.5;
    if is_even && coarsest.slabs.len() >= PLENTY {
        return Ok(Some(coarsest.groups()));
    }
    let extent = extent(&set.tree(Region::Values), keys)?;
    let mut best = (extent.buckets, None);
    let finer = (1..set.shape.slabs.tiers).map(overlap);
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

/// The conditions on the groups that lead each copy's payload.
struct OwnGroups(Vec<Ranges<Vec<u8>>>);

impl RowMapping for OwnGroups {
    fn accepts(&self, copy: &Parts<'_>) -> bool {
        allows_all(&self.0, copy.payload)
    }

    fn original<'a>(&self, copy: Parts<'a>) -> Option<Parts<'a>> {
        original(copy, self.0.len() as u8)
    }
}

/// The conditions of `values`, for the copies in these slabs.
pub(crate) fn filter_for_copies(values: Filter, slabs: Ranges<Vec<u8>>) -> Option<Filter> {
    let mut query = values.query;
    let own_groups = OwnGroups(std::mem::replace(&mut query.groups, vec![slabs]));
    Some(Filter { mapping: Some(Rc::new(own_groups)), ..Filter::new(query)? })
}

/// Whether the groups form one range that only the last column varies in, and x is bounded too.
/// With no bound on x, the order of the values makes it a 3-sided query already.
fn suits_slabs(query: &Query) -> bool {
    let Some((z, leading)) = query.groups.split_last() else { return false };
    let bounds_x = |x: Range<&OwnedValue>| x.start.word > 0 || x.end.word < u64::MAX;
    z.is_contiguous()
        && only_column(z).is_none()
        && leading.iter().all(|column| only_column(column).is_some())
        && query.x.hull().is_some_and(bounds_x)
}

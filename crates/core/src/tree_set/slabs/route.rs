//! Choosing where a query reads: the slabs of one tier, or the tree of the values.

use std::ops::Range;
use std::rc::Rc;

use super::{Tier, with_listing};
use crate::data::{
    Filter, Order, OwnedValue, Parts, Query, Ranges, Region, Result, RowMapping, allows_all,
    compare_bytes, group, only_column,
};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::estimate::{Estimate, estimate_matches};
use crate::store::Store;
use crate::tree::survey::extent;
use crate::tree_set::TreeSet;

/// About what a 3-sided query reads of one slab, however few rows match.
const PAGES_PER_SLAB: f64 = 5.0;

/// About what a typical answer fills. Slabs that hold twice the query's groups read twice that.
const PAGES_PER_ANSWER: f64 = 15.0;

/// With this many slabs in range, the two at its ends cannot waste much.
const PLENTY: usize = 4;

/// A choice that is estimated to read no more than this is not compared with the others.
const CHEAP: f64 = 60.0;

/// A scan by rank reads about this many pages for each that its hits fill. For fewer than `FEW_ROWS` the waste hardly matters.
const COVER_OVERHEAD: f64 = 3.0;
const FEW_ROWS: usize = 20;

/// The slabs of one tier that a query overlaps.
struct Overlap {
    tier: Tier,
    slabs: Vec<u32>,
    /// Of the rows.
    share: f64,
    has_inactive: bool,
}

impl Overlap {
    fn of(set: &TreeSet<'_, impl Store>, tier: u8, filter: &Filter) -> Result<Self> {
        let groups = filter.hull.start.get().group..filter.hull.end.get().group;
        with_listing(set, tier, |listing| {
            let (mut slabs, mut rows, mut has_inactive) = (Vec::new(), 0.0, false);
            for (at, slab) in listing.slabs.iter().enumerate() {
                let holds = listing.holds(at)?;
                let is_below = |a, b| compare_bytes(a, b).is_lt();
                if is_below(holds.start, groups.end)
                    && is_below(groups.start, holds.end)
                    && !listing.x_words(at)?.intersection(filter.x_words).is_empty()
                {
                    slabs.extend(slab.ids());
                    rows += slab.rows.get() as f64;
                    has_inactive |= at >= listing.active;
                }
            }
            let share = (rows + 1.0) / (listing.rows() as f64 + 1.0);
            Ok(Self { tier: Tier::of(set.shape, tier), slabs, share, has_inactive })
        })
    }

    /// The conditions of `values`, for the copies in these slabs.
    fn filter(&self, values: &Filter) -> Option<(Tier, Filter)> {
        let Query { groups, x, y, y_null, after_y } = &values.query;
        let slabs = vec![groups_of(self.tier, &self.slabs)];
        let query = Query {
            groups: slabs,
            x: x.clone(),
            y: y.clone(),
            y_null: *y_null,
            after_y: after_y.clone(),
        };
        let mapping = Rc::new(OwnGroups(groups.clone(), self.tier));
        Some((self.tier, Filter { mapping: Some(mapping), ..Filter::new(query)? }))
    }
}

/// The first group column of the copies in some slabs.
pub(crate) fn groups_of(tier: Tier, ids: &[u32]) -> Ranges<Vec<u8>> {
    // One range for a run of slabs would allow groups between them, and cost a page at each join.
    let columns = ids.iter().map(|&id| tier.column_of(id));
    Ranges::union(columns.map(|column| column.clone()..group::successor(&column)))
}

/// The tier to read and the filter for it, unless the values themselves are cheaper.
pub(crate) fn choose_slabs<S: Store>(
    set: &TreeSet<'_, S>,
    filter: &Filter,
    options: &ScanOptions,
) -> Result<Option<(Tier, Filter)>> {
    if set.shape.slabs.tiers == 0
        || matches!(options.order, Order::ByKey(_))
        || !suits_slabs(&filter.query)
    {
        return Ok(None);
    }
    let coarsest = Overlap::of(set, 0, filter)?;
    let is_even = coarsest.share * f64::from(set.shape.slabs.fanout) >= PLENTY as f64 - 0.5;
    if is_even && coarsest.slabs.len() >= PLENTY && !coarsest.has_inactive {
        return Ok(coarsest.filter(filter));
    }
    let extent = extent(&set.tree(Region::Values), filter.hull.start.get()..filter.hull.end.get())?;
    let finer = (1..set.shape.slabs.tiers).map(|tier| Overlap::of(set, tier, filter));
    let overlaps: Vec<_> = [Ok(coarsest)].into_iter().chain(finer).collect::<Result<_>>()?;
    let guess = |overlap: &Option<&Overlap>| {
        overlap.map_or(extent.buckets, |overlap| {
            let waste = (overlap.share / extent.share).max(1.0);
            overlap.slabs.len() as f64 * PAGES_PER_SLAB + waste * PAGES_PER_ANSWER
        })
    };
    let mut choices: Vec<_> = [None].into_iter().chain(overlaps.iter().map(Some)).collect();
    choices.sort_by(|a, b| guess(a).total_cmp(&guess(b)));
    let mut choices = choices.into_iter().map(|it| (it, it.and_then(|it| it.filter(filter))));

    // The counts of a grown tier do not say how its rows are spread over x, so its pages are asked.
    let wanted = options.expected_rows.unwrap_or(0);
    let wants_few = options.order != Order::Any && wanted <= FEW_ROWS;
    if wants_few || !overlaps.iter().any(|overlap| overlap.has_inactive) {
        return Ok(choices.next().and_then(|(_, slabs)| slabs));
    }
    let mut best = (f64::MAX, None);
    for (overlap, slabs) in choices {
        let to_enter = overlap.map_or(0.0, |it| it.slabs.len() as f64 * PAGES_PER_SLAB / 2.0);
        if best.0 > CHEAP.max(to_enter) {
            let (region, own) =
                slabs.as_ref().map_or((Region::Values, filter), |(tier, it)| (tier.region(), it));
            let Estimate { pages, rows, .. } =
                estimate_matches(&set.tree(region), own, 1, &mut drop)?;
            let taken = match options.order {
                Order::Any => 1.0,
                _ => (COVER_OVERHEAD * wanted as f64 / rows).min(1.0),
            };
            if to_enter + pages * taken < best.0 {
                best = (to_enter + pages * taken, slabs);
            }
        }
    }
    Ok(best.1)
}

/// The conditions on the groups that lead each copy's payload.
struct OwnGroups(Vec<Ranges<Vec<u8>>>, Tier);

impl RowMapping for OwnGroups {
    fn accepts(&self, copy: &Parts<'_>) -> bool {
        allows_all(&self.0, copy.payload)
    }

    fn original<'a>(&self, copy: Parts<'a>) -> Option<Parts<'a>> {
        self.1.original(copy)
    }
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

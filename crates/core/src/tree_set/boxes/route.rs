//! Whether a query is a box, and which tree has it in the fewest pages.

use std::cmp::Ordering;

use super::sought::{Sought, ids_of};
use crate::data::{Bounds, Filter, OwnedRank, Query, Region, Result, Side, words};
use crate::store::Store;
use crate::tree::reach::reach;
use crate::tree_set::TreeSet;
use crate::tree_set::slabs::Tier;

/// Looking at another tree would cost as much as a scan of so many pages could save.
const FEW_PAGES: f64 = 9.0;

/// The values are in the table's order more often, and their hits need no converting.
const WORTHWHILE: f64 = 0.8;

/// What a slab costs at the least: a catalog and a bucket.
pub(super) const PAGES_PER_SLAB: f64 = 2.0;

/// The most groups of a list that get a scan each.
pub const MOST_GROUPS_APART: usize = 16;
/// More arms than this share those scans.
const ARMS_OF_A_CURSOR: usize = 4;

/// Whether covers serve a filter's bounds on y, among entries that have the `stored` words. An ordered scan
/// can use only those of the side that it `starts` from.
pub(super) fn has_three_sides(
    set: &TreeSet<'_, impl Store>,
    filter: &Filter,
    stored: Bounds,
    starts: Option<Side>,
) -> bool {
    let mut usable =
        set.shape.covers.sides().iter().filter(|&&side| starts.is_none_or(|it| it == side));
    usable.any(|&side| {
        let bound = filter.query.y.hull().map(|y| if side == Side::Low { y.start } else { y.end });
        match side.view(filter.y_words.best(side)).cmp(&side.view(stored.best(side))) {
            // Catalogs cannot show that a bound within a word leaves nothing out.
            Ordering::Equal => bound.is_none_or(|bound| !bound.get().divides_word()),
            order => order.is_lt(),
        }
    })
}

/// What a query costs in a tree that has covers, unless those serve it or it costs little anyway.
pub(super) fn pages_of_box(
    set: &TreeSet<'_, impl Store>,
    region: Region,
    filter: &Filter,
    starts: Option<Side>,
    from: Option<&OwnedRank>,
) -> Result<Option<f64>> {
    // Catalogs cannot show that a bound within the ties on y leaves nothing out.
    let divides_ties = !filter.query.after_y.is_empty() && filter.query.fixes_y()
        || starts.zip(from).is_some_and(|(side, from)| !from.starts_tie(side));
    if !divides_ties && has_three_sides(set, filter, Bounds::ALL, starts) {
        return Ok(None);
    }
    let reach = reach(&set.tree(region), filter)?;
    let is_box = divides_ties || !has_three_sides(set, filter, reach.y_words, starts);
    Ok((is_box && reach.pages > FEW_PAGES).then_some(reach.pages))
}

/// The tree of copies that an unordered query should read, if any, and its filter there.
pub(super) fn cheapest(
    set: &TreeSet<'_, impl Store>,
    values: &Filter,
    in_slabs: Option<&(Tier, Filter)>,
) -> Result<Option<(Region, Filter)>> {
    let (region, filter) =
        in_slabs.map_or((Region::Values, values), |(tier, it)| (tier.region(), it));
    let Some(pages) = pages_of_box(set, region, filter, None, None)? else { return Ok(None) };
    let Some(sought) = Sought::new(values.clone(), set.shape.rank_list) else { return Ok(None) };
    let (mut least, mut best) = (pages * WORTHWHILE, None);
    let mut consider = |region, filter: Option<Filter>| {
        if let Some(filter) = filter
            && let pages = reach(&set.tree(region), &filter)?.pages
            && pages < least
        {
            (least, best) = (pages, Some((region, filter)));
        }
        Result::Ok(least)
    };
    let least = consider(set.shape.transposed(region), sought.transposed(&filter.query.groups))?;
    if least > FEW_PAGES {
        let slabs = ids_of(&sought.slabs(set)?);
        if slabs.len() as f64 * PAGES_PER_SLAB < least {
            consider(Tier::of_rank(set.shape).region(), sought.in_slabs(set, &slabs))?;
        }
    }
    Ok(best)
}

/// As [`cheapest`]. Under a rank list, the filter may pass a few more entries than the query does.
pub(crate) fn cheapest_for_estimate(
    set: &TreeSet<'_, impl Store>,
    values: &Filter,
) -> Result<Option<(Region, Filter)>> {
    let Query { y, after_y, .. } = &values.query;
    let is_plain = set.shape.rank_list.is_empty() || y.is_contiguous() && after_y.is_empty();
    if set.shape.has_boxes() && is_plain { cheapest(set, values, None) } else { Ok(None) }
}

/// Transposed copies are in the order of rank only within a group. So an arm that starts from a bound
/// on y, and lists a few groups, becomes one for each.
pub(crate) fn with_groups_apart(arms: Vec<Query>, side: Side) -> Vec<Query> {
    let most = MOST_GROUPS_APART * ARMS_OF_A_CURSOR / arms.len().max(ARMS_OF_A_CURSOR);
    let is_bounded = |arm: &Query| words(&arm.y).best(side) != Bounds::ALL.best(side);
    let apart = |arm: Query| {
        is_bounded(&arm).then(|| arm.for_each_group(most)).flatten().unwrap_or_else(|| vec![arm])
    };
    arms.into_iter().flat_map(apart).collect()
}

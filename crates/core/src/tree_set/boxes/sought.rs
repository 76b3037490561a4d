//! What a scan of a box has yet to find, as each tree of copies sees it.

use std::ops::Range;

use crate::data::{
    BEYOND, Bounds, Filter, Key, OwnedValue, Query, Ranges, RankBounds, RankList, RankPrefix,
    Result, Side, compare_bytes, group,
};
use crate::store::Store;
use crate::tree_set::TreeSet;
use crate::tree_set::slabs::{Tier, groups_of, with_listing};
use crate::tree_set::transposed::push_tie_words;

#[derive(Clone)]
pub(super) struct Sought {
    /// For the values.
    pub filter: Filter,
    /// Says more than the filter's words of y do, under a rank list.
    pub ranks: RankBounds,
    list: RankList,
}

/// A slab of the rank that may hold a match.
pub(super) struct Slab {
    pub ids: Range<u32>,
    pub is_active: bool,
    /// Of its first group and of its last, leaving out any that the query cannot have.
    pub ranks: RankBounds,
    has_one_group: bool,
}

impl Slab {
    pub fn may_hold(&self, ranks: RankBounds) -> bool {
        !self.has_one_group || self.ranks.min <= ranks.max && ranks.min <= self.ranks.max
    }
}

impl Sought {
    pub fn new(filter: Filter, list: RankList) -> Option<Self> {
        let [min, max] = Side::BOTH.map(|side| filter.query.best_prefix(list, side));
        let ranks = RankBounds { min: min?, max: max? };
        (ranks.min <= ranks.max).then_some(Self { filter, ranks, list })
    }

    /// Leaves out what lies outside these words. Returns false if that is everything.
    pub fn narrow(&mut self, x: Bounds, y: Bounds) -> bool {
        let (own_x, own_y) = (self.filter.x_words, self.filter.y_words);
        if own_x.intersection(x) != own_x || own_y.intersection(y) != own_y {
            let Some(filter) = self.filter.clone().narrowed(x, y) else { return false };
            self.filter = filter;
        }
        for side in Side::BOTH {
            let best = RankPrefix::best_with(self.filter.y_words.best(side), side);
            self.ranks = self.ranks.starting_at(best, side);
        }
        self.ranks.min <= self.ranks.max
    }

    /// Leaves out the ranks that are better than this. Returns false if that is everything.
    pub fn start_at(&mut self, prefix: RankPrefix, side: Side) -> bool {
        self.ranks = self.ranks.starting_at(prefix, side);
        self.narrow(Bounds::ALL, Bounds::ALL.starting_at(prefix.y(), side))
    }

    /// For the transposed copies of these groups. Under a rank list it passes more than the query does.
    pub fn transposed(&self, groups: &[Ranges<Vec<u8>>]) -> Option<Filter> {
        let Query { x, y, .. } = &self.filter.query;
        let bound = |prefix: RankPrefix, rest: &[u8]| {
            let mut tail = Vec::new();
            push_tie_words(&mut tail, prefix.tie_words());
            tail.extend(rest);
            OwnedValue { word: prefix.y(), tail }
        };
        let ranks = match self.list.is_empty() {
            true => y.clone(),
            false => (bound(self.ranks.min, &[])..bound(self.ranks.max, BEYOND)).into(),
        };
        let groups = groups.to_vec();
        Filter::new(Query { groups, x: ranks, y: x.clone(), y_null: false, after_y: Vec::new() })
    }

    pub fn in_slabs(&self, set: &TreeSet<'_, impl Store>, ids: &[u32]) -> Option<Filter> {
        let mut query = self.filter.query.clone();
        query.groups.insert(0, groups_of(Tier::of_rank(set.shape), ids));
        Filter::new(query)
    }

    /// The slabs that may hold a match.
    pub fn slabs(&self, set: &TreeSet<'_, impl Store>) -> Result<Vec<Slab>> {
        let tier = Tier::of_rank(set.shape);
        let keys_in = |group: &[u8]| {
            tier.rank_key(group, self.ranks.min)
                ..group::successor(&tier.rank_key(group, self.ranks.max))
        };
        let overlaps = |keys: &Range<Vec<u8>>, holds: &Range<&[u8]>| {
            compare_bytes(holds.start, &keys.end).is_lt()
                && compare_bytes(&keys.start, holds.end).is_lt()
        };
        let only_group = self.filter.query.only_group();
        let in_only_group = only_group.as_deref().map(keys_in);
        let may_hold = |holds: &Range<&[u8]>| {
            if let Some(keys) = &in_only_group {
                return overlaps(keys, holds);
            }
            let [first, last] =
                [holds.start, holds.end].map(|it| tier.split_bound(it).map(|it| it.0));
            if let Some(group) = first.filter(|_| first == last) {
                return self.filter.accepts_group(group) && overlaps(&keys_in(group), holds);
            }
            let end = group::successor(last.unwrap_or(holds.end));
            let key = |group| Key { group, ..Key::MIN };
            self.filter.meets(key(first.unwrap_or(holds.start))..key(&end))
        };
        with_listing(set, tier.number, |listing| {
            let mut slabs = Vec::new();
            for (at, slab) in listing.slabs.iter().enumerate() {
                let holds = listing.holds(at)?;
                if may_hold(&holds)
                    && !listing.x_words(at)?.intersection(self.filter.x_words).is_empty()
                {
                    let (ranks, has_one_group) = ranks_within(tier, holds, only_group.as_deref());
                    let is_active = at < listing.active;
                    slabs.push(Slab { ids: slab.ids(), is_active, ranks, has_one_group });
                }
            }
            Ok(slabs)
        })
    }
}

pub(super) fn ids_of(slabs: &[Slab]) -> Vec<u32> {
    slabs.iter().flat_map(|slab| slab.ids.clone()).collect()
}

/// The ranks at the ends of a slab, and whether they are of one group. If the query has `only` one, the others do not count.
fn ranks_within(tier: Tier, holds: Range<&[u8]>, only: Option<&[u8]>) -> (RankBounds, bool) {
    let [start, end] = [holds.start, holds.end].map(|bound| {
        tier.rank_at(bound).filter(|(group, ..)| only.is_none_or(|only| only == *group))
    });
    let max = end
        .and_then(|(_, rank, is_above)| if is_above { Some(rank) } else { rank.after(Side::High) });
    let ranks = RankBounds {
        min: start.map_or(RankBounds::ALL.min, |(_, rank, _)| rank),
        max: max.unwrap_or(RankBounds::ALL.max),
    };
    (ranks, only.is_some() || start.zip(end).is_some_and(|(start, end)| start.0 == end.0))
}

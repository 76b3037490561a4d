//! What a scan of a box has yet to find, as each tree of copies sees it.

use std::ops::Range;

use super::edges::{Edge, RankSpan};
use crate::data::{
    Axis, Bounds, Entry, Filter, Key, Narrowing, OwnedValue, Query, Ranges, RankBounds, RankList,
    RankPrefix, Result, Side, Value, compare_bytes, group,
};
use crate::store::Store;
use crate::tree_set::TreeSet;
use crate::tree_set::slabs::{Tier, groups_of, with_listing};
use crate::tree_set::transposed::push_tie_words;

#[derive(Clone)]
pub(super) struct Sought {
    /// For the values.
    pub filter: Filter,
    /// Says more than the filter's words of y do, under a rank list or where y has tails.
    pub ranks: RankSpan,
    list: RankList,
}

/// A slab of the rank that may hold a match.
pub(super) struct Slab {
    pub ids: Range<u32>,
    pub is_active: bool,
    /// Of its first group and of its last, leaving out any that the query cannot have.
    pub ranks: RankSpan,
    has_one_group: bool,
}

impl Slab {
    pub fn may_hold(&self, ranks: &RankSpan) -> bool {
        !self.has_one_group || self.ranks.overlaps(ranks)
    }
}

impl Sought {
    pub fn new(filter: Filter, list: RankList) -> Option<Self> {
        let [min, max] = Side::BOTH.map(|side| filter.query.best_prefix(list, side));
        let ranks = RankSpan::of(RankBounds { min: min?, max: max? });
        let mut sought = Self { filter, ranks, list };
        sought.follow_filter().then_some(sought)
    }

    /// Leaves out the ranks that the filter's bounds on y do. Returns false if that is everything.
    fn follow_filter(&mut self) -> bool {
        let Some(y) = self.filter.query.y.hull() else { return false };
        for (side, bound) in Side::BOTH.into_iter().zip([y.start, y.end]) {
            let best = RankPrefix::best_with(self.filter.y_words.best(side), side);
            let edge = Edge::within_word(bound, self.list);
            self.ranks.start_at(edge.unwrap_or_else(|| Edge::before_prefix(best, side)), side);
        }
        !self.ranks.is_empty()
    }

    /// Returns false if nothing is left.
    pub fn narrow(&mut self, narrowing: &Narrowing) -> bool {
        let Filter { x_words, y_words, .. } = self.filter;
        let own: Bounds = if narrowing.axis == Axis::X { x_words } else { y_words };
        if own.intersection(narrowing.words) != own || narrowing.values.is_some() {
            let Some(filter) = self.filter.clone().narrowed_to(narrowing) else { return false };
            self.filter = filter;
        }
        self.follow_filter()
    }

    /// Leaves out the values of x that a scan from one `side` passes before an entry. Returns false if that is everything.
    pub fn start_at_x(&mut self, entry: &Entry, side: Side) -> bool {
        self.narrow(&Narrowing::towards(side.opposite(), Axis::X, Axis::X.of(entry), true))
    }

    /// Leaves out the ranks to one `side` of an edge. Returns false if that is everything.
    pub fn start_at(&mut self, edge: Edge, side: Side) -> bool {
        let Some((first, _)) = edge.resumption(side) else { return false };
        self.ranks.start_at(edge, side);
        self.narrow(&Narrowing::towards(side.opposite(), Axis::Y, Value::word(first.0.y), true))
    }

    /// For the transposed copies of these groups. Under a rank list it passes more than the query does.
    pub fn transposed(&self, groups: &[Ranges<Vec<u8>>]) -> Option<Filter> {
        let Query { x, y, .. } = &self.filter.query;
        let bound = |edge: &Edge| {
            let (rank, mut tail) = (edge.rank(), Vec::new());
            push_tie_words(&mut tail, rank.tie_words);
            tail.extend(rank.y.tail);
            OwnedValue { word: rank.y.word, tail }
        };
        let ranks = match self.list.is_empty() {
            true => y.clone(),
            false => (bound(&self.ranks.low)..bound(&self.ranks.high)).into(),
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
            tier.rank_key(group, self.ranks.low.rank())
                ..tier.rank_key(group, self.ranks.high.rank())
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
fn ranks_within(tier: Tier, holds: Range<&[u8]>, only: Option<&[u8]>) -> (RankSpan, bool) {
    let [start, end] = [holds.start, holds.end].map(|bound| {
        tier.rank_at(bound).filter(|(group, ..)| only.is_none_or(|only| only == *group))
    });
    let mut ranks = RankSpan::of(RankBounds::ALL);
    for (side, bound) in Side::BOTH.into_iter().zip([start, end]) {
        bound.inspect(|&(_, prefix, tail)| ranks.start_at(Edge::new(prefix, tail), side));
    }
    (ranks, only.is_some() || start.zip(end).is_some_and(|(start, end)| start.0 == end.0))
}

//! Places between ranks: where a slab of the rank ends, and where a query does.

use crate::data::{
    BEYOND, OwnedRank, OwnedValue, Rank, RankBounds, RankList, RankPrefix, Side, Tid, Value,
    order_by,
};

/// The place just below every rank that has one prefix and at least one tail of y. No edge divides ranks by x.
#[derive(Clone)]
pub(crate) struct Edge(OwnedRank);

order_by!(Edge, |a, b| a.rank().cmp(&b.rank()));

impl Edge {
    pub fn new(prefix: RankPrefix, tail: &[u8]) -> Self {
        let (y, tie_words) = (Value { word: prefix.y(), tail }, prefix.tie_words());
        Self(Rank { y, tie_words, x: Value::word(0), tid: Tid::MIN }.to_owned())
    }

    /// The edge that a scan from one `side` passes as it comes to a prefix.
    pub fn before_prefix(prefix: RankPrefix, side: Side) -> Self {
        Self::new(prefix, if side == Side::Low { &[] } else { BEYOND })
    }

    /// Likewise, as it comes to the ranks that differ from this one only by x and the TID.
    pub fn before(rank: Rank<'_>, side: Side) -> Self {
        match (rank.y.tail, side) {
            ([], _) | (BEYOND, Side::High) => Self::before_prefix(rank.prefix(), side),
            (tail, Side::Low) => Self::new(rank.prefix(), tail),
            (tail, Side::High) => Self::new(rank.prefix(), &[tail, &[0]].concat()),
        }
    }

    /// The place of a bound on y, if its tail says more than its word does.
    pub fn within_word(bound: &OwnedValue, list: RankList) -> Option<Self> {
        // The successor of the greatest word has a tail, though that word may stand for a value with tie words.
        let may_have_tie_words = bound.word == u64::MAX && !list.is_empty();
        (bound.get().divides_word() && !may_have_tie_words).then(|| {
            Self::new(RankPrefix::new(bound.word, [0; 2]), &list.least_stored_tail(&bound.tail))
        })
    }

    /// The least rank above the edge.
    pub fn rank(&self) -> Rank<'_> {
        self.0.get()
    }

    /// Whether a scan from one `side` has passed the edge when it has come to a rank.
    #[inline]
    pub fn is_passed_at(&self, rank: Rank<'_>, side: Side) -> bool {
        (rank >= self.rank()) == (side == Side::Low)
    }

    /// Where a scan from one `side` goes on from the edge, and whether that very rank lies before the edge.
    /// `None` if no rank lies beyond.
    pub fn resumption(&self, side: Side) -> Option<(OwnedRank, bool)> {
        let rank = self.rank();
        if !rank.y.divides_word() {
            let is_past_prefix = rank.y.tail.is_empty() == (side == Side::High);
            let prefix = if is_past_prefix { rank.prefix().after(side)? } else { rank.prefix() };
            return Some((Rank::best_with(prefix, side).to_owned(), false));
        }
        Some((self.0.clone(), side == Side::High))
    }
}

/// The ranks between two edges.
#[derive(Clone)]
pub(crate) struct RankSpan {
    pub low: Edge,
    pub high: Edge,
}

impl RankSpan {
    pub fn of(prefixes: RankBounds) -> Self {
        let [low, high] = Side::BOTH.map(|side| Edge::before_prefix(prefixes.best(side), side));
        Self { low, high }
    }

    pub fn edge(&self, side: Side) -> &Edge {
        if side == Side::Low { &self.low } else { &self.high }
    }

    pub fn is_empty(&self) -> bool {
        self.low >= self.high
    }

    pub fn overlaps(&self, other: &Self) -> bool {
        self.low < other.high && other.low < self.high
    }

    /// Leaves out what lies to one `side` of an edge.
    pub fn start_at(&mut self, edge: Edge, side: Side) {
        let own = if side == Side::Low { &mut self.low } else { &mut self.high };
        if side.orient(edge.cmp(own)).is_gt() {
            *own = edge;
        }
    }
}

//! The arms of an OR, and which of them one scan can serve together.
//!
//! A keyset cursor is `y > a OR (y = a AND id > b)`. Its arms follow each other in rank, so they
//! make one scan, which starts part-way through the ties on y.

use crate::data::{
    Entry, OwnedRank, Query, Rank, RankList, Side, SortColumn, SortKey, Tid, Value, only_value,
};

/// What one scan reads.
#[derive(Clone)]
pub(super) struct Request {
    pub query: Query,
    /// No match ranks better.
    pub from: Option<OwnedRank>,
}

/// A scan, and the arms that it stands for.
pub(super) struct Branch {
    pub request: Request,
    /// Empty if the request's query says all that there is.
    pub arms: Vec<Query>,
    /// The earlier branches that may have some of its rows.
    pub rivals: Vec<usize>,
}

impl Branch {
    pub fn matches(&self, entry: &Entry, list: RankList) -> bool {
        let is_exact = self.arms.is_empty();
        is_exact && self.request.query.matches(entry, list)
            || self.arms.iter().any(|arm| arm.matches(entry, list))
    }

    /// Widens the scan to take in an arm that fixes y at the edge of its own range.
    fn absorb(&mut self, other: &Request, side: Side) -> bool {
        let (own, arm) = (&mut self.request, &other.query);
        let (Some(range), Some(point)) = (own.query.y.hull(), arm.y.hull()) else { return false };
        let fits = own.query.y.is_contiguous()
            && only_value(&arm.y).is_some()
            && !(arm.y_null || own.query.y_null)
            && point.start <= range.end
            && range.start <= point.end
            && own.query.x.encloses(&arm.x)
            && own.query.groups.iter().zip(&arm.groups).all(|(own, other)| own.encloses(other));
        if !fits {
            return false;
        }
        let y = (range.start.min(point.start).clone()..range.end.max(point.end).clone()).into();
        if self.arms.is_empty() {
            self.arms.push(own.query.clone());
        }
        self.arms.push(arm.clone());
        (own.query.y, own.query.after_y) = (y, Vec::new());
        own.from = own
            .from
            .take()
            .zip(other.from.clone())
            .map(|(a, b)| if side.better(b.get(), a.get()) { b } else { a });
        true
    }
}

pub(super) fn branches(arms: Vec<Query>, keys: &[SortKey], list: RankList) -> Vec<Branch> {
    let side = keys.last().filter(|key| key.column == SortColumn::Rank).map(|key| key.side);
    let mut branches: Vec<Branch> = Vec::new();
    for query in arms.into_iter().filter(|arm| !arm.is_empty()) {
        let request = Request { from: side.and_then(|side| first_rank(&query, list, side)), query };
        if !side.is_some_and(|side| branches.iter_mut().any(|branch| branch.absorb(&request, side)))
        {
            branches.push(Branch { request, arms: Vec::new(), rivals: Vec::new() });
        }
    }
    for at in 1..branches.len() {
        let query = |at: usize| &branches[at].request.query;
        branches[at].rivals =
            (0..at).filter(|&rival| query(rival).may_overlap(query(at))).collect();
    }
    branches
}

/// A rank that no match with a y can beat.
fn first_rank(query: &Query, list: RankList, side: Side) -> Option<OwnedRank> {
    let prefix = query.best_prefix(list, side)?;
    if list.is_empty() && query.fixes_y() {
        let x = query.x.hull()?;
        let x = if side == Side::Low { x.start } else { x.end };
        let y = Value::word(prefix.y());
        return Some(Rank { y, tie_words: [0; 2], x: x.get(), tid: Tid::MIN }.to_owned());
    }
    Some(Rank::best_with(prefix, side).to_owned())
}

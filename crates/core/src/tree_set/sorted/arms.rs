//! The arms of an OR, and which of them one scan can serve together.
//!
//! A keyset cursor is `y > a OR (y = a AND id > b)`. Its arms follow each other in rank, so they
//! make one scan, which starts part-way through the ties on y.

use crate::data::{
    Entry, OwnedRank, OwnedValue, Query, Ranges, Rank, RankList, RankPrefix, Side, SidedWord,
    SortColumn, SortKey, Tid, Value, words,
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

fn only_value(allowed: &Ranges<OwnedValue>) -> Option<Value<'_>> {
    let hull = allowed.hull()?;
    (hull.start.clone().successor() == *hull.end).then(|| hull.start.get())
}

/// A rank that no match with a y can beat. It says more than the bound on y does if y is fixed.
fn first_rank(query: &Query, list: RankList, side: Side) -> Option<OwnedRank> {
    let best_word = |allowed: &Ranges<OwnedValue>, side| {
        Some(words(allowed)).filter(|it| !it.is_empty()).map(|it| it.best(side))
    };
    let (y, mut tie_words) = (best_word(&query.y, side)?, [SidedWord::BEST.word(side); 2]);
    let y_is_fixed = only_value(&query.y).is_some_and(|y| y.tail.is_empty());
    if list.is_empty() && y_is_fixed {
        let x = query.x.hull()?;
        let x = if side == Side::Low { x.start } else { x.end };
        return Some(
            Rank { y: Value::word(y), tie_words: [0; 2], x: x.get(), tid: Tid::MIN }.to_owned(),
        );
    }
    for (column, word) in
        tie_words.iter_mut().enumerate().take(if y_is_fixed { list.len() } else { 0 })
    {
        let Some((_, allowed)) = query.after_y.iter().find(|(at, it)| *at == column && !it.null)
        else {
            break;
        };
        let own_side = if list.order_of(column).0 == side { Side::Low } else { Side::High };
        *word = list.orient(column, best_word(&allowed.values, own_side)?);
        if only_value(&allowed.values).and_then(|value| list.settling_word(column, value)).is_none()
        {
            break;
        }
    }
    Some(Rank::best_with(RankPrefix::new(y, tie_words), side).to_owned())
}

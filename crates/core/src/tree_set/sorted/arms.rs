//! The arms of an OR, and which of them one scan can serve together.
//!
//! A keyset cursor is `y > a OR (y = a AND id > b)`. Its arms follow each other in rank, so they
//! make one scan, which starts part-way through the ties on y.

use super::stream::{Context, Stream};
use crate::data::{
    Entry, OwnedRank, Query, Rank, RankList, Result, Side, SortColumn, SortKey, Tid, Value,
    only_value,
};
use crate::ops::scan::hit::Observer;
use crate::store::{Spill, Store};

/// What one scan reads.
#[derive(Clone)]
pub(super) struct Request {
    pub query: Query,
    /// No match ranks better.
    pub from: Option<OwnedRank>,
}

/// A scan, and the arms that it stands for.
struct Branch {
    request: Request,
    /// Empty if the request's query says all that there is.
    arms: Vec<Query>,
    /// The earlier branches that may have some of its rows.
    rivals: Vec<usize>,
}

impl Branch {
    fn matches(&self, entry: &Entry, list: RankList) -> bool {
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

/// The scans of an OR. A row belongs to the first that it matches.
pub(super) struct Branches {
    all: Vec<Branch>,
    list: RankList,
    /// False if the index is known to have no row with a NULL y.
    pub has_nulls: bool,
}

impl Branches {
    pub fn new(arms: Vec<Query>, keys: &[SortKey], list: RankList) -> Self {
        Self { all: branches(arms, keys, list), list, has_nulls: true }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn allow_null_y(&self) -> bool {
        self.all.iter().any(|branch| branch.request.query.y_null)
    }

    /// The stream may have rows that the branch does not [own](Self::owns).
    pub fn open<S: Store, P: Spill + Clone>(
        &self,
        branch: usize,
        keys: &[SortKey],
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<Stream<P>> {
        let mut request = self.all[branch].request.clone();
        request.query.y_null &= self.has_nulls;
        request.from.take_if(|_| keys.is_empty());
        Stream::open(request, keys, context)
    }

    /// Whether a row of a branch's stream is for that branch to return.
    #[inline(always)]
    pub fn owns(&self, branch: usize, entry: &Entry) -> bool {
        let branch = &self.all[branch];
        (branch.arms.is_empty() || branch.matches(entry, self.list))
            && !branch.rivals.iter().any(|&rival| self.all[rival].matches(entry, self.list))
    }
}

fn branches(arms: Vec<Query>, keys: &[SortKey], list: RankList) -> Vec<Branch> {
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

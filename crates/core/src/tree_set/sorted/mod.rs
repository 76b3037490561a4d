//! Scans in orders that no one tree has, and under an OR.

mod arms;
mod runs;
mod stream;

use self::arms::{Branch, branches};
use self::stream::{Context, Lookahead, Stream};
use super::{TreeSet, nulls};
use crate::data::{Query, RankList, Result, SortColumn, SortKey, compare_by};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};

/// The rows that match any of some queries, each once, in the order of some keys.
pub(crate) struct SortedScan<P: Spill> {
    branches: Vec<Branch>,
    /// One for each branch, from the first call of [`Self::next`] on. `None` once it has ended.
    streams: Vec<Option<Lookahead<P>>>,
    keys: Vec<SortKey>,
    options: ScanOptions,
    spill: P,
    current: Option<Hit>,
}

impl<P: Spill + Clone> SortedScan<P> {
    pub fn new(
        arms: Vec<Query>,
        keys: Vec<SortKey>,
        list: RankList,
        mut options: ScanOptions,
        spill: P,
    ) -> Self {
        let branches = branches(arms, &keys, list);
        // Each key may have a scan of its own under way.
        options.memory /= (branches.len() * keys.len()).max(1);
        Self { branches, streams: Vec::new(), keys, options, spill, current: None }
    }

    pub fn current(&self) -> &Hit {
        self.current.as_ref().expect("the scan has returned a hit")
    }

    #[inline(never)]
    pub fn next<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        let context = &mut Context { set, observer, spill: &self.spill, options: self.options };
        if self.streams.len() < self.branches.len() {
            // Asking once spares each scan by key a look at the tree of NULLs.
            let by_key = self.keys.iter().any(|key| key.column != SortColumn::Rank);
            let may_ask = by_key && self.branches.iter().any(|branch| branch.request.query.y_null);
            let has_nulls = !may_ask || nulls::has_had_entries(set)?;
            for branch in &self.branches {
                let mut request = branch.request.clone();
                request.query.y_null &= has_nulls;
                self.streams
                    .push(Some(Lookahead::new(Stream::open(request, &self.keys, context)?)));
            }
        }
        if let ([Some(only)], [Branch { arms, .. }]) = (&mut self.streams[..], &self.branches[..])
            && arms.is_empty()
        {
            self.current = only.stream.next(context)?;
            if self.current.is_none() {
                self.streams[0] = None;
            }
            return Ok(self.current.as_ref());
        }
        for (at, slot) in self.streams.iter_mut().enumerate() {
            // A row belongs to the first branch that it matches.
            let (earlier, branch, list) =
                (&self.branches[..at], &self.branches[at], set.shape.rank_list);
            let belongs = |hit: &Hit| {
                (branch.arms.is_empty() || branch.matches(&hit.entry, list))
                    && !earlier.iter().any(|it| it.matches(&hit.entry, list))
            };
            while let Some(stream) = slot.as_mut().filter(|stream| stream.head.is_none()) {
                stream.fill(context)?;
                match &stream.head {
                    None => *slot = None,
                    Some(hit) if !belongs(hit) => stream.head = None,
                    Some(_) => {}
                }
            }
        }
        let heads = self.streams.iter_mut().flatten().map(|stream| &mut stream.head);
        let first = heads.min_by(|a, b| match (a, b) {
            (Some(a), Some(b)) => compare_by(&self.keys, &a.entry, &b.entry),
            _ => unreachable!("each stream has just been read"),
        });
        self.current = first.and_then(Option::take);
        Ok(self.current.as_ref())
    }
}

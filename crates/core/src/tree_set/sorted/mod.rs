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
    /// One for each branch, from the first call of [`Self::next`] on.
    streams: Vec<Lookahead<P>>,
    keys: Vec<SortKey>,
    options: ScanOptions,
    spill: P,
    /// The stream that has the current hit.
    leader: usize,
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
        // A row may match several branches.
        options.tallies = false;
        // Each key may have a scan of its own under way.
        options.memory /= (branches.len() * keys.len()).max(1);
        Self { branches, streams: Vec::new(), keys, options, spill, leader: 0 }
    }

    pub fn current(&self) -> &Hit {
        self.streams[self.leader].stream.current()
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
                self.streams.push(Lookahead::new(Stream::open(request, &self.keys, context)?));
            }
        }
        for (stream, branch) in self.streams.iter_mut().zip(&self.branches) {
            // A row belongs to the first branch that it matches.
            let belongs = |Hit { entry, .. }: &Hit| {
                let list = set.shape.rank_list;
                (branch.arms.is_empty() || branch.matches(entry, list))
                    && !branch.rivals.iter().any(|&it| self.branches[it].matches(entry, list))
            };
            while stream.needs_filling() {
                stream.fill(context)?;
                if stream.head().is_some_and(|hit| !belongs(hit)) {
                    stream.pass();
                }
            }
        }
        let heads = self.streams.iter().enumerate().filter_map(|(at, it)| Some((at, it.head()?)));
        let Some((leader, _)) =
            heads.min_by(|(_, a), (_, b)| compare_by(&self.keys, &a.entry, &b.entry))
        else {
            self.branches.clear();
            self.streams.clear();
            return Ok(None);
        };
        self.leader = leader;
        self.streams[leader].pass();
        Ok(Some(self.current()))
    }
}

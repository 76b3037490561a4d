//! Scans in orders that no one tree has, and under an OR.

mod arms;
mod groups;
mod runs;
mod stream;
mod turns;

use std::rc::Rc;

use self::arms::Branches;
use self::stream::{Context, Lookahead};
use self::turns::{Rounds, Turns};
use super::{TreeSet, nulls};
use crate::data::{Query, RankList, Result, SortColumn, SortKey, compare_by};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};

/// A scan that is under way holds about this many bytes, however little it is allowed: a page of hits, and copies of catalogs.
const LEAST_PER_BRANCH: usize = 128 << 10;

/// So many branches are merged under any limit, which PostgreSQL never sets below what they need.
const ALWAYS_MERGED: usize = 2;

/// The rows that match any of some queries, each once, in the order of some keys.
pub(crate) struct SortedScan<P: Spill> {
    branches: Branches,
    keys: Rc<[SortKey]>,
    options: ScanOptions,
    spill: P,
    way: Way<P>,
}

enum Way<P: Spill> {
    Unopened,
    /// A stream for each branch, and the one that has the current hit.
    Merged(Vec<Lookahead<P>>, usize),
    Turns(Turns<P>),
    Rounds(Box<Rounds<P>>),
    Done,
}

impl<P: Spill + Clone> SortedScan<P> {
    pub fn new(
        arms: Vec<Query>,
        keys: Vec<SortKey>,
        list: RankList,
        mut options: ScanOptions,
        spill: P,
    ) -> Self {
        // A row may match several branches.
        options.tallies = false;
        let branches = Branches::new(arms, &keys, list);
        Self { branches, keys: keys.into(), options, spill, way: Way::Unopened }
    }

    pub fn current(&self) -> &Hit {
        match &self.way {
            Way::Merged(streams, leader) => streams[*leader].stream.current(),
            Way::Turns(turns) => turns.current(),
            Way::Rounds(rounds) => rounds.current(),
            Way::Unopened | Way::Done => unreachable!("the scan has a hit"),
        }
    }

    #[inline(never)]
    pub fn next<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Option<&Hit>> {
        if let Way::Unopened = self.way {
            self.way = self.open(set, observer)?;
        }
        let context = &mut Context { set, observer, spill: &self.spill, options: self.options };
        let has_hit = match &mut self.way {
            Way::Merged(streams, leader) => {
                let next = step_merge(streams, &self.branches, &self.keys, context)?;
                next.map(|next| *leader = next).is_some()
            }
            Way::Turns(turns) => turns.step(&self.branches, context)?,
            Way::Rounds(rounds) => rounds.step(&self.branches, context)?,
            Way::Unopened | Way::Done => false,
        };
        if !has_hit {
            self.way = Way::Done;
        }
        Ok(has_hit.then(|| self.current()))
    }

    fn open<S: Store>(
        &mut self,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
    ) -> Result<Way<P>> {
        // Asking once spares each scan by key a look at the tree of NULLs.
        let by_key = self.keys.iter().any(|key| key.column != SortColumn::Rank);
        if by_key && self.branches.allow_null_y() && !nulls::has_had_entries(set)? {
            self.branches.has_nulls = false;
        }
        let count = self.branches.len();
        if self.keys.is_empty() {
            return Ok(Way::Turns(Turns::new()));
        } else if count > ALWAYS_MERGED && self.options.memory / count < LEAST_PER_BRANCH {
            return Ok(Way::Rounds(Rounds::new(self.keys.clone()).into()));
        }
        // Each key may have a scan of its own under way.
        self.options.memory /= (count * self.keys.len()).max(1);
        let context = &mut Context { set, observer, spill: &self.spill, options: self.options };
        let open = |branch| self.branches.open(branch, &self.keys, context).map(Lookahead::new);
        Ok(Way::Merged((0..count).map(open).collect::<Result<_>>()?, 0))
    }
}

/// Returns the stream that has the next hit.
#[inline(always)]
fn step_merge<S: Store, P: Spill + Clone>(
    streams: &mut [Lookahead<P>],
    branches: &Branches,
    keys: &[SortKey],
    context: &mut Context<'_, S, impl Observer, P>,
) -> Result<Option<usize>> {
    for (branch, stream) in streams.iter_mut().enumerate() {
        while stream.needs_filling() {
            stream.fill(context)?;
            if stream.head().is_some_and(|hit| !branches.owns(branch, &hit.entry)) {
                stream.pass();
            }
        }
    }
    let heads = streams.iter().enumerate().filter_map(|(at, it)| Some((at, it.head()?)));
    let leader = heads.min_by(|(_, a), (_, b)| compare_by(keys, &a.entry, &b.entry));
    Ok(leader.map(|(at, _)| at).inspect(|&at| streams[at].pass()))
}

//! Reading the branches of an OR one after another, so that only one scan holds memory at a time.
//!
//! Without an order, that is all there is to do. With one, a merge needs a scan of each branch at once. Where
//! memory is too short for that, the scan goes in rounds. A round takes the first rows of each branch, sorts them,
//! and serves as many as it took of one. Each round takes more than the one before, and the last takes all.

use std::rc::Rc;

use rustc_hash::FxHashSet;

use super::arms::Branches;
use super::stream::{Context, Stream};
use crate::data::{Result, SortKey, Tid};
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{SortOrder, Sorted, Sorter, Spill, Store};

/// How many rows the first round serves at the least.
const FIRST_ROUND: usize = 16;
const ROUND_GROWTH: usize = 8;

/// The longest round before the last. The TIDs of all its rows are remembered.
const LONGEST_ROUND: usize = 2048;

/// The rows of all the branches, in no order.
pub(super) struct Turns<P: Spill> {
    /// The branch that is being read, or else the next.
    branch: usize,
    stream: Option<Stream<P>>,
}

impl<P: Spill + Clone> Turns<P> {
    pub fn new() -> Self {
        Self { branch: 0, stream: None }
    }

    /// See [`Stream::step`].
    pub fn step<S: Store>(
        &mut self,
        branches: &Branches,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        while self.branch < branches.len() {
            let stream = match &mut self.stream {
                Some(stream) => stream,
                None => self.stream.insert(branches.open(self.branch, &[], context)?),
            };
            while stream.step(context)? {
                if branches.owns(self.branch, &stream.current().entry) {
                    return Ok(true);
                }
            }
            (self.branch, self.stream) = (self.branch + 1, None);
        }
        Ok(false)
    }

    pub fn current(&self) -> &Hit {
        self.stream.as_ref().expect("a branch has a hit").current()
    }
}

/// The rows of all the branches, in the order of some keys.
pub(super) struct Rounds<P: Spill> {
    keys: Rc<[SortKey]>,
    /// The rows of all rounds but the last. Rows that tie on the keys may come in another order each time.
    served: FxHashSet<Tid>,
    round: Option<Round<P>>,
    current: Option<Hit>,
}

struct Round<P: Spill> {
    sorted: Sorted<P::File>,
    /// How many more of its rows are sure to come next. `None` in the last round.
    left: Option<usize>,
}

impl<P: Spill + Clone> Rounds<P> {
    pub fn new(keys: Rc<[SortKey]>) -> Self {
        Self { keys, served: FxHashSet::default(), round: None, current: None }
    }

    /// See [`Stream::step`].
    pub fn step<S: Store>(
        &mut self,
        branches: &Branches,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        context.set.store.check_for_interrupts()?;
        self.round.take_if(|round| round.left == Some(0));
        let round = match &mut self.round {
            Some(round) => round,
            None => self.round.insert(Self::read(&self.keys, &self.served, branches, context)?),
        };
        self.current = round.sorted.next_entry()?.map(Hit::after_sorting);
        if let (Some(left), Some(hit)) = (&mut round.left, &self.current) {
            *left -= 1;
            self.served.insert(hit.entry.tid());
        }
        Ok(self.current.is_some())
    }

    fn read<S: Store>(
        keys: &Rc<[SortKey]>,
        served: &FxHashSet<Tid>,
        branches: &Branches,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<Round<P>> {
        let (options, spill) = (context.options, context.spill);
        let wanted = options.expected_rows.unwrap_or(0).max(served.len() * ROUND_GROWTH);
        let len = Some(wanted.max(FIRST_ROUND)).filter(|&len| len <= LONGEST_ROUND);
        let context = &mut Context { observer: &mut *context.observer, ..*context };
        context.options.memory = options.memory / 2 / keys.len();
        context.options.expected_rows = len.map(|len| served.len() + len);

        let order = SortOrder::Keys(keys.clone());
        let (mut sorter, mut left) =
            (Sorter::in_order(order, spill.clone(), options.memory / 2), None);
        for branch in 0..branches.len() {
            let mut stream =
                branches.open(branch, if len.is_some() { keys } else { &[] }, context)?;
            let mut taken = 0;
            while Some(taken) != len && stream.step(context)? {
                let hit = stream.current();
                if branches.owns(branch, &hit.entry) && !served.contains(&hit.entry.tid()) {
                    sorter.push(hit.clone().for_sorting())?;
                    taken += 1;
                }
            }
            left = left.or(len.filter(|&len| taken == len));
        }
        Ok(Round { sorted: sorter.finish()?, left })
    }

    pub fn current(&self) -> &Hit {
        self.current.as_ref().expect("the round has a hit")
    }
}

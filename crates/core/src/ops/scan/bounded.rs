//! Keeping a scan by rank within its memory.
//!
//! The further a scan by rank goes, the more pages it is part-way through. Once it holds too much,
//! it drops that work and goes on in rounds. A round is a threshold query for a few times as many
//! rows as have been served, put through an external sort. So the work stays in proportion to the
//! rows taken, and each page is read about once for each time that their number multiplies.

use super::estimate::estimate_matches;
use super::hit::{Hit, Observer, SORTED_BATCH, take_sorted};
use super::queue::WorkQueue;
use super::{ScanOptions, TreeScan};
use crate::data::{Bounds, Entry, Filter, Order, Result, Side, SidedWord};
use crate::page::catalog::Catalog;
use crate::store::{SortOrder, Sorted, Sorter, Spill, Store};
use crate::tree::Tree;

/// A round aims at this many times the rows served so far.
const ROUND_GROWTH: f64 = 3.0;

/// The most estimates that go into choosing a round's threshold.
const MOST_GUESSES: usize = 24;

pub(crate) struct BoundedScan<P: Spill> {
    pub scan: TreeScan,
    pub spill: P,
    /// The last hit served from this tree, as of the last call of [`Self::advance`].
    last: Option<Entry>,
    served_then: usize,
    round: Option<Round<P>>,
}

struct Round<P: Spill> {
    sorted: Sorted<P::File>,
    /// The worst word of y that it includes.
    threshold: SidedWord,
    wanted: f64,
}

impl<P: Spill + Clone> BoundedScan<P> {
    pub fn new(spill: P) -> Self {
        Self { scan: TreeScan::default(), spill, last: None, served_then: 0, round: None }
    }

    /// See [`TreeScan::start`].
    pub fn start(&mut self, filter: Option<Filter>) -> Option<Filter> {
        (self.last, self.served_then, self.round) = (None, self.scan.served, None);
        self.scan.start(filter)
    }

    /// Takes all the hits that need no more work into the empty `batch`, in order.
    pub fn take_ready(&mut self, batch: &mut Vec<Hit>) -> Result<()> {
        self.scan.queue.take_ready(batch)?;
        self.scan.served += batch.len();
        self.served_then = self.scan.served;
        if let (Order::ByRank(..), Some(last)) = (self.scan.order(), batch.last()) {
            self.last = Some(last.entry.clone());
        }
        Ok(())
    }

    /// See [`TreeScan::advance`].
    #[inline]
    pub fn advance<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        observer: &mut impl Observer,
        on_catalog: impl FnMut(&Catalog<'_>),
    ) -> Result<bool> {
        if let Order::ByRank(side, _) = self.scan.order() {
            if self.round.is_some() {
                return self.advance_in_rounds(tree, observer, side);
            }
            if std::mem::replace(&mut self.served_then, self.scan.served) != self.scan.served {
                self.last = Some(self.scan.current().entry.clone());
            }
            // The root is always read first, whatever the memory.
            if self.scan.queue.exceeds(self.scan.options.memory) && !self.scan.queue.is_at_root() {
                return self.advance_in_rounds(tree, observer, side);
            }
        }
        self.scan.advance(tree, observer, on_catalog)
    }

    #[cold]
    fn advance_in_rounds<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        observer: &mut impl Observer,
        side: Side,
    ) -> Result<bool> {
        tree.store.check_for_interrupts()?;
        let Some(round) = &mut self.round else {
            self.scan.queue = WorkQueue::default();
            let from = self.last.as_ref().map_or(SidedWord::BEST, |last| side.view(last.y));
            return self.begin_round(tree, observer, side, Some(from), 0.0);
        };
        if self.scan.relay(|batch| take_sorted(&mut round.sorted, batch))? {
            return Ok(true);
        }
        let (from, wanted) = (round.threshold.worse_by(1), round.wanted);
        self.round = None;
        self.begin_round(tree, observer, side, from, wanted)
    }

    /// Sorts the next rows, whose y starts at the word `from`. Returns false if there are none.
    fn begin_round<S: Store>(
        &mut self,
        tree: &Tree<'_, S>,
        observer: &mut impl Observer,
        side: Side,
        from: Option<SidedWord>,
        wanted_before: f64,
    ) -> Result<bool> {
        self.scan.apply_narrowing();
        let rest = from.zip(self.scan.filter.clone()).and_then(|(from, filter)| {
            filter.narrowed(Bounds::ALL, Bounds::ALL.starting_at(from.word(side), side))
        });
        let Some(rest) = rest else { return Ok(false) };
        let (options, served) = (self.scan.options, self.scan.served);
        // Estimates are rough, and a round that falls short costs another.
        let expected = options.expected_rows.and_then(|rows| rows.checked_sub(served));
        let wanted = expected.map_or(served as f64 * ROUND_GROWTH, |rows| rows as f64 * 1.5);
        let wanted = wanted.max(2.0 * wanted_before).max(SORTED_BATCH as f64);
        let threshold = choose_threshold(tree, &rest, side, wanted)?;

        let mut unordered = TreeScan::default();
        unordered.reset(ScanOptions { skip_dead: options.skip_dead, ..ScanOptions::default() });
        unordered.start(up_to(&rest, threshold, side));
        let mut sorter =
            Sorter::in_order(SortOrder::Rank(side), self.spill.clone(), options.memory);
        while let Some(hit) = unordered.next(tree, observer)? {
            if self.last.as_ref().is_none_or(|last| side.orient(last.cmp_rank(&hit.entry)).is_lt())
            {
                sorter.push(hit.clone().for_sorting())?;
            }
        }
        self.round = Some(Round { sorted: sorter.finish()?, threshold, wanted });
        Ok(true)
    }
}

fn up_to(filter: &Filter, threshold: SidedWord, side: Side) -> Option<Filter> {
    filter
        .clone()
        .narrowed(Bounds::ALL, Bounds::ALL.starting_at(threshold.word(side), side.opposite()))
}

/// A word of y that about `wanted` matches reach or beat.
fn choose_threshold(
    tree: &Tree<'_, impl Store>,
    filter: &Filter,
    side: Side,
    wanted: f64,
) -> Result<SidedWord> {
    let best = side.view(filter.y_words.best(side));
    let word = |steps| best.worse_by(steps).unwrap_or(SidedWord::WORST);
    let (mut too_few, mut enough) = (0, side.view(filter.y_words.worst(side)).steps_behind(best));
    let mut guess = enough;
    for _ in 0..MOST_GUESSES {
        let estimate = up_to(filter, word(guess), side)
            .map(|part| estimate_matches(tree, &part, 1, &mut drop));
        let rows = estimate.transpose()?.map_or(0.0, |estimate| estimate.rows);
        if rows < 0.75 * wanted {
            too_few = guess
        } else {
            enough = guess
        }
        if (0.75..1.5).contains(&(rows / wanted)) || enough - too_few <= 1 {
            break;
        }
        // Nothing is known of the scale of y, so the order of magnitude is found first.
        guess = match enough / 4 > too_few {
            true => (u128::from(too_few + 1) * u128::from(enough)).isqrt() as u64,
            false => too_few.midpoint(enough),
        };
    }
    Ok(word(enough))
}

//! Ordering the rows that tie on a leading key.
//!
//! A short run of ties is sorted. A long one is skipped, and read again as a query of its own, in
//! the order of the other keys. So few rows are read ahead, however many tie.

use std::rc::Rc;

use super::arms::Request;
use super::stream::{Context, Lookahead, Stream};
use crate::data::{Entry, Result, SortKey, compare_by, memory};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Observer};
use crate::store::{Spill, Store};

/// A run of this many rows takes about as long to sort as a new scan does to start.
const SHORT_RUN: usize = 32;

/// Rows that are read and then skipped are wasted, however many the caller expects.
const MOST_READ_AHEAD: usize = 100;

/// The most rows of one run to sort. It grows with the rows taken, so that a long scan starts few others.
pub(super) fn longest_run(expected: usize, served: usize, memory: usize) -> usize {
    expected.min(MOST_READ_AHEAD).max(served / 2).min(memory / 4 / size_of::<Hit>()).max(SHORT_RUN)
}

pub(super) struct Runs<P: Spill> {
    /// In the order of the first key.
    leading: Lookahead<P>,
    request: Request,
    keys: Rc<[SortKey]>,
    /// The rest of a short run, last first, and then the current hit.
    pub sorted: Vec<Hit>,
    /// The rest of a long one.
    pub long_run: Option<Stream<P>>,
    /// A row of the last long run.
    skipped: Option<Entry>,
    served: usize,
}

impl<P: Spill + Clone> Runs<P> {
    pub fn new(leading: Stream<P>, request: Request, keys: &[SortKey]) -> Self {
        Self {
            leading: Lookahead::new(leading),
            request,
            keys: keys.into(),
            sorted: Vec::new(),
            long_run: None,
            skipped: None,
            served: 0,
        }
    }

    /// See [`Stream::step`].
    #[inline]
    pub fn step<S: Store>(
        &mut self,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        self.served += 1;
        self.sorted.pop();
        loop {
            if let Some(run) = &mut self.long_run {
                if run.step(context)? {
                    return Ok(true);
                }
                self.long_run = None;
            }
            if !self.sorted.is_empty() {
                return Ok(true);
            }
            if !self.read_run(context)? {
                return Ok(false);
            }
        }
    }

    /// Returns false if there is none left.
    #[inline(never)]
    fn read_run<S: Store>(
        &mut self,
        context: &mut Context<'_, S, impl Observer, P>,
    ) -> Result<bool> {
        let (key, rest) = self.keys.split_first().expect("there is a leading key");
        let ScanOptions { expected_rows, memory, .. } = context.options;
        let longest = longest_run(expected_rows.unwrap_or(0), self.served, memory);
        let mut bytes = 0;
        while self.sorted.len() <= longest
            && (bytes <= memory / 4 || self.sorted.len() <= SHORT_RUN)
        {
            self.leading.fill(context)?;
            let ties = |hit: &Hit, with: &Entry| key.compare(&hit.entry, with).is_eq();
            let head = self.leading.head();
            if head.zip(self.skipped.as_ref()).is_some_and(|(hit, skipped)| ties(hit, skipped)) {
                self.leading.pass();
                continue;
            }
            let Some(hit) =
                head.filter(|hit| self.sorted.first().is_none_or(|it| ties(hit, &it.entry)))
            else {
                self.sorted.sort_unstable_by(|a, b| compare_by(rest, &b.entry, &a.entry));
                return Ok(!self.sorted.is_empty());
            };
            bytes += hit.entry.heap_bytes();
            memory::reserve(&mut self.sorted, 1)?;
            self.sorted.push(hit.clone());
            self.leading.pass();
        }
        let entry = self.sorted.swap_remove(0).entry;
        self.sorted.clear();
        self.leading.skip_past(key, &entry);
        let mut request = self.request.clone();
        let column = key.column.group().unwrap_or(request.query.groups.len() + 1);
        request.query.tie_with(&entry, column, context.set.shape.rank_list);
        (self.long_run, self.skipped) = (Some(Stream::open(request, rest, context)?), Some(entry));
        Ok(true)
    }
}

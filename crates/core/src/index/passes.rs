//! Adding up one piece of a [`Picker`](super::picks::Picker), with one unordered scan for each *pass*.
//!
//! A pass gives its all-visible matches to the observer's [`Totals`]. It returns its other matches for the
//! caller to judge, and then the *witnesses* that the totals have kept, such as the entry with the least y.

use super::Scan;
use super::picks::Role;
use crate::data::{Entry, Query, Result};
use crate::ops::scan::ScanOptions;
use crate::ops::scan::hit::{Hit, Location, Observer};
use crate::ops::scan::totals::{Lent, Totals};
use crate::store::{Spill, Store};
use crate::tree_set::TreeSet;

/// The hits that a scan could not add up within their pages are added this many at a time.
const BATCH: usize = 128;

#[derive(Clone)]
pub struct Pass {
    /// It takes only the rows of the piece that match one of these. `None` takes them all.
    pub filter: Option<Vec<Query>>,
    /// False if its queries may match rows that the caller does not want. All its matches are then returned.
    pub is_exact: bool,
}

#[derive(Default)]
pub(super) struct Passes {
    /// How many passes of the piece have been started.
    started: usize,
    is_scanning: bool,
    /// All-visible hits that have yet to be added.
    waiting: Vec<Entry>,
    /// What is returned before the scan goes on, last first.
    ready: Vec<(Entry, Role)>,
    /// The current hit and its role, unless it is the scan's own.
    own_hit: Option<(Hit, Role)>,
    /// Whether the piece has had a match.
    pub has_matches: bool,
    /// How many entries it has added up.
    pub added: u64,
}

impl Passes {
    pub fn enter_piece(&mut self) {
        (self.started, self.has_matches) = (0, false);
    }

    pub fn own_hit(&self) -> Option<&Hit> {
        self.own_hit.as_ref().map(|(hit, _)| hit)
    }

    pub fn role(&self) -> Role {
        self.own_hit.as_ref().map_or(Role::Row { pass: self.started - 1 }, |&(_, role)| role)
    }

    /// Moves to the next hit of the piece that has these `arms`. Returns false if there is none.
    pub fn next<S: Store, P: Spill + Clone>(
        &mut self,
        scan: &mut Scan<P>,
        set: &TreeSet<'_, S>,
        observer: &mut impl Observer,
        (passes, arms, options): (&[Pass], &[Query], ScanOptions),
    ) -> Result<bool> {
        loop {
            self.own_hit = self.ready.pop().map(|(entry, role)| {
                (Hit { entry, location: Location::default(), all_visible: true }, role)
            });
            if self.own_hit.is_some() {
                return Ok(true);
            }
            if !self.is_scanning {
                let Some(pass) = passes.get(self.started) else { return Ok(false) };
                totals_of(observer).begin(self.started);
                let options =
                    ScanOptions { tallies: pass.is_exact, expected_rows: None, ..options };
                scan.restart_sorted(set.shape, pass.narrow(arms)?, Vec::new(), options);
                (self.started, self.is_scanning) = (self.started + 1, true);
            }
            let Some(hit) = scan.next_in(set, observer)? else {
                self.added += scan.take_tally();
                self.end_pass(totals_of(observer))?;
                continue;
            };
            self.has_matches = true;
            if !(hit.all_visible && passes[self.started - 1].is_exact) {
                return Ok(true);
            }
            let is_unlike = |first: &Entry| first.has_y() != hit.entry.has_y();
            if self.waiting.len() == BATCH || self.waiting.first().is_some_and(is_unlike) {
                self.add_waiting(totals_of(observer))?;
            }
            self.waiting.push(hit.entry.clone());
        }
    }

    fn add_waiting(&mut self, totals: &dyn Totals) -> Result<()> {
        if self.waiting.is_empty() || totals.add(&Lent::of_entries(&self.waiting))? {
            self.added += self.waiting.len() as u64;
            self.waiting.clear();
        }
        let role = Role::Row { pass: self.started - 1 };
        self.ready.extend(self.waiting.drain(..).map(|entry| (entry, role)));
        Ok(())
    }

    fn end_pass(&mut self, totals: &dyn Totals) -> Result<()> {
        self.add_waiting(totals)?;
        let pass = self.started - 1;
        for (at, entry) in totals.witnesses().into_iter().enumerate() {
            self.ready.push((entry, Role::Witness { pass, brings_totals: at == 0 }));
            self.has_matches = true;
        }
        self.is_scanning = false;
        Ok(())
    }
}

fn totals_of(observer: &impl Observer) -> &dyn Totals {
    observer.totals().expect("a picker that has passes is given totals")
}

impl Pass {
    fn narrow(&self, arms: &[Query]) -> Result<Vec<Query>> {
        let Some(filter) = &self.filter else { return Ok(arms.to_vec()) };
        arms.iter().flat_map(|arm| filter.iter().map(|other| arm.and(other, || {}))).collect()
    }
}

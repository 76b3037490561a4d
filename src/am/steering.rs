//! What the plan nodes above a scan ask of it.

use std::rc::Rc;

use pgrx::pg_sys::IndexScanDesc;
use threesided_core::{
    Hit, Index, Observer, Pass, Picker, Picking, Query, Result, Scan, ScanOptions, Totals,
};

use super::keys;
use crate::pg::check_for_interrupts;
use crate::pg::compat::{self, IndexCounter};
use crate::pg::executor::messages;
use crate::pg::snapshot::is_serializable;
use crate::protocol::allowance::Allowance;
use crate::protocol::arms::Given;
use crate::protocol::groups::JoinedGroups;
use crate::protocol::tally::Tally;
use crate::protocol::{picks, totals};
use crate::storage::Buffers;
use crate::storage::spill::TempFiles;
use crate::types::Layout;
use crate::types::totals::Adder;

pub struct Steering {
    allowance: Option<Rc<Allowance>>,
    groups: Option<Rc<JoinedGroups>>,
    tally: Option<Rc<Tally>>,
    tallies: bool,
    request: Option<Rc<picks::Request>>,
    totals: Option<Rc<totals::Request>>,
    picker: Option<Picker>,
}

impl Steering {
    /// `None` if nothing is asked. The plan's node must have the scan by now.
    pub fn of(scan: IndexScanDesc) -> Option<Box<Self>> {
        messages::has_any(scan).then(|| {
            Box::new(Self {
                allowance: messages::for_scan(scan),
                groups: messages::for_scan(scan),
                tally: messages::for_scan(scan),
                tallies: false,
                request: messages::for_scan(scan),
                totals: messages::for_scan(scan),
                picker: None,
            })
        })
    }

    /// Whether the scan must tell which rows are all-visible, even if it is no index-only scan.
    pub fn needs_visibility(&self) -> bool {
        self.tally.is_some()
    }

    /// Whether a node gives the scan values, whose decoding may allocate.
    pub fn has_values(&self) -> bool {
        self.groups.is_some() || self.totals.is_some()
    }

    /// What adds up the all-visible rows, if that is asked for.
    pub fn totals(&self, layout: &Layout) -> Option<Rc<dyn Totals>> {
        let request = self.totals.as_ref()?;
        Some(request.adder.get_or_init(|| Adder::new(layout, request.passes.iter()).into()).clone())
    }

    /// Takes the arms if it will drive the scan itself. `is_exact` says that every match is a row to count.
    pub fn restart(
        &mut self,
        layout: &Layout,
        arms: &mut Vec<Query>,
        options: &mut ScanOptions,
        is_exact: bool,
    ) -> Result<()> {
        if let Some(groups) = &self.groups
            && let Some(given) = &*groups.0.borrow()
        {
            let joined = keys::given(layout, given).swap_remove(0).query;
            for arm in arms.iter_mut() {
                *arm = arm.and(&joined, check_for_interrupts)?;
            }
        }
        // The executor takes a predicate lock on the table's page for each row that it is given.
        let may_skip_rows = is_exact && !is_serializable();
        self.tallies = self.tally.is_some() && self.request.is_none() && may_skip_rows;
        options.tallies = self.tallies;
        let Some(request) = &self.request else { return Ok(()) };
        let pass = |filter: &Option<Given>| {
            let arms = filter.as_ref().map(|given| keys::given(layout, given));
            Pass {
                is_exact: may_skip_rows && arms.iter().flatten().all(|arm| !arm.needs_recheck),
                filter: arms.map(|arms| arms.into_iter().map(|arm| arm.query).collect()),
            }
        };
        let passes = self.totals.as_ref().map(|it| it.filters.borrow().iter().map(pass).collect());
        let picking = Picking { passes: passes.unwrap_or_default(), ..request.picking(layout) };
        request.has_counted.set(false);
        self.picker = Some(Picker::new(picking, std::mem::take(arms), *options));
        Ok(())
    }

    pub fn note_dead(&self) {
        self.allowance.iter().for_each(|allowance| allowance.refund());
    }

    /// The hit that [`Self::step`] has just moved to.
    pub fn current<'a>(&'a self, scan: &'a Scan<TempFiles>) -> &'a Hit {
        self.picker.as_ref().map_or_else(|| scan.current(), |picker| picker.current(scan))
    }

    /// Moves to the next hit that the executor should see, if there is one.
    #[inline(never)]
    pub fn step<'a>(
        &'a mut self,
        scan: &'a mut Scan<TempFiles>,
        pages: &Index<Buffers>,
        observer: &mut impl Observer,
    ) -> Result<Option<&'a Hit>> {
        let (mut has_hit, mut spent, mut counted) = (false, 1, 0);
        if let (Some(request), Some(picker)) = (&self.request, &mut self.picker) {
            let (counts, rows) = (request.has_counted.take(), request.rows.get());
            has_hit = picker.next(scan, pages, observer, counts, rows)?;
            request.role.set(picker.role());
            spent += picker.take_scan_count() * request.plan.entries_per_scan;
            counted = picker.take_added();
        } else {
            while !has_hit && let Some(hit) = scan.next(pages, observer)? {
                has_hit = !(self.tallies && hit.all_visible);
                counted += u64::from(!has_hit);
            }
            counted += scan.take_tally();
        }
        if let Some(tally) = &self.tally {
            tally.add(counted);
            // The executor counts only the entries that it is given.
            compat::count(pages.store.index(), IndexCounter::EntriesRead, counted);
        }
        let may_go_on = || self.allowance.as_ref().is_none_or(|allowance| allowance.spend(spent));
        Ok((has_hit && may_go_on()).then(|| self.current(scan)))
    }
}

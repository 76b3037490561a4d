//! What the plan nodes above a scan ask of it.

use std::rc::Rc;

use pgrx::pg_sys::IndexScanDesc;
use threesided_core::{Index, Observer, Picker, Query, Result, Scan, ScanOptions};

use crate::pg::compat::{self, IndexCounter};
use crate::pg::executor::messages;
use crate::pg::snapshot::is_serializable;
use crate::protocol::allowance::Allowance;
use crate::protocol::picks::Request;
use crate::protocol::tally::Tally;
use crate::storage::Buffers;
use crate::storage::spill::TempFiles;
use crate::types::Layout;

pub struct Steering {
    allowance: Option<Rc<Allowance>>,
    tally: Option<Rc<Tally>>,
    tallies: bool,
    request: Option<Rc<Request>>,
    picker: Option<Picker>,
}

impl Steering {
    /// `None` if nothing is asked. The plan's node must have the scan by now.
    pub fn of(scan: IndexScanDesc) -> Option<Box<Self>> {
        let (allowance, tally, request) =
            (messages::for_scan(scan), messages::for_scan(scan), messages::for_scan(scan));
        (allowance.is_some() || tally.is_some() || request.is_some())
            .then(|| Box::new(Self { allowance, tally, tallies: false, request, picker: None }))
    }

    /// Takes the arms if it will drive the scan itself. `is_exact` says that every match is a row to count.
    pub fn restart(
        &mut self,
        layout: &Layout,
        arms: &mut Vec<Query>,
        options: &mut ScanOptions,
        is_exact: bool,
    ) {
        // The executor takes a predicate lock on the table's page for each row that it is given.
        self.tallies = self.tally.is_some() && is_exact && !is_serializable();
        options.tallies = self.tallies;
        if let Some(request) = &self.request {
            request.has_counted.set(false);
            self.picker =
                Some(Picker::new(request.picking(layout), std::mem::take(arms), *options));
        }
    }

    pub fn note_dead(&self) {
        self.allowance.iter().for_each(|allowance| allowance.refund());
    }

    /// Moves the scan to the next hit that the executor should see. Returns false if there is none.
    #[inline(never)]
    pub fn step(
        &mut self,
        scan: &mut Scan<TempFiles>,
        pages: &Index<Buffers>,
        observer: &mut impl Observer,
    ) -> Result<bool> {
        let (mut has_hit, mut spent) = (false, 1);
        if let (Some(request), Some(picker)) = (&self.request, &mut self.picker) {
            has_hit = picker.next(
                scan,
                pages,
                observer,
                request.has_counted.take(),
                request.rows.get(),
            )?;
            request.is_scout.set(picker.is_scouting());
            spent += picker.take_scan_count() * request.plan.entries_per_scan;
        } else {
            let mut visible = 0;
            while !has_hit && let Some(hit) = scan.next(pages, observer)? {
                has_hit = !(self.tallies && hit.all_visible);
                visible += u64::from(!has_hit);
            }
            if let Some(tally) = &self.tally {
                let counted = visible + scan.take_tally();
                tally.add(counted);
                // The executor counts only the entries that it is given.
                compat::count(pages.store.index(), IndexCounter::EntriesRead, counted);
            }
        }
        Ok(has_hit && self.allowance.as_ref().is_none_or(|allowance| allowance.spend(spent)))
    }
}

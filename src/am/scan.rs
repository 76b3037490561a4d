//! Index scans, index-only scans and bitmap scans.

use std::ffi::c_int;

use pgrx::pg_sys::{self, IndexScanDesc, IndexScanDescData, ScanKey};
use threesided_core::{Index, Location, Order, Query, Scan, ScanOptions, Tid};

use super::keys::{WantedOrder, alternatives, conditions, has_arms, update};
use super::predicate::PredicateLocks;
use super::steering::Steering;
use crate::error::{OrRaise, raise};
use crate::pg::compat::IndexCounter;
use crate::pg::heap_fetches::HeapFetches;
use crate::pg::snapshot::{is_mvcc, is_serializable, trusts_dead_marks};
use crate::pg::{self, Relation, compat, guard, in_context, item_pointer, server, work_mem};
use crate::storage::spill::{LEAST_SCAN_MEMORY, TempFiles};
use crate::storage::visibility::{Fetched, Fetcher, VisibilityMap};
use crate::storage::{self, Buffers, Purpose};
use crate::types::condition::Conditions;
use crate::types::{Layout, Memo, TupleBuilder};

/// Dead entries are marked, and TIDs added to a bitmap, this many at a time.
const BATCH: usize = 256;

/// Lives in a memory context of its own, which drops it if an error skips [`end`].
struct State {
    context: pg_sys::MemoryContext,
    /// For what decoding the scan keys allocates. Made when first needed.
    key_context: Option<pg_sys::MemoryContext>,
    index: Relation,
    pages: Index<Buffers>,
    layout: Layout,
    memo: Memo,
    order: WantedOrder,
    scan: Scan<TempFiles>,
    needs_recheck: bool,
    /// Whether the scan has yet to be counted in the statistics.
    is_new: bool,
    /// Under SERIALIZABLE, what the scan must lock when it first reads.
    to_lock: Vec<Query>,
    locks: Option<PredicateLocks>,
    has_row: bool,
    /// Whether it has yet to look for its `steering`.
    is_unbegun: bool,
    steering: Option<Box<Steering>>,
    dead: Vec<Location>,
    /// An index-only scan has this, and so does one that counts or adds up its all-visible rows.
    map: Option<VisibilityMap>,
    index_only: Option<IndexOnly>,
}

/// The executor trusts the visibility map as it is after we return. By then VACUUM may have removed
/// an entry that we had already copied, and marked its heap page all-visible. So we return only
/// rows that were all-visible while the entry was still on a locked page, or that we have fetched.
struct IndexOnly {
    fetcher: Option<Fetcher>,
    heap_fetches: Option<HeapFetches>,
    tuples: TupleBuilder,
}

/// # Safety
/// The scan must have been begun by [`begin`] and not ended.
#[inline]
unsafe fn parts<'a>(scan: IndexScanDesc) -> (&'a mut IndexScanDescData, &'a mut State) {
    // SAFETY: the caller's promise.
    unsafe { (&mut *scan, &mut *(*scan).opaque.cast()) }
}

pub extern "C-unwind" fn can_return(_index: pg_sys::Relation, _column: c_int) -> bool {
    true
}

pub unsafe extern "C-unwind" fn begin(
    index: pg_sys::Relation,
    keys: c_int,
    orderings: c_int,
) -> IndexScanDesc {
    // SAFETY: the index stays open until the scan ends, and the state lives in the scan's context.
    unsafe {
        guard(|| {
            let scan = &mut *server!(RelationGetIndexScan(index, keys, orderings));
            let (index, context) = (Relation::new(index), pg::new_context(c"threesided scan"));
            if orderings > 0 {
                // The executor reads these only to reorder rows, which an exact order never needs.
                let count = orderings as usize;
                scan.xs_orderbyvals =
                    server!(MemoryContextAllocZero(context, count * size_of::<pg_sys::Datum>()))
                        .cast();
                scan.xs_orderbynulls = server!(MemoryContextAlloc(context, count)).cast();
                scan.xs_orderbynulls.write_bytes(true.into(), count);
            }
            (scan.xs_itupdesc, scan.xs_recheckorderby) = (index.data().rd_att, false);
            let pages = storage::open(index, Purpose::Scan(std::ptr::null_mut()));
            let state = State {
                context,
                key_context: None,
                index,
                layout: Layout::of(index, &pages.shape),
                pages,
                memo: Memo::default(),
                order: WantedOrder::default(),
                scan: Scan::idle(in_context(context, TempFiles::new)),
                needs_recheck: false,
                is_new: false,
                to_lock: Vec::new(),
                locks: None,
                has_row: false,
                is_unbegun: true,
                steering: None,
                dead: Vec::new(),
                map: None,
                index_only: None,
            };
            scan.opaque = pg::attach(context, state).cast();
            scan
        })
    }
}

pub unsafe extern "C-unwind" fn rescan(
    scan: IndexScanDesc,
    keys: ScanKey,
    _key_count: c_int,
    orderings: ScanKey,
    _ordering_count: c_int,
) {
    // SAFETY: PostgreSQL passes our own scan, with as many keys as it was begun with.
    unsafe {
        guard(|| {
            let (scan, state) = parts(scan);
            state.mark_dead();
            if std::mem::take(&mut state.is_unbegun) {
                state.steering = Steering::of(scan);
            }
            let keys = update(scan.keyData, keys, scan.numberOfKeys);
            let orderings = update(scan.orderByData, orderings, scan.numberOfOrderBys);
            state.order.update(state.index, &state.layout, orderings);
            state.memo.restart();

            if state.layout.allocates()
                || state.steering.as_ref().is_some_and(|it| it.has_values())
                || keys
                    .iter()
                    .any(|key| key.sk_flags as u32 & pg_sys::SK_SEARCHARRAY != 0 || has_arms(key))
            {
                state.key_context.get_or_insert_with(|| {
                    in_context(state.context, || pg::new_context(c"threesided keys"))
                });
            }
            let arms = pg::in_scratch(state.key_context, || {
                let common = conditions(&state.layout, keys, &mut state.memo);
                alternatives(common, keys, &mut state.memo)
            });
            // Any other snapshot can see a new row at a TID that we copied before it was reused.
            state.needs_recheck =
                arms.iter().any(|arm| arm.needs_recheck) || !is_mvcc(scan.xs_snapshot);
            state.pages.store.set_purpose(Purpose::Scan(scan.xs_snapshot));
            let mut options = ScanOptions {
                order: Order::Any,
                expected_rows: state.order.expected_rows,
                skip_dead: scan.ignore_killed_tuples && trusts_dead_marks(scan.xs_snapshot),
                tallies: false,
                in_table_order: !scan.heapRelation.is_null(),
                memory: work_mem().max(LEAST_SCAN_MEMORY),
            };
            if is_serializable() {
                state.to_lock = arms.iter().map(Conditions::query_to_lock).collect();
            }
            let mut arms = arms.into_iter().map(|arm| arm.query).collect();
            if let Some(steering) = &mut state.steering {
                let context = state.key_context.unwrap_or(state.context);
                let restart = || {
                    steering.restart(&state.layout, &mut arms, &mut options, !state.needs_recheck)
                };
                in_context(context, restart).or_raise(state.index);
            }
            state.scan.restart_sorted(&state.pages.shape, arms, state.order.keys.clone(), options);
            (state.is_new, state.has_row) = (true, false);
            let steering = state.steering.as_ref();
            if state.map.is_none()
                && (scan.xs_want_itup || steering.is_some_and(|it| it.needs_visibility()))
            {
                let totals = steering.and_then(|it| it.totals(&state.layout));
                state.map =
                    Some(VisibilityMap::with_totals(Relation::new(scan.heapRelation), totals));
                state.index_only = scan.xs_want_itup.then(|| IndexOnly {
                    fetcher: None,
                    heap_fetches: None,
                    tuples: TupleBuilder::new(&state.layout),
                });
            }
        })
    }
}

impl State {
    /// Counts the scan and takes its predicate locks when it first reads, as the other methods do.
    #[inline]
    fn start(&mut self, scan: &mut IndexScanDescData) {
        if std::mem::take(&mut self.is_new) {
            // SAFETY: the scan is open.
            unsafe { compat::count_index_scan(scan) };
            if !self.to_lock.is_empty() {
                self.lock(scan);
            }
        }
    }

    #[inline(never)]
    fn lock(&mut self, scan: &IndexScanDescData) {
        let locks = self.locks.get_or_insert_with(|| PredicateLocks::new(&self.layout));
        for query in self.to_lock.drain(..) {
            // SAFETY: an open scan has a snapshot.
            unsafe { locks.lock(self.index, &query, scan.xs_snapshot) };
        }
    }

    fn note_dead(&mut self, location: Location) {
        self.steering.iter().for_each(|steering| steering.note_dead());
        self.dead.push(location);
        if self.dead.len() >= BATCH {
            self.mark_dead();
        }
    }

    #[inline]
    fn mark_dead(&mut self) {
        if !self.dead.is_empty() {
            self.pages.mark_dead(&mut self.dead).or_raise(self.index);
            self.dead.clear();
        }
    }

    /// Leaves the next row in the scan.
    #[inline(always)]
    fn next(&mut self, scan: &mut IndexScanDescData) -> bool {
        loop {
            let (own, pages) = (&mut self.scan, &self.pages);
            let hit = match (&mut self.steering, &mut self.map) {
                (None, None) => own.next(pages, &mut ()),
                (None, Some(map)) => own.next(pages, map),
                (Some(steering), None) => steering.step(own, pages, &mut ()),
                (Some(steering), Some(map)) => steering.step(own, pages, map),
            };
            let Some(hit) = hit.or_raise(self.index) else {
                self.map.iter_mut().for_each(VisibilityMap::keep_one_pin);
                return false;
            };
            if let Some(only) = &mut self.index_only {
                match if hit.all_visible {
                    Fetched::Visible
                } else {
                    only.fetch(scan, self.context, hit.entry.tid())
                } {
                    Fetched::Visible => {}
                    Fetched::DeadToAll if !scan.xactStartedInRecovery => {
                        let location = hit.location;
                        self.note_dead(location);
                        continue;
                    }
                    Fetched::DeadToAll | Fetched::Invisible => continue,
                }
                let Some(tuple) = only.tuples.build(&self.layout, &hit.entry) else {
                    raise(
                        self.index,
                        hit.location.block().corrupt("an entry does not fit the index's columns"),
                    )
                };
                scan.xs_itup = tuple;
            }
            (scan.xs_heaptid, scan.xs_recheck) =
                (item_pointer(hit.entry.tid()), self.needs_recheck);
            return true;
        }
    }
}

impl IndexOnly {
    #[inline(never)]
    fn fetch(
        &mut self,
        scan: &mut IndexScanDescData,
        context: pg_sys::MemoryContext,
        tid: Tid,
    ) -> Fetched {
        // SAFETY: the scan's table, snapshot and context outlive the fetcher.
        let new = || unsafe { in_context(context, || Fetcher::for_scan(scan)) };
        let fetcher = self.fetcher.get_or_insert_with(new);
        let fetched = fetcher.fetch(tid);
        // That leaves only the executor's pin, which it drops at the last row and at a rescan.
        fetcher.forget_row();
        if !matches!(fetched, Fetched::Visible) {
            // The executor counts only the entries that it is given.
            // SAFETY: the scan is running, and this is dropped when it ends.
            unsafe {
                compat::count(Relation::new(scan.indexRelation), IndexCounter::EntriesRead, 1);
                self.heap_fetches.get_or_insert_with(|| HeapFetches::of(scan)).add_one();
            }
        }
        fetched
    }
}

pub unsafe extern "C-unwind" fn get_tuple(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    let work = || {
        // SAFETY: PostgreSQL passes our own scan.
        let (scan, state) = unsafe { parts(scan) };
        state.start(scan);
        if scan.kill_prior_tuple && state.has_row {
            let hit = state.steering.as_ref().map(|it| it.current(&state.scan));
            state.note_dead(hit.unwrap_or_else(|| state.scan.current()).location);
        }
        state.has_row = state.next(scan);
        state.has_row
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

pub unsafe extern "C-unwind" fn get_bitmap(
    scan: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    let work = || {
        // SAFETY: PostgreSQL passes our own scan.
        let (scan, state) = unsafe { parts(scan) };
        state.start(scan);
        // Arms may match more than their clause, which a bitmap plan need not keep as a filter.
        // SAFETY: the scan has that many keys.
        let has_arms = unsafe { update(scan.keyData, std::ptr::null_mut(), scan.numberOfKeys) }
            .iter()
            .any(has_arms);
        let (mut tids, mut total) = (Vec::with_capacity(BATCH), 0);
        loop {
            while tids.len() < BATCH
                && let Some(hit) = state.scan.next(&state.pages, &mut ()).or_raise(state.index)
            {
                tids.push(item_pointer(hit.entry.tid()));
            }
            if tids.is_empty() {
                return total;
            }
            // SAFETY: the bitmap is the executor's, and the count is the vector's.
            unsafe {
                server!(tbm_add_tuples(
                    bitmap,
                    tids.as_mut_ptr(),
                    tids.len() as c_int,
                    state.needs_recheck || has_arms,
                ))
            };
            total += tids.len() as i64;
            tids.clear();
        }
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

pub unsafe extern "C-unwind" fn end(scan: IndexScanDesc) {
    // SAFETY: PostgreSQL passes our own scan.
    unsafe {
        guard(|| {
            let (scan, state) = parts(scan);
            state.mark_dead();
            let context = state.context;
            pg::detach(std::mem::take(&mut scan.opaque).cast::<State>());
            server!(MemoryContextDelete(context));
        })
    }
}

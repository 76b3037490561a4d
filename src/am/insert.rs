//! `aminsert`.

use pgrx::pg_sys;
use threesided_core::OpenEdge;

use super::predicate::PredicateLocks;
use crate::error::OrRaise;
use crate::pg::snapshot::is_serializable;
use crate::pg::{self, Relation, guard, in_context};
use crate::storage::{self, Purpose};
use crate::types::{Encoder, Layout};

/// Lives for one statement, during which the index keeps its files.
struct Inserter {
    encoder: Encoder,
    edge: OpenEdge,
    /// Made by the first insert under SERIALIZABLE.
    locks: Option<PredicateLocks>,
    /// Reset after each row, if encoding allocates: not every caller resets its own.
    row_context: Option<pg_sys::MemoryContext>,
}

impl Inserter {
    fn new(index: Relation) -> Self {
        let layout = Layout::of(index, &storage::open(index, Purpose::Insert).shape);
        let row_context = layout.allocates().then(|| pg::new_context(c"threesided row"));
        Self { encoder: Encoder::new(layout), edge: OpenEdge::default(), locks: None, row_context }
    }
}

pub unsafe extern "C-unwind" fn insert(
    index: pg_sys::Relation,
    values: *mut pg_sys::Datum,
    nulls: *mut bool,
    tid: pg_sys::ItemPointer,
    _table: pg_sys::Relation,
    _unique: pg_sys::IndexUniqueCheck::Type,
    _unchanged: bool,
    info: *mut pg_sys::IndexInfo,
) -> bool {
    let work = || {
        // SAFETY: PostgreSQL passes an open index and a row of its columns, and leaves `ii_AmCache` to us.
        unsafe {
            let (index, info) = (Relation::new(index), &mut *info);
            if info.ii_AmCache.is_null() {
                let inserter = in_context(info.ii_Context, || Inserter::new(index));
                info.ii_AmCache = pg::attach(info.ii_Context, inserter).cast();
            }
            let Inserter { encoder, edge, locks, row_context } = &mut *info.ii_AmCache.cast();
            let entry =
                pg::in_scratch(*row_context, || encoder.entry(values, nulls, pg::tid(&*tid)));

            let pages = storage::open(index, Purpose::Insert);
            pages.insert(&entry, edge).or_raise(index);
            pages.store.finish();
            if is_serializable() {
                locks
                    .get_or_insert_with(|| PredicateLocks::new(&encoder.layout))
                    .check(index, &entry);
            }
        }
        false
    };
    // SAFETY: this frame holds only the arguments.
    unsafe { guard(work) }
}

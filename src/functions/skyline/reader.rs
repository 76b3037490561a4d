//! Reading the rows of one table, or one partition, as the function's result type.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};
use threesided_core::Tid;

use super::policy::Policies;
use crate::functions::target::Target;
use crate::pg::{self, Relation, compat, server};
use crate::storage::visibility::{Fetched, Fetcher};

/// Where a column of the result comes from. A partition may have its columns in another order.
enum Origin {
    Dropped,
    Stored(usize),
    Virtual(*mut pg_sys::ExprState),
}

impl Origin {
    fn of(wanted: &pg_sys::FormData_pg_attribute, table: Relation) -> Self {
        let is_wanted = |(_, own): &(usize, &pg_sys::FormData_pg_attribute)| {
            !wanted.attisdropped && own.attname.data == wanted.attname.data
        };
        let Some((position, own)) = table.attributes().enumerate().find(is_wanted) else {
            return Self::Dropped;
        };
        // SAFETY: the attribute is the table's, and its expression reads only the table's row.
        unsafe {
            compat::virtual_column(table.raw(), own).map_or(Self::Stored(position), |expression| {
                Self::Virtual(server!(ExecInitExpr(
                    server!(expression_planner(expression)),
                    std::ptr::null_mut(),
                )))
            })
        }
    }
}

pub struct Reader {
    pub leaf: Target,
    snapshot: pg_sys::Snapshot,
    policies: Option<Rc<Policies>>,
    /// Taken by [`Self::close`].
    fetcher: RefCell<Option<Fetcher>>,
    /// Which TID the fetcher's slot holds. A row is most often returned just after it was tested.
    fetched: std::cell::Cell<Option<Tid>>,
    result_type: pg_sys::TupleDesc,
    columns: Vec<Origin>,
    is_laid_out_alike: bool,
    /// For computing virtual columns.
    context: *mut pg_sys::ExprContext,
}

impl Reader {
    /// # Safety
    /// The snapshot, the descriptor of `root`'s rows and the current context must outlive the reader.
    pub unsafe fn new(
        root: Relation,
        result_type: pg_sys::TupleDesc,
        leaf: Target,
        snapshot: pg_sys::Snapshot,
        policies: Option<Rc<Policies>>,
    ) -> Self {
        let columns: Vec<_> =
            root.attributes().map(|wanted| Origin::of(wanted, leaf.table)).collect();
        let is_in_place =
            |(at, origin): (usize, &Origin)| matches!(*origin, Origin::Stored(from) if from == at);
        // SAFETY: the caller's promise.
        unsafe {
            leaf.verify_snapshot(snapshot);
            // As for any scan of this index, an insert anywhere in it conflicts with what was read.
            pg::unbound::PredicateLockRelation(leaf.index.raw(), snapshot);
            let fetcher = RefCell::new(Some(Fetcher::new(leaf.table, snapshot)));
            Self {
                leaf,
                snapshot,
                policies,
                fetcher,
                fetched: None.into(),
                result_type,
                is_laid_out_alike: columns.iter().enumerate().all(is_in_place),
                columns,
                context: server!(CreateStandaloneExprContext()),
            }
        }
    }

    /// The slot with the version of the row that the snapshot sees.
    fn fetch(&self, tid: Tid) -> Option<*mut pg_sys::TupleTableSlot> {
        let mut fetcher = self.fetcher.borrow_mut();
        let fetcher = fetcher.as_mut()?;
        if self.fetched.get() != Some(tid) {
            self.fetched.set(matches!(fetcher.fetch(tid), Fetched::Visible).then_some(tid));
        }
        self.fetched.get().map(|_| fetcher.slot)
    }

    pub fn has_policies(&self) -> bool {
        self.policies.is_some()
    }

    /// Whether the caller can see the row.
    pub fn can_see(&self, tid: Tid) -> bool {
        // SAFETY: the slot holds a row, and the snapshot outlives the reader.
        let allowed = |slot: *mut pg_sys::TupleTableSlot| unsafe {
            self.policies.as_ref().is_none_or(|policies| {
                policies.allow(self.leaf.table.oid(), (*slot).tts_tid, self.snapshot)
            })
        };
        self.fetch(tid).is_some_and(allowed)
    }

    /// A row that [can be seen](Self::can_see), in the current memory context.
    pub fn row(&self, tid: Tid) -> Option<Datum> {
        let slot = self.fetch(tid)?;
        // SAFETY: the slot has a value for each of the table's columns, and the arrays are filled
        // for each of the result's before they are read.
        unsafe {
            if let Some(stored) = self.as_stored(slot) {
                return Some(server!(heap_copy_tuple_as_datum(stored, self.result_type)));
            }
            let stored = (*(*slot).tts_tupleDescriptor).natts;
            if i32::from((*slot).tts_nvalid) < stored {
                server!(slot_getsomeattrs_int(slot, stored));
            }
            let count = self.columns.len();
            let values =
                server!(palloc(count * (size_of::<Datum>() + size_of::<bool>()))).cast::<Datum>();
            let nulls = values.add(count).cast::<bool>();
            (*self.context).ecxt_scantuple = slot;
            for (at, origin) in self.columns.iter().enumerate() {
                nulls.add(at).write(true);
                values.add(at).write(match *origin {
                    Origin::Dropped => Datum::null(),
                    Origin::Virtual(expression) => {
                        let evaluate = (*expression).evalfunc.expect("the expression is ready");
                        pg::catch(|| evaluate(expression, self.context, nulls.add(at)))
                    }
                    Origin::Stored(from) => {
                        nulls.add(at).write(*(*slot).tts_isnull.add(from));
                        *(*slot).tts_values.add(from)
                    }
                });
            }
            Some(server!(HeapTupleHeaderGetDatum(
                (*server!(heap_form_tuple(self.result_type, values, nulls))).t_data,
            )))
        }
    }

    /// The row's tuple, if it is laid out as the result is and lacks no column that was added later.
    unsafe fn as_stored(&self, slot: *mut pg_sys::TupleTableSlot) -> Option<pg_sys::HeapTuple> {
        // SAFETY: the slot holds a row, and is read as the kind that it says it is.
        unsafe {
            let is_heap = (*slot).tts_ops == &raw const pg_sys::TTSOpsBufferHeapTuple;
            let tuple = (self.is_laid_out_alike && is_heap)
                .then(|| (*slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple)?;
            let stored = u32::from((*(*tuple).t_data).t_infomask2) & pg_sys::HEAP_NATTS_MASK;
            (stored as usize == self.columns.len()).then_some(tuple)
        }
    }

    /// After an error, the resource owner does this instead.
    pub fn close(&self) {
        if let Some(fetcher) = self.fetcher.take() {
            drop(fetcher);
            self.leaf.close();
        }
    }
}

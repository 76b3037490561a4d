//! Reading the rows of one table, partition or child, as the function's result type.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};
use threesided_core::{Observer, Query, Tid};

use crate::am::predicate::PredicateLocks;
use crate::functions::target::Target;
use crate::pg::compat::IndexCounter;
use crate::pg::snapshot::{Snapshot, is_serializable};
use crate::pg::{self, Relation, Statement, TypedValue, catalog, compat, server};
use crate::storage::visibility::{Fetched, Fetcher, VisibilityMap};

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

/// What the readers of one call share: the type of the result, and who may see its rows.
pub struct ResultRows {
    table: Relation,
    descriptor: pg_sys::TupleDesc,
    /// Under row security, a query for one row, to which PostgreSQL applies the policies.
    policy_query: Option<Statement>,
}

impl ResultRows {
    /// It belongs in the current memory context.
    pub fn of(table: Relation) -> Self {
        let policy_query = catalog::has_row_security(table.oid()).then(|| {
            let one_row = "ctid OPERATOR(pg_catalog.=) $1 AND tableoid OPERATOR(pg_catalog.=) $2";
            let sql = format!("SELECT tableoid FROM {} WHERE {one_row}", table.quoted_name());
            Statement::prepare(&sql, &[pg_sys::TIDOID, pg_sys::OIDOID])
        });
        // SAFETY: the table is open.
        let descriptor = unsafe { server!(CreateTupleDescCopy(table.data().rd_att)) };
        Self { table, descriptor, policy_query }
    }
}

pub struct Reader {
    /// `None` if every row must be fetched.
    map: Option<RefCell<VisibilityMap>>,
    fetcher: RefCell<Fetcher>,
    /// Which TID the fetcher's slot holds. A row is most often returned just after it was tested.
    fetched: Cell<Option<Tid>>,
    result: Rc<ResultRows>,
    columns: Vec<Origin>,
    is_laid_out_alike: bool,
    /// For computing virtual columns.
    context: *mut pg_sys::ExprContext,
    snapshot: Rc<Snapshot>,
    member: Target,
}

impl Reader {
    /// It belongs in the current memory context.
    pub fn new(member: Target, result: Rc<ResultRows>, snapshot: Rc<Snapshot>) -> Self {
        member.verify_snapshot(&snapshot);
        compat::count(member.index.get(), IndexCounter::Scans, 1);
        let table = member.table.get();
        let columns: Vec<_> =
            result.table.attributes().map(|wanted| Origin::of(wanted, table)).collect();
        let is_in_place =
            |(at, origin): (usize, &Origin)| matches!(*origin, Origin::Stored(from) if from == at);
        // A row that only hides others is still read, so SERIALIZABLE must lock it.
        let must_fetch = result.policy_query.is_some() || is_serializable();
        // SAFETY: the reader keeps the relations open and the snapshot registered.
        unsafe {
            Self {
                map: (!must_fetch).then(|| VisibilityMap::new(table).into()),
                fetcher: Fetcher::new(table, snapshot.raw()).into(),
                fetched: None.into(),
                result,
                is_laid_out_alike: columns.iter().enumerate().all(is_in_place),
                columns,
                context: server!(CreateStandaloneExprContext()),
                snapshot,
                member,
            }
        }
    }

    pub fn index(&self) -> Relation {
        self.member.index.get()
    }

    /// Takes the predicate locks for a query of the index.
    pub fn lock(&self, locks: &PredicateLocks, query: &Query) {
        // SAFETY: the snapshot is registered.
        unsafe { locks.lock(self.index(), query, self.snapshot.raw()) }
    }

    /// Whether the caller can see the row for sure, with no visit to the table.
    #[inline]
    pub fn all_visible(&self, tid: Tid) -> bool {
        self.map.as_ref().is_some_and(|map| map.borrow_mut().all_visible(tid))
    }

    /// The slot with the version of the row that the snapshot sees.
    fn fetch(&self, tid: Tid) -> Option<*mut pg_sys::TupleTableSlot> {
        let mut fetcher = self.fetcher.borrow_mut();
        if self.fetched.get() != Some(tid) {
            let is_visible = matches!(fetcher.fetch(tid), Fetched::Visible);
            compat::count(self.index(), IndexCounter::RowsFetched, is_visible.into());
            self.fetched.set(is_visible.then_some(tid));
        }
        self.fetched.get().map(|_| fetcher.slot)
    }

    /// Gives up the pin on the last page that it read.
    pub fn release(&self) {
        self.fetched.set(None);
        self.fetcher.borrow_mut().release();
    }

    /// Whether the caller can see the row.
    pub fn can_see(&self, tid: Tid) -> bool {
        let Some(slot) = self.fetch(tid) else { return false };
        self.result.policy_query.as_ref().is_none_or(|query| {
            // SAFETY: the slot holds a row, and keeps its TID meanwhile.
            let version =
                unsafe { TypedValue::new(pg_sys::TIDOID, (&raw mut (*slot).tts_tid).into()) };
            !query
                .oids([version, TypedValue::oid(self.member.table.get().oid())], &self.snapshot)
                .is_empty()
        })
    }

    /// A row that [can be seen](Self::can_see), in the current memory context.
    pub fn row(&self, tid: Tid) -> Option<Datum> {
        let slot = self.fetch(tid)?;
        // SAFETY: the slot has a value for each of the table's columns, and the arrays are filled
        // for each of the result's before they are read.
        unsafe {
            if let Some(stored) = self.as_stored(slot) {
                return Some(server!(heap_copy_tuple_as_datum(stored, self.result.descriptor)));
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
                (*server!(heap_form_tuple(self.result.descriptor, values, nulls))).t_data,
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
}

//! Returning the rows of some skylines one call at a time.

use std::collections::VecDeque;
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, ExprDoneCond};
use threesided_core::{
    Corner, Entry, Hit, Merged, NoFiles, Observer, Query, Rows, Skyline, SkylineOptions, Tid,
};

use super::policy::Policies;
use super::reader::Reader;
use crate::error::OrRaise;
use crate::functions::target::{Target, has_row_security};
use crate::pg::{
    self, Call, Code, compat, fail, fail_with_hint, guard, in_context, server, type_name,
};
use crate::storage::visibility::VisibilityMap;
use crate::storage::{self, Buffers, Purpose};
use crate::types::Layout;

type Test = dyn Fn(&Entry) -> bool;

/// A test of entries, or none.
#[derive(Clone)]
pub struct Keep(Option<Rc<Test>>);

impl Keep {
    pub fn all() -> Self {
        Self(None)
    }

    pub fn new(test: impl Fn(&Entry) -> bool + 'static) -> Self {
        Self(Some(Rc::new(test)))
    }

    pub fn allows(&self, entry: &Entry) -> bool {
        self.0.as_ref().is_none_or(|test| test(entry))
    }
}

/// One skyline to return.
pub struct Search {
    pub query: Query,
    pub corner: Corner,
    /// Entries that fail this are as good as absent.
    pub keep: Keep,
    /// Points that fail this hide others, but are not returned.
    pub show: Keep,
}

/// A partition, as a skyline sees it.
struct Part {
    reader: Reader,
    map: std::cell::RefCell<Option<VisibilityMap>>,
}

struct PartRows {
    part: Rc<Part>,
    keep: Keep,
}

impl Observer for PartRows {
    #[inline]
    fn all_visible(&mut self, tid: Tid) -> bool {
        self.part.map.borrow_mut().as_mut().is_some_and(|map| map.all_visible(tid))
    }
}

impl Rows for PartRows {
    fn is_visible(&mut self, hit: &Hit) -> bool {
        self.keep.allows(&hit.entry)
            && (hit.all_visible || self.part.reader.can_see(hit.entry.tid()))
    }
}

/// The index that the call names, opened for its caller.
pub struct Source {
    pub target: Target,
    snapshot: pg_sys::Snapshot,
    parts: Vec<Rc<Part>>,
}

impl Source {
    /// # Safety
    /// The current memory context must outlive the result.
    unsafe fn open(call: Call) -> Self {
        let index = call.oid(1).unwrap_or_else(|| {
            fail(Code::ERRCODE_NULL_VALUE_NOT_ALLOWED, "index must not be null")
        });
        let target = Target::open(index, compat::may_select_every_column);
        let (table, name) = (target.table, target.index.name());
        // SAFETY: the call is under way and has a snapshot, and the relations are open.
        unsafe {
            let row_type = server!(get_fn_expr_argtype((*call.0).flinfo, 0));
            if row_type != table.class().reltype {
                let (given, wanted) = (type_name(row_type), type_name(table.class().reltype));
                fail_with_hint(
                    Code::ERRCODE_DATATYPE_MISMATCH,
                    format!("index \"{name}\" has rows of type {wanted}, not {given}"),
                    format!("Pass NULL::{wanted} as the first argument."),
                );
            }
            if !server!(RelationGetIndexPredicate(target.index.raw())).is_null() {
                fail_with_hint(
                    Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                    format!("index \"{name}\" is partial"),
                    "A skyline needs an index over all of the table's rows.",
                );
            }
            let snapshot = server!(RegisterSnapshot(server!(GetActiveSnapshot())));
            let policies = has_row_security(table.oid()).then(|| Rc::new(Policies::new(table)));
            let result_type = server!(CreateTupleDescCopy(table.data().rd_att));
            let part = |leaf: Target| {
                let reader = Reader::new(table, result_type, leaf, snapshot, policies.clone());
                // A row that only hides others is still read, so SERIALIZABLE must lock it.
                let must_fetch = reader.has_policies()
                    || pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as i32;
                Rc::new(Part {
                    reader,
                    map: (!must_fetch).then(|| VisibilityMap::new(leaf.table)).into(),
                })
            };
            Self { target, snapshot, parts: target.leaves().into_iter().map(part).collect() }
        }
    }

    fn skyline(&self, search: &Search) -> Merged<Buffers, PartRows, NoFiles> {
        // SAFETY: it only reads the transaction's state.
        let skip_dead = !unsafe { server!(TransactionStartedDuringRecovery()) };
        let parts = self.parts.iter().map(|part| {
            let pages = storage::open(part.reader.leaf.index, Purpose::Scan(self.snapshot));
            let rows = PartRows { part: part.clone(), keep: search.keep.clone() };
            Skyline::new(
                pages,
                search.query.clone(),
                SkylineOptions {
                    corner: search.corner,
                    skip_dead,
                    memory: usize::MAX,
                    spill: NoFiles,
                },
                rows,
            )
        });
        Merged::new(search.corner, parts).or_raise(self.target.index)
    }

    fn close(&self) {
        for part in &self.parts {
            part.map.take();
            part.reader.close();
        }
        self.target.close();
        // SAFETY: `open` registered it.
        unsafe { server!(UnregisterSnapshot(self.snapshot)) };
    }
}

struct Stream {
    source: Source,
    searches: VecDeque<Search>,
    current: Option<(Merged<Buffers, PartRows, NoFiles>, Keep)>,
}

impl Stream {
    fn next(&mut self) -> Option<Datum> {
        loop {
            pg::check_for_interrupts();
            let Some((skyline, show)) = &mut self.current else {
                let search = self.searches.pop_front()?;
                self.current = Some((self.source.skyline(&search), search.show));
                continue;
            };
            match skyline.next_row().or_raise(self.source.target.index) {
                Some((part, entry)) if show.allows(&entry) => {
                    if let Some(row) = self.source.parts[part].reader.row(entry.tid()) {
                        return Some(row);
                    }
                }
                Some(_) => {}
                None => self.current = None,
            }
        }
    }
}

/// Runs when the caller stops early. Callbacks run newest first, so the stream still exists.
unsafe extern "C-unwind" fn stop(stream: Datum) {
    // SAFETY: `next_row` registered its stream.
    unsafe { guard(|| (*stream.cast_mut_ptr::<Stream>()).source.close()) }
}

/// The body of a set-returning function. `plan` reads the arguments, on the first call.
pub fn next_row(call: Call, plan: impl FnOnce(&Source, &Layout) -> VecDeque<Search>) -> Datum {
    // SAFETY: this is PostgreSQL's value-per-call protocol, as in funcapi.h. The stream and all
    // that it points to live in the context that lasts from the first call to the last.
    unsafe {
        if (*(*call.0).flinfo).fn_extra.is_null() {
            let calls = &mut *server!(init_MultiFuncCall(call.0));
            let stream = in_context(calls.multi_call_memory_ctx, || {
                let source = Source::open(call);
                let searches = plan(&source, &Layout::of(source.target.index));
                Stream { source, searches, current: None }
            });
            calls.user_fctx = pg::attach(calls.multi_call_memory_ctx, stream).cast();
            let result = &*(*call.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
            server!(RegisterExprContextCallback(
                result.econtext,
                Some(stop),
                calls.user_fctx.into(),
            ));
        }
        let calls = (*(*call.0).flinfo).fn_extra.cast::<pg_sys::FuncCallContext>();
        let (stream, result) = (
            (*calls).user_fctx.cast::<Stream>(),
            &mut *(*call.0).resultinfo.cast::<pg_sys::ReturnSetInfo>(),
        );
        if let Some(row) = (*stream).next() {
            result.isDone = ExprDoneCond::ExprMultipleResult;
            return row;
        }
        server!(UnregisterExprContextCallback(result.econtext, Some(stop), stream.into()));
        (*stream).source.close();
        server!(end_MultiFuncCall(call.0, calls));
        (result.isDone, (*call.0).isnull) = (ExprDoneCond::ExprEndResult, true);
        Datum::null()
    }
}

//! Returning the rows of some skylines one call at a time.

use std::collections::VecDeque;

use pgrx::pg_sys::{self, Datum, ExprDoneCond};

use super::keep::Keep;
use super::source::{MergedSkyline, Search, Source};
use crate::error::OrRaise;
use crate::pg::{self, Call, check_for_interrupts, guard, in_context, server};
use crate::types::Layout;

struct Stream {
    current: Option<(MergedSkyline, Keep)>,
    /// Those still to come, for each of the source's layouts.
    searches: Vec<VecDeque<Search>>,
    source: Source,
}

impl Stream {
    fn next(&mut self) -> Option<Datum> {
        loop {
            check_for_interrupts();
            let Some((skyline, show)) = &mut self.current else {
                let next: Vec<_> =
                    self.searches.iter_mut().map(VecDeque::pop_front).collect::<Option<_>>()?;
                self.current = Some((self.source.skyline(&next), next[0].show.clone()));
                continue;
            };
            let Some((part, entry)) = skyline.next_row().or_raise(self.source.index()) else {
                self.current = None;
                continue;
            };
            if show.allows(&entry)
                && let Some(row) = self.source.readers[part].row(entry.tid())
            {
                return Some(row);
            }
        }
    }
}

/// Runs when the caller stops early. Callbacks run newest first, so the stream still exists.
unsafe extern "C-unwind" fn stop(stream: Datum) {
    // SAFETY: `next_row` registered its stream.
    unsafe { guard(|| pg::detach(stream.cast_mut_ptr::<Stream>())) }
}

/// The body of a set-returning function. `plan` reads the arguments, on the first call.
pub fn next_row(call: Call, plan: impl Fn(&Source, &Layout) -> VecDeque<Search>) -> Datum {
    // SAFETY: this is PostgreSQL's value-per-call protocol, as in funcapi.h. The stream and all
    // that it points to live in the context that lasts from the first call to the last.
    unsafe {
        if (*(*call.0).flinfo).fn_extra.is_null() {
            let calls = &mut *server!(init_MultiFuncCall(call.0));
            let stream = in_context(calls.multi_call_memory_ctx, || {
                let source = Source::open(call);
                let searches: Vec<_> =
                    source.layouts().iter().map(|layout| plan(&source, layout)).collect();
                source.lock(&searches);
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
        pg::detach(stream);
        server!(end_MultiFuncCall(call.0, calls));
        (result.isDone, (*call.0).isnull) = (ExprDoneCond::ExprEndResult, true);
        Datum::null()
    }
}

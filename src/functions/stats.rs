//! `threesided_stats`.

use pgrx::pg_sys;

use super::family::members_in_reach;
use super::target::{Target, may_inspect};
use crate::error::OrRaise;
use crate::pg::{Call, TypedValue, export, server};
use crate::storage::{self, Purpose};

export!(threesided_stats = stats);

/// One row for the index, and one for each partition or child.
fn stats(call: Call) -> pg_sys::Datum {
    let target = Target::open(call.oid(0).expect("the function is strict"), may_inspect);
    // SAFETY: it only allocates.
    let ring =
        unsafe { server!(GetAccessStrategy(pg_sys::BufferAccessStrategyType::BAS_BULKREAD)) };
    call.returning_rows(members_in_reach(&target, "threesided_stats").map(|member| {
        let index = member.index.get();
        let pages = storage::open(index, Purpose::Survey(ring));
        let stats = pages.stats().or_raise(index);
        [
            TypedValue::regclass(index.oid()),
            TypedValue::int4(pages.shape.format_version as i32),
            count(stats.entries),
            count(stats.null_entries),
            TypedValue::int4(stats.height.into()),
            count(stats.pages),
            count(stats.catalogs),
            count(stats.buckets),
            count(stats.low_covers),
            count(stats.high_covers),
            count(stats.free_pages),
            TypedValue::double(stats.bucket_fill),
            TypedValue::double(stats.cover_fill),
            count(stats.open_buckets),
            count(stats.covers_due),
            TypedValue::string(pages.shape.upper.name()),
            count(stats.auxiliary_pages),
            count(stats.auxiliary_entries),
            count(stats.guides),
            count(stats.slabs),
            count(stats.slab_pages),
        ]
        .map(Some)
    }))
}

fn count(number: impl Into<u64>) -> TypedValue {
    TypedValue::int8(number.into() as i64)
}

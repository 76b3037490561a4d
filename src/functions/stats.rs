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
    // SAFETY: the function is declared to return a table of exactly these columns.
    unsafe {
        server!(InitMaterializedSRF(call.0, 0));
        let result = &*(*call.0).resultinfo.cast::<pg_sys::ReturnSetInfo>();
        let ring = server!(GetAccessStrategy(pg_sys::BufferAccessStrategyType::BAS_BULKREAD));
        for member in members_in_reach(&target, "threesided_stats") {
            let index = member.index.get();
            let pages = storage::open(index, Purpose::Survey(ring));
            let stats = pages.stats().or_raise(index);
            let mut row = [
                index.oid().into(),
                pages.shape.format_version.into(),
                stats.entries.into(),
                stats.null_entries.into(),
                stats.height.into(),
                stats.pages.into(),
                stats.catalogs.into(),
                stats.buckets.into(),
                stats.low_covers.into(),
                stats.high_covers.into(),
                stats.free_pages.into(),
                stats.bucket_fill.to_bits().into(),
                stats.cover_fill.to_bits().into(),
                stats.open_buckets.into(),
                stats.covers_due.into(),
                TypedValue::text(pages.shape.upper.name().as_bytes()).datum(),
                stats.auxiliary_pages.into(),
                stats.auxiliary_entries.into(),
                stats.guides.into(),
                stats.slabs.into(),
                stats.slab_pages.into(),
            ];
            let mut nulls = row.map(|_: pg_sys::Datum| false);
            server!(tuplestore_putvalues(
                result.setResult,
                result.setDesc,
                row.as_mut_ptr(),
                nulls.as_mut_ptr(),
            ));
        }
    }
    pg_sys::Datum::null()
}

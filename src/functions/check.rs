//! `threesided_check`.

use pgrx::pg_sys::{self, BufferAccessStrategyType, ForkNumber};
use threesided_core::{Entry, Result, Sorted, Table, Tid};

use super::family::members_in_reach;
use super::target::{Target, may_inspect};
use crate::am::build::{Collector, sorter};
use crate::error::OrRaise;
use crate::pg::snapshot::Snapshot;
use crate::pg::{self, Call, Relation, as_owner, export, server};
use crate::storage::spill::TempFile;
use crate::storage::visibility::{Fetched, Fetcher, begin_scan};
use crate::storage::{self, Purpose};
use crate::types::{Layout, has_same_values};

struct Rows {
    table: Relation,
    layout: Layout,
    blocks: u32,
    entries: Sorted<TempFile>,
    fetcher: Fetcher,
    trusts_dead_marks: bool,
}

impl Table for Rows {
    fn next_entry(&mut self) -> Result<Option<Entry>> {
        self.entries.next_entry()
    }

    fn is_same_payload(&self, stored: &[u8], listed: &[u8]) -> bool {
        has_same_values(&self.layout.storage, stored, listed)
    }

    fn trusts_dead_marks(&self) -> bool {
        self.trusts_dead_marks
    }

    fn is_visible(&mut self, tid: Tid) -> bool {
        if tid.block() >= self.blocks {
            self.blocks = self.table.block_count(ForkNumber::MAIN_FORKNUM);
        }
        // Nothing excuses an entry that points outside the table.
        tid.block() >= self.blocks
            || tid.offset() == 0
            || matches!(self.fetcher.fetch(tid), Fetched::Visible)
    }
}

export!(threesided_check = check_all);

fn check_all(call: Call) -> pg_sys::Datum {
    let target = Target::open(call.oid(0).expect("the function is strict"), may_inspect);
    for member in members_in_reach(&target, "threesided_check") {
        let context = pg::new_context(c"threesided check");
        // SAFETY: nothing that the check allocates outlives it.
        unsafe {
            pg::in_context(context, || as_owner(member.table.get(), || check(&member)));
            server!(MemoryContextDelete(context));
        }
    }
    pg_sys::Datum::null()
}

fn check(target: &Target) {
    let (table, index) = (target.table.get(), target.index.get());
    // SAFETY: the relations are open, and the snapshot is registered while it is used.
    unsafe {
        let ring = server!(GetAccessStrategy(BufferAccessStrategyType::BAS_BULKREAD));
        let pages = storage::open(index, Purpose::Survey(ring));
        let snapshot = Snapshot::for_new_statement();
        target.verify_snapshot(&snapshot);

        // As for a concurrent build, the scan then gives the rows that the snapshot sees.
        let info = server!(BuildIndexInfo(index.raw()));
        (*info).ii_Concurrent = true;
        let mut collector = Collector::new(index, pages.shape, 1);
        collector.read(table, info, begin_scan(table, snapshot.raw()), false);

        let mut rows = Rows {
            table,
            layout: Layout::of(index, &pages.shape),
            blocks: 0,
            entries: collector.finish(),
            fetcher: Fetcher::new(table, snapshot.raw()),
            trusts_dead_marks: snapshot.trusts_dead_marks(),
        };
        pages.check(&mut rows, sorter(pages.shape, 1)).or_raise(index);
    }
}

//! Snapshots, and what they may rely on in an index.

use std::cell::OnceCell;

use pgrx::pg_sys;

use super::boundary::server;
use super::memory::is_aborting;
use super::relation::Relation;
use super::unbound::HotStandbyActive;

/// Registered until it is dropped.
pub struct Snapshot(pg_sys::Snapshot);

impl Snapshot {
    /// That of the query which is calling.
    pub fn active() -> Self {
        // SAFETY: a query that calls a function has a snapshot.
        Self(unsafe { server!(RegisterSnapshot(server!(GetActiveSnapshot()))) })
    }

    /// What a new statement would get.
    pub fn for_new_statement() -> Self {
        // SAFETY: a transaction is under way.
        Self(unsafe { server!(RegisterSnapshot(server!(GetTransactionSnapshot()))) })
    }

    /// Sees every commit so far to a table, as PostgreSQL's own reads of catalogs do.
    pub fn latest_for(table: pg_sys::Oid) -> Self {
        // SAFETY: a transaction is under way.
        Self(unsafe { server!(RegisterSnapshot(server!(GetCatalogSnapshot(table)))) })
    }

    pub fn raw(&self) -> pg_sys::Snapshot {
        self.0
    }

    pub fn trusts_dead_marks(&self) -> bool {
        // SAFETY: the snapshot is registered.
        unsafe { trusts_dead_marks(self.0) }
    }

    /// False if it may see row versions that the index was built without. Those had all been
    /// replaced by the time of the build, so they are hidden from any snapshot taken after it.
    pub fn can_use(&self, index: Relation) -> bool {
        // SAFETY: an open index has its pg_index tuple, and the snapshot is registered.
        !index.definition().indcheckxmin
            || unsafe {
                let row = (*index.data().rd_indextuple).t_data;
                let builder = pg_sys::htup::HeapTupleHeaderGetXmin(row);
                if is_own_work(index) {
                    // At the higher levels, a later command keeps the transaction's first snapshot.
                    pg_sys::XactIsoLevel < pg_sys::XACT_REPEATABLE_READ as i32
                        && server!(HeapTupleHeaderGetCmin(row)) < (*self.0).curcid
                } else {
                    !server!(XidInMVCCSnapshot(builder, self.0))
                }
            }
    }
}

impl Drop for Snapshot {
    fn drop(&mut self) {
        if !is_aborting() {
            // SAFETY: this registered it once.
            unsafe { server!(UnregisterSnapshot(self.0)) }
        }
    }
}

/// # Safety
/// The snapshot must be null or valid.
#[inline]
pub unsafe fn is_mvcc(snapshot: pg_sys::Snapshot) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        !snapshot.is_null() && (*snapshot).snapshot_type == pg_sys::SnapshotType::SNAPSHOT_MVCC
    }
}

/// Dead marks are logged, and a snapshot that was taken in recovery may see rows that were dead on
/// the primary. It can outlive promotion in a transaction that began later: that of a parallel
/// worker, or one that imports it. So the snapshot is asked too.
///
/// # Safety
/// The snapshot must be null or valid.
#[inline]
pub unsafe fn trusts_dead_marks(snapshot: pg_sys::Snapshot) -> bool {
    // SAFETY: the caller's promise.
    unsafe {
        !(server!(TransactionStartedDuringRecovery())
            || is_mvcc(snapshot)
                && ((*snapshot).takenDuringRecovery || may_be_from_a_standbys_slot(&*snapshot)))
    }
}

/// The snapshot that a logical slot exports never says that it was taken in recovery, and nothing
/// shows that a snapshot was imported. But only the higher isolation levels can import one, it
/// cannot outlive a restart, and it is older than any transaction ID that is read after promotion.
fn may_be_from_a_standbys_slot(snapshot: &pg_sys::SnapshotData) -> bool {
    thread_local! {
        /// The next transaction ID when this backend first asked, if the server had been a hot standby.
        static AFTER_PROMOTION: OnceCell<Option<u32>> = const { OnceCell::new() };
    }
    // SAFETY: a backend has one thread, and both functions only read shared state.
    unsafe {
        // `HotStandbyActive` stays true after promotion.
        let read = || HotStandbyActive().then(|| server!(ReadNextFullTransactionId()).value as u32);
        pg_sys::XactIsoLevel >= pg_sys::XACT_REPEATABLE_READ as i32
            && AFTER_PROMOTION
                .with(|it| *it.get_or_init(read))
                .is_some_and(|next| server!(TransactionIdPrecedes(snapshot.xmin, next.into())))
    }
}

/// Whether the current transaction has built or altered an index.
pub fn is_own_work(index: Relation) -> bool {
    // SAFETY: an open index has its pg_index tuple.
    unsafe {
        server!(TransactionIdIsCurrentTransactionId(pg_sys::htup::HeapTupleHeaderGetXmin(
            (*index.data().rd_indextuple).t_data
        )))
    }
}

pub fn is_serializable() -> bool {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::XactIsoLevel == pg_sys::XACT_SERIALIZABLE as i32 }
}

//! Predicate locks for SERIALIZABLE transactions.
//!
//! A scan of covers never visits the buckets, so locks on pages would miss conflicts. But PostgreSQL
//! treats the block number of a page lock as a mere tag. So a scan locks parts of the key space, which
//! no split can disturb, and an insert checks each part that its entry lies in.
//!
//! `key_space` names the parts, `cover` finds those that hold a query, and `footprint` chooses how close
//! a fit the transaction can afford. Only this file calls PostgreSQL.

mod cover;
mod footprint;
mod key_space;
#[cfg(test)]
mod tests;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};
use threesided_core::{Entry, Query};

use self::footprint::{Footprint, Locks};
use self::key_space::KeySpace;
use crate::pg::snapshot::is_mvcc;
use crate::pg::unbound::{
    CheckForSerializableConflictIn, PageIsPredicateLocked, PredicateLockPage,
    PredicateLockRelation, most_predicate_locks_per_relation,
};
use crate::pg::{self, Relation};
use crate::types::{Column, Layout};

/// What the current transaction has locked in each index. It lives in `TopTransactionContext`.
struct Footprints(BTreeMap<u32, Footprint>);

thread_local! {
    static FOOTPRINTS: Cell<*mut Footprints> = const { Cell::new(null_mut()) };
}

impl Drop for Footprints {
    fn drop(&mut self) {
        FOOTPRINTS.set(null_mut());
    }
}

fn with_footprint<T>(index: Oid, work: impl FnOnce(&mut Footprint) -> T) -> T {
    // SAFETY: a transaction is under way, and the pointer is cleared when its context is reset.
    unsafe {
        if FOOTPRINTS.get().is_null() {
            FOOTPRINTS.set(pg::attach(pg_sys::TopTransactionContext, Footprints(BTreeMap::new())));
        }
        work((*FOOTPRINTS.get()).0.entry(index.to_u32()).or_default())
    }
}

/// The predicate locks of one index.
pub struct PredicateLocks(KeySpace);

impl PredicateLocks {
    pub fn new(layout: &Layout) -> Self {
        let x = layout.keys[layout.x_position()].codec;
        Self(KeySpace {
            hashed_groups: layout.groups().iter().map(Column::is_hashed).collect(),
            x_has_tails: x.has_tails(),
            landmarks: x.landmarks(),
        })
    }

    /// Locks every key that the query could match. A scan must do so before it reads a page.
    ///
    /// # Safety
    /// The snapshot must be valid.
    pub unsafe fn lock(&self, index: Relation, query: &Query, snapshot: pg_sys::Snapshot) {
        // SAFETY: the caller's promise, and the index is open.
        unsafe {
            // PostgreSQL takes no predicate lock for another kind, as an exclusion constraint uses.
            if !is_mvcc(snapshot) {
                return;
            }
            let limit = most_predicate_locks_per_relation();
            match with_footprint(index.oid(), |footprint| footprint.add(&self.0, query, limit)) {
                Locks::Index => PredicateLockRelation(index.raw(), snapshot),
                Locks::Tags(tags) => {
                    tags.into_iter().for_each(|tag| PredicateLockPage(index.raw(), tag, snapshot))
                }
            }
        }
    }

    /// Tells PostgreSQL of each transaction whose scan could have matched the entry. The entry must be
    /// complete, so that a scan which takes its locks after this will find it.
    pub fn check(&self, index: Relation, entry: &Entry) {
        // SAFETY: the index is open, and neither function reads the page that it is told of.
        unsafe {
            let check = |tag| CheckForSerializableConflictIn(index.raw(), null_mut(), tag);
            self.0.check(entry, |signpost| PageIsPredicateLocked(index.raw(), signpost), check);
            // This comes last because PostgreSQL may replace a reader's tags by a lock on the index meanwhile.
            check(pg_sys::InvalidBlockNumber);
        }
    }
}

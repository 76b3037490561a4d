//! An open relation.

use pgrx::pg_sys;

use super::boundary::server;
use super::convert::base_type;
use super::memory::is_aborting;
use super::report::string;
use super::{compat, oids};

/// It does not own the reference count or the lock: whoever opened the relation does.
#[derive(Clone, Copy)]
pub struct Relation(pg_sys::Relation);

impl Relation {
    /// # Safety
    /// The relation must stay open for as long as the result, or any copy of it, is used.
    pub unsafe fn new(raw: pg_sys::Relation) -> Self {
        Self(raw)
    }

    #[inline]
    pub fn raw(self) -> pg_sys::Relation {
        self.0
    }

    /// The reference must not be kept across a call that can process cache invalidations.
    #[inline]
    pub fn data(&self) -> &pg_sys::RelationData {
        // SAFETY: the relation is open.
        unsafe { &*self.0 }
    }

    pub fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: an open relation has its pg_class row.
        unsafe { &*self.data().rd_rel }
    }

    /// The routines of a table's access method. PostgreSQL's own wrappers for them are inline.
    pub fn methods(&self) -> &pg_sys::TableAmRoutine {
        // SAFETY: the routines are null or static.
        unsafe { self.data().rd_tableam.as_ref() }.expect("the relation is a table with storage")
    }

    pub fn oid(self) -> pg_sys::Oid {
        self.data().rd_id
    }

    pub fn name(self) -> String {
        // SAFETY: a name is terminated by a zero.
        unsafe { super::string(self.class().relname.data.as_ptr()) }
    }

    /// With its schema, and fit to stand in SQL.
    pub fn quoted_name(self) -> String {
        // SAFETY: both names are C strings.
        unsafe {
            let schema = server!(get_namespace_name(self.class().relnamespace));
            string(server!(quote_qualified_identifier(schema, self.class().relname.data.as_ptr())))
        }
    }

    pub fn kind(self) -> u8 {
        self.class().relkind as u8
    }

    pub fn attributes(&self) -> impl Iterator<Item = &pg_sys::FormData_pg_attribute> {
        // SAFETY: an open relation has a tuple descriptor, with `natts` attributes.
        unsafe {
            let descriptor = self.data().rd_att;
            (0..(*descriptor).natts as usize).map(move |at| compat::attribute(descriptor, at))
        }
    }

    pub fn column_name(self, column: usize) -> String {
        let attribute = self.attributes().nth(column).expect("the column exists");
        // SAFETY: a name is terminated by a zero.
        unsafe { string(attribute.attname.data.as_ptr()) }
    }

    /// The type of a column, under any domains.
    pub fn base_type_of(self, column: usize) -> pg_sys::Oid {
        base_type(self.attributes().nth(column).expect("the column exists").atttypid)
    }

    /// That of a column, or of its domain. Negative if there is none.
    pub fn type_modifier_of(self, column: usize) -> i32 {
        let attribute = self.attributes().nth(column).expect("the column exists");
        let mut modifier = attribute.atttypmod;
        // SAFETY: it raises an error for a type that does not exist.
        unsafe { server!(getBaseTypeAndTypmod(attribute.atttypid, &mut modifier)) };
        modifier
    }

    /// The pg_index row of an index.
    pub fn definition(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: the row is null or valid.
        unsafe { self.data().rd_index.as_ref() }.expect("the relation is an index")
    }

    #[inline]
    pub fn key_count(self) -> usize {
        self.definition().indnkeyatts as usize
    }

    /// For each key column of an index, its operator class's input type and its collation.
    pub fn key_classes(&self) -> impl Iterator<Item = (pg_sys::Oid, pg_sys::Oid)> {
        let (types, collations) = (self.data().rd_opcintype, self.data().rd_indcollation);
        // SAFETY: an open index has one of each for every key, and they do not move.
        (0..self.key_count()).map(move |at| unsafe { (*types.add(at), *collations.add(at)) })
    }

    /// Whether a key column says DESC, and whether its NULLs come first.
    pub fn declared_order(self, column: usize) -> (bool, bool) {
        // SAFETY: an open index has flags for every key.
        let flags =
            unsafe { std::slice::from_raw_parts(self.data().rd_indoption, self.key_count()) };
        let has = |flag| flags[column] as u32 & flag != 0;
        (has(pg_sys::INDOPTION_DESC), has(pg_sys::INDOPTION_NULLS_FIRST))
    }

    pub fn is_partial_index(self) -> bool {
        // SAFETY: the relation is open, and it returns null for any but a partial index.
        !unsafe { server!(RelationGetIndexPredicate(self.0)) }.is_null()
    }

    pub fn indexes(self) -> Vec<pg_sys::Oid> {
        // SAFETY: it returns a list of OIDs.
        unsafe { oids(server!(RelationGetIndexList(self.0))) }
    }

    pub fn is_temporary_elsewhere(self) -> bool {
        self.class().relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP
            && !self.data().rd_islocaltemp
    }

    pub fn is_unlogged_in_recovery(self) -> bool {
        // SAFETY: it only reads shared state.
        self.class().relpersistence as u8 == pg_sys::RELPERSISTENCE_UNLOGGED
            && unsafe { server!(RecoveryInProgress()) }
    }

    pub fn block_count(self, fork: pg_sys::ForkNumber::Type) -> u32 {
        // SAFETY: the relation is open.
        unsafe { server!(RelationGetNumberOfBlocksInFork(self.0, fork)) }
    }

    /// `RelationNeedsWAL`.
    #[inline]
    pub fn needs_wal(self) -> bool {
        // SAFETY: a backend has one thread.
        let archives = unsafe { pg_sys::wal_level } >= pg_sys::WalLevel::WAL_LEVEL_REPLICA as i32;
        self.class().relpersistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT
            && (archives || !compat::has_new_storage(self.data()))
    }
}

/// A relation that is closed when this is dropped. Its lock is kept until the transaction ends.
pub struct OpenRelation(Relation);

impl OpenRelation {
    /// # Safety
    /// The transaction must hold a lock on the relation.
    pub unsafe fn already_locked(oid: pg_sys::Oid) -> Self {
        // SAFETY: the caller's promise.
        Self(Relation(unsafe { server!(relation_open(oid, pg_sys::NoLock as pg_sys::LOCKMODE)) }))
    }

    /// Locks it as a query does.
    pub fn lock(oid: pg_sys::Oid) -> Self {
        // SAFETY: it raises an error for a relation that does not exist.
        Self(Relation(unsafe {
            server!(relation_open(oid, pg_sys::AccessShareLock as pg_sys::LOCKMODE))
        }))
    }

    /// The result must not be used once this is dropped.
    #[inline]
    pub fn get(&self) -> Relation {
        self.0
    }
}

impl Drop for OpenRelation {
    fn drop(&mut self) {
        if !is_aborting() {
            // SAFETY: this opened it once.
            unsafe { server!(relation_close(self.0.raw(), pg_sys::NoLock as pg_sys::LOCKMODE)) }
        }
    }
}

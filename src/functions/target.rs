//! Opening the index that a function was given, with its table.

use pgrx::pg_sys::Oid;

use crate::am;
use crate::pg::snapshot::{Snapshot, is_own_work};
use crate::pg::{Code, OpenRelation, catalog, compat, fail, fail_with_hint};

/// An open threesided index and its table.
pub struct Target {
    pub index: OpenRelation,
    pub table: OpenRelation,
}

impl Target {
    /// `may_use` is asked about the table before it is locked, so that a user without rights
    /// cannot queue for the lock.
    pub fn open(index: Oid, may_use: impl FnOnce(Oid) -> bool) -> Self {
        let Some(table) = catalog::table_of_index(index) else {
            match catalog::relation_name(index) {
                Some(name) => {
                    fail(Code::ERRCODE_WRONG_OBJECT_TYPE, format!("\"{name}\" is not an index"))
                }
                None => fail(
                    Code::ERRCODE_UNDEFINED_TABLE,
                    format!("relation with OID {} does not exist", index.to_u32()),
                ),
            }
        };
        if !may_use(table) {
            catalog::deny_access(table);
        }
        // The table first, as every other command does.
        let table = OpenRelation::lock(table);
        Self::new(table, OpenRelation::lock(index))
    }

    /// Raises an error unless the index can be read.
    pub fn new(open_table: OpenRelation, open_index: OpenRelation) -> Self {
        let (table, index) = (open_table.get(), open_index.get());
        if !am::is_ours(index) || index.definition().indrelid != table.oid() {
            fail(
                Code::ERRCODE_WRONG_OBJECT_TYPE,
                format!("\"{}\" is not a threesided index", index.name()),
            );
        }
        if index.is_temporary_elsewhere() {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access temporary indexes of other sessions",
            );
        }
        if index.is_unlogged_in_recovery() {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access unlogged indexes during recovery",
            );
        }
        if !index.definition().indisvalid {
            fail_with_hint(
                Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                format!("index \"{}\" is not valid", index.name()),
                "Finish building it, or REINDEX it.",
            );
        }
        Self { table: open_table, index: open_index }
    }

    /// Raises an error if the snapshot can see row versions that the index was built without.
    pub fn verify_snapshot(&self, snapshot: &Snapshot) {
        if !snapshot.can_use(self.index.get()) {
            let (code, hint) = match is_own_work(self.index.get()) {
                true => (Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE, "Commit the index first."),
                false => (Code::ERRCODE_T_R_SERIALIZATION_FAILURE, "Retry the transaction."),
            };
            fail_with_hint(
                code,
                format!(
                    "index \"{}\" is too new for this transaction's snapshot",
                    self.index.get().name()
                ),
                hint,
            );
        }
    }
}

/// Whether the user may learn things about all of a table's rows: as its owner, as a monitor, or
/// as a reader from whom no policy hides any.
pub fn may_inspect(table: Oid) -> bool {
    compat::owns(table)
        || catalog::may_scan_tables_for_statistics()
        || compat::may_select_every_column(table) && !catalog::has_row_security(table)
}

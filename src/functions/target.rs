//! Opening the index that a function was given, with its table and its partitions.

use pgrx::pg_sys::{self, LOCKMODE, Oid};

use crate::am;
use crate::pg::unbound::find_all_inheritors;
use crate::pg::{Code, Relation, compat, fail, fail_with_hint, server};

const LOCK: LOCKMODE = pg_sys::AccessShareLock as LOCKMODE;

/// An open threesided index and its table. After an error, the resource owner closes both.
#[derive(Clone, Copy)]
pub struct Target {
    pub table: Relation,
    pub index: Relation,
}

impl Target {
    /// `may_use` is asked about the table before it is locked, so that a user without rights
    /// cannot queue for the lock.
    pub fn open(index: Oid, may_use: impl FnOnce(Oid) -> bool) -> Self {
        // SAFETY: each lookup tolerates a missing relation or raises an error for it.
        unsafe {
            let table = server!(IndexGetRelation(index, true));
            if table == Oid::INVALID {
                let name = server!(get_rel_name(index));
                if name.is_null() {
                    fail(
                        Code::ERRCODE_UNDEFINED_TABLE,
                        format!("relation with OID {} does not exist", index.to_u32()),
                    );
                }
                fail(
                    Code::ERRCODE_WRONG_OBJECT_TYPE,
                    format!("\"{}\" is not an index", crate::pg::string(name)),
                );
            }
            if !may_use(table) {
                let kind = server!(get_relkind_objtype(server!(get_rel_relkind(table))));
                server!(aclcheck_error(
                    pg_sys::AclResult::ACLCHECK_NO_PRIV,
                    kind,
                    server!(get_rel_name(table)),
                ));
            }
            // The table first, as every other command does.
            let target = Self {
                table: Relation::new(server!(table_open(table, LOCK))),
                index: Relation::new(server!(index_open(index, LOCK))),
            };
            target.verify();
            target
        }
    }

    pub fn definition(&self) -> &pg_sys::FormData_pg_index {
        // SAFETY: an open index has its pg_index row.
        unsafe { &*self.index.data().rd_index }
    }

    fn verify(&self) {
        let (name, persistence) = (self.index.name(), self.index.class().relpersistence as u8);
        if !am::is_ours(self.index) || self.definition().indrelid != self.table.oid() {
            fail(Code::ERRCODE_WRONG_OBJECT_TYPE, format!("\"{name}\" is not a threesided index"));
        }
        if persistence == pg_sys::RELPERSISTENCE_TEMP && !self.index.data().rd_islocaltemp {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access temporary indexes of other sessions",
            );
        }
        // SAFETY: it only reads shared state.
        if persistence == pg_sys::RELPERSISTENCE_UNLOGGED
            && unsafe { server!(RecoveryInProgress()) }
        {
            fail(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "cannot access unlogged indexes during recovery",
            );
        }
        if !self.definition().indisvalid {
            fail_with_hint(
                Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE,
                format!("index \"{name}\" is not valid"),
                "Finish building it, or REINDEX it.",
            );
        }
    }

    /// Raises an error if the snapshot can see row versions that the index was built without.
    ///
    /// # Safety
    /// The snapshot must be valid.
    pub unsafe fn verify_snapshot(&self, snapshot: pg_sys::Snapshot) {
        // SAFETY: an open index has its pg_index tuple.
        let too_new = unsafe {
            let built_by =
                pg_sys::htup::HeapTupleHeaderGetXmin((*self.index.data().rd_indextuple).t_data);
            self.definition().indcheckxmin
                && !server!(TransactionIdPrecedes(built_by, (*snapshot).xmin))
        };
        if too_new {
            fail_with_hint(
                Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
                format!(
                    "index \"{}\" is too new for this transaction's snapshot",
                    self.index.name()
                ),
                "Retry once the transactions that were open during its build have ended.",
            );
        }
    }

    /// The indexes with pages: those of the partitions, or this one again. The caller closes each.
    pub fn leaves(&self) -> Vec<Self> {
        // SAFETY: both return a list of OIDs, and lock what they list.
        let (tables, indexes) = unsafe {
            if self.index.kind() != pg_sys::RELKIND_PARTITIONED_INDEX {
                return vec![Self::open(self.index.oid(), |_| true)];
            }
            let family = |relation: Relation| {
                crate::pg::oids(find_all_inheritors(relation.oid(), LOCK, std::ptr::null_mut()))
            };
            (family(self.table), family(self.index))
        };
        if tables.len() != indexes.len() {
            fail(
                Code::ERRCODE_WRONG_OBJECT_TYPE,
                format!("index \"{}\" does not cover every partition", self.index.name()),
            );
        }
        // SAFETY: it only reads the catalog.
        let has_pages =
            |&index: &Oid| unsafe { server!(get_rel_relkind(index)) } as u8 == pg_sys::RELKIND_INDEX;
        indexes.into_iter().filter(has_pages).map(|index| Self::open(index, |_| true)).collect()
    }

    /// Keeps the locks until the transaction ends.
    pub fn close(self) {
        // SAFETY: `open` opened each once.
        unsafe {
            server!(index_close(self.index.raw(), pg_sys::NoLock as LOCKMODE));
            server!(table_close(self.table.raw(), pg_sys::NoLock as LOCKMODE));
        }
    }
}

/// Whether the user may learn things about all of a table's rows: as its owner, as a monitor, or
/// as a reader from whom no policy hides any.
pub fn may_inspect(table: Oid) -> bool {
    // SAFETY: these only read the catalogs.
    unsafe {
        compat::owns(table)
            || server!(has_privs_of_role(
                server!(GetUserId()),
                pg_sys::ROLE_PG_STAT_SCAN_TABLES.into(),
            ))
            || compat::may_select_every_column(table) && !has_row_security(table)
    }
}

/// Whether policies apply to the current user. With `row_security` off they cannot be ignored.
pub fn has_row_security(table: Oid) -> bool {
    // SAFETY: it only reads the catalogs.
    unsafe {
        server!(check_enable_rls(table, Oid::INVALID, true))
            == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }
}

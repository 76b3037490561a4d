//! Looking relations and privileges up in the catalogs.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, LOCKMODE, Oid};

use super::boundary::server;
use super::report::string;
use super::unbound::{find_all_inheritors, has_superclass};
use super::{compat, oids};

fn valid(oid: Oid) -> Option<Oid> {
    (oid != Oid::INVALID).then_some(oid)
}

pub fn relation_name(relation: Oid) -> Option<String> {
    // SAFETY: it returns null or a C string.
    unsafe { server!(get_rel_name(relation)).as_ref().map(|name| string(name)) }
}

pub fn table_of_index(index: Oid) -> Option<Oid> {
    // SAFETY: it only reads the catalogs.
    valid(unsafe { server!(IndexGetRelation(index, true)) })
}

pub fn find_relation(schema: &CStr, name: &CStr) -> Option<Oid> {
    // SAFETY: these only read the catalogs.
    unsafe {
        let schema = valid(server!(get_namespace_oid(schema.as_ptr(), true)))?;
        valid(server!(get_relname_relid(name.as_ptr(), schema)))
    }
}

pub fn has_extension(name: &CStr) -> bool {
    // SAFETY: it only reads the catalogs.
    valid(unsafe { server!(get_extension_oid(name.as_ptr(), true)) }).is_some()
}

/// A table and every partition or child that a query on it reads now, each locked for reading.
pub fn lock_descendants(table: Oid) -> Vec<Oid> {
    // SAFETY: it returns a list of OIDs.
    unsafe { oids(find_all_inheritors(table, pg_sys::AccessShareLock as LOCKMODE, null_mut())) }
}

/// A partitioned index and all that are attached below it. None is locked.
pub fn attached_indexes(index: Oid) -> Vec<Oid> {
    // SAFETY: it returns a list of OIDs.
    unsafe { oids(find_all_inheritors(index, pg_sys::NoLock as LOCKMODE, null_mut())) }
}

pub fn deny_access(relation: Oid) -> ! {
    // SAFETY: it raises an error.
    unsafe {
        let kind = server!(get_relkind_objtype(server!(get_rel_relkind(relation))));
        server!(aclcheck_error(
            pg_sys::AclResult::ACLCHECK_NO_PRIV,
            kind,
            server!(get_rel_name(relation))
        ));
    }
    unreachable!("an ERROR does not return")
}

/// Whether policies apply to the current user. With `row_security` off they cannot be ignored.
pub fn has_row_security(table: Oid) -> bool {
    // SAFETY: it only reads the catalogs.
    unsafe {
        server!(check_enable_rls(table, Oid::INVALID, true))
            == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }
}

/// Whether `SELECT *` would show the current user all of a table.
pub fn may_read_whole_table(table: Oid) -> bool {
    // SAFETY: it only reads the catalogs.
    let schema = unsafe { server!(get_rel_namespace(table)) };
    compat::may_select_every_column(table)
        && !has_row_security(table)
        && compat::may_use_schema(schema)
}

pub fn may_scan_tables_for_statistics() -> bool {
    // SAFETY: these only read the catalogs.
    unsafe {
        server!(has_privs_of_role(server!(GetUserId()), pg_sys::ROLE_PG_STAT_SCAN_TABLES.into()))
    }
}

pub fn has_parent(table: Oid) -> bool {
    // SAFETY: it only reads the catalogs.
    unsafe { has_superclass(table) }
}

//! Looking relations and privileges up in the catalogs.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, LOCKMODE, Oid};

use super::boundary::server;
use super::relation::OpenRelation;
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

pub fn is_function_of_extension(function: Oid, name: &CStr) -> bool {
    // SAFETY: these only read the catalogs.
    unsafe {
        valid(server!(getExtensionOfObject(pg_sys::ProcedureRelationId, function)))
            .is_some_and(|own| own == server!(get_extension_oid(name.as_ptr(), true)))
    }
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

/// Whether a collation calls only the same bytes equal.
pub fn is_deterministic(collation: Oid) -> bool {
    // SAFETY: it raises an error for a collation that does not exist.
    collation == pg_sys::DEFAULT_COLLATION_OID
        || unsafe { server!(get_collation_isdeterministic(collation)) }
}

/// The enum that a value belongs to.
pub fn enum_of(value: Oid) -> Option<Oid> {
    let (cache, none) = (pg_sys::SysCacheIdentifier::ENUMOID as i32, pg_sys::Datum::null());
    let column = pg_sys::Anum_pg_enum_enumtypid as i16;
    // SAFETY: the cache has one key, and the column is an OID that is never null.
    let found = unsafe { server!(GetSysCacheOid(cache, column, value.into(), none, none, none)) };
    (found != Oid::INVALID).then_some(found)
}

/// An enum's values in their declared order. They include all that any open snapshot can see.
pub fn enum_values(type_oid: Oid) -> Vec<Oid> {
    let catalog = OpenRelation::lock(pg_sys::EnumRelationId);
    let (mut key, mut values) = (pg_sys::ScanKeyData::default(), Vec::new());
    // SAFETY: the scan returns rows of pg_enum. Unlike the caches, it sees them all at one moment,
    // which matters because adding a value can renumber the others.
    unsafe {
        server!(InvalidateCatalogSnapshot());
        let (column, equal) =
            (pg_sys::Anum_pg_enum_enumtypid as i16, pg_sys::BTEqualStrategyNumber as u16);
        server!(ScanKeyInit(&mut key, column, equal, pg_sys::F_OIDEQ.into(), type_oid.into()));
        let index = pg_sys::EnumTypIdLabelIndexId.into();
        let scan =
            server!(systable_beginscan(catalog.get().raw(), index, true, null_mut(), 1, &mut key));
        while let Some(tuple) = server!(systable_getnext(scan)).as_mut() {
            let value = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_enum>(tuple);
            values.push((value.enumsortorder, value.oid));
        }
        server!(systable_endscan(scan));
    }
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    values.into_iter().map(|(_, oid)| oid).collect()
}

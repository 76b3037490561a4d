//! Hearing of each index of ours that is defined or given other options (`object_access_hook`).
//!
//! No callback of an access method sees a partitioned index, nor the index whose options it parses.

use std::cell::Cell;
use std::ffi::{c_int, c_void};

use pgrx::pg_sys::{self, ObjectAccessType, Oid};

use super::boundary::{guard, server};
use super::installation;
use super::relation::{OpenRelation, Relation};

pub trait Watcher {
    /// For an index that is in the catalogs, and has not been built. A partition's, or one that
    /// PostgreSQL makes again for an ALTER TABLE, is not `from_user`.
    fn created(index: Relation, from_user: bool);

    /// For an index that a command has changed in any way. It does not have the `options` yet, which `amoptions` has made. They may be null.
    fn altered(index: Relation, options: *const pg_sys::bytea);
}

thread_local! {
    static PREVIOUS_HOOK: Cell<pg_sys::object_access_hook_type> = const { Cell::new(None) };
}

/// Must be called once, as the library loads. A command loads it when it looks up the access method or opens the index.
pub fn watch<W: Watcher>() {
    // SAFETY: a backend has one thread.
    unsafe {
        PREVIOUS_HOOK.set(pg_sys::object_access_hook);
        pg_sys::object_access_hook = Some(hear::<W>);
    }
}

unsafe extern "C-unwind" fn hear<W: Watcher>(
    access: ObjectAccessType::Type,
    class: Oid,
    object: Oid,
    column: c_int,
    argument: *mut c_void,
) {
    // SAFETY: PostgreSQL passes an object that the current command has locked, and the argument of that kind of access.
    unsafe {
        if let Some(previous) = PREVIOUS_HOOK.get() {
            previous(access, class, object, column, argument);
        }
        let is_new = access == ObjectAccessType::OAT_POST_CREATE;
        if class != pg_sys::RelationRelationId
            || column != 0
            || !(is_new || access == ObjectAccessType::OAT_POST_ALTER)
        {
            return;
        }
        guard(|| {
            let Some((form, options)) = newest_row(object) else { return };
            if is_new {
                // `index_create` is about to do the same, and only then does the index have its columns.
                server!(CommandCounterIncrement());
                let is_internal = (*argument.cast::<pg_sys::ObjectAccessPostCreate>()).is_internal;
                W::created(OpenRelation::lock(object).get(), !is_internal && !form.relispartition);
            } else if server!(get_rel_relkind(object)) != 0 {
                W::altered(OpenRelation::lock(object).get(), options);
            }
        })
    }
}

/// An index's row of `pg_class` with the current command's changes, and the options in it. `None` unless it is one of ours.
unsafe fn newest_row(index: Oid) -> Option<(pg_sys::FormData_pg_class, *const pg_sys::bytea)> {
    let method = installation::access_method()?;
    let (catalog, mut key) =
        (OpenRelation::lock(pg_sys::RelationRelationId), pg_sys::ScanKeyData::default());
    let (column, equal) = (pg_sys::Anum_pg_class_oid as i16, pg_sys::BTEqualStrategyNumber as u16);
    // SAFETY: the scan returns rows of pg_class.
    unsafe {
        server!(ScanKeyInit(&mut key, column, equal, pg_sys::F_OIDEQ.into(), index.into()));
        let (by_oid, newest) = (pg_sys::ClassOidIndexId.into(), &raw mut pg_sys::SnapshotSelfData);
        let scan =
            server!(systable_beginscan(catalog.get().raw(), by_oid, true, newest, 1, &mut key));
        let found = std::ptr::NonNull::new(server!(systable_getnext(scan))).and_then(|row| {
            let form = *pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_class>(row.as_ptr());
            (form.relam == method).then(|| {
                let parse = (*server!(GetIndexAmRoutineByAmId(method, false))).amoptions;
                (
                    form,
                    server!(extractRelOptions(row.as_ptr(), catalog.get().data().rd_att, parse))
                        .cast_const(),
                )
            })
        });
        server!(systable_endscan(scan));
        found
    }
}

//! The executor's scan keys, as conditions.

use std::ffi::c_int;

use pgrx::pg_sys::{self, ScanKey, ScanKeyData};

use crate::pg::{Code, Operand, fail};
use crate::types::Layout;
use crate::types::condition::{Comparison, Conditions};

/// Copies new keys, if there are any, over the scan's own.
///
/// # Safety
/// `own`, and `new` unless it is null, must point to `count` keys.
pub unsafe fn update<'a>(own: ScanKey, new: ScanKey, count: c_int) -> &'a [ScanKeyData] {
    if count <= 0 {
        return &[];
    }
    // SAFETY: the caller's promise.
    unsafe {
        if !new.is_null() {
            own.copy_from(new, count as usize);
        }
        std::slice::from_raw_parts(own, count as usize)
    }
}

/// # Safety
/// The keys must be valid for the index that `layout` describes.
pub unsafe fn conditions<'a>(layout: &'a Layout, keys: &[ScanKeyData]) -> Conditions<'a> {
    let mut conditions = Conditions::new(layout);
    for key in keys {
        let (column, has) =
            (key.sk_attno as usize - 1, |flag: u32| key.sk_flags as u32 & flag != 0);
        if has(pg_sys::SK_SEARCHNULL) {
            conditions.is_null(column);
        } else if has(pg_sys::SK_SEARCHNOTNULL) {
            conditions.is_not_null(column);
        } else {
            let Some(comparison) = Comparison::from_strategy(key.sk_strategy.into()) else {
                fail(
                    Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                    format!("a threesided index has no strategy {}", key.sk_strategy),
                )
            };
            let is_own_type = key.sk_subtype == pg_sys::Oid::INVALID;
            let type_oid = if is_own_type { layout.keys[column].type_oid } else { key.sk_subtype };
            let argument = (!has(pg_sys::SK_ISNULL)).then_some(key.sk_argument);
            // SAFETY: a key's argument has its subtype.
            let operand = unsafe { Operand::new(type_oid, argument, has(pg_sys::SK_SEARCHARRAY)) };
            conditions.compare(column, comparison, operand);
        }
    }
    conditions
}

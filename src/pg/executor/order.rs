//! Comparing rows as a Sort node does.

use std::cmp::Ordering;

use pgrx::pg_sys::{self, Oid, SortSupportData};
use serde::{Deserialize, Serialize};

use super::host::Host;
use super::row::Row;
use crate::pg::boundary::{catch, server};
use crate::pg::memory::{alloc0, in_scratch, new_context};

/// One key of an order of rows. Only the planner's wrappers make one, so its operator fits its column.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct OrderedColumn {
    /// Its place in the row, from 0.
    pub(in crate::pg) position: usize,
    /// The `<` or the `>` of a B-tree operator family.
    pub(in crate::pg) operator: Oid,
    pub(in crate::pg) collation: Oid,
    pub(in crate::pg) has_nulls_first: bool,
}

pub struct RowOrder {
    keys: Vec<(usize, *mut SortSupportData)>,
    /// How many of a row's first columns hold all the keys.
    width: usize,
    /// A comparison may detoast its values here.
    scratch: pg_sys::MemoryContext,
}

impl RowOrder {
    pub fn new(host: &Host, keys: &[OrderedColumn]) -> Self {
        // SAFETY: this is how `ExecInitMergeAppend` prepares its keys, in the query's context.
        let prepare = |key: &OrderedColumn| unsafe {
            let support = alloc0::<SortSupportData>();
            (support.ssup_cxt, support.ssup_collation, support.ssup_nulls_first) =
                (pg_sys::CurrentMemoryContext, key.collation, key.has_nulls_first);
            server!(PrepareSortSupportFromOrderingOp(key.operator, support));
            (key.position, std::ptr::from_mut(support))
        };
        host.in_query(|| Self {
            keys: keys.iter().map(prepare).collect(),
            width: keys.iter().map(|key| key.position + 1).max().unwrap_or(0),
            scratch: new_context(c"threesided comparison"),
        })
    }

    pub fn compare(&self, a: Row, b: Row) -> Ordering {
        // SAFETY: this is `ApplySortComparator`, on the columns that the keys were made for.
        unsafe {
            let [(a, a_nulls), (b, b_nulls)] = [a, b].map(|row| row.columns(self.width));
            let by_key = |&(at, support): &(usize, *mut SortSupportData)| {
                if a_nulls[at] || b_nulls[at] {
                    let order = a_nulls[at].cmp(&b_nulls[at]);
                    return if (*support).ssup_nulls_first { order.reverse() } else { order };
                }
                let compare = (*support).comparator.expect("the key has been prepared");
                let order = catch(|| compare(a[at], b[at], support)).cmp(&0);
                if (*support).ssup_reverse { order.reverse() } else { order }
            };
            in_scratch(Some(self.scratch), || {
                self.keys.iter().map(by_key).find(|it| it.is_ne()).unwrap_or(Ordering::Equal)
            })
        }
    }
}

//! What ANALYZE has found of a column or an expression.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AttStatsSlot, Oid, VariableStatData};

use super::clause::Expr;
use super::table::Table;
use crate::pg::boundary::{catch, server};
use crate::pg::list;
use crate::pg::value::TypedValue;

impl Expr<'_> {
    /// The first of these kinds that there is. Its arrays last as long as the planner's memory.
    fn statistic(self, kinds: &[u32], flags: u32) -> Option<AttStatsSlot> {
        let (mut data, mut slot) = (VariableStatData::default(), AttStatsSlot::default());
        // SAFETY: the tuple is released as `selfuncs.c` releases it, and the slot has copies.
        unsafe {
            server!(examine_variable(self.root, self.raw, 0, &mut data));
            (!data.statsTuple.is_null()).then_some(())?;
            let may_see = data.acl_ok || flags & pg_sys::ATTSTATSSLOT_VALUES == 0;
            let is_found = may_see
                && kinds.iter().any(|&kind| {
                    server!(get_attstatsslot(
                        &mut slot,
                        data.statsTuple,
                        kind as i32,
                        Oid::INVALID,
                        flags as i32
                    ))
                });
            if let Some(release) = data.freefunc {
                catch(|| release(data.statsTuple));
            }
            is_found.then_some(slot)
        }
    }

    /// How closely its table's order follows it.
    pub fn correlation(self) -> f64 {
        let slot =
            self.statistic(&[pg_sys::STATISTIC_KIND_CORRELATION], pg_sys::ATTSTATSSLOT_NUMBERS);
        // SAFETY: that kind has one number.
        slot.map_or(0.0, |slot| unsafe { (*slot.numbers).into() })
    }

    /// So many values that are spread over its own, if the user may see its statistics.
    pub fn typical_values(self, count: usize) -> Option<Vec<TypedValue>> {
        let kinds = [pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::STATISTIC_KIND_MCV];
        let slot =
            self.statistic(&kinds, pg_sys::ATTSTATSSLOT_VALUES).filter(|it| it.nvalues > 0)?;
        let (type_oid, len) = (self.type_oid(), slot.nvalues as usize);
        // SAFETY: the statistics are of a value that is stored as this one is.
        let value = |at| unsafe {
            TypedValue::new(type_oid, *slot.values.add((2 * at + 1) * len / (2 * count)))
        };
        Some((0..count).map(value).collect())
    }
}

impl<'p> Table<'p> {
    /// How many distinct values the expressions have among so many of its rows, whether or not those pass
    /// the query's conditions.
    pub fn distinct_values(
        self,
        expressions: impl IntoIterator<Item = Expr<'p>>,
        rows: f64,
    ) -> f64 {
        let (expressions, passing) = (list(expressions.into_iter().map(|it| it.raw)), self.rows());
        // PostgreSQL would count only the values among the rows that pass.
        self.set_rows(self.tuples().max(1.0));
        // SAFETY: the expressions are the query's.
        let count = unsafe {
            server!(estimate_num_groups(self.root, expressions, rows, null_mut(), null_mut()))
        };
        self.set_rows(passing);
        count
    }
}

//! What ANALYZE has found of a column or an expression.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, AttStatsSlot, Oid, VariableStatData};

use super::clause::Expr;
use super::table::Table;
use crate::pg::boundary::{catch, server};
use crate::pg::list;
use crate::pg::value::TypedValue;

/// How the values of a column are spread.
pub struct ColumnStatistics {
    pub null_share: f64,
    /// The most common values, each with its share of all the rows.
    pub common: Vec<(TypedValue, f64)>,
    /// Ascending values that divide the other rows evenly.
    pub histogram: Vec<TypedValue>,
}

impl Expr<'_> {
    /// Lends `read` its row of `pg_statistic`, and whether the user may see the values there.
    fn with_statistics<T>(
        self,
        read: impl FnOnce(pg_sys::HeapTuple, bool) -> Option<T>,
    ) -> Option<T> {
        let mut data = VariableStatData::default();
        // SAFETY: the tuple is released as `selfuncs.c` releases it.
        unsafe {
            server!(examine_variable(self.root, self.raw, 0, &mut data));
            if data.statsTuple.is_null() {
                return None;
            }
            let result = read(data.statsTuple, data.acl_ok);
            if let Some(release) = data.freefunc {
                catch(|| release(data.statsTuple));
            }
            result
        }
    }

    /// The first of these kinds that there is. Its arrays last as long as the planner's memory.
    fn statistic(self, kinds: &[u32], flags: u32) -> Option<AttStatsSlot> {
        self.with_statistics(|row, may_see| {
            let kinds =
                if may_see || flags & pg_sys::ATTSTATSSLOT_VALUES == 0 { kinds } else { &[] };
            // SAFETY: it is a row of `pg_statistic`.
            kinds.iter().find_map(|&kind| unsafe { slot_of(row, kind, flags) })
        })
    }

    /// With at `most` so many common values, and so many steps in the histogram. `None` unless the user may see them.
    pub fn column_statistics(self, most: usize) -> Option<ColumnStatistics> {
        let (type_oid, values) = (self.type_oid(), pg_sys::ATTSTATSSLOT_VALUES);
        // SAFETY: the statistics are of a value that is stored as this one is, and a common value has its number.
        self.with_statistics(|row, may_see| unsafe {
            may_see.then_some(())?;
            let value =
                |slot: &AttStatsSlot, at: usize| TypedValue::new(type_oid, *slot.values.add(at));
            let common =
                slot_of(row, pg_sys::STATISTIC_KIND_MCV, values | pg_sys::ATTSTATSSLOT_NUMBERS)
                    .map(|slot| {
                        (0..most.min(slot.nvalues as usize))
                            .map(|at| (value(&slot, at), (*slot.numbers.add(at)).into()))
                            .collect()
                    });
            let kinds = [pg_sys::STATISTIC_KIND_HISTOGRAM, pg_sys::STATISTIC_KIND_BOUNDS_HISTOGRAM];
            let histogram = kinds
                .iter()
                .find_map(|&kind| slot_of(row, kind, values))
                .filter(|it| it.nvalues > 1)
                .map(|slot| {
                    let (last, steps) =
                        (slot.nvalues as usize - 1, most.min(slot.nvalues as usize - 1));
                    (0..=steps).map(|at| value(&slot, at * last / steps)).collect()
                });
            Some(ColumnStatistics {
                null_share: (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_statistic>(row))
                    .stanullfrac
                    .into(),
                common: common.unwrap_or_default(),
                histogram: histogram.unwrap_or_default(),
            })
        })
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

/// One kind of statistic, with copies of its arrays.
///
/// # Safety
/// The row must be one of `pg_statistic`.
unsafe fn slot_of(row: pg_sys::HeapTuple, kind: u32, flags: u32) -> Option<AttStatsSlot> {
    let mut slot = AttStatsSlot::default();
    // SAFETY: the caller's promise.
    unsafe { server!(get_attstatsslot(&mut slot, row, kind as i32, Oid::INVALID, flags as i32)) }
        .then_some(slot)
}

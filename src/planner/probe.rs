//! Asking the index itself how many rows match conditions on both x and y.
//!
//! PostgreSQL multiplies the two selectivities. For intervals, or a y that trends with x, that can
//! be wrong by many orders of magnitude.

use std::cell::RefCell;

use pgrx::pg_sys::{self, IndexOptInfo, Oid, PlannerInfo};
use threesided_core::{Estimate, Index, OwnedValue, Query, Ranges, Side, Value, group};

use super::clauses::{Clause, column_expression};
use crate::error::OrRaise;
use crate::pg::{Relation, compat, server};
use crate::storage::{self, Buffers, Purpose};
use crate::types::Layout;
use crate::types::condition::{Comparison, Conditions};

/// Where intervals are stabbed to learn how many hold a typical point.
const SAMPLE_FRACTIONS: [f64; 3] = [0.17, 0.5, 0.83];

#[derive(PartialEq)]
enum Question {
    Matches(Query),
    /// How many intervals hold a typical point, with this end of each interval in y. With
    /// `if_ordered`, there is an answer only if the ends are in that order.
    Stab {
        y_end: Side,
        if_ordered: bool,
    },
}

thread_local! {
    /// Answers for the table being planned, whose paths mostly ask the same.
    static ANSWERS: RefCell<Vec<(Oid, Question, Option<Estimate>)>> = const { RefCell::new(Vec::new()) };
}

pub fn forget() {
    ANSWERS.with_borrow_mut(Vec::clear);
}

/// An open index of the query being planned.
pub struct Probe {
    root: *mut PlannerInfo,
    info: *mut IndexOptInfo,
    index: Relation,
    pub pages: Index<Buffers>,
    pub layout: Layout,
}

impl Probe {
    /// Runs `work`, unless the index is only hypothetical.
    ///
    /// # Safety
    /// The index must belong to the query being planned, which has locked it.
    pub unsafe fn with<T>(
        root: *mut PlannerInfo,
        info: *mut IndexOptInfo,
        work: impl FnOnce(&Self) -> T,
    ) -> Option<T> {
        let no_lock = pg_sys::NoLock as pg_sys::LOCKMODE;
        // SAFETY: the caller's promise. After an error, the resource owner closes the index.
        unsafe {
            let index = Relation::new(
                (!(*info).hypothetical).then(|| server!(index_open((*info).indexoid, no_lock)))?,
            );
            let pages = storage::open(index, Purpose::Scan(std::ptr::null_mut()));
            let result = work(&Self { root, info, index, pages, layout: Layout::of(index) });
            server!(index_close(index.raw(), no_lock));
            Some(result)
        }
    }

    /// The rows that match all the clauses, if the index can tell better than the statistics.
    ///
    /// # Safety
    /// The clauses must have been found for this index.
    pub unsafe fn estimate(&self, clauses: &[Clause]) -> Option<Estimate> {
        let on = |column| clauses.iter().filter(move |clause| clause.column == column);
        let pinned = |column| {
            on(column).any(|clause| clause.comparison == Comparison::Equal && !clause.is_array)
        };
        let (x, y) = (self.layout.x_position(), self.layout.y_position());
        // SAFETY: the caller's promise.
        unsafe {
            if !super::ENABLED.get()
                || on(x).next().is_none()
                || on(y).next().is_none()
                || !self.may_count_rows()
            {
                return None;
            }
            let mut conditions = Conditions::new(&self.layout);
            let known = clauses.iter().all(|clause| {
                let operand = clause.operand(self.root);
                operand
                    .map(|operand| {
                        conditions.compare(
                            clause.column,
                            clause.comparison,
                            clause.other_type,
                            operand,
                        )
                    })
                    .is_some()
            });
            // A sample of a few pages says little about many groups.
            if !(0..x).all(pinned) || conditions.needs_recheck {
                return None;
            }
            if known {
                return self.ask(Question::Matches(conditions.query));
            }
            let (&[start], &[end]) =
                (&on(x).collect::<Vec<_>>()[..], &on(y).collect::<Vec<_>>()[..])
            else {
                return None;
            };
            self.estimate_intervals(start, end)
        }
    }

    /// The share of a group's rows that two clauses on x and y match, if they describe intervals.
    ///
    /// # Safety
    /// The clauses must have been found for this index.
    pub unsafe fn share_of_group(&self, a: &Clause, b: &Clause) -> Option<f64> {
        let (x, y) = if a.column < b.column { (a, b) } else { (b, a) };
        // SAFETY: the caller's promise.
        unsafe {
            let are_axes =
                (x.column, y.column) == (self.layout.x_position(), self.layout.y_position());
            let estimate =
                (are_axes && self.may_count_rows()).then(|| self.estimate_intervals(x, y))??;
            Some(estimate.rows / self.rows_per_group())
        }
    }

    fn rows_per_group(&self) -> f64 {
        // SAFETY: the columns are the index's.
        unsafe {
            let (info, none) = (&*self.info, std::ptr::null_mut());
            let columns =
                (0..self.layout.x_position()).map(|column| column_expression(info, column));
            let tuples = info.tuples.max(1.0);
            tuples
                / server!(estimate_num_groups(
                    self.root,
                    crate::pg::list(columns),
                    tuples,
                    none,
                    std::ptr::null_mut(),
                ))
        }
    }

    /// An exact count in EXPLAIN would tell of rows that a policy or a view hides.
    unsafe fn may_count_rows(&self) -> bool {
        // SAFETY: the index's table is in the range table.
        unsafe {
            let (root, mut position) = (&*self.root, (*(*self.info).rel).relid as usize);
            // Privileges and policies are those of the table that the query names.
            while let Some(link) = root
                .append_rel_array
                .as_ref()
                .and_then(|_| (*root.append_rel_array.add(position)).as_ref())
                && link.parent_reloid != Oid::INVALID
            {
                position = link.parent_relid as usize;
            }
            let table = &**root.simple_rte_array.add(position);
            table.securityQuals.is_null() && compat::may_select_every_column(table.relid)
        }
    }

    /// For `lo <= a AND hi >= b` when `a` and `b` are parameters or come from a join.
    unsafe fn estimate_intervals(&self, x: &Clause, y: &Clause) -> Option<Estimate> {
        let y_end = match (x.bounds_above(), x.bounds_below(), y.bounds_above(), y.bounds_below()) {
            (true, false, false, true) => Side::High,
            (false, true, true, false) => Side::Low,
            _ => return None,
        };
        if self.layout.keys[x.column].type_oid != self.layout.keys[y.column].type_oid {
            return None;
        }
        // SAFETY: both are expressions.
        let is_point = unsafe { server!(equal(x.other.cast(), y.other.cast())) };
        let mut estimate = self.ask(Question::Stab { y_end, if_ordered: !is_point })?;
        if !is_point {
            // Those that start within the span are as many as in any range of unknown width.
            estimate.rows += pg_sys::DEFAULT_RANGE_INEQ_SEL * self.rows_per_group();
        }
        Some(estimate)
    }

    fn ask(&self, question: Question) -> Option<Estimate> {
        let oid = self.index.oid();
        let known = ANSWERS.with_borrow(|answers| {
            answers
                .iter()
                .find(|(index, asked, _)| (*index, asked) == (oid, &question))
                .map(|(.., answer)| *answer)
        });
        known.unwrap_or_else(|| {
            let answer = match &question {
                Question::Matches(query) => Some(self.count(query.clone())),
                &Question::Stab { y_end, if_ordered } => self.stab(y_end, if_ordered),
            };
            ANSWERS.with_borrow_mut(|answers| answers.push((oid, question, answer)));
            answer
        })
    }

    fn count(&self, query: Query) -> Estimate {
        self.pages.estimate(query).or_raise(self.index)
    }

    fn stab(&self, y_end: Side, if_ordered: bool) -> Option<Estimate> {
        let mut mean = Estimate::default();
        for fraction in SAMPLE_FRACTIONS {
            let (group, point) = self.pages.sample(fraction).or_raise(self.index)?;
            let [below, from] = split_at(point.clone());
            let [up_to, above] = split_at(point.successor());
            let (holding, inverted) = match y_end {
                Side::High => ([up_to, from.clone()], [from, below]),
                Side::Low => ([from, up_to.clone()], [up_to, above]),
            };
            let count = |[x, y]: [Ranges<OwnedValue>; 2]| {
                self.count(Query { groups: only(&group), x, y, y_null: false })
            };
            if if_ordered && count(inverted).rows > 0.0 {
                return None;
            }
            mean.add(count(holding), 1.0 / SAMPLE_FRACTIONS.len() as f64);
        }
        Some(mean)
    }
}

/// The values below a bound, and the others.
fn split_at(bound: OwnedValue) -> [Ranges<OwnedValue>; 2] {
    [(OwnedValue::default()..bound.clone()).into(), (bound..Value::NULL.to_owned()).into()]
}

/// The conditions that allow only this group.
fn only(mut group: &[u8]) -> Vec<Ranges<Vec<u8>>> {
    let columns = std::iter::from_fn(|| {
        let column;
        (column, group) = group::split_first(group)?;
        Some((column.to_vec()..group::successor(column)).into())
    });
    columns.collect()
}

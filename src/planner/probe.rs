//! Asking the index itself how many rows match conditions on both x and y.
//!
//! PostgreSQL multiplies the two selectivities. For intervals, or a y that trends with x, that can
//! be wrong by many orders of magnitude.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use pgrx::pg_sys::{self, Oid};
use threesided_core::{Estimate, Index, OwnedValue, Query, Ranges, Side, Value, group};

use super::ENABLED;
use super::clauses::{Clause, is_pinned};
use crate::error::OrRaise;
use crate::pg::planner::IndexInfo;
use crate::pg::{OpenRelation, catalog};
use crate::storage::{self, Buffers, Purpose};
use crate::types::Layout;
use crate::types::condition::Conditions;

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

type Answer = (Oid, Question, Option<Estimate>);

thread_local! {
    /// Answers for the table being planned, whose paths mostly ask the same. Registering a
    /// destructor would allocate, and abort if that failed.
    static ANSWERS: RefCell<ManuallyDrop<Vec<Answer>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

pub fn forget() {
    ANSWERS.with_borrow_mut(|answers| answers.clear());
}

/// An open index of the query being planned.
pub struct Probe<'p> {
    info: IndexInfo<'p>,
    pub pages: Index<Buffers>,
    pub layout: Layout,
    index: OpenRelation,
}

impl<'p> Probe<'p> {
    /// `None` if the index is only hypothetical.
    pub fn open(info: IndexInfo<'p>) -> Option<Self> {
        let index = info.open()?;
        let pages = storage::open(index.get(), Purpose::Scan(std::ptr::null_mut()));
        Some(Self { info, layout: Layout::of(index.get(), &pages.shape), pages, index })
    }

    /// The rows that match all the clauses, if the index can tell better than the statistics.
    pub fn estimate(&self, clauses: &[Clause<'p>]) -> Option<Estimate> {
        let on = |column| clauses.iter().filter(move |clause| clause.column == column);
        let (x, y) = (self.layout.x_position(), self.layout.y_position());
        // A sample of a few pages says little about many groups.
        let is_one_group = (0..x).all(|column| is_pinned(clauses, column));
        if !ENABLED.get()
            || !is_one_group
            || on(x).next().is_none()
            || on(y).next().is_none()
            || clauses.iter().any(|clause| clause.column > y)
            || !self.may_count_rows()
        {
            return None;
        }
        let mut conditions = Conditions::new(&self.layout);
        let known = clauses.iter().all(|clause| {
            clause
                .operand()
                .map(|it| conditions.compare(clause.column, clause.comparison, it))
                .is_some()
        });
        if conditions.needs_recheck {
            return None;
        }
        if known {
            return self.ask(Question::Matches(conditions.query));
        }
        match (&on(x).collect::<Vec<_>>()[..], &on(y).collect::<Vec<_>>()[..]) {
            (&[start], &[end]) => self.estimate_intervals(start, end),
            _ => None,
        }
    }

    /// The share of a group's rows that two clauses on x and y match, if they describe intervals.
    pub fn share_of_group(&self, a: &Clause<'p>, b: &Clause<'p>) -> Option<f64> {
        let (x, y) = if a.column < b.column { (a, b) } else { (b, a) };
        let are_axes = (x.column, y.column) == (self.layout.x_position(), self.layout.y_position());
        let estimate =
            (are_axes && self.may_count_rows()).then(|| self.estimate_intervals(x, y))??;
        Some(estimate.rows / self.rows_per_group())
    }

    fn rows_per_group(&self) -> f64 {
        let columns = (0..self.layout.x_position()).map(|column| self.info.column(column));
        let tuples = self.info.tuples().max(1.0);
        tuples / self.info.table().distinct_values(columns, tuples)
    }

    /// A count in EXPLAIN tells of single rows, so the user must be able to read them all. A view
    /// reads its table as the view's owner, so the query's own filters do not settle that.
    fn may_count_rows(&self) -> bool {
        let (table, named) = (self.info.table(), self.info.table().named_table());
        let may_count = !named.has_security_quals && catalog::may_read_whole_table(named.oid);
        if may_count {
            table.tie_plan_to_user();
        }
        may_count
    }

    /// For `lo <= a AND hi >= b` when `a` and `b` are parameters or come from a join.
    fn estimate_intervals(&self, x: &Clause<'p>, y: &Clause<'p>) -> Option<Estimate> {
        let y_end = match (x.bounds_above(), x.bounds_below(), y.bounds_above(), y.bounds_below()) {
            (true, false, false, true) => Side::High,
            (false, true, true, false) => Side::Low,
            _ => return None,
        };
        if self.layout.keys[x.column].type_oid != self.layout.keys[y.column].type_oid {
            return None;
        }
        let is_point = x.other().equals(y.other());
        let mut estimate = self.ask(Question::Stab { y_end, if_ordered: !is_point })?;
        if !is_point {
            // Those that start within the span are as many as in any range of unknown width.
            estimate.rows += pg_sys::DEFAULT_RANGE_INEQ_SEL * self.rows_per_group();
        }
        Some(estimate)
    }

    fn ask(&self, question: Question) -> Option<Estimate> {
        let oid = self.index.get().oid();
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
        self.pages.estimate(query).or_raise(self.index.get())
    }

    fn stab(&self, y_end: Side, if_ordered: bool) -> Option<Estimate> {
        let mut mean = Estimate::default();
        for fraction in SAMPLE_FRACTIONS {
            let (group, point) = self.pages.sample(fraction).or_raise(self.index.get())?;
            let [below, from] = split_at(point.clone());
            let [up_to, above] = split_at(point.successor());
            let (holding, inverted) = match y_end {
                Side::High => ([up_to, from.clone()], [from, below]),
                Side::Low => ([from, up_to.clone()], [up_to, above]),
            };
            let count = |[x, y]: [Ranges<OwnedValue>; 2]| {
                self.count(Query { groups: only(&group), x, y, y_null: false, after_y: Vec::new() })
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

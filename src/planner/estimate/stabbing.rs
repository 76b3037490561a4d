//! Estimates for `lo <= a AND hi >= b`, where `a` and `b` are parameters or come from a join.
//!
//! To ask which intervals hold a point is known as *stabbing* them.

use pgrx::pg_sys;
use threesided_core::{OwnedValue, Query, Ranges, Side, Value, group};

use super::probe::{Probe, apply};
use crate::pg::Operand;
use crate::planner::read::Question;
use crate::planner::read::clauses::Clause;
use crate::types::condition::Conditions;

/// At these fractions of the way through the index, we count the intervals that hold a point.
const SAMPLE_FRACTIONS: [f64; 3] = [0.17, 0.5, 0.83];
/// How many of the other table's values are tried, to learn how many have a match.
const TRIED_VALUES: usize = 12;

/// Two clauses that take x and y as the ends of an interval.
pub struct Stab<'a, 'p> {
    probe: &'a Probe<'p>,
    pub clauses: [Clause<'p>; 2],
    /// Which end of each interval is in y.
    y_end: Side,
}

impl<'p> Probe<'p> {
    /// `None` unless there is one clause on x and one on y, and they describe intervals.
    pub fn stab(&self, clauses: &[Clause<'p>]) -> Option<Stab<'_, 'p>> {
        let only = |column| {
            let mut own = clauses.iter().filter(|clause| clause.column == column);
            own.next().filter(|_| own.next().is_none()).copied()
        };
        let (x, y) = (only(self.candidate.x())?, only(self.candidate.y())?);
        let y_end = match (x.bounds_above(), x.bounds_below(), y.bounds_above(), y.bounds_below()) {
            (true, false, false, true) => Side::High,
            (false, true, true, false) => Side::Low,
            _ => return None,
        };
        let is_one_type = self.candidate.layout.keys[x.column].type_oid
            == self.candidate.layout.keys[y.column].type_oid;
        (is_one_type && !x.is_array() && !y.is_array()).then_some(Stab {
            probe: self,
            clauses: [x, y],
            y_end,
        })
    }

    /// How many intervals of one group pass the clauses.
    pub fn rows_of_intervals(&self, clauses: &[Clause<'p>]) -> Option<f64> {
        let stab = self.stab(clauses)?;
        // More would make a scan with both bounds look dearer than one with the bound on x alone.
        let in_window = self.rows_per_group()
            * self.candidate.table().selectivity([stab.clauses[0].restriction]);
        Some(stab.rows()?.min(in_window))
    }

    pub fn rows_per_group(&self) -> f64 {
        self.candidate.entries() / self.candidate.distinct_values(0..self.candidate.x())
    }
}

impl Stab<'_, '_> {
    /// The matches within one group. `None` if the columns are not the ends of intervals after all.
    pub fn rows(&self) -> Option<f64> {
        let is_point = self.clauses[0].other().equals(self.clauses[1].other());
        let question = Question::Stab { y_end: self.y_end, is_point, y_null: self.y_null() };
        let holding = self.probe.remember(question, || self.holding_a_point(!is_point))?;
        // An interval also overlaps a span that it starts in. PostgreSQL's guess for any range stands in for those.
        let starting = if is_point { 0.0 } else { pg_sys::DEFAULT_RANGE_INEQ_SEL };
        Some(holding + starting * self.probe.rows_per_group())
    }

    /// Whether an interval with a NULL in y is open.
    fn y_null(&self) -> bool {
        self.clauses[1].passing_nulls.column
    }

    /// How many intervals hold a typical point. With `if_ordered`, there is no answer if some have their ends reversed.
    fn holding_a_point(&self, if_ordered: bool) -> Option<f64> {
        let mut sum = 0.0;
        for fraction in SAMPLE_FRACTIONS {
            let (groups, point) = self.sample(fraction)?;
            let [below, from] = split_at(point.clone());
            let [up_to, above] = split_at(point.successor());
            let (holding, inverted) = match self.y_end {
                Side::High => ([up_to, from.clone()], [from, below]),
                Side::Low => ([from, up_to.clone()], [up_to, above]),
            };
            let count = |[x, y]: [Ranges<OwnedValue>; 2], y_null| {
                self.probe.count(Query {
                    groups: groups.clone(),
                    x,
                    y,
                    y_null,
                    after_y: Vec::new(),
                })
            };
            if if_ordered && count(inverted, false) > 0.0 {
                return None;
            }
            sum += count(holding, self.y_null());
        }
        Some(sum / SAMPLE_FRACTIONS.len() as f64)
    }

    /// The conditions that allow only the group of some entry, and its x.
    fn sample(&self, fraction: f64) -> Option<(Vec<Ranges<Vec<u8>>>, OwnedValue)> {
        let (group, point) = self.probe.read(|pages| pages.sample(fraction))?;
        let mut rest = &group[..];
        let columns = std::iter::from_fn(|| {
            let column;
            (column, rest) = group::split_first(rest)?;
            Some((column.to_vec()..group::successor(column)).into())
        });
        Some((columns.collect(), point))
    }

    /// The share of the other table's rows that have a match, going by its statistics. `passing` is the
    /// share of the intervals that pass their own table's conditions.
    pub fn share_with_match(&self, passing: f64) -> Option<f64> {
        let [x, y] = self.clauses.map(|clause| clause.other().typical_values(TRIED_VALUES));
        let (groups, _) = self.sample(0.5)?;
        let is_comparable = |clause: &Clause<'_>| {
            self.probe.candidate.layout.keys[clause.column].compares_with(clause.other().type_oid())
        };
        if !self.clauses.iter().all(is_comparable) {
            return None;
        }
        let chance = |(x, y)| {
            let mut conditions = Conditions::new(&self.probe.candidate.layout);
            conditions.query.groups.clone_from(&groups);
            for (clause, value) in self.clauses.iter().zip([x, y]) {
                apply(clause, Operand::Value(value), &mut conditions);
            }
            1.0 - (1.0 - passing).powf(self.probe.count(conditions.query))
        };
        // A sample this small cannot show that all have a match, or that none has.
        let with_match: f64 = x?.into_iter().zip(y?).map(chance).sum();
        Some((with_match + 0.25) / (TRIED_VALUES as f64 + 0.5))
    }
}

/// The values below a bound, and the others.
fn split_at(bound: OwnedValue) -> [Ranges<OwnedValue>; 2] {
    [(OwnedValue::default()..bound.clone()).into(), (bound..Value::NULL.to_owned()).into()]
}

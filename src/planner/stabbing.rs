//! Estimates for `lo <= a AND hi >= b`, where `a` and `b` are parameters or come from a join.

use pgrx::pg_sys;
use threesided_core::{OwnedValue, Query, Ranges, Side, Value, group};

use super::clauses::Clause;
use super::probe::{Probe, Question};
use crate::error::OrRaise;
use crate::pg::Operand;
use crate::types::condition::Conditions;

/// Where intervals are stabbed to learn how many hold a typical point.
const SAMPLE_FRACTIONS: [f64; 3] = [0.17, 0.5, 0.83];
/// How many of the other table's values are tried, to learn how many have a match.
const TRIED_VALUES: usize = 12;

/// Two clauses that take x and y as the ends of an interval.
pub struct Stab<'a, 'p> {
    probe: &'a Probe<'p>,
    pub clauses: [Clause<'p>; 2],
    /// The end that is in y.
    y_end: Side,
}

impl<'p> Probe<'p> {
    /// `None` unless there is one clause on x and one on y, and they describe intervals.
    pub fn stab(&self, clauses: &[Clause<'p>]) -> Option<Stab<'_, 'p>> {
        let only = |column| {
            let mut own = clauses.iter().filter(|clause| clause.column == column);
            own.next().filter(|_| own.next().is_none()).copied()
        };
        let (x, y) = (only(self.layout.x_position())?, only(self.layout.y_position())?);
        let y_end = match (x.bounds_above(), x.bounds_below(), y.bounds_above(), y.bounds_below()) {
            (true, false, false, true) => Side::High,
            (false, true, true, false) => Side::Low,
            _ => return None,
        };
        let is_one_type =
            self.layout.keys[x.column].type_oid == self.layout.keys[y.column].type_oid;
        (is_one_type && !x.is_array() && !y.is_array()).then_some(Stab {
            probe: self,
            clauses: [x, y],
            y_end,
        })
    }

    /// Of one group.
    pub fn rows_of_intervals(&self, clauses: &[Clause<'p>]) -> Option<f64> {
        let stab = self.stab(clauses)?;
        // More would make a scan with both bounds look dearer than one with the bound on x alone.
        let in_window =
            self.rows_per_group() * self.info.table().selectivity([stab.clauses[0].restriction]);
        Some(stab.rows()?.min(in_window))
    }

    pub fn rows_per_group(&self) -> f64 {
        let columns = (0..self.layout.x_position()).map(|column| self.info.column(column));
        let tuples = self.info.tuples().max(1.0);
        tuples / self.info.table().distinct_values(columns, tuples)
    }
}

impl Stab<'_, '_> {
    /// The matches within one group. `None` if the columns are not the ends of intervals after all.
    pub fn rows(&self) -> Option<f64> {
        let is_point = self.clauses[0].other().equals(self.clauses[1].other());
        let question = Question::Stab { y_end: self.y_end, is_point, y_null: self.y_null() };
        let holding = self.probe.remember(question, || self.holding_a_point(!is_point))?;
        // Those that start within a span are as many as in any range of unknown width.
        let starting = if is_point { 0.0 } else { pg_sys::DEFAULT_RANGE_INEQ_SEL };
        Some(holding + starting * self.probe.rows_per_group())
    }

    /// Whether an interval with a NULL in y is open.
    fn y_null(&self) -> bool {
        self.clauses[1].passing_nulls.column
    }

    /// With `if_ordered`, there is an answer only if the ends are in order.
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
        let (group, point) = self.probe.pages.sample(fraction).or_raise(self.probe.index.get())?;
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
        let [x, y] = self.clauses.map(|clause| clause.typical_operands(TRIED_VALUES));
        let (groups, _) = self.sample(0.5)?;
        let is_comparable = |clause: &Clause<'_>| {
            self.probe.layout.keys[clause.column].compares_with(clause.other().type_oid())
        };
        self.clauses.iter().all(is_comparable).then_some(())?;
        let chance = |(x, y)| {
            let mut conditions = Conditions::new(&self.probe.layout);
            conditions.query.groups.clone_from(&groups);
            for (clause, value) in self.clauses.iter().zip([x, y]) {
                clause.apply(Operand::Value(value), &mut conditions);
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

//! Clauses that PostgreSQL gives no index of ours, as an OR of conditions that a scan can apply.
//!
//! Those are ORs, row comparisons, the `=` of `citext`, and the [spellings](super::intervals) of intervals. A
//! part that no key column serves is left out of its arm, which then matches more rows.

use super::clauses::Clause;
use super::intervals;
use crate::pg::check_stack_depth;
use crate::pg::planner::{Expr, Formula, IndexInfo, Restriction};
use crate::types::Layout;
use crate::types::condition::Comparison;

/// The most arms of one scan. Each has a page or more in memory, and each row is tested against each.
const MOST_ARMS: usize = 64;
/// The most tests in the arms of one clause. Their values must fit a row.
const MOST_TESTS: usize = 1000;

/// A test of a row.
#[derive(Clone, Copy)]
pub enum Leaf<'p> {
    NullTest {
        restriction: Restriction<'p>,
        column: usize,
        is_null: bool,
    },
    Comparison(Clause<'p>),
    /// Of a value that does not depend on the row.
    IsTrue(Expr<'p>),
    /// It is always passed, and says that its arm is for rows that tables hardly ever have.
    Rarely,
}

impl<'p> Leaf<'p> {
    pub fn restriction(&self) -> Option<Restriction<'p>> {
        match *self {
            Self::NullTest { restriction, .. } | Self::Comparison(Clause { restriction, .. }) => {
                Some(restriction)
            }
            Self::IsTrue(_) | Self::Rarely => None,
        }
    }

    pub fn clause(&self) -> Option<Clause<'p>> {
        if let Self::Comparison(clause) = self { Some(*clause) } else { None }
    }

    /// Whether only a [spelling](super::intervals) of an interval, or an open end, gives such a test.
    pub fn is_of_interval(&self) -> bool {
        matches!(self, Self::Rarely) || self.clause().is_some_and(|it| it.passing_nulls.column)
    }

    /// Whether its arm is only for NULLs or for oddities.
    pub fn is_exception(&self) -> bool {
        matches!(self, Self::Rarely | Self::NullTest { is_null: true, .. })
    }
}

/// A row passes if it passes all the tests of any arm.
#[derive(Clone)]
pub struct Alternatives<'p>(pub Vec<Vec<Leaf<'p>>>);

impl<'p> Alternatives<'p> {
    pub fn anything() -> Self {
        Self(vec![Vec::new()])
    }

    pub fn only(leaf: Leaf<'p>) -> Self {
        Self(vec![vec![leaf]])
    }

    /// The comparisons of the one arm that is no exception, if there is just one.
    pub fn main_arm(&self) -> Option<Vec<Clause<'p>>> {
        let mut ordinary = self.0.iter().filter(|arm| !arm.iter().any(Leaf::is_exception));
        ordinary
            .next()
            .filter(|_| ordinary.next().is_none())
            .map(|arm| arm.iter().filter_map(Leaf::clause).collect())
    }

    /// `None` if that would be too large.
    pub fn and(&self, other: &Self) -> Option<Self> {
        (self.0.len() * other.0.len() <= MOST_ARMS).then_some(())?;
        let pairs = self.0.iter().flat_map(|a| other.0.iter().map(move |b| [&a[..], b].concat()));
        Self(pairs.collect()).if_small()
    }

    fn if_small(self) -> Option<Self> {
        (self.0.len() <= MOST_ARMS && self.0.iter().map(Vec::len).sum::<usize>() <= MOST_TESTS)
            .then_some(self)
    }
}

/// Reads clauses for one index.
pub struct ClauseReader<'a, 'p> {
    index: IndexInfo<'p>,
    layout: &'a Layout,
    /// Whether a part of some clause has been left out or loosened.
    pub is_lossy: bool,
}

impl<'a, 'p> ClauseReader<'a, 'p> {
    pub fn new(index: IndexInfo<'p>, layout: &'a Layout) -> Self {
        Self { index, layout, is_lossy: false }
    }

    /// `None` if the clause rules out no entry.
    pub fn read(&mut self, restriction: Restriction<'p>) -> Option<Alternatives<'p>> {
        check_stack_depth();
        if let Some(leaf) = self.comparison(restriction) {
            return Some(Alternatives::only(leaf));
        }
        match restriction.formula() {
            Formula::Or(parts) => parts
                .into_iter()
                .try_fold(Alternatives(Vec::new()), |all, part| {
                    Alternatives([all.0, self.all_of(part)?.0].concat()).if_small()
                })
                .map(|all| self.with_nulls_merged(all)),
            Formula::RowComparison(pairs) => self.row_comparison(&pairs),
            Formula::NullTest { of, is_null } => {
                let column = (0..self.layout.keys.len()).find(|&at| self.index.is_key(at, of))?;
                Some(Alternatives::only(Leaf::NullTest { restriction, column, is_null }))
            }
            Formula::Flag(comparison) => self.read(comparison),
            Formula::Other => intervals::read(self.index, self.layout, restriction)
                .inspect(|_| self.is_lossy = true),
        }
    }

    /// One scan serves `y IS NULL OR y > 1`, since the NULLs of y have a tree of their own.
    fn with_nulls_merged(&self, all: Alternatives<'p>) -> Alternatives<'p> {
        let y = self.layout.y_position();
        let is_null = |arm: &Vec<Leaf>| matches!(arm[..], [Leaf::NullTest { column, is_null: true, .. }] if column == y);
        let others: Vec<_> = all.0.iter().filter(|arm| !is_null(arm)).map(Vec::as_slice).collect();
        match others[..] {
            [&[Leaf::Comparison(mut clause)]] if clause.column == y && all.0.len() > 1 => {
                clause.passing_nulls.column = true;
                Alternatives::only(Leaf::Comparison(clause))
            }
            _ => all,
        }
    }

    fn all_of(&mut self, parts: Vec<Restriction<'p>>) -> Option<Alternatives<'p>> {
        let mut all = None::<Alternatives<'p>>;
        for part in parts {
            let both = self.read(part).and_then(|part| match &all {
                Some(all) => all.and(&part),
                None => Some(part),
            });
            self.is_lossy |= both.is_none();
            all = both.or(all);
        }
        all
    }

    fn clause(&self, restriction: Restriction<'p>) -> Option<Clause<'p>> {
        Clause::read_by_layout(self.index, self.layout, restriction).filter(|clause| {
            (clause.comparison == Comparison::Equal
                || self.layout.keys[clause.column].takes_bounds())
                && clause.other().can_be_evaluated_early()
        })
    }

    fn comparison(&self, restriction: Restriction<'p>) -> Option<Leaf<'p>> {
        self.clause(restriction).map(Leaf::Comparison)
    }

    /// `(a, b) > (1, 2)` is `a > 1 OR (a = 1 AND b > 2)`. If only a is served, it is `a >= 1`.
    fn row_comparison(&mut self, pairs: &[Restriction<'p>]) -> Option<Alternatives<'p>> {
        let served: Vec<_> = pairs
            .iter()
            .map_while(|&pair| self.clause(pair))
            .take(self.layout.keys.len())
            .collect();
        self.is_lossy |= served.len() < pairs.len();
        let (mut arms, mut equal) = (Vec::new(), Vec::new());
        for (at, clause) in served.iter().enumerate() {
            let [strict, loose] = match clause.bounds_below() {
                true => [Comparison::Greater, Comparison::AtLeast],
                false => [Comparison::Less, Comparison::AtMost],
            };
            let comparison = match at + 1 {
                done if done == pairs.len() => clause.comparison,
                done if done == served.len() => loose,
                _ => strict,
            };
            let leaf =
                |comparison| self.comparison(clause.with_comparison(self.index, comparison)?);
            arms.push([&equal[..], &[leaf(comparison)?]].concat());
            equal.push(leaf(Comparison::Equal)?);
        }
        (!arms.is_empty()).then_some(Alternatives(arms))
    }
}

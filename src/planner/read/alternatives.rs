//! Reading a clause that is no plain comparison, as an OR of conditions that a scan can apply.
//!
//! Such clauses are ORs, row comparisons, the `=` of `citext`, and the [tests of intervals](super::intervals).
//! Each alternative is called an *arm*. A part that no key column serves is left out of its arm, which then
//! matches more rows. That is safe, because the plan keeps the clause as a filter.

use super::clauses::Clause;
use super::{Candidate, intervals};
use crate::pg::check_for_interrupts;
use crate::pg::planner::{Expr, Formula, Restriction};
use crate::planner::switch::Switch;
use crate::types::condition::Comparison;

pub static ALTERNATIVES: Switch = Switch::new(
    c"threesided.enable_alternatives",
    c"Lets a threesided index apply ORs, row comparisons and tests of intervals.",
);

/// The most arms of one scan. Each arm keeps a page or more in memory, and each row is tested against each arm.
const MOST_ARMS: usize = 64;
/// The most tests in the arms of one clause. Their values must fit one `ROW()`.
const MOST_TESTS: usize = 1000;
/// An OR that lies within this many others is left to the filter.
const DEEPEST_OR: usize = 32;

/// One test within an arm.
#[derive(Clone, Copy)]
pub enum Leaf<'p> {
    NullTest {
        restriction: Restriction<'p>,
        column: usize,
        is_null: bool,
    },
    Comparison(Clause<'p>),
    /// The column is a network that holds an address, as `>>=` tests.
    HoldsAddress {
        restriction: Restriction<'p>,
        column: usize,
        address: Expr<'p>,
    },
    /// A boolean that does not depend on the row must be true.
    IsTrue(Expr<'p>),
    /// Every row passes this. It tells estimates that its arm is for oddities, such as intervals whose ends are reversed.
    Rarely,
}

impl<'p> Leaf<'p> {
    pub fn restriction(&self) -> Option<Restriction<'p>> {
        match *self {
            Self::NullTest { restriction, .. }
            | Self::HoldsAddress { restriction, .. }
            | Self::Comparison(Clause { restriction, .. }) => Some(restriction),
            Self::IsTrue(_) | Self::Rarely => None,
        }
    }

    pub fn clause(&self) -> Option<Clause<'p>> {
        if let Self::Comparison(clause) = self { Some(*clause) } else { None }
    }

    /// Whether this kind of test comes only from [an interval](super::intervals), or from an end that may be open.
    pub fn is_of_interval(&self) -> bool {
        matches!(self, Self::Rarely | Self::IsTrue(_))
            || self.clause().is_some_and(|it| it.passing_nulls.column || it.passing_nulls.value)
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

    /// The arms of the rows that pass both. `None` if those would be too many.
    pub fn and(&self, other: &Self) -> Option<Self> {
        if self.0.len() * other.0.len() > MOST_ARMS {
            return None;
        }
        let pairs = self.0.iter().flat_map(|a| other.0.iter().map(move |b| [&a[..], b].concat()));
        Self(pairs.collect()).if_small()
    }

    fn if_small(self) -> Option<Self> {
        (self.0.len() <= MOST_ARMS && self.0.iter().map(Vec::len).sum::<usize>() <= MOST_TESTS)
            .then_some(self)
    }
}

/// What a scan can apply of one clause.
pub struct Reading<'p> {
    pub arms: Alternatives<'p>,
    /// Whether a part of the clause has been left out or loosened.
    pub is_lossy: bool,
}

/// `None` if the clause rules out no entry. [`Candidate::reading`] remembers the result.
pub(super) fn read<'p>(
    candidate: &Candidate<'p>,
    restriction: Restriction<'p>,
) -> Option<Reading<'p>> {
    let mut reader = Reader { candidate, is_lossy: false, depth: 0 };
    Some(Reading { arms: reader.read(restriction)?, is_lossy: reader.is_lossy })
}

struct Reader<'a, 'p> {
    candidate: &'a Candidate<'p>,
    is_lossy: bool,
    /// How many ORs lie around the part that is being read.
    depth: usize,
}

impl<'p> Reader<'_, 'p> {
    fn read(&mut self, restriction: Restriction<'p>) -> Option<Alternatives<'p>> {
        check_for_interrupts();
        if let Some(leaf) = self.comparison(restriction) {
            return Some(Alternatives::only(leaf));
        }
        match restriction.formula() {
            Formula::Or(arms) => self.any_of(arms),
            Formula::RowComparison(pairs) => self.row_comparison(&pairs),
            Formula::NullTest => {
                let (column, is_null) = self.candidate.null_test(restriction)?;
                Some(Alternatives::only(Leaf::NullTest { restriction, column, is_null }))
            }
            Formula::Flag(comparison) => self.read(comparison),
            Formula::Other => {
                intervals::read(self.candidate, restriction).inspect(|_| self.is_lossy = true)
            }
        }
    }

    fn any_of(&mut self, arms: Vec<Vec<Restriction<'p>>>) -> Option<Alternatives<'p>> {
        if self.depth == DEEPEST_OR || arms.len() > MOST_ARMS {
            return None;
        }
        self.depth += 1;
        let all = arms.into_iter().try_fold(Alternatives(Vec::new()), |mut all, arm| {
            all.0.extend(self.all_of(arm)?.0);
            all.if_small()
        });
        self.depth -= 1;
        all.map(|all| self.with_nulls_merged(all))
    }

    /// One scan serves `y IS NULL OR y > 1`, since the NULLs of y have a tree of their own.
    fn with_nulls_merged(&self, all: Alternatives<'p>) -> Alternatives<'p> {
        let y = self.candidate.y();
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
        self.candidate.clause(restriction).filter(|clause| {
            (clause.is_equality() || self.candidate.layout.keys[clause.column].takes_bounds())
                && clause.other().is_repeatable()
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
            .take(self.candidate.layout.keys.len())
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
            let leaf = |comparison| {
                self.comparison(clause.with_comparison(self.candidate.index, comparison)?)
            };
            arms.push([&equal[..], &[leaf(comparison)?]].concat());
            equal.push(leaf(Comparison::Equal)?);
        }
        (!arms.is_empty()).then_some(Alternatives(arms))
    }
}

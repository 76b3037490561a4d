//! Clauses that PostgreSQL gives no index of ours, as an OR of conditions that a scan can apply.
//!
//! Those are ORs, row comparisons, and the `=` of `citext`. A part that no key column
//! serves is left out of its arm, which then matches more rows.

use super::clauses::Clause;
use crate::pg::check_stack_depth;
use crate::pg::planner::{Expr, Formula, IndexInfo, IndexScan, Restriction};
use crate::protocol::arms::{self, Arm, Test};
use crate::types::Layout;
use crate::types::condition::Comparison;

/// The most arms of one scan. Each has a page or more in memory, and each row is tested against each.
const MOST_ARMS: usize = 64;
/// The most tests in the arms of one clause. Their values must fit a row.
const MOST_TESTS: usize = 1000;

/// A test of one key column.
#[derive(Clone, Copy)]
pub struct Leaf<'p> {
    pub restriction: Restriction<'p>,
    column: usize,
    kind: Kind<'p>,
}

#[derive(Clone, Copy)]
enum Kind<'p> {
    NullTest { is_null: bool },
    Comparison(Clause<'p>),
}

/// A row passes if it passes all the tests of any arm.
#[derive(Clone)]
pub struct Alternatives<'p>(pub Vec<Vec<Leaf<'p>>>);

impl<'p> Alternatives<'p> {
    pub fn anything() -> Self {
        Self(vec![Vec::new()])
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
    /// Whether a test of x has been read.
    has_seen_x: bool,
}

impl<'a, 'p> ClauseReader<'a, 'p> {
    pub fn new(index: IndexInfo<'p>, layout: &'a Layout) -> Self {
        Self { index, layout, has_seen_x: false }
    }

    /// `None` if the clause rules out no entry.
    pub fn read(&mut self, restriction: Restriction<'p>) -> Option<Alternatives<'p>> {
        check_stack_depth();
        if let Some(leaf) = self.comparison(restriction) {
            return Some(Alternatives(vec![vec![leaf]]));
        }
        match restriction.formula() {
            Formula::Or(parts) => {
                // All are read, so that a test of x is seen wherever it is.
                let mut all = Some(Alternatives(Vec::new()));
                for part in parts {
                    let both = all.zip(self.all_of(part));
                    all = both
                        .and_then(|(all, part)| Alternatives([all.0, part.0].concat()).if_small());
                }
                all
            }
            Formula::RowComparison(pairs) => self.row_comparison(&pairs),
            Formula::NullTest { of, is_null } => {
                let column = (0..self.layout.keys.len()).find(|&at| self.index.is_key(at, of))?;
                Some(Alternatives(vec![vec![self.leaf(
                    restriction,
                    column,
                    Kind::NullTest { is_null },
                )]]))
            }
            Formula::Flag(comparison) => self.read(comparison),
            Formula::Other => None,
        }
    }

    fn all_of(&mut self, parts: Vec<Restriction<'p>>) -> Option<Alternatives<'p>> {
        let served = parts.into_iter().filter_map(|part| self.read(part));
        served.reduce(|all, part| all.and(&part).unwrap_or(all))
    }

    fn leaf(&mut self, restriction: Restriction<'p>, column: usize, kind: Kind<'p>) -> Leaf<'p> {
        self.has_seen_x |= column == self.layout.x_position();
        Leaf { restriction, column, kind }
    }

    fn clause(&self, restriction: Restriction<'p>) -> Option<Clause<'p>> {
        Clause::read_by_layout(self.index, self.layout, restriction).filter(|clause| {
            (clause.comparison == Comparison::Equal
                || self.layout.keys[clause.column].is_in_order())
                && clause.other().can_be_evaluated_early()
        })
    }

    fn comparison(&mut self, restriction: Restriction<'p>) -> Option<Leaf<'p>> {
        let clause = self.clause(restriction)?;
        Some(self.leaf(restriction, clause.column, Kind::Comparison(clause)))
    }

    /// `(a, b) > (1, 2)` is `a > 1 OR (a = 1 AND b > 2)`. If only a is served, it is `a >= 1`.
    fn row_comparison(&mut self, pairs: &[Restriction<'p>]) -> Option<Alternatives<'p>> {
        let served: Vec<_> = pairs
            .iter()
            .map_while(|&pair| self.clause(pair))
            .take(self.layout.keys.len())
            .collect();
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
            let mut leaf =
                |comparison| self.comparison(clause.with_comparison(self.index, comparison)?);
            arms.push([&equal[..], &[leaf(comparison)?]].concat());
            equal.push(leaf(Comparison::Equal)?);
        }
        (!arms.is_empty()).then_some(Alternatives(arms))
    }
}

/// What [`describe_clauses`] left to the plan's filter alone.
pub struct LeftOut {
    /// Whether that includes a clause on x which most rows fail.
    pub tests_of_x: bool,
}

/// Tells a scan of each clause that it does not have yet, and that has at most so many arms.
pub fn describe_clauses<'p>(
    scan: &mut IndexScan<'p>,
    index: IndexInfo<'p>,
    layout: &Layout,
    most_arms: usize,
) -> LeftOut {
    let (mut all, mut left_out) = (Alternatives::anything(), LeftOut { tests_of_x: false });
    for restriction in index.testable_restrictions() {
        if scan.uses(restriction) {
            continue;
        }
        let mut reader = ClauseReader::new(index, layout);
        let own = reader.read(restriction).filter(|own| own.0.len() <= most_arms);
        match own.and_then(|own| Some((all.and(&own)?, own))) {
            Some((both, own)) if describe(scan, index, layout, restriction, &own) => all = both,
            _ => {
                left_out.tests_of_x |=
                    reader.has_seen_x && index.table().selectivity([restriction]) < 0.5
            }
        }
    }
    left_out
}

fn describe<'p>(
    scan: &mut IndexScan<'p>,
    index: IndexInfo<'p>,
    layout: &Layout,
    restriction: Restriction<'p>,
    alternatives: &Alternatives<'p>,
) -> bool {
    let mut values: Vec<Expr<'p>> = Vec::new();
    let mut tests = |leaf: &Leaf<'p>| {
        let test = match leaf.kind {
            Kind::NullTest { is_null: true } => Test::IsNull,
            Kind::NullTest { is_null: false } => Test::IsNotNull,
            Kind::Comparison(clause) => {
                let value =
                    values.iter().position(|it| it.equals(clause.other())).unwrap_or_else(|| {
                        values.push(clause.other());
                        values.len() - 1
                    });
                Test::Compare { comparison: clause.comparison, value, is_array: clause.is_array() }
            }
        };
        // Where x recurs in the rank, a cursor needs its bound in both places.
        // A hashed group does not compare as a copy of it would.
        let first = leaf.column;
        let end = if layout.keys[first].is_hashed() { first + 1 } else { layout.keys.len() };
        (first..end).filter(move |&at| index.repeats(at, first)).map(move |at| (at, test))
    };
    let arms: Vec<Arm> =
        alternatives.0.iter().map(|arm| arm.iter().flat_map(&mut tests).collect()).collect();
    scan.describe(
        restriction,
        alternatives.0[0][0].column,
        arms::STRATEGY,
        &arms::to_text(&arms),
        &values,
    )
}

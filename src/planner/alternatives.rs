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
    /// Whether a part of some clause has been left out or loosened.
    is_lossy: bool,
}

impl<'a, 'p> ClauseReader<'a, 'p> {
    pub fn new(index: IndexInfo<'p>, layout: &'a Layout) -> Self {
        Self { index, layout, is_lossy: false }
    }

    /// `None` if the clause rules out no entry.
    pub fn read(&mut self, restriction: Restriction<'p>) -> Option<Alternatives<'p>> {
        check_stack_depth();
        if let Some(leaf) = self.comparison(restriction) {
            return Some(Alternatives(vec![vec![leaf]]));
        }
        match restriction.formula() {
            Formula::Or(parts) => {
                parts.into_iter().try_fold(Alternatives(Vec::new()), |all, part| {
                    Alternatives([all.0, self.all_of(part)?.0].concat()).if_small()
                })
            }
            Formula::RowComparison(pairs) => self.row_comparison(&pairs),
            Formula::NullTest { of, is_null } => {
                let column = (0..self.layout.keys.len()).find(|&at| self.index.is_key(at, of))?;
                Some(Alternatives(vec![vec![Leaf {
                    restriction,
                    column,
                    kind: Kind::NullTest { is_null },
                }]]))
            }
            Formula::Flag(comparison) => self.read(comparison),
            Formula::Other => None,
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
                || self.layout.keys[clause.column].is_in_order())
                && clause.other().can_be_evaluated_early()
        })
    }

    fn comparison(&self, restriction: Restriction<'p>) -> Option<Leaf<'p>> {
        let clause = self.clause(restriction)?;
        Some(Leaf { restriction, column: clause.column, kind: Kind::Comparison(clause) })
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

/// Tells a scan of each clause that it does not have yet, and that has at most so many arms. Returns
/// whether any is left that can fail a row of the scan.
pub fn describe_clauses<'p>(
    scan: &mut IndexScan<'p>,
    index: IndexInfo<'p>,
    layout: &Layout,
    most_arms: usize,
) -> Leftover {
    let (mut all, mut settled) = (Alternatives::anything(), Vec::new());
    for restriction in index.testable_restrictions() {
        if scan.uses(restriction) {
            settled.push(restriction);
            continue;
        }
        let mut reader = ClauseReader::new(index, layout);
        if let Some(own) = reader.read(restriction).filter(|own| own.0.len() <= most_arms)
            && let Some(both) = all.and(&own)
            && describe(scan, index, layout, restriction, &own)
        {
            all = both;
            settled.extend((!reader.is_lossy).then_some(restriction));
        }
    }
    if index.open_restrictions().all(|it| settled.contains(&it)) {
        Leftover::Nothing
    } else {
        Leftover::Filter
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Leftover {
    Nothing,
    Filter,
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

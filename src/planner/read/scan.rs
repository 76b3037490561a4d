//! The index scan that applies as many of a table's clauses as it can.

use super::Candidate;
use super::alternatives::{ALTERNATIVES, Alternatives, Leaf};
use super::clauses::{Clause, is_pinned};
use crate::pg::planner::{Expr, IndexScan, Restriction};
use crate::protocol::arms::{self, Arm, Test};

/// Every rule for a table starts from this scan.
pub struct FullScan<'p> {
    pub scan: IndexScan<'p>,
    /// The conditions that PostgreSQL itself has matched with the index, and the comparisons among them.
    pub conditions: Vec<Restriction<'p>>,
    pub clauses: Vec<Clause<'p>>,
    /// The arms of all the other clauses that the scan has been told of, multiplied out.
    arms: Alternatives<'p>,
    /// Whether every row that the scan returns passes all the table's clauses.
    pub is_exact: bool,
}

impl<'p> FullScan<'p> {
    pub(super) fn new(candidate: &Candidate<'p>) -> Self {
        let index = candidate.index;
        let (mut scan, mut arms) = (candidate.matched_scan(), Alternatives::anything());
        let conditions = scan.conditions();
        let clauses = candidate.clauses(&conditions);
        let mut settled = Vec::new();
        for restriction in index.testable_restrictions() {
            let is_exact = scan
                .is_exact_for(restriction)
                .or_else(|| describe(&mut scan, &mut arms, candidate, restriction));
            if is_exact == Some(true) {
                settled.push(restriction);
            }
        }
        let is_exact = index.open_restrictions().all(|it| settled.contains(&it));
        Self { scan, conditions, clauses, arms, is_exact }
    }

    /// Whether the scan could apply these arms too.
    pub fn has_room_for(&self, more: &Alternatives<'p>) -> bool {
        self.arms.and(more).is_some()
    }

    /// How many of its arms search through the ranking. The others go straight to one value of `y`, as the later arms
    /// of a cursor do, or are for oddities.
    pub fn searching_arms(&self, y: usize) -> usize {
        let is_direct = |leaf: &Leaf<'p>| match *leaf {
            Leaf::Comparison(clause) => is_pinned(&[clause], y),
            Leaf::NullTest { column, is_null, .. } => column == y && is_null,
            Leaf::Rarely => true,
            Leaf::HoldsAddress { .. } | Leaf::IsTrue(_) => false,
        };
        self.arms.0.iter().filter(|arm| !arm.iter().any(is_direct)).count()
    }

    /// The same scan, told of some join clauses too.
    pub fn with_joins(
        &self,
        candidate: &Candidate<'p>,
        joins: impl Iterator<Item = Restriction<'p>>,
    ) -> IndexScan<'p> {
        let (mut scan, mut arms) = (self.scan, self.arms.clone());
        for join in joins.filter(|&it| candidate.index.may_test(it)) {
            let plain = candidate.matched_clause(join).filter(|it| it.other().is_repeatable());
            if !plain.is_some_and(|it| scan.add_comparison(join, it.column, it.other_side)) {
                describe(&mut scan, &mut arms, candidate, join);
            }
        }
        scan
    }
}

/// Tells a scan of a clause, and adds that to the arms that it has so far. Returns whether the scan then
/// applies the clause exactly, or `None` if it cannot be told.
fn describe<'p>(
    scan: &mut IndexScan<'p>,
    all_arms: &mut Alternatives<'p>,
    candidate: &Candidate<'p>,
    restriction: Restriction<'p>,
) -> Option<bool> {
    let reading = ALTERNATIVES.is_on().then(|| candidate.reading(restriction))??;
    let both = all_arms.and(&reading.arms)?;
    let (arms, values) = numbered(candidate, &reading.arms);
    if !scan.describe(restriction, arms[0][0].0, arms::STRATEGY, &arms::to_text(&arms), &values) {
        return None;
    }
    *all_arms = both;
    Some(!reading.is_lossy)
}

/// The arms as a scan takes them, with a number in the place of each value. Also returns those values.
pub fn numbered<'p>(
    candidate: &Candidate<'p>,
    alternatives: &Alternatives<'p>,
) -> (Vec<Arm>, Vec<Expr<'p>>) {
    let (index, keys) = (candidate.index, &candidate.layout.keys);
    let mut values: Vec<Expr<'p>> = Vec::new();
    let mut number = |value: Expr<'p>| {
        values.iter().position(|it| it.equals(value)).unwrap_or_else(|| {
            values.push(value);
            values.len() - 1
        })
    };
    let mut tests = |leaf: &Leaf<'p>| -> Arm {
        let (first, test) = match *leaf {
            Leaf::Rarely => return Vec::new(),
            Leaf::IsTrue(value) => {
                return vec![(candidate.x(), Test::IsTrue { value: number(value) })];
            }
            Leaf::HoldsAddress { column, address, .. } => {
                return vec![(column, Test::HoldsAddress { value: number(address) })];
            }
            Leaf::NullTest { column, is_null, .. } => {
                (column, if is_null { Test::IsNull } else { Test::IsNotNull })
            }
            Leaf::Comparison(clause) => {
                let (comparison, passing_nulls) = (clause.comparison, clause.passing_nulls);
                let (value, is_array) = (number(clause.other()), clause.is_array());
                (clause.column, Test::Compare { comparison, value, is_array, passing_nulls })
            }
        };
        // Where x recurs in the rank, a cursor needs its bound in both places. A hashed group is the
        // exception, since it does not compare as a second copy of its column would.
        let end = if keys[first].is_hashed() { first + 1 } else { keys.len() };
        (first..end).filter(|&at| index.repeats(at, first)).map(|at| (at, test)).collect()
    };
    let arms = alternatives.0.iter().map(|arm| arm.iter().flat_map(&mut tests).collect()).collect();
    (arms, values)
}

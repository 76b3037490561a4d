//! Telling a scan of the clauses that [`ClauseReader`] can read.

use super::alternatives::{Alternatives, ClauseReader, Leaf};
use crate::pg::planner::{Expr, IndexInfo, IndexScan, Restriction};
use crate::protocol::arms::{self, Arm, Test};
use crate::types::Layout;

#[derive(Clone, Copy, PartialEq)]
pub enum Leftover {
    Nothing,
    /// Some clause can fail a row that the scan returns.
    Filter,
}

/// The scan with every clause of the table that the index can apply, and with those of `joins`.
pub fn full_scan<'p>(
    index: IndexInfo<'p>,
    layout: &Layout,
    joins: &[Restriction<'p>],
) -> (IndexScan<'p>, Leftover) {
    let mut scan = IndexScan::unordered(index);
    let leftover = describe_clauses(&mut scan, index, layout, joins);
    (scan, leftover)
}

/// Adds those of them that the scan does not have yet.
pub fn describe_clauses<'p>(
    scan: &mut IndexScan<'p>,
    index: IndexInfo<'p>,
    layout: &Layout,
    joins: &[Restriction<'p>],
) -> Leftover {
    let (mut all, mut settled) = (Alternatives::anything(), Vec::new());
    let joins = joins.iter().copied().filter(|&it| index.may_test(it));
    for restriction in index.testable_restrictions().chain(joins) {
        if let Some(is_exact) = scan.is_exact_for(restriction) {
            settled.extend(is_exact.then_some(restriction));
            continue;
        }
        let mut reader = ClauseReader::new(index, layout);
        if let Some(own) = reader.read(restriction)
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

fn describe<'p>(
    scan: &mut IndexScan<'p>,
    index: IndexInfo<'p>,
    layout: &Layout,
    restriction: Restriction<'p>,
    alternatives: &Alternatives<'p>,
) -> bool {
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
                return vec![(layout.x_position(), Test::IsTrue { value: number(value) })];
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
        // Where x recurs in the rank, a cursor needs its bound in both places.
        // A hashed group does not compare as a copy of it would.
        let end = if layout.keys[first].is_hashed() { first + 1 } else { layout.keys.len() };
        (first..end).filter(|&at| index.repeats(at, first)).map(|at| (at, test)).collect()
    };
    let arms: Vec<Arm> =
        alternatives.0.iter().map(|arm| arm.iter().flat_map(&mut tests).collect()).collect();
    scan.describe(restriction, arms[0][0].0, arms::STRATEGY, &arms::to_text(&arms), &values)
}

//! Reading a clause as a comparison of one of an index's key columns.

use super::Candidate;
use crate::pg::planner::{Expr, IndexInfo, OperatorCall, Restriction};
use crate::protocol::arms::PassingNulls;
use crate::types::condition::Comparison;
use crate::types::{Layout, TextForm};

/// A comparison of a key column with something outside the table.
#[derive(Clone, Copy)]
pub struct Clause<'p> {
    pub restriction: Restriction<'p>,
    pub column: usize,
    /// The comparison as it reads with the column on the left.
    pub comparison: Comparison,
    pub call: OperatorCall<'p>,
    /// The side of the call that is not the column: 0 for the left, 1 for the right.
    pub other_side: usize,
    /// Whether the operator is in the column's family. Only the `=` of `citext` is not.
    pub is_in_family: bool,
    /// The NULLs that pass too, although they would fail the `restriction`.
    pub passing_nulls: PassingNulls,
}

impl<'p> Clause<'p> {
    /// [`Candidate::clause`] remembers the result.
    pub(super) fn read(
        index: IndexInfo<'p>,
        layout: &Layout,
        restriction: Restriction<'p>,
    ) -> Option<Self> {
        let call = restriction.as_operator_call()?;
        let sides = if call.is_any() { 0..1 } else { 0..2 };
        let (column, side) = (0..layout.keys.len())
            .flat_map(|column| sides.clone().map(move |side| (column, side)))
            .find(|&(column, side)| {
                index.is_key(column, call.side(side)) && index.shares_collation(column, &call)
            })?;
        let in_family = Comparison::from_strategy(index.strategy(column, call.operator));
        let is_citext = layout.keys[column].text == TextForm::LowerCaseHash(Some(call.operator));
        let comparison = in_family.or(is_citext.then_some(Comparison::Equal))?;
        let clause = Self {
            restriction,
            column,
            comparison: if side == 0 { comparison } else { comparison.commuted() },
            call,
            other_side: 1 - side,
            is_in_family: in_family.is_some(),
            passing_nulls: PassingNulls::default(),
        };
        (!clause.other().refers_to(index.table())).then_some(clause)
    }

    /// The same column and value, compared in another way.
    pub fn with_comparison(
        &self,
        index: IndexInfo<'p>,
        comparison: Comparison,
    ) -> Option<Restriction<'p>> {
        if comparison == self.comparison && !self.is_array() {
            return Some(self.restriction);
        }
        let as_written = if self.other_side == 1 { comparison } else { comparison.commuted() };
        index.with_strategy(self.column, &self.call, as_written as i16)
    }

    /// What the column is compared with.
    pub fn other(&self) -> Expr<'p> {
        self.call.side(self.other_side)
    }

    /// Whether it has the form `column op ANY (array)`.
    pub fn is_array(&self) -> bool {
        self.call.is_any()
    }

    pub fn is_equality(&self) -> bool {
        self.comparison == Comparison::Equal
    }

    pub fn bounds_below(&self) -> bool {
        matches!(self.comparison, Comparison::AtLeast | Comparison::Greater | Comparison::Equal)
    }

    pub fn bounds_above(&self) -> bool {
        matches!(self.comparison, Comparison::AtMost | Comparison::Less | Comparison::Equal)
    }
}

/// Whether the clauses compare the column with `=` to a single value.
pub fn is_pinned(clauses: &[Clause<'_>], column: usize) -> bool {
    clauses.iter().any(|it| it.column == column && it.is_equality() && !it.is_array())
}

impl<'p> Candidate<'p> {
    /// The key column of an `IS NULL` or an `IS NOT NULL`, and whether it is the first of those.
    pub fn null_test(&self, restriction: Restriction<'p>) -> Option<(usize, bool)> {
        let (of, is_null) = restriction.as_null_test()?;
        let column = (0..self.layout.keys.len()).find(|&column| self.index.is_key(column, of))?;
        Some((column, is_null))
    }

    /// For each key column, whether the conditions leave it one stored value for certain. An order relies
    /// on this, so a comparison that several stored values might pass does not count.
    pub fn fixed_columns(&self, conditions: &[Restriction<'p>]) -> Vec<bool> {
        let mut fixed = vec![false; self.layout.keys.len()];
        for &condition in conditions {
            if let Some(clause) = self.matched_clause(condition) {
                let column = &self.layout.keys[clause.column];
                fixed[clause.column] |= is_pinned(&[clause], clause.column)
                    && column.is_fixed_by(clause.call.input_type(clause.other_side));
            } else if let Some((column, true)) = self.null_test(condition) {
                fixed[column] = true;
            }
        }
        fixed
    }
}

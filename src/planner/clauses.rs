//! Reading the planner's clauses as conditions on an index's key columns, for estimates only.

use crate::pg::Operand;
use crate::pg::planner::{Expr, IndexInfo, OperatorCall, Restriction};
use crate::types::condition::Comparison;

/// A longer array is not worth decoding for an estimate.
const MOST_ELEMENTS: usize = 1000;

/// A comparison of a key column with something outside the table.
#[derive(Clone, Copy)]
pub struct Clause<'p> {
    pub restriction: Restriction<'p>,
    pub column: usize,
    pub comparison: Comparison,
    call: OperatorCall<'p>,
    other_side: usize,
}

impl<'p> Clause<'p> {
    pub fn find(
        index: IndexInfo<'p>,
        restrictions: impl IntoIterator<Item = Restriction<'p>>,
    ) -> Vec<Self> {
        restrictions.into_iter().filter_map(|restriction| Self::read(index, restriction)).collect()
    }

    fn read(index: IndexInfo<'p>, restriction: Restriction<'p>) -> Option<Self> {
        let call = restriction.as_operator_call()?;
        let sides = if call.is_any() { 0..1 } else { 0..2 };
        let (column, side) = (0..index.key_types().len())
            .flat_map(|column| sides.clone().map(move |side| (column, side)))
            .find(|&(column, side)| index.is_key(column, call.side(side)))?;
        let comparison = Comparison::from_strategy(index.strategy(column, &call))?;
        let comparison = if side == 0 { comparison } else { comparison.commuted() };
        let clause = Self { restriction, column, comparison, call, other_side: 1 - side };
        (!clause.other().refers_to(index.table())).then_some(clause)
    }

    /// What the column is compared with.
    pub fn other(&self) -> Expr<'p> {
        self.call.side(self.other_side)
    }

    /// The value of that, if planning can tell it.
    pub fn operand(&self) -> Option<Operand> {
        self.call.estimated_value(self.other_side, MOST_ELEMENTS)
    }

    pub fn is_array(&self) -> bool {
        self.call.is_any()
    }

    pub fn bounds_below(&self) -> bool {
        matches!(self.comparison, Comparison::AtLeast | Comparison::Greater | Comparison::Equal)
    }

    pub fn bounds_above(&self) -> bool {
        matches!(self.comparison, Comparison::AtMost | Comparison::Less | Comparison::Equal)
    }
}

/// Whether the clauses leave the column one value.
pub fn is_pinned(clauses: &[Clause<'_>], column: usize) -> bool {
    clauses
        .iter()
        .any(|it| it.column == column && it.comparison == Comparison::Equal && !it.is_array())
}

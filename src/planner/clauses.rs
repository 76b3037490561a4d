//! Reading the planner's clauses as conditions on an index's key columns.

use crate::pg::planner::{Expr, Formula, IndexInfo, OperatorCall, Restriction};
use crate::pg::{Operand, TypedValue};
use crate::protocol::arms::PassingNulls;
use crate::types::condition::{Comparison, Conditions};
use crate::types::{Layout, TextForm};

/// A longer array is not worth decoding for an estimate.
const MOST_ELEMENTS: usize = 1000;
/// What PostgreSQL assumes of an array that it cannot see.
const UNKNOWN_ELEMENTS: f64 = 10.0;

/// A comparison of a key column with something outside the table.
#[derive(Clone, Copy)]
pub struct Clause<'p> {
    pub restriction: Restriction<'p>,
    pub column: usize,
    pub comparison: Comparison,
    pub call: OperatorCall<'p>,
    pub other_side: usize,
    /// The `restriction` does not say this.
    pub passing_nulls: PassingNulls,
}

impl<'p> Clause<'p> {
    pub fn find(
        index: IndexInfo<'p>,
        restrictions: impl IntoIterator<Item = Restriction<'p>>,
    ) -> Vec<Self> {
        restrictions.into_iter().filter_map(|restriction| Self::read(index, restriction)).collect()
    }

    pub fn read(index: IndexInfo<'p>, restriction: Restriction<'p>) -> Option<Self> {
        Self::read_with(index, restriction, |_, _| false)
    }

    /// Also takes the `=` of `citext`, which is in none of our operator families.
    pub fn read_by_layout(
        index: IndexInfo<'p>,
        layout: &Layout,
        restriction: Restriction<'p>,
    ) -> Option<Self> {
        Self::read_with(index, restriction, |column, call| {
            layout.keys[column].text == TextForm::LowerCaseHash(Some(call.operator))
        })
    }

    fn read_with(
        index: IndexInfo<'p>,
        restriction: Restriction<'p>,
        is_equality: impl Fn(usize, &OperatorCall<'p>) -> bool,
    ) -> Option<Self> {
        let call = restriction.as_operator_call()?;
        let sides = if call.is_any() { 0..1 } else { 0..2 };
        let (column, side) = (0..index.key_types().len())
            .flat_map(|column| sides.clone().map(move |side| (column, side)))
            .find(|&(column, side)| {
                index.is_key(column, call.side(side)) && index.shares_collation(column, &call)
            })?;
        let comparison = Comparison::from_strategy(index.strategy(column, call.operator))
            .or_else(|| is_equality(column, &call).then_some(Comparison::Equal))?;
        let comparison = if side == 0 { comparison } else { comparison.commuted() };
        let clause = Self {
            restriction,
            column,
            comparison,
            call,
            other_side: 1 - side,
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
        let as_written = if self.other_side == 1 { comparison } else { comparison.commuted() };
        index.with_strategy(self.column, &self.call, as_written as i16)
    }

    /// What the column is compared with.
    pub fn other(&self) -> Expr<'p> {
        self.call.side(self.other_side)
    }

    /// The value of that, if planning can tell it.
    pub fn operand(&self) -> Option<Operand> {
        self.call.estimated_value(self.other_side, MOST_ELEMENTS)
    }

    /// So many values that are spread over those of a column that it is compared with.
    pub fn typical_operands(&self, count: usize) -> Option<Vec<TypedValue>> {
        self.other().typical_values(count)
    }

    pub fn apply(&self, operand: Operand, conditions: &mut Conditions<'_>) {
        if !(self.passing_nulls.value && matches!(operand, Operand::Null)) {
            conditions.compare_or_null(
                self.column,
                self.comparison,
                operand,
                self.passing_nulls.column,
            );
        }
    }

    pub fn operand_count(&self) -> f64 {
        match self.is_array().then(|| self.call.estimated_value(self.other_side, usize::MAX)) {
            Some(Some(Operand::Any(array))) => array.len().max(1) as f64,
            Some(None) => self.other().listed_elements().map_or(UNKNOWN_ELEMENTS, |it| it as f64),
            _ => 1.0,
        }
    }

    /// Whether its operand is known only when the query runs.
    pub fn is_blind(&self) -> bool {
        self.call.estimated_value(self.other_side, usize::MAX).is_none()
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

/// Of an index's entries, the share that passes the clauses chosen.
pub fn share<'p>(
    index: IndexInfo<'p>,
    clauses: &[Clause<'p>],
    is_chosen: impl Fn(&Clause<'p>) -> bool,
) -> f64 {
    index.table().selectivity(clauses.iter().filter(|it| is_chosen(it)).map(|it| it.restriction))
}

/// How many values of the first so many key columns a scan passes through. `narrows` says which clauses
/// let it leave some out.
pub fn groups_visited<'p>(
    index: IndexInfo<'p>,
    clauses: &[Clause<'p>],
    columns: usize,
    narrows: impl Fn(&Clause<'p>) -> bool,
) -> f64 {
    let is_free = |&column: &usize| column < columns && !is_pinned(clauses, column);
    // The pinned columns that lead narrow the key range. Later ones only choose among groups.
    let Some(first_free) = (0..columns).find(is_free) else { return 1.0 };
    let free = (first_free..columns).filter(is_free).map(|column| index.column(column));
    let rows = index.tuples() * share(index, clauses, |clause| clause.column < first_free);
    let distinct = index.table().distinct_values(free, rows.max(1.0));
    (distinct * share(index, clauses, |clause| narrows(clause) && is_free(&clause.column))).max(1.0)
}

/// For each key column, whether the conditions leave it one stored value for certain.
pub fn fixed_columns<'p>(
    index: IndexInfo<'p>,
    layout: &Layout,
    conditions: &[Restriction<'p>],
) -> Vec<bool> {
    let mut fixed = vec![false; layout.keys.len()];
    for &condition in conditions {
        if let Some(clause) = Clause::read(index, condition) {
            fixed[clause.column] |= is_pinned(&[clause], clause.column)
                && layout.keys[clause.column]
                    .is_fixed_by(clause.call.input_type(clause.other_side));
        } else if let Formula::NullTest { of, is_null: true } = condition.formula()
            && let Some(column) = (0..fixed.len()).find(|&column| index.is_key(column, of))
        {
            fixed[column] = true;
        }
    }
    fixed
}

//! The B-trees that could do a scan's job.
//!
//! A *rival* of a scan is a B-tree that has the rows that the query needs, and that can apply the
//! scan's conditions itself. Each policy that asks about B-trees asks here. None of this needs a
//! [`Candidate`](crate::planner::read::Candidate), so a query that keeps its B-tree never opens our index.

use crate::pg::planner::{IndexInfo, Restriction};
use crate::types::condition::Comparison;

pub struct Rival<'p> {
    pub index: IndexInfo<'p>,
    /// The conditions that narrow the range that it reads: those with `=` on its first columns, and those on
    /// the column after them. It tests the other conditions on each entry of that range.
    pub bounds: Vec<Restriction<'p>>,
}

impl<'p> Rival<'p> {
    /// `None` unless the index is a B-tree that can apply all the conditions. Each condition must have its
    /// column on the left, as those of an index path do.
    pub fn of(index: IndexInfo<'p>, conditions: &[Restriction<'p>]) -> Option<Self> {
        if !index.is_ordered() || !index.has_needed_rows() {
            return None;
        }
        let uses: Vec<_> =
            conditions.iter().map(|&it| column_of(index, it)).collect::<Option<_>>()?;
        let pinned = (0..).take_while(|&column| uses.contains(&(column, true))).count();
        let bounds = conditions.iter().zip(uses).filter(|(_, (column, _))| *column <= pinned);
        Some(Self { index, bounds: bounds.map(|(&condition, _)| condition).collect() })
    }
}

/// The rivals of a scan of our `index` that has these conditions.
pub fn rivals<'p>(
    index: IndexInfo<'p>,
    conditions: &[Restriction<'p>],
) -> impl Iterator<Item = Rival<'p>> {
    // Only a partial index can be as small as a partial index of ours.
    let others =
        index.table().indexes().filter(move |other| other.is_partial() >= index.is_partial());
    others.filter_map(|other| Rival::of(other, conditions))
}

/// The B-tree's column that can apply a condition, and whether the condition is `=` or `IS NULL`.
fn column_of<'p>(btree: IndexInfo<'p>, condition: Restriction<'p>) -> Option<(usize, bool)> {
    let mut columns = 0..btree.key_types().len();
    let Some(call) = condition.as_operator_call() else {
        let (tested, is_null) = condition.as_null_test()?;
        return columns
            .find(|&column| btree.is_key(column, tested))
            .map(|column| (column, is_null));
    };
    columns
        .filter(|&column| {
            btree.shares_collation(column, &call) && btree.is_key(column, call.side(0))
        })
        .find_map(|column| {
            let comparison = Comparison::from_strategy(btree.strategy(column, call.operator))?;
            Some((column, comparison == Comparison::Equal))
        })
}

//! Correcting the planner's row counts with what a [`Probe`] finds.

use super::clauses::Clause;
use super::probe::Probe;
use super::usable_indexes;
use crate::pg::planner::{IndexInfo, Restriction, Table, clamp_rows};

pub fn correct(table: Table<'_>) {
    let before = table.rows();
    if let Some(rows) = matching_rows(table, table.restrictions().collect()) {
        table.set_rows(rows);
        // A partitioned table's rows were summed before its partitions were corrected.
        for parent in std::iter::successors(table.parent(), |it| it.parent()) {
            parent.set_rows(clamp_rows(parent.rows() + rows - before));
        }
    }
    table.recount_paths(before, |restrictions| matching_rows(table, restrictions));
    usable_indexes(table).for_each(correct_join);
}

/// By the index that can account for the most clauses.
fn matching_rows<'p>(table: Table<'p>, restrictions: Vec<Restriction<'p>>) -> Option<f64> {
    let estimates = usable_indexes(table).filter_map(|index| {
        let clauses =
            Some(Clause::find(index, restrictions.iter().copied())).filter(|it| it.len() > 1)?;
        let estimate = Probe::open(index)?.estimate(&clauses)?;
        Some((index, clauses, estimate.rows))
    });
    let (index, clauses, rows) = estimates.max_by_key(|(_, clauses, _)| clauses.len())?;
    let is_counted = |it: Restriction<'p>| {
        clauses.iter().any(|clause| clause.restriction == it) || index.implies(it)
    };
    let others = restrictions.iter().copied().filter(|&it| !is_counted(it));
    Some(clamp_rows(rows.min(table.tuples()) * table.selectivity(others)))
}

/// A join's size comes from the selectivity cached in each clause, so that is what we set.
fn correct_join(index: IndexInfo<'_>) {
    let &[a, b] = &Clause::find(index, index.table().join_restrictions())[..] else { return };
    // The groups are estimated apart, so the share wanted is that within one group.
    if a.restriction.joins_same_tables(b.restriction)
        && let Some(share) = Probe::open(index).and_then(|probe| probe.share_of_group(&a, &b))
    {
        for clause in [a, b] {
            clause.restriction.set_join_selectivity(share.clamp(1e-12, 1.0).sqrt());
        }
    }
}

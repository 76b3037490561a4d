//! Correcting the planner's row counts with what a [`Probe`] finds.

use super::clauses::Clause;
use super::probe::Probe;
use super::usable_indexes;
use crate::pg::planner::{IndexInfo, MatchRole, Restriction, Table, clamp_rows};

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
    usable_indexes(table).for_each(|index| _ = correct_join(index));
}

/// By the index that can account for the most clauses.
fn matching_rows<'p>(table: Table<'p>, restrictions: Vec<Restriction<'p>>) -> Option<f64> {
    let estimates = usable_indexes(table).filter_map(|index| {
        let clauses = Clause::find(index, restrictions.iter().copied());
        (clauses.len() + usize::from(index.is_partial()) > 1).then_some(())?;
        let rows = Probe::open(index)?.rows(&clauses)?;
        Some((index, clauses, rows))
    });
    let (index, clauses, rows) =
        estimates.max_by_key(|(index, clauses, _)| (clauses.len(), index.is_partial()))?;
    let is_counted = |it: Restriction<'p>| {
        clauses.iter().any(|clause| clause.restriction == it) || index.implies(it)
    };
    let others = restrictions.iter().copied().filter(|&it| !is_counted(it));
    Some(clamp_rows(rows.min(table.tuples()) * table.selectivity(others)))
}

/// A join's size comes from the selectivity cached in each clause, so that is what we set.
fn correct_join(index: IndexInfo<'_>) -> Option<()> {
    let table = index.table();
    let clauses = Clause::find(index, table.join_restrictions());
    let &[a, b] = &clauses[..] else { return None };
    let probe = a.restriction.joins_same_tables(b.restriction).then(|| Probe::open(index))??;
    let stab = probe.stab(&clauses).filter(|_| probe.may_count_rows())?;
    // The groups are estimated apart, so the share wanted is that within one group.
    let of_pairs = stab.rows()? / probe.rows_per_group();
    let at_least_one = |rows: f64| -(-rows * of_pairs).exp_m1();
    let passing = (table.rows() / table.tuples().max(1.0)).min(1.0);
    let outer = match a.restriction.match_role(table) {
        None => Some(of_pairs),
        Some(MatchRole::Searched) => stab
            .share_with_match(passing)
            .or_else(|| Some(at_least_one(passing * probe.rows_per_group()))),
        Some(MatchRole::Tested) => {
            a.restriction.other_table(table).map(|it| at_least_one(it.rows()))
        }
    };
    let for_each_clause = |share: f64| share.clamp(1e-12, 1.0).sqrt();
    for Clause { restriction, .. } in [a, b] {
        restriction.set_inner_join_share(for_each_clause(of_pairs));
        outer.inspect(|&share| restriction.set_outer_join_share(for_each_clause(share)));
    }
    Some(())
}

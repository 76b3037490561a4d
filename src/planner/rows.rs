//! Correcting the planner's row counts with what a [`Probe`] finds.

use super::alternatives::{ClauseReader, Leaf};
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

/// What some restrictions say of an index's columns.
struct Reading<'p> {
    clauses: Vec<Clause<'p>>,
    /// The restrictions that those stand for.
    sources: Vec<Restriction<'p>>,
}

impl<'p> Reading<'p> {
    fn of(probe: &Probe<'p>, restrictions: impl Iterator<Item = Restriction<'p>>) -> Self {
        let mut reading = Self { clauses: Vec::new(), sources: Vec::new() };
        for restriction in restrictions {
            let spelled = || {
                let arms = ClauseReader::new(probe.info, &probe.layout).read(restriction)?;
                let is_interval = arms.0.iter().flatten().any(Leaf::is_of_interval);
                arms.main_arm().filter(|_| is_interval && probe.info.may_test(restriction))
            };
            if let Some(clauses) =
                Clause::read(probe.info, restriction).map(|it| vec![it]).or_else(spelled)
            {
                reading.clauses.extend(clauses);
                reading.sources.push(restriction);
            }
        }
        reading
    }
}

/// By the index that can account for the most clauses.
fn matching_rows<'p>(table: Table<'p>, restrictions: Vec<Restriction<'p>>) -> Option<f64> {
    let estimates =
        usable_indexes(table).filter(|_| !restrictions.is_empty()).filter_map(|index| {
            let probe = Probe::open(index)?;
            let reading = Reading::of(&probe, restrictions.iter().copied());
            // PostgreSQL has only a guess for OVERLAPS or for a range made of two columns.
            let by_columns = || {
                let bounds: Vec<_> = reading.clauses.iter().map(|it| it.restriction).collect();
                (reading.clauses.len() > reading.sources.len())
                    .then(|| table.tuples() * index.selectivity(&bounds))
            };
            let rows = probe.rows(&reading.clauses).or_else(by_columns)?;
            Some((index, reading, rows))
        });
    let (index, reading, rows) =
        estimates.max_by_key(|(index, reading, _)| (reading.clauses.len(), index.is_partial()))?;
    let others = restrictions
        .iter()
        .copied()
        .filter(|&it| !reading.sources.contains(&it) && !index.implies(it));
    Some(clamp_rows(rows.min(table.tuples()) * table.selectivity(others)))
}

/// A join's size comes from the selectivity cached in each clause, so that is what we set.
fn correct_join(index: IndexInfo<'_>) -> Option<()> {
    let table = index.table();
    let probe = table.join_restrictions().next().and_then(|_| Probe::open(index))?;
    let Reading { clauses, sources } = Reading::of(&probe, table.join_restrictions());
    let first = *sources.first().filter(|&&first| {
        clauses.len() == 2 && sources.iter().all(|it| it.joins_same_tables(first))
    })?;
    let stab = probe.stab(&clauses).filter(|_| probe.may_count_rows())?;
    // The groups are estimated apart, so the share wanted is that within one group.
    let of_pairs = stab.rows()? / probe.rows_per_group();
    let at_least_one = |rows: f64| -(-rows * of_pairs).exp_m1();
    let passing = (table.rows() / table.tuples().max(1.0)).min(1.0);
    let outer = match first.match_role(table) {
        None => Some(of_pairs),
        Some(MatchRole::Searched) => stab
            .share_with_match(passing)
            .or_else(|| Some(at_least_one(passing * probe.rows_per_group()))),
        Some(MatchRole::Tested) => first.other_table(table).map(|it| at_least_one(it.rows())),
    };
    let for_each_clause = |share: f64| share.clamp(1e-12, 1.0).powf(1.0 / sources.len() as f64);
    for restriction in &sources {
        restriction.set_inner_join_share(for_each_clause(of_pairs));
        outer.inspect(|&share| restriction.set_outer_join_share(for_each_clause(share)));
    }
    Some(())
}

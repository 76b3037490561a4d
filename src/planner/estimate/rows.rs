//! Correcting the planner's row counts with what a [`Probe`] finds.

use super::ROW_ESTIMATES;
use super::probe::Probe;
use crate::nodes::picks::Picks;
use crate::pg::planner::{MatchRole, Parameters, Restriction, Stage, Table, clamp_rows};
use crate::planner::read::Candidate;
use crate::planner::read::alternatives::Leaf;
use crate::planner::read::clauses::Clause;
use crate::planner::read::grouping::Grouping;

/// Corrects the rows of a table, of its paths so far, and of its joins on intervals.
pub fn correct(table: Table<'_>) {
    if !ROW_ESTIMATES.is_on() {
        return;
    }
    let before = table.rows();
    if let Some(rows) = matching_rows(table, table.restrictions().collect()) {
        table.set_rows(rows);
    }
    table.parameter_sets().for_each(|parameters| correct_parameterized(table, parameters));
    table.recount_paths(before);
    Candidate::all(table).for_each(|candidate| _ = correct_join(candidate));
}

/// Corrects the rows of a scan that is run for each row of some other tables.
pub fn correct_parameterized<'p>(table: Table<'p>, parameters: Parameters<'p>) {
    if ROW_ESTIMATES.is_on() {
        let all = parameters.restrictions().chain(table.restrictions()).collect();
        parameters
            .set_rows(matching_rows(table, all).unwrap_or(parameters.rows()).min(table.rows()));
    }
}

/// How many of a candidate's entries pass some plain conditions.
pub fn of_conditions<'p>(candidate: &'p Candidate<'p>, conditions: &[Restriction<'p>]) -> f64 {
    let clauses: Option<Vec<_>> = conditions.iter().map(|&it| candidate.clause(it)).collect();
    let probed = clauses.and_then(|clauses| Probe::of(candidate).rows(&clauses));
    probed.unwrap_or_else(|| candidate.matches_by_statistics(conditions))
}

/// Corrects the rows of a GROUP BY on buckets of x. PostgreSQL expects a bucket for each distinct x, and would
/// then join the result by reading whole tables.
pub fn correct_groups<'p>(input: Stage<'p>, aggregation: Stage<'p>) {
    let query = aggregation.query();
    // Nothing is planned above the statement's own GROUP BY that the estimate could help.
    if !ROW_ESTIMATES.is_on()
        || !query.is_subquery()
        || !query.has_group_by()
        || query.has_grouping_sets()
    {
        return;
    }
    let of_table = |table: Table<'p>| {
        let of_index = |candidate: &'p Candidate<'p>| {
            let keys: Vec<_> = query.group_by().into_iter().map(|it| it.of_member(table)).collect();
            let grouping = Grouping::of(candidate, &keys).ok().filter(Grouping::has_buckets)?;
            Some(candidate.sets(&grouping, &candidate.full_scan().conditions))
        };
        Candidate::all(table).filter_map(of_index).reduce(f64::min)
    };
    if let Some(groups) = input.tables().and_then(|tables| tables.into_iter().map(of_table).sum()) {
        aggregation.cap_rows(groups);
    }
}

/// The bounds that some restrictions put on an index's columns.
struct Bounds<'p> {
    clauses: Vec<Clause<'p>>,
    /// The restrictions that those stand for. A test of an interval gives two clauses.
    sources: Vec<Restriction<'p>>,
}

impl<'p> Bounds<'p> {
    fn of(candidate: &Candidate<'p>, restrictions: impl Iterator<Item = Restriction<'p>>) -> Self {
        let mut bounds = Self { clauses: Vec::new(), sources: Vec::new() };
        for restriction in restrictions {
            let of_interval = || {
                let arms = &candidate.reading(restriction)?.arms;
                let is_interval = arms.0.iter().flatten().any(Leaf::is_of_interval);
                arms.main_arm().filter(|_| is_interval && candidate.index.may_test(restriction))
            };
            let plain = candidate.matched_clause(restriction).map(|it| vec![it]);
            if let Some(clauses) = plain.or_else(of_interval) {
                bounds.clauses.extend(clauses);
                bounds.sources.push(restriction);
            }
        }
        bounds
    }
}

/// How many rows pass the restrictions, going by the index that can account for the most of them.
fn matching_rows<'p>(table: Table<'p>, restrictions: Vec<Restriction<'p>>) -> Option<f64> {
    if restrictions.is_empty() {
        return None;
    }
    let estimate = |candidate: &'p Candidate<'p>| {
        let (index, bounds) =
            (candidate.index, Bounds::of(candidate, restrictions.iter().copied()));
        // PostgreSQL has only a guess for OVERLAPS, or for a range that is made of two columns.
        let by_columns = || {
            let plain: Vec<_> = bounds.clauses.iter().map(|it| it.restriction).collect();
            (plain != bounds.sources).then(|| candidate.matches_by_statistics(&plain))
        };
        let rows = Probe::of(candidate).rows(&bounds.clauses).or_else(by_columns)?;
        Some((index, bounds, rows))
    };
    let (index, bounds, rows) = Candidate::all(table)
        .filter_map(estimate)
        .max_by_key(|(index, bounds, _)| (bounds.clauses.len(), index.is_partial()))?;
    let others = restrictions
        .iter()
        .copied()
        .filter(|&it| !bounds.sources.contains(&it) && !index.implies(it));
    Some(clamp_rows(rows.min(table.tuples()) * table.selectivity(others)))
}

/// PostgreSQL works out a join's size from the selectivity that is cached in each clause (`norm_selec` and
/// `outer_selec`), so those are what this sets.
fn correct_join<'p>(candidate: &'p Candidate<'p>) -> Option<()> {
    let (table, probe) = (candidate.table(), Probe::of(candidate));
    let Bounds { clauses, sources } = Bounds::of(candidate, table.join_restrictions());
    let first = *sources.first()?;
    if clauses.len() != 2 || !sources.iter().all(|it| it.joins_same_tables(first)) {
        return None;
    }
    let stab = probe.stab(&clauses).filter(|_| probe.may_count_rows())?;
    // PostgreSQL estimates the clauses on the groups apart, so the fraction wanted is that within one group.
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
        restriction.share_of_interval(|| Some(of_pairs));
        restriction.set_inner_join_share(for_each_clause(of_pairs));
        outer.inspect(|&share| restriction.set_outer_join_share(for_each_clause(share)));
    }
    Some(())
}

/// Corrects the rows of each nested loop that takes only the first rows of each group from its inner table.
pub fn correct_loops(join: Stage<'_>) {
    join.cap_each(|path| {
        let [outer, inner] = path.loop_inputs().filter(|[_, inner]| inner.is_node::<Picks>())?;
        Some(outer.rows() * inner.rows())
    });
}

//! Weighing a range join against the plans whose costs PostgreSQL misjudges when a join has inequalities.

use crate::pg::planner::hooks::is_ours;
use crate::pg::planner::{CpuCosts, IndexInfo, JoinKind, LEFT, NewPath, Path, RIGHT};
use crate::planner::declined::Declined;
use crate::planner::read::join::RangeJoin;

/// Offers the paths that a rule has made for a join.
pub fn offer<'p>(range: &RangeJoin<'p>, paths: Vec<NewPath<'p>>) -> Result<(), Declined> {
    let whole =
        paths.iter().filter(|it| !it.is_partial()).map(|it| it.total_cost()).reduce(f64::min);
    let searched: &[usize] =
        if range.join.kind == JoinKind::Inner { &[LEFT, RIGHT] } else { &[RIGHT] };
    let by_index =
        searched.iter().filter_map(|&input| cost_by_index(range, input)).reduce(f64::min);
    if by_index.zip(whole).is_some_and(|(by_index, own)| by_index < own) {
        return Err(Declined::IndexFindsMatchesSooner);
    }
    whole.inspect(|&own| drop_filtering_hash_joins(range, own));
    paths
        .into_iter()
        .for_each(|path| if path.is_partial() { path.add_partial() } else { path.add() });
    Ok(())
}

/// PostgreSQL takes a row without a match in a hash semi join or anti join to meet an empty bucket. But if it fails
/// only on the inequalities, it is tested against every row that has its key. This vetoes the hash joins that lose
/// to our `own` cost once those tests are counted.
fn drop_filtering_hash_joins(range: &RangeJoin<'_>, own: f64) {
    let (join, [left, right]) = (range.join, range.join.inputs);
    let unmatched = match join.kind {
        JoinKind::Semi => (left.rows() - join.rows()).max(0.0),
        JoinKind::Anti => join.rows(),
        JoinKind::Inner | JoinKind::Left => return,
    };
    let with_same_key =
        right.rows() * join.share_of_pairs(range.equalities.iter().map(|it| it.clause));
    let test: f64 = join.clauses().map(|it| it.expression().cost()).sum();
    let uncounted = unmatched * (with_same_key - 1.0).max(0.0) * test;
    join.retain_paths(|path| {
        uncounted == 0.0
            || path.is_parameterized()
            || !right.is_hashed_by(path)
            || path.total_cost() + uncounted <= own
    });
}

/// What a nested loop would really cost, that finds its matches through an index on this input.
///
/// PostgreSQL expects each such scan to return a fixed fraction of the table, however short the intervals are.
/// So a range join would seem cheaper even where a few probes of the index find all the matches.
fn cost_by_index<'p>(range: &RangeJoin<'p>, searched: usize) -> Option<f64> {
    let (join, other) = (range.join, range.join.inputs[1 - searched]);
    let outer = other.cheapest_path()?;
    let clauses = range.sources.iter().copied().chain(range.equalities.iter().map(|it| it.clause));
    let matches = join.inputs[searched].rows() * join.share_of_pairs(clauses);
    let of_one_probe = |path: Path<'_>| {
        let scaled = (path.total_cost() - path.startup_cost()) * (matches / path.rows()).min(1.0);
        path.startup_cost() + scaled + CpuCosts::current().page * table_scans(path).len() as f64
    };
    let scans =
        join.inputs[searched].paths().filter(|&it| other.is_parameter_of(it) && !it.is_disabled());
    let applies_all = |&path: &Path<'p>| {
        table_scans(path).into_iter().any(|it| finds_only_matches(range, searched, it))
    };
    let cheapest = scans.filter(applies_all).map(of_one_probe).reduce(f64::min)?;
    Some(outer.total_cost() + outer.rows() * cheapest)
}

/// The scan itself, or one for each partition.
fn table_scans(path: Path<'_>) -> Vec<Path<'_>> {
    let inputs = path.driving_inputs();
    if inputs.is_empty() { vec![path] } else { inputs.into_iter().flat_map(table_scans).collect() }
}

/// A B-tree does so only if the input has the point, since it cannot narrow a scan by both ends of an interval.
/// An index of ours can do both, but its costs for intervals are right already.
fn finds_only_matches<'p>(range: &RangeJoin<'p>, searched: usize, scan: Path<'p>) -> bool {
    let (other, restrictions) = (range.join.inputs[1 - searched], scan.index_restrictions());
    let applied = restrictions
        .iter()
        .filter(|it| !it.is_equality() && other.is_used_by(it.expression()))
        .count();
    let suits = |scan: &Path<'_>| {
        let is_for_ranges = |it: IndexInfo<'_>| !is_ours(it) && !it.is_ordered();
        scan.index().is_some_and(|it| range.has_point_in(searched) || is_for_ranges(it))
    };
    range.inequalities.len() == 2
        && applied >= range.sources.len()
        && scan.index_scans().iter().all(suits)
}

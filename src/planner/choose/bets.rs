//! An ordered scan is a bet that the query will stop early. This weighs it against reading every match and
//! sorting, and bounds its loss with a [changeover].

use threesided_core::SortColumn;

use super::changeover::{self, Ties};
use super::rival::Rival;
use super::veto::Job;
use crate::nodes::joined_groups::KnownGroups;
use crate::pg::planner::{
    Demand, IndexInfo, IndexScan, NewPath, Path, PathKey, Restriction, Stage, Table, hooks,
};
use crate::planner::declined::Declined;
use crate::planner::estimate::FEW_GROUPS;
use crate::planner::estimate::probe::Probe;
use crate::planner::estimate::visits::{
    VISIT_COST, cached_cost, entry_cost, if_cached, scatter_in_order_of,
};
use crate::planner::read::Candidate;
use crate::planner::read::order::Match;
use crate::planner::read::summary::has_window_that_reads_ahead;

/// Changing over has a cost of its own, and a plan that expects one row may well find more.
const LEAST_ALLOWANCE: f64 = 100.0;
/// A bet may take this many times the entries that it expects to, or else this fraction of its fallback's cost.
const STAKE_OVER_EXPECTED: f64 = 4.0;
const LEAST_STAKE: f64 = 0.25;
/// A join that is expected to need it may go on until it has cost this many times what its fallback would.
const MOST_OVER_FAIR: f64 = 3.0;
/// `add_path` takes costs within 1% of each other for equal.
const CLEARLY_MORE: f64 = 1.02;
/// What is assumed of a LIMIT whose value planning cannot tell.
const SOME_ROWS: f64 = 50.0;
/// About a dozen page reads. A scan that costs more than this to start is not started while planning.
const CHEAP_START: f64 = 50.0;
/// A head start is offered if the ordered scan would win on this fraction of the rows.
const LAZY_SHARE: f64 = 0.1;

pub struct Bet<'p> {
    pub candidate: &'p Candidate<'p>,
    /// The candidate's full scan, with the order added.
    pub scan: IndexScan<'p>,
    pub order: Match<PathKey<'p>>,
}

impl<'p> Bet<'p> {
    /// Vetoes the bet if a B-tree gives the same rows in the same order.
    pub(super) fn check_rivals(&self, job: &Job<'_, 'p>) -> Result<(), Declined> {
        // No B-tree applies an OR or a test of an interval.
        if self.scan.has_descriptions() {
            return Ok(());
        }
        let (table, keys) = (self.candidate.table(), self.order.served.len());
        let has_order = |rival: &Rival<'p>| {
            table.paths().any(|it| {
                it.index() == Some(rival.index) && it.ordered_keys() >= keys && !it.is_disabled()
            })
        };
        job.check_rivals(table.query().limit(), share_taken(table).min(1.0), has_order)
    }

    /// Adds the path, unless it is expected to lose against sorting the rows of the `ordinary` scan.
    pub(super) fn place(self, ordinary: Option<Path<'p>>) -> Result<(), Declined> {
        let (index, table) = (self.candidate.index, self.candidate.table());
        let mut path = self.scan.into_path();
        let (startup, total) = (path.startup_cost(), path.total_cost());
        let read_first = self.share_read_first(startup);
        let until_first_row = startup + (total - startup) * read_first;
        path.set_costs(until_first_row, total);

        let entries = path.index_work().map_or(0.0, |work| work.entries);
        let is_exact = self.candidate.full_scan().is_exact;
        let is_short = is_exact
            && !self.waits_for_ties()
            && until_first_row < CHEAP_START
            && entries * share_taken(table) <= LEAST_ALLOWANCE;
        if let Some(ordinary) =
            ordinary.filter(|it| is_short && it.index() == Some(index) && !changeover::is_forced())
        {
            // There is nothing to weigh: the scan surely stops within a few pages.
            path.set_costs(until_first_row, total.max(ordinary.total_cost() * CLEARLY_MORE));
            self.add(path);
            return Ok(());
        }

        let limit = changeover::has_bounded_sort(table, self.order.served.len())
            .then(|| table.query().limit().unwrap_or(SOME_ROWS));
        let Some((ordinary, sort_cost)) = ordinary.and_then(|it| Some((it, it.sort_cost(limit)?)))
        else {
            self.add(path);
            return Ok(());
        };
        let visit =
            entry_cost(index, *path, scatter_in_order_of(self.candidate, self.order.served[0].1));
        if ordinary.index() == Some(index)
            || entries > allowance_against(index, ordinary, 0.0, visit)
        {
            // Reading every match in order is more work than reading it in no order.
            path.set_costs(until_first_row, total.max(ordinary.total_cost() * CLEARLY_MORE));
        }

        let allowance = allowance_against(index, ordinary, sort_cost, visit);
        let read_ahead = read_first.max(self.usual_tie());
        let expected = |share: f64| entries * (share + read_ahead).min(1.0);
        // A bet that is expected to use most of its allowance will often pay for both plans.
        let margin = if is_exact && !self.waits_for_ties() { 1.0 } else { 2.0 };
        let wins =
            |share| if_cached(index, startup) / visit + expected(share) * margin <= allowance;
        let with_fallback = |allowance, ties| {
            changeover::resuming(self.candidate, *path, &self.order, ordinary, allowance, ties)
        };

        if wins(share_taken(table)) || changeover::is_forced() {
            let expected = expected(share_taken(table));
            let allowance =
                || limit_if_blind(stake(allowance, expected), expected, *path, ordinary);
            let bounded = (!is_exact || changeover::is_forced())
                .then(|| with_fallback(allowance(), Ties::InScanOrder));
            self.add(bounded.flatten().unwrap_or(path));
        } else {
            let head_start = (may_be_read_lazily(table) && wins(LAZY_SHARE))
                .then(|| with_fallback(LEAST_ALLOWANCE, Ties::InAnyOrder));
            head_start.flatten().ok_or(Declined::SortingIsCheaper)?.add();
        }
        Ok(())
    }

    /// A B-tree that gives the order and filters the rest is a bet too, and nothing bounds its loss. PostgreSQL
    /// expects its filter to pass rows evenly, so it looks cheap even if all the first rows fail. It is taken out
    /// of the table's list if our scan applies some of that filter, and cannot cost much more.
    fn add(&self, path: NewPath<'p>) {
        let table = self.candidate.table();
        let share = share_taken(table);
        let is_btree = |it: Path<'p>| it.index().is_some_and(IndexInfo::is_ordered);
        if share < 1.0 && table.paths().any(is_btree) {
            // A join may drop any number of the rows, and so need them all.
            let shares = [share, if table.query().has_joins() { 1.0 } else { share }];
            let own = self.scan.restrictions();
            let running = |it: Path<'p>, share: f64| (it.total_cost() - it.startup_cost()) * share;
            let is_displaced = |other: Path<'p>| {
                if !is_btree(other)
                    || !(1..=self.order.served.len()).contains(&other.ordered_keys())
                {
                    return false;
                }
                let applied = other.index_restrictions();
                let start =
                    if self.passes_no_more_than(&applied) { 0.0 } else { path.startup_cost() };
                applied.len() < own.len()
                    && applied.iter().all(|it| own.contains(it))
                    && shares.into_iter().all(|share| {
                        start + running(*path, share)
                            <= other.startup_cost() + running(other, share) + CHEAP_START
                    })
            };
            if table.paths().any(is_displaced) {
                table.retain_paths(|other| !is_displaced(other));
            }
        }
        path.add();
    }

    /// A scan by rank starts by passing the entries that rank before its first match, as under a deep cursor.
    /// Returns whether a B-tree with the same order, which has `applied` these clauses, must pass them too.
    fn passes_no_more_than(&self, applied: &[Restriction<'p>]) -> bool {
        let (candidate, first) = (self.candidate, &self.order.keys[0]);
        first.column == SortColumn::Rank
            && candidate.shape.covers.sides().contains(&first.side)
            // Under an OR our scan waits for the first match of every arm, but the B-tree for that of any arm.
            && candidate.full_scan().searching_arms(candidate.y()) <= 1
            && applied
                .iter()
                .all(|&it| candidate.clause(it).is_some_and(|it| it.column < candidate.x()))
            && candidate.groups_entered(&candidate.full_scan().conditions) <= FEW_GROUPS
    }

    /// The fraction of the scan's rows that is read before the query gives its first.
    fn share_read_first(&self, startup_cost: f64) -> f64 {
        if has_window_that_reads_ahead(self.candidate.table().query()) {
            return 1.0;
        }
        if !self.waits_for_ties() || startup_cost >= CHEAP_START {
            return 0.0;
        }
        let (clauses, columns) = (&self.candidate.full_scan().clauses, self.order.columns());
        Probe::of(self.candidate).tied_share(clauses, &self.order.keys, &columns).unwrap_or(0.0)
    }

    /// Whether the rows that tie in the scan's order are all read before the first of them is returned.
    /// An Incremental Sort does that, and so do most windows.
    fn waits_for_ties(&self) -> bool {
        !self.order.is_whole_order
            || self.candidate.table().query().window_calls().any(|it| it.has_peers_ahead())
    }

    /// The fraction of the scan's rows that is read at a time for that reason, on average.
    fn usual_tie(&self) -> f64 {
        match self.waits_for_ties() {
            true => 1.0 / self.candidate.distinct_values(self.order.columns()),
            false => 0.0,
        }
    }
}

/// How many entries a bet may take, if a `fair` number of them cost as much as its fallback. A bet that is far
/// past the `expected` number will seldom finish soon, so it is given up well before it has doubled the query's time.
fn stake(fair: f64, expected: f64) -> f64 {
    (STAKE_OVER_EXPECTED * expected).clamp(LEAST_STAKE * fair, fair).max(LEAST_ALLOWANCE)
}

/// The `other` scan may apply a clause that the bet cannot, with a value that planning cannot tell. It may then
/// answer at once, whatever its cost says. So the bet may go only a little further than is `expected`.
pub(super) fn limit_if_blind<'p>(
    allowance: f64,
    expected: f64,
    bet: Path<'p>,
    other: Path<'p>,
) -> f64 {
    let own = bet.index_restrictions();
    let is_blind = |it: Restriction<'p>| {
        !own.contains(&it)
            && it
                .as_operator_call()
                .is_some_and(|call| (0..2).all(|side| call.estimated_value(side).is_none()))
    };
    match other.index_restrictions().into_iter().any(is_blind) {
        true => allowance.min((3.0 * expected).max(LEAST_ALLOWANCE)),
        false => allowance,
    }
}

/// Whether the table's ordered rows go straight to a client that has set no limit.
///
/// Such a client may still stop early. `postgres_fdw` does: it asks for the cost of an ORDER BY with a plain EXPLAIN,
/// and fetches all the rows to sort them itself unless the first ones come cheaply. So an ordered scan that would
/// lose on the whole result is still offered, as a *head start* with the least allowance.
fn may_be_read_lazily(table: Table<'_>) -> bool {
    let query = table.query();
    matches!(query.demand(), Demand::Share(1.0))
        && !(query.is_subquery() || query.has_joins())
        && !(query.has_aggregation() || query.has_windows() || query.has_distinct())
}

/// The fraction of the table's passing rows that the query is expected to read.
pub fn share_taken(table: Table<'_>) -> f64 {
    let of_rows = |rows: f64| rows / table.top().rows().max(1.0);
    match table.query().demand() {
        Demand::Rows(rows) => of_rows(rows),
        Demand::SomeRows => of_rows(SOME_ROWS),
        Demand::Share(share) => share,
    }
}

/// How many entries, at `entry_cost` each, cost as much as a scan and some `more` work.
pub(super) fn allowance_against(
    index: IndexInfo<'_>,
    scan: Path<'_>,
    more: f64,
    entry_cost: f64,
) -> f64 {
    ((cached_cost(index, scan) + more) / entry_cost).max(LEAST_ALLOWANCE)
}

/// An ordered scan of all the groups leaves the join to drop the others' rows. PostgreSQL expects those to be spread evenly, so that
/// looks as cheap as a `path` that enters only the wanted groups. It is taken out of the table's list if those are cheap to find.
pub(super) fn add_for_joined_groups<'p>(index: IndexInfo<'p>, path: NewPath<'p>, keys_cost: f64) {
    let is_of_all_groups = |other: Path<'p>| {
        let scan = other.driving_inputs().first().copied().unwrap_or(other);
        scan.ordering_index() == Some(index) && !other.is_node::<KnownGroups>()
    };
    if keys_cost <= CHEAP_START {
        index.table().retain_paths(|other| !is_of_all_groups(other));
    }
    path.add();
}

/// A join above an ordered scan is a filter too, and a dearer one. So each such path of the query's ORDER BY
/// gets a full sort as its fallback.
pub fn bound_joins(ordered: Stage<'_>) {
    let query = ordered.query();
    if matches!(query.demand(), Demand::Share(1.0)) || !query.has_joins() {
        return;
    }
    ordered.replace_paths(|path| {
        let scan = driving_scan(path, false)?;
        let (index, entries) = (scan.index()?, scan.index_work()?.entries);
        let sorted = ordered.paths().find(|it| it.is_full_sort() && !it.is_disabled())?;
        // Each entry leads to a visit and to a search of another table, as each row of any nested loop does.
        let pages = index.page_costs();
        let entry_cost = match sorted.rests_on_nested_loop() {
            true => pages.random,
            false => 2.0 * VISIT_COST * pages.sequential,
        };
        let fair = (sorted.total_cost() / entry_cost.max(f64::EPSILON)).max(LEAST_ALLOWANCE);
        // To change over before the entries that the plan expects to need would be to pay for both plans.
        let share = query.limit().map_or(0.0, |rows| (rows / path.rows().max(1.0)).min(1.0));
        let expected = share * entries;
        let allowance = stake(fair, expected).max((2.0 * expected).min(MOST_OVER_FAIR * fair));
        changeover::for_join(index.table(), path, sorted, allowance)
    });
}

/// An ordered scan of ours that drives the path through a join.
fn driving_scan(path: Path<'_>, is_joined: bool) -> Option<Path<'_>> {
    let own = (is_joined && path.ordering_index().is_some_and(hooks::is_ours)).then_some(path);
    let is_joined = is_joined || path.is_nested_loop();
    own.or_else(|| {
        path.driving_inputs().into_iter().find_map(|input| driving_scan(input, is_joined))
    })
}

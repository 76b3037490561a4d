//! An ordered scan is a bet that the query will stop early. This weighs it against reading everything
//! and sorting, and bounds the loss with a [`Changeover`].
//!
//! PostgreSQL charges nothing for a table page that a scan has read before, so to it a million visits
//! in the order of rank cost little more than one pass. Our paths keep its terms, to compare fairly with
//! a B-tree's. Here each visit has a price.

use super::clauses::Clause;
use super::describe::Leftover;
use crate::nodes::changeover::Changeover;
use crate::pg::planner::{
    CpuCosts, Demand, IndexInfo, NewNode, Path, Restriction, Stage, Table, TieBreaker, hooks,
};

/// A visit to a cached page of the table, as a share of `seq_page_cost`.
const VISIT_COST: f64 = 0.75;
/// A bitmap visits each page once, and so does a scan of a few of ours.
const USUAL_SCATTER: f64 = 0.5;
/// Changing over has a cost of its own, and a plan that expects one row may well find more.
const LEAST_ALLOWANCE: f64 = 100.0;
/// How much further than its alternative costs a join may go, if the plan expects to need that.
const MOST_OVER_FAIR: f64 = 3.0;
/// The planner takes costs within 1% of each other for equal.
const CLEARLY_MORE: f64 = 1.02;
/// What is taken for a LIMIT whose value planning cannot tell.
const SOME_ROWS: f64 = 50.0;

pub struct Bet<'p> {
    pub index: IndexInfo<'p>,
    pub path: Path<'p>,
    /// The key column that its order starts with.
    pub leading_column: usize,
    pub leftover: Leftover,
    /// Of its rows, the share that is read before the query gives its first.
    pub share_read_first: f64,
    /// Under a further sort, the share of its rows that tie on average.
    pub usual_tie: f64,
    pub tie_breakers: Vec<TieBreaker<'p>>,
}

impl<'p> Bet<'p> {
    /// Adds the path, unless it is expected to lose against sorting the `unordered` one.
    pub fn place(self, unordered: Option<Path<'p>>) {
        let (path, table) = (self.path, self.index.table());
        let (startup, total) = (path.startup_cost(), path.total_cost());
        path.set_costs(startup + (total - startup) * self.share_read_first, total);

        let query = table.query();
        let limits = if !query.has_joins() && table.has_wanted_order() {
            query.hard_limit()
        } else {
            Vec::new()
        };
        // With a limit, the query's own first rows are all that a sort above can need.
        let sort = |unordered: Path<'p>| match limits.is_empty() {
            true => (unordered, unordered.sorted(Some(path), None)),
            false => (unordered, unordered.sorted(None, Some(query.limit().unwrap_or(SOME_ROWS)))),
        };
        let Some((unordered, sorted)) =
            unordered.map(sort).filter(|(_, sorted)| !sorted.is_disabled())
        else {
            return path.add();
        };
        // A correlation of 0.99 still leaves neighbours in the order many pages apart.
        let correlation = self.index.column(self.leading_column).correlation();
        let scatter =
            (f64::from(table.pages()) * (1.0 - correlation.powi(2)).max(0.0).sqrt()).min(1.0);
        let (visit, entries) = (
            entry_cost(self.index, path, scatter),
            path.index_work().map_or(0.0, |work| work.entries),
        );
        let allowance = allowance_against(
            self.index,
            unordered,
            sorted.total_cost() - unordered.total_cost(),
            visit,
        );
        let expected =
            entries * (share_taken(table) + self.share_read_first.max(self.usual_tie)).min(1.0);
        let to_start = if_cached(self.index, startup) / visit;
        // A bet that is expected to use most of its allowance will often pay for both plans.
        let is_certain = self.leftover == Leftover::Nothing && self.usual_tie == 0.0;
        if to_start + expected * if is_certain { 1.0 } else { 2.0 } > allowance {
            return;
        }
        if unordered.index() == Some(self.index)
            || entries > allowance_against(self.index, unordered, 0.0, visit)
        {
            // It must not be taken for the cheapest way to read every row.
            path.set_costs(path.startup_cost(), total.max(unordered.total_cost() * CLEARLY_MORE));
        }
        if self.leftover == Leftover::Nothing
            || path.is_parameterized()
            || path.has_changing_columns()
            || table.has_volatile_filter()
        {
            return path.add();
        }
        let allowance = limit_if_blind(allowance, expected, path, unordered);
        let (children, numbers) = (vec![path, sorted], vec![allowance as i32]);
        NewNode { children, numbers, expressions: limits, tie_breakers: self.tie_breakers }
            .into_path::<Changeover>()
            .add();
    }
}

/// Where another scan applies a clause that the bet cannot, with a value that planning cannot tell, it may answer at once
/// whatever its cost says. So the bet may go only a little further than is `expected`.
pub fn limit_if_blind<'p>(allowance: f64, expected: f64, bet: Path<'p>, other: Path<'p>) -> f64 {
    let own = bet.index_restrictions();
    let is_blind = |it: Restriction<'p>| {
        let values = it
            .as_operator_call()
            .map(|call| [0, 1].map(|side| call.estimated_value(side, usize::MAX)));
        !own.contains(&it) && values.is_some_and(|it| it.iter().all(Option::is_none))
    };
    match other.index_restrictions().into_iter().any(is_blind) {
        true => allowance.min((3.0 * expected).max(LEAST_ALLOWANCE)),
        false => allowance,
    }
}

/// Of the table's rows that pass, the share that the query is expected to read.
fn share_taken(table: Table<'_>) -> f64 {
    let of_rows = |rows: f64| rows / table.top().rows().max(1.0);
    match table.query().demand() {
        Demand::Rows(rows) => of_rows(rows),
        Demand::SomeRows => of_rows(SOME_ROWS),
        Demand::Share(share) => share,
    }
}

/// Of taking one entry from an index and testing its row. `scatter` is the chance that the row is on
/// another page than the last.
pub fn entry_cost(index: IndexInfo<'_>, path: Path<'_>, scatter: f64) -> f64 {
    let (table, cpu) = (index.table(), CpuCosts::current());
    let visited = if path.is_index_only() { 1.0 - table.all_visible_share() } else { 1.0 };
    let visit = cpu.tuple + scatter * VISIT_COST * index.page_costs().sequential;
    (cpu.index_tuple + cpu.tuple + table.filter_cost() + visited * visit).max(f64::EPSILON)
}

/// How many entries, at `entry_cost` each, cost as much as a scan and some `more` work.
pub fn allowance_against(index: IndexInfo<'_>, scan: Path<'_>, more: f64, entry_cost: f64) -> f64 {
    ((cached_cost(index, scan) + more) / entry_cost).max(LEAST_ALLOWANCE)
}

/// For a cost that is mostly of pages.
fn if_cached(index: IndexInfo<'_>, cost: f64) -> f64 {
    let pages = index.page_costs();
    cost * pages.sequential / pages.random.max(f64::EPSILON)
}

/// What a scan costs if its pages are cached, as those of the bet are taken to be.
fn cached_cost(index: IndexInfo<'_>, scan: Path<'_>) -> f64 {
    let through_index = scan.index_work().map(|work| {
        if_cached(index, work.cost) + work.entries * entry_cost(index, scan, scatter_of(scan))
    });
    through_index.map_or(scan.total_cost(), |cost| cost.min(scan.total_cost()))
}

/// The chance that a row which an unordered scan visits is on another page than the last.
fn scatter_of(scan: Path<'_>) -> f64 {
    let of_one = |scan: Path<'_>| {
        let index = scan.index()?;
        // A second condition leaves gaps in a range of the first column.
        let is_on_first = |it| Clause::read(index, it).is_none_or(|it| it.column == 0);
        let is_dense = scan.index_restrictions().into_iter().all(is_on_first);
        is_dense.then(|| (1.0 - index.column(0).correlation().powi(2)).min(USUAL_SCATTER))
    };
    scan.index_scans().into_iter().map(|it| of_one(it).unwrap_or(USUAL_SCATTER)).fold(0.0, f64::max)
}

/// A join above an ordered scan is a filter too, and a dearer one.
pub fn bound_joins(ordered: Stage<'_>) {
    let query = ordered.query();
    if matches!(query.demand(), Demand::Share(1.0)) || !query.has_joins() {
        return;
    }
    ordered.replace_paths(|path| {
        let index = driving_index(path, false)?;
        let sorted = ordered.paths().find(|it| it.is_full_sort() && !it.is_disabled())?.copy()?;
        let is_unsafe =
            path.is_parameterized() || path.has_changing_columns() || query.is_volatile();
        (!is_unsafe && query.has_repeatable_inputs()).then_some(())?;
        // Each entry leads to a visit and to a search of another table, as each row of any nested loop does.
        let pages = index.page_costs();
        let entry_cost = if sorted.rests_on_nested_loop() {
            pages.random
        } else {
            2.0 * VISIT_COST * pages.sequential
        };
        let fair = (sorted.total_cost() / entry_cost.max(f64::EPSILON)).max(LEAST_ALLOWANCE);
        // To change over before the entries that the plan expects to need would be to pay for both plans.
        let share = query.limit().map_or(0.0, |rows| (rows / path.rows().max(1.0)).min(1.0));
        let allowance = (2.0 * share * index.table().rows()).clamp(fair, MOST_OVER_FAIR * fair);
        let (children, numbers) = (vec![path, sorted], vec![allowance as i32]);
        let node =
            NewNode { children, numbers, expressions: query.hard_limit(), ..NewNode::default() };
        Some(node.into_path::<Changeover>())
    });
}

/// An index of ours whose ordered scan drives the path through a join.
fn driving_index(path: Path<'_>, is_joined: bool) -> Option<IndexInfo<'_>> {
    let own = path.ordering_index().filter(|&index| is_joined && hooks::is_ours(index));
    let is_joined = is_joined || path.is_nested_loop();
    own.or_else(|| {
        path.driving_inputs().into_iter().find_map(|input| driving_index(input, is_joined))
    })
}

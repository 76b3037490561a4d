//! The cost of an index scan, for `amcostestimate`.
//!
//! It is in the B-tree's terms, so that the two compare fairly. The upper levels count as cached, and the
//! pages that hold matches are spread over the rows rather than charged at start-up.
//!
//! ```text
//! start   = a descent for each arm + evaluating the conditions' values + any sort
//! reading = the pages read + filtering their entries + a descent for each further range
//! startup = start + the part of the reading that comes before the first row
//! total   = start + reading + returning each match
//! ```

use threesided_core::{SortColumn, SortKey};

use super::work::{Arm, Work};
use crate::pg::planner::hooks::{Costs, ProposedScan};
use crate::pg::planner::{CpuCosts, PageCosts, Restriction};
use crate::planner::read::Candidate;
use crate::planner::read::alternatives::{Alternatives, Leaf};
use crate::planner::read::clauses::{Clause, is_pinned};
use crate::protocol::direction;

// These are in units of `cpu_operator_cost`.

/// Testing an entry where it lies packed in its page.
const FILTER_COST: f64 = 0.3;
/// Testing an entry that must be unpacked first.
const UNPACKED_FILTER_COST: f64 = 6.0;
/// Putting a match in its place in an order.
const ORDERING_COST: f64 = 1.0;
/// What a Sort charges for each comparison.
const SORT_COMPARISON_COST: f64 = 2.0;
/// What a B-tree charges for each page on the way down.
const DESCENT_PAGE_COST: f64 = 50.0;

pub fn of_scan<'p>(candidate: &'p Candidate<'p>, scan: &ProposedScan<'p>) -> Costs {
    let orderings =
        scan.orderings.iter().filter_map(|(column, text)| Some((*column, text.as_text()?)));
    let (keys, _) = direction::read(&candidate.layout, orderings).unwrap_or_default();
    let readings = scan.described.iter().filter_map(|&it| candidate.reading(it));
    let Alternatives(arms) =
        readings.fold(Alternatives::anything(), |all, it| all.and(&it.arms).unwrap_or(all));

    let is_ordinary = |leaves: &[Leaf<'p>]| !leaves.iter().any(Leaf::is_exception);
    let has_main_arm =
        arms.iter().filter(|it| is_ordinary(it)).count() == 1 && !is_arm_of_bitmap(scan);
    let clauses = scan.conditions.iter().filter_map(|&it| candidate.clause(it));
    let arm = |leaves: &[Leaf<'p>]| Arm {
        candidate,
        conditions: scan
            .conditions
            .iter()
            .copied()
            .chain(leaves.iter().filter_map(Leaf::restriction))
            .collect(),
        clauses: clauses.clone().chain(leaves.iter().filter_map(Leaf::clause)).collect(),
        is_whole_query: has_main_arm && is_ordinary(leaves),
        keys: &keys,
    };
    let (first, y) = (arm(&arms[0]), candidate.y());
    let is_cursor = first.rank_side().is_some()
        && first.clauses.iter().any(|it| it.column == y)
        && !is_pinned(&first.clauses, y);
    let (mut work, mut descents) = (Work::default(), 0);
    for (at, leaves) in arms.iter().enumerate() {
        let later = (at > 0).then(|| arm(leaves));
        let own = later.as_ref().unwrap_or(&first);
        work = work.with_arm(if is_cursor && is_pinned(&own.clauses, y) {
            // The arms of a cursor that fix y are read by the scan of the arm that has a range of y. They
            // have few matches, so their bounds on the later columns are not worth an estimate.
            let matches = candidate.entries()
                * own.share(|it| {
                    it.column < y && scan.conditions.contains(&it.restriction) || it.is_equality()
                });
            Work { matches, window: matches, read: matches, ..Work::default() }
        } else if leaves.iter().any(|leaf| matches!(leaf, Leaf::Rarely)) {
            descents += 1;
            Work { ranges: 1.0, ..Work::default() }
        } else if leaves.iter().any(|leaf| matches!(leaf, Leaf::HoldsAddress { .. })) {
            descents += 1;
            own.work_for_networks()
        } else {
            descents += 1;
            own.work()
        });
    }
    costs(scan, &first, &work, descents)
}

/// Whether the scan is for one arm of a `BitmapOr`. PostgreSQL estimates those apart from the whole OR, so
/// what the pages say of one would not fit the others.
fn is_arm_of_bitmap(scan: &ProposedScan<'_>) -> bool {
    let table = scan.index.table();
    table.restrictions().any(Restriction::is_or)
        && scan.conditions.iter().any(|&it| table.restrictions().all(|whole| whole != it))
}

/// `work` is that of all the scan's arms, which make so many `descents`. The `first` stands for them in all else.
fn costs<'p>(scan: &ProposedScan<'p>, first: &Arm<'_, 'p>, work: &Work, descents: usize) -> Costs {
    let (&ProposedScan { index, loops, .. }, candidate) = (scan, first.candidate);
    let (page_costs, cpu) = (index.page_costs(), CpuCosts::current());

    let levels = f64::from(index.pages().max(2)).log(400.0).ceil() + 1.0;
    let descent =
        (index.tuples().max(2.0).log2().ceil() + levels * DESCENT_PAGE_COST) * cpu.operator;
    // A scan by rank finds its first row without testing the rest of that row's page.
    let is_by_rank = matches!(first.keys, [SortKey { column: SortColumn::Rank, .. }]);
    let first_page =
        if is_by_rank { 0.0 } else { candidate.entries_per_page() * FILTER_COST * cpu.operator };
    let start = descent * descents as f64 + first_page + index.operand_cost(&scan.conditions);

    let filter = filter_cost(first);
    let pages = (work.read / candidate.entries_per_page()).ceil().max(1.0);
    let fetched = if loops > 1.0 { index.pages_fetched(pages * loops) / loops } else { pages };
    let reading = fetched * page_costs.random
        + work.read * filter * cpu.operator
        + (work.ranges - 1.0).min(pages) * DESCENT_PAGE_COST * cpu.operator;

    // Each match is tested against each arm, so that it is returned only once.
    let merging = if descents > 1 { descents as f64 } else { 0.0 };
    let ordering = if first.keys.is_empty() { 0.0 } else { ORDERING_COST };
    // An index-only scan fetches a row that is not all-visible before the executor does.
    let refetched = if scan.is_index_only { 1.0 - index.table().all_visible_share() } else { 0.0 };
    let per_match = cpu.index_tuple + (merging + ordering) * cpu.operator + refetched * cpu.tuple;
    let start =
        start + work.sorted * work.sorted.max(2.0).log2() * SORT_COMPARISON_COST * cpu.operator;
    Costs {
        startup: start + reading * work.read_first / work.read.max(1.0),
        total: start + reading + work.matches * per_match,
        selectivity: (work.matches / index.table().tuples().max(1.0)).min(1.0),
        correlation: correlation(first, work, &page_costs),
        pages,
    }
}

/// Testing one entry of a page that the arm reads.
fn filter_cost<'p>(arm: &Arm<'_, 'p>) -> f64 {
    let (candidate, x) = (arm.candidate, arm.candidate.x());
    let needs_unpacking =
        |it: &Clause<'p>| it.column > candidate.y() || it.column >= x && it.is_array();
    if arm.clauses.iter().any(needs_unpacking) {
        UNPACKED_FILTER_COST
    } else if arm.clauses.iter().any(Clause::is_array) {
        // Each group of the page is looked up in the list.
        let groups_per_entry = candidate.distinct_values(0..x) / candidate.entries().max(1.0);
        FILTER_COST + UNPACKED_FILTER_COST * groups_per_entry
    } else {
        FILTER_COST
    }
}

/// How closely the order of the scan's rows follows the table's.
fn correlation(arm: &Arm<'_, '_>, work: &Work, page_costs: &PageCosts) -> f64 {
    let (candidate, table, x) = (arm.candidate, arm.candidate.table(), arm.candidate.x());
    let of_column = |column| candidate.correlation(column);
    match arm.keys.first().map(|key| &key.column) {
        None => {}
        Some(SortColumn::X) => return of_column(x),
        // Within a group, the order has little to do with the table's.
        Some(SortColumn::Group(_) | SortColumn::ListedGroup(..)) => return 0.0,
        Some(SortColumn::Y | SortColumn::Rank) => return of_column(candidate.y()),
    }
    // At a correlation of 1, PostgreSQL takes the matches to be next to each other in the table. An unordered
    // scan's matches are only as close as the rows of its window, so its correlation is scaled down to say that.
    let rows_per_page = table.tuples().max(1.0) / f64::from(table.pages().max(1));
    let scattered = work.matches.min(table.pages().into()) * page_costs.random;
    let scale = |window: f64| {
        let [packed, windowed] =
            [work.matches, window].map(|rows| rows / rows_per_page * page_costs.sequential);
        ((scattered - windowed) / (scattered - packed).max(f64::EPSILON)).clamp(0.0, 1.0).sqrt()
    };
    let by_first_column = of_column(0).abs() * scale(work.window);
    if x == 0 || !(0..x).all(|column| is_pinned(&arm.clauses, column)) {
        return by_first_column;
    }
    // In a table that is in the order of x, one group's rows lie among the other groups' rows of the same range.
    by_first_column.max(of_column(x).abs() * scale(table.tuples() * arm.share(|it| it.column == x)))
}

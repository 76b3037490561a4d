//! `amcostestimate`.
//!
//! Costs are in the B-tree's terms, so that the two compare fairly: the upper levels count as
//! cached, and page reads are spread over the rows rather than charged at start-up.

use threesided_core::{Covers, Side, SortColumn, SortKey};

use super::alternatives::{Alternatives, ClauseReader, Leaf};
use super::clauses::{Clause, groups_visited, is_pinned, share};
use super::probe::Probe;
use crate::pg::planner::hooks::{Costs, ProposedScan};
use crate::pg::planner::{CpuCosts, IndexInfo, MatchRole, PageCosts, Restriction};
use crate::protocol::direction;
use crate::types::Layout;
use crate::types::condition::Comparison;

/// Covers of one side take this share of the buckets' pages.
const COVER_SHARE: f64 = 1.0 / 3.0;
/// On average a scan through covers reads this many entries for each that it wants.
const COVER_OVERHEAD: f64 = 3.0;
/// Filtering a packed entry, in `cpu_operator_cost`, and one that must be unpacked for that.
const FILTER_COST: f64 = 0.3;
const UNPACKED_FILTER_COST: f64 = 6.0;
/// Putting a match in order, in `cpu_operator_cost`.
const ORDERING_COST: f64 = 5.0;
/// What a B-tree charges for each page on the way down, in `cpu_operator_cost`.
const DESCENT_PAGE_COST: f64 = 50.0;

/// A scan of slabs costs about as much as this many groups.
const SLAB_RANGES: f64 = 8.0;

/// As for a B-tree's `= ANY`, entering so many groups or arms is not charged at start-up. Otherwise a
/// B-tree that has the order, and filters on x, would look cheaper for the first row.
const FREE_RANGES: f64 = 8.0;

/// With this many matches expected, a search of the table will soon find one.
const MANY_MATCHES: f64 = 20.0;

/// What one scan is expected to do.
#[derive(Clone, Copy)]
struct Work {
    matches: f64,
    /// Entries that meet the conditions on the groups and x.
    window: f64,
    /// Entries in the pages read.
    read: f64,
    /// Of those, the ones read before the first row comes out.
    read_first: f64,
    /// How many separate key ranges it visits.
    ranges: f64,
    entries_per_page: f64,
}

impl Work {
    fn with_arm(self, arm: Self) -> Self {
        Self {
            matches: self.matches + arm.matches,
            window: self.window + arm.window,
            read: self.read + arm.read,
            read_first: self.read_first + arm.read_first,
            ranges: self.ranges + arm.ranges,
            ..self
        }
    }
}

/// For one arm of a scan.
struct Estimator<'a, 'p> {
    scan: &'a ProposedScan<'p>,
    conditions: Vec<Restriction<'p>>,
    clauses: Vec<Clause<'p>>,
    /// Whether all other arms are for NULLs or oddities, and whether this one is for oddities.
    is_main_arm: bool,
    is_rare: bool,
    keys: &'a [SortKey],
    /// `None` for a hypothetical index.
    probe: Option<&'a Probe<'p>>,
    /// The positions of two key columns.
    x: usize,
    y: usize,
    tuples: f64,
}

pub fn estimate<'p>(scan: &ProposedScan<'p>) -> Costs {
    let (index, probe) = (scan.index, Probe::open(scan.index));
    let (layout, probe) = (probe.as_ref().map(|probe| &probe.layout), probe.as_ref());
    let orderings =
        scan.orderings.iter().filter_map(|(column, text)| Some((*column, text.as_text()?)));
    let (keys, _) =
        layout.and_then(|layout| direction::read(layout, orderings)).unwrap_or_default();
    let y = layout.map_or(index.key_types().len() - 1, Layout::y_position);
    let described =
        scan.described.iter().filter_map(|&it| ClauseReader::new(index, layout?).read(it));
    let Alternatives(arms) =
        described.fold(Alternatives::anything(), |all, it| all.and(&it).unwrap_or(all));

    let read = |&it| {
        layout.map_or_else(
            || Clause::read(index, it),
            |layout| Clause::read_by_layout(index, layout, it),
        )
    };
    let common: Vec<_> = scan.conditions.iter().filter_map(read).collect();
    let ordinary_arms = arms.iter().filter(|arm| !arm.iter().any(Leaf::is_exception)).count();
    let estimator = |arm: &Vec<Leaf<'p>>| Estimator {
        scan,
        conditions: scan
            .conditions
            .iter()
            .copied()
            .chain(arm.iter().filter_map(Leaf::restriction))
            .collect(),
        clauses: common.iter().copied().chain(arm.iter().filter_map(Leaf::clause)).collect(),
        is_main_arm: ordinary_arms == 1 && !arm.iter().any(Leaf::is_exception),
        is_rare: arm.iter().any(|leaf| matches!(leaf, Leaf::Rarely)),
        keys: &keys,
        probe,
        x: y - 1,
        y,
        tuples: index.tuples().max(1.0),
    };
    let (first, others) = (estimator(&arms[0]), arms[1..].iter().map(estimator));
    // The arms of a cursor that fix y are read by the scan of the arm that has a range of it.
    let has_range = |it: &Estimator<'_, 'p>| {
        it.clauses.iter().any(|it| it.column == y) && !is_pinned(&it.clauses, y)
    };
    let (mut work, mut scans) = (first.work(), 1);
    for arm in others {
        work = work.with_arm(
            if has_range(&first) && is_pinned(&arm.clauses, y) && first.rank_side().is_some() {
                let matches = index.table().tuples() * index.selectivity(&arm.conditions);
                Work {
                    matches,
                    window: matches,
                    read: matches,
                    read_first: 0.0,
                    ranges: 0.0,
                    ..work
                }
            } else {
                scans += 1;
                arm.work()
            },
        );
    }
    first.costs(&work, scans)
}

impl<'p> Estimator<'_, 'p> {
    /// Of the entries, the share that passes the clauses chosen.
    fn share(&self, is_chosen: impl Fn(&Clause<'p>) -> bool) -> f64 {
        share(self.scan.index, &self.clauses, is_chosen)
    }

    /// The side that a scan in the order of rank starts from.
    fn rank_side(&self) -> Option<Side> {
        self.keys
            .iter()
            .find(|key| matches!(key.column, SortColumn::Rank | SortColumn::Y))
            .map(|key| key.side)
    }

    /// Into how many parts the group columns of the order divide the scan.
    fn groups_in_order(&self) -> f64 {
        let columns = self.keys.iter().map_while(|key| match key.column {
            SortColumn::Group(column) => Some(self.scan.index.column(column)),
            _ => None,
        });
        match self.keys {
            [SortKey { column: SortColumn::Group(_), .. }, ..] => self
                .scan
                .index
                .table()
                .distinct_values(columns, self.tuples)
                .min(self.groups_visited()),
            _ => 1.0,
        }
    }

    fn covered_sides(&self) -> &'static [Side] {
        self.probe.map_or(Covers::Both, |probe| probe.pages.shape.covers).sides()
    }

    fn slab_tiers(&self) -> u8 {
        self.probe.map_or(0, |probe| probe.pages.shape.slabs.tiers)
    }

    fn entries_per_page(&self) -> f64 {
        let bucket_pages = f64::from(self.scan.index.pages().saturating_sub(3))
            / (1.0 + COVER_SHARE * self.covered_sides().len() as f64)
            / f64::from(1 + self.slab_tiers());
        (self.tuples / bucket_pages.max(1.0)).max(1.0)
    }

    /// Whether the scan can read slabs: x is bounded, and only the last group column has a range.
    fn suits_slabs(&self) -> bool {
        // Equal hashes are a range of groups, not one.
        let is_hashed =
            |column: usize| self.probe.is_some_and(|it| it.layout.keys[column].is_hashed());
        self.slab_tiers() > 0
            && (0..self.x - 1).all(|column| is_pinned(&self.clauses, column) && !is_hashed(column))
            && self.clauses.iter().any(|clause| clause.column == self.x)
            && !self.clauses.iter().any(|clause| clause.column == self.x - 1 && clause.is_array())
    }

    /// Whether a clause narrows the groups that the scan visits.
    fn narrows_groups(&self, clause: &Clause<'p>) -> bool {
        clause.column < self.x
            && (clause.comparison == Comparison::Equal
                || self.probe.is_none_or(|probe| probe.layout.keys[clause.column].is_in_order()))
    }

    fn groups_visited(&self) -> f64 {
        groups_visited(self.scan.index, &self.clauses, self.x, |clause| self.narrows_groups(clause))
    }

    /// The entries of the `window` that a side's covers do not rule out. They serve the one bound on
    /// y that faces away from that side.
    fn passed_by(&self, side: Side, matches: f64, window: f64, in_groups: f64) -> f64 {
        if !self.covered_sides().contains(&side) {
            return window;
        }
        let faces = |clause: &Clause<'p>| {
            clause.column == self.y
                && if side == Side::Low { clause.bounds_above() } else { clause.bounds_below() }
        };
        // For `y = 5`, the covers of the low side give all of `y <= 5`.
        let bound = |clause: &Clause<'p>| match clause.comparison {
            _ if clause.is_array() => None,
            Comparison::Equal => {
                let comparison =
                    if side == Side::Low { Comparison::AtMost } else { Comparison::AtLeast };
                clause.with_comparison(self.scan.index, comparison)
            }
            _ => Some(clause.restriction),
        };
        let is_only_bound = self
            .clauses
            .iter()
            .all(|it| it.column != self.y || faces(it) && it.comparison != Comparison::Equal);
        if is_only_bound && in_groups >= matches {
            // The columns after y are only filtered.
            (matches / self.share(|clause| clause.column > self.y).max(f64::EPSILON)).min(window)
        } else {
            let bounds = self.clauses.iter().filter(|it| faces(it)).filter_map(bound);
            (window * self.scan.index.table().selectivity(bounds)).max(matches)
        }
    }

    fn ranges_of_x(&self) -> f64 {
        let lists = self
            .clauses
            .iter()
            .filter(|it| it.column == self.x && it.comparison == Comparison::Equal);
        lists.map(Clause::operand_count).reduce(f64::min).unwrap_or(1.0)
    }

    /// Whether the scan is for one arm of an OR, which PostgreSQL estimates apart from the whole.
    fn is_arm_of_bitmap(&self) -> bool {
        let table = self.scan.index.table();
        table.restrictions().any(Restriction::is_or)
            && self.scan.conditions.iter().any(|&it| table.restrictions().all(|whole| whole != it))
    }

    fn filter_cost(&self) -> f64 {
        let needs_unpacking =
            |it: &Clause<'p>| it.column > self.y || it.column >= self.x && it.is_array();
        if self.clauses.iter().any(needs_unpacking) { UNPACKED_FILTER_COST } else { FILTER_COST }
    }

    /// Whether it enters many groups for a range of x that may turn out to be tiny, while another index starts with x.
    /// PostgreSQL expects a wide range of both, but only the other gets cheaper as that narrows.
    fn skips_blindly(&self, work: &Work) -> bool {
        let index = self.scan.index;
        let is_rival =
            |other: IndexInfo<'p>| other.has_needed_rows() && other.is_key(0, index.column(self.x));
        work.ranges > FREE_RANGES + self.ranges_of_x()
            && index.table().indexes().any(is_rival)
            && self.clauses.iter().any(|it| it.column == self.x && it.is_blind())
    }

    /// Whether it has no condition on the axis that it is not ordered by, so that a B-tree could do the same.
    fn uses_one_axis(&self) -> bool {
        let other_axis =
            |column| if self.rank_side().is_some() { column == self.x } else { column >= self.y };
        !self.keys.is_empty() && !self.clauses.iter().any(|it| other_axis(it.column))
    }

    /// Whether it would list every match of an OR for a join that needs only the first.
    fn wastes_a_search(&self, work: &Work) -> bool {
        let table = self.scan.index.table();
        work.matches > MANY_MATCHES
            && self.scan.conditions.iter().any(|it| {
                it.is_arm_of_join(table) && it.match_role(table) == Some(MatchRole::Searched)
            })
    }

    fn work(&self) -> Work {
        let (index, entries_per_page) = (self.scan.index, self.entries_per_page());
        if self.is_rare {
            return Work {
                matches: 0.0,
                window: 0.0,
                read: 0.0,
                read_first: 0.0,
                ranges: 1.0,
                entries_per_page,
            };
        }
        let is_whole_query = self.is_main_arm && !self.is_arm_of_bitmap();
        let probed =
            self.probe.filter(|_| is_whole_query).and_then(|probe| probe.rows(&self.clauses));
        let matches =
            probed.unwrap_or_else(|| index.table().tuples() * index.selectivity(&self.conditions));
        let groups =
            self.groups_visited().min(if self.suits_slabs() { SLAB_RANGES } else { f64::MAX });
        let ranges = groups * self.ranges_of_x();
        let in_groups = self.tuples * self.share(|clause| self.narrows_groups(clause));
        let window = (in_groups * self.share(|clause| clause.column == self.x)).max(matches);

        let passed_by = |side| self.passed_by(side, matches, window, in_groups);
        let passed = self
            .rank_side()
            .map_or_else(|| passed_by(Side::Low).min(passed_by(Side::High)), passed_by);
        // Each range starts and ends within a page that it shares with its neighbours.
        let edges = ((ranges - 1.0) * entries_per_page)
            .min(self.tuples * self.share(|clause| clause.column == 0 && self.x > 0));
        let first_edges = (edges - FREE_RANGES * entries_per_page).max(0.0);
        let read = (passed * COVER_OVERHEAD).min(window) + edges;
        let read_first = match (self.rank_side(), self.keys) {
            (_, []) => 0.0,
            // It walks past the entries that rank better than its first match.
            (Some(_), _) => {
                ((passed - matches).max(0.0) + first_edges.min(read / COVER_OVERHEAD))
                    / self.groups_in_order()
            }
            (None, _) => read / matches.max(1.0),
        };
        Work { matches, window, read, read_first: read_first.min(read), ranges, entries_per_page }
    }

    /// The correlation to report. At 1, PostgreSQL takes the matches to be next to each other in
    /// the table, but an unordered scan's are only as close as the rows of its window.
    fn locality(&self, work: &Work, page_costs: &PageCosts) -> f64 {
        let (index, table) = (self.scan.index, self.scan.index.table());
        match self.keys.first().map(|key| &key.column) {
            None => {}
            Some(SortColumn::X) => return index.column(self.x).correlation(),
            // Within a group, the order has little to do with the table's.
            Some(SortColumn::Group(_) | SortColumn::ListedGroup(..)) => return 0.0,
            Some(SortColumn::Y | SortColumn::Rank) => {
                return index.column(self.y).correlation();
            }
        }
        let rows_per_page = table.tuples().max(1.0) / f64::from(table.pages().max(1));
        let scattered = work.matches.min(table.pages().into()) * page_costs.random;
        let [packed, windowed] =
            [work.matches, work.window].map(|rows| rows / rows_per_page * page_costs.sequential);
        let gain =
            ((scattered - windowed) / (scattered - packed).max(f64::EPSILON)).clamp(0.0, 1.0);
        index.column(0).correlation() * gain.sqrt()
    }

    /// Of the whole scan, given the `work` of all its arms.
    fn costs(&self, work: &Work, arms: usize) -> Costs {
        let &ProposedScan { index, loops, .. } = self.scan;
        let (page_costs, cpu) = (index.page_costs(), CpuCosts::current());
        let pages = (work.read / work.entries_per_page).ceil().max(1.0);
        let fetched = if loops > 1.0 { index.pages_fetched(pages * loops) / loops } else { pages };
        let reading = fetched * page_costs.random
            + work.read * self.filter_cost() * cpu.operator
            + (work.ranges - 1.0).min(pages) * DESCENT_PAGE_COST * cpu.operator;

        let levels = f64::from(index.pages().max(2)).log(400.0).ceil() + 1.0;
        let descent =
            (index.tuples().max(2.0).log2().ceil() + levels * DESCENT_PAGE_COST) * cpu.operator;
        // Unpacking a whole page, and merging, are what let a B-tree keep a job that it does as well.
        let is_by_rank = matches!(self.keys, [SortKey { column: SortColumn::Rank, .. }])
            && (arms > 1 || !self.uses_one_axis());
        let unpacking =
            if is_by_rank { 0.0 } else { work.entries_per_page * FILTER_COST * cpu.operator };
        let merging = if (is_by_rank || self.keys.is_empty()) && arms == 1 {
            0.0
        } else {
            arms as f64 * cpu.operator
        };
        let ordering =
            if arms == 1 && self.uses_one_axis() { ORDERING_COST * cpu.operator } else { 0.0 };
        // An index-only scan fetches a row that is not all-visible before the executor does.
        let refetching =
            if self.scan.is_index_only { 1.0 - index.table().all_visible_share() } else { 0.0 }
                * cpu.tuple;
        let descents = (arms as f64 - FREE_RANGES).max(1.0);
        let mut start = descent * descents + unpacking + index.operand_cost(&self.scan.conditions);
        if self.skips_blindly(work) {
            start += f64::from(index.table().pages()) * page_costs.sequential
                + self.tuples * 2.0 * cpu.tuple;
        }
        if self.wastes_a_search(work) {
            // PostgreSQL expects most searches to fail, and so to read the whole table. Not with so many matches.
            start += self.tuples * (cpu.tuple + 4.0 * cpu.operator);
        }
        Costs {
            startup: start + reading * work.read_first / work.read.max(1.0),
            total: start
                + reading
                + work.matches * (cpu.index_tuple + merging + ordering + refetching),
            selectivity: (work.matches / index.table().tuples().max(1.0)).min(1.0),
            correlation: self.locality(work, &page_costs),
            pages,
        }
    }
}

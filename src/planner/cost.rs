//! `amcostestimate`.
//!
//! Costs are in the B-tree's terms, so that the two compare fairly: the upper levels count as
//! cached, and page reads are spread over the rows rather than charged at start-up.

use threesided_core::{Covers, Order, Side};

use super::clauses::{Clause, is_pinned};
use super::probe::Probe;
use crate::direction::Direction;
use crate::pg::planner::hooks::{Costs, ProposedScan};
use crate::pg::planner::{CpuCosts, PageCosts};
use crate::types::condition::Comparison;

/// Covers of one side take this share of the buckets' pages.
const COVER_SHARE: f64 = 1.0 / 3.0;
/// On average a scan through covers reads this many entries for each that it wants.
const COVER_OVERHEAD: f64 = 3.0;
/// Filtering a packed entry, as a share of `cpu_operator_cost`.
const FILTER_COST: f64 = 0.1;
/// What a B-tree charges for each page on the way down, in `cpu_operator_cost`.
const DESCENT_PAGE_COST: f64 = 50.0;

/// A scan of slabs costs about as much as this many groups.
const SLAB_RANGES: f64 = 8.0;

/// What one scan is expected to do.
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

struct Estimator<'a, 'p> {
    scan: &'a ProposedScan<'p>,
    clauses: Vec<Clause<'p>>,
    /// The side that an ordered scan starts from.
    order: Option<Side>,
    /// `None` for a hypothetical index.
    probe: Option<Probe<'p>>,
    /// The positions of the last two key columns.
    x: usize,
    y: usize,
    tuples: f64,
}

pub fn estimate(scan: &ProposedScan<'_>) -> Costs {
    let direction = scan.ordering.as_ref().and_then(|text| Direction::parse(text.as_text()?));
    let order = direction.and_then(|direction| match direction.order {
        Order::ByRank(side, _) => Some(side),
        _ => None,
    });
    let (index, y) = (scan.index, scan.index.key_types().len() - 1);
    let clauses = Clause::find(index, scan.conditions.iter().copied());
    Estimator {
        scan,
        clauses,
        order,
        probe: Probe::open(index),
        x: y - 1,
        y,
        tuples: index.tuples().max(1.0),
    }
    .costs()
}

impl<'p> Estimator<'_, 'p> {
    /// Of the entries, the share that passes the clauses chosen.
    fn share(&self, is_chosen: impl Fn(&Clause<'p>) -> bool) -> f64 {
        let chosen = self.clauses.iter().filter(|clause| is_chosen(clause));
        self.scan.index.table().selectivity(chosen.map(|clause| clause.restriction))
    }

    fn covered_sides(&self) -> &'static [Side] {
        self.probe.as_ref().map_or(Covers::Both, |probe| probe.pages.shape.covers).sides()
    }

    fn slab_tiers(&self) -> u8 {
        self.probe.as_ref().map_or(0, |probe| probe.pages.shape.slabs.tiers)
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
            |column: usize| self.probe.as_ref().is_some_and(|it| it.layout.keys[column].hashed);
        self.slab_tiers() > 0
            && (0..self.x - 1).all(|column| is_pinned(&self.clauses, column) && !is_hashed(column))
            && self.clauses.iter().any(|clause| clause.column == self.x)
            && !self.clauses.iter().any(|clause| clause.column == self.x - 1 && clause.is_array())
    }

    /// Whether a clause narrows the groups that the scan visits.
    fn narrows_groups(&self, clause: &Clause<'p>) -> bool {
        clause.column < self.x
            && (clause.comparison == Comparison::Equal
                || self
                    .probe
                    .as_ref()
                    .is_none_or(|probe| probe.layout.keys[clause.column].is_in_order()))
    }

    fn groups_visited(&self) -> f64 {
        let is_free = |&column: &usize| !is_pinned(&self.clauses, column);
        // The pinned columns that lead narrow the key range. Later ones only choose among groups.
        let Some(first_free) = (0..self.x).find(is_free) else { return 1.0 };
        let free =
            (first_free..self.x).filter(is_free).map(|column| self.scan.index.column(column));
        let rows = self.tuples * self.share(|clause| clause.column < first_free);
        let distinct = self.scan.index.table().distinct_values(free, rows.max(1.0));
        (distinct * self.share(|clause| self.narrows_groups(clause) && is_free(&clause.column)))
            .max(1.0)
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
        let is_only_bound = self
            .clauses
            .iter()
            .all(|it| it.column != self.y || faces(it) && it.comparison != Comparison::Equal);
        if is_only_bound && in_groups >= matches {
            matches
        } else {
            (window * self.share(faces)).max(matches)
        }
    }

    fn work(&self) -> Work {
        let (index, entries_per_page) = (self.scan.index, self.entries_per_page());
        let probed = self.probe.as_ref().and_then(|probe| probe.estimate(&self.clauses));
        let matches = probed.map_or_else(
            || index.table().tuples() * index.selectivity(&self.scan.conditions),
            |it| it.rows,
        );
        let ranges =
            self.groups_visited().min(if self.suits_slabs() { SLAB_RANGES } else { f64::MAX });
        let in_groups = self.tuples * self.share(|clause| self.narrows_groups(clause));
        let window = (in_groups * self.share(|clause| clause.column == self.x)).max(matches);

        let passed_by = |side| self.passed_by(side, matches, window, in_groups);
        let passed =
            self.order.map_or_else(|| passed_by(Side::Low).min(passed_by(Side::High)), passed_by);
        // Each range starts and ends within a page that it shares with its neighbours.
        let edges = ((ranges - 1.0) * entries_per_page)
            .min(self.tuples * self.share(|clause| clause.column == 0 && self.x > 0));
        let mut read = (passed * COVER_OVERHEAD).min(window) + edges;
        if let (Some(estimate), None) = (probed, self.order) {
            read = read.max((estimate.pages - 12.0) * entries_per_page / 2.0);
        }
        let read_first = match self.order {
            // It walks past the entries that rank better than its first match.
            Some(_) => (passed - matches).max(0.0) + edges.min(read / COVER_OVERHEAD),
            None => 0.0,
        };
        Work { matches, window, read, read_first: read_first.min(read), ranges, entries_per_page }
    }

    /// The correlation to report. At 1, PostgreSQL takes the matches to be next to each other in
    /// the table, but an unordered scan's are only as close as the rows of its window.
    fn locality(&self, work: &Work, page_costs: &PageCosts) -> f64 {
        let (index, table) = (self.scan.index, self.scan.index.table());
        if self.order.is_some() {
            return table.correlation(index.column(self.y));
        }
        let rows_per_page = table.tuples().max(1.0) / f64::from(table.pages().max(1));
        let scattered = work.matches.min(table.pages().into()) * page_costs.random;
        let [packed, windowed] =
            [work.matches, work.window].map(|rows| rows / rows_per_page * page_costs.sequential);
        let gain =
            ((scattered - windowed) / (scattered - packed).max(f64::EPSILON)).clamp(0.0, 1.0);
        table.correlation(index.column(0)) * gain.sqrt()
    }

    fn costs(&self) -> Costs {
        let (&ProposedScan { index, loops, .. }, work) = (self.scan, self.work());
        let (page_costs, cpu) = (index.page_costs(), CpuCosts::current());
        let pages = (work.read / work.entries_per_page).ceil().max(1.0);
        let fetched = if loops > 1.0 { index.pages_fetched(pages * loops) / loops } else { pages };
        let reading = fetched * page_costs.random
            + work.read * FILTER_COST * cpu.operator
            + (work.ranges - 1.0).min(pages) * DESCENT_PAGE_COST * cpu.operator;

        let levels = f64::from(index.pages().max(2)).log(400.0).ceil() + 1.0;
        let descent =
            (index.tuples().max(2.0).log2().ceil() + levels * DESCENT_PAGE_COST) * cpu.operator;
        let start = descent + index.operand_cost(&self.scan.conditions);
        Costs {
            startup: start + reading * work.read_first / work.read.max(1.0),
            total: start + reading + work.matches * cpu.index_tuple,
            selectivity: (work.matches / index.table().tuples().max(1.0)).min(1.0),
            correlation: self.locality(&work, &page_costs),
            pages,
        }
    }
}

//! `amcostestimate`.
//!
//! Costs are in the B-tree's terms, so that the two compare fairly: the upper levels count as
//! cached, and page reads are spread over the rows rather than charged at start-up.

use threesided_core::{SortColumn, SortKey};

use super::alternatives::{Alternatives, ClauseReader, Leaf};
use super::clauses::{Clause, is_pinned};
use super::probe::Probe;
use super::work::{Estimator, FREE_RANGES, Work};
use crate::pg::planner::hooks::{Costs, ProposedScan};
use crate::pg::planner::{CpuCosts, IndexInfo, MatchRole, PageCosts};
use crate::protocol::direction;
use crate::types::Layout;

/// Filtering a packed entry, in `cpu_operator_cost`, and one that must be unpacked for that.
const FILTER_COST: f64 = 0.3;
const UNPACKED_FILTER_COST: f64 = 6.0;
/// Putting a match in order, in `cpu_operator_cost`.
const ORDERING_COST: f64 = 5.0;
/// What a B-tree charges for each page on the way down, in `cpu_operator_cost`.
const DESCENT_PAGE_COST: f64 = 50.0;

/// With this many matches expected, a search of the table will soon find one.
const MANY_MATCHES: f64 = 20.0;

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
    fn filter_cost(&self) -> f64 {
        let needs_unpacking =
            |it: &Clause<'p>| it.column > self.y || it.column >= self.x && it.is_array();
        if self.clauses.iter().any(needs_unpacking) { UNPACKED_FILTER_COST } else { FILTER_COST }
    }

    /// The usable indexes of the table that start with one of our columns.
    fn led_by(&self, column: usize) -> impl Iterator<Item = IndexInfo<'p>> {
        let index = self.scan.index;
        index
            .table()
            .indexes()
            .filter(move |it| it.has_needed_rows() && it.is_key(0, index.column(column)))
    }

    /// Whether it enters many groups for a range of x that may turn out to be tiny, while another index starts with x.
    /// PostgreSQL expects a wide range of both, but only the other gets cheaper as that narrows.
    fn skips_blindly(&self, work: &Work) -> bool {
        work.ranges > FREE_RANGES + self.ranges_of_x()
            && self.led_by(self.x).next().is_some()
            && self.clauses.iter().any(|it| it.column == self.x && it.is_blind())
    }

    /// Whether it leaves a bound on text to the recheck, while another index starts with that column and can apply it.
    fn rechecks_needlessly(&self) -> bool {
        let has_rival = |column| self.led_by(column).any(|other| other.is_ordered());
        let mut rechecked = self.clauses.iter().filter(|it| self.is_rechecked(it));
        rechecked.any(|it| !is_pinned(&self.clauses, it.column) && has_rival(it.column))
    }

    /// Whether it has no condition on the axis that it is not ordered by, so that a B-tree could do the same.
    fn uses_one_axis(&self) -> bool {
        let other_axis =
            |column| if self.rank_side().is_some() { column == self.x } else { column >= self.y };
        !self.keys.is_empty() && !self.clauses.iter().any(|it| other_axis(it.column))
    }

    /// Another index that starts with the very columns that this scan has conditions on.
    fn rival(&self) -> Option<IndexInfo<'p>> {
        let index = self.scan.index;
        let mut columns: Vec<_> = self.clauses.iter().map(|it| it.column).collect();
        columns.sort_unstable();
        columns.dedup();
        let is_rival = |other: &IndexInfo<'p>| {
            other.is_ordered()
                && other.has_needed_rows()
                && other.is_partial() >= index.is_partial()
                && (0..columns.len())
                    .all(|at| columns.iter().any(|&own| other.is_key(at, index.column(own))))
        };
        (!columns.is_empty() && self.rank_side().is_none())
            .then(|| index.table().indexes().find(is_rival))?
    }

    /// Whether it would list every match of an OR for a join that needs only the first.
    fn wastes_a_search(&self, work: &Work) -> bool {
        let table = self.scan.index.table();
        work.matches > MANY_MATCHES
            && self.scan.conditions.iter().any(|it| {
                it.is_arm_of_join(table) && it.match_role(table) == Some(MatchRole::Searched)
            })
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
        // One group's rows lie among those of the others that have such an x.
        let (leading, window) =
            match (0..self.x).all(|column| is_pinned(&self.clauses, column)) && self.x > 0 {
                true => (self.x, table.tuples() * self.share(|clause| clause.column == self.x)),
                false => (0, work.window),
            };
        let gain_of = |window: f64| {
            let [packed, windowed] =
                [work.matches, window].map(|rows| rows / rows_per_page * page_costs.sequential);
            ((scattered - windowed) / (scattered - packed).max(f64::EPSILON)).clamp(0.0, 1.0).sqrt()
        };
        let by_group = index.column(0).correlation().abs() * gain_of(work.window);
        (index.column(leading).correlation().abs() * gain_of(window)).max(by_group)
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

        // Denser pages alone are no reason to take a job from a B-tree, whose order may help further.
        let by_rival = self.rival().filter(|_| arms == 1 && loops <= 1.0).map(|rival| {
            let pages = (work.matches * f64::from(rival.pages()) / rival.tuples().max(1.0)).ceil();
            pages * page_costs.random
                + work.matches * (self.clauses.len() + 1) as f64 * cpu.operator
        });
        let reading = by_rival.map_or(reading, |cost| cost.max(reading));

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
        if self.skips_blindly(work) || self.rechecks_needlessly() {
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

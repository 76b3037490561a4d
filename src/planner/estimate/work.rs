//! How many entries a scan will read.

use threesided_core::{MOST_GROUPS_APART, Side, SortColumn, SortKey};

use super::probe::Probe;
use crate::pg::planner::Restriction;
use crate::planner::read::Candidate;
use crate::planner::read::clauses::{Clause, is_pinned};
use crate::types::condition::Comparison;

/// The covers of one side take this fraction of the pages that the buckets take.
const COVER_SHARE: f64 = 1.0 / 3.0;
/// On average, a scan through covers reads this many entries for each that it wants.
const COVER_OVERHEAD: f64 = 3.0;
/// The same for a box, which reads the copies of `sides = 4`.
const BOX_OVERHEAD: f64 = 1.5;
/// A box reads this many pages however small it is.
const BOX_PAGES: f64 = 2.0;
/// Entering this many groups costs too little to matter.
pub const FEW_GROUPS: f64 = 8.0;
/// An order by x is sure to be a merge for up to this many groups. With more, the scan may sort every match.
const MOST_MERGED_GROUPS: f64 = 64.0;

/// What a scan, or one arm of it, is expected to do. All but `ranges` count entries.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub matches: f64,
    /// The entries that pass the conditions on the groups and on x.
    pub window: f64,
    /// All the entries of the pages that it reads.
    pub read: f64,
    /// How many of those it reads before it returns its first row.
    pub read_first: f64,
    /// How many matches it sorts before it returns its first row.
    pub sorted: f64,
    /// How many separate ranges of keys it visits.
    pub ranges: f64,
}

impl Work {
    pub fn with_arm(self, arm: Self) -> Self {
        Self {
            matches: self.matches + arm.matches,
            window: self.window + arm.window,
            read: self.read + arm.read,
            read_first: self.read_first + arm.read_first,
            sorted: self.sorted + arm.sorted,
            ranges: self.ranges + arm.ranges,
        }
    }
}

impl Candidate<'_> {
    /// How many entries one of its buckets holds, going by the size of the index.
    pub(super) fn entries_per_page(&self) -> f64 {
        let shape = &self.shape;
        let covers =
            COVER_SHARE * shape.covers.sides().len() as f64 * f64::from(1 + shape.slabs.tiers);
        let trees = f64::from(1 + shape.copies());
        let buckets = f64::from(self.index.pages().saturating_sub(3)) / (trees + covers);
        (self.entries() / buckets.max(1.0)).max(1.0)
    }
}

/// One arm of a scan. A scan without an OR has just one.
pub(super) struct Arm<'a, 'p> {
    pub candidate: &'p Candidate<'p>,
    /// Its conditions, and the comparisons among them.
    pub conditions: Vec<Restriction<'p>>,
    pub clauses: Vec<Clause<'p>>,
    /// Whether its matches are the query's, but for NULLs and oddities. Only then are the pages asked about them.
    pub is_whole_query: bool,
    /// The scan's order.
    pub keys: &'a [SortKey],
}

impl<'p> Arm<'_, 'p> {
    /// The fraction of the entries that passes the clauses chosen.
    pub fn share(&self, is_chosen: impl Fn(&Clause<'p>) -> bool) -> f64 {
        self.candidate.share(&self.clauses, is_chosen)
    }

    /// The side that the scan starts from, if it is in the order of rank.
    pub fn rank_side(&self) -> Option<Side> {
        let by_rank =
            self.keys.iter().find(|key| matches!(key.column, SortColumn::Rank | SortColumn::Y));
        by_rank.map(|key| key.side)
    }

    pub fn work(&self) -> Work {
        let (candidate, x) = (self.candidate, self.candidate.x());
        let (entries, entries_per_page) = (candidate.entries(), candidate.entries_per_page());
        let probed =
            self.is_whole_query.then(|| Probe::of(candidate).rows(&self.clauses)).flatten();
        let passing = probed.unwrap_or_else(|| candidate.matches_by_statistics(&self.conditions));
        // The scan also returns the rows that the recheck will fail.
        let rechecked = self.share(|it| candidate.is_rechecked(it)).max(f64::EPSILON);
        let matches = (passing / rechecked).min(entries.max(passing));
        let groups = candidate.groups_entered(&self.conditions);
        let ranges = groups * self.listed_values(x);
        let in_groups = entries * self.share(|it| it.column < x && !candidate.is_rechecked(it));
        let window = (in_groups * self.share(|it| it.column == x)).max(matches);

        let passed_by = |side| self.passed_by(side, matches, window, in_groups);
        let passed = self
            .rank_side()
            .map_or_else(|| passed_by(Side::Low).min(passed_by(Side::High)), passed_by);
        // Each range starts and ends within a page that it shares with its neighbours.
        let edges = match ranges > 1.0 {
            true => ((ranges - 1.0) * entries_per_page).min(self.entries_in_reach()),
            false => 0.0,
        };
        let read = (passed * COVER_OVERHEAD).min(window) + edges;
        let first_key = self.keys.first().map(|key| &key.column);
        let sorts = first_key == Some(&SortColumn::X) && groups > MOST_MERGED_GROUPS;
        let read_first = match (self.rank_side(), first_key) {
            (_, None) => 0.0,
            // It enters every range, and walks past the entries that rank better than its first match.
            (Some(_), _) => {
                let entered =
                    if groups > FEW_GROUPS { edges } else { edges.min(read / COVER_OVERHEAD) };
                ((passed - matches).max(0.0) + entered) / self.runs_of_groups(groups)
            }
            (None, _) if sorts => read,
            // It finds the first match of each group that it merges.
            (None, Some(SortColumn::X)) => {
                groups * read / matches.max(1.0) + (groups - 1.0) * entries_per_page
            }
            (None, _) => read / matches.max(1.0),
        };
        let sorted = if sorts { matches } else { 0.0 };
        let work = Work { matches, window, read, read_first: read_first.min(read), sorted, ranges };
        if candidate.shape.has_boxes() { self.with_boxes(work, groups, in_groups) } else { work }
    }

    /// For an arm that looks for the networks around an address. The runs for the longer masks share a page.
    pub fn work_for_networks(&self) -> Work {
        let (candidate, entries) = (self.candidate, self.candidate.entries());
        let groups = candidate.groups_entered(&self.conditions);
        let pages = (entries / groups / candidate.entries_per_page()).max(2.0).log2();
        let read = (groups * pages / 2.0 * candidate.entries_per_page()).min(entries);
        // PostgreSQL expects an unknown address to lie in one network of a hundred. Few addresses lie in more than a few.
        let matches = candidate.matches_by_statistics(&self.conditions).min(groups * pages);
        Work {
            matches,
            window: matches,
            read,
            read_first: read,
            sorted: 0.0,
            ranges: groups * pages,
        }
    }

    /// Into how many runs the group columns at the start of the order divide the scan's `groups`.
    fn runs_of_groups(&self, groups: f64) -> f64 {
        let columns = self.keys.iter().map_while(|key| match key.column {
            SortColumn::Group(column) => Some(column),
            _ => None,
        });
        match self.keys {
            [SortKey { column: SortColumn::Group(_), .. }, ..] => {
                self.candidate.distinct_values(columns).min(groups)
            }
            _ => 1.0,
        }
    }

    /// The entries of the pages that the conditions on the first group column leave.
    fn entries_in_reach(&self) -> f64 {
        let (candidate, entries) = (self.candidate, self.candidate.entries());
        if candidate.x() == 0 {
            return entries;
        }
        // However few rows a listed value has, they may lie on a page of their own.
        let between = (self.listed_values(0) - 1.0) * candidate.entries_per_page();
        (entries * self.share(|it| it.column == 0) + between).min(entries)
    }

    /// How many separate values of a column it is asked for, or 1 for a range.
    fn listed_values(&self, column: usize) -> f64 {
        let lists = self.clauses.iter().filter(|it| it.column == column && it.is_equality());
        lists.map(|it| self.candidate.operand_count(it)).reduce(f64::min).unwrap_or(1.0)
    }

    /// The entries of the `window` that the covers of one side do not rule out. The covers of the low side serve
    /// an upper bound on y, and those of the high side a lower bound.
    fn passed_by(&self, side: Side, matches: f64, window: f64, in_groups: f64) -> f64 {
        let (candidate, y) = (self.candidate, self.candidate.y());
        if !candidate.shape.covers.sides().contains(&side) {
            return window;
        }
        let is_served = |it: &Clause<'p>| {
            it.column == y && if side == Side::Low { it.bounds_above() } else { it.bounds_below() }
        };
        let is_only_bound =
            self.clauses.iter().all(|it| it.column != y || is_served(it) && !it.is_equality());
        if is_only_bound && in_groups >= matches {
            // The columns after y are only filtered.
            return self.passing_up_to(y, matches).min(window);
        }
        // For `y = 5`, the covers of the low side give all of `y <= 5`.
        let loosened = if side == Side::Low { Comparison::AtMost } else { Comparison::AtLeast };
        let bound = |clause: &Clause<'p>| match clause.comparison {
            _ if clause.is_array() => None,
            Comparison::Equal => clause.with_comparison(candidate.index, loosened),
            _ => Some(clause.restriction),
        };
        let bounds = self.clauses.iter().filter(|it| is_served(it)).filter_map(bound);
        (window * candidate.selectivity(bounds)).max(matches)
    }

    /// The entries that pass the conditions on the columns up to the `last`, if so many `matches` pass them all.
    fn passing_up_to(&self, last: usize, matches: f64) -> f64 {
        let candidate = self.candidate;
        let column = |condition| match candidate.clause(condition) {
            Some(clause) => Some(clause.column),
            None => candidate.null_test(condition).map(|(column, _)| column),
        };
        let is_later = |&condition: &Restriction<'p>| column(condition).is_some_and(|it| it > last);
        let conditions = || self.conditions.iter().copied();
        let share = candidate.selectivity(conditions().filter(is_later));
        if share > 0.0 {
            return matches / share;
        }
        // The later conditions leave no match to scale up, but the scan must still reject every entry.
        let earlier: Vec<_> = conditions().filter(|it| !is_later(it)).collect();
        candidate.matches_by_statistics(&earlier).max(matches)
    }

    /// What is left of the `work` if the scan can read the copies of `sides = 4`.
    fn with_boxes(&self, work: Work, groups: f64, in_groups: f64) -> Work {
        let (x, y, entries_per_page) =
            (self.candidate.x(), self.candidate.y(), self.candidate.entries_per_page());
        let is_listed =
            |column| self.clauses.iter().any(|it| it.column == column && it.is_equality());
        let has_order = self.keys.is_empty()
            || groups <= 1.0
            || self.rank_side().is_some()
                && groups <= MOST_GROUPS_APART as f64
                && (0..x).all(is_listed);
        if !has_order || self.clauses.iter().any(|it| it.column == y && it.is_array()) {
            return work;
        }
        let pages_of_group = in_groups / groups / entries_per_page;
        let edges = (groups * (BOX_PAGES + pages_of_group.powf(0.25)) + work.ranges - groups)
            * entries_per_page;
        // Once y is fixed, the next column of the rank narrows the copies. If that is fixed too, so does one more.
        let last_to_narrow = match self.fixes_word_of_y() {
            true => y + 1 + usize::from(is_pinned(&self.clauses, y + 1)),
            false => y,
        };
        let passing = self.passing_up_to(last_to_narrow, work.matches);
        let read = work.read.min(passing * BOX_OVERHEAD + edges);
        // As for a B-tree, the pages of one descent are not charged at start-up.
        let read_first = match passing <= work.matches {
            true => work.read_first.min((work.ranges - 1.0) * entries_per_page),
            false => work.read_first,
        };
        Work { read, read_first: read_first.min(read), ..work }
    }

    /// Whether y is compared with `=` to a value that fits the eight bytes that catalogs know of it.
    fn fixes_word_of_y(&self) -> bool {
        let y = self.candidate.y();
        let on_y: Vec<_> = self.clauses.iter().copied().filter(|it| it.column == y).collect();
        is_pinned(&on_y, y)
            && match Probe::of(self.candidate).known_conditions(&on_y) {
                (known, unknown) if unknown.is_empty() => known.query.fixes_y(),
                _ => !self.candidate.layout.keys[y].codec.has_tails(),
            }
    }
}

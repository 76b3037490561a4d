//! What a scan is expected to read.

use threesided_core::{Covers, MOST_GROUPS_APART, Shape, Side, SortColumn, SortKey};

use super::clauses::{Clause, groups_visited, is_pinned, share};
use super::probe::Probe;
use crate::pg::planner::Restriction;
use crate::pg::planner::hooks::ProposedScan;
use crate::types::condition::Comparison;

/// Covers of one side take this share of the buckets' pages.
const COVER_SHARE: f64 = 1.0 / 3.0;
/// On average a scan through covers reads this many entries for each that it wants.
const COVER_OVERHEAD: f64 = 3.0;
/// The same for a box, and the pages that one reads however small it is.
const BOX_OVERHEAD: f64 = 1.5;
const BOX_PAGES: f64 = 2.0;
/// A scan of slabs costs about as much as this many groups.
const SLAB_RANGES: f64 = 8.0;
/// As for a B-tree's `= ANY`, entering so many groups or arms is not charged at start-up. Otherwise a
/// B-tree that has the order, and filters on x, would look cheaper for the first row.
pub(super) const FREE_RANGES: f64 = 8.0;

/// What one scan is expected to do.
#[derive(Clone, Copy)]
pub(super) struct Work {
    pub matches: f64,
    /// Entries that meet the conditions on the groups and x.
    pub window: f64,
    /// Entries in the pages read.
    pub read: f64,
    /// Of those, the ones read before the first row comes out.
    pub read_first: f64,
    /// How many separate key ranges it visits.
    pub ranges: f64,
    pub entries_per_page: f64,
}

impl Work {
    pub fn with_arm(self, arm: Self) -> Self {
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
pub(super) struct Estimator<'a, 'p> {
    pub scan: &'a ProposedScan<'p>,
    pub conditions: Vec<Restriction<'p>>,
    pub clauses: Vec<Clause<'p>>,
    /// Whether all other arms are for NULLs or oddities, and whether this one is for oddities.
    pub is_main_arm: bool,
    pub is_rare: bool,
    pub keys: &'a [SortKey],
    /// `None` for a hypothetical index.
    pub probe: Option<&'a Probe<'p>>,
    /// The positions of two key columns.
    pub x: usize,
    pub y: usize,
    pub tuples: f64,
}

impl<'p> Estimator<'_, 'p> {
    /// Of the entries, the share that passes the clauses chosen.
    pub fn share(&self, is_chosen: impl Fn(&Clause<'p>) -> bool) -> f64 {
        share(self.scan.index, &self.clauses, is_chosen)
    }

    /// The side that a scan in the order of rank starts from.
    pub fn rank_side(&self) -> Option<Side> {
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

    fn shape(&self) -> Option<&Shape> {
        self.probe.map(|probe| &probe.pages.shape)
    }

    fn covered_sides(&self) -> &'static [Side] {
        self.shape().map_or(Covers::Both, |shape| shape.covers).sides()
    }

    fn slab_tiers(&self) -> u8 {
        self.shape().map_or(0, |shape| shape.slabs.tiers)
    }

    fn entries_per_page(&self) -> f64 {
        let covers =
            COVER_SHARE * self.covered_sides().len() as f64 * f64::from(1 + self.slab_tiers());
        let trees = 1 + self.shape().map_or(0, Shape::copies);
        let bucket_pages =
            f64::from(self.scan.index.pages().saturating_sub(3)) / (f64::from(trees) + covers);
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
                || self.probe.is_none_or(|probe| probe.layout.keys[clause.column].takes_bounds()))
    }

    /// A range on text that is not stored in order is left to the recheck, after a visit to the table.
    pub fn is_rechecked(&self, clause: &Clause<'p>) -> bool {
        clause.column < self.x && !self.narrows_groups(clause)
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

    pub fn ranges_of_x(&self) -> f64 {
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

    pub fn work(&self) -> Work {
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
        let is_rechecked = |it: &Clause<'p>| self.is_rechecked(it);
        let matches =
            (matches / self.share(is_rechecked).max(f64::EPSILON)).min(self.tuples.max(matches));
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
        let work = Work {
            matches,
            window,
            read,
            read_first: read_first.min(read),
            ranges,
            entries_per_page,
        };
        if self.shape().is_some_and(Shape::has_boxes) {
            self.with_boxes(work, groups, in_groups)
        } else {
            work
        }
    }

    /// What is left of the `work` if the scan can read the copies of `sides = 4`.
    fn with_boxes(&self, work: Work, groups: f64, in_groups: f64) -> Work {
        let Work { matches, entries_per_page, .. } = work;
        let is_listed = |column| {
            self.clauses.iter().any(|it| it.column == column && it.comparison == Comparison::Equal)
        };
        let has_order = self.keys.is_empty()
            || groups <= 1.0
            || self.rank_side().is_some()
                && groups <= MOST_GROUPS_APART as f64
                && (0..self.x).all(is_listed);
        if !has_order || self.clauses.iter().any(|it| it.column == self.y && it.is_array()) {
            return work;
        }
        let of_group = in_groups / groups / entries_per_page;
        let edges =
            (groups * (BOX_PAGES + of_group.powf(0.25)) + work.ranges - groups) * entries_per_page;
        // Where its word settles y, the next column narrows the copies, and so does one more if that is fixed too.
        let last_to_narrow = match self.fixes_word_of_y() {
            true => self.y + 1 + usize::from(is_pinned(&self.clauses, self.y + 1)),
            false => self.y,
        };
        let passing = self.share(|clause| clause.column > last_to_narrow).max(f64::EPSILON);
        let read = work.read.min(matches / passing * BOX_OVERHEAD + edges);
        // As for a B-tree, the few pages before the first row are not charged at start-up.
        let is_quick = passing >= 1.0 && self.ranges_of_x() <= FREE_RANGES;
        Work { read, read_first: if is_quick { 0.0 } else { work.read_first.min(read) }, ..work }
    }

    fn fixes_word_of_y(&self) -> bool {
        let on_y: Vec<_> = self.clauses.iter().copied().filter(|it| it.column == self.y).collect();
        let has_no_tail = |probe: &Probe<'p>| match probe.known_conditions(&on_y) {
            (known, unknown) if unknown.is_empty() => known.query.fixes_y(),
            _ => !probe.layout.keys[self.y].codec.has_tails(),
        };
        is_pinned(&on_y, self.y) && self.probe.is_some_and(has_no_tail)
    }
}

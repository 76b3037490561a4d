//! What PostgreSQL's statistics say about a candidate's clauses and columns.

use pgrx::pg_sys;

use crate::pg::planner::Restriction;
use crate::pg::{Operand, TypedValue};
use crate::planner::read::Candidate;
use crate::planner::read::clauses::{Clause, is_pinned};
use crate::planner::read::grouping::Grouping;

/// The length that PostgreSQL assumes of an array that it cannot see.
const UNKNOWN_ELEMENTS: f64 = 10.0;
/// How many of x's typical values show its span. The extreme ones, which are often stand-ins, are not among them.
const SPAN_SAMPLE: usize = 25;
/// A scan of slabs costs about as much as entering this many groups.
const SLAB_RANGES: f64 = 8.0;

impl<'p> Candidate<'p> {
    /// The fraction of the entries that passes the clauses chosen, if their columns are independent.
    pub fn share(&self, clauses: &[Clause<'p>], is_chosen: impl Fn(&Clause<'p>) -> bool) -> f64 {
        self.selectivity(clauses.iter().filter(|it| is_chosen(it)).map(|it| it.restriction))
    }

    /// The fraction of the table's rows that passes some conditions. Many sets of conditions have those on one
    /// column in common, so PostgreSQL is asked about each column once.
    pub fn selectivity(&self, conditions: impl Iterator<Item = Restriction<'p>>) -> f64 {
        let table = self.table();
        let column =
            |it| self.clause(it).filter(|_| !table.has_extended_statistics()).map(|it| it.column);
        let mut by_column: Vec<_> = conditions.map(|it| (column(it), it)).collect();
        by_column.sort_by_key(|&(column, _)| column);
        let of_column = |same: &[(_, Restriction<'p>)]| {
            let conditions = same.iter().map(|&(_, it)| it);
            self.selectivities.get(conditions.clone().collect(), || table.selectivity(conditions))
        };
        by_column.chunk_by(|a, b| a.0 == b.0).map(of_column).product()
    }

    /// How many of its entries pass some conditions.
    pub fn matches_by_statistics(&self, conditions: &[Restriction<'p>]) -> f64 {
        self.table().tuples()
            * match self.index.is_partial() {
                true => self.index.selectivity(conditions),
                false => self.selectivity(conditions.iter().copied()),
            }
            * self.supposed_dependence(conditions).unwrap_or(1.0)
    }

    /// A hypothetical index has no pages to show that x and y rise together, as the ends of intervals do. Where they seem to,
    /// no row fails both an upper bound on one and a lower bound on the other. This gives the factor for the rows that then pass.
    fn supposed_dependence(&self, conditions: &[Restriction<'p>]) -> Option<f64> {
        const LEAST_SHARE: f64 = 0.001;
        if !self.index.is_hypothetical() {
            return None;
        }
        let (clauses, columns) = (self.clauses(conditions), [self.x(), self.y()]);
        let only_bound = |column| match clauses
            .iter()
            .filter(|it| it.column == column)
            .collect::<Vec<_>>()[..]
        {
            [only] if only.bounds_above() != only.bounds_below() => Some(only.bounds_above()),
            _ => None,
        };
        let is_end = |column| {
            let value = self.index.column(column);
            let times = [pg_sys::DATEOID, pg_sys::TIMESTAMPOID, pg_sys::TIMESTAMPTZOID];
            times.contains(&value.type_oid())
                || value.is_end_of_range()
                || self.correlation(column) > 0.9
        };
        if only_bound(columns[0])? == only_bound(columns[1])? || !columns.into_iter().all(is_end) {
            return None;
        }
        let [a, b] = columns.map(|column| self.share(&clauses, |it| it.column == column));
        Some(((a + b - 1.0).max(LEAST_SHARE) / (a * b)).min(1.0))
    }

    /// How closely the table's order follows a key column.
    pub fn correlation(&self, column: usize) -> f64 {
        self.correlations.get(column, || self.index.column(column).correlation())
    }

    /// How many combinations of values these key columns have in the whole index.
    pub fn distinct_values(&self, columns: impl IntoIterator<Item = usize>) -> f64 {
        let columns = columns.into_iter().map(|column| self.index.column(column));
        self.table().distinct_values(columns, self.entries())
    }

    /// How many values a clause compares its column with.
    pub fn operand_count(&self, clause: &Clause<'p>) -> f64 {
        match clause.is_array().then(|| self.operand(clause)) {
            Some(Some(Operand::Any(array))) => array.len().max(1) as f64,
            Some(None) => clause.other().listed_elements().map_or(UNKNOWN_ELEMENTS, |it| it as f64),
            _ => 1.0,
        }
    }

    /// How many combinations of the first so many key columns a scan with these conditions passes through.
    /// `narrows` says which comparisons let it leave some out.
    pub fn groups_visited(
        &self,
        conditions: &[Restriction<'p>],
        columns: usize,
        narrows: impl Fn(&Clause<'p>) -> bool,
    ) -> f64 {
        if columns == 0 {
            return 1.0;
        }
        let clauses = &self.clauses(conditions);
        let is_null =
            |column| conditions.iter().any(|&it| self.null_test(it) == Some((column, true)));
        let is_free =
            |&column: &usize| column < columns && !is_pinned(clauses, column) && !is_null(column);
        // The pinned columns that lead narrow the range of keys. Later ones only choose among the groups in it.
        let Some(first_free) = (0..columns).find(is_free) else { return 1.0 };
        let free = (first_free..columns).filter(is_free).map(|column| self.index.column(column));
        let rows = self.index.tuples() * self.share(clauses, |it| it.column < first_free);
        let distinct = self.table().distinct_values(free, rows.max(1.0));
        (distinct * self.share(clauses, |it| narrows(it) && is_free(&it.column))).max(1.0)
    }

    /// Whether a clause is a range on a text group that is not stored in that order. The scan then visits every
    /// group, and leaves the clause to the recheck.
    pub fn is_rechecked(&self, clause: &Clause<'p>) -> bool {
        clause.column < self.x()
            && !clause.is_equality()
            && !self.layout.keys[clause.column].takes_bounds()
    }

    /// How many groups a scan has to enter one by one.
    pub fn groups_entered(&self, conditions: &[Restriction<'p>]) -> f64 {
        let groups = self.groups_visited(conditions, self.x(), |it| !self.is_rechecked(it));
        if groups > SLAB_RANGES && self.suits_slabs(&self.clauses(conditions)) {
            SLAB_RANGES
        } else {
            groups
        }
    }

    /// Whether the scan can read slabs: x is bounded, and only the last group column has a range.
    fn suits_slabs(&self, clauses: &[Clause<'p>]) -> bool {
        // Equal hashes are a range of groups, not one group.
        let is_one_value =
            |column| is_pinned(clauses, column) && !self.layout.keys[column].is_hashed();
        self.shape.slabs.tiers > 0
            && (0..self.x() - 1).all(is_one_value)
            && clauses.iter().any(|it| it.column == self.x())
            && !clauses.iter().any(|it| it.column == self.x() - 1 && it.is_array())
    }

    /// How many combinations of a grouping's group columns and buckets pass some conditions.
    pub fn sets(&self, grouping: &Grouping<'p>, conditions: &[Restriction<'p>]) -> f64 {
        self.groups_visited(conditions, grouping.group_columns, |_| true)
            * self.buckets_in_window(grouping, &self.clauses(conditions))
    }

    /// How many of a grouping's buckets one group has within the clauses' range of x.
    fn buckets_in_window(&self, grouping: &Grouping<'p>, clauses: &[Clause<'p>]) -> f64 {
        let Some(width) = grouping.bucket_width() else { return 1.0 };
        let typical = self.index.column(self.x()).typical_values(SPAN_SAMPLE);
        let number = |it: TypedValue| it.as_count().map(|it| it as f64).or(it.as_float());
        let values = typical.into_iter().flatten().filter_map(number);
        let ends = values.clone().reduce(f64::min).zip(values.reduce(f64::max));
        let span = ends.map_or(f64::MAX, |(first, last)| last - first);
        let in_table = (span / width).min(self.distinct_values([self.x()]));
        1.0 + in_table * self.share(clauses, |it| it.column == self.x())
    }
}

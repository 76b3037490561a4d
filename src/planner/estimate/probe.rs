//! Asking the index's pages how many rows match some conditions.
//!
//! PostgreSQL multiplies the columns' selectivities. For intervals, a y that trends with x, or the
//! rows of a partial index, that can be wrong by many orders of magnitude.

use std::cell::OnceCell;

use threesided_core::{
    Entry, Estimate, Index, NoFiles, Query, Result, Scan, ScanOptions, SortKey, Tid,
};

use super::{FEW_GROUPS, ROW_ESTIMATES};
use crate::error::OrRaise;
use crate::pg::{OpenRelation, Operand, catalog};
use crate::planner::read::clauses::{Clause, is_pinned};
use crate::planner::read::{Candidate, Question};
use crate::storage::visibility::{Fetched, Fetcher};
use crate::storage::{self, Buffers, Purpose};
use crate::types::condition::Conditions;

/// Estimates within this factor of each other seldom give different plans.
const CLOSE: f64 = 2.0;
/// How many pages of each kind a second, closer look reads below a catalog.
const BREADTH: usize = 8;
/// A query for fewer rows than this would take longer to look at closely than to run.
const MANY_ROWS: f64 = 1000.0;
/// How many rows are fetched to learn what fraction of the entries is dead.
const MOST_FETCHES: usize = 8;
/// With fewer matches than this, it hardly matters how many are dead.
const FEW_ROWS: f64 = 100.0;
/// An index scan of this fraction of a table is quicker than a sequential scan, wherever the rows lie.
const SLIVER: f64 = 0.01;
/// A longer array is not worth decoding for an estimate.
const MOST_ELEMENTS: usize = 1000;
/// A tie is sought no further into the order than this many rows.
const DEEPEST_PLACE: f64 = 100.0;

/// A candidate's pages. The index is opened only if a question needs them.
pub struct Probe<'p> {
    pub candidate: &'p Candidate<'p>,
    open: OnceCell<(Index<Buffers>, OpenRelation)>,
}

impl<'p> Probe<'p> {
    pub fn of(candidate: &'p Candidate<'p>) -> Self {
        Self { candidate, open: OnceCell::new() }
    }

    /// The caller must have checked [`Self::may_count_rows`].
    pub(super) fn read<T>(&self, work: impl FnOnce(&Index<Buffers>) -> Result<T>) -> T {
        let (pages, index) = self.open.get_or_init(|| {
            let index = self.candidate.index.open().expect("the index has pages");
            (storage::open(index.get(), Purpose::Scan(std::ptr::null_mut())), index)
        });
        work(pages).or_raise(index.get())
    }

    /// A count in EXPLAIN tells of single rows, so the user must be able to read them all. A view
    /// reads its table as the view's owner, so the query's own filters do not settle that.
    pub(super) fn may_count_rows(&self) -> bool {
        *self.candidate.may_count_rows.get_or_init(|| {
            let (table, named) = (self.candidate.table(), self.candidate.table().named_table());
            let may_count = ROW_ESTIMATES.is_on()
                && !self.candidate.index.is_hypothetical()
                && !named.has_security_quals
                && catalog::may_read_whole_table(named.oid);
            if may_count {
                table.tie_plan_to_user();
            }
            may_count
        })
    }

    /// The conditions of the clauses whose values planning can tell, and the other clauses.
    pub(super) fn known_conditions(
        &self,
        clauses: &[Clause<'p>],
    ) -> (Conditions<'p>, Vec<Clause<'p>>) {
        let layout = &self.candidate.layout;
        let (mut conditions, mut unknown) = (Conditions::new(layout), Vec::new());
        for &clause in clauses {
            let is_usable = |it: &Operand| {
                !layout.keys[clause.column].is_hashed()
                    && !matches!(it, Operand::Any(array) if array.len() > MOST_ELEMENTS)
            };
            match self.candidate.operand(&clause).filter(is_usable) {
                Some(operand) => apply(&clause, operand, &mut conditions),
                None => unknown.push(clause),
            }
        }
        (conditions, unknown)
    }

    /// How many rows match all the clauses, if the pages can tell that better than the statistics.
    pub(super) fn rows(&self, clauses: &[Clause<'p>]) -> Option<f64> {
        let (candidate, first) = (self.candidate, clauses.first()?);
        // A sample of a few pages says little about many groups.
        let is_one_group = (0..candidate.x()).all(|column| is_pinned(clauses, column));
        let statistics_suffice =
            !candidate.index.is_partial() && clauses.iter().all(|it| it.column == first.column);
        let is_beyond_pages = |it: &Clause<'p>| {
            it.column > candidate.y()
                || it.is_array()
                || candidate.layout.keys[it.column].is_hashed()
        };
        if !is_one_group || statistics_suffice || clauses.iter().any(is_beyond_pages) {
            return None;
        }
        let theirs = || {
            let restrictions: Vec<_> = clauses.iter().map(|it| it.restriction).collect();
            candidate.matches_by_statistics(&restrictions)
        };
        if !self.could_change_plan(clauses, theirs) || !self.may_count_rows() {
            return None;
        }
        match self.known_conditions(clauses) {
            (Conditions { needs_recheck: true, .. }, _) => None,
            (Conditions { query, .. }, unknown) if unknown.is_empty() => self
                .remember(Question::Matches(query.clone()), || self.better_than(theirs(), &query)),
            _ => self.rows_of_intervals(clauses),
        }
    }

    /// False for a statement that only fetches the matches, if one column alone narrows those to a sliver of the
    /// table. Our scan then beats a sequential scan however many of them the other column passes. It also beats
    /// an index on that one column, as long as the statistics expect the other to rule most of them out.
    fn could_change_plan(&self, clauses: &[Clause<'p>], theirs: impl Fn() -> f64) -> bool {
        let (candidate, query) = (self.candidate, self.candidate.table().query());
        if candidate.index.is_partial() || !query.is_plain_fetch() {
            return true;
        }
        let of_column = |column| candidate.share(clauses, |it| it.column == column);
        let most = of_column(candidate.x()).min(of_column(candidate.y()));
        most > SLIVER || theirs() > most * candidate.entries() / (2.0 * CLOSE)
    }

    /// Asks the pages each question only once, though many paths need its answer.
    pub(super) fn remember(
        &self,
        question: Question,
        answer: impl FnOnce() -> Option<f64>,
    ) -> Option<f64> {
        let answers = &self.candidate.answers;
        if let Some(&(_, known)) = answers.borrow().iter().find(|(asked, _)| *asked == question) {
            return known;
        }
        let answer = answer();
        answers.borrow_mut().push((question, answer));
        answer
    }

    /// PostgreSQL's estimate, `theirs`, stands unless the pages rule it out.
    fn better_than(&self, theirs: f64, query: &Query) -> Option<f64> {
        let mut matches = Vec::new();
        let mut look = |breadth| {
            self.read(|pages| pages.estimate(query.clone(), breadth, |tid| matches.push(tid)))
        };
        let settles = |it: &Estimate| {
            it.most <= it.least * CLOSE || theirs > it.most * CLOSE || theirs * CLOSE < it.least
        };
        let mut own = look(1);
        if !settles(&own)
            && !(own.rows / CLOSE..=own.rows * CLOSE).contains(&theirs)
            && own.rows.max(theirs) > MANY_ROWS
        {
            own = look(BREADTH);
        }
        if !settles(&own) && (own.least..=own.most).contains(&theirs) {
            return None;
        }
        // Until VACUUM, the index still has the dead rows that the statistics rightly leave out.
        let may_be_dead = own.rows > FEW_ROWS && own.rows > theirs * CLOSE;
        Some(if may_be_dead {
            (own.rows * self.live_share(&matches)).max(theirs)
        } else {
            own.rows
        })
    }

    /// The fraction of these entries whose rows still exist, going by a sample.
    fn live_share(&self, entries: &[Tid]) -> f64 {
        let table = self.candidate.table().open();
        let mut fetcher = Fetcher::of_latest(&table);
        let sample = entries.iter().step_by(entries.len().div_ceil(MOST_FETCHES).max(1));
        let live =
            sample.clone().filter(|&&tid| matches!(fetcher.fetch(tid), Fetched::Visible)).count();
        live as f64 / sample.count().max(1) as f64
    }

    pub(super) fn count(&self, query: Query) -> f64 {
        self.read(|pages| pages.estimate(query, 1, drop)).rows
    }

    /// The fraction of the matches that tie on `columns` with the last row wanted. An Incremental Sort must
    /// read them all. PostgreSQL expects the average tie, but rows that one statement inserted can tie by
    /// the thousand. `keys` is the scan's order, which those columns make up.
    pub fn tied_share(
        &self,
        clauses: &[Clause<'p>],
        keys: &[SortKey],
        columns: &[usize],
    ) -> Option<f64> {
        if !self.may_count_rows() || clauses.iter().any(Clause::is_array) {
            return None;
        }
        let (Conditions { query, .. }, unknown) = self.known_conditions(clauses);
        // Without a value for its group, the scan would enter every group. A condition on a later column can do the
        // same, if it rejects all the rows of one group after another.
        let (candidate, x) = (self.candidate, self.candidate.x());
        let may_pass_many_groups = || {
            let conditions: Vec<_> = clauses.iter().map(|it| it.restriction).collect();
            clauses.iter().any(|it| it.column > 0)
                && candidate.groups_entered(&conditions) > FEW_GROUPS
        };
        if unknown.iter().any(|it| it.column < x) || may_pass_many_groups() {
            return None;
        }
        let place = self.candidate.table().query().limit().unwrap_or(1.0).min(DEEPEST_PLACE);
        let (entry, mut tied) =
            (self.entry_at(query.clone(), keys, place as usize)?, query.clone());
        columns.iter().for_each(|&it| tied.tie_with(&entry, it, self.candidate.layout.rank_list));
        let ties = self.count(tied);
        (ties > place).then(|| (ties / self.count(query).max(1.0)).min(1.0))
    }

    /// The match at a place in an order, counting from 1, or the last match if there are fewer.
    fn entry_at(&self, query: Query, keys: &[SortKey], place: usize) -> Option<Entry> {
        self.read(|pages| {
            let (mut scan, mut last) = (Scan::idle(NoFiles), None);
            let options = ScanOptions {
                expected_rows: Some(place),
                skip_dead: true,
                ..ScanOptions::default()
            };
            scan.restart_sorted(&pages.shape, vec![query], keys.to_vec(), options);
            for _ in 0..place {
                let Some(hit) = scan.next(pages, &mut ())? else { break };
                last = Some(hit.entry.clone());
            }
            Ok(last)
        })
    }
}

/// Adds a clause to the conditions, with this as the value that it compares its column with.
pub(super) fn apply(clause: &Clause<'_>, operand: Operand, conditions: &mut Conditions<'_>) {
    if !(clause.passing_nulls.value && matches!(operand, Operand::Null)) {
        conditions.compare_or_null(
            clause.column,
            clause.comparison,
            operand,
            clause.passing_nulls.column,
        );
    }
}

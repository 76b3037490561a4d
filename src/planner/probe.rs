//! Asking the index itself how many rows match some conditions.
//!
//! PostgreSQL multiplies the columns' selectivities. For intervals, a y that trends with x, or the
//! rows of a partial index, that can be wrong by many orders of magnitude.

use std::cell::RefCell;
use std::mem::ManuallyDrop;

use pgrx::pg_sys::Oid;
use threesided_core::{
    Entry, Estimate, Index, NoFiles, Query, Scan, ScanOptions, Side, SortKey, Tid,
};

use super::ENABLED;
use super::clauses::{Clause, is_pinned};
use crate::error::OrRaise;
use crate::pg::planner::IndexInfo;
use crate::pg::{OpenRelation, catalog};
use crate::storage::visibility::{Fetched, Fetcher};
use crate::storage::{self, Buffers, Purpose};
use crate::types::Layout;
use crate::types::condition::Conditions;

/// Estimates within this factor of each other seldom give different plans.
const CLOSE: f64 = 2.0;
/// How many pieces of each kind a second, closer look reads in a catalog.
const BREADTH: usize = 8;
/// A query for fewer rows than this would take longer to look at closely than to run.
const MANY_ROWS: f64 = 1000.0;
/// How many rows are fetched to learn what share of the entries is dead.
const MOST_FETCHES: usize = 8;
/// With fewer matches than this, it hardly matters how many are dead.
const FEW_ROWS: f64 = 100.0;

#[derive(PartialEq)]
pub enum Question {
    Matches(Query),
    /// How many intervals hold a typical point.
    Stab {
        y_end: Side,
        is_point: bool,
        y_null: bool,
    },
}

type Answer = (Oid, Question, Option<f64>);

thread_local! {
    /// Answers for the table being planned, whose paths mostly ask the same. Registering a
    /// destructor would allocate, and abort if that failed.
    static ANSWERS: RefCell<ManuallyDrop<Vec<Answer>>> = const { RefCell::new(ManuallyDrop::new(Vec::new())) };
}

pub fn forget() {
    ANSWERS.with_borrow_mut(|answers| answers.clear());
}

/// An open index of the query being planned.
pub struct Probe<'p> {
    pub info: IndexInfo<'p>,
    pub pages: Index<Buffers>,
    pub layout: Layout,
    pub index: OpenRelation,
}

impl<'p> Probe<'p> {
    /// `None` if the index is only hypothetical.
    pub fn open(info: IndexInfo<'p>) -> Option<Self> {
        let index = info.open()?;
        let pages = storage::open(index.get(), Purpose::Scan(std::ptr::null_mut()));
        Some(Self { info, layout: Layout::of(index.get(), &pages.shape), pages, index })
    }

    /// A count in EXPLAIN tells of single rows, so the user must be able to read them all. A view
    /// reads its table as the view's owner, so the query's own filters do not settle that.
    pub fn may_count_rows(&self) -> bool {
        let (table, named) = (self.info.table(), self.info.table().named_table());
        let may_count =
            ENABLED.get() && !named.has_security_quals && catalog::may_read_whole_table(named.oid);
        if may_count {
            table.tie_plan_to_user();
        }
        may_count
    }

    /// The conditions whose values planning can tell, and the other clauses.
    pub fn known_conditions(&self, clauses: &[Clause<'p>]) -> (Conditions<'_>, Vec<Clause<'p>>) {
        let (mut conditions, mut unknown) = (Conditions::new(&self.layout), Vec::new());
        for &clause in clauses {
            match clause.operand().filter(|_| !self.layout.keys[clause.column].is_hashed()) {
                Some(operand) => clause.apply(operand, &mut conditions),
                None => unknown.push(clause),
            }
        }
        (conditions, unknown)
    }

    /// The rows that match all the clauses, if the index can tell better than the statistics.
    pub fn rows(&self, clauses: &[Clause<'p>]) -> Option<f64> {
        let first = clauses.first()?;
        // A sample of a few pages says little about many groups.
        let is_one_group = (0..self.layout.x_position()).all(|column| is_pinned(clauses, column));
        let needs_no_help =
            !self.info.is_partial() && clauses.iter().all(|it| it.column == first.column);
        if !is_one_group
            || needs_no_help
            || clauses.iter().any(|clause| {
                clause.column > self.layout.y_position()
                    || clause.is_array()
                    || self.layout.keys[clause.column].is_hashed()
            })
            || !self.may_count_rows()
        {
            return None;
        }
        match self.known_conditions(clauses) {
            (Conditions { needs_recheck: true, .. }, _) => None,
            (Conditions { query, .. }, unknown) if unknown.is_empty() => {
                self.remember(Question::Matches(query.clone()), || {
                    let restrictions: Vec<_> = clauses.iter().map(|it| it.restriction).collect();
                    self.better_than(
                        self.info.table().tuples() * self.info.selectivity(&restrictions),
                        &query,
                    )
                })
            }
            _ => self.rows_of_intervals(clauses),
        }
    }

    /// Asks each question once for each table.
    pub fn remember(
        &self,
        question: Question,
        answer: impl FnOnce() -> Option<f64>,
    ) -> Option<f64> {
        let oid = self.index.get().oid();
        let known = ANSWERS.with_borrow(|answers| {
            answers
                .iter()
                .find(|(index, asked, _)| (*index, asked) == (oid, &question))
                .map(|(.., answer)| *answer)
        });
        known.unwrap_or_else(|| {
            let answer = answer();
            ANSWERS.with_borrow_mut(|answers| answers.push((oid, question, answer)));
            answer
        })
    }

    /// PostgreSQL's estimate stands unless the pages rule it out.
    fn better_than(&self, theirs: f64, query: &Query) -> Option<f64> {
        let mut matches = Vec::new();
        let mut look = |breadth| {
            self.pages
                .estimate(query.clone(), breadth, |tid| matches.push(tid))
                .or_raise(self.index.get())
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
        // Until VACUUM, the index still has the rows that the statistics rightly leave out.
        let may_be_dead = own.rows > FEW_ROWS && own.rows > theirs * CLOSE;
        Some(if may_be_dead {
            (own.rows * self.live_share(&matches)).max(theirs)
        } else {
            own.rows
        })
    }

    fn live_share(&self, entries: &[Tid]) -> f64 {
        let table = self.info.table().open();
        let mut fetcher = Fetcher::of_latest(&table);
        let sample = entries.iter().step_by(entries.len().div_ceil(MOST_FETCHES).max(1));
        let live =
            sample.clone().filter(|&&tid| matches!(fetcher.fetch(tid), Fetched::Visible)).count();
        live as f64 / sample.count().max(1) as f64
    }

    pub fn count(&self, query: Query) -> f64 {
        self.pages.estimate(query, 1, drop).or_raise(self.index.get()).rows
    }

    /// The match at a place in an order, from 1, or the last if there are fewer.
    pub fn entry_at(&self, query: Query, keys: &[SortKey], place: usize) -> Option<Entry> {
        let (mut scan, mut last) = (Scan::idle(NoFiles), None);
        let options =
            ScanOptions { expected_rows: Some(place), skip_dead: true, ..ScanOptions::default() };
        scan.restart_sorted(&self.pages.shape, vec![query], keys.to_vec(), options);
        for _ in 0..place {
            let Some(hit) = scan.next(&self.pages, &mut ()).or_raise(self.index.get()) else {
                break;
            };
            last = Some(hit.entry.clone());
        }
        last
    }
}

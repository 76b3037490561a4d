//! One of our indexes, as one relation of one query sees it.

use std::cell::{OnceCell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys;
use threesided_core::{Boxes, Covers, Query, Shape, Side, Slabs};

use super::alternatives::{self, Reading};
use super::clauses::Clause;
use super::scan::FullScan;
use crate::pg::planner::hooks::ProposedScan;
use crate::pg::planner::hypothetical::Assumed;
use crate::pg::planner::{Expr, IndexInfo, IndexScan, Memo, PerIndex, Restriction, Table, hooks};
use crate::pg::{Operand, compat};
use crate::storage::{self, Purpose};
use crate::types::Layout;

/// It is made once, and reads each clause once, however many paths and rules ask about it.
///
/// It does not keep the index open, and needs no pages: a hypothetical index has a candidate too.
pub struct Candidate<'p> {
    pub index: IndexInfo<'p>,
    pub layout: Layout,
    pub shape: Shape,
    clauses: Memo<'p, Restriction<'p>, Option<Clause<'p>>>,
    readings: Memo<'p, Restriction<'p>, Option<Rc<Reading<'p>>>>,
    operands: Memo<'p, Expr<'p>, Option<Operand>>,
    matched_scan: Memo<'p, (), IndexScan<'p>>,
    full_scan: Memo<'p, (), Rc<FullScan<'p>>>,
    /// What PostgreSQL's statistics have said of each set of conditions, and of each key column.
    pub selectivities: Memo<'p, Vec<Restriction<'p>>, f64>,
    pub correlations: Memo<'p, usize, f64>,
    /// Whether the user may learn of single rows from the index's pages, once that has been checked.
    pub may_count_rows: OnceCell<bool>,
    /// What the pages have said so far. `None` means that they could not tell.
    pub answers: RefCell<Vec<(Question, Option<f64>)>>,
}

/// What an estimate asks of an index's pages.
#[derive(PartialEq)]
pub enum Question {
    /// How many entries match.
    Matches(Query),
    /// How many intervals hold a typical point.
    Stab { y_end: Side, is_point: bool, y_null: bool },
}

struct Candidates;

impl PerIndex for Candidates {
    type Value<'p> = Candidate<'p>;

    fn make<'p>(index: IndexInfo<'p>) -> Candidate<'p> {
        let (layout, shape) = match index.open() {
            Some(open) => {
                let shape = storage::open(open.get(), Purpose::Scan(std::ptr::null_mut())).shape;
                (Layout::of(open.get(), &shape), shape)
            }
            None => {
                let Assumed { rank, has_boxes, has_slabs } = index.assumed();
                let column = |at: usize| {
                    [index.key_types()[at], index.collations()[at], index.column(at).type_oid()]
                };
                let layout = Layout::assumed((0..index.key_types().len()).map(column), &rank);
                let shape = Shape {
                    boxes: if has_boxes { Boxes::ON } else { Boxes::OFF },
                    slabs: if has_slabs { Slabs::ON } else { Slabs::OFF },
                    ..Shape::new(Covers::Both, layout.groups().len() as u8, false)
                        .with_rank_list(layout.rank_list)
                };
                (layout, shape)
            }
        };
        Candidate {
            index,
            layout,
            shape,
            clauses: Memo::new(index),
            readings: Memo::new(index),
            operands: Memo::new(index),
            matched_scan: Memo::new(index),
            full_scan: Memo::new(index),
            selectivities: Memo::new(index),
            correlations: Memo::new(index),
            may_count_rows: OnceCell::new(),
            answers: RefCell::default(),
        }
    }
}

/// The table's threesided indexes that have all the rows that the query needs.
pub fn usable_indexes(table: Table<'_>) -> impl Iterator<Item = IndexInfo<'_>> {
    table.indexes().filter(|&index| hooks::is_ours(index) && index.has_needed_rows())
}

impl<'p> Candidate<'p> {
    pub fn of(index: IndexInfo<'p>) -> &'p Self {
        index.remembered::<Candidates>()
    }

    /// One for each of the table's [usable indexes](usable_indexes).
    pub fn all(table: Table<'p>) -> impl Iterator<Item = &'p Self> {
        usable_indexes(table).map(Self::of)
    }

    pub fn table(&self) -> Table<'p> {
        self.index.table()
    }

    /// The position of x among the key columns, which is also the number of group columns.
    pub fn x(&self) -> usize {
        self.layout.x_position()
    }

    /// The position of y among the key columns.
    pub fn y(&self) -> usize {
        self.layout.y_position()
    }

    /// The number of its entries, which is taken to be at least 1.
    pub fn entries(&self) -> f64 {
        self.index.tuples().max(1.0)
    }

    /// The clause as a comparison of a key column with a value, if it is one.
    pub fn clause(&self, restriction: Restriction<'p>) -> Option<Clause<'p>> {
        self.clauses.get(restriction, || Clause::read(self.index, &self.layout, restriction))
    }

    /// The comparisons among some conditions.
    pub fn clauses(&self, conditions: &[Restriction<'p>]) -> Vec<Clause<'p>> {
        conditions.iter().filter_map(|&it| self.clause(it)).collect()
    }

    /// Like [`Self::clause`], for the comparisons that PostgreSQL itself can match with the index.
    pub fn matched_clause(&self, restriction: Restriction<'p>) -> Option<Clause<'p>> {
        self.clause(restriction).filter(|it| it.is_in_family)
    }

    /// The clause as an OR of conditions that a scan can apply. `None` if it rules out no entry.
    pub fn reading(&self, restriction: Restriction<'p>) -> Option<Rc<Reading<'p>>> {
        self.readings.get(restriction, || alternatives::read(self, restriction).map(Rc::new))
    }

    /// What a clause compares its column with, if planning can tell that. It can for `now()`, say.
    pub fn operand(&self, clause: &Clause<'p>) -> Option<Operand> {
        self.operands.get(clause.other(), || clause.call.estimated_value(clause.other_side))
    }

    /// Keeps a scan that PostgreSQL is having costed, if it has every clause that PostgreSQL can match. That
    /// saves matching them again. PostgreSQL also tries a scan without the `= ANY` clauses, which will not do.
    pub fn note_match(&self, proposed: &ProposedScan<'p>) {
        let Some(scan) = proposed.plain.filter(|_| self.are_flags_matched()) else { return };
        let mut arrays = self
            .index
            .testable_restrictions()
            .filter(|&it| self.matched_clause(it).is_some_and(|it| it.is_array()));
        if arrays.all(|it| scan.is_exact_for(it).is_some()) {
            self.matched_scan.get((), || scan);
        }
    }

    /// Before 16, PostgreSQL matches `WHERE flag` only with its own operator families.
    pub fn are_flags_matched(&self) -> bool {
        compat::MATCHES_ANY_BOOLEAN_FAMILY || !self.index.key_types().contains(&pg_sys::BOOLOID)
    }

    /// The unordered scan with the clauses that PostgreSQL itself matches with the index.
    pub(super) fn matched_scan(&self) -> IndexScan<'p> {
        self.matched_scan.get((), || IndexScan::unordered(self.index))
    }

    /// The unordered scan that applies as many of the table's own clauses as the index can.
    pub fn full_scan(&self) -> Rc<FullScan<'p>> {
        self.full_scan.get((), || Rc::new(FullScan::new(self)))
    }
}

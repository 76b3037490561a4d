//! An index that the query could use.

use pgrx::pg_sys::{self, IndexOptInfo, Oid};

use super::clause::{Expr, OperatorCall, Restriction, from_list, to_list};
use super::table::Table;
use super::wrapper;
use crate::pg::boundary::server;
use crate::pg::relation::OpenRelation;
use crate::pg::{catalog, items, list};

wrapper!(IndexInfo(IndexOptInfo));

pub struct PageCosts {
    pub random: f64,
    pub sequential: f64,
}

impl<'p> IndexInfo<'p> {
    pub fn table(self) -> Table<'p> {
        // SAFETY: an index belongs to a base relation.
        unsafe { Table::new(self.root, self.node().rel) }
    }

    pub fn tuples(self) -> f64 {
        self.node().tuples
    }

    pub fn pages(self) -> u32 {
        self.node().pages
    }

    /// Whether the query implies its predicate, if it has one (`predOK`).
    pub fn has_needed_rows(self) -> bool {
        self.node().indpred.is_null() || self.node().predOK
    }

    /// Whether it holds every row that passes the table's own clauses. [`Self::has_needed_rows`] may
    /// also rest on a join clause.
    pub fn has_all_passing_rows(self) -> bool {
        let (predicate, clauses) = (self.node().indpred, self.table().node().baserestrictinfo);
        // SAFETY: both are lists of clauses.
        predicate.is_null() || unsafe { server!(predicate_implied_by(predicate, clauses, false)) }
    }

    /// The input types of the key columns' operator classes.
    pub fn key_types(self) -> &'p [Oid] {
        // SAFETY: there is a type for each key column.
        unsafe {
            std::slice::from_raw_parts(self.node().opcintype, self.node().nkeycolumns as usize)
        }
    }

    pub(super) fn families(self) -> &'p [Oid] {
        // SAFETY: there is a family for each key column.
        unsafe { std::slice::from_raw_parts(self.node().opfamily, self.key_types().len()) }
    }

    pub fn collations(self) -> &'p [Oid] {
        // SAFETY: there is a collation, or none, for each key column.
        unsafe { std::slice::from_raw_parts(self.node().indexcollations, self.key_types().len()) }
    }

    pub fn column(self, column: usize) -> Expr<'p> {
        // SAFETY: the target list has an entry for each column.
        unsafe {
            let entry = items::<pg_sys::TargetEntry>(self.node().indextlist).nth(column);
            Expr::new(self.root, (*entry.expect("the column exists")).expr.cast())
        }
    }

    pub fn is_key(self, column: usize, expression: Expr<'p>) -> bool {
        // SAFETY: the column exists, and the expression is the query's.
        column < self.key_types().len()
            && unsafe { server!(match_index_to_operand(expression.raw, column as i32, self.raw)) }
    }

    /// The key or INCLUDE column that holds an expression's values.
    pub fn column_of(self, expression: Expr<'p>) -> Option<usize> {
        let plain = expression.as_relabelled().unwrap_or(expression);
        (0..self.node().ncolumns as usize)
            .find(|&at| self.is_key(at, expression) || self.column(at).equals(plain))
    }

    /// Whether two key columns hold the same values, and compare them alike.
    pub fn repeats(self, a: usize, b: usize) -> bool {
        let class = |at: usize| (self.key_types()[at], self.collations()[at]);
        a == b || class(a) == class(b) && self.column(a).equals(self.column(b))
    }

    /// The operator's number in a key column's family, or 0.
    pub fn strategy(self, column: usize, operator: Oid) -> i32 {
        // SAFETY: it only reads the catalogs.
        unsafe { server!(get_op_opfamily_strategy(operator, self.families()[column])) }
    }

    /// Whether the call compares as the key column's collation does.
    pub fn shares_collation(self, column: usize, call: &OperatorCall<'p>) -> bool {
        [Oid::INVALID, call.collation].contains(&self.collations()[column])
    }

    /// The table's clauses that its predicate leaves to be tested, and that row security lets an
    /// index see before the policies have been applied.
    pub fn testable_restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        // SAFETY: the list holds clauses of the index's table.
        unsafe { from_list(self.root, self.node().indrestrictinfo) }
            .filter(move |&it| self.may_test(it))
    }

    /// How many of the table's clauses its predicate leaves to be tested.
    pub fn untested_restrictions(self) -> usize {
        // SAFETY: the list holds clauses of the index's table.
        unsafe { from_list(self.root, self.node().indrestrictinfo) }.count()
    }

    /// Whether a clause depends on the row, and row security lets an index see it.
    pub fn may_test(self, restriction: Restriction<'p>) -> bool {
        // SAFETY: both are the query's.
        !restriction.node().pseudoconstant
            && unsafe {
                server!(restriction_is_securely_promotable(restriction.raw, self.node().rel))
            }
    }

    /// All the table's clauses that depend on the row, and that its predicate does not settle.
    pub fn open_restrictions(self) -> impl Iterator<Item = Restriction<'p>> {
        self.table()
            .restrictions()
            .filter(move |&it| !it.node().pseudoconstant && !self.implies(it))
    }

    /// Whether it holds each plain column that the query reads or tests, as an index-only scan needs.
    pub fn has_needed_columns(self) -> bool {
        let index = self.node();
        // SAFETY: the lists are the query's, and the array has the attribute number of each column.
        unsafe {
            let held = std::slice::from_raw_parts(index.indexkeys, index.ncolumns as usize);
            let output = Expr::new(self.root, (*(*index.rel).reltarget).exprs.cast());
            let tested = from_list(self.root, index.indrestrictinfo).map(Restriction::expression);
            let mut needed =
                tested.chain([output]).flat_map(Expr::columns).filter_map(Expr::column_number);
            // Number 0 stands for an expression in an index, and for the whole row in a query.
            needed.all(|number| number != 0 && held.contains(&number.into()))
        }
    }

    /// Whether PostgreSQL can scan it in the order of its columns, as it can a B-tree.
    pub fn is_ordered(self) -> bool {
        !self.node().sortopfamily.is_null()
    }

    pub fn is_partial(self) -> bool {
        !self.node().indpred.is_null()
    }

    /// Whether every row of a partial index passes the clause.
    pub fn implies(self, restriction: Restriction<'p>) -> bool {
        let predicate = self.node().indpred;
        // SAFETY: both are lists of clauses.
        !predicate.is_null()
            && unsafe {
                server!(predicate_implied_by(list([restriction.node().clause]), predicate, false))
            }
    }

    /// The share of the table's rows that are in the index and pass the conditions.
    pub fn selectivity(self, conditions: &[Restriction<'p>]) -> f64 {
        // SAFETY: it returns a list of clauses.
        unsafe {
            let all = server!(add_predicate_to_index_quals(
                self.raw,
                to_list(conditions.iter().copied())
            ));
            self.table().selectivity_of_list(all)
        }
    }

    /// The cost of working out what the conditions compare the columns with.
    pub fn operand_cost(self, conditions: &[Restriction<'p>]) -> f64 {
        // SAFETY: the clauses are the query's.
        unsafe {
            server!(index_other_operands_eval_cost(self.root, to_list(conditions.iter().copied())))
        }
    }

    pub fn page_costs(self) -> PageCosts {
        let (mut random, mut sequential) = (0.0, 0.0);
        // SAFETY: the other arguments are outputs.
        unsafe {
            server!(get_tablespace_page_costs(
                self.node().reltablespace,
                &mut random,
                &mut sequential
            ))
        };
        PageCosts { random, sequential }
    }

    /// How many of so many accesses to its pages would miss the cache.
    pub fn pages_fetched(self, accesses: f64) -> f64 {
        // SAFETY: the query is being planned.
        unsafe {
            server!(index_pages_fetched(accesses, self.pages(), self.pages().into(), self.root))
        }
    }

    pub fn oid(self) -> Oid {
        self.node().indexoid
    }

    pub fn name(self) -> String {
        catalog::relation_name(self.node().indexoid).unwrap_or_default()
    }

    /// Whether it exists only for the planner, and has no pages.
    pub fn is_hypothetical(self) -> bool {
        self.node().hypothetical
    }

    /// The one that its table lists, if this is a copy of that. Another extension may have one costed.
    pub(super) fn listed(self) -> Option<Self> {
        self.table().indexes().find(|it| it.node().indexoid == self.node().indexoid)
    }

    /// `None` if the index is only hypothetical.
    pub fn open(self) -> Option<OpenRelation> {
        // SAFETY: the planner has locked the index.
        (!self.is_hypothetical())
            .then(|| unsafe { OpenRelation::already_locked(self.node().indexoid) })
    }
}

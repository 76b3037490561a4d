//! The scans that are ruled out whatever they cost.
//!
//! Each veto stands for something that PostgreSQL's costs cannot express.

use super::rival::{Rival, rivals};
use crate::pg::planner::{IndexInfo, MatchRole, Path, Restriction, Table};
use crate::planner::declined::Declined;
use crate::planner::estimate::{FEW_GROUPS, rows};
use crate::planner::read::Candidate;
use crate::planner::read::clauses::{Clause, is_pinned};

/// Saving no more visits to the table than this is no reason to take a job from a B-tree.
const FEW_VISITS: f64 = 20.0;
/// With this many matches expected, a search of the table will soon find one.
const MANY_MATCHES: f64 = 20.0;

/// Whether a B-tree goes straight to the few rows that the query takes from the table, in the order that it
/// wants. No rule could do better, and no estimate could change that plan.
pub fn is_left_to_btree(table: Table<'_>) -> bool {
    let query = table.query();
    // A query that groups or numbers its rows has no limit on its scans.
    let takes_first_rows = query.limit().is_some_and(|rows| rows <= FEW_VISITS);
    let goes_straight = |path: Path<'_>| {
        let Some(index) = path.index().filter(|it| it.is_ordered() && !path.is_disabled()) else {
            return false;
        };
        let conditions = path.index_conditions();
        path.ordered_keys() == table.wanted_order().count()
            && path.index_restrictions().len() == index.untested_restrictions()
            && Rival::of(index, &conditions).is_some_and(|it| it.bounds.len() == conditions.len())
    };
    takes_first_rows && !query.has_joins() && table.paths().any(goes_straight)
}

/// What a scan does for the query.
pub struct Job<'a, 'p> {
    pub index: IndexInfo<'p>,
    /// The plain conditions that it applies.
    pub conditions: &'a [Restriction<'p>],
    pub is_index_only: bool,
}

impl<'p> Job<'_, 'p> {
    /// The vetoes on a scan that applies nothing but its conditions, and returns every match.
    pub fn check_unordered(&self) -> Result<(), Declined> {
        if !self.conditions.is_empty() {
            self.check_rivals(None, 1.0, |_| true)?;
        }
        self.check_conditions()
    }

    /// Denser pages alone are no reason to take a job from a B-tree, which is quicker for each entry and
    /// whose order may help further. `most_rows` is the query's limit, and `share_taken` the fraction of the
    /// matches that it reads. `has_order` says which rivals will do.
    pub(super) fn check_rivals(
        &self,
        most_rows: Option<f64>,
        share_taken: f64,
        has_order: impl Fn(&Rival<'p>) -> bool,
    ) -> Result<(), Declined> {
        let table = self.index.table();
        let matches = || rows::of_conditions(Candidate::of(self.index), self.conditions);
        // The entries that fail a B-tree's filter may all come first. So they must not outnumber the rows that are taken.
        let reads_little_more = |rival: &Rival<'p>| {
            rival.bounds.len() == self.conditions.len()
                || table.tuples() * rival.index.selectivity(&rival.bounds)
                    <= matches() * (1.0 + share_taken)
        };
        let visits_little_more = |rival: &Rival<'p>| {
            let are_few = |rows: f64| rows * table.all_visible_share() <= FEW_VISITS;
            !self.is_index_only
                || most_rows.is_some_and(are_few)
                || rival.index.has_needed_columns()
                || are_few(matches())
        };
        let mut all = rivals(self.index, self.conditions);
        match all.any(|it| has_order(&it) && reads_little_more(&it) && visits_little_more(&it)) {
            true => Err(Declined::BtreeDoesAsWell),
            false => Ok(()),
        }
    }

    /// The vetoes on a scan of any kind.
    pub(super) fn check_conditions(&self) -> Result<(), Declined> {
        let candidate = Candidate::of(self.index);
        let clauses = candidate.clauses(self.conditions);
        if self.skips_blindly(candidate, &clauses) {
            return Err(Declined::BtreeNarrowsUnknownRange);
        }
        if self.rechecks_needlessly(candidate, &clauses) {
            return Err(Declined::BtreeAppliesTextRange);
        }
        if self.wastes_a_search(candidate) {
            return Err(Declined::OneMatchIsEnough);
        }
        Ok(())
    }

    /// Whether a B-tree starts with the clause's column, and can apply it.
    fn is_served_by_btree(&self, clause: &Clause<'p>) -> bool {
        rivals(self.index, &[clause.restriction]).any(|rival| !rival.bounds.is_empty())
    }

    /// Whether it enters many groups for a range of x that may turn out to be tiny. PostgreSQL expects a
    /// wide range, and only a B-tree on x gets cheaper as that narrows.
    fn skips_blindly(&self, candidate: &Candidate<'p>, clauses: &[Clause<'p>]) -> bool {
        let x = candidate.x();
        let is_blind = |it: &Clause<'p>| {
            it.column == x && candidate.operand(it).is_none() && self.is_served_by_btree(it)
        };
        // A scan that leaves a join's range of x to the join would take the place of such a B-tree too.
        let has_blind_join = || {
            let joins = candidate.table().join_restrictions().filter_map(|it| candidate.clause(it));
            let joins: Vec<_> = joins.filter(is_blind).collect();
            joins.iter().any(Clause::bounds_below) && joins.iter().any(Clause::bounds_above)
        };
        !(0..x).all(|column| is_pinned(clauses, column))
            && (clauses.iter().any(is_blind) || has_blind_join())
            && candidate.groups_entered(self.conditions) > FEW_GROUPS + 1.0
    }

    /// Whether it leaves a bound on text to the recheck, which a B-tree could apply.
    fn rechecks_needlessly(&self, candidate: &Candidate<'p>, clauses: &[Clause<'p>]) -> bool {
        let mut rechecked = clauses.iter().filter(|it| candidate.is_rechecked(it));
        rechecked.any(|it| !is_pinned(clauses, it.column) && self.is_served_by_btree(it))
    }

    /// Whether it would put every match of one arm of an OR in a bitmap, for a join that needs only the first.
    /// PostgreSQL expects most such searches to fail, and so to read the whole table otherwise.
    fn wastes_a_search(&self, candidate: &'p Candidate<'p>) -> bool {
        let table = candidate.table();
        let is_searched = |it: &Restriction<'p>| {
            it.is_arm_of_join(table) && it.match_role(table) == Some(MatchRole::Searched)
        };
        self.conditions.iter().any(is_searched)
            && rows::of_conditions(candidate, self.conditions) > MANY_MATCHES
    }
}

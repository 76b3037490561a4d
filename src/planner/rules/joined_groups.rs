//! A top k whose groups come from a join, or from `IN (SELECT ...)`.
//!
//! A [node](crate::nodes::joined_groups) reads the other table's keys first, and the ordered scan takes them as it would
//! take `= ANY`. PostgreSQL has offered to run a scan of the table for each row of that other table, with this clause. So the
//! query can have no use for a row that fails the clause with all of them. The join itself stays as it is.

use super::{Propose, Rule, ordered_scan};
use crate::nodes::joined_groups::{KnownGroups, Plan};
use crate::pg::planner::{NewNode, NewPath, Restriction};
use crate::planner::choose::Proposal;
use crate::planner::declined::Declined;
use crate::planner::read::Candidate;
use crate::planner::read::clauses::{Clause, is_pinned};
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_joined_groups",
    c"Lets an ordered scan of a threesided index enter only the groups that a join will keep.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Index(propose) };

/// With more keys than this expected, reading them first would cost a short query too much.
const MOST_KEYS: f64 = 1000.0;

fn propose<'p>(candidate: &'p Candidate<'p>) -> Result<Proposal<'p>, Declined> {
    let (index, table) = (candidate.index, candidate.table());
    if !table.query().has_joins() || table.is_lateral() || table.query().hard_limit().is_empty() {
        return Err(Declined::NoGroupsFromJoin);
    }
    let joins = table.parameter_sets().flat_map(|it| it.restrictions());
    let sources = joins.filter_map(|it| keys_of(candidate, it));
    let (clause, keys) = sources
        .min_by(|a, b| a.1.rows().total_cmp(&b.1.rows()))
        .ok_or(Declined::NoGroupsFromJoin)?;
    let scan = ordered_scan::bet(candidate, table.query().limit())?.scan;

    let as_list =
        index.one_of(clause.column, &clause.call, clause.other_side, keys.rows() as usize);
    let (mut with_list, as_list) = (scan, as_list.ok_or(Declined::NoGroupsFromJoin)?);
    with_list.add_comparison(as_list, clause.column, 1);
    let like = with_list.into_path();
    let (mut scan, rows) = (scan.into_path(), table.rows() * table.selectivity([as_list]));
    scan.set_costs(like.startup_cost(), like.total_cost());
    scan.set_rows(rows);

    let plan = Plan { column: clause.column, key_type: clause.other().type_oid().to_u32() };
    let mut path = NewNode::default().above::<KnownGroups>(&[*scan, *keys], &plan);
    path.set_costs(keys.total_cost() + like.startup_cost(), keys.total_cost() + like.total_cost());
    Ok(Proposal::JoinedGroups(path, keys.total_cost()))
}

/// For a clause that makes a group column equal to a plain column of another table, a scan of that column.
fn keys_of<'p>(
    candidate: &'p Candidate<'p>,
    join: Restriction<'p>,
) -> Option<(Clause<'p>, NewPath<'p>)> {
    let clause = candidate
        .matched_clause(join)
        .filter(|it| it.column < candidate.x() && it.is_equality() && !it.is_array())?;
    let other = join.other_table(candidate.table())?;
    let key = clause.other().as_relabelled().unwrap_or(clause.other());
    // A table of all the names has a key for every group.
    let narrows = || {
        other.restrictions().next().is_some()
            || other.rows() < candidate.distinct_values([clause.column])
    };
    let is_usable = other.gives(key)
        && candidate.index.may_test(join)
        && !is_pinned(&candidate.full_scan().clauses, clause.column)
        && other.restrictions().all(|it| it.expression().is_repeatable())
        && other.rows() <= MOST_KEYS
        && narrows();
    let scan = is_usable.then(|| other.early_scan()).flatten().filter(|it| !it.is_disabled())?;
    Some((clause, scan.with_columns(&[key])))
}

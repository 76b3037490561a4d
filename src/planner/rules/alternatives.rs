//! Scans in no order, for clauses that PostgreSQL does not match with the index by itself.
//!
//! Those are ORs, row comparisons, tests of intervals and the `=` of `citext`. The scan is told of them as
//! [alternatives](crate::planner::read::alternatives), and each stays a filter of the plan's node.

use super::{Propose, Rule};
use crate::pg::planner::{Formula, Parameters, Restriction};
use crate::planner::choose::Proposal;
use crate::planner::declined::Declined;
use crate::planner::estimate::rows;
use crate::planner::read::Candidate;
use crate::planner::read::alternatives::ALTERNATIVES;

pub static RULE: Rule = Rule { switch: &ALTERNATIVES, propose: Propose::Index(propose) };

fn propose<'p>(candidate: &'p Candidate<'p>) -> Result<Proposal<'p>, Declined> {
    let (index, table) = (candidate.index, candidate.table());
    let reading = |it: Restriction<'p>| {
        if is_matched_by_postgres(candidate, it) { None } else { candidate.reading(it) }
    };
    let mut paths = Vec::new();
    if index.testable_restrictions().any(|it| reading(it).is_some()) {
        let scan = candidate.full_scan().scan;
        paths.extend(scan.has_conditions().then(|| scan.into_path()));
    }

    // An OR of several wide arms is seldom worth starting for each row of another table.
    let has_main_arm = |&it: &Restriction<'p>| {
        index.may_test(it) && reading(it).is_some_and(|it| it.arms.main_arm().is_some())
    };
    let mut tried: Vec<Parameters<'p>> = Vec::new();
    for parameters in
        table.join_restrictions().filter(has_main_arm).filter_map(|it| it.parameters_for(table))
    {
        if !tried.contains(&parameters) {
            tried.push(parameters);
            rows::correct_parameterized(table, parameters);
            let scan = candidate.full_scan().with_joins(candidate, parameters.restrictions());
            paths.extend(scan.has_conditions().then(|| scan.into_path_with(Some(parameters))));
        }
    }
    if paths.is_empty() {
        Err(Declined::NoAlternatives)
    } else {
        Ok(Proposal::UnorderedScans(paths))
    }
}

fn is_matched_by_postgres<'p>(candidate: &Candidate<'p>, restriction: Restriction<'p>) -> bool {
    if restriction.is_or() {
        return false;
    }
    candidate.matched_clause(restriction).is_some()
        || match restriction.formula() {
            Formula::NullTest => true,
            Formula::Flag(_) => candidate.are_flags_matched(),
            _ => false,
        }
}

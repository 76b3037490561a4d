//! `count(*)`, counted within the index's pages by the [count node](crate::nodes::count).

use super::{Propose, Rule};
use crate::nodes::count::{Count, Plan};
use crate::pg::planner::{NewNode, NewPath, Stage};
use crate::planner::choose::parts::{self, Part};
use crate::planner::declined::Declined;
use crate::planner::estimate::in_pages;
use crate::planner::read::Candidate;
use crate::planner::read::aggregates::{self, Call, Need, are_public};
use crate::planner::switch::Switch;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_count",
    c"Lets count(*) count within the pages of a threesided index.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Aggregation(propose) };

fn propose<'p>(input: Stage<'p>, aggregation: Stage<'p>) -> Result<NewPath<'p>, Declined> {
    let (tables, query) = (parts::tables(input)?, aggregation.query());
    let calls = aggregates::calls(query).filter(|it| counts_only_rows(it));
    let calls = calls
        .filter(|_| !query.has_group_by() && !query.has_grouping_sets())
        .ok_or(Declined::NotOnlyCounts)?;
    if !are_public(calls.iter().map(|it| it.aggregate.function())) {
        return Err(Declined::FunctionIsRestricted);
    }
    let parts = parts::cheapest(tables, &[], 1, part_in_pages)?;
    let children: Vec<_> = parts.iter().map(|part| part.path).collect();
    let counts: Vec<_> = calls.iter().map(|it| it.aggregate.expression()).collect();
    let plan = Plan {
        counts_in_pages: parts.iter().map(|it| it.plan.is_some()).collect(),
        window_columns: None,
    };
    let mut path = NewNode::default().aggregating::<Count>(aggregation, &counts, &children, &plan);
    let cost = parts.iter().map(|part| part.cost).sum();
    path.set_costs(cost, cost);
    path.set_rows(1.0);
    Ok(path)
}

pub(super) fn counts_only_rows(calls: &[Call<'_>]) -> bool {
    let counts_rows =
        |it: &Call<'_>| matches!(it.need, Need::Count(None)) && it.aggregate.filter().is_none();
    !calls.is_empty() && calls.iter().all(counts_rows)
}

/// The scan counts a match without returning it, so no filter may be left that could fail its row.
pub(super) fn part_in_pages<'p>(candidate: &'p Candidate<'p>) -> Result<Part<'p, ()>, Declined> {
    let full = candidate.full_scan();
    if !full.is_exact {
        return Err(Declined::CannotCountInPages);
    }
    let path = *full.scan.into_path().with_columns(&[]);
    let (cost, rows) = in_pages::cost_and_rows(candidate, path, 0, 1);
    Ok(Part { path, plan: Some(()), cost, rows })
}

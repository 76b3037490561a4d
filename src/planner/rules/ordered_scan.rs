//! A scan that returns rows in the order that the query wants, or in a prefix of that order.
//!
//! PostgreSQL expects an ordered index to be ordered by its columns from the first on, so it never
//! makes these paths itself.

use super::{Propose, Rule};
use crate::planner::choose::Proposal;
use crate::planner::choose::bets::Bet;
use crate::planner::declined::Declined;
use crate::planner::read::Candidate;
use crate::planner::read::order::{Wanted, match_order};
use crate::planner::switch::Switch;
use crate::protocol::direction;

static SWITCH: Switch = Switch::new(
    c"threesided.enable_ordered_scan",
    c"Lets a threesided index return rows in the order of an ORDER BY.",
);

pub static RULE: Rule = Rule { switch: &SWITCH, propose: Propose::Index(propose) };

fn propose<'p>(candidate: &'p Candidate<'p>) -> Result<Proposal<'p>, Declined> {
    let expected_rows = candidate.table().query().limit();
    bet(candidate, expected_rows).map(Proposal::OrderedScan)
}

/// The candidate's full scan, in as much of the query's order as it can give.
pub(super) fn bet<'p>(
    candidate: &'p Candidate<'p>,
    expected_rows: Option<f64>,
) -> Result<Bet<'p>, Declined> {
    let (index, table) = (candidate.index, candidate.table());
    let first = table.wanted_order().next().ok_or(Declined::NoOrderWanted)?;
    if !(0..index.key_types().len()).any(|column| first.sorts_by(index, column)) {
        return Err(Declined::OrderDoesNotFit);
    }
    let full = candidate.full_scan();
    let order =
        match_order(candidate, candidate.fixed_columns(&full.conditions), table.wanted_order());
    if order.served.is_empty() {
        return Err(Declined::OrderDoesNotFit);
    }
    // Only the first key's operator carries the number of rows expected.
    let mut expected_rows = expected_rows.map(|rows| rows as usize);
    let scan = order.served.iter().try_fold(full.scan, |scan, &(key, column)| {
        scan.then_by(
            key,
            column,
            direction::STRATEGY,
            &key.direction().to_text(expected_rows.take()),
        )
    });
    let scan = scan.ok_or(Declined::NeedsExtensionUpdate)?;
    Ok(Bet { candidate, scan, order })
}

//! Recognising a join that asks whether any other row is better.
//!
//! A right row is *better* than a left row on an inequality if it passes that strictly, and *as good* if it ties.
//! Where the join's clauses compare nothing else, a table of nine outcomes says all that they do.

use std::cmp::Ordering::{self, Equal, Greater, Less};

use super::inequalities::{Compared, DEEPEST_OR};
use super::join::RangeJoin;
use crate::pg::planner::{Formula, JoinKind, LEFT, RIGHT, Restriction};
use crate::planner::declined::Declined;
use crate::types::condition::Comparison;

/// How a right row compares with a left row on each inequality. `Greater` is better.
type Outcome = [Ordering; 2];

fn outcomes() -> impl Iterator<Item = Outcome> {
    [Less, Equal, Greater]
        .into_iter()
        .flat_map(|first| [Less, Equal, Greater].map(|second| [first, second]))
}

/// The outcomes for which a clause holds, as one bit for each.
#[derive(Clone, Copy)]
struct Passing(u16);

impl Passing {
    fn of(passes: impl Fn(Outcome) -> bool) -> Self {
        Self(outcomes().enumerate().map(|(bit, outcome)| u16::from(passes(outcome)) << bit).sum())
    }

    fn has(self, outcome: Outcome) -> bool {
        self.0 & Self::of(|it| it == outcome).0 != 0
    }
}

/// A join that needs only to know whether a left row has a match, and for which a right row matches whatever
/// a worse one does. So of the right input it needs only the skyline of each group.
pub struct Dominance {
    /// Whether each right row that is as good on both inequalities, and better on one, is a match.
    pub every_better_row_matches: bool,
}

impl Dominance {
    pub fn read(range: &RangeJoin<'_>) -> Result<Self, Declined> {
        let join = range.join;
        if !matches!(join.kind, JoinKind::Semi | JoinKind::Anti) && range.null_in_result.is_none() {
            return Err(Declined::NeedsEveryMatch);
        }
        if range.ranges.is_some() || range.inequalities.iter().any(|it| it.has_nulls()) {
            return Err(Declined::NotABetterRow);
        }
        let (mut passing, mut tests_left_row) = (Passing(u16::MAX), false);
        for clause in
            join.clauses().filter(|&it| range.equalities.iter().all(|key| key.clause != it))
        {
            if join.inputs[RIGHT].is_used_by(clause.expression()) {
                passing.0 &=
                    passing_of(range, clause, DEEPEST_OR).ok_or(Declined::NotABetterRow)?.0;
            } else {
                tests_left_row = true;
            }
        }
        // With one inequality, the second part of an outcome makes no difference.
        let beats = |a: Outcome, b: Outcome| a != b && a[0] >= b[0] && a[1] >= b[1];
        let mut matches = outcomes().filter(|&it| passing.has(it));
        if !matches.all(|worse| outcomes().all(|it| !beats(it, worse) || passing.has(it))) {
            return Err(Declined::NotABetterRow);
        }
        let has_second = range.inequalities.len() == 2;
        let every_better_row_matches = !tests_left_row
            && passing.has([Greater, Equal])
            && (!has_second || passing.has([Equal, Greater]));
        Ok(Self { every_better_row_matches })
    }
}

/// Which of the inequalities a clause compares the values of, and for which outcomes of that it holds.
fn compared<'p>(
    range: &RangeJoin<'p>,
    clause: Restriction<'p>,
) -> Option<(usize, impl Fn(Ordering) -> bool)> {
    let Compared { values, types, comparison } =
        Compared::read(range.join, clause.as_operator_call()?)?;
    let mut inequalities = range.inequalities.iter();
    let at = inequalities.position(|it| {
        it.types == types && (0..2).all(|input| it.ends[input].value.equals(values[input]))
    })?;
    let is_left_greater = range.inequalities[at].greater == LEFT;
    Some((at, move |outcome: Ordering| {
        let left_to_right = if is_left_greater { outcome } else { outcome.reverse() };
        match comparison {
            None => left_to_right.is_ne(),
            Some(Comparison::Less) => left_to_right.is_lt(),
            Some(Comparison::AtMost) => left_to_right.is_le(),
            Some(Comparison::Equal) => left_to_right.is_eq(),
            Some(Comparison::AtLeast) => left_to_right.is_ge(),
            Some(Comparison::Greater) => left_to_right.is_gt(),
        }
    }))
}

fn passing_of<'p>(range: &RangeJoin<'p>, clause: Restriction<'p>, depth: usize) -> Option<Passing> {
    if let Some((at, passes)) = compared(range, clause) {
        return Some(Passing::of(|outcome| passes(outcome[at])));
    }
    match clause.formula() {
        Formula::Or(arms) if depth > 0 => {
            let of_arm = |arm: &Vec<Restriction<'p>>| {
                arm.iter()
                    .try_fold(u16::MAX, |all, &it| Some(all & passing_of(range, it, depth - 1)?.0))
            };
            arms.iter().try_fold(0, |any, arm| Some(any | of_arm(arm)?)).map(Passing)
        }
        Formula::RowComparison(pairs) => {
            let pairs: Vec<_> =
                pairs.into_iter().map(|it| compared(range, it)).collect::<Option<_>>()?;
            // The first pair that differs decides, or else the last.
            Some(Passing::of(|outcome| {
                let deciding = pairs.iter().find(|(at, _)| outcome[*at].is_ne()).or(pairs.last());
                deciding.is_some_and(|(at, passes)| passes(outcome[*at]))
            }))
        }
        _ => None,
    }
}

//! A join as the [range join node](crate::nodes::range_join) sees it: its equalities, and one or two inequalities.

use super::inequalities::{DEEPEST_OR, Inequality, IntervalTest, implied_by};
use super::intervals::without_cast;
use crate::pg::executor::HashFunction;
use crate::pg::planner::{Expr, Formula, Join, JoinKind, LEFT, RIGHT, Restriction};
use crate::planner::declined::Declined;
use crate::types::Codec;

/// A pair is chosen from no more inequalities than this.
const MOST_INEQUALITIES: usize = 16;
/// A value is looked into no further than this many calls, to see whether it can raise an error.
const DEEPEST_VALUE: usize = 6;

pub struct Equality<'p> {
    pub clause: Restriction<'p>,
    /// For the left input, and for the right.
    pub values: [Expr<'p>; 2],
    pub hashes: [HashFunction; 2],
}

pub struct RangeJoin<'p> {
    pub join: Join<'p>,
    pub equalities: Vec<Equality<'p>>,
    /// One or two.
    pub inequalities: Vec<Inequality<'p>>,
    /// The clauses that the inequalities follow from.
    pub sources: Vec<Restriction<'p>>,
    /// See [`IntervalTest::ranges`]. `None` if the inequalities are not from such a test.
    pub ranges: Option<[Option<Expr<'p>>; 2]>,
    /// For `LEFT JOIN ... WHERE column IS NULL`, that column of the right input.
    pub null_in_result: Option<Expr<'p>>,
}

impl<'p> Equality<'p> {
    fn read(join: Join<'p>, clause: Restriction<'p>) -> Option<Self> {
        let (mut hashes, call) = (clause.hash_functions()?, clause.as_operator_call()?);
        let mut values = [0, 1].map(|side| call.side(side));
        match (join.input_of(values[0])?, join.input_of(values[1])?) {
            (LEFT, RIGHT) => {}
            (RIGHT, LEFT) => (values, hashes) = ([values[1], values[0]], [hashes[1], hashes[0]]),
            _ => return None,
        }
        Some(Self { clause, values, hashes })
    }
}

impl<'p> RangeJoin<'p> {
    pub fn read(join: Join<'p>) -> Result<Self, Declined> {
        let others: Vec<_> = join.clauses().filter(|it| !it.is_equality()).collect();
        // The node works out its keys for every row. Another plan would do so only for the clause that it tests first.
        // The later ones, and the later parts of an OR, would be spared rows for which a key might raise an error.
        let first = join.clauses().min_by(|a, b| a.cost().total_cmp(&b.cost()));
        let first = first.filter(|it| !it.is_or() && !join.clauses().any(Restriction::is_equality));
        let is_allowed = |clause: Restriction<'p>, inequality: &Inequality<'p>| {
            let is_in_first = |value: Expr<'p>| {
                let call = first.and_then(Restriction::as_operator_call);
                call.is_some_and(|call| (0..2).any(|side| call.side(side).equals(value)))
            };
            first == Some(clause) && !matches!(clause.formula(), Formula::RowComparison(_))
                || inequality
                    .ends
                    .iter()
                    .all(|end| is_in_first(end.value) || is_harmless(end.value, DEEPEST_VALUE))
        };
        let test = others.iter().find_map(|&clause| {
            let test = IntervalTest::read(join, clause)?;
            test.inequalities.iter().all(|it| is_allowed(clause, it)).then_some((clause, test))
        });
        let (found, ranges): (Vec<_>, _) = match test {
            Some((clause, test)) => {
                (test.inequalities.map(|it| (clause, it)).into(), Some(test.ranges))
            }
            None => {
                let of_clause = |&clause| {
                    implied_by(join, clause, DEEPEST_OR).into_iter().map(move |it| (clause, it))
                };
                let mut all: Vec<_> =
                    others.iter().flat_map(of_clause).take(MOST_INEQUALITIES).collect();
                all.retain(|(clause, it)| is_allowed(*clause, it));
                (best_pair(&all), None)
            }
        };
        if found.is_empty() {
            return Err(Declined::NoInequality);
        }
        if !join.suits_custom_scan() {
            return Err(Declined::JoinNeedsMoreThanItsInputs);
        }
        let null_column = |filter: Restriction<'p>| {
            let (column, is_null) = filter.as_null_test()?;
            (is_null && column.column_number().is_some() && join.inputs[RIGHT].gives(column))
                .then_some(column)
        };
        Ok(Self {
            join,
            equalities: join.clauses().filter_map(|it| Equality::read(join, it)).collect(),
            sources: sources_of(&found),
            inequalities: found.into_iter().map(|it| it.1).collect(),
            ranges,
            null_in_result: join
                .filters()
                .filter(|_| join.kind == JoinKind::Left)
                .find_map(null_column),
        })
    }

    /// Whether both inequalities have one value of this input, as the point in a BETWEEN does.
    pub fn has_point_in(&self, input: usize) -> bool {
        matches!(&self.inequalities[..], [a, b] if a.greater != b.greater && a.shares_value(b, input))
    }
}

fn sources_of<'p>(found: &[(Restriction<'p>, Inequality<'p>)]) -> Vec<Restriction<'p>> {
    let mut sources: Vec<_> = found.iter().map(|it| it.0).collect();
    sources.dedup();
    sources
}

/// The two that are likely to leave the fewest pairs, or the only one. Those that enclose a point or an interval do.
fn best_pair<'p>(
    all: &[(Restriction<'p>, Inequality<'p>)],
) -> Vec<(Restriction<'p>, Inequality<'p>)> {
    let pairs = all
        .iter()
        .enumerate()
        .flat_map(|(at, first)| all[at + 1..].iter().map(move |second| [*first, *second]));
    let looseness = |[(_, a), (_, b)]: &[(_, Inequality<'p>); 2]| {
        let encloses = a.greater != b.greater;
        (!(encloses && (a.shares_value(b, LEFT) || a.shares_value(b, RIGHT))), !encloses)
    };
    match pairs.filter(|[a, b]| !a.1.is_like(&b.1)).min_by_key(looseness) {
        Some(pair) => pair.into(),
        None => all.iter().min_by_key(|it| !it.1.is_strict).copied().into_iter().collect(),
    }
}

fn is_amount(value: &Expr<'_>) -> bool {
    use pgrx::pg_sys::{
        FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID, INTERVALOID, MONEYOID, NUMERICOID,
    };
    [INT2OID, INT4OID, INT8OID, FLOAT4OID, FLOAT8OID, NUMERICOID, MONEYOID, INTERVALOID]
        .contains(&value.type_oid())
}

/// Whether a value can raise no error but that of an overflow.
fn is_harmless(value: Expr<'_>, depth: usize) -> bool {
    let value = without_cast(value);
    if value.is_plain_value() {
        return true;
    }
    let of_call = || {
        let call = value.as_call()?;
        let is_nonzero =
            |it: &Expr<'_>| it.constant().and_then(|it| it.as_number()).is_some_and(|it| it != 0.0);
        let is_arithmetic = match value.built_in_operator().as_deref() {
            // The difference of two times fails if one is infinite, and that of two addresses if their families differ.
            Some("+" | "-" | "*") => {
                call.arguments.iter().any(is_amount)
                    && call.arguments.iter().all(|it| Codec::of(it.type_oid()).is_some())
            }
            Some("/" | "%") => call.arguments.last().is_some_and(is_nonzero),
            _ => false,
        };
        let names = [
            "lower",
            "upper",
            "now",
            "make_interval",
            "broadcast",
            "abs",
            "floor",
            "ceil",
            "round",
            "date",
        ];
        let is_known = match &call.built_in_name()?[..] {
            // A unit or a zone that came from a column could be a wrong one.
            "date_trunc" | "extract" | "date_part" | "timezone" => call.arguments[0].is_constant(),
            "to_timestamp" => call.arguments.len() == 1,
            name => names.contains(&name),
        };
        let is_widening = ["numeric", "float8"].contains(&&call.built_in_name()?[..])
            && call
                .arguments
                .iter()
                .all(|it| Codec::of(it.type_oid()).is_some_and(|it| !it.is_string()));
        (is_arithmetic || is_widening || is_known).then_some(call.arguments)
    };
    let parts = (value.as_relabelled().map(|it| vec![it]))
        .or_else(|| value.as_extreme_of_two().map(Vec::from))
        .or_else(|| Some(vec![value.as_coalesce()?.0, value.only_default()?]))
        .or_else(of_call);
    depth > 0 && parts.is_some_and(|parts| parts.into_iter().all(|it| is_harmless(it, depth - 1)))
}

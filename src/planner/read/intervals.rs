//! Reading a test of an interval as bounds on its two ends.
//!
//! The test may use an operator of ranges or of networks, OVERLAPS or COALESCE. The bounds may pass more rows than it does, but never fewer.

use pgrx::pg_sys::{self, DATEOID, Oid};

use super::Candidate;
use super::alternatives::{Alternatives, Leaf};
use super::clauses::Clause;
use super::infallible::cannot_fail;
use crate::pg::planner::{Expr, IndexInfo, Restriction};
use crate::pg::{Operand, TypedValue};
use crate::protocol::arms::PassingNulls;
use crate::types::condition::Comparison::{self, AtLeast, AtMost};

/// PostgreSQL moves the ends of these range types to give them the brackets `[)`.
const DISCRETE_TYPES: [Oid; 3] = [pg_sys::INT4RANGEOID, pg_sys::INT8RANGEOID, pg_sys::DATERANGEOID];

pub fn read<'p>(
    candidate: &Candidate<'p>,
    restriction: Restriction<'p>,
) -> Option<Alternatives<'p>> {
    let reader = Reader { candidate, index: candidate.index };
    let call = restriction.expression().as_call()?;
    match (call.function.to_u32(), &call.arguments[..]) {
        (pg_sys::F_RANGE_OVERLAPS, &[a, b]) => {
            reader.overlapping(a, b).or_else(|| reader.overlapping(b, a))
        }
        (pg_sys::F_RANGE_CONTAINS_ELEM, &[range, point])
        | (pg_sys::F_ELEM_CONTAINED_BY_RANGE, &[point, range]) => reader.holding(range, point),
        (pg_sys::F_RANGE_CONTAINS, &[outer, inner])
        | (pg_sys::F_RANGE_CONTAINED_BY, &[inner, outer]) => {
            reader.containing(outer, inner).or_else(|| reader.contained(inner, outer))
        }
        (pg_sys::F_NETWORK_SUP | pg_sys::F_NETWORK_SUPEQ, &[outer, inner])
        | (pg_sys::F_NETWORK_SUB | pg_sys::F_NETWORK_SUBEQ, &[inner, outer]) => reader
            .network_around(restriction, outer, inner)
            .or_else(|| reader.within_network(inner, outer)),
        (_, &[a, b, c, d]) if call.built_in_name()? == "overlaps" => reader
            .overlapping_pair([a, b], [c, d])
            .or_else(|| reader.overlapping_pair([c, d], [a, b])),
        _ => reader.coalesced(restriction),
    }
}

pub fn without_cast(expression: Expr<'_>) -> Expr<'_> {
    use pg_sys::{
        F_INT4_INT2, F_INT8_INT2, F_INT8_INT4, F_TIMESTAMP_DATE, F_TIMESTAMPTZ_DATE,
        F_TIMESTAMPTZ_TIMESTAMP,
    };
    let casts = [
        F_INT4_INT2,
        F_INT8_INT2,
        F_INT8_INT4,
        F_TIMESTAMP_DATE,
        F_TIMESTAMPTZ_DATE,
        F_TIMESTAMPTZ_TIMESTAMP,
    ];
    expression
        .as_call()
        .filter(|it| casts.contains(&it.function.to_u32()))
        .map_or(expression, |it| it.arguments[0])
}

/// The key columns that hold the ends of a range.
struct Ends {
    lower: usize,
    upper: usize,
    /// Whether the columns are `lower()` and `upper()` of the range, rather than the values that it is made from.
    is_stored: bool,
    /// Whether the range's upper end may be one more than the column.
    may_rise: bool,
}

struct Reader<'a, 'p> {
    index: IndexInfo<'p>,
    candidate: &'a Candidate<'p>,
}

impl<'p> Reader<'_, 'p> {
    fn columns(&self) -> impl Iterator<Item = usize> {
        0..self.candidate.layout.keys.len()
    }

    /// It looks through a cast to another type of the column's family, whose operators compare as if by that cast.
    fn column_of(&self, expression: Expr<'p>) -> Option<usize> {
        let expression = without_cast(expression);
        self.columns().find(|&at| {
            self.index.is_key(at, expression) && self.index.key_types()[at] == expression.type_oid()
        })
    }

    /// This looks through a COALESCE too. A bound on a range's end passes every NULL, whatever takes its place.
    fn column_of_end(&self, end: Expr<'p>) -> Option<usize> {
        self.column_of(end).or_else(|| self.column_of(without_cast(end).as_coalesce()?.0))
    }

    fn ends_of(&self, range: Expr<'p>) -> Option<Ends> {
        // A user's own type may order its elements in another way than the index does.
        range.range_order()?;
        let end = |function: u32| {
            self.columns().find(|&at| {
                let call = self.index.column(at).as_call();
                call.is_some_and(|it| {
                    it.function.to_u32() == function && it.arguments[0].equals(range)
                })
            })
        };
        if let Some((lower, upper)) =
            end(pg_sys::F_LOWER_ANYRANGE).zip(end(pg_sys::F_UPPER_ANYRANGE))
        {
            return Some(Ends { lower, upper, is_stored: true, may_rise: false });
        }
        let arguments = range.range_arguments()?;
        let [lower, upper, brackets @ ..] = &arguments[..] else { return None };
        let is_open = |it: &Expr<'_>| {
            it.constant().is_some_and(|it| it.as_text().is_some_and(|it| it.ends_with(b")")))
        };
        let may_rise = DISCRETE_TYPES.contains(&range.type_oid()) && !brackets.iter().all(is_open);
        Some(Ends {
            lower: self.column_of_end(*lower)?,
            upper: self.column_of_end(*upper)?,
            is_stored: false,
            may_rise,
        })
    }

    /// Whether a value can be worked out before the scan starts.
    fn is_outside(&self, value: Expr<'p>) -> bool {
        !value.refers_to(self.index.table()) && value.is_repeatable()
    }

    fn compare(
        &self,
        column: usize,
        comparison: Comparison,
        value: Expr<'p>,
    ) -> Option<Clause<'p>> {
        let clause = self.candidate.matched_clause(self.index.comparison(
            column,
            comparison as i16,
            value,
        )?)?;
        Some(Clause { column, ..clause })
    }

    fn null_test(&self, column: usize) -> Leaf<'p> {
        Leaf::NullTest { restriction: self.index.null_test(column), column, is_null: true }
    }

    /// The clause, or else a NULL in its column. Where the NULLs are not stored next to the passing values, they get an arm of their own.
    fn or_null(&self, mut clause: Clause<'p>) -> Alternatives<'p> {
        clause.passing_nulls.column = clause.column >= self.candidate.y() || !clause.bounds_above();
        let mut arms = Alternatives::only(Leaf::Comparison(clause));
        arms.0.extend((!clause.passing_nulls.column).then(|| vec![self.null_test(clause.column)]));
        arms
    }

    /// Bounds on both ends of a row's range, where a NULL end passes. With a `guard`, the values are the ends of
    /// another range, so a NULL value passes too. No row then passes unless the guard is true.
    fn bounds(
        &self,
        bounds: [(usize, Comparison, Expr<'p>); 2],
        guard: Option<Expr<'p>>,
    ) -> Option<Alternatives<'p>> {
        let mut all = Alternatives::anything();
        for (column, comparison, value) in bounds {
            let passing_nulls = PassingNulls { column: false, value: guard.is_some() };
            let clause = Clause { passing_nulls, ..self.compare(column, comparison, value)? };
            // The missing end of the other range rules out no row, but PostgreSQL would expect none to pass a NULL.
            if !(passing_nulls.value
                && matches!(self.candidate.operand(&clause), Some(Operand::Null)))
            {
                all = all.and(&self.or_null(clause))?;
            }
        }
        let guards = match guard {
            Some(guard) if !guard.is_constant() => vec![Leaf::IsTrue(guard)],
            Some(guard) if !guard.constant().is_some_and(|it| it.is_true()) => {
                vec![Leaf::IsTrue(guard), Leaf::Rarely]
            }
            _ => Vec::new(),
        };
        all.and(&Alternatives(vec![guards])).filter(|it| !it.0[0].is_empty())
    }

    fn ends_and_parts(&self, own: Expr<'p>, other: Expr<'p>) -> Option<(Ends, [Expr<'p>; 4])> {
        Some((self.ends_of(own).filter(|_| self.is_outside(other))?, other.range_parts()?))
    }

    fn overlapping(&self, own: Expr<'p>, other: Expr<'p>) -> Option<Alternatives<'p>> {
        let (ends, [lower, upper, has_elements, _]) = self.ends_and_parts(own, other)?;
        self.bounds([(ends.lower, AtMost, upper), (ends.upper, AtLeast, lower)], Some(has_elements))
    }

    fn holding(&self, own: Expr<'p>, point: Expr<'p>) -> Option<Alternatives<'p>> {
        let ends = self.ends_of(own).filter(|_| self.is_outside(point))?;
        self.bounds([(ends.lower, AtMost, point), (ends.upper, AtLeast, point)], None)
    }

    /// Every range contains the empty one, whose ends are NULL.
    fn containing(&self, own: Expr<'p>, other: Expr<'p>) -> Option<Alternatives<'p>> {
        let (ends, [lower, upper, _, is_not_null]) = self.ends_and_parts(own, other)?;
        let reached = if ends.may_rise { lower } else { upper };
        self.bounds(
            [(ends.lower, AtMost, lower), (ends.upper, AtLeast, reached)],
            Some(is_not_null),
        )
    }

    /// Two equal columns make an empty range, which is contained in any other wherever they lie.
    fn contained(&self, own: Expr<'p>, other: Expr<'p>) -> Option<Alternatives<'p>> {
        let (ends, [lower, upper, _, is_not_null]) =
            self.ends_and_parts(own, other).filter(|it| it.0.is_stored)?;
        self.bounds([(ends.lower, AtLeast, lower), (ends.upper, AtMost, upper)], Some(is_not_null))
    }

    /// Networks sort by their first address, and then by their mask. Those that hold an address are one
    /// short run for each length of mask, so the scan needs only their own column.
    fn network_around(
        &self,
        restriction: Restriction<'p>,
        own: Expr<'p>,
        address: Expr<'p>,
    ) -> Option<Alternatives<'p>> {
        let column = self
            .column_of(own)
            .filter(|&it| it <= self.candidate.x() && self.is_outside(address))?;
        Some(Alternatives::only(Leaf::HoldsAddress { restriction, column, address }))
    }

    /// All that lies within a network sorts between the network itself and its last address.
    fn within_network(&self, own: Expr<'p>, network: Expr<'p>) -> Option<Alternatives<'p>> {
        let column = self.column_of(own).filter(|_| self.is_outside(network))?;
        let first = network.passed_to(pg_sys::F_NETWORK, &[]).cast_to(pg_sys::INETOID);
        let longest_mask = network.beside(TypedValue::int8(-1)).cast_to(pg_sys::INT4OID);
        let last = network
            .passed_to(pg_sys::F_BROADCAST, &[])
            .passed_to(pg_sys::F_SET_MASKLEN_INET_INT4, &[longest_mask]);
        let bounds = [
            self.compare(column, AtLeast, first.simplified())?,
            self.compare(column, AtMost, last.simplified())?,
        ];
        Some(Alternatives(vec![bounds.map(Leaf::Comparison).into()]))
    }

    /// OVERLAPS swaps ends that are reversed, and takes a pair with one NULL as an instant.
    fn overlapping_pair(
        &self,
        [start, end]: [Expr<'p>; 2],
        [from, to]: [Expr<'p>; 2],
    ) -> Option<Alternatives<'p>> {
        let open_end = without_cast(end).as_coalesce().filter(|&(_, default)| is_infinity(default));
        let (start, end) =
            (self.column_of(start)?, self.column_of(open_end.map_or(end, |it| it.0))?);
        if !self.is_outside(from) || !self.is_outside(to) || from.type_oid() != to.type_oid() {
            return None;
        }
        let [least, greatest] = from.in_order_with(to);
        let up_to = |column| self.compare(column, AtMost, greatest).map(Leaf::Comparison);
        let not_before = |column, or_null| {
            let passing_nulls = PassingNulls { column: or_null, value: false };
            Some(Leaf::Comparison(Clause {
                passing_nulls,
                ..self.compare(column, AtLeast, least)?
            }))
        };
        // A NULL in the earlier of the two columns is stored beyond its values, so it needs no arm of its own.
        let (earlier, later) = (start.min(end), start.max(end));
        Some(Alternatives(vec![
            vec![up_to(start)?, not_before(end, end == earlier || open_end.is_some())?],
            vec![Leaf::Rarely, up_to(end)?, not_before(start, start == earlier)?],
            vec![self.null_test(later), not_before(earlier, false)?, up_to(earlier)?],
        ]))
    }

    /// `coalesce(column, default) > value`. A row whose column is NULL passes only if the default does.
    fn coalesced(&self, restriction: Restriction<'p>) -> Option<Alternatives<'p>> {
        let call = restriction.as_operator_call().filter(|it| !it.is_any())?;
        let (side, clause) = (0..2).find_map(|side| {
            let (column, _) = call.side(side).as_coalesce()?;
            let clause = self.candidate.matched_clause(call.with_side(side, column))?;
            clause.other().equals(call.side(1 - side)).then_some((side, clause))
        })?;
        if !self.candidate.layout.keys[clause.column].is_in_order()
            || !self.is_outside(clause.other())
        {
            return None;
        }
        // The scan evaluates the default even if no row is NULL, which COALESCE would not. So it must not be able to fail.
        let default = call.side(side).only_default().filter(|&it| cannot_fail(it));
        let Some(guard) = default.map(|it| call.with_side(side, it).expression()) else {
            return Some(self.or_null(clause));
        };
        let expected = guard.estimated().map(|it| it.is_true());
        // Where the NULLs are likely to pass, it is quicker to let them all through than to give them an arm.
        if expected == Some(true) || expected.is_none() && default.is_some_and(is_infinity) {
            return Some(self.or_null(clause));
        }
        let nulls = vec![self.null_test(clause.column), Leaf::IsTrue(guard), Leaf::Rarely];
        Some(Alternatives(vec![vec![Leaf::Comparison(clause)], nulls]))
    }
}

/// Whether it is a constant date or timestamp that is later than all others.
fn is_infinity(value: Expr<'_>) -> bool {
    let infinity = if value.type_oid() == DATEOID { i32::MAX.into() } else { i64::MAX };
    value.constant().and_then(|it| it.as_count()) == Some(infinity)
}

//! The inequalities between a join's inputs that follow from one of its clauses.

use pgrx::pg_sys::{self, Oid};

use crate::nodes::range_join::plan::Infinity;
use crate::pg::check_for_interrupts;
use crate::pg::planner::{Expr, Formula, Join, OperatorCall, Restriction};
use crate::types::condition::Comparison;
use crate::types::join_key::KeyTypes;

/// ORs within ORs are read no deeper than this.
pub const DEEPEST_OR: usize = 3;
/// No more inequalities than this are looked for in each arm of an OR.
const MOST_IN_ARM: usize = 8;

/// One input's side of an inequality.
#[derive(Clone, Copy)]
pub struct End<'p> {
    pub value: Expr<'p>,
    /// What a NULL here stands for. `None` if the clause then fails.
    pub null: Option<Infinity>,
}

#[derive(Clone, Copy)]
pub struct Inequality<'p> {
    /// For the left input, and for the right.
    pub ends: [End<'p>; 2],
    pub types: KeyTypes,
    /// The input whose value is the greater.
    pub greater: usize,
    pub is_strict: bool,
}

/// A comparison of a value of each input, as it reads with the left input's value first.
#[derive(Clone, Copy)]
pub struct Compared<'p> {
    pub values: [Expr<'p>; 2],
    pub types: KeyTypes,
    /// `None` for `<>`.
    pub comparison: Option<Comparison>,
}

/// A range operator or OVERLAPS, as two inequalities.
pub struct IntervalTest<'p> {
    pub inequalities: [Inequality<'p>; 2],
    /// For each input whose ends are taken from a range, that range.
    pub ranges: [Option<Expr<'p>>; 2],
}

impl<'p> Compared<'p> {
    pub fn read(join: Join<'p>, call: OperatorCall<'p>) -> Option<Self> {
        let comparison = Comparison::from_strategy(call.strategy());
        if comparison.is_none() && !call.is_not_equal() {
            return None;
        }
        let types = KeyTypes::new([0, 1].map(|side| call.input_type(side)), call.collation())?;
        let [first, second] = [0, 1].map(|side| call.side(side));
        match (join.input_of(first)?, join.input_of(second)?) {
            (0, 1) => Some(Self { values: [first, second], types, comparison }),
            (1, 0) => Some(Self {
                values: [second, first],
                types: types.swapped(),
                comparison: comparison.map(Comparison::commuted),
            }),
            _ => None,
        }
    }

    fn inequalities(self) -> Vec<Inequality<'p>> {
        let ends = self.values.map(|value| End { value, null: None });
        let with = |greater, is_strict| Inequality { ends, types: self.types, greater, is_strict };
        match self.comparison {
            None => Vec::new(),
            Some(Comparison::Less) => vec![with(1, true)],
            Some(Comparison::AtMost) => vec![with(1, false)],
            Some(Comparison::Equal) => vec![with(0, false), with(1, false)],
            Some(Comparison::AtLeast) => vec![with(0, false)],
            Some(Comparison::Greater) => vec![with(0, true)],
        }
    }
}

impl<'p> Inequality<'p> {
    /// Whether it has the same value of one input as another.
    pub fn shares_value(&self, other: &Self, input: usize) -> bool {
        self.ends[input].value.equals(other.ends[input].value)
    }

    /// Whether both compare the same values in the same direction.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.types, self.greater) == (other.types, other.greater)
            && (0..2).all(|it| self.shares_value(other, it))
    }

    pub fn has_nulls(&self) -> bool {
        self.ends.iter().any(|it| it.null.is_some())
    }

    /// One that holds if either of two does. BETWEEN SYMMETRIC gives two that differ in one input's value.
    fn or(mut self, other: &Self) -> Option<Self> {
        self.is_strict &= other.is_strict;
        if other.has_nulls() || (self.types, self.greater) != (other.types, other.greater) {
            return None;
        }
        let Some(input) = (0..2).find(|&input| !self.shares_value(other, input)) else {
            return Some(self);
        };
        let [own, others] = [&self, other].map(|it| it.ends[input].value);
        let can_combine = self.shares_value(other, 1 - input)
            && own.type_oid() == others.type_oid()
            && self.types.collation() == Oid::INVALID
            && self.types.keeps_order()
            && own.as_extreme_of_two().is_none();
        self.ends[input].value =
            can_combine.then(|| own.in_order_with(others))?[usize::from(input == self.greater)];
        Some(self)
    }
}

/// The inequalities that hold for each pair of rows that passes a clause.
pub fn implied_by<'p>(
    join: Join<'p>,
    clause: Restriction<'p>,
    depth: usize,
) -> Vec<Inequality<'p>> {
    check_for_interrupts();
    if let Some(call) = clause.as_operator_call() {
        return Compared::read(join, call).map(Compared::inequalities).unwrap_or_default();
    }
    match clause.formula() {
        Formula::RowComparison(pairs) => implied_by(join, pairs[0], depth)
            .into_iter()
            .map(|it| Inequality { is_strict: false, ..it })
            .collect(),
        Formula::Or(arms) if depth > 0 => common_to_arms(join, &arms, depth - 1),
        _ => Vec::new(),
    }
}

fn common_to_arms<'p>(
    join: Join<'p>,
    arms: &[Vec<Restriction<'p>>],
    depth: usize,
) -> Vec<Inequality<'p>> {
    let of_arm = |arm: &Vec<Restriction<'p>>| -> Vec<_> {
        arm.iter().flat_map(|&it| implied_by(join, it, depth)).take(MOST_IN_ARM).collect()
    };
    let implied: Vec<_> = arms.iter().map(of_arm).collect();
    let in_every_arm = |&first: &Inequality<'p>| {
        let (mut common, mut passing_nulls) =
            (Some(first).filter(|it| !it.has_nulls())?, [false; 2]);
        for (arm, implied) in arms.iter().zip(&implied) {
            let is_null = |end: &End<'p>| {
                arm.iter().any(|it| {
                    it.as_null_test()
                        .is_some_and(|(of, is_null)| is_null && is_same_value(of, end.value))
                })
            };
            let closest = implied.iter().find(|it| it.is_like(&common)).into_iter().chain(implied);
            match closest.into_iter().find_map(|it| common.or(it)) {
                Some(wider) => common = wider,
                None => passing_nulls[first.ends.iter().position(is_null)?] = true,
            }
        }
        // A NULL test says nothing of a LEAST or a GREATEST that has taken its value's place.
        if passing_nulls.contains(&true) && !common.is_like(&first) {
            return None;
        }
        // Where one value's NULL passes, it does so beside a NULL in the other value too.
        let beyond =
            |input| if input == common.greater { Infinity::Above } else { Infinity::Below };
        let nulls = [0, 1]
            .map(|input| [input, 1 - input].into_iter().find(|&it| passing_nulls[it]).map(beyond));
        common.ends.iter_mut().zip(nulls).for_each(|(end, null)| end.null = null);
        Some(common)
    };
    implied
        .iter()
        .find(|it| !it.is_empty())
        .into_iter()
        .flatten()
        .filter_map(in_every_arm)
        .collect()
}

fn is_same_value<'p>(a: Expr<'p>, b: Expr<'p>) -> bool {
    a.equals(b.as_relabelled().unwrap_or(b))
}

/// One input's interval, or its point.
struct Span<'p> {
    input: usize,
    lower: End<'p>,
    upper: End<'p>,
    range: Option<Expr<'p>>,
}

impl<'p> Span<'p> {
    fn between(join: Join<'p>, whole: Expr<'p>, [lower, upper]: [Expr<'p>; 2]) -> Option<Self> {
        let [lower, upper] = [lower, upper].map(|value| End { value, null: None });
        Some(Self { input: join.input_of(whole)?, lower, upper, range: None })
    }

    fn with_open_ends(mut self) -> Self {
        (self.lower.null, self.upper.null) = (Some(Infinity::Below), Some(Infinity::Above));
        self
    }

    /// The range's own ends, as PostgreSQL keeps them.
    fn of_range(join: Join<'p>, range: Expr<'p>) -> Option<Self> {
        let [lower, upper, ..] = range.range_parts()?;
        Some(Self {
            range: Some(range),
            ..Self::between(join, range, [lower, upper])?.with_open_ends()
        })
    }

    /// Any ends that enclose the range. Those that it is made from save making it for each row.
    fn round_range(join: Join<'p>, range: Expr<'p>) -> Option<Self> {
        match range.range_arguments() {
            Some(arguments) => {
                Some(Self::between(join, range, [arguments[0], arguments[1]])?.with_open_ends())
            }
            None => Self::of_range(join, range),
        }
    }

    /// OVERLAPS swaps ends that are reversed, and takes a pair with one NULL as an instant.
    fn of_pair(join: Join<'p>, start: Expr<'p>, end: Expr<'p>) -> Option<Self> {
        let ends = (start.type_oid() == end.type_oid()).then(|| start.in_order_with(end))?;
        Self::between(join, ends[0], ends)
    }
}

impl<'p> IntervalTest<'p> {
    pub fn read(join: Join<'p>, clause: Restriction<'p>) -> Option<Self> {
        let call = clause.expression().as_call()?;
        let ([a, b], (type_oid, collation), is_containment) =
            match (call.function.to_u32(), &call.arguments[..]) {
                (pg_sys::F_RANGE_OVERLAPS, &[a, b]) => (
                    [Span::round_range(join, a)?, Span::round_range(join, b)?],
                    a.range_order()?,
                    false,
                ),
                (pg_sys::F_RANGE_CONTAINS_ELEM, &[range, point])
                | (pg_sys::F_ELEM_CONTAINED_BY_RANGE, &[point, range]) => (
                    [Span::round_range(join, range)?, Span::between(join, point, [point; 2])?],
                    range.range_order()?,
                    false,
                ),
                (pg_sys::F_RANGE_CONTAINS, &[outer, inner])
                | (pg_sys::F_RANGE_CONTAINED_BY, &[inner, outer]) => (
                    [Span::of_range(join, outer)?, Span::of_range(join, inner)?],
                    outer.range_order()?,
                    true,
                ),
                (_, &[a, b, c, d])
                    if call.built_in_name()? == "overlaps" && a.type_oid() == c.type_oid() =>
                {
                    (
                        [Span::of_pair(join, a, b)?, Span::of_pair(join, c, d)?],
                        (a.type_oid(), Oid::INVALID),
                        false,
                    )
                }
                _ => return None,
            };
        let types = KeyTypes::new([type_oid; 2], collation).filter(|_| a.input != b.input)?;
        let with = |own: End<'p>, other: End<'p>, greater| Inequality {
            ends: if a.input == 0 { [own, other] } else { [other, own] },
            types,
            greater,
            is_strict: false,
        };
        let [above_lower, below_upper] =
            if is_containment { [b.lower, b.upper] } else { [b.upper, b.lower] };
        Some(Self {
            inequalities: [
                with(a.lower, above_lower, b.input),
                with(a.upper, below_upper, a.input),
            ],
            ranges: if a.input == 0 { [a.range, b.range] } else { [b.range, a.range] },
        })
    }
}

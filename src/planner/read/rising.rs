//! Expressions that never fall as x rises.
//!
//! Such an expression has each of its results for one run of x, so a scan can find the run's end by trying the
//! expression. Local time does fall, so the scan also ends a run where one of the zones involved changes its clocks.

use std::ops::RangeInclusive;

use pgrx::pg_sys::{
    self, DATEOID, FLOAT8OID, INTERVALOID, Oid, TEXTOID, TIMESTAMPOID, TIMESTAMPTZOID,
};

use super::intervals::without_cast;
use crate::nodes::buckets::Clock;
use crate::pg::planner::{Expr, FunctionCall, IndexInfo, SortItem};
use crate::pg::{TimeZone, catalog};
use crate::types::{Codec, integer_word};

const SECOND: f64 = 1e6;
const DAY: f64 = 86_400.0 * SECOND;
const MONTH: f64 = 30.0 * DAY;

/// A timestamp before this could be rounded down out of the type's range.
const EARLY_TIMESTAMP: i64 = -211_000_000_000_000_000;

/// An expression with calls nested deeper than this is left to PostgreSQL. Each level is read once for
/// each level above it, so this keeps the work in proportion to the expression's size.
pub const DEEPEST_EXPRESSION: usize = 24;

/// A float is multiplied or divided by no more than this in one step. So no result comes near enough to zero to raise an error.
const LARGEST_FACTOR: f64 = 1e11;

/// The first letters of each unit of `date_trunc`, with its length. Any other unit is taken for a year.
const UNITS: [(&str, f64); 9] = [
    ("mic", 1.0),
    ("millis", 1e3),
    ("s", SECOND),
    ("min", 60.0 * SECOND),
    ("h", 3600.0 * SECOND),
    ("da", DAY),
    ("w", 7.0 * DAY),
    ("mon", MONTH),
    ("q", 3.0 * MONTH),
];

#[derive(Clone)]
pub struct Rising<'p> {
    /// The expression, with an [input](Expr::as_input) in the place of x.
    pub expression: Expr<'p>,
    /// The clocks that it reads, each with the name of its zone.
    pub clocks: Vec<Clock<Expr<'p>>>,
    /// Whether it is known to rise only while the session's zone is UTC.
    pub needs_utc: bool,
    /// About how many values of x share a result.
    pub width: f64,
    /// How many values of x make a step of 1 in the result.
    unit: f64,
    likeness: Likeness,
    /// Whether it is known to rise beyond the [triable words](triable_words) too, up to the infinities and NaN.
    holds_everywhere: bool,
}

/// How closely a result still follows x. Only a close one lets us tell at which x a zone's clocks change.
#[derive(Clone, Copy, PartialEq)]
enum Likeness {
    /// It is a timestamp x, so many seconds later.
    Shifted(i32),
    /// It is a date x, or the midnight that starts that in the session's zone.
    Day,
    Nothing,
}

/// The words of the values of an x that an expression may be tried on. `None` if an x of this type has no buckets.
pub fn triable_words(type_oid: Oid) -> Option<RangeInclusive<u64>> {
    let float = |value: f64| Codec::Float8.word_of_bits(value.to_bits().into());
    // The least and the greatest date or timestamp are the infinities.
    let values = match type_oid {
        pg_sys::INT2OID | pg_sys::INT4OID | pg_sys::INT8OID => i64::MIN..=i64::MAX,
        DATEOID => i64::from(i32::MIN + 1)..=i64::from(i32::MAX - 1),
        TIMESTAMPOID | TIMESTAMPTZOID => EARLY_TIMESTAMP..=i64::MAX - 1,
        // Between two floats of opposite signs lie some so small that dividing them raises an error.
        FLOAT8OID => return Some(float(1.0 / LARGEST_FACTOR)..=float(f64::MAX)),
        _ => return None,
    };
    Some(integer_word(*values.start())..=integer_word(*values.end()))
}

/// For an order by an expression that never falls as one of an index's columns rises, the order by that column. The
/// first row in that order is a first row in the other. The expression must be no column of the index itself.
pub fn underlying<'p>(index: IndexInfo<'p>, item: SortItem<'p>) -> Option<SortItem<'p>> {
    if !item.has_default_order() || item.value.is_deeper_than(DEEPEST_EXPRESSION) {
        return None;
    }
    let inner = |it: &Expr<'p>| it.as_call()?.arguments.into_iter().find(|it| it.uses_columns());
    let column =
        std::iter::successors(Some(item.value), inner).find_map(|it| index.column_of(it))?;
    let rising = Rising::read(index, column, item.value)?;
    let mut by_column = SortItem::new(index.column(column), Oid::INVALID, item.is_descending());
    by_column.has_nulls_first = item.has_nulls_first;
    (rising.holds_everywhere && rising.clocks.is_empty() && !rising.needs_utc).then_some(by_column)
}

impl<'p> Rising<'p> {
    /// The caller must have bounded the expression's depth.
    pub fn read(index: IndexInfo<'p>, x: usize, expression: Expr<'p>) -> Option<Self> {
        let output = expression.type_oid();
        let is_column = index.is_key(x, expression) || index.column(x).equals(expression);
        if is_column && output == index.column(x).type_oid() {
            let likeness = match output {
                TIMESTAMPOID | TIMESTAMPTZOID => Likeness::Shifted(0),
                DATEOID => Likeness::Day,
                _ => Likeness::Nothing,
            };
            let expression = expression.as_input();
            return Some(Self {
                expression,
                clocks: Vec::new(),
                needs_utc: false,
                width: if output == FLOAT8OID { 0.0 } else { 1.0 },
                unit: 1.0,
                likeness,
                holds_everywhere: true,
            });
        }
        let call = expression.as_call()?;
        if let Some(multiple) = Self::less_remainder(index, x, expression, &call) {
            return Some(multiple);
        }
        let at = call.arguments.iter().position(|it| it.uses_columns())?;
        let is_steady =
            |(own, it): (usize, &Expr<'p>)| own == at || !it.uses_columns() && it.is_repeatable();
        if !call.arguments.iter().enumerate().all(is_steady) {
            return None;
        }
        let inner = Self::read(index, x, call.arguments[at])?;
        if output == pg_sys::FLOAT4OID && inner.width < 1.0 {
            return None;
        }
        let step = Step { call: &call, at, input: call.arguments[at].type_oid(), output };
        Some(Self {
            expression: expression.with_argument(at, inner.expression),
            ..step.apply(inner)?
        })
    }

    /// `value - value % n`, which rounds towards zero to a multiple of n.
    fn less_remainder(
        index: IndexInfo<'p>,
        x: usize,
        expression: Expr<'p>,
        call: &FunctionCall<'p>,
    ) -> Option<Self> {
        let &[value, remainder] = &call.arguments[..] else { return None };
        let modulo = remainder.as_call().filter(|_| remainder.uses_columns())?;
        let &[again, divisor] = &modulo.arguments[..] else { return None };
        let (minus, name) = (call.built_in_name()?, modulo.built_in_name()?);
        let is_such = matches!(operation(&minus), Some("mi" | "sub"))
            && (name == "mod" || operation(&name) == Some("mod"))
            && without_cast(value).equals(without_cast(again));
        let step =
            divisor.constant().filter(|_| is_such)?.as_number().filter(|it| it.is_finite())?;
        let inner = Self::read(index, x, without_cast(value))?;
        let input = |it: Expr<'p>| {
            if without_cast(it) == it {
                inner.expression
            } else {
                it.with_argument(0, inner.expression)
            }
        };
        // Nesting this would double the size of the expression at each level.
        let is_first = inner.width <= 1.0 && step != 0.0;
        is_first.then(|| Self {
            expression: expression
                .with_argument(0, input(value))
                .with_argument(1, remainder.with_argument(0, input(again))),
            // The remainder of an infinite numeric is NaN.
            holds_everywhere: inner.holds_everywhere && value.type_oid() != pg_sys::NUMERICOID,
            width: inner.width.max(step.abs() * inner.unit).max(2.0),
            ..inner.clone().scaled(1.0)
        })
    }

    /// For a `date_trunc` that the query itself does not call, and which therefore must not fail. It
    /// would in the first days of the type's range. So this gives two expressions: one truncates only
    /// later times, and the other makes each early time a bucket of its own.
    pub fn with_truncation_in_range(self) -> Option<[Self; 2]> {
        let time = *self.expression.as_call()?.arguments.get(1)?;
        let [early, late] = time.in_order_with(time.timestamp_like(EARLY_TIMESTAMP));
        let truncated = self.expression.with_argument(1, late);
        Some([Self { expression: truncated, ..self.clone() }, Self { expression: early, ..self }])
    }

    /// What is known of the result once it is rounded to multiples of `step`.
    fn rounded(self, step: f64) -> Self {
        Self { width: self.width.max(step * self.unit), likeness: Likeness::Nothing, ..self }
    }

    /// What is known of the result once it is multiplied by a positive factor.
    fn scaled(self, factor: f64) -> Self {
        Self { unit: self.unit / factor, likeness: Likeness::Nothing, ..self }
    }

    /// What is known of the result once an interval is added. It still follows x only if that is whole seconds.
    fn shifted(self, microseconds: f64) -> Self {
        let total = |seconds: i32| f64::from(seconds) + microseconds / SECOND;
        match self.likeness {
            Likeness::Shifted(it) if f64::from(total(it) as i32) == total(it) => {
                Self { likeness: Likeness::Shifted(total(it) as i32), ..self }
            }
            _ => self.scaled(1.0),
        }
    }

    /// For a step that is known to keep the order only in UTC. In another zone the node makes each x a bucket
    /// of its own, so this is refused where wider buckets have been made already.
    fn in_utc(self) -> Option<Self> {
        (self.width <= 1.0 && TimeZone::of_session().is_utc())
            .then_some(Self { needs_utc: true, ..self })
    }

    /// For a step that reads the clock of a zone, where `None` is the session's.
    fn in_zone(mut self, name: Option<Expr<'p>>) -> Option<Self> {
        name.map_or(Some(()), |it| TimeZone::named(it.constant()?.as_text()?).map(drop))?;
        match (self.likeness, name) {
            (Likeness::Shifted(seconds_later), zone) => {
                self.clocks.push(Clock { zone, seconds_later })
            }
            // The clocks of one zone cannot put two of its own midnights out of order.
            (Likeness::Day, None) => {}
            (_, None) => self = self.in_utc()?,
            _ => return None,
        }
        Some(self.scaled(1.0))
    }
}

/// One call within such an expression. Its argument `at` never falls, and the others do not depend on the row.
struct Step<'a, 'p> {
    call: &'a FunctionCall<'p>,
    at: usize,
    input: Oid,
    output: Oid,
}

impl<'p> Step<'_, 'p> {
    fn text(&self, at: usize) -> Option<String> {
        Some(
            String::from_utf8_lossy(self.call.arguments.get(at)?.constant()?.as_text()?)
                .to_lowercase(),
        )
    }

    /// A number, or the length of an interval in units of the input, if that is above zero.
    fn positive(&self, at: usize) -> Option<f64> {
        let value = self.call.arguments.get(at)?.constant()?;
        let length = value.as_interval().map(|it| {
            let microseconds =
                it.time as f64 + f64::from(it.day) * DAY + f64::from(it.month) * MONTH;
            if self.input == DATEOID { microseconds / DAY } else { microseconds }
        });
        length.or_else(|| value.as_number()).filter(|it| *it > 0.0 && it.is_finite())
    }

    fn apply(&self, inner: Rising<'p>) -> Option<Rising<'p>> {
        let Some(name) = self.call.built_in_name() else { return self.time_bucket(inner) };
        match self.input {
            DATEOID | TIMESTAMPOID | TIMESTAMPTZOID => self.on_time(&name, inner),
            INTERVALOID => {
                let is_epoch =
                    matches!(&name[..], "extract" | "date_part") && self.text(0)? == "epoch";
                is_epoch.then(|| Rising { holds_everywhere: false, ..inner.scaled(1.0 / SECOND) })
            }
            FLOAT8OID if name == "to_timestamp" => Some(inner.scaled(SECOND)),
            _ => self.on_number(&name, inner),
        }
    }

    /// TimescaleDB's `time_bucket`, which may take a zone, an origin and an offset.
    fn time_bucket(&self, inner: Rising<'p>) -> Option<Rising<'p>> {
        let is_theirs = self.call.name() == "time_bucket"
            && catalog::is_function_of_extension(self.call.function, c"timescaledb");
        let width = self.positive(0).filter(|_| is_theirs && self.at == 1)?;
        let zone = self.call.arguments.get(2).copied().filter(|it| it.type_oid() == TEXTOID);
        Some(if zone.is_some() { inner.in_zone(zone)? } else { inner }.rounded(width))
    }

    fn on_time(&self, name: &str, inner: Rising<'p>) -> Option<Rising<'p>> {
        let arguments = &self.call.arguments;
        let local = |inner: Rising<'p>| match self.input {
            TIMESTAMPTZOID => inner.in_zone(arguments.get(2).copied()),
            _ => Some(inner),
        };
        let per_day = if self.input == DATEOID { 1.0 } else { DAY };
        Some(match (name, self.at, arguments.len()) {
            ("date_trunc", 1, _) => {
                let unit = self.text(0)?;
                let known = UNITS.iter().find(|(start, _)| unit.starts_with(start));
                local(inner)?.rounded(known.map_or(12.0 * MONTH, |&(_, width)| width))
            }
            ("date_bin", 1, _) => inner.rounded(self.positive(0)?),
            ("date", 0, 1) => local(inner)?.rounded(DAY).scaled(1.0 / DAY),
            ("timestamp", 0, 1) => local(inner)?.scaled(DAY / per_day),
            ("timestamptz", 0, 1) if inner.likeness == Likeness::Day => {
                Rising { likeness: Likeness::Day, ..inner.scaled(DAY) }
            }
            ("timestamptz", 0, 1) if self.input == TIMESTAMPOID => inner.in_utc()?,
            ("extract" | "date_part", 1, _) => match &self.text(0)?[..] {
                "epoch" => inner.scaled(DAY / per_day / SECOND),
                "year" => local(inner)?.rounded(365.0 * per_day).scaled(1.0 / 365.0 / per_day),
                _ => return None,
            },
            ("timezone", 1, _) if arguments[0].type_oid() == INTERVALOID => inner.scaled(1.0),
            ("timezone", 1, _) if self.text(0)? == "utc" && inner.likeness != Likeness::Day => {
                inner
            }
            ("timezone", 1, _) if self.input == TIMESTAMPTZOID => {
                inner.in_zone(Some(arguments[0]))?
            }
            ("date_pli" | "date_mii" | "date_mi", 0, _) => inner.scaled(1.0),
            // The result has no months, so its epoch is the time between the two.
            ("timestamp_mi" | "timestamptz_mi", 0, _) => {
                Rising { holds_everywhere: false, ..inner.scaled(1.0) }
            }
            (
                "timestamp_pl_interval"
                | "timestamp_mi_interval"
                | "timestamptz_pl_interval"
                | "timestamptz_mi_interval",
                0,
                _,
            ) => {
                let shift = arguments[1].constant()?.as_interval().filter(|it| it.month == 0)?;
                // A day is added by the clock.
                let inner = if shift.day != 0 && self.input == TIMESTAMPTZOID {
                    inner.in_utc()?
                } else {
                    inner
                };
                let length = shift.time as f64 + f64::from(shift.day) * DAY;
                inner.shifted(if name.contains("_pl_") { length } else { -length })
            }
            _ => return None,
        })
    }

    fn on_number(&self, name: &str, inner: Rising<'p>) -> Option<Rising<'p>> {
        use pg_sys::{FLOAT4OID, INT2OID, INT4OID, INT8OID, NUMERICOID};
        let is_integer = |type_oid| [INT2OID, INT4OID, INT8OID].contains(&type_oid);
        let is_number = |type_oid| {
            is_integer(type_oid) || [FLOAT4OID, FLOAT8OID, NUMERICOID].contains(&type_oid)
        };
        if !is_number(self.input) || !is_number(self.output) {
            return None;
        }
        let operation = operation(name);
        let is_finite = |at: usize| {
            is_integer(self.output)
                || self.call.arguments[at]
                    .constant()
                    .and_then(|it| it.as_number())
                    .is_some_and(f64::is_finite)
        };
        let factor = |at| {
            let is_modest = |it: &f64| (1.0 / LARGEST_FACTOR..=LARGEST_FACTOR).contains(it);
            self.positive(at).filter(|it| self.output != FLOAT8OID || is_modest(it))
        };
        let result = match (operation.unwrap_or(name), self.at, self.call.arguments.len()) {
            ("", _, 1) => inner,
            // The sum of two opposite infinities is NaN, which sorts above everything.
            ("pl" | "add", at, 2) | ("mi" | "sub", at @ 0, 2) => {
                Rising { holds_everywhere: inner.holds_everywhere && is_finite(1 - at), ..inner }
            }
            ("floor" | "ceil" | "ceiling" | "round" | "trunc", _, 1) => inner.rounded(1.0),
            ("round" | "trunc", 0, 2) => {
                inner.rounded(0.1f64.powf(self.call.arguments[1].constant()?.as_number()?))
            }
            ("mul", at, 2) => inner.scaled(factor(1 - at)?),
            // The quotient of numerics is rounded to a scale that depends on that of the dividend.
            ("div", 0, 2) if operation.is_some() => Rising {
                holds_everywhere: inner.holds_everywhere && self.input != NUMERICOID,
                ..inner.scaled(1.0 / factor(1)?)
            },
            ("div", 0, 2) => inner.scaled(1.0 / self.positive(1)?).rounded(1.0),
            _ => return None,
        };
        Some(if is_integer(self.output) { result.rounded(1.0) } else { result })
    }
}

/// What follows the types in a name such as `int48div`, `float8mul` or `numeric_add`. For a cast that is nothing.
fn operation(name: &str) -> Option<&str> {
    let rest = ["int", "float", "numeric"].into_iter().find_map(|it| name.strip_prefix(it))?;
    Some(rest.trim_start_matches(['2', '4', '8', '_']))
}

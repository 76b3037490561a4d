//! Expressions that divide x into buckets.
//!
//! One that never falls as x rises has each of its values for one run of x, whose end a scan can find by
//! trying it. Local time does fall, so a scan also cuts its pieces where the zones involved change their clocks.

use pgrx::pg_sys::{self, DATEOID, Oid, TIMESTAMPOID, TIMESTAMPTZOID};

use crate::pg::planner::{Expr, FunctionCall, IndexInfo};
use crate::pg::{TimeZone, catalog, check_stack_depth};

const SECOND: f64 = 1e6;
const DAY: f64 = 86_400.0 * SECOND;
const MONTH: f64 = 30.0 * DAY;

/// How the units of `date_trunc` start. Any other is taken for a year.
const UNITS: [(&str, f64); 9] = [
    ("mic", 1.0),
    ("millis", 1e3),
    ("s", SECOND),
    ("min", 60.0 * SECOND),
    ("h", 3600.0 * SECOND),
    ("d", DAY),
    ("w", 7.0 * DAY),
    ("mon", MONTH),
    ("q", 3.0 * MONTH),
];

/// An expression that does not fall as x rises, between clock changes.
#[derive(Clone)]
pub struct Bucketing<'p> {
    /// With an [input](Expr::as_input) in the place of x.
    pub expression: Expr<'p>,
    /// The names of the zones that it reads clocks in, where `None` is the session's.
    pub zones: Vec<Option<Expr<'p>>>,
    /// About how many values of x share a result.
    pub width: f64,
    /// How many values of x make a step of 1 in the result.
    unit: f64,
    /// Whether the result is still x itself, as an instant.
    is_instant: bool,
    /// Whether it is a date x, cast to a midnight in the session's zone.
    is_midnight: bool,
}

pub struct BucketReader<'p> {
    index: IndexInfo<'p>,
    x: usize,
}

/// The width in bits of a type whose extreme values are infinite, or 0 for an integer. `None` if x has no buckets.
pub fn bits_if_infinite(type_oid: Oid) -> Option<i32> {
    match type_oid {
        pg_sys::INT2OID | pg_sys::INT4OID | pg_sys::INT8OID => Some(0),
        DATEOID => Some(32),
        TIMESTAMPOID | TIMESTAMPTZOID => Some(64),
        _ => None,
    }
}

impl<'p> BucketReader<'p> {
    pub fn new(index: IndexInfo<'p>, x: usize) -> Option<Self> {
        bits_if_infinite(index.key_types()[x]).map(|_| Self { index, x })
    }

    /// Adds the bucketings whose results settle an expression's. `None` if there are no such.
    pub fn collect(&self, expression: Expr<'p>, found: &mut Vec<Bucketing<'p>>) -> Option<()> {
        if !expression.uses_columns() {
            return Some(());
        }
        if let Some(bucketing) = self.read(expression) {
            found.push(bucketing);
            return Some(());
        }
        // A call evaluates all its arguments, so trying a bucketing raises no error that the query would not.
        let parts = expression
            .as_call()
            .map(|it| it.arguments)
            .or_else(|| Some(vec![expression.as_cast()?]))?;
        parts.into_iter().try_for_each(|part| self.collect(part, found))
    }

    fn read(&self, expression: Expr<'p>) -> Option<Bucketing<'p>> {
        check_stack_depth();
        let type_oid = expression.type_oid();
        if self.index.is_key(self.x, expression) && type_oid == self.index.key_types()[self.x] {
            let (expression, is_instant) = (expression.as_input(), type_oid == TIMESTAMPTZOID);
            return Some(Bucketing {
                expression,
                zones: Vec::new(),
                width: 1.0,
                unit: 1.0,
                is_instant,
                is_midnight: false,
            });
        }
        let call = expression.as_call()?;
        let at = call.arguments.iter().position(|it| it.uses_columns())?;
        let is_steady = |(own, it): (usize, &Expr<'p>)| own == at || it.is_constant();
        call.arguments.iter().enumerate().all(is_steady).then_some(())?;
        let inner = self.read(call.arguments[at])?;
        let step = Step {
            call: &call,
            at,
            input: call.arguments[at].type_oid(),
            output: type_oid,
            is_on_x: self.index.is_key(self.x, call.arguments[at]),
        };
        Some(Bucketing {
            expression: expression.with_argument(at, inner.expression),
            ..step.apply(inner)?
        })
    }
}

/// A call whose argument `at` does not fall, and whose others are constants.
struct Step<'a, 'p> {
    call: &'a FunctionCall<'p>,
    at: usize,
    input: Oid,
    output: Oid,
    /// Whether that argument is x itself.
    is_on_x: bool,
}

impl<'p> Bucketing<'p> {
    /// After rounding to multiples of `step`.
    fn rounded(self, step: f64) -> Self {
        Self {
            width: self.width.max(step * self.unit),
            is_instant: false,
            is_midnight: false,
            ..self
        }
    }

    /// After multiplying.
    fn scaled(self, factor: f64) -> Self {
        Self { unit: self.unit / factor, is_instant: false, is_midnight: false, ..self }
    }

    /// After reading a clock. Only the changes of x's own are known.
    fn in_zone(mut self, name: Option<Expr<'p>>) -> Option<Self> {
        let is_known = name.is_none_or(|it| {
            it.constant().is_some_and(|it| it.as_text().and_then(TimeZone::named).is_some())
        });
        self.zones.push(name);
        (self.is_instant && is_known).then(|| self.scaled(1.0))
    }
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

    fn apply(&self, inner: Bucketing<'p>) -> Option<Bucketing<'p>> {
        let Some(name) = self.call.built_in_name() else { return self.time_bucket(inner) };
        match self.input {
            DATEOID | TIMESTAMPOID | TIMESTAMPTZOID => self.on_time(&name, inner),
            _ => self.on_number(&name, inner),
        }
    }

    /// TimescaleDB's, which may take a zone, an origin and an offset.
    fn time_bucket(&self, inner: Bucketing<'p>) -> Option<Bucketing<'p>> {
        let is_theirs = self.call.name() == "time_bucket"
            && catalog::is_function_of_extension(self.call.function, c"timescaledb");
        let width = self.positive(0).filter(|_| is_theirs && self.at == 1)?;
        let inner = if self.text(2).is_some() {
            inner.in_zone(Some(self.call.arguments[2]))?
        } else {
            inner
        };
        Some(inner.rounded(width))
    }

    fn on_time(&self, name: &str, inner: Bucketing<'p>) -> Option<Bucketing<'p>> {
        let arguments = &self.call.arguments;
        let local = |inner: Bucketing<'p>| match self.input {
            // The clocks of one zone cannot put two of its own midnights out of order.
            TIMESTAMPTZOID if inner.is_midnight && arguments.len() < 3 => Some(inner),
            TIMESTAMPTZOID => inner.in_zone(arguments.get(2).copied()),
            _ => Some(inner),
        };
        let per_day = if self.input == DATEOID { 1.0 } else { DAY };
        Some(match (name, self.at, arguments.len()) {
            ("date_trunc", 1, _) => {
                let unit = self.text(0)?;
                let known = UNITS
                    .iter()
                    .find(|(start, _)| unit.starts_with(start) && !unit.starts_with("dec"));
                local(inner)?.rounded(known.map_or(12.0 * MONTH, |&(_, width)| width))
            }
            ("date_bin", 1, _) => inner.rounded(self.positive(0)?),
            ("date", 0, 1) => local(inner)?.rounded(DAY).scaled(1.0 / DAY),
            ("timestamp", 0, 1) => local(inner)?.scaled(DAY / per_day),
            ("timestamptz", 0, 1) if self.input == DATEOID && self.is_on_x => {
                Bucketing { is_midnight: true, ..inner.scaled(DAY) }
            }
            ("extract" | "date_part", 1, _) => match &self.text(0)?[..] {
                "epoch" => inner.scaled(DAY / per_day / SECOND),
                "year" => local(inner)?.rounded(365.0 * per_day).scaled(1.0 / 365.0 / per_day),
                _ => return None,
            },
            // An interval is a fixed offset.
            ("timezone", 1, _) if self.text(0).is_none() => inner.scaled(1.0),
            ("timezone", 1, _) if self.input == TIMESTAMPTZOID => {
                inner.in_zone(Some(arguments[0]))?
            }
            ("timezone", 1, _) if self.text(0)? == "utc" => {
                Bucketing { is_instant: self.is_on_x, ..inner }
            }
            ("date_pli" | "date_mii" | "date_mi", 0, _) => inner.scaled(1.0),
            (
                "timestamp_pl_interval"
                | "timestamp_mi_interval"
                | "timestamptz_pl_interval"
                | "timestamptz_mi_interval",
                0,
                _,
            ) => {
                let shift = arguments[1].constant()?.as_interval()?;
                (shift.month == 0 && (shift.day == 0 || self.input == TIMESTAMPOID))
                    .then(|| inner.scaled(1.0))?
            }
            _ => return None,
        })
    }

    fn on_number(&self, name: &str, inner: Bucketing<'p>) -> Option<Bucketing<'p>> {
        use pg_sys::{FLOAT4OID, FLOAT8OID, INT2OID, INT4OID, INT8OID, NUMERICOID};
        let is_number = |type_oid| {
            [INT2OID, INT4OID, INT8OID, FLOAT4OID, FLOAT8OID, NUMERICOID].contains(&type_oid)
        };
        (is_number(self.input) && is_number(self.output)).then_some(())?;
        // Such as `int48div`, `float8mul` and `numeric_add`.
        let prefixes = ["int", "float", "numeric"].into_iter();
        let operation = prefixes
            .filter_map(|it| name.strip_prefix(it))
            .next()
            .map(|it| it.trim_start_matches(['2', '4', '8', '_']));
        let result = match (operation.unwrap_or(name), self.at, self.call.arguments.len()) {
            ("", _, 1) | ("pl" | "add", _, 2) | ("mi" | "sub", 0, 2) => inner,
            ("floor" | "ceil" | "ceiling" | "round" | "trunc", _, 1) => inner.rounded(1.0),
            ("mul", at, 2) => inner.scaled(self.positive(1 - at)?),
            ("div", 0, 2) if operation.is_some() => inner.scaled(1.0 / self.positive(1)?),
            ("div", 0, 2) => inner.scaled(1.0 / self.positive(1)?).rounded(1.0),
            _ => return None,
        };
        Some(if [INT2OID, INT4OID, INT8OID].contains(&self.output) {
            result.rounded(1.0)
        } else {
            result
        })
    }
}

//! How the values of an expression are spread, going by the statistics of the column within it.

use pgrx::pg_sys;

use crate::pg::TypedValue;
use crate::pg::planner::{ColumnStatistics, Expr};
use crate::planner::read::infallible::cannot_fail;
use crate::planner::read::intervals::without_cast;
use crate::types::join_key::{KeyTypes, TailOrder};

/// More steps than this would make each comparison of two spreads slow.
const MOST_STEPS: usize = 100;
/// Stands for an infinite value. Two of these can be subtracted and squared.
pub const FAR: f64 = 1e100;
const MICROSECONDS_PER_DAY: f64 = 86_400e6;
/// Statistics that set some rows aside can differ by about this much from the sample that they were made of.
const NOISE: f64 = 0.002;
/// A value is looked into no further than this many calls.
const DEEPEST_VALUE: usize = 6;

/// A fraction of the rows, whose values lie evenly between two numbers.
#[derive(Clone, Copy)]
struct Step {
    from: f64,
    to: f64,
    share: f64,
}

#[derive(Clone)]
pub struct Spread {
    /// Their shares add up to 1.
    steps: Vec<Step>,
    /// The fraction of all the rows that the steps describe. The others are NULL.
    pub share_with_values: f64,
    /// Whether the steps are the quantiles of the whole sample.
    is_plain: bool,
}

/// An expression as a column and a constant that is added to it.
#[derive(Clone, Copy)]
pub struct Shifted<'p> {
    pub base: Expr<'p>,
    pub shift: f64,
    /// What takes the place of a NULL.
    default: Option<f64>,
}

/// A number for a value, such that subtracting two gives their distance. Times are in microseconds.
fn number_of(value: TypedValue) -> Option<f64> {
    let number = match value.type_oid() {
        pg_sys::DATEOID => match value.as_count()? as i32 {
            i32::MIN => -FAR,
            i32::MAX => FAR,
            days => f64::from(days) * MICROSECONDS_PER_DAY,
        },
        pg_sys::TIMESTAMPOID | pg_sys::TIMESTAMPTZOID => match value.as_count()? {
            i64::MIN => -FAR,
            i64::MAX => FAR,
            microseconds => microseconds as f64,
        },
        pg_sys::INTERVALOID => {
            let interval = value.as_interval()?;
            (f64::from(interval.month) * 30.0 + f64::from(interval.day)) * MICROSECONDS_PER_DAY
                + interval.time as f64
        }
        type_oid => value.as_number().or_else(|| {
            let stored_as = if type_oid == pg_sys::CIDROID { pg_sys::INETOID } else { type_oid };
            let types = KeyTypes::new([stored_as; 2], pg_sys::C_COLLATION_OID)?;
            (types.tail_order() == TailOrder::Bytes)
                .then(|| types.encoder().encode(value, &mut Vec::new()) as f64)
        })?,
    };
    Some(if number.is_nan() { FAR } else { number.clamp(-FAR, FAR) })
}

impl<'p> Shifted<'p> {
    pub fn of(value: Expr<'p>) -> Self {
        let mut read = Self { base: value, shift: 0.0, default: None };
        for _ in 0..DEEPEST_VALUE {
            let Some(inner) = read.inner() else { break };
            read = inner;
        }
        read
    }

    fn inner(self) -> Option<Self> {
        let value = self.base;
        let plain = Some(without_cast(value)).filter(|&it| it != value);
        if let Some(base) = plain.or_else(|| Some(value.as_extreme_of_two()?[0])) {
            return Some(Self { base, ..self });
        }
        if let Some((base, default)) = value.as_coalesce() {
            return Some(Self {
                base,
                default: Some(number_of(safely_estimated(default)?)? + self.shift),
                ..self
            });
        }
        let (name, arguments) = (value.built_in_operator()?, value.as_call()?.arguments);
        let (base, sign, amount) = match (&name[..], &arguments[..]) {
            ("+", &[amount, base]) if base.uses_columns() && !amount.uses_columns() => {
                (base, 1.0, amount)
            }
            ("+", &[base, amount]) => (base, 1.0, amount),
            ("-", &[base, amount]) => (base, -1.0, amount),
            _ => return None,
        };
        let amount = safely_estimated(amount)?;
        let is_days = base.type_oid() == pg_sys::DATEOID && amount.as_integer().is_some();
        let unit = if is_days { MICROSECONDS_PER_DAY } else { 1.0 };
        Some(Self { base, shift: self.shift + sign * unit * number_of(amount)?, ..self })
    }

    /// The spread of its base.
    pub fn spread_of_base(&self) -> Option<Spread> {
        let of_range = || {
            let call = self.base.as_call()?;
            let end = [pg_sys::F_LOWER_ANYRANGE, pg_sys::F_UPPER_ANYRANGE]
                .iter()
                .position(|&it| it == call.function.to_u32())?;
            let number = |range: TypedValue| {
                range.range_ends()?[end].map_or(Some([-FAR, FAR][end]), number_of)
            };
            Spread::new(call.arguments[0].column_statistics(MOST_STEPS)?, number)
        };
        of_range().or_else(|| Spread::new(self.base.column_statistics(MOST_STEPS)?, number_of))
    }

    /// Its own spread, if its base has this one. `null` is what a NULL stands for where it passes.
    pub fn spread(&self, mut base: Spread, null: Option<f64>) -> Spread {
        base.steps
            .iter_mut()
            .for_each(|step| (step.from, step.to) = (step.from + self.shift, step.to + self.shift));
        if let Some(default) = self.default.or(null) {
            base.steps.iter_mut().for_each(|step| step.share *= base.share_with_values);
            base.steps.push(Step {
                from: default,
                to: default,
                share: 1.0 - base.share_with_values,
            });
            base.share_with_values = 1.0;
        }
        base
    }
}

impl Step {
    /// The fraction of its values that are below a number. With `or_equal`, those that equal it count too.
    fn below(self, number: f64, or_equal: bool) -> f64 {
        match self.from < self.to {
            true => ((number - self.from) / (self.to - self.from)).clamp(0.0, 1.0),
            false => f64::from(self.from < number || or_equal && self.from == number),
        }
    }

    /// The chance that one of its values is below one of another step's.
    fn below_step(self, other: Self, or_equal: bool) -> f64 {
        if self.to < other.from || other.to < self.from || other.from >= other.to {
            return self.below(other.from, or_equal);
        }
        // The fraction below rises evenly within this step, and is 1 beyond it.
        let [from, to] = [self.from, self.to].map(|it| it.clamp(other.from, other.to));
        ((to - from) * self.below(from.midpoint(to), or_equal) + (other.to - to))
            / (other.to - other.from)
    }
}

impl Spread {
    fn new(
        statistics: ColumnStatistics,
        number_of: impl Fn(TypedValue) -> Option<f64>,
    ) -> Option<Self> {
        let ColumnStatistics { null_share, common, histogram } = statistics;
        let bounds: Vec<_> = histogram.into_iter().map(&number_of).collect::<Option<_>>()?;
        // Numbers cannot tell values with a long common prefix apart, nor order text as its collation does.
        if !bounds.is_sorted() || bounds.len() > 1 && bounds.first() == bounds.last() {
            return None;
        }
        let in_histogram = (1.0 - null_share - common.iter().map(|it| it.1).sum::<f64>()).max(0.0);
        let share = in_histogram / (bounds.len().max(2) - 1) as f64;
        let mut steps: Vec<_> =
            bounds.windows(2).map(|it| Step { from: it[0], to: it[1], share }).collect();
        for &(value, share) in &common {
            let number = number_of(value)?;
            steps.push(Step { from: number, to: number, share });
        }
        let total: f64 = steps.iter().map(|it| it.share).sum();
        steps.iter_mut().for_each(|it| it.share /= total);
        let is_plain = null_share == 0.0 && common.is_empty();
        (total > 0.0).then_some(Self { steps, share_with_values: 1.0 - null_share, is_plain })
    }

    /// The chance that one of its values is below an independent one of another spread.
    pub fn below(&self, other: &Self, or_equal: bool) -> f64 {
        let below = |others: &Step| {
            self.steps.iter().map(|own| own.share * own.below_step(*others, or_equal)).sum::<f64>()
        };
        other.steps.iter().map(|it| it.share * below(it)).sum()
    }

    /// Whether each of its quantiles is at most that of another. ANALYZE takes all its columns from one sample, so
    /// this holds for the two ends of an interval, and seldom for columns that are unrelated but spread alike.
    pub fn precedes(&self, other: &Self) -> bool {
        let up_to = |spread: &Self, number| {
            spread.steps.iter().map(|it| it.share * it.below(number, true)).sum::<f64>()
        };
        let noise = if self.is_plain && other.is_plain { 1e-9 } else { NOISE };
        other.steps.iter().all(|step| up_to(self, step.to) + noise >= up_to(other, step.to))
    }
}

/// The fraction of the rows whose `value` lies in a window around that of a typical row. `None` unless the window's
/// ends are a known distance apart.
pub fn share_in_window<'p>(value: Expr<'p>, low: Expr<'p>, high: Expr<'p>) -> Option<f64> {
    let [low, high] = [low, high].map(Shifted::of);
    let width = low.base.equals(high.base).then_some((high.shift - low.shift).max(0.0))?;
    let of_step = |step: &Step| match step.from < step.to {
        true => step.share * step.share * width / (step.to - step.from),
        false => step.share * step.share,
    };
    Some(Shifted::of(value).spread_of_base()?.steps.iter().map(of_step).sum())
}

/// PostgreSQL might never work this value out, so planning must not raise its error.
fn safely_estimated(value: Expr<'_>) -> Option<TypedValue> {
    cannot_fail(value).then(|| value.estimated())?
}

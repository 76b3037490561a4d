//! Values that can be worked out without any risk of an error.
//!
//! Some plans work a value out before they have a row, where PostgreSQL might never have come to it. Such a value must not
//! be able to fail. Trying it during planning would not do, since that raises the very error.

use super::intervals::without_cast;
use crate::pg::planner::Expr;

/// A value is looked into no further than this many calls.
const DEEPEST: usize = 4;
/// A few shifts of up to this many days cannot take the present out of the range of a timestamp.
const LONGEST_SHIFT: u64 = 100_000;
const UNITS: [&str; 8] = ["second", "minute", "hour", "day", "week", "month", "quarter", "year"];

/// Whether it is a constant, a parameter or a time near the present, such as `now() - interval '1 hour'`.
pub fn cannot_fail(value: Expr<'_>) -> bool {
    value.is_given_value() || is_near_now(value, DEEPEST)
}

/// A cast of a given date can overflow, but not that of one near today's.
fn is_near_now(value: Expr<'_>, depth: usize) -> bool {
    let value = without_cast(value);
    let Some(call) = value.as_call() else { return value.is_keyword() };
    let is_near = |time| depth > 0 && is_near_now(time, depth - 1);
    match (call.built_in_name().as_deref(), &call.arguments[..]) {
        (Some("now" | "transaction_timestamp" | "statement_timestamp"), []) => true,
        (Some("timezone"), &[zone, time]) => is_one_of(zone, &["utc"]) && is_near(time),
        (Some("date_trunc"), &[unit, time]) => is_one_of(unit, &UNITS) && is_near(time),
        (Some("date"), &[time]) => is_near(time),
        (
            Some(
                "timestamptz_pl_interval"
                | "timestamptz_mi_interval"
                | "timestamp_pl_interval"
                | "timestamp_mi_interval"
                | "date_pl_interval"
                | "date_mi_interval"
                | "date_pli"
                | "date_mii",
            ),
            &[time, shift],
        ) => days_in(shift).is_some_and(|it| it <= LONGEST_SHIFT) && is_near(time),
        _ => false,
    }
}

fn is_one_of(value: Expr<'_>, words: &[&str]) -> bool {
    let is_listed = |text: &[u8]| words.iter().any(|it| text.eq_ignore_ascii_case(it.as_bytes()));
    value.constant().is_some_and(|it| it.as_text().is_some_and(is_listed))
}

/// About the most days by which a constant interval or integer can move a date.
fn days_in(shift: Expr<'_>) -> Option<u64> {
    let shift = shift.constant()?;
    let Some(interval) = shift.as_interval() else {
        return shift.as_integer().map(i64::unsigned_abs);
    };
    let [months, days] = [interval.month, interval.day].map(|it| u64::from(it.unsigned_abs()));
    Some(31 * months + days + interval.time.unsigned_abs() / 86_400_000_000)
}

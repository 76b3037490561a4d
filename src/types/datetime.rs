//! Comparisons between `date`, `timestamp` and `timestamptz`.

use std::ops::RangeInclusive;

use pgrx::pg_sys::{self, DATEOID, Datum, Oid, TIMESTAMPOID, TIMESTAMPTZOID};
use threesided_core::{OwnedValue, Value};

use super::codec::{MICROSECONDS_PER_DAY, integer_word};
use super::condition::{Cut, Place};
use crate::pg::server;

const MICROSECONDS_PER_SECOND: i64 = 1_000_000;
const SECONDS_PER_DAY: i64 = MICROSECONDS_PER_DAY / MICROSECONDS_PER_SECOND;
const EPOCH_SECONDS: i64 =
    (pg_sys::POSTGRES_EPOCH_JDATE - pg_sys::UNIX_EPOCH_JDATE) as i64 * SECONDS_PER_DAY;

fn value(integer: i64) -> OwnedValue {
    Value::word(integer_word(integer)).to_owned()
}

/// `None` unless the column and the operand are two different types of the three.
pub(super) fn place(column: Oid, operand: Oid, datum: Datum) -> Option<Place> {
    let (date, timestamp) = (datum.value() as i32, datum.value() as i64);
    let mut overflow = 0;
    // SAFETY: the conversions take any value, and report an overflow instead of raising it.
    let converted = unsafe {
        match (column, operand) {
            (TIMESTAMPOID, DATEOID) => server!(date2timestamp_opt_overflow(date, &mut overflow)),
            (TIMESTAMPTZOID, DATEOID) => {
                server!(date2timestamptz_opt_overflow(date, &mut overflow))
            }
            (TIMESTAMPTZOID, TIMESTAMPOID) => {
                server!(timestamp2timestamptz_opt_overflow(timestamp, &mut overflow))
            }
            (DATEOID, TIMESTAMPOID) => return Some(among_dates(timestamp..=timestamp)),
            (DATEOID, TIMESTAMPTZOID) => return Some(among_dates(local_times(timestamp))),
            (TIMESTAMPOID, TIMESTAMPTZOID) => {
                let (first, last) = local_times(timestamp).into_inner();
                return Some(Place {
                    equal: Cut::Before(value(first))..Cut::After(value(last)),
                    exact: first == last,
                });
            }
            _ => return None,
        }
    };
    // A value that overflows lies beyond every finite one, and short of infinity.
    Some(match overflow {
        0 => Place::at(value(converted)),
        1.. => Place::between(Cut::Before(value(i64::MAX))),
        _ => Place::between(Cut::After(value(i64::MIN))),
    })
}

/// A date stands for its midnight.
fn among_dates(times: RangeInclusive<i64>) -> Place {
    let (first, last) = times.into_inner();
    match first {
        i64::MIN => Place::at(value(i32::MIN.into())),
        i64::MAX => Place::at(value(i32::MAX.into())),
        _ => {
            let day = |time: i64| time.div_euclid(MICROSECONDS_PER_DAY);
            let equal = Cut::Before(value(day(first - 1) + 1))..Cut::After(value(day(last)));
            Place { equal, exact: first == last }
        }
    }
}

/// The local times that may compare either way with an instant, in the session's time zone.
///
/// The operator converts the column's value to an instant, which does not keep order where clocks
/// change. Near such a change this is a span, and the executor rechecks the rows.
fn local_times(instant: i64) -> RangeInclusive<i64> {
    if instant == i64::MIN || instant == i64::MAX {
        return instant..=instant;
    }
    let seconds = instant.div_euclid(MICROSECONDS_PER_SECOND) + EPOCH_SECONDS;
    let (mut from, until) = (seconds - 2 * SECONDS_PER_DAY, seconds + 2 * SECONDS_PER_DAY);
    let (mut least, mut greatest) = (i64::MAX, i64::MIN);
    while from <= until {
        let (mut offset, mut next_offset, mut is_dst, mut next_is_dst, mut change) =
            (0, 0, 0, 0, 0);
        // SAFETY: the session always has a time zone, and the other arguments are outputs.
        let found = unsafe {
            server!(pg_next_dst_boundary(
                &from,
                &mut offset,
                &mut is_dst,
                &mut change,
                &mut next_offset,
                &mut next_is_dst,
                pg_sys::session_timezone,
            ))
        };
        // No zone is a week from UTC, which stands in if the rules cannot be read.
        let offsets =
            if found < 0 { [-7 * SECONDS_PER_DAY, 7 * SECONDS_PER_DAY] } else { [offset; 2] };
        (least, greatest) = (least.min(offsets[0]), greatest.max(offsets[1]));
        from = if found > 0 { change.max(from + 1) } else { i64::MAX };
    }
    let local =
        |offset: i64| instant.saturating_add(offset * MICROSECONDS_PER_SECOND).min(i64::MAX - 1);
    local(least)..=local(greatest)
}
